"""The one reader of CSV as people save it: any delimiter, decimal commas, titles, blank rows."""

from __future__ import annotations

import csv
import math
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

from quad_range_observer.errors import InputError
from quad_range_observer.sensors.text_files import UNDECODABLE, open_text

MAX_LINE_LENGTH = 65_536
MAX_TITLE_ROWS = 100
_ROWS_THAT_DECIDE_THE_DECIMAL_MARK = 200
_DELIMITERS = ",;\t| "
# A header may repeat the unit that is due, as in `x [m]`. Any other unit leaves it unmatched.
_SI_UNIT = re.compile(r"\s*[\[(](s|m|m/s|m/s\^?2|rad/s)[\])]$")
_DEGREES = re.compile(r"^(lat|latitude|lon|longitude)\s*[\[(](deg|degrees|°)[\])]$")
_WORD_BREAK = re.compile(r"(?<=[a-z])[ -](?=[a-z])")  # As in `Range Offset`.
_COMMA_NUMBER = re.compile(r"[-+]?\d*,\d+(e[-+]?\d+)?", re.IGNORECASE)
_GROUPED_NUMBER = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


class Table:
    """The named columns of a CSV file, streamed. Cells are floats, but for those in `text`.

    `columns` is `required`, followed by `optional` if the file has all of those, and by those
    of `any_of` that it has. An empty cell in a column of `blank` is NaN.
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
    ) -> None:
        self.path = path
        self._text, self._blank = text, blank
        self._header_line, self._delimiter, self._header = self._find_header(required)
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
            if quick and len(cells) == width:
                try:
                    yield [parse(cells[place]) for parse, place in plan]
                    continue
                except ValueError:
                    pass
            if self._is_filler(cells):
                continue
            try:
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

    def _records(self) -> Iterator[tuple[int, list[str]]]:
        lines: Iterator[str] = islice(self._lines(), self._header_line, None)
        if self._delimiter == " ":
            lines = (line.strip() + "\n" for line in lines)
        reader = csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True)
        try:
            for cells in reader:
                yield self._header_line + reader.line_num, cells
        except csv.Error:
            line = self._header_line + reader.line_num
            raise InputError(f"{self.path}: a quote before line {line} is open; close it") from None

    def _find_header(self, required: Sequence[str]) -> tuple[int, str, list[str]]:
        nearest: list[str] = []
        for number, line in enumerate(islice(self._lines(), MAX_TITLE_ROWS + 1), start=1):
            for delimiter in _DELIMITERS:
                bare = line.lstrip("\ufeff#% ").rstrip(" \n")
                cells = next(csv.reader([bare], delimiter=delimiter, skipinitialspace=True))
                names = [_column_name(cell) for cell in cells]
                if set(required) <= set(names):
                    return number, delimiter, names
                if len(set(required) & set(names)) > len(set(required) & set(nearest)):
                    nearest = names
        missing = ",".join(name for name in required if name not in nearest)
        found = f"no column {missing} among {','.join(nearest)[:200]}" if nearest else "no header"
        raise InputError(f"{self.path} has {found}; name the columns {','.join(required)}")

    def _uses_decimal_comma(self) -> bool:
        named = zip(self.columns, self._places, strict=True)
        places = [place for name, place in named if name not in self._text]
        rows = islice(self._records(), _ROWS_THAT_DECIDE_THE_DECIMAL_MARK)
        cells = [_plain(row[place]) for _, row in rows for place in places if place < len(row)]
        commas = [cell for cell in cells if _COMMA_NUMBER.fullmatch(cell)]
        if len(commas) <= sum("." in cell for cell in cells):
            return False
        if self._delimiter != ";" and all(map(_GROUPED_NUMBER.fullmatch, commas)):
            raise InputError(
                f"{self.path}: the comma in {commas[0]} may mark decimals or thousands; "
                "write numbers with a decimal point and no grouping"
            )
        return True

    def _is_filler(self, cells: list[str]) -> bool:
        """A blank row, a comment, or the header again where two files were joined."""
        filled = [cell for cell in map(_plain, cells) if cell]
        if not filled or (filled[0].startswith("#") and len(cells) != len(self._header)):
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
