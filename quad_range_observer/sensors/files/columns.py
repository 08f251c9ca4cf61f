"""The names and the units that columns go by."""

from __future__ import annotations

import math
import re
import statistics
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from quad_range_observer.errors import InputError
from quad_range_observer.sensors.files.cells import date_s, number, plain

# Each unit in SI. The first is the one that is due.
_TIME = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "μs": 1e-6, "ns": 1e-9}
_LENGTH = {"m": 1.0, "metres": 1.0, "meters": 1.0, "dm": 0.1, "cm": 0.01, "mm": 1e-3, "ft": 0.3048}
_SPEED = {"m/s": 1.0, "cm/s": 0.01, "mm/s": 1e-3, "km/h": 1 / 3.6}
_FORCE = {"m/s^2": 1.0, "m/s2": 1.0, "g": 9.80665}
_ANGLE = {"rad": 1.0, "deg": math.pi / 180, "°": math.pi / 180}
_RATE = {f"{unit}/s": size for unit, size in _ANGLE.items()}
_DEGREES = dict.fromkeys(("deg", "degrees", "°"), 1.0)


class _Kind(NamedTuple):
    """A column's `other_names`, the best first. Each may also be the end of a field's path."""

    units: Mapping[str, float]
    other_names: tuple[str, ...] = ()


def _axes(prefix: str, axes: str, units: Mapping[str, float], *stems: str) -> dict[str, _Kind]:
    return {prefix + a: _Kind(units, tuple(f"{stem}.{a}" for stem in stems)) for a in axes}


_KINDS = {
    "t": _Kind(_TIME, ("header.stamp", "stamp.sec", "sec", "stamp", "timestamp", "__time", "time")),
    "beacon": _Kind({}, ("beacon_id", "anchor", "anchor_id", "id", "header.frame_id")),
    "tag": _Kind({}, ("tag_id",)),
    "range": _Kind(_LENGTH, ("range", "distance", "dist", "data")),
    "latitude": _Kind(_DEGREES, ("lat",)),
    "longitude": _Kind(_DEGREES, ("lon",)),
    "altitude": _Kind(_LENGTH, ("alt",)),
    "yaw": _Kind(_ANGLE),
    **_axes("", "xyz", _LENGTH, "position", "translation", "point"),
    **_axes("q", "xyzw", {}, "orientation", "rotation"),
    **_axes("a", "xyz", _FORCE, "linear_acceleration", "accel", "acc"),
    **_axes("g", "xyz", _RATE, "angular_velocity", "gyro"),
    **_axes("v", "xyz", _SPEED, "linear"),
    **_axes("w", "z", _RATE, "angular"),
}
_OTHER = _Kind(_LENGTH)
_WITH_A_UNIT = re.compile(r"(.*?)\s*[\[(]([^\[\]()]+)[\])]")
_NUMBER = re.compile(r"\d+([.,]\d*)?(e\+?\d+)?", re.IGNORECASE)
_DATES_S = (9e8, 4.1e9)  # From 1998 to 2099. In no two units of time is a number among them.
_LONGEST_HEADING = 300
_WORD_BREAK = re.compile(r"(?<=[a-z])[ -](?=[a-z])")  # As in `Range Offset`.


class Column(NamedTuple):
    """A heading that stands for a column. One under the column's own name has the `rank` 0.

    `factor` turns its values into SI. It is None with no unit, and NaN with one that is unknown.
    `topic` is what comes before the name in the path of a field. A stamp may have its
    nanoseconds at a `second_place`.
    """

    rank: int
    place: int
    factor: float | None = None
    topic: str = ""
    second_place: int | None = None

    @property
    def is_plain(self) -> bool:
        return self.factor in (None, 1.0) and self.second_place is None

    def value(self, name: str, row: Sequence[str], decimal_comma: bool) -> float:
        cell = row[self.place]
        try:
            if name == "t" and (since_1970_s := date_s(cell)) is not None:
                return since_1970_s
            rest = 0.0 if self.second_place is None else number(row[self.second_place], False)
            return number(cell, decimal_comma) * (self.factor or 1.0) + 1e-9 * rest
        except (ValueError, IndexError):
            mark = "comma" if decimal_comma else "point"
            raise ValueError(
                f"{name} is {plain(cell)[:40]!r}; give a plain number, with a decimal {mark} "
                f"throughout{', or a date such as 2025-06-15T15:06:40.25Z' * (name == 't')}"
            ) from None


def candidates(headings: Sequence[str], name: str) -> list[Column]:
    """The likeliest first."""
    found = ((place, _match(heading, name)) for place, heading in enumerate(headings))
    return sorted(column._replace(place=place) for place, column in found if column)


