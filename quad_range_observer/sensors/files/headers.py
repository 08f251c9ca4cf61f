"""Finds the row of a table that names its columns, or says why there is none."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from quad_range_observer.errors import InputError
from quad_range_observer.sensors.files.cells import STARTS_AS_A_NUMBER, plain
from quad_range_observer.sensors.files.columns import candidates
from quad_range_observer.sensors.files.csv_records import Record, lines, split

MAX_TITLE_ROWS = 100
_DELIMITERS = ",;\t| "
_SERIES = ("t", "topic", "value")
_NOT_TEXT = re.compile(r"[\x01-\x08\x0e-\x19\x1c-\x1f]")
# A line of the commands `lec` and `les`.
_DWM1001 = re.compile(r"\bDIST,\d+,AN0,|\b[0-9A-F]{4}\[[-\d.,]+\]=\d")


class MissingColumnsError(InputError):
    """The table has a header, but not with all that is required."""


class Header(NamedTuple):
    """`below` are the cells of the next row. If it lists `series`, a row holds one value of one."""

    line: int
    delimiter: str
    headings: list[str]
    below: list[str]
    series: bool = False


def possible_headers(path: Path) -> Iterator[Header]:
    """Each of the first lines, cut at each delimiter."""
    first = list(islice(lines(path), MAX_TITLE_ROWS + 2))
    for number, line in enumerate(first[: MAX_TITLE_ROWS + 1], start=1):
        below = next((each for each in first[number:] if plain(each)[:1] not in ("", "#")), line)
        for delimiter in _DELIMITERS:
            headings = split(line.lstrip("\ufeff#% ").rstrip(" \n"), delimiter)
            yield Header(number, delimiter, headings, split(below, delimiter))


def find_header(path: Path, required: Sequence[str]) -> Header:
    """One with the columns' own names wins. A title may hold their other names, as words."""
    found: list[Header] = []
    for header in possible_headers(path):
        columns = [candidates(header.headings, name) for name in required]
        if all(each and each[0].rank == 0 for each in columns):
            return header
        if all(candidates(header.headings, name) for name in _SERIES):
            return header._replace(series=True)
        if all(each and each[0].place < len(header.below) for each in columns):
            found.append(header)
    if not found:
        raise _complaint(path, required)
    return max(found, key=lambda each: min(len(each.headings), len(each.below)))


def lacking(path: Path, headings: Sequence[str], required: Sequence[str]) -> InputError:
    missing = ",".join(name for name in required if not candidates(headings, name))
    found = ",".join(map(plain, headings))[:200]
    return MissingColumnsError(
        f"{path} has no column {missing} among {found}; name the columns {','.join(required)}"
    )


def side_by_side(header: Header, rows: Iterator[Record]) -> tuple[list[str], list[Record]]:
    """The headings and the rows of a table with a column for each series, in order of time."""
    time, topic, value = (candidates(header.headings, name)[0].place for name in _SERIES)
    seen, samples = Counter[tuple[str, str]](), dict[tuple[str, int], tuple[int, dict[str, str]]]()
    for line, cells in rows:
        if cells and len(cells) == len(header.headings) and cells != header.headings:
            stamp, name = plain(cells[time]), plain(cells[topic])
            seen[stamp, name] += 1  # Several messages may have one stamp.
            samples.setdefault((stamp, seen[stamp, name]), (line, {}))[1][name] = cells[value]
    names = list(dict.fromkeys(name for _, name in seen))
    order = sorted(samples, key=lambda key: (len(re.split("[.,]", key[0])[0]), key))
    return [header.headings[time], *names], [
        (samples[key][0], [key[0], *(samples[key][1].get(name, "") for name in names)])
        for key in order
    ]


def _complaint(path: Path, required: Sequence[str]) -> InputError:
    def likeness(header: Header) -> tuple[int, bool, int]:
        named = sum(bool(candidates(header.headings, name)) for name in required)
        return named, header.delimiter != " " and len(header.headings) > 1, len(header.headings)

    text, names = "".join(islice(lines(path), MAX_TITLE_ROWS)), ",".join(required)
    if _DWM1001.search(text):
        return InputError(
            f"{path} is a log of a DWM1001's shell, which is not read; write a row t,beacon,range "
            "for each anchor's id and distance in it, or record a ROS driver's topic"
        )
    if _NOT_TEXT.search(text):
        return InputError(
            f"{path} is not text; if it is a workbook or an archive, save the table as CSV"
        )
    if not plain(text):
        return InputError(f"{path} is empty, with no header; give the columns {names}")
    nearest = max(possible_headers(path), key=likeness)
    numbers = sum(bool(STARTS_AS_A_NUMBER.match(plain(cell))) for cell in nearest.headings)
    if likeness(nearest)[0] or 2 * numbers < len(nearest.headings):
        return lacking(path, nearest.headings, required)
    return InputError(
        f"{path} has no header, only values such as {','.join(nearest.headings)[:60]}; add a first "
        f"row that names the columns, with {names} among them. `ros2 topic echo --csv` writes "
        "none, so rather replay the bag itself"
    )
