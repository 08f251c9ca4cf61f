"""The observer's settings from its ROS parameters, with warnings on those that did not apply."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from rclpy.node import Node

from quad_range_observer.errors import InputError
from quad_range_observer.navigation.settings import Settings, check_tunable, declarations, without
from quad_range_observer.ros import qos
from quad_range_observer.ros.parameter_files import ParameterFile
from quad_range_observer.ros.parameters import declare, take_overrides
from quad_range_observer.sensors.drivers.aid_drivers import with_driver
from quad_range_observer.sensors.drivers.range_drivers import sends_beacon_positions
from quad_range_observer.sensors.files.beacons import with_beacons_file
from quad_range_observer.sensors.files.parameter_file import NODE_NAME, belongs_to_ros


class Configuration:
    """Checks the user's parameters, and declares them all. `settings` are those in force."""

    def __init__(self, node: Node, files: Sequence[ParameterFile]) -> None:
        qos.check_overrides(node)
        given, self._warn = take_overrides(node), node.get_logger().warning
        self._given = with_driver(Settings.from_flat(given))
        self.settings = settings = with_beacons_file(self._given, self._warn)
        missed = [text for file in files if (text := _why_not_applied(file, given, node))]
        if not (settings.beacon_ids or sends_beacon_positions(settings)):
            remedy = "set beacons_file, or beacons.<id>.position to [x, y, z]"
            raise InputError(f"no beacon is given: {missed[0] if missed else remedy}")
        inputs = (settings.beacons_file, settings.tags_file, *(file.name for file in files))
        if settings.state_file and _real(settings.state_file) in map(_real, inputs):
            raise InputError(f"state_file {settings.state_file} is an input; choose another name")
        for text in (*missed, *_outlasting_beacons(files, node.get_fully_qualified_name())):
            node.get_logger().warning(text)
        declare(node, settings.to_flat(), declarations())

    def changed(self, values: Mapping[str, object]) -> Settings:
        """The settings with these parameters. None deletes one of a beacon's."""
        check_tunable(values)
        deleted = [k for k, value in values.items() if value is None and k not in declarations()]
        kept = {name: value for name, value in values.items() if name not in deleted}
        settings = without(self.settings, deleted).updated(kept)
        if self.settings.beacon_ids and not settings.beacon_ids:
            raise InputError("no beacon would be left; add another one first")
        return settings

    def reread_beacons(self) -> dict[str, object]:
        """The changes that give the beacons which a restart would. The map keeps its datum."""
        if not self._given.beacons_file:
            raise InputError("beacons_file is not set")
        fresh = replace(
            self._given, datum=self.settings.datum, tags_file="", tags=self.settings.tags
        )
        old, new = self.settings.to_flat(), with_beacons_file(fresh, self._warn).to_flat()
        if new["datum"] != old["datum"]:
            raise InputError("the file now has latitudes; restart the node to give the map a datum")
        names = (name for name in old | new if name.startswith("beacons."))
        return {name: new.get(name) for name in names if old.get(name) != new.get(name)}


def _real(path: object) -> Path:
    return Path(str(path)).expanduser().resolve()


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
