"""All settings as one validated tree, and its flat form with the ROS parameter names."""

from __future__ import annotations

import difflib
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cache, reduce
from typing import Any

from ...errors import InputError
from ...geometry.vectors import Vector
from . import estimator
from .aiding import AltitudeSettings, OdometrySettings
from .declaration import Declaration
from .estimator import BoundsSettings, EstimatorSettings, HealthSettings, ImuSettings, RangeSettings
from .node import NodeSettings

MAX_BEACONS = 1000
UNUSED = "none"  # As a sensor's topic.
_MAP_M = (-estimator.MAX_COORDINATE_M, estimator.MAX_COORDINATE_M)
BEACON_POSITION = Declaration(
    (), "floats", "A beacon's position in the map frame.", unit="m", bounds=_MAP_M, length=3
)
_GROUPS = {
    "imu": ImuSettings,
    "range": RangeSettings,
    "odometry": OdometrySettings,
    "altitude": AltitudeSettings,
    "health": HealthSettings,
    "bounds": BoundsSettings,
}


@dataclass(frozen=True, kw_only=True)
class Settings(NodeSettings, EstimatorSettings):
    """Every parameter, checked. Make one with `Settings.from_flat({"range.stddev": 0.2})`."""

    imu: ImuSettings = field(default_factory=ImuSettings)
    range: RangeSettings = field(default_factory=RangeSettings)
    odometry: OdometrySettings = field(default_factory=OdometrySettings)
    altitude: AltitudeSettings = field(default_factory=AltitudeSettings)
    health: HealthSettings = field(default_factory=HealthSettings)
    bounds: BoundsSettings = field(default_factory=BoundsSettings)
    beacons: Mapping[str, Vector] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if len(self.beacons) > MAX_BEACONS:
            raise InputError(f"{len(self.beacons)} beacons are given; keep at most {MAX_BEACONS}")
        for name, value in self.to_flat().items():
            _declaration(name).checked(name, value)
        for axis in "xyz":
            interval = getattr(self.bounds, axis)
            if interval is not None and interval[0] >= interval[1]:
                raise InputError(f"bounds.{axis} is {list(interval)}; put the least value first")
        if not self.has_imu:
            object.__setattr__(self, "two_d_mode", True)

    @property
    def has_imu(self) -> bool:
        return self.imu.topic != UNUSED

    @classmethod
    def from_flat(cls, values: Mapping[str, object]) -> Settings:
        """The defaults, overridden by values under their parameter names."""
        return cls().updated(values)

    def updated(self, values: Mapping[str, object]) -> Settings:
        """A copy, overridden by values under their parameter names."""
        beacons: dict[str, Any] = dict(self.beacons)
        changes: dict[str, dict[str, Any]] = {group: {} for group in ("", *_GROUPS)}
        for name, value in values.items():
            checked = _declaration(name).checked(name, value)
            if (beacon := _beacon_id(name)) is not None:
                beacons[beacon] = checked
            else:
                group, _, leaf = name.rpartition(".")
                changes[group][leaf] = checked
        groups = {group: replace(getattr(self, group), **changes[group]) for group in _GROUPS}
        return replace(self, beacons=beacons, **groups, **changes[""])

    def to_flat(self) -> dict[str, Any]:
        """Every value under its parameter name; None where one is unset."""
        flat = {name: reduce(getattr, name.split("."), self) for name in declarations()}
        return flat | {f"beacons.{name}.position": at for name, at in self.beacons.items()}


@cache
def declarations() -> Mapping[str, Declaration]:
    """The declaration of each parameter name but `beacons.<id>.position`."""
    owners = {"": Settings} | {f"{group}.": owner for group, owner in _GROUPS.items()}
    return {
        prefix + entry.name: entry.metadata["declaration"]
        for prefix, owner in owners.items()
        for entry in fields(owner)
        if entry.metadata
    }


def _beacon_id(name: str) -> str | None:
    if name.startswith("beacons.") and name.endswith(".position"):
        return name[len("beacons.") : -len(".position")] or None
    return None


def _declaration(name: str) -> Declaration:
    if _beacon_id(name) is not None:
        return BEACON_POSITION
    if name not in declarations():
        known = [*declarations(), "beacons.<id>.position"]
        nearest = difflib.get_close_matches(name, known, n=1, cutoff=0)[0]
        raise InputError(f"there is no parameter {name!r}; the nearest is {nearest!r}")
    return declarations()[name]
