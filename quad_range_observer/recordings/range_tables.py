"""differences.csv, and ranges.csv with a row for each range or a column for each beacon."""

from __future__ import annotations

import math
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

from quad_range_observer.errors import InputError
from quad_range_observer.sensors.drivers.beacon_ids import listed_id, look_alike
from quad_range_observer.sensors.files.columns import by_id
from quad_range_observer.sensors.files.tables import Table

_LONG, _TAG = ("t", "beacon", "range"), "tag"
# Such a column belongs to a table with a row for each range, whose names are not the right ones.
_NOT_AN_ID = re.compile(r"(beacon|anchor|id|range|dist(ance)?)s?([ _]id)?\s*([\[(].*)?", re.I)


def open_ranges(path: Path, listed: Collection[str]) -> Table:
    """`listed` are the ids of the beacons, or none if they are not known yet."""
    try:
        return Table(path, _LONG, any_of=[_TAG], text=("beacon", _TAG))
    except InputError as error:
        complaint = error
    try:
        table = Table(
            path, ("t",), any_of=[_TAG] * (_TAG not in listed), text=[_TAG] * (_TAG not in listed)
        )
    except InputError:
        raise complaint from None
    headings = table.other_headings()
    if any(_NOT_AN_ID.fullmatch(name) for name in headings.values() if name not in listed):
        raise complaint
    if not (ids := by_id(path, headings, listed)):
        raise complaint
    if listed and not any(listed_id(n, listed) in listed or look_alike(n, listed) for n in ids):
        raise InputError(f"{complaint}, or give t and a column under each beacon's id")
    table.add_columns(ids)
    return table


def open_differences(path: Path) -> Table:
    ids = ("beacon", "reference")
    return Table(path, ("t", *ids, "difference"), any_of=[_TAG], text=(*ids, _TAG))


def ranges_in(table: Table, row: list[Any]) -> list[tuple[str, float, str]]:
    """Each beacon's id, range and tag. Under a beacon's column, a blank or 0 is no reading."""
    if table.columns[:3] == _LONG:
        return [(row[1], row[2], "".join(row[3:]))]
    tags = [cell for cell in row[1:2] if isinstance(cell, str)]
    cells = list(zip(table.columns, row, strict=True))[1 + len(tags) :]
    return [(k, value, "".join(tags)) for k, value in cells if value and not math.isnan(value)]
