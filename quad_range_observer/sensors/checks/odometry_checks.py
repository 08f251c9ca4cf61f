"""Notices odometry of the wrong unit, sign or kind, by the ranges and by the IMU."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from quad_range_observer.geometry.rotation import from_rpy, rotate
from quad_range_observer.geometry.vectors import ZERO
from quad_range_observer.navigation import ImuSample, Navigator, OdometrySample, RangeSample
from quad_range_observer.navigation.timeline.intake import imu_fault
from quad_range_observer.sensors.checks.odometry_fit import CONFIRMED, judge_by_ranges
from quad_range_observer.sensors.checks.odometry_signs import OdometrySignCheck
from quad_range_observer.sensors.problems import Problem, ProblemLog

_ROW_S, _MOST_ROWS = 0.1, 3000  # The path is straight within a row, and five minutes are kept.
_RANGE_SPACING_S, _RANGES = 0.12, 160  # 20 s, or more where ranges are slow.
_LEAST_RANGES, _JUDGED_EVERY_S = 30, 4.0
_LEVELS_S = 5.0  # A vehicle is level on average over this time.
_BACKWARD_M, _BACKWARD_SHARE = 3.0, 0.9  # Further than a robot backs out of its dock.
_BACKWARD = (
    "the odometry says that the vehicle has only driven backward; if it drove forward, the sign "
    "is reversed, so set odometry.scale to -1; if not, set odometry.checks to false"
)
_OPPOSED_TURN_RAD, _OPPOSED_SHARE = 0.3, 0.8
_OPPOSED = (
    "the IMU's gyro and the odometry turn opposite ways; a left turn must be positive in both, "
    "so reverse the gyro's vertical axis in imu.gyro_signs, or else the sign of "
    "odometry.turn_scale"
)


class OdometryChecks:
    """A unit does not change during a run, so the fit ends once it has confirmed the odometry."""

    def __init__(self, navigator: Navigator, log: ProblemLog) -> None:
        self._navigator, self._log, settings = navigator, log, navigator.settings
        self._mounting = from_rpy(*(settings.odometry.mounting_rpy or ZERO))
        self._signs, self._fitting = OdometrySignCheck(settings), settings.odometry.checks
        self._last_s = self._judged_s = -math.inf
        self._imu_ns, self._tilt = 0, 0j
        self._gyro_rad_s = self._forward_m = self._driven_m = 0.0
        self._opposed_rad = self._turned_rad = 0.0
        # Each row's end, its length in time, and its integrals of vx, vy, vz and wz.
        self._rows: deque[list[float]] = deque(maxlen=_MOST_ROWS)
        self._ranges: deque[tuple[float, ...]] = deque(maxlen=_RANGES)
        self._ranged_s: dict[str, float] = {}
        self._finding: Problem | None = None

    def add_imu(self, sample: ImuSample) -> None:
        if self._rows and not imu_fault(sample):
            self._signs.add_imu(sample)
            self._follow_turn(sample)

    def add_range(self, sample: RangeSample) -> None:
        if not (self._fitting and self._rows):
            return
        beacons, time_s = self._navigator.beacons, sample.stamp_ns * 1e-9
        beacon = sample.beacon or next(iter(beacons), "")
        spacing_s = _RANGE_SPACING_S * len(self._ranged_s)
        due = abs(time_s - self._ranged_s.get(beacon, -math.inf)) >= spacing_s
        if (
            due
            and beacon in beacons
            and 1e-3 < sample.range_m < self._navigator.settings.range.max_range
        ):
            self._ranged_s[beacon] = time_s
            self._ranges.append((time_s, sample.range_m, *beacons[beacon]))

    def forget_ranges(self) -> None:
        """A fit to ranges or beacons that are known to be wrong would blame the odometry."""
        self._ranges.clear()

    def add_odometry(self, sample: OdometrySample) -> None:
        settings, time_s = self._navigator.settings, sample.stamp_ns * 1e-9
        x, y, z = (each or 0.0 for each in sample.velocity_m_s)
        velocity = rotate(self._mounting, (x, y, z))
        rate = rotate(self._mounting, (0.0, 0.0, sample.yaw_rate_rad_s or 0.0))[2]
        dt, values = (
            time_s - self._last_s,
            (*velocity, self._gyro_rad_s if settings.has_imu else rate),
        )
        if not (settings.odometry.checks and dt and math.hypot(*values) < 1e9):
            return
        self._last_s = time_s
        if not 0 < dt < 2.0 * settings.sensor_timeout:
            self._rows.clear()
            self._ranges.clear()
            dt, self._judged_s = 0.0, time_s
        if not self._rows or self._rows[-1][1] >= _ROW_S:
            self._rows.append([0.0] * 6)
        sums = zip(self._rows[-1][1:], (1.0, *values), strict=True)
        self._rows[-1] = [time_s, *(total + value * dt for total, value in sums)]
        self._forward_m += velocity[0] * dt
        self._driven_m += math.hypot(*velocity[:2]) * dt
        if settings.has_imu:
            self._compare_turns(rate, dt)
        if self._signs.add_velocity(time_s, velocity):
            self._log.record("signs", self._signs.problem)
        if time_s - self._judged_s >= _JUDGED_EVERY_S:
            self._judged_s = time_s
            self._judge()

    def _compare_turns(self, rate_rad_s: float, dt: float) -> None:
        """Only turns that both show beyond the gyro's bias count. Three beacons or more confirm
        the gyro in time, and the odometry's own yaw rate then does not matter.
        """
        shared_rad_s = min(abs(rate_rad_s), abs(self._gyro_rad_s))
        if shared_rad_s > 3.0 * self._navigator.settings.imu.gyro_bias_stddev:
            self._turned_rad += shared_rad_s * dt
            self._opposed_rad += shared_rad_s * dt * (rate_rad_s * self._gyro_rad_s < 0)
        opposed = self._opposed_rad > max(_OPPOSED_TURN_RAD, _OPPOSED_SHARE * self._turned_rad)
        problem = Problem(
            "the gyro and the odometry disagree", _OPPOSED, self._fitting, self._fitting
        )
        self._log.record("turns", problem if opposed else None)

    def _follow_turn(self, sample: ImuSample) -> None:
        """A body that wobbles with the tilt a turns by w_z + (a x w)_z / 2 about the vertical."""
        (x, y, z), dt = sample.angular_rate_body, (sample.stamp_ns - self._imu_ns) * 1e-9
        self._imu_ns = sample.stamp_ns
        if 0 < dt < _LEVELS_S:
            self._tilt += (complex(x, y) - self._tilt * complex(1.0 / _LEVELS_S, z)) * dt
            self._tilt /= max(abs(self._tilt), 1.0)
        self._gyro_rad_s = z + (self._tilt.conjugate() * complex(x, y)).imag / 2

    def _judge(self) -> None:
        settings = self._navigator.settings
        if self._fitting and len(self._ranges) >= _LEAST_RANGES:
            # Chance seldom gives the same finding twice in a row.
            earlier = self._finding
            self._finding = judge_by_ranges(np.array(self._rows), np.array(self._ranges), settings)
            if self._finding and earlier and self._finding.kind == earlier.kind:
                self._fitting = self._finding is not CONFIRMED
                self._log.record("fit", self._finding if self._finding.blocking else None)
        # With several beacons a reversed speed only turns the heading; with one it moves the path.
        backward = self._forward_m < -max(_BACKWARD_M, _BACKWARD_SHARE * self._driven_m)
        doubted = backward and settings.two_d_mode and not self._signs.confirmed
        alone = len(self._navigator.beacons) == 1
        problem = Problem("the odometry may be reversed", _BACKWARD, blocking=alone)
        self._log.record("backward", problem if doubted else None)
