"""Opens a text file in the Unicode encoding that it was saved in."""

from __future__ import annotations

import json
from pathlib import Path
from typing import TextIO

from quad_range_observer.errors import InputError

# What a byte that is not UTF-8 is read as. It is harmless in a comment or an unused column.
UNDECODABLE = "\ufffd"


def open_text(path: Path) -> TextIO:
    """UTF-8, 16 or 32, with any line ends."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a plain file; name the file itself")
        with path.open("rb") as file:
            return path.open(encoding=json.detect_encoding(file.read(4)), errors="replace")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
