"""ranges.csv in its two forms: a row for each range, or a column for each beacon."""

from __future__ import annotations

import math
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

from quad_range_observer.errors import InputError
from quad_range_observer.sensors.drivers.beacon_ids import listed_id, look_alike
from quad_range_observer.sensors.files.tables import Table

_LONG = ("t", "beacon", "range")
# Such a column belongs to a table with a row for each range, whose names are not the right ones.
_NOT_AN_ID = re.compile(r"(beacon|anchor|id|range|dist(ance)?)s?([ _]id)?\s*([\[(].*)?", re.I)
_UNIT = re.compile(r"(.+?)\s*[\[(].+[\])]")


def open_ranges(path: Path, listed: Collection[str]) -> Table:
    """`listed` are the ids of the beacons, or none if they are not known yet."""
    try:
        return Table(path, _LONG, text=("beacon",))
    except InputError as error:
        complaint = error
    try:
        table = Table(path, ("t",))
    except InputError:
        raise complaint from None
    ids = table.other_columns()
    if not ids or any(_NOT_AN_ID.fullmatch(name) for name in ids if name not in listed):
        raise complaint
    for name in ids:
        if name not in listed and (parts := _UNIT.fullmatch(name)):
            raise InputError(
                f"{path} has the column {name}; name it {parts[1]}, and set range.scale if its "
                "values are not metres"
            )
    if listed and not any(listed_id(n, listed) in listed or look_alike(n, listed) for n in ids):
        raise InputError(f"{complaint}, or give t and a column under each beacon's id")
    table.add_columns(ids)
    return table


def ranges_in(table: Table, row: list[Any]) -> list[tuple[str, float]]:
    """Each beacon's id and range. Under a beacon's column, a blank or 0 is no reading."""
    if table.columns == _LONG:
        return [(row[1], row[2])]
    cells = zip(table.columns[1:], row[1:], strict=True)
    return [(beacon, value) for beacon, value in cells if value and not math.isnan(value)]
