"""Lists of names and of numbers, short enough for a message."""

from collections.abc import Iterable, Mapping

MOST_LISTED = 8


def first_few(names: Iterable[str], most: int = MOST_LISTED) -> str:
    listed = list(names)
    more = len(listed) - most
    return ", ".join(listed[:most]) + (f" and {more} more" if more > 0 else "")


def triple(values: Iterable[float], decimals: int = 2) -> str:
    """Adding 0 keeps a value that rounds to nothing from reading -0.00."""
    return f"({', '.join(f'{round(value, decimals) + 0.0:.{decimals}f}' for value in values)})"


def counted(counts: Mapping[str, int]) -> str:
    """Such as `late (3), not finite (1)`."""
    return ", ".join(f"{name} ({count})" for name, count in sorted(counts.items()))