def chosen(
    path: Path, headings: Sequence[str], names: Sequence[str], rows: Sequence[Sequence[str]]
) -> dict[str, Column]:
    """The columns of those names that the table has. Its first `rows` show the unit of time."""
    found = {name: candidates(headings, name) for name in names}
    if found.get("t"):
        topics = [own[0].topic for name, own in found.items() if own and name != "t"]
        found["t"] = _times(headings, found["t"], topics[0] if topics else "", rows) or found["t"]
    for name, (first, *others) in ((name, own) for name, own in found.items() if own):
        if others and others[0].rank == first.rank:
            both = f"{plain(headings[first.place])} and {plain(headings[others[0].place])}"
            raise InputError(f"{path} has two columns named {name} ({both}); keep one")
        _check_unit(path, headings[first.place], name, first)
    return {name: own[0] for name, own in found.items() if own}


def by_id(path: Path, headings: Mapping[int, str], listed: Collection[str]) -> dict[str, Column]:
    """Of a table with a column of lengths for each id.

    Where the headings are the paths of fields, the id is in the topic of each range.
    """
    fields = {k: own for k, each in headings.items() if (own := _match(each, "range"))}
    fields = {k: own for k, own in fields.items() if own.topic and headings[k] not in listed}
    found: dict[str, Column] = {}
    for place in fields or headings:
        heading = headings[place]
        name, unit = (heading, "") if heading in listed else _name_and_unit(heading)
        if fields:
            parts = re.split("[./]", name)[:-1]
            name = next((part for part in reversed(parts) if part in listed), parts[-1])
        if name in found or name == "t":
            raise InputError(f"{path} has two columns named {name}; keep one")
        found[name] = Column(0, place, _LENGTH.get(unit, math.nan) if unit else None)
        _check_unit(path, heading, "range", found[name])
    return found


def _check_unit(path: Path, heading: str, name: str, column: Column) -> None:
    if math.isnan(column.factor or 1.0):
        units = ", ".join(_KINDS.get(name, _OTHER).units)
        raise InputError(f"{path} has the column {plain(heading)}; give it in one of {units}")


def _times(
    headings: Sequence[str], found: list[Column], topic: str, rows: Sequence[Sequence[str]]
) -> list[Column]:
    """Those that may stamp this topic, with their units. A driver may leave its stamps at 0."""
    kept, names = [], [plain(heading).lower() for heading in headings]
    for column in (each for each in found if topic.startswith(each.topic)):
        times = [_NUMBER.match(plain("".join(row[column.place :][:1]))) for row in rows]
        usual = statistics.median_low([float(t[0].replace(",", ".")) for t in times if t] or [1.0])
        dated = [size for size in _TIME.values() if _DATES_S[0] < usual * size < _DATES_S[1]]
        # `rostopic echo -p` writes nanoseconds, also of a simulated clock.
        unstated = 1e-9 if topic == "field." or column.topic == "field." else [*dated, 1.0][0]
        stem = names[column.place].removesuffix("sec")
        rest = [names.index(stem + unit) for unit in ("nanosec", "nsec") if stem + unit in names]
        if usual or not column.rank:
            second_place = next(iter(rest), None)
            kept.append(
                column._replace(factor=column.factor or unstated, second_place=second_place)
            )
    return kept


def _name_and_unit(heading: str) -> tuple[str, str]:
    parts = _WITH_A_UNIT.fullmatch(heading[:_LONGEST_HEADING])
    return (parts[1], unicodedata.normalize("NFKC", parts[2]).lower()) if parts else (heading, "")


@lru_cache(maxsize=4096)
def _match(heading: str, name: str) -> Column | None:
    units, other_names = _KINDS.get(name, _OTHER)
    written, unit = _name_and_unit(unicodedata.normalize("NFKC", plain(heading)).lower())
    written = _WORD_BREAK.sub("_", written).replace("/", ".")
    if written == name and (not unit or units.get(unit) == 1.0):
        return Column(0, 0, units.get(unit))
    if not unit and (suffix := written.rpartition("_")[2]) in units and written != suffix:
        written, unit = written.removesuffix(f"_{suffix}"), suffix
    factor = units.get(unit, math.nan) if unit and units else None
    for rank, other in enumerate((name, *other_names), start=1):
        if written in (other, other.replace(".", "_")):
            return Column(rank, 0, factor)
        if rank > 1 and written.endswith(f".{other}"):
            return Column(rank, 0, factor, written.removesuffix(other).removesuffix("header."))
    return None
