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
from .declaration import Declaration, setting
from .estimator import BoundsSettings, EstimatorSettings, HealthSettings, ImuSettings, RangeSettings
from .node import NodeSettings

MAX_BEACONS = 1000
UNUSED = "none"  # As a sensor's topic.
_MAP_M = (-estimator.MAX_COORDINATE_M, estimator.MAX_COORDINATE_M)
BEACON_POSITION = Declaration(
    (), "floats", "A beacon's position in the map frame.", unit="m", bounds=_MAP_M, length=3
)
_RANGE_OFFSET = Declaration(
    0.0,
    "float",
    "By how much this beacon's ranges read too long, after `range.scale`. It is subtracted.",
    unit="m",
    bounds=(-1e4, 1e4),
)
# The parameters `beacons.<id>.*`, each with the field of Settings that holds it.
_PER_BEACON = {
    "position": (BEACON_POSITION, "beacons"),
    "range_offset": (_RANGE_OFFSET, "range_offsets"),
}
BEACON_PARAMETERS = tuple(f"beacons.<id>.{leaf}" for leaf in _PER_BEACON)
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
    health: HealthSettings = field(default_factory=HealthSettings)
    bounds: BoundsSettings = field(default_factory=BoundsSettings)
    beacons: Mapping[str, Vector] = field(default_factory=dict)
    # New fields go last, so that the signature keeps its order.
    odometry: OdometrySettings = field(default_factory=OdometrySettings)
    altitude: AltitudeSettings = field(default_factory=AltitudeSettings)
    range_offsets: Mapping[str, float] = field(default_factory=dict)
    datum: Vector | None = setting(
        None,
        "Latitude and longitude in degrees, and height over the WGS 84 ellipsoid in metres, of the "
        "map's origin. The map's x is then east, and `~/fix` is published.",
        bounds=(-2e4, 2e4),
        kind="floats",
        length=3,
    )
    beacons_scale: Vector = setting(
        (1.0, 1.0, 1.0),
        "Multiplies the x, y and z of every beacon as it is read, from a file, a parameter or "
        "the driver: [0.001, 0.001, 0.001] for mm, or [1, -1, -1] for a frame whose z points "
        "down.",
        bounds=(-1e4, 1e4),
    )
    # The parameters that the user has given, even if as their default.
    stated: frozenset[str] = field(default=frozenset(), compare=False, repr=False)

    def __post_init__(self) -> None:
        if len(self.beacons) > MAX_BEACONS:
            raise InputError(f"{len(self.beacons)} beacons are given; keep at most {MAX_BEACONS}")
        for name, value in self._checked_fields(self.to_flat()).items():
            object.__setattr__(self, name, value)
        changed = {name for name, one in declarations().items() if self._value(name) != one.default}
        object.__setattr__(self, "stated", self.stated | changed)
        for axis in "xyz":
            interval = getattr(self.bounds, axis)
            if interval is not None and interval[0] >= interval[1]:
                raise InputError(f"bounds.{axis} is {list(interval)}; put the minimum first")
        if self.datum is not None and not (abs(self.datum[0]) <= 90 and abs(self.datum[1]) <= 360):
            raise InputError(
                f"datum is {list(self.datum)}; give latitude and longitude in degrees, then metres"
            )
        if 0.0 in self.beacons_scale:
            raise InputError(f"beacons_scale is {list(self.beacons_scale)}; give no factor of 0")
        for name in ("accel_signs", "gyro_signs"):
            if set(map(abs, signs := getattr(self.imu, name))) != {1.0}:
                raise InputError(f"imu.{name} is {list(signs)}; give 1 or -1 for each axis")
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
        return replace(self, **self._checked_fields(values), stated=self.stated.union(values))

    def _checked_fields(self, values: Mapping[str, object]) -> dict[str, Any]:
        """The fields that hold these values, each in its declared type."""
        tables: dict[str, Any] = {
            table: {str(beacon): value for beacon, value in getattr(self, table).items()}
            for _, table in _PER_BEACON.values()
        }
        changes: dict[str, dict[str, Any]] = {group: {} for group in ("", *_GROUPS)}
        for name, value in values.items():
            checked = declaration_of(name).checked(name, value)
            if of_beacon := _of_beacon(name):
                tables[_PER_BEACON[of_beacon[1]][1]][of_beacon[0]] = checked
            else:
                group, _, leaf = name.rpartition(".")
                changes[group][leaf] = checked
        groups = {group: replace(getattr(self, group), **changes[group]) for group in _GROUPS}
        return tables | groups | changes[""]

    def _value(self, name: str) -> Any:
        return reduce(getattr, name.split("."), self)

    def to_flat(self) -> dict[str, Any]:
        """Every value under its parameter name; None where one is unset."""
        flat = {name: self._value(name) for name in declarations()}
        return flat | {
            f"beacons.{beacon}.{leaf}": value
            for leaf, (_, table) in _PER_BEACON.items()
            for beacon, value in getattr(self, table).items()
        }


@cache
def declarations() -> Mapping[str, Declaration]:
    """The declaration of each parameter name but those of a beacon."""
    owners = {"": Settings} | {f"{group}.": owner for group, owner in _GROUPS.items()}
    return {
        prefix + entry.name: entry.metadata["declaration"]
        for prefix, owner in owners.items()
        for entry in fields(owner)
        if entry.metadata
    }


def _of_beacon(name: str) -> tuple[str, str] | None:
    """The id and the last part of `beacons.<id>.*`."""
    beacon, _, leaf = name.removeprefix("beacons.").rpartition(".")
    return (
        (beacon, leaf) if name.startswith("beacons.") and beacon and leaf in _PER_BEACON else None
    )


def declaration_of(name: str) -> Declaration:
    if of_beacon := _of_beacon(name):
        return _PER_BEACON[of_beacon[1]][0]
    if name not in declarations():
        known = [*declarations(), *BEACON_PARAMETERS]
        nearest = difflib.get_close_matches(name, known, n=1, cutoff=0)[0]
        raise InputError(f"there is no parameter {name!r}; the nearest is {nearest!r}")
    return declarations()[name]
