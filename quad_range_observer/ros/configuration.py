"""The observer's settings from its ROS parameters, with warnings on those that did not apply."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

from rclpy.node import Node

from quad_range_observer.errors import InputError
from quad_range_observer.navigation.settings import Settings, declarations
from quad_range_observer.ros import qos
from quad_range_observer.ros.parameter_files import ParameterFile
from quad_range_observer.ros.parameters import declare, take_overrides
from quad_range_observer.sensors.drivers.aid_drivers import with_driver
from quad_range_observer.sensors.drivers.range_drivers import sends_beacon_positions
from quad_range_observer.sensors.files.beacons import with_beacons_file
from quad_range_observer.sensors.files.parameter_file import NODE_NAME, belongs_to_ros


def configure(node: Node, files: Sequence[ParameterFile]) -> Settings:
    """Check the user's parameters, and declare them all."""
    qos.check_overrides(node)
    given = take_overrides(node)
    settings = with_beacons_file(with_driver(Settings.from_flat(given)), node.get_logger().warning)
    missed = [text for file in files if (text := _why_not_applied(file, given, node))]
    if not (settings.beacon_ids or sends_beacon_positions(settings)):
        remedy = "set beacons_file, or beacons.<id>.position to [x, y, z]"
        raise InputError(f"no beacon is given: {missed[0] if missed else remedy}")
    for text in (*missed, *_outlasting_beacons(files, node.get_fully_qualified_name())):
        node.get_logger().warning(text)
    declare(node, settings.to_flat(), declarations())
    return settings


def _why_not_applied(file: ParameterFile, given: Mapping[str, object], node: Node) -> str:
    """A file with sections for an observer, of which ROS applied none: the node was renamed."""
    for_observers = {
        section: values
        for section, values in file.sections.items()
        if section.endswith(f"/{NODE_NAME}") or any(name.startswith("beacons") for name in values)
    }
    arrived = (
        all(
            name in given or value is None or belongs_to_ros(name) for name, value in values.items()
        )
        for values in for_observers.values()
    )
    if not for_observers or any(arrived):
        return ""
    return (
        f"{file.name} is for the node {', '.join(for_observers)}, but this one is "
        f"{node.get_fully_qualified_name()}; a renamed node needs its new name there, or /**"
    )


def _outlasting_beacons(files: Sequence[ParameterFile], node: str) -> Iterator[str]:
    """Beacons that were given before a `beacons_file`, which does not replace them."""
    layers = [file.values_for(node) for file in files]
    last = max((at for at, values in enumerate(layers) if "beacons_file" in values), default=0)
    for file, values in zip(files[:last], layers, strict=False):
        names = [
            name
            for name in values
            if name.startswith("beacons.") and name.endswith((".position", ".range_offset"))
        ]
        if names and (table := layers[last]["beacons_file"]):
            yield (
                f"the beacons of {file.name} still apply, and override {table}; to use that table "
                f"alone, remove {', '.join(names)}"
            )
