"""Notices odometry that is too fast, that only backs, or that turns against the gyro."""

from __future__ import annotations

import math

from quad_range_observer.geometry.rotation import from_rpy, rotate
from quad_range_observer.geometry.vectors import ZERO
from quad_range_observer.navigation import ImuSample, Navigator, OdometrySample
from quad_range_observer.navigation.timeline.intake import MAX_SPEED_M_S, imu_fault
from quad_range_observer.sensors.problems import Problem, ProblemLog

_TOO_FAST_SAMPLES = 10  # In a row. A corrupt message comes alone.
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
    def __init__(self, navigator: Navigator, log: ProblemLog) -> None:
        self._navigator, self._log = navigator, log
        self._mounting = from_rpy(*(navigator.settings.odometry.mounting_rpy or ZERO))
        self._last_s, self._too_fast = -math.inf, 0
        self._gyro_rad_s = self._forward_m = self._driven_m = 0.0
        self._opposed_rad = self._turned_rad = 0.0

    def add_imu(self, sample: ImuSample) -> None:
        if self._driven_m and not imu_fault(sample):
            self._gyro_rad_s = sample.angular_rate_body[2]

    def add_odometry(self, sample: OdometrySample) -> None:
        settings, time_s = self._navigator.settings, sample.stamp_ns * 1e-9
        x, y, z = (each or 0.0 for each in sample.velocity_m_s)
        rate = rotate(self._mounting, (0.0, 0.0, sample.yaw_rate_rad_s or 0.0))[2]
        if not (settings.odometry.checks and math.hypot(x, y, z, rate) < 1e9):
            return
        dt, self._last_s = time_s - self._last_s, time_s
        self._check_speed(math.hypot(x, y, z))
        if 0 < dt < 2.0 * settings.sensor_timeout:
            self._check_direction(rotate(self._mounting, (x, y, z)), dt)
            if settings.has_imu:
                self._compare_turns(rate, dt)

    def _check_speed(self, speed: float) -> None:
        """Such samples are dropped, so the diagnosis never sees them. A unit does not change."""
        self._too_fast = self._too_fast + 1 if speed > MAX_SPEED_M_S else 0
        if self._too_fast == _TOO_FAST_SAMPLES:
            scale = self._navigator.settings.odometry.scale
            text = (
                f"the odometry reads a speed of {speed:.4g}, which cannot be m/s; set "
                f"odometry.scale (about {scale / 1000:g} for mm/s, or {scale / 100:g} for cm/s)"
            )
            self._log.record("units", Problem("the odometry is not in m/s", text, shown=True))

    def _check_direction(self, velocity: tuple[float, ...], dt: float) -> None:
        """With several beacons a reversed speed only turns the heading; with one, the path."""
        self._forward_m += velocity[0] * dt
        self._driven_m += math.hypot(*velocity[:2]) * dt
        backward = self._forward_m < -max(_BACKWARD_M, _BACKWARD_SHARE * self._driven_m)
        doubted = backward and self._navigator.settings.two_d_mode
        alone = len(self._navigator.beacons) == 1
        problem = Problem("the odometry may be reversed", _BACKWARD, alone) if doubted else None
        self._log.record("backward", problem)

    def _compare_turns(self, rate_rad_s: float, dt: float) -> None:
        """Only turns that both show beyond the gyro's bias count.

        With three beacons the diagnosis checks the gyro, and the odometry's yaw rate is not used.
        """
        shared_rad_s = min(abs(rate_rad_s), abs(self._gyro_rad_s))
        if shared_rad_s > 3.0 * self._navigator.settings.imu.gyro_bias_stddev:
            self._turned_rad += shared_rad_s * dt
            self._opposed_rad += shared_rad_s * dt * (rate_rad_s * self._gyro_rad_s < 0)
        opposed = self._opposed_rad > max(_OPPOSED_TURN_RAD, _OPPOSED_SHARE * self._turned_rad)
        few = len(self._navigator.beacons) < 3
        problem = Problem("the gyro and the odometry disagree", _OPPOSED, few, few)
        self._log.record("turns", problem if opposed else None)
