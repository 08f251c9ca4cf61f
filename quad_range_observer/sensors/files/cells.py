"""What one cell of a table holds: an id, a number, a date, or no reading."""

from __future__ import annotations

import math
import re
import unicodedata
from datetime import datetime

from quad_range_observer.sensors.files.text_files import UNDECODABLE

SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|(VALUE|DIV/0|REF|NUM|NULL)!|NAME\?)", re.IGNORECASE)
STARTS_AS_A_NUMBER = re.compile(r"[-+(]?[.,]?\d")
# What spreadsheets call the row that they add below a table.
TOTAL = re.compile(
    r"(((grand|sub)[ -]?)?totals?|sum|average|mean|summe|gesamt(ergebnis)?|ergebnis|totale|totaal"
    r"|итого|合计|合計):*",
    re.IGNORECASE,
)
_NO_READING = re.compile(r"|[-\u2013\u2014]+|n[/.]?a\.?|null|none", re.IGNORECASE)
_DATE = re.compile(r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d)([.,]\d+)? ?(?:Z|UTC|([-+]\d\d):?(\d\d)?)?")
_FORMULA_OR_COMMENT = re.compile(r"'*(?![-+]\d+$)[-=+@#\t\r]")
_SWAPPED_MARKS = str.maketrans(",.", ".,")


def plain(cell: str) -> str:
    return cell.replace("\u2212", "-").strip(" \t\n\xa0\u200b\ufeff\x1a")


def is_no_reading(cell: str) -> bool:
    return bool(_NO_READING.fullmatch(plain(cell)) or SPREADSHEET_ERROR.fullmatch(plain(cell)))


def number(cell: str, decimal_comma: bool) -> float:
    """NaN for no reading."""
    if is_no_reading(cell):
        return math.nan
    return float(plain(cell).translate(_SWAPPED_MARKS) if decimal_comma else plain(cell))


def date_s(cell: str) -> float | None:
    """An ISO 8601 date as seconds since 1970. With no zone it is in UTC."""
    if not (date := _DATE.fullmatch(plain(cell))):
        return None
    whole, fraction, hours, minutes = date.groups()
    start = datetime.fromisoformat(f"{whole}{hours or '+00'}:{minutes or '00'}")
    return start.timestamp() + float(f"0.{(fraction or '.')[1:]}")


def label(cell: str) -> str:
    if cell.isalnum() and cell.isascii():
        return cell
    if UNDECODABLE in cell:
        raise ValueError(f"{cell!r} is not UTF-8; save the file as CSV UTF-8")
    text = unicodedata.normalize("NFC", cell).replace("\u200b", "").strip()
    if text == as_text(text[1:]):
        return text[1:]
    # Spreadsheets keep an id such as 007 as text by writing ="007".
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def as_text(text: str) -> str:
    """With an apostrophe before what would pass for a formula, a comment or a row of totals.

    `label` takes it off again.
    """
    return "'" + text if _FORMULA_OR_COMMENT.match(text) or TOTAL.fullmatch(text) else text
