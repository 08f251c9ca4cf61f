"""A list of names, short enough for a message."""

from collections.abc import Iterable


def first_few(names: Iterable[str], most: int = 8) -> str:
    listed = list(names)
    more = len(listed) - most
    return ", ".join(listed[:most]) + (f" and {more} more" if more > 0 else "")
