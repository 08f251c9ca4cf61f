"""Which listed beacon a driver's id stands for, and which it may have been meant for."""

from __future__ import annotations

import re
from collections.abc import Collection
from difflib import SequenceMatcher
from functools import lru_cache

_HEXADECIMAL = re.compile(r"0[xX][0-9a-fA-F]{1,32}")
_DECIMAL = re.compile(r"0|[1-9][0-9]{0,38}")
_LAST_NUMBER = re.compile(r"\D*(\d{1,18})(\.0+)?", re.ASCII)
_LAST_HEX_DIGITS = re.compile(r"(?:dw)?([0-9a-f]{4,16})")  # As on a Decawave's label.
_ALIKE, _LONGEST = 0.75, 64  # Two exchanged letters of four leave this share matching.


def listed_id(sent: str, listed: Collection[str]) -> str:
    """An exact match, or else the one id that is the same integer: `0x6A11` is 27153."""
    if sent in listed or (number := _integer(sent)) is None:
        return sent
    same = [name for name in listed if _integer(name) == number]
    return same[0] if len(same) == 1 else sent


def look_alike(sent: str, listed: Collection[str]) -> str | None:
    """The one id that differs only in case, a prefix, leading zeros, its base, or by a typo."""
    alike = [name for name in listed if not _readings(sent).isdisjoint(_readings(name))]
    alike = alike or [name for name in listed if _is_typo(sent, name)]
    return alike[0] if len(alike) == 1 else None


def _is_typo(one: str, other: str) -> bool:
    """Letters exchanged, added or lost. Another letter or digit is how beacons are told apart."""
    if re.findall(r"\d", one) != re.findall(r"\d", other):
        return False
    mistyped = len(one) != len(other) or sorted(one) == sorted(other)
    return mistyped and SequenceMatcher(None, one[:_LONGEST], other[:_LONGEST]).ratio() >= _ALIKE


@lru_cache(maxsize=4096)
def _integer(name: str) -> int | None:
    return int(name, 0) if _HEXADECIMAL.fullmatch(name) or _DECIMAL.fullmatch(name) else None


def _readings(name: str) -> set[object]:
    name = name.lower().strip("/")
    readings: set[object] = {name}
    if parts := _LAST_NUMBER.fullmatch(name):
        readings.add(int(parts[1]))
    if parts := _LAST_HEX_DIGITS.fullmatch(name.removeprefix("0x")):
        readings.add(int(parts[1], 16))
    return readings
