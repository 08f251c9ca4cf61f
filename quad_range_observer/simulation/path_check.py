"""What the estimator will know along a planned path: its own covariance and health, rehearsed.

The Navigator flies the path in the simulator. The IMU is perfect, so the filter is linearised
close to the plan, while its covariance grows by the errors that the settings state. The ranges
carry their noise, since the Navigator measures it and takes quiet ranges to wander slowly.
Odometry and altitude are perfect too, and are there if the settings give them a topic.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import groupby
from statistics import median_high
from typing import Any, NamedTuple

import numpy as np

from quad_range_observer.errors import InputError
from quad_range_observer.geometry.vectors import Array, Vector
from quad_range_observer.navigation import AltitudeSample, Navigator, Settings
from quad_range_observer.navigation.health.trust import Reason
from quad_range_observer.navigation.navigator import deliver
from quad_range_observer.navigation.settings import UNUSED
from quad_range_observer.sensors.drivers.aid_drivers import (
    ALTITUDE,
    ODOMETRY,
    aid_topics,
    with_driver,
)
from quad_range_observer.sensors.drivers.difference_drivers import (
    check_takes_differences,
    difference_topics,
)
from quad_range_observer.simulation import paths
from quad_range_observer.simulation.aiding import OdometryGrade
from quad_range_observer.simulation.flight import Flight
from quad_range_observer.simulation.imu import ImuGrade
from quad_range_observer.simulation.motion import GRAVITY_MAP, Motion
from quad_range_observer.simulation.range_errors import RangeErrors
from quad_range_observer.simulation.scenario import Scenario

MAX_DURATION_S = 4 * 3600.0
MAX_ACCELERATION_M_S2 = 100.0
POINT_INTERVAL_S = 0.5
_CLOSEST_WAYPOINTS_S = 0.2
_HEIGHT_TOLERANCE_M = 0.05
_VELOCITIES = ("vx", "vy", "vz", "wz")
# Reasons for distrust that still leave one solution, so that its covariance means something.
_DOUBTS = (
    Reason.UNCERTAIN,
    Reason.TURNING,
    Reason.UNEXCITED,
    Reason.NO_RANGES,
    Reason.UNPROTECTED,
    Reason.LATE,
    Reason.SCALED,
    Reason.NO_HEIGHT,
    Reason.UNALIGNED,
)
_ONE_SOLUTION = ("", *(reason.value for reason in _DOUBTS))


class PathPoint(NamedTuple):
    """The outlook at one instant, on the clock of the plan.

    `error_m` is the RMS error to expect, sqrt(tr P). It is NaN where the estimator has no single
    solution, since a covariance says nothing of a mirror image or of a turn about the beacon.
    The exception is a mirror image in height: `error_z_m` covers it, and `error_xy_m` is spared.
    """

    time_s: float
    position_map: Vector
    error_m: float
    pe_level: float
    observable: bool
    weak_direction_map: Vector
    reason: str
    advice: str
    protection_radius_m: float
    error_xy_m: float
    error_z_m: float
    trusted_xy: bool
    trusted_xyz: bool
    protection_radius_xy_m: float
    height_advice: str

    @property
    def lacks_height(self) -> bool:
        return self.trusted_xy and not self.trusted_xyz

    @property
    def trusted(self) -> bool:
        return not self.reason

    @property
    def solved(self) -> bool:
        """Whether one position fits, however vaguely."""
        return math.isfinite(self.error_m)


@dataclass(frozen=True)
class Section:
    """Consecutive points, and what they come to."""

    points: list[PathPoint]

    @property
    def error_m(self) -> float:
        """RMS over the points that have a position; NaN if none has."""
        return _rms(point.error_m for point in self.points)

    @property
    def error_xy_m(self) -> float:
        return _rms(point.error_xy_m for point in self.points)

    @property
    def error_z_m(self) -> float:
        return _rms(point.error_z_m for point in self.points)

    @property
    def protection_radius_m(self) -> float:
        """The median."""
        return median_high(point.protection_radius_m for point in self.points)

    @property
    def protection_radius_xy_m(self) -> float:
        return median_high(point.protection_radius_xy_m for point in self.points)

    @property
    def weak_direction_map(self) -> Vector:
        """The principal axis of the points' weak directions, whose signs mean nothing."""
        directions = np.array([point.weak_direction_map for point in self.points])
        axis = np.linalg.eigh(directions.T @ directions)[1][:, -1]
        x, y, z = (axis * np.sign(axis[abs(axis).argmax()])).tolist()
        return (x, y, z)

    def share(self, quality: Callable[[PathPoint], bool]) -> float:
        """The part of the time for which something holds."""
        return sum(map(quality, self.points)) / len(self.points)

    def where(self, quality: Callable[[PathPoint], bool]) -> Section:
        return Section(list(filter(quality, self.points)))

    def main_obstacle(self) -> PathPoint | None:
        """The last point with the commonest reason for distrust, if there is any."""
        doubted = [point for point in self.points if not point.trusted]
        counts = Counter(point.reason for point in doubted)
        return max(reversed(doubted), key=lambda point: counts[point.reason], default=None)

    def split(self) -> list[Section]:
        """Into parts that are observable or not, and by what they lack of the position."""
        return [Section(list(points)) for _, points in groupby(self.points, key=_kind)]


