"""The one reader of CSV as people save it: any delimiter, decimal commas, titles, blank rows."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

from quad_range_observer.errors import InputError
from quad_range_observer.sensors.files.csv_records import Record, records, split
from quad_range_observer.sensors.files.text_files import UNDECODABLE, open_text

MAX_LINE_LENGTH = 65_536
MAX_TITLE_ROWS = 100
_ROWS_THAT_DECIDE = 200  # The decimal mark, and whether `#` starts an id.
_DELIMITERS = ",;\t| "
# A header may repeat the unit that is due, as in `x [m]`. Any other unit leaves it unmatched.
_SI_UNIT = re.compile(r"\s*[\[(](s|m|m/s|m/s\^?2|rad/s)[\])]$")
_DEGREES = re.compile(r"^(lat|latitude|lon|longitude)\s*[\[(](deg|degrees|°)[\])]$")
_WORD_BREAK = re.compile(r"(?<=[a-z])[ -](?=[a-z])")  # As in `Range Offset`.
_COMMA_NUMBER = re.compile(r"[-+]?\d*,\d+(e[-+]?\d+)?", re.IGNORECASE)
_STARTS_AS_A_NUMBER = re.compile(r"[-+(]?[.,]?\d")
_GROUPED_NUMBER = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
# What spreadsheets call the row that they add below a table.
_TOTAL = re.compile(
    r"((grand|sub)[ -]?)?totals?|sum|average|mean|summe|gesamt(ergebnis)?|ergebnis|totale|totaal"
    r"|итого|合计|合計"
)


class Table:
    """The named columns of a CSV file, streamed. Cells are floats, but for those in `text`.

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
    ) -> None:
        self.path = path
        self._text, self._blank, self._on_notice = text, blank, on_notice
        self._header_line, self._delimiter, self._written = self._find_header(required)
        self._header = [_column_name(cell) for cell in self._written]
        present = [name for name in optional if name in self._header]
        if present and len(present) < len(optional):
            raise InputError(
                f"{path} has the columns {','.join(present)}; give all of {','.join(optional)}"
            )
        self.columns = (*required, *present, *(name for name in any_of if name in self._header))
        # A column in another unit must not pass for one that is absent.
        for name in self._header:
            if (bare := re.split(r"\s*[\[(]", name)[0]) in any_of and bare not in self.columns:
                raise InputError(f"{path} has the column {name}; name it {bare}, in SI units")
        for name in self.columns:
            if self._header.count(name) > 1:
                raise InputError(f"{path} has two columns named {name}; keep one")
        self._places = [self._header.index(name) for name in self.columns]
        self._ids_start_with_hash = self._all_rows_start_with_hash()
        self._decimal_comma = self._uses_decimal_comma()

    def other_columns(self) -> list[str]:
        """Those not among `columns`, as they are written less a unit in SI, but for remarks."""
        rows = [row for _, row in islice(self._records(), _ROWS_THAT_DECIDE) if row]

        def holds_only_words(place: int) -> bool:
            cells = {_plain(row[place]).lower() for row in rows if place < len(row)} - {"", "nan"}
            return bool(cells) and not any(map(_STARTS_AS_A_NUMBER.match, cells))

        return [name for place, name in self._others().items() if not holds_only_words(place)]

    def add_columns(self, names: Sequence[str]) -> None:
        """Also read these of `other_columns`, as numbers that may be blank."""
        for place, name in self._others().items():
            if name in names:
                if name in self.columns:
                    raise InputError(f"{self.path} has two columns named {name}; keep one")
                self.columns, self._places = (*self.columns, name), [*self._places, place]
        self._blank = (*self._blank, *names)
        self._decimal_comma = self._uses_decimal_comma()

    def rows(self, on_bad_row: Callable[[str], None] | None = None) -> Iterator[list[Any]]:
        """Each row's values. A bad row is an InputError, unless `on_bad_row` takes its message.

        With `on_bad_row`, values may be NaN or infinite, and an empty optional part is NaN.
        """
        parsers = [self._label if name in self._text else float for name in self.columns]
        plan = list(zip(parsers, self._places, strict=True))
        width = len(self._header)
        quick = on_bad_row is not None and not self._decimal_comma
        for line, cells in self._records():
            if quick and cells is not None and len(cells) == width:
                try:
                    yield [parse(cells[place]) for parse, place in plan]
                    continue
                except ValueError:
                    pass
            if cells is not None and self._is_filler(cells, line):
                continue
            try:
                if cells is None:
                    raise ValueError("a quote is opened and not closed; remove it")
                values = self._parse(cells, finite=on_bad_row is None)
            except ValueError as error:
                message = f"{self.path}, line {line}: {error}"
                if on_bad_row is None:
                    raise InputError(message) from None
                on_bad_row(message)
            else:
                yield values

    def _lines(self) -> Iterator[str]:
        with open_text(self.path) as file:
            while line := file.readline(MAX_LINE_LENGTH + 1):
                # A power loss leaves a tail of NUL bytes, which is no line at all.
                line = line.replace("\0", "")
                if len(line) > MAX_LINE_LENGTH:
                    raise InputError(
                        f"{self.path} has a line of over {MAX_LINE_LENGTH} characters; "
                        "give a CSV file with one row a line"
                    )
                yield line

    def _records(self) -> Iterator[Record]:
        def is_row(cells: list[str]) -> bool:
            spanning = {place for place, cell in enumerate(cells) if "\n" in cell.strip()}
            return len(cells) == len(self._header) and spanning.isdisjoint(self._places)

        lines = islice(enumerate(self._lines(), start=1), self._header_line, None)
        kept = (each for each in lines if "#" not in each[1] or not self._is_comment(each[1]))
        return records(kept, self._delimiter, is_row)

    def _is_comment(self, line: str) -> bool:
        start = line.lstrip()[:2]
        return start[:1] == "#" and not (self._ids_start_with_hash and start[1:].strip())

    def _all_rows_start_with_hash(self) -> bool:
        """Then `#1` is an id. Among other rows, it is one that was commented out."""
        if self._header[0] not in self._text:
            return False
        lines = islice(self._lines(), self._header_line, self._header_line + _ROWS_THAT_DECIDE)
        cells = (split(line, self._delimiter) for line in lines)
        ids = [_plain(row[0]) for row in cells if len(row) == len(self._header)]
        return all(each[0] == "#" or _column_name(each) == self._header[0] for each in ids if each)

    def _others(self) -> dict[int, str]:
        try:
            return {
                place: _SI_UNIT.sub("", self._label(_plain(cell)))
                for place, cell in enumerate(self._written)
                if place not in self._places and _plain(cell)
            }
        except ValueError as error:
            raise InputError(f"{self.path}, line {self._header_line}: {error}") from None

    def _find_header(self, required: Sequence[str]) -> tuple[int, str, list[str]]:
        nearest: list[str] = []
        for number, line in enumerate(islice(self._lines(), MAX_TITLE_ROWS + 1), start=1):
            for delimiter in _DELIMITERS:
                cells = split(line.lstrip("\ufeff#% ").rstrip(" \n"), delimiter)
                names = [_column_name(cell) for cell in cells]
                if set(required) <= set(names):
                    return number, delimiter, cells
                if len(set(required) & set(names)) > len(set(required) & set(nearest)):
                    nearest = names
        missing = ",".join(name for name in required if name not in nearest)
        found = f"no column {missing} among {','.join(nearest)[:200]}" if nearest else "no header"
        raise InputError(f"{self.path} has {found}; name the columns {','.join(required)}")

    def _uses_decimal_comma(self) -> bool:
        named = zip(self.columns, self._places, strict=True)
        places = [place for name, place in named if name not in self._text]
        rows = [row for _, row in islice(self._records(), _ROWS_THAT_DECIDE) if row]
        cells = [_plain(row[place]) for row in rows for place in places if place < len(row)]
        commas = [cell for cell in cells if _COMMA_NUMBER.fullmatch(cell)]
        if len(commas) <= sum("." in cell for cell in cells):
            return False
        if self._delimiter != ";" and all(map(_GROUPED_NUMBER.fullmatch, commas)):
            raise InputError(
                f"{self.path}: the comma in {commas[0]} may mark decimals or thousands; "
                "write numbers with a decimal point and no grouping"
            )
        return True

    def _is_filler(self, cells: list[str], line: int) -> bool:
        """A blank row, a comment, totals, or the header again where two files were joined."""
        filled = [cell for cell in map(_plain, cells) if cell]
        if not filled or (filled[0].startswith("#") and len(cells) != len(self._header)):
            return True
        if _TOTAL.fullmatch(filled[0].lower().rstrip(":")):
            self._on_notice(
                f"{self.path}, line {line}: the row {filled[0]!r} is left out as totals"
            )
            return True
        return [_column_name(cell) for cell in cells] == self._header

    def _parse(self, cells: list[str], *, finite: bool) -> list[Any]:
        if any(map(_plain, cells[len(self._header) :])):
            raise ValueError(
                f"{len(cells)} cells stand under {len(self._header)} names; "
                "with decimal commas, separate the cells by semicolons"
            )
        values: list[Any] = []
        for name, place in zip(self.columns, self._places, strict=True):
            if name in self._blank and not any(map(_plain, cells[place : place + 1])):
                values.append(math.nan)
            elif place >= len(cells):
                raise ValueError(f"the row ends before {name}; complete or remove it")
            elif name in self._text:
                values.append(self._label(cells[place]))
            else:
                values.append(self._number(name, _plain(cells[place]), finite=finite))
        return values

    def _number(self, name: str, cell: str, *, finite: bool) -> float:
        spelt = cell.translate(str.maketrans(",.", ".,")) if self._decimal_comma else cell
        try:
            number = float(spelt or "nan")
        except ValueError:
            mark = "comma" if self._decimal_comma else "point"
            raise ValueError(
                f"{name} is {cell[:40]!r}; give a plain number, with a decimal {mark} throughout"
            ) from None
        if finite and not math.isfinite(number):
            raise ValueError(f"{name} is {cell or 'empty'}; give a finite number")
        return number

    @staticmethod
    def _label(cell: str) -> str:
        if cell.isalnum() and cell.isascii():
            return cell
        if UNDECODABLE in cell:
            raise ValueError(f"{cell!r} is not UTF-8; save the file as CSV UTF-8")
        label = unicodedata.normalize("NFC", cell).replace("\u200b", "").strip()
        # Spreadsheets keep an id such as 007 as text by writing ="007".
        return label[2:-1] if label.startswith('="') and label.endswith('"') else label


def _plain(cell: str) -> str:
    return cell.replace("\u2212", "-").strip(" \t\n\xa0\u200b\ufeff\x1a")


def _column_name(cell: str) -> str:
    name = unicodedata.normalize("NFKC", _plain(cell)).lower()
    return _WORD_BREAK.sub("_", _SI_UNIT.sub("", _DEGREES.sub(r"\1", name)))
