"""All that describes a simulated run, and the ready-made ones."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from quad_range_observer.errors import InputError
from quad_range_observer.geometry.vectors import ZERO, Array, Vector, as_vector
from quad_range_observer.navigation.settings import UNUSED
from quad_range_observer.simulation import paths
from quad_range_observer.simulation.aiding import ALTITUDE_TOPIC, ODOMETERS, OdometryGrade
from quad_range_observer.simulation.imu import GRADES, ImuGrade
from quad_range_observer.simulation.motion import Motion
from quad_range_observer.simulation.range_errors import RangeErrors
from quad_range_observer.simulation.shelves import Shelf

MAX_SAMPLES = 10_000_000
PAIRINGS = ("ring", "star")
# Seen from the centre of the motion. With a beacon at the origin, no four lie in a plane.
_FURTHER_BEACONS = (
    (10.0, 8.0, 3.0),
    (-8.0, -10.0, 5.0),
    (9.0, -9.0, -3.5),
    (-10.0, 9.0, 6.0),
    (0.0, 13.0, -3.0),
    (14.0, 0.0, 6.5),
    (-1.0, -14.0, -2.0),
)


@dataclass(frozen=True)
class Scenario:
    """A motion, sensors and beacons. Vary one with `dataclasses.replace`.

    The beacons answer in turn, `range_rate_hz` times a second in all. `tuning` holds parameters
    that suit the vehicle and do not follow from its sensors. There is an altitude if it has a
    stddev. Without `has_imu`, `imu_rate_hz` is only the rate of the truth. Only the `nearest` so
    many beacons answer. With `shelves`, only a line of sight that crosses one can be blocked.
    `tags` replace the antenna, and take the rounds in turn. Each of the `moving_beacons` maps times
    to positions, which it reports with a slow error of `beacon_stddev_m` on each horizontal axis.
    With `differences` each beacon is measured against a reference: in a `ring` the beacon that
    answered before it, and in a `star` the first of its round.
    """

    motion: Motion
    duration_s: float = 120.0
    imu: ImuGrade = GRADES["mems"]
    imu_rate_hz: float = 100.0
    beacons: Mapping[str, Vector] = field(default_factory=lambda: {"b0": ZERO})
    ranges: RangeErrors = field(default_factory=RangeErrors)
    range_rate_hz: float = 20.0
    antenna_offset_body: Vector = ZERO
    tuning: Mapping[str, object] = field(default_factory=dict)
    has_imu: bool = True
    odometry: OdometryGrade | None = None
    altitude_stddev_m: float | None = None
    nearest: int | None = None
    shelves: tuple[Shelf, ...] = ()
    tags: Mapping[str, Vector] = field(default_factory=dict)
    moving_beacons: Mapping[str, Callable[[Array], Array]] = field(default_factory=dict)
    beacon_rate_hz: float = 10.0
    beacon_stddev_m: float = 0.0
    differences: str = ""

    def __post_init__(self) -> None:
        if self.nearest is not None and self.nearest < 1:
            raise InputError(f"--nearest is {self.nearest}; give 1 or more")
        if not (self.beacons or self.moving_beacons):
            raise InputError("the simulation has no beacon; give at least one")
        answering = min(self.nearest or math.inf, len(self.beacons)) + len(self.moving_beacons)
        if self.differences and (self.differences not in PAIRINGS or answering < 2):
            raise InputError(
                f"differences need two beacons or more, in a {' or a '.join(PAIRINGS)}; give "
                "--beacons"
            )
        if self.odometry and not (
            self.has_imu or (self.motion.ground and self.odometry.measures[3])
        ):
            raise InputError("with no IMU, only wheels serve as odometry; choose those, or none")
        if (stddev_m := self.altitude_stddev_m) is not None and not 0 <= stddev_m < math.inf:
            raise InputError(f"--altitude is {stddev_m:g}; give a noise of 0 m or more")
        rates_hz = {"IMU": self.imu_rate_hz, "range": self.range_rate_hz}
        rates_hz |= {"odometry": self.odometry.rate_hz} if self.odometry else {}
        rates_hz |= {"beacon": self.beacon_rate_hz} if self.moving_beacons else {}
        for name, rate_hz in rates_hz.items():
            if not (0 < rate_hz <= 10_000 and self.duration_s > 0):
                raise InputError(
                    f"the {name} rate is {rate_hz:g} Hz and the duration {self.duration_s:g} s; "
                    "give values above 0, and at most 10000 Hz"
                )
            if not 2 <= self.duration_s * rate_hz <= MAX_SAMPLES:
                raise InputError(
                    f"{self.duration_s:g} s at {rate_hz:g} Hz must give 2 to {MAX_SAMPLES} "
                    f"{name} samples; change the duration or the rate"
                )

    def range_topic(self, tag: str) -> str:
        """By number, since an id need not be a valid name."""
        name = "tdoa" if self.differences else "range"
        return f"tag{list(self.tags).index(tag)}/{name}" if tag else name

    def beacon_topic(self, beacon: str) -> str:
        return f"beacon{list(self.moving_beacons).index(beacon)}/odometry"

    def parameters(self) -> dict[str, object]:
        """Flat parameters that a user could know: never the start, nor a bias."""
        flat = self.imu.parameters() if self.has_imu else {"imu.topic": UNUSED}
        flat |= self.ranges.parameters() | (self.odometry.parameters() if self.odometry else {})
        if self.altitude_stddev_m is not None:
            flat["altitude.topic"] = ALTITUDE_TOPIC
            flat["altitude.stddev"] = max(self.altitude_stddev_m, 1e-3)
        if not (self.has_imu or self.odometry):
            flat["odometry.topic"] = UNUSED
        group = "difference" if self.differences else "range"
        if self.tags or self.differences:
            flat[f"{group}.topics"] = [self.range_topic(name) for name in self.tags or [""]]
        if self.tags:
            flat |= {f"tags.{name}.position": list(at) for name, at in self.tags.items()}
            flat[f"{group}.topic_tags"] = list(self.tags)
        else:
            flat["range.antenna_offset"] = list(self.antenna_offset_body)
        for name in self.moving_beacons:
            flat[f"beacons.{name}.topic"] = self.beacon_topic(name)
            flat[f"beacons.{name}.position_stddev"] = self.beacon_stddev_m
        if self.range_rate_hz < 3:
            flat["sensor_timeout"] = min(3 / self.range_rate_hz, 600.0)
        if self.motion.ground:
            flat |= {"two_d_mode": True, "height": float(self.motion.position(0.0)[0, 2])}
        flat |= {f"beacons.{name}.position": list(at) for name, at in self.beacons.items()}
        return flat | dict(self.tuning)


def beacons_around(motion: Motion, count: int, duration_s: float = 120.0) -> dict[str, Vector]:
    """`b0` at the origin, and `b1`... around the motion, clear of it for `duration_s`."""
    if not 1 <= count <= 1 + len(_FURTHER_BEACONS):
        raise InputError(
            f"{count} beacons cannot be placed; ask for 1 to {1 + len(_FURTHER_BEACONS)}, "
            "or give their positions"
        )
    x, y, z = motion.centre_map
    swing_m = np.abs(motion.displacement(np.linspace(0.0, duration_s, 1000))).max()
    spread = max(1.0, float(swing_m) / 4)
    further = [(x + spread * a, y + spread * b, z + spread * c) for a, b, c in _FURTHER_BEACONS]
    return {f"b{index}": at for index, at in enumerate([ZERO, *further][:count])}


def beacon_grid(columns: int, rows: int, spacing_m: float, height_m: float) -> dict[str, Vector]:
    """From the origin on. Each hangs a little off the grid, as real ones do."""
    x, y = spacing_m * np.indices((columns, rows)).reshape(2, -1)
    offsets_m = np.random.default_rng(0).uniform(-0.5, 0.5, (len(x), 3))
    places = (np.column_stack([x, y, 0.0 * x + height_m]) + offsets_m).round(2)
    return {f"b{index}": as_vector(place) for index, place in enumerate(places)}


def _warehouse() -> Scenario:
    """Four rows of shelves, with an aisle across their middle, under 18 beacons."""
    loop = [2 + 5j, 14 + 5j, 25 + 5j, 25 + 15j, 36 + 15j, 48 + 15j, 48 + 10j, 25 + 10j, 2 + 10j]
    return Scenario(
        paths.errands(loop * 20, parked_s=20.0, height_m=0.3),
        duration_s=180.0,
        imu_rate_hz=50.0,
        beacons=beacon_grid(6, 3, 10.0, 4.5),
        ranges=RangeErrors(
            stddev_m=0.05,
            wander_stddev_m=0.05,
            blocked_share=0.4,
            blocked_time_s=5.0,
            blocked_excess_m=0.8,
        ),
        range_rate_hz=30.0,
        odometry=ODOMETERS["wheels"],
        nearest=6,
        shelves=tuple(
            Shelf(x, y - 1.0, x + 18.0, y + 1.0, 3.5)
            for x in (5, 27)
            for y in (2.5, 7.5, 12.5, 17.5)
        ),
    )


def _boat(time_s: Array) -> Array:
    """It circles over the middle of the AUV's loop, against it, with its transducer 1 m down."""
    level = 80.0 - 50.0j + 30.0 * np.exp(-1j * time_s / 20.0)
    return np.column_stack([level.real, level.imag, np.full(len(time_s), -1.0)])


