"""The one error that the package raises for a user's mistake."""


class InputError(ValueError):
    """An argument, setting or file cannot be used. The text names the cause and the remedy."""
