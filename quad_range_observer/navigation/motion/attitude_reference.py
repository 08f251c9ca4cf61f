"""A rough attitude that needs no position, and what is known of its heading in the map."""

import math
from typing import NamedTuple

from ...geometry import rotation
from ...geometry.rotation import (
    IDENTITY,
    Quaternion,
    exp,
    inverse,
    multiply,
    normalised,
    rotate,
    twist,
)
from ...geometry.vectors import UP, ZERO, add, dot, scaled, subtract
from ..measurements.model import GATE_SIGMAS
from ..settings import Settings
from ..state import UNKNOWN_HEADING_RAD2
from ..timeline.step import Step
from ..timeline.window import MOVING, Window
from .odometric_path import turn_errors

_ORIENTATION_TIMEOUT_S = 1.0  # A gyro alone bridges this with no drift to speak of.
_STILL_M_S2, _STILL_RAD_S = 0.06, 0.05  # Above the noise and bias of a MEMS IMU at rest.
_CALM_M_S2 = 0.3  # A vehicle that is carried, or skids, feels more.
_USABLE_HEADING_RAD = 0.5  # Up to this stddev a turn is nearly linear in its angle.
# Manoeuvres are faster than a bias and slower than vibration. Their power is averaged for 1 s.
_VIBRATION_S, _BIAS_S, _POWER_S = 0.3, 5.0, 1.0
_DRIFT_TILT_RAD = 0.03  # The gain lets the gyro's bias cause this tilt, and is no higher.


class HeadingFix(NamedTuple):
    """The turn about z from the level frame to the map, and the reference's `odometer` then."""

    offset_rad: float
    variance_rad2: float
    odometer: tuple[float, float]