def _kind(point: PathPoint) -> tuple[bool, bool, str]:
    # An error that hovers about the limit would cut the path into many parts.
    flat = point.lacks_height and point.reason != Reason.UNCERTAIN.value
    return point.observable, flat, "" if point.solved else point.reason


def _rms(errors_m: Iterable[float]) -> float:
    squares = [error_m**2 for error_m in errors_m if math.isfinite(error_m)]
    return math.sqrt(sum(squares) / len(squares)) if squares else math.nan


def check_path(
    time_s: Array,
    position_map: Array,
    settings: Settings,
    *,
    range_rate_hz: float,
    range_wander_m: float = 0.0,
    odometry_rate_hz: float = 10.0,
    on_progress: Callable[[float], object] = lambda _: None,
    moving_beacons: Mapping[str, Callable[[Array], Array]] | None = None,
    differences: str = "",
) -> Section:
    """The outlook along the IMU's planned path. `on_progress` is given the share that is done.

    `range_wander_m` is the part of `range.stddev` that is slow, which averaging does not remove.
    Each of the `moving_beacons` maps the time since the path's start to its position.
    `differences` is as in a Scenario. If the settings name a topic of them, it is a ring.
    """
    settings, moving = with_driver(settings), moving_beacons or {}
    if missing := [name for name in settings.moving_beacons if name not in moving]:
        raise InputError(f"beacon {missing[0]!r} moves; give its path with --beacon-positions FILE")
    settings = settings.updated({f"beacons.{name}.topic": name for name in moving})
    if differences := differences or "ring" * bool(difference_topics(settings)):
        check_takes_differences(settings)
    motion, aids = _motion(time_s, position_map, settings), aid_topics(settings)
    odometry = None
    if ODOMETRY in aids:
        motion = paths.steered(motion, float(time_s[-1] - time_s[0]))
        x, y, z, turn = (getattr(settings.odometry, f"{v}_field") != UNUSED for v in _VELOCITIES)
        odometry = OdometryGrade(measures=(x, y, z, turn), rate_hz=odometry_rate_hz)
    scenario = Scenario(
        motion,
        duration_s=float(time_s[-1] - time_s[0]),
        imu=ImuGrade(heading_offset_rad=-settings.imu.yaw_offset),
        beacons={name: at for name, at in settings.beacons.items() if name not in moving},
        moving_beacons=moving,
        tags={name: at for name, at in settings.antennas_body.items() if name},
        ranges=_range_errors(settings, range_wander_m),
        range_rate_hz=range_rate_hz,
        antenna_offset_body=settings.antenna_body,
        has_imu=settings.has_imu,
        odometry=odometry,
        differences=differences,
        altitude_stddev_m=0.0 if ALTITUDE in aids else None,
    )
    flight = Flight(scenario)
    navigator = Navigator(_rehearsed(settings, motion))
    times_s = np.arange(POINT_INTERVAL_S, scenario.duration_s + 1e-9, POINT_INTERVAL_S)
    places = motion.position(times_s).tolist()
    samples, covariance, points = flight.samples(), np.full((3, 3), math.nan), []
    for at_s, place in zip(times_s.tolist(), places, strict=True):
        for sample in samples:
            if isinstance(sample, AltitudeSample):
                sample = sample._replace(sensor=_altitude_sensor(settings))
            if estimates := deliver(navigator, sample):
                covariance = estimates[-1].covariance[:3, :3]
            if sample.stamp_ns >= flight.start_ns + at_s * 1e9:
                break
        points.append(_point(navigator, float(time_s[0]) + at_s, tuple(place), covariance))
        on_progress(at_s / scenario.duration_s)
    return Section(points)


