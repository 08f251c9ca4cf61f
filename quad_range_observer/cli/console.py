"""What the commands print: warnings, errors and aligned tables."""

from __future__ import annotations

import sys
from collections.abc import Sequence

from quad_range_observer.report import wording


def for_terminal(text: str) -> str:
    """Ids and topics come from files, so their control characters must not reach a terminal."""
    encoding = sys.stdout.encoding or "utf-8"
    return wording.printable(text).encode(encoding, "backslashreplace").decode(encoding)


def describe(error: BaseException) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}; check the path and its permissions"
    if isinstance(error, MemoryError):
        return "the computer ran out of memory; give a shorter recording, or free some memory"
    return str(error)


def print_warning(text: str) -> None:
    erase_progress_bar = "\r\x1b[K" if sys.stderr.isatty() else ""
    print(f"{erase_progress_bar}warning: {for_terminal(text)}", file=sys.stderr)


def print_error(text: str) -> None:
    print(f"error: {for_terminal(text)}", file=sys.stderr)


def print_table(rows: Sequence[Sequence[str]]) -> None:
    """Rows may be shorter than the first. The last cell of each is left free to run on."""
    shown = [[for_terminal(cell) for cell in row] for row in rows]
    widths = [
        max((len(row[column]) for row in shown if column < len(row) - 1), default=0)
        for column in range(len(shown[0]))
    ]
    for row in shown:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
