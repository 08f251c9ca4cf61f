"""Lines of CSV into cells, so that a stray quote costs its own line and no other."""

from __future__ import annotations

import csv
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from pathlib import Path

from quad_range_observer.errors import InputError
from quad_range_observer.sensors.files.text_files import open_text

MAX_LINE_LENGTH = 65_536
_MOST_LINES_IN_A_CELL = 50

# The number of its first line, and its cells. They are None where a quote stays open.
Record = tuple[int, list[str] | None]


def lines(path: Path) -> Iterator[str]:
    with open_text(path) as file:
        while line := file.readline(MAX_LINE_LENGTH + 1):
            # A power loss leaves a tail of NUL bytes, which is no line at all.
            line = line.replace("\0", "")
            if len(line) > MAX_LINE_LENGTH:
                raise InputError(
                    f"{path} has a line of over {MAX_LINE_LENGTH} characters; "
                    "give a CSV file with one row a line"
                )
            yield line


def split(line: str, delimiter: str) -> list[str]:
    """The last cell ends in a line break if its quote is still open."""
    line = line.strip() if delimiter == " " else line.rstrip("\n")
    if '"' not in line:
        return line.split(None if delimiter == " " else delimiter)
    return next(csv.reader([line + "\n"], delimiter=delimiter, skipinitialspace=True))


def records(
    lines: Iterable[tuple[int, str]], delimiter: str, is_row: Callable[[list[str]], bool]
) -> Iterator[Record]:
    """A quoted cell may span lines, as a spreadsheet's note does, if `is_row` agrees."""
    lines, ahead = iter(lines), deque[tuple[int, str]]()
    while numbered := ahead.popleft() if ahead else next(lines, None):
        number, line = numbered
        cells: list[str] | None = split(line, delimiter)
        if cells and cells[-1].endswith("\n"):
            ahead.extend(islice(lines, _MOST_LINES_IN_A_CELL - len(ahead)))
            reader = csv.reader(
                [line, *(text for _, text in ahead)],
                delimiter=delimiter,
                skipinitialspace=True,
                strict=True,
            )
            try:
                cells = next(reader)
            except csv.Error:
                cells = None
            if cells is not None and is_row(cells):
                for _ in range(reader.line_num - 1):
                    ahead.popleft()
            else:
                cells = None
        yield number, cells