def _rehearsed(settings: Settings, motion: Motion) -> Settings:
    """The simulator's sensors all sit at the IMU, and its vehicle may start in another heading."""
    at_imu = settings.imu.mounting_position
    changes: dict[str, object] = {"gravity": GRAVITY_MAP[2], "odometry.mounting_rpy": None}
    changes |= {"odometry.mounting_position": at_imu, "altitude.mounting_position": at_imu}
    if settings.initial_heading is not None:
        changes["initial_heading"] = math.remainder(motion.heading(np.zeros(1))[0], math.tau)
    return replace(settings, range_offsets={}, tag_offsets={}).updated(
        changes | {"altitude.offset": 0.0}
    )


def _altitude_sensor(settings: Settings) -> Any:
    """A pressure has its unknown offset. A rangefinder is as good as a position."""
    return settings.altitude.sensor if "pressure" in settings.altitude.sensor else "position"


def _point(navigator: Navigator, time_s: float, place: Vector, covariance: Array) -> PathPoint:
    status = navigator.status()
    excitation = status.excitation
    if navigator.settings.estimator == "refined":
        solved = status.stage == "refined" and status.reason in _ONE_SOLUTION
    else:
        solved = excitation.ok and status.reason in _ONE_SOLUTION
    xx, yy, zz = covariance.diagonal().tolist()
    error_xy_m = math.sqrt(xx + yy) if solved or status.trusted_xy else math.nan
    error_z_m = math.sqrt(zz) if solved else math.nan
    return PathPoint(
        time_s,
        place,
        math.hypot(error_xy_m, error_z_m),
        excitation.level,
        excitation.ok,
        excitation.weak_direction_map,
        status.reason,
        status.advice,
        status.protection_radius_m,
        error_xy_m,
        error_z_m,
        status.trusted_xy,
        status.trusted_xyz,
        status.protection_radius_xy_m,
        status.height_advice,
    )


def _motion(time_s: Array, position_map: Array, settings: Settings) -> Motion:
    motion = paths.through_points(time_s, position_map)
    duration_s = float(time_s[-1] - time_s[0])
    if not 4 * POINT_INTERVAL_S <= duration_s <= MAX_DURATION_S:
        raise InputError(
            f"the path lasts {duration_s:g} s; give t in seconds, and a path of "
            f"{4 * POINT_INTERVAL_S:g} s to {MAX_DURATION_S / 3600:g} hours"
        )
    grid_s = np.linspace(0.0, duration_s, round(duration_s / _CLOSEST_WAYPOINTS_S) + 1)
    if len(time_s) > len(grid_s):
        # Between closer points, the rounding of a file's digits would read as violent shaking.
        motion = paths.through_points(grid_s, motion.position(grid_s))
    accelerations = np.linalg.norm(motion.acceleration(grid_s), axis=1)
    if not accelerations.max() <= MAX_ACCELERATION_M_S2:
        worst_s = time_s[0] + grid_s[accelerations.argmax()]
        raise InputError(
            f"the path needs {accelerations.max():.3g} m/s^2 at t = {worst_s:.1f}; "
            "give metres and seconds, and no jumps"
        )
    off_m = float(abs(position_map[:, 2] - settings.height).max())
    if settings.two_d_mode and off_m > _HEIGHT_TOLERANCE_M:
        raise InputError(
            f"two_d_mode holds z at height = {settings.height:g}, but the path is up to "
            f"{off_m:.3g} m from that; set height, or turn two_d_mode off"
        )
    heading_rad, ground = settings.initial_heading or 0.0, motion.ground or settings.two_d_mode
    return replace(motion, ground=ground, heading=lambda t: np.full_like(t, heading_rad))


def _range_errors(settings: Settings, wander_m: float) -> RangeErrors:
    stddev_m = settings.range.stddev
    if not 0 <= wander_m <= stddev_m:
        raise InputError(
            f"the range wander is {wander_m:g} m; it is a part of range.stddev, so give 0 to "
            f"{stddev_m:g} or raise range.stddev"
        )
    return RangeErrors(stddev_m=math.sqrt(stddev_m**2 - wander_m**2))