class AttitudeReference:
    """The body's attitude in a level frame: the IMU's own, or else gyro and gravity.

    Without a quaternion it is a complementary filter, with e = a x up / g for the force a,

        dR/dt = [k e]x R + R [w - b]x,      db/dt = -(k^2 / 4) R' e.

    With no IMU it is the sum of the odometry's turns. A heading that is `unproven` may be wholly
    wrong, so no filter is given it.
    """

    def __init__(self, settings: Settings) -> None:
        self.attitude = self.start_attitude = IDENTITY
        self.gyro_bias = self.standing_rate = self.acceleration = self._smooth = self._mean = ZERO
        self.manoeuvre_m2_s4, self.gyro_bias_rad2_s2 = float(settings.has_imu), math.inf
        self.still = self.calm = self.absolute = self.measured = self.unproven = False
        # The time in motion and the net turn, with which the heading's error grows.
        self._settings, self._odometer = settings, (0.0, 0.0)
        self._fix: HeadingFix | None = None
        self._initial_heading: tuple[float, float] | None = None
        if settings.initial_heading is not None:
            self._initial_heading = (settings.initial_heading, settings.initial_heading_stddev)
        self._age_s, self._unmeasured_s = 0.0, math.inf
        self._gain = min(max(settings.imu.gyro_bias_stddev / _DRIFT_TILT_RAD, 0.02), 0.5)

    def advance(self, step: Step) -> None:
        self._settings, (moved_s, turned_rad), felt = step.settings, self._odometer, step.increment
        if step.gap:
            self._age_s, self.acceleration, self.still, self._fix = 0.0, ZERO, False, None
            self._initial_heading, self.calm = None, False
            return
        if step.settings.has_imu:
            self._follow_imu(step)
        else:
            self.start_attitude, self.still = self.attitude, step.standing
            self.attitude = normalised(multiply(self.attitude, felt.rotation))
            self._age_s, turned_rad = self._age_s + felt.dt, turned_rad + twist(felt.rotation)
        self._odometer = (moved_s + felt.dt * (not step.standing), turned_rad)
        if self._initial_heading is not None:
            self.set_heading(*self._initial_heading, self.unproven)
            self._initial_heading = None

    def _follow_imu(self, step: Step) -> None:
        felt, dt = step.increment, step.increment.dt
        self.attitude = self._turned(step)
        self.start_attitude = multiply(self.attitude, inverse(felt.rotation))
        force = scaled(rotate(self.start_attitude, felt.velocity), 1.0 / dt)
        self.acceleration = add(force, UP, -step.settings.gravity)
        self._age_s += dt
        self._unmeasured_s = self._unmeasured_s + dt if step.orientation is None else 0.0
        self.measured = self._unmeasured_s < _ORIENTATION_TIMEOUT_S
        self.absolute = step.absolute if step.orientation else self.absolute and self.measured
        if not self.measured:
            self._level(dt)
        self._measure_bias(step)
        self._measure_manoeuvre(dt)
        turning = math.hypot(*step.angular_rate_body) >= _STILL_RAD_S
        self.still = self.manoeuvre_m2_s4 < _STILL_M_S2**2 and not turning
        self.calm = self.manoeuvre_m2_s4 < _CALM_M_S2**2 and not turning

    def set_heading(self, heading_rad: float, stddev_rad: float, unproven: bool = False) -> None:
        """Take the body's heading in the map to be this, now."""
        if not self._age_s:
            self._initial_heading = (heading_rad, stddev_rad)
        offset = math.remainder(heading_rad - rotation.heading(self.attitude), math.tau)
        self._fix, self.unproven = HeadingFix(offset, stddev_rad**2, self._odometer), unproven

    def adopt_heading(self, attitude_map: Quaternion, variance_rad2: float) -> None:
        """Remember a trusted heading, for when the position is lost."""
        self._fix = HeadingFix(self.offset_to(attitude_map), variance_rad2, self._odometer)
        self.unproven = False

    def forget_heading(self) -> None:
        self._fix = None

    def offset_to(self, attitude_map: Quaternion) -> float:
        return twist(multiply(attitude_map, inverse(self.attitude)))

    def heading_offset_rad(self) -> float | None:
        """The turn about z from this frame to the map, or None if it is not known well enough."""
        if self.absolute or self._settings.driver == "ranges":  # Nothing then carries a heading on.
            return 0.0 if self.absolute else None
        usable = self._fix and self.heading_variance_rad2() < _USABLE_HEADING_RAD**2
        return self._fix.offset_rad if self._fix and usable else None

    def unproven_turn(self, attitude_map: Quaternion) -> tuple[float, float] | None:
        """The turn about z that would give this attitude the unproven heading, and its variance."""
        if (
            self._fix is None
            or not self.unproven
            or self.absolute
            or self._settings.driver == "ranges"
        ):
            return None
        turn_rad = math.remainder(self._fix.offset_rad - self.offset_to(attitude_map), math.tau)
        return turn_rad, self._variance_rad2(self._fix)

    def heading_variance_rad2(self, window: Window | None = None) -> float:
        """Now, or at the start of a window that ends now."""
        imu = self._settings.imu
        if self.absolute or self._fix is None or self.unproven or self._settings.driver == "ranges":
            return imu.orientation_stddev**2 if self.absolute else UNKNOWN_HEADING_RAD2
        return self._variance_rad2(self._fix, window)

    def _variance_rad2(self, fix: HeadingFix, window: Window | None = None) -> float:
        moved_s, turned_rad = (
            now - then for now, then in zip(self._odometer, fix.odometer, strict=True)
        )
        if window is not None:
            moved_s -= window.steps[:, MOVING].sum() * window.dt
            turned_rad -= window.turns_rad().sum()
        bias_rad_s, scale = turn_errors(self._settings)
        drift_rad = math.hypot(bias_rad_s * moved_s, scale * turned_rad)
        return min(fix.variance_rad2 + drift_rad**2, UNKNOWN_HEADING_RAD2)

    def _turned(self, step: Step) -> Quaternion:
        if step.orientation is not None and step.absolute:
            return step.orientation
        felt = step.increment
        turn = multiply(exp(self.gyro_bias, -felt.dt * (not step.standing)), felt.rotation)
        attitude = multiply(self.attitude, turn)
        if step.orientation is not None or not self._age_s:
            up_body = rotate(inverse(step.orientation), UP) if step.orientation else felt.velocity
            attitude = multiply(rotation.levelling(rotate(attitude, up_body)), attitude)
        return normalised(attitude)

    def _level(self, dt: float) -> None:
        x, y, _ = scaled(self.acceleration, 1.0 / self._settings.gravity)
        error = (max(-1.0, min(1.0, y)), max(-1.0, min(1.0, -x)), 0.0)
        gain = max(self._gain, 1.0 / self._age_s)  # At first, that of a running mean.
        self.attitude = multiply(exp(error, gain * dt), self.attitude)
        error_body = rotate(inverse(self.attitude), error)
        self.gyro_bias = add(self.gyro_bias, error_body, -(self._gain**2) / 4 * dt)

    def _measure_bias(self, step: Step) -> None:
        """While the wheels stand the gyro reads its bias, whose variance is then finite."""
        imu, dt = step.settings.imu, step.increment.dt
        self.gyro_bias_rad2_s2 += imu.gyro_bias_stddev**2 * dt / imu.bias_time
        if step.standing:
            P, R = min(self.gyro_bias_rad2_s2, imu.gyro_bias_stddev**2), step.gyro_noise / dt
            y = subtract(step.angular_rate_body, self.standing_rate)
            if max(map(abs, y)) <= GATE_SIGMAS * math.sqrt(P + R):
                self.gyro_bias = self.standing_rate = add(self.standing_rate, y, P / (P + R))
                self.gyro_bias_rad2_s2 = P * R / (P + R)

    def _measure_manoeuvre(self, dt: float) -> None:
        """The acceleration's power in a band. Each low-pass starts as a running mean."""
        age_s, now = self._age_s, self.acceleration
        self._smooth = add(self._smooth, subtract(now, self._smooth), dt / min(age_s, _VIBRATION_S))
        self._mean = add(self._mean, subtract(now, self._mean), dt / min(age_s, _BIAS_S))
        band = subtract(self._smooth, self._mean)
        self.manoeuvre_m2_s4 += (dot(band, band) - self.manoeuvre_m2_s4) * dt / min(age_s, _POWER_S)
