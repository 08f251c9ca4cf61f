"""Writes docs/parameters.md from the settings' declarations.

python scripts/make_parameter_reference.py
"""

from __future__ import annotations

import json
import math
from pathlib import Path

from quad_range_observer.navigation.settings import (
    BEACON_POSITION,
    MAX_BEACONS,
    PER_ID_PARAMETERS,
    Declaration,
    declaration_of,
    declarations,
)
from quad_range_observer.navigation.settings.inputs import ImuInputSettings, RangeInputSettings
from quad_range_observer.navigation.settings.node import NodeSettings

PAGE = Path(__file__).resolve().parents[1] / "docs" / "parameters.md"
INTRODUCTION = f"""\
<!-- Generated from navigation/settings/ by `python scripts/make_parameter_reference.py`. -->
# Parameters

The node, `replay` and `Settings.from_flat` share these names. Give them in a ROS 2 parameter file
such as `config/observer.yaml`, to `replay` with `--set NAME=VALUE`, or to the node with
`--ros-args -p NAME:=VALUE`. A value that is not allowed is refused with a message.

A parameter marked *run time* [can change while the node runs](robot.md#parameters-at-run-time);
the others are read at the start. Bounds include their ends, and hold for each entry of a list.
There can be up to {MAX_BEACONS} beacons. [Tuning](tuning.md) says which parameters to set first.
"""
HEADER: tuple[str, ...] = ("name", "default", "unit", "allowed", "run time", "description")
# A parameter goes under the first title that has its prefix, and its field if a class is given.
GROUPS: dict[str, tuple[str, type | None]] = {
    "Beacons": ("beacons", None),
    "IMU driver": ("imu.", ImuInputSettings),
    "IMU errors and placement": ("imu.", None),
    "Range driver": ("range.", RangeInputSettings),
    "Range errors and placement": ("range.", None),
    "Odometry": ("odometry.", None),
    "Altitude": ("altitude.", None),
    "Health": ("health.", None),
    "Bounds on the position": ("bounds.", None),
    "Frames and transforms": ("", NodeSettings),
    "Estimator": ("", None),
}


def reference() -> str:
    """The whole page."""
    tables = {title: [HEADER, ("---",) * len(HEADER)] for title in GROUPS}
    for name in (*PER_ID_PARAMETERS, *declarations()):
        tables[_title(name)].append(_cells(name, declaration_of(name)))
    sections = (
        f"## {title}\n\n" + "".join(f"| {' | '.join(row)} |\n" for row in rows)
        for title, rows in tables.items()
    )
    return "\n".join([INTRODUCTION, *sections])


def _title(name: str) -> str:
    return next(
        title
        for title, (prefix, owner) in GROUPS.items()
        if name.startswith(prefix) and (owner is None or hasattr(owner, name.removeprefix(prefix)))
    )


def _cells(name: str, declared: Declaration) -> tuple[str, ...]:
    unset = declared.default is None or declared is BEACON_POSITION
    return (
        f"`{name}`",
        "unset" if unset else f"`{json.dumps(declared.default)}`",
        declared.unit,
        _allowed(declared),
        "yes" if declared.tunable else "no",
        declared.description.replace("|", "\\|"),
    )


def _allowed(declared: Declaration) -> str:
    if declared.choices:
        return ", ".join(f"`{choice}`" for choice in declared.choices)
    words = {"bool": "`true`, `false`", "text": "text", "texts": "a list of texts"}
    if declared.kind in words:
        return words[declared.kind]
    low, high = map(_number, declared.bounds)
    span = f"{low} to {high}" if any(map(math.isfinite, declared.bounds)) else "any finite value"
    return span if declared.kind == "float" else f"{declared.length or 'a list of'} numbers, {span}"


def _number(bound: float) -> str:
    if abs(bound) == math.tau:  # rounded, it would lie outside the bounds
        return f"{bound / math.pi:g} pi"
    return f"{bound:g}".replace("e+0", "e").replace("e-0", "e-")


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
    print(f"wrote {PAGE}")