_AUV = Scenario(
    paths.auv(),
    duration_s=900.0,
    imu_rate_hz=50.0,
    ranges=RangeErrors(stddev_m=0.5),
    range_rate_hz=0.5,
    tuning={"frequency": 10.0, "health.max_position_error": 5.0},
    odometry=ODOMETERS["dvl"],
    altitude_stddev_m=0.05,
)
SCENARIOS = {
    "paper": Scenario(paths.paper(), duration_s=60.0),
    "drone": Scenario(paths.drone()),
    "rover": Scenario(paths.rover()),
    "underwater": Scenario(
        paths.underwater(),
        duration_s=900.0,
        imu=GRADES["navigation"],
        imu_rate_hz=50.0,
        ranges=RangeErrors(stddev_m=0.5),
        range_rate_hz=0.5,
        tuning={"frequency": 10.0, "health.max_position_error": 20.0},
    ),
    "wheeled": Scenario(paths.wheeled(), range_rate_hz=10.0, odometry=ODOMETERS["wheels"]),
    "auv": _AUV,
    "escort": replace(
        _AUV,
        duration_s=600.0,
        beacons={},
        moving_beacons={"boat": _boat},
        beacon_rate_hz=1.0,
        beacon_stddev_m=0.5,
    ),
    "warehouse": _warehouse(),
    "hover": Scenario(paths.hover()),
    "line": Scenario(paths.line()),
    "circle": Scenario(paths.circle()),
}
