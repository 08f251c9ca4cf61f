"""Beacon positions from a CSV file."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from quad_range_observer.errors import InputError
from quad_range_observer.geometry.vectors import Vector
from quad_range_observer.navigation.settings import BEACON_POSITION, MAX_BEACONS, Settings
from quad_range_observer.sensors.tables import Table


def read_beacons(path: Path | str) -> dict[str, Vector]:
    """Each beacon's position in the map frame, by its id."""
    beacons: dict[str, Vector] = {}
    for beacon, x, y, z in Table(Path(path), ("beacon", "x", "y", "z"), text=("beacon",)).rows():
        if not beacon:
            raise InputError(f"{path}: the beacon at {x:g}, {y:g}, {z:g} has no id; give it one")
        BEACON_POSITION.checked(f"{path}: a coordinate of beacon {beacon!r}", (x, y, z))
        if beacons.setdefault(beacon, (x, y, z)) != (x, y, z):
            raise InputError(f"{path} gives beacon {beacon!r} two positions; keep one")
        if len(beacons) > MAX_BEACONS:
            raise InputError(f"{path} has too many beacons; keep at most {MAX_BEACONS}")
    if not beacons:
        raise InputError(f"{path} lists no beacon; add a row such as b0,0.0,0.0,2.5")
    return beacons


def with_beacons_file(settings: Settings) -> Settings:
    """The settings with the beacons of `beacons_file` added. `beacons.<id>.position` wins."""
    if not settings.beacons_file:
        return settings
    from_file = read_beacons(Path(settings.beacons_file).expanduser())
    return replace(settings, beacons={**from_file, **settings.beacons})
