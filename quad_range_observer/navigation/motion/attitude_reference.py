"""A rough attitude that needs no position, and what is known of its heading in the map."""

from __future__ import annotations

import math
from typing import NamedTuple

from quad_range_observer.navigation.geometry import (
    IDENTITY,
    ZERO,
    Quaternion,
    Vector,
    from_rotvec,
    heading,
    inverse,
    levelling,
    multiply,
    normalised,
    rotate,
    twist,
)
from quad_range_observer.navigation.settings import Settings
from quad_range_observer.navigation.timeline.step import Step

_ORIENTATION_LAPSE_S = 1.0
_STILL_M_S2 = 0.06
_STILL_RAD_S = 0.05
UNKNOWN_HEADING_RAD2 = math.pi**2 / 3
ROUGH_TILT_RAD2 = 0.1**2
UP: Vector = (0.0, 0.0, 1.0)


class HeadingFix(NamedTuple):
    """The turn about z from the reference frame to the map, as known at `stamp_ns`."""

    offset_rad: float
    variance_rad2: float
    stamp_ns: int
    drift_rad_s: float

    def variance_at(self, stamp_ns: int) -> float:
        return self.variance_rad2 + (self.drift_rad_s * (stamp_ns - self.stamp_ns) * 1e-9) ** 2


def tilt_correction(attitude: Quaternion, measured: Quaternion) -> Quaternion:
    """The least rotation that gives `attitude` the tilt of `measured`."""
    return levelling(rotate(attitude, rotate(inverse(measured), UP)))


class Reference:
    """The body's attitude in a level frame: the IMU's own, or else gyro and gravity.

    Without a quaternion it is a complementary filter, with e = a x up / g for the force a,

        dR/dt = [k e]x R + R [w - b]x,      db/dt = -(k^2 / 4) R' e.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.attitude = IDENTITY
        self.start_attitude = IDENTITY
        self.gyro_bias = ZERO
        self.acceleration = ZERO
        self.manoeuvre_m2_s4 = 1.0
        self.still = False
        self.absolute = False
        self.measured = False
        self.fix: HeadingFix | None = None
        self._stamp_ns = 0
        self._initial_heading: tuple[float, float] | None = None
        if settings.initial_heading is not None:
            self._initial_heading = (settings.initial_heading, settings.initial_heading_stddev)
        self._age_s = 0.0
        self._unmeasured_s = math.inf
        self._smooth = self._mean = ZERO
        # A better gyro is corrected more slowly, so less true acceleration is taken for tilt.
        self._gain = min(max(settings.imu.gyro_bias_stddev / 0.03, 0.02), 0.5)

    def advance(self, step: Step) -> None:
        dt, turn, velocity, _ = step.increment
        self._stamp_ns = step.stamp_ns
        if step.blind:
            self._age_s, self.acceleration, self.still, self.fix = 0.0, ZERO, False, None
            return
        self._turn(step)
        x, y, z, w = turn
        self.start_attitude = multiply(self.attitude, (-x, -y, -z, w))
        x, y, z = rotate(self.start_attitude, velocity)
        self.acceleration = (x / dt, y / dt, z / dt - self.settings.gravity)
        self._age_s += dt
        self._unmeasured_s = self._unmeasured_s + dt if step.orientation is None else 0.0
        self.measured = self._unmeasured_s < _ORIENTATION_LAPSE_S
        self.absolute = step.absolute if step.orientation else self.absolute and self.measured
        if not self.measured:
            self._level(dt)
        self._measure_activity(step)
        if self._initial_heading is not None:
            self.set_heading(*self._initial_heading)
            self._initial_heading = None

    def set_heading(self, heading_rad: float, stddev_rad: float) -> None:
        """Take the body's heading in the map to be this, now."""
        if not self._age_s:
            self._initial_heading = (heading_rad, stddev_rad)
        offset = math.remainder(heading_rad - heading(self.attitude), math.tau)
        drift = self.settings.imu.gyro_bias_stddev
        self.fix = HeadingFix(offset, stddev_rad**2, self._stamp_ns, drift)

    def adopt_heading(self, attitude_map: Quaternion, variance_rad2: float) -> None:
        """Remember a trusted heading, for the day when the position is lost."""
        offset = twist(multiply(attitude_map, inverse(self.attitude)))
        drift = self.settings.imu.gyro_bias_stddev
        self.fix = HeadingFix(offset, variance_rad2, self._stamp_ns, drift)

    def heading_offset_rad(self) -> float | None:
        """The turn about z from this frame to the map, or None if it is not known well enough."""
        if self.absolute:
            return 0.0
        if self.fix is not None and self.fix.variance_at(self._stamp_ns) < 0.5**2:
            return self.fix.offset_rad
        return None

    def heading_variance_rad2(self) -> float:
        if self.absolute:
            return self.settings.imu.orientation_stddev**2
        known = math.inf if self.fix is None else self.fix.variance_at(self._stamp_ns)
        return min(known, UNKNOWN_HEADING_RAD2)

    def _turn(self, step: Step) -> None:
        dt, turn, velocity, _ = step.increment
        if step.orientation is not None and step.absolute:
            self.attitude = step.orientation
            return
        x, y, z = self.gyro_bias
        attitude = multiply(multiply(self.attitude, from_rotvec(-x * dt, -y * dt, -z * dt)), turn)
        if step.orientation is not None:
            attitude = multiply(tilt_correction(attitude, step.orientation), attitude)
        elif not self._age_s:
            attitude = multiply(levelling(rotate(attitude, velocity)), attitude)
        self.attitude = normalised(attitude)

    def _level(self, dt: float) -> None:
        gravity = self.settings.gravity
        x = max(-1.0, min(1.0, self.acceleration[1] / gravity)) * dt
        y = max(-1.0, min(1.0, -self.acceleration[0] / gravity)) * dt
        # At first the gain is that of a running mean.
        gain = max(self._gain, 1.0 / self._age_s)
        self.attitude = multiply(from_rotvec(gain * x, gain * y, 0.0), self.attitude)
        rate = self._gain**2 / 4
        (a, b, c), (x, y, z) = self.gyro_bias, rotate(inverse(self.attitude), (x, y, 0.0))
        self.gyro_bias = (a - rate * x, b - rate * y, c - rate * z)

    def _measure_activity(self, step: Step) -> None:
        """The power of the acceleration in the band between bias and vibration."""
        dt, age_s = step.increment.dt, self._age_s
        fast, slow = dt / (age_s if age_s < 0.3 else 0.3), dt / (age_s if age_s < 5 else 5.0)
        (x, y, z), (a, b, c), (d, e, f) = self.acceleration, self._smooth, self._mean
        a, b, c = self._smooth = (a + fast * (x - a), b + fast * (y - b), c + fast * (z - c))
        d, e, f = self._mean = (d + slow * (x - d), e + slow * (y - e), f + slow * (z - f))
        power = math.hypot(a - d, b - e, c - f) ** 2
        self.manoeuvre_m2_s4 += (power - self.manoeuvre_m2_s4) * dt / (age_s if age_s < 1 else 1.0)
        self.still = (
            self.manoeuvre_m2_s4 < _STILL_M_S2**2
            and math.hypot(*step.angular_rate_body) < _STILL_RAD_S
        )
