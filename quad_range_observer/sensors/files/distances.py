"""The distances between beacons, from a table of pairs or a square one."""

from __future__ import annotations

import statistics
from collections.abc import Iterator
from pathlib import Path

from quad_range_observer.errors import InputError
from quad_range_observer.sensors.files.beacons import Notify
from quad_range_observer.sensors.files.cells import plain
from quad_range_observer.sensors.files.columns import by_id
from quad_range_observer.sensors.files.headers import MissingColumnsError, possible_headers
from quad_range_observer.sensors.files.tables import Table, has_columns

_ENDS = ("from", "to")
_FARTHEST_M = 100e3  # No radio reaches so far, so the unit is wrong.
_ROUNDED_M = 0.29  # The stddev of a distance in whole metres.
# Whole numbers from these on are likelier centimetres, and millimetres, than metres.
_CENTIMETRES, _MILLIMETRES = 200, 2000


def read_distances(
    path: Path, stddev_m: float, on_notice: Notify
) -> dict[tuple[str, str], list[float]]:
    """All readings of each pair, in either direction. An empty cell or 0 is no reading."""
    distances_m: dict[tuple[str, str], list[float]] = {}
    table = _open(path, on_notice)
    for one, other, range_m in _readings(table):
        if not (one and other):
            raise InputError(f"{path} has a row with no id; give both `from` and `to`")
        if range_m < 0 or range_m > _FARTHEST_M:
            raise InputError(
                f"{path} gives {range_m:g} from {one!r} to {other!r}; give a distance in metres, "
                "or name its unit as in `range [mm]`, or leave it empty"
            )
        if range_m > 0 and one == other:
            raise InputError(f"{path} gives a distance from {one!r} to itself; check the ids")
        if range_m > 0:
            pair = (other, one) if (other, one) in distances_m else (one, other)
            distances_m.setdefault(pair, []).append(range_m)
    if not distances_m:
        raise InputError(f"{path} lists no distance; add rows such as b0,b1,7.25")
    if stddev_m < _ROUNDED_M and not table.states_a_unit:
        _check_unit(path, [each for own in distances_m.values() for each in own], on_notice)
    return distances_m


def _open(path: Path, on_notice: Notify) -> Table:
    """In a square table, the first row under the header starts with one of the header's ids."""
    for header in () if has_columns(path, *_ENDS) else possible_headers(path):
        ids = [plain(each).partition(" [")[0] for each in header.headings[1:]]
        if header.below and plain(header.below[0]) in filter(None, ids):
            named = header._replace(headings=["from", *header.headings[1:]])
            table = Table(path, ["from"], text=["from"], on_notice=on_notice, header=named)
            table.add_columns(by_id(path, table.other_headings(), ()))
            return table
    try:
        return Table(path, (*_ENDS, "range"), text=_ENDS, blank=["range"], on_notice=on_notice)
    except MissingColumnsError as error:
        hint = "or give a square table whose rows start with the ids of its header"
        raise InputError(f"{error}, {hint}") from None


def _readings(table: Table) -> Iterator[tuple[str, str, float]]:
    for one, *rest in table.rows():
        if table.columns[:2] == _ENDS:
            yield one, rest[0], rest[1]
        else:
            yield from ((one, *cell) for cell in zip(table.columns[1:], rest, strict=True))


def _check_unit(path: Path, readings: list[float], on_notice: Notify) -> None:
    """Whole metres would be coarser than the stated accuracy."""
    usual = statistics.median(readings)
    if usual >= _CENTIMETRES and all(each.is_integer() for each in readings):
        text = (
            f"the distances in {path} are whole numbers of about {usual:.0f}, so they seem to be "
            "in mm or cm; name the unit in the header, as in `range [mm]` or `range [m]`"
        )
        if usual >= _MILLIMETRES:
            raise InputError(text)
        on_notice(text)
