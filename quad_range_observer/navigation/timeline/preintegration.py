"""IMU samples, at any stamps, into increments on the fixed-rate grid."""

import math

from ...geometry.rotation import IDENTITY, exp, multiply, normalised, rotate
from ...geometry.vectors import ZERO, Vector, add, scaled, subtract
from ..samples import ImuSample
from ..settings import Settings
from ..state import Increment
from .grid import Grid, Tick
from .imu_noise import ImuNoise

_VIBRATION_EVERY = 8  # Three samples in so many are enough to measure it.
_GAP_S = 0.5  # A drone can begin and end a manoeuvre within a longer gap.
# How fast the unseen force and rate of an agile vehicle change between samples, and for how long.
_GAP_JERK_M_S3, _GAP_ANGULAR_ACCELERATION_RAD_S2, _GAP_SATURATES_S = 5.0, 1.0, 2.0


class Preintegrator:
    """Integrates force and rate, taken as linear between samples, and cuts them at each tick."""

    def __init__(self, settings: Settings, first: ImuSample) -> None:
        self.last = self._before_last = first
        self._grid, self._now_ns, self._samples = Grid(settings, first.stamp_ns), first.stamp_ns, 0
        self._force_start_frame = self._first_force = first.specific_force_body
        self._rate, self._rotation, self._velocity = first.angular_rate_body, IDENTITY, ZERO
        self._longest_ns, self._noise = 0, ImuNoise()

    def add(self, sample: ImuSample, period_ns: float, settings: Settings) -> list[Tick]:
        """The ticks up to this sample, whose stamp must be later than the last one's."""
        stamp_ns, force, rate, _ = sample
        self._samples += 1
        if self._samples % _VIBRATION_EVERY == 3:
            earlier = (self._before_last.specific_force_body, self.last.specific_force_body)
            self._noise.add_bend(*earlier, force, period_ns * 1e-9)
        last = self._before_last = self.last
        self.last, interval_ns = sample, stamp_ns - last.stamp_ns
        if interval_ns > self._longest_ns:
            self._longest_ns = interval_ns
        ticks, grid = [], self._grid
        while grid.next_ns <= stamp_ns:
            tick_force, tick_rate = force, rate
            if early := (stamp_ns - grid.next_ns) / interval_ns:
                tick_force = add(force, subtract(last.specific_force_body, force), early)
                tick_rate = add(rate, subtract(last.angular_rate_body, rate), early)
            self._integrate(grid.next_ns, tick_force, tick_rate)
            ticks.append(self._cut(tick_force, sample, period_ns * 1e-9, settings))
            self._longest_ns = interval_ns if early else 0
        if self._now_ns < stamp_ns:
            self._integrate(stamp_ns, force, rate)
        return ticks

    def _integrate(self, stamp_ns: int, force: Vector, rate: Vector) -> None:
        """Over a time h, with a = dR f at its two ends,

        dR' = dR exp(h (w0 + w1) / 2),    dv' = dv + h (a0 + a1) / 2.
        """
        h = (stamp_ns - self._now_ns) * 1e-9
        self._rotation = multiply(self._rotation, exp(add(self._rate, rate), h / 2))
        a0, a1 = self._force_start_frame, rotate(self._rotation, force)
        self._velocity = add(self._velocity, add(a0, a1), h / 2)
        self._now_ns, self._rate, self._force_start_frame = stamp_ns, rate, a1

    def _cut(self, force: Vector, sample: ImuSample, period_s: float, settings: Settings) -> Tick:
        now_ns, orientation = self._now_ns, sample.orientation_xyzw
        if orientation is None or not 0.9 < math.hypot(*orientation) < 1.1:
            orientation = None
        else:
            if back_s := (now_ns - sample.stamp_ns) * 1e-9:
                turn = exp(add(self._rate, sample.angular_rate_body), back_s / 2)
                orientation = multiply(orientation, turn)
            orientation = normalised(orientation)
        dt, change = self._grid.advance(), subtract(self._force_start_frame, self._first_force)
        # Within a step the force is nearly linear in time: dp = dt (dv / 2 - dt (a1 - a0) / 12).
        position = add(scaled(self._velocity, dt / 2), change, -dt * dt / 12)
        increment = Increment(dt, self._rotation, self._velocity, position)
        self._rotation, self._velocity, longest_s = IDENTITY, ZERO, self._longest_ns * 1e-9
        self._force_start_frame = self._first_force = force
        force_noise, turn_noise = self._noise.squared_densities(increment, settings)
        gap = longest_s > _GAP_S
        if gap or longest_s > 3.0 * period_s:
            span_s = min(longest_s, _GAP_SATURATES_S)
            force_noise += _GAP_JERK_M_S3**2 * span_s**3 / 16
            turn_noise += _GAP_ANGULAR_ACCELERATION_RAD_S2**2 * span_s**3 / 16
        return Tick(now_ns, increment, self._rate, orientation, force_noise, 0.0, turn_noise, gap)
