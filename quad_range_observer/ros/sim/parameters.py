"""Parameters of the nodes that share a file with the observer."""

from __future__ import annotations

import difflib
from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields
from typing import Any, TypeVar

from rclpy.node import Node

from quad_range_observer.errors import InputError
from quad_range_observer.navigation.settings import declarations
from quad_range_observer.ros.node_names import matches
from quad_range_observer.ros.parameter_files import ParameterFile, merged
from quad_range_observer.ros.parameters import declare, take_overrides
from quad_range_observer.sensors.files.parameter_file import NODE_NAME

Own = TypeVar("Own", bound=Any)


def take_settings(node: Node, kind: type[Own]) -> Own:
    """Check and declare the node's own settings. The observer's, from `/**`, are let pass."""
    declared = {entry.name: entry.metadata["declaration"] for entry in fields(kind)}
    own = {}
    for name, value in take_overrides(node).items():
        if name in declared:
            own[name] = declared[name].checked(name, value)
        elif not _is_observers(name):
            (nearest,) = difflib.get_close_matches(name, [*declared, *declarations()], 1, 0)
            raise InputError(f"there is no parameter {name!r}; the nearest is {nearest!r}")
    settings: Own = kind(**own)
    declare(node, asdict(settings), declared)
    return settings


def observers_parameters(node: Node, files: Sequence[ParameterFile]) -> dict[str, object]:
    """What the files tell the observer in this namespace, which ROS gives to no other node.

    Within a file, what is set for this node alone wins, so that a beacon can be where the
    observer does not expect it.
    """
    observer, own = (
        f"{node.get_namespace().rstrip('/')}/{NODE_NAME}",
        node.get_fully_qualified_name(),
    )
    layers: list[Mapping[str, object]] = []
    for file in files:
        layers.append(file.values_for(observer))
        layers += (
            values
            for section, values in file.sections.items()
            if matches(section, own) and not matches(section, observer)
        )
    return {name: value for name, value in merged(layers).items() if _is_observers(name)}


def _is_observers(name: str) -> bool:
    return name in declarations() or name.startswith(("beacons.", "tags."))
