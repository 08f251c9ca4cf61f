"""All settings as one validated tree, and its flat form with the ROS parameter names."""

from __future__ import annotations

import difflib
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cache, cached_property, reduce
from typing import Any, Literal

import numpy as np

from ...errors import InputError
from ...geometry.vectors import Vector, as_vector
from . import estimator
from .aiding import AltitudeSettings, OdometrySettings
from .declaration import Declaration, setting
from .estimator import BoundsSettings, EstimatorSettings, HealthSettings, ImuSettings, RangeSettings
from .inputs import DifferenceSettings
from .node import NodeSettings

MAX_BEACONS, MAX_TAGS = 1000, 8
UNUSED = "none"  # As a sensor's topic.
_MAP_M = (-estimator.MAX_COORDINATE_M, estimator.MAX_COORDINATE_M)
BEACON_POSITION = Declaration(
    (),
    "floats",
    "A beacon's position in the map frame.",
    unit="m",
    bounds=_MAP_M,
    length=3,
    tunable=True,
)
_RANGE_OFFSET = Declaration(
    0.0,
    "float",
    "By how much this beacon's ranges read too long, after `range.scale`. It is subtracted.",
    unit="m",
    bounds=(-1e4, 1e4),
    tunable=True,
)
_ON_BOARD_M = (-100.0, 100.0)
_BEACON_TOPIC = Declaration(
    "",
    "text",
    "The topic on which a moving beacon reports its position. It then needs no `position`.",
)
_BEACON_STDDEV = Declaration(
    0.0,
    "float",
    "Standard deviation of the slow error of this beacon's position, per axis. Used if its "
    "messages give none.",
    unit="m",
    bounds=(0.0, 1e3),
    tunable=True,
)
_BEACON_ANTENNA = Declaration(
    (0.0, 0.0, 0.0),
    "floats",
    "From the point that a moving beacon reports to its antenna: in the frame of the pose, or in "
    "the map's axes if the message has no orientation.",
    unit="m",
    bounds=_ON_BOARD_M,
    length=3,
)
TAG_POSITION = Declaration(
    (),
    "floats",
    "A tag's antenna, as an offset from the IMU in the body frame. It replaces "
    "`range.antenna_offset`.",
    unit="m",
    bounds=_ON_BOARD_M,
    length=3,
)
_TAG_OFFSET = replace(
    _RANGE_OFFSET, description=_RANGE_OFFSET.description.replace("beacon", "tag"), tunable=False
)
# The parameters `beacons.<id>.*` and `tags.<id>.*`, each with the field of Settings that holds it.
_PER_ID = {
    ("beacons", "position"): (BEACON_POSITION, "beacons"),
    ("beacons", "range_offset"): (_RANGE_OFFSET, "range_offsets"),
    ("beacons", "topic"): (_BEACON_TOPIC, "beacon_topics"),
    ("beacons", "position_stddev"): (_BEACON_STDDEV, "beacon_stddevs"),
    ("beacons", "antenna_offset"): (_BEACON_ANTENNA, "beacon_antennas"),
    ("tags", "position"): (TAG_POSITION, "tags"),
    ("tags", "range_offset"): (_TAG_OFFSET, "tag_offsets"),
}
PER_ID_PARAMETERS = tuple(f"{group}.<id>.{leaf}" for group, leaf in _PER_ID)
Driver = Literal["imu", "odometry", "ranges"]
_GROUPS = {
    "imu": ImuSettings,
    "range": RangeSettings,
    "difference": DifferenceSettings,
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
    beacon_topics: Mapping[str, str] = field(default_factory=dict)
    beacon_stddevs: Mapping[str, float] = field(default_factory=dict)
    beacon_antennas: Mapping[str, Vector] = field(default_factory=dict)
    tags: Mapping[str, Vector] = field(default_factory=dict)
    tag_offsets: Mapping[str, float] = field(default_factory=dict)
    tags_file: str = setting(
        "",
        "A CSV file with the columns tag,x,y,z: each antenna on the vehicle, as in "
        "`tags.<id>.position`. A column range_offset is optional.",
    )
    typical_acceleration: float = setting(
        1.0,
        "With ranges alone: by about how much the vehicle's velocity changes within a second. "
        "Less smooths the path more, and lags in a manoeuvre. It is measured if not given.",
        unit="m/s^2",
        bounds=(1e-3, 100.0),
    )
    difference: DifferenceSettings = field(default_factory=DifferenceSettings)
    mountings_from_tf: bool = setting(
        False,
        "Take the places of the IMU, the tags, the odometry and the altitude sensor from "
        "`/tf_static`, by their messages' frames. A mounting that you set to other than its "
        "default still applies.",
    )
    autostart: bool = setting(
        True, "If false, the node waits for a lifecycle manager to configure and activate it."
    )
    state_file: str = setting(
        "", "Where the node keeps the last trusted pose, for the heading at its next start."
    )
    state_max_age: float = setting(
        604_800.0,
        "An older `state_file` is ignored. 0 means no limit, for a computer that has no clock.",
        unit="s",
        bounds=(0.0, 1e9),
    )
    # Whether `two_d_mode` is on only because the odometry drives the filter.
    _levelled: bool = field(default=False, compare=False, repr=False)
    # Whether `datum` was not given, and is the place of the first beacon of a file of latitudes.
    _datum_is_a_beacon: bool = field(default=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        for name, ids, most in (
            ("beacons", self.beacon_ids, MAX_BEACONS),
            ("tags", self.tags, MAX_TAGS),
        ):
            if len(ids) > most:
                raise InputError(f"{len(ids)} {name} are given; keep at most {most}")
        if self._levelled:
            object.__setattr__(self, "two_d_mode", False)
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
        if self.difference.scale == 0:
            raise InputError("difference.scale is 0; give the factor that turns it into metres")
        if 0.0 in self.beacons_scale:
            raise InputError(f"beacons_scale is {list(self.beacons_scale)}; give no factor of 0")
        for name in ("accel_signs", "gyro_signs"):
            if set(map(abs, signs := getattr(self.imu, name))) != {1.0}:
                raise InputError(f"imu.{name} is {list(signs)}; give 1 or -1 for each axis")
        object.__setattr__(self, "_levelled", self.driver == "odometry" and not self.two_d_mode)
        object.__setattr__(self, "two_d_mode", self.two_d_mode or self._levelled)
        if self.two_d_mode and self._datum_is_a_beacon and "height" not in self.stated:
            raise InputError(
                f"{self.beacons_file} has latitudes and no datum is set, so z = 0 is the altitude "
                "of its first beacon, and two_d_mode would put the vehicle there; set height to "
                "the vehicle's altitude less that beacon's, or set datum to a point on the floor"
            )

    @property
    def has_imu(self) -> bool:
        return self.imu.topic != UNUSED

    @cached_property
    def driver(self) -> Driver:
        """The sensor that drives the filter, and so keeps its time."""
        return "imu" if self.has_imu else "ranges" if self.odometry.topic == UNUSED else "odometry"

    @property
    def moving_beacons(self) -> list[str]:
        return [
            str(name) for name, topic in self.beacon_topics.items() if topic not in ("", UNUSED)
        ]

    @property
    def beacon_ids(self) -> list[str]:
        """Those of the fixed beacons, and then of the moving ones."""
        return list(dict.fromkeys([*self.beacons, *self.moving_beacons]))

    @cached_property
    def antennas_body(self) -> Mapping[str, Vector]:
        """Each tag in use, by its id. A single one has the empty id."""
        used = {k: at for k, at in self.tags.items() if self.range.tag_id in ("", k)}
        return used if len(used) > 1 else {"": next(iter(used.values()), self.range.antenna_offset)}

    @cached_property
    def single_tag(self) -> str:
        """Its id, if it is listed."""
        listed = self.tags and "" in self.antennas_body
        return (self.range.tag_id or next(iter(self.tags))) if listed else ""

    @cached_property
    def antenna_body(self) -> Vector:
        """The middle of the tags."""
        return as_vector(np.mean(list(self.antennas_body.values()), axis=0))

    @cached_property
    def tag_spread_m(self) -> float:
        """The greatest horizontal distance of a tag from their middle."""
        return max(math.dist(at[:2], self.antenna_body[:2]) for at in self.antennas_body.values())

    def offset_m(self, beacon: str, tag: str) -> float:
        """By how much a link's ranges read long. A range with no tag is the single one's."""
        return self.range_offsets.get(beacon, 0.0) + self.tag_offsets.get(
            tag or self.single_tag, 0.0
        )

    @classmethod
    def from_flat(cls, values: Mapping[str, object]) -> Settings:
        """The defaults, overridden by values under their parameter names."""
        return cls().updated(values)

    def updated(self, values: Mapping[str, object]) -> Settings:
        """A copy, overridden by values under their parameter names."""
        levelled = self._levelled and "two_d_mode" not in values
        changes = self._checked_fields(values)
        return replace(self, **changes, stated=self.stated.union(values), _levelled=levelled)

    def _checked_fields(self, values: Mapping[str, object]) -> dict[str, Any]:
        """The fields that hold these values, each in its declared type."""
        tables: dict[str, Any] = {
            table: {str(name): value for name, value in getattr(self, table).items()}
            for _, table in _PER_ID.values()
        }
        changes: dict[str, dict[str, Any]] = {group: {} for group in ("", *_GROUPS)}
        for name, value in values.items():
            checked = declaration_of(name).checked(name, value)
            if per_id := _per_id(name):
                tables[per_id[2]][per_id[0]] = checked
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
            f"{group}.{name}.{leaf}": value
            for (group, leaf), (_, table) in _PER_ID.items()
            for name, value in getattr(self, table).items()
        }


@cache
def declarations() -> Mapping[str, Declaration]:
    """The declaration of each parameter name but those of a beacon or a tag."""
    owners = {"": Settings} | {f"{group}.": owner for group, owner in _GROUPS.items()}
    return {
        prefix + entry.name: entry.metadata["declaration"]
        for prefix, owner in owners.items()
        for entry in fields(owner)
        if entry.metadata
    }


def check_tunable(names: Iterable[str]) -> None:
    for name in names:
        if not declaration_of(name).tunable:
            raise InputError(f"{name} cannot change while running; restart the node to change it")


def without(settings: Settings, names: Iterable[str]) -> Settings:
    """A copy that lacks these parameters of beacons and tags."""
    tables: dict[str, Any] = {}
    for owner, _, table in filter(None, map(_per_id, names)):
        tables.setdefault(table, dict(getattr(settings, table))).pop(owner, None)
    return replace(settings, **tables) if tables else settings


def _per_id(name: str) -> tuple[str, Declaration, str] | None:
    """For `beacons.<id>.*` and `tags.<id>.*`: the id, the declaration and the field."""
    group, _, rest = name.partition(".")
    owner, _, leaf = rest.rpartition(".")
    return (owner, *_PER_ID[group, leaf]) if owner and (group, leaf) in _PER_ID else None


def declaration_of(name: str) -> Declaration:
    if per_id := _per_id(name):
        return per_id[1]
    if name not in declarations():
        known = [*declarations(), *PER_ID_PARAMETERS]
        nearest = difflib.get_close_matches(name, known, n=1, cutoff=0)[0]
        raise InputError(f"there is no parameter {name!r}; the nearest is {nearest!r}")
    return declarations()[name]
