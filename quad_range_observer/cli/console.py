"""What the commands print: warnings, errors and aligned tables."""

from __future__ import annotations

import sys
from collections.abc import Sequence


def printable(text: str) -> str:
    """Ids and topics come from files, so their control characters must not reach a terminal."""
    encoding = sys.stdout.encoding or "utf-8"
    shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
    return shown.encode(encoding, "backslashreplace").decode(encoding)


def describe(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}; check the path and its permissions"
    return str(error)


def print_warning(text: str) -> None:
    erase_progress_bar = "\r\x1b[K" if sys.stderr.isatty() else ""
    print(f"{erase_progress_bar}warning: {printable(text)}", file=sys.stderr)


def print_error(text: str) -> None:
    print(f"error: {printable(text)}", file=sys.stderr)


def print_table(rows: Sequence[Sequence[str]]) -> None:
    """Rows may be shorter than the first. The last cell of each is left free to run on."""
    shown = [[printable(cell) for cell in row] for row in rows]
    widths = [
        max((len(row[column]) for row in shown if column < len(row) - 1), default=0)
        for column in range(len(shown[0]))
    ]
    for row in shown:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
