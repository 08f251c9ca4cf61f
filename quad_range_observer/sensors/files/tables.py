"""The one reader of CSV as people save it: any delimiter, decimal commas, titles, blank rows."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

from quad_range_observer.errors import InputError
from quad_range_observer.sensors.files import cells, columns
from quad_range_observer.sensors.files.cells import plain
from quad_range_observer.sensors.files.columns import Column
from quad_range_observer.sensors.files.csv_records import Record, lines, records, split
from quad_range_observer.sensors.files.headers import Header, find_header, lacking, side_by_side

_ROWS_THAT_DECIDE = 200  # The decimal mark, the unit of time, and whether `#` starts an id.
_COMMA_NUMBER = re.compile(r"[-+]?\d*,\d+(e[-+]?\d+)?", re.IGNORECASE)
_GROUPED_NUMBER = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


class Table:
    """The named columns of a CSV file, streamed. Cells are floats in SI, but for those in `text`.

    `columns` is `required`, followed by `optional` if the file has all of those, and by those
    of `any_of` that it has. An empty cell in a column of `blank` is NaN. `on_notice` is told of
    a row of totals, which is left out.
    """

    def __init__(
        self,
        path: Path,
        required: Sequence[str],
        *,
        optional: Sequence[str] = (),
        any_of: Sequence[str] = (),
        text: Sequence[str] = (),
        blank: Sequence[str] = (),
        on_notice: Callable[[str], None] = lambda _: None,
        header: Header | None = None,
    ) -> None:
        self.path, self._text, self._blank, self._on_notice = path, text, blank, on_notice
        self._header = header = header or find_header(path, required)
        self._found: dict[str, Column] = {}
        self._headings, self._series = header.headings, list[Record]()
        self._ids_start_with_hash = self._all_rows_start_with_hash()
        if header.series:
            self._headings, self._series = side_by_side(header, self._records())
        wanted = (*required, *optional, *any_of)
        self._found = columns.chosen(path, self._headings, wanted, self._first_rows())
        if not self._found.keys() >= set(required):
            raise lacking(path, self._headings, required)
        if 0 < len(present := [name for name in optional if name in self._found]) < len(optional):
            raise InputError(
                f"{path} has the columns {','.join(present)}; give all of {','.join(optional)}"
            )
        self.add_columns({})

    def other_headings(self) -> dict[int, str]:
        """Those of the columns that are not read, by place, but for remarks."""
        rows, used = self._first_rows(), {column.place for column in self._found.values()}

        def holds_only_words(place: int) -> bool:
            filled = [plain(row[place]) for row in rows if place < len(row)]
            filled = [c for c in filled if c.lower() != "nan" and not cells.is_no_reading(c)]
            return bool(filled) and not any(map(cells.STARTS_AS_A_NUMBER.match, filled))

        try:
            return {
                place: cells.label(plain(heading))
                for place, heading in enumerate(self._headings)
                if place not in used and plain(heading) and not holds_only_words(place)
            }
        except ValueError as error:
            raise InputError(f"{self.path}, line {self._header.line}: {error}") from None

    def add_columns(self, more: dict[str, Column]) -> None:
        """Also read these, as numbers that may be blank."""
        self._found, self._blank = self._found | more, (*self._blank, *more)
        self.columns = tuple(self._found)
        self.states_a_unit = any(column.factor for column in self._found.values())
        self._decimal_comma = self._uses_decimal_comma()

    def rows(self, on_bad_row: Callable[[str], None] | None = None) -> Iterator[list[Any]]:
        """Each row's values. A bad row is an InputError, unless `on_bad_row` takes its message.

        With `on_bad_row`, values may be NaN or infinite, and an empty optional part is NaN.
        """
        found, width = self._found.items(), len(self._headings)
        plan = [(cells.label if name in self._text else float, c.place) for name, c in found]
        quick = on_bad_row and not self._decimal_comma and all(c.is_plain for _, c in found)
        for line, row in self._records():
            if quick and row is not None and len(row) == width:
                try:
                    yield [parse(row[place]) for parse, place in plan]
                    continue
                except ValueError:
                    pass
            if row is not None and self._is_filler(row, line, on_bad_row):
                continue
            try:
                values = self._parse(row, finite=on_bad_row is None)
            except ValueError as error:
                message = f"{self.path}, line {line}: {error}"
                if on_bad_row is None:
                    raise InputError(message) from None
                on_bad_row(message)
            else:
                yield values

    def _records(self) -> Iterator[Record]:
        def is_row(row: list[str]) -> bool:
            read = (row[column.place].strip() for column in self._found.values())
            return len(row) == len(self._headings) and not any("\n" in cell for cell in read)

        numbered = islice(enumerate(lines(self.path), start=1), self._header.line, None)
        kept = (each for each in numbered if "#" not in each[1] or not self._is_comment(each[1]))
        return iter(self._series) if self._series else records(kept, self._header.delimiter, is_row)

    def _first_rows(self) -> list[list[str]]:
        return [row for _, row in islice(self._records(), _ROWS_THAT_DECIDE) if row]

    def _is_comment(self, line: str) -> bool:
        start, has_ids = line.lstrip(), self._ids_start_with_hash
        is_a_value = (has_ids and start[1:2].strip()) or cells.SPREADSHEET_ERROR.match(start)
        return start[:1] == "#" and not is_a_value

    def _all_rows_start_with_hash(self) -> bool:
        """Then `#1` is an id. Among other rows, it is one that was commented out."""
        start, delimiter, headings, *_ = self._header
        if not any(columns.candidates(headings[:1], name) for name in self._text):
            return False
        rows = (split(line, delimiter) for line in islice(lines(self.path), start, None))
        ids = [plain(r[0]) for r in islice(rows, _ROWS_THAT_DECIDE) if len(r) == len(headings)]
        return all(
            each[0] == "#" or each.lower() == plain(headings[0]).lower() for each in ids if each
        )

    def _uses_decimal_comma(self) -> bool:
        places = [column.place for name, column in self._found.items() if name not in self._text]
        numbers = [plain(row[k]) for row in self._first_rows() for k in places if k < len(row)]
        commas = [cell for cell in numbers if _COMMA_NUMBER.fullmatch(cell)]
        if len(commas) <= sum("." in cell and ":" not in cell for cell in numbers):
            return False
        if self._header.delimiter != ";" and all(map(_GROUPED_NUMBER.fullmatch, commas)):
            raise InputError(
                f"{self.path}: the comma in {commas[0]} may mark decimals or thousands; "
                "write numbers with a decimal point and no grouping"
            )
        return True

    def _is_filler(self, row: list[str], line: int, tell: Callable[[str], None] | None) -> bool:
        """A blank row, another topic's, a comment, totals, or the header again in joined files."""
        filled = [cell for cell in map(plain, row) if cell]
        if not filled or (filled[0].startswith("#") and len(row) != len(self._headings)):
            return True
        if cells.TOTAL.fullmatch(filled[0]) or (not tell and cells.SPREADSHEET_ERROR.match(row[0])):
            kind = "" if filled[0].startswith("#") else " as totals"
            text = f"{self.path}, line {line}: the row {filled[0]!r} is left out{kind}"
            (tell or self._on_notice)(text)
            return True
        fields = [c.place for name, c in self._found.items() if c.topic and name != "t"]
        if fields and not any(plain(row[place]) for place in fields if place < len(row)):
            return True
        return [plain(c).lower() for c in row] == [plain(c).lower() for c in self._headings]

    def _parse(self, row: list[str] | None, *, finite: bool) -> list[Any]:
        if row is None:
            raise ValueError("a quote is opened and not closed; remove it")
        if any(map(plain, row[len(self._headings) :])):
            raise ValueError(
                f"{len(row)} cells stand under {len(self._headings)} names; "
                "with decimal commas, separate the cells by semicolons"
            )
        values: list[Any] = []
        for name, column in self._found.items():
            if column.place >= len(row) and name not in self._blank:
                raise ValueError(f"the row ends before {name}; complete or remove it")
            cell = "".join(row[column.place : column.place + 1])
            if name in self._text:
                values.append(cells.label(cell))
            elif name in self._blank and cells.is_no_reading(cell):
                values.append(math.nan)
            else:
                values.append(column.value(name, row, self._decimal_comma))
                if finite and not math.isfinite(values[-1]):
                    raise ValueError(f"{name} is {plain(cell) or 'empty'}; give a finite number")
        return values


def has_columns(path: Path, *names: str) -> bool:
    with suppress(InputError):
        return bool(Table(path, names, text=names))
    return False
