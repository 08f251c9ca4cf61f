"""Opens a text file in the Unicode encoding that it was saved in."""

from __future__ import annotations

import codecs
from pathlib import Path
from typing import TextIO

from quad_range_observer.errors import InputError

# What a byte that is not UTF-8 is read as. It is harmless in a comment or an unused column.
UNDECODABLE = "\ufffd"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def open_text(path: Path) -> TextIO:
    """UTF-8, 16 or 32, with any line ends."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a plain file; name the file itself")
        with path.open("rb") as file:
            start = file.read(256)
        if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
            raise InputError(f"{path} is a workbook or an archive; save it as plain text")
        return path.open(encoding=_encoding(start), errors="replace")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    start = start.rstrip(b"\0")
    if start.count(0) > len(start) / 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return "utf-8-sig"
