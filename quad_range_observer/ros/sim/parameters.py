"""Parameters of the nodes that share a file with the observer."""

from __future__ import annotations

import difflib
from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any, TypeVar

from rclpy.node import Node

from quad_range_observer.errors import InputError
from quad_range_observer.navigation.settings import declarations
from quad_range_observer.ros.parameters import declare, take_overrides
from quad_range_observer.sensors.parameter_file import NODE_NAME, read_sections

Own = TypeVar("Own", bound=Any)


def take_settings(node: Node, kind: type[Own]) -> tuple[Own, dict[str, object]]:
    """Check and declare the node's own settings. The observer's, from `/**`, are handed back."""
    declared = {entry.name: entry.metadata["declaration"] for entry in fields(kind)}
    own, observers = {}, {}
    for name, value in take_overrides(node).items():
        if name in declared:
            own[name] = declared[name].checked(name, value)
        elif name in declarations() or name.startswith("beacons."):
            observers[name] = value
        else:
            (nearest,) = difflib.get_close_matches(name, [*declared, *declarations()], 1, 0)
            raise InputError(f"there is no parameter {name!r}; the nearest is {nearest!r}")
    settings = kind(**own)
    declare(node, asdict(settings), declared)
    return settings, observers


def with_observers_section(
    node: Node, given: Mapping[str, object], files: Sequence[Path]
) -> dict[str, object]:
    """Add what the files tell the observer in this namespace, which ROS gives to no other node.

    As in ROS, sections apply in the order in which they are first named. What is set for this
    node alone wins, so that a beacon can be where the observer does not expect it.
    """
    patterns = ("/**", f"/**/{NODE_NAME}", f"{node.get_namespace().rstrip('/')}/{NODE_NAME}")
    sections: dict[str, dict[str, object]] = {}
    for file in files:
        for pattern, values in read_sections(file).items():
            if pattern in patterns:
                sections.setdefault(pattern, {}).update(values)
    shared = sections.get("/**", {})
    alone = {name: value for name, value in given.items() if shared.get(name) != value}
    return {
        name: value
        for values in (*sections.values(), alone)
        for name, value in values.items()
        if name in declarations() or name.startswith("beacons.")
    }
