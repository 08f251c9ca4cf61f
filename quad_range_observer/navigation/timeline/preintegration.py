"""IMU samples, at any stamps, into increments on the fixed-rate grid."""

from dataclasses import dataclass

from ...geometry.rotation import IDENTITY, Quaternion, exp, multiply, normalised, rotate
from ...geometry.vectors import ZERO, Vector, add, dot, subtract
from ..samples import ImuSample
from ..state import Increment

_VIBRATION_EVERY = 8  # Three samples in so many are enough to measure it.
_VIBRATION_SMOOTHING = 0.05  # The mean of about forty of those is good to 15%.


@dataclass(slots=True)
class Tick:
    """One point of the grid. `longest_interval_s` is the widest spacing of its samples."""

    stamp_ns: int
    increment: Increment
    angular_rate_body: Vector
    orientation: Quaternion | None
    longest_interval_s: float
    vibration: float


class Preintegrator:
    """Integrates force and rate, taken as linear between samples, and cuts them at each tick."""

    def __init__(self, rate_hz: float, first: ImuSample) -> None:
        self.last = self._before_last = first
        self._period_ns = 1e9 / rate_hz
        self._origin_ns = self._start_ns = self._now_ns = first.stamp_ns
        self._samples, self._ticks = 0, 1
        self._next_ns = first.stamp_ns + round(self._period_ns)
        self._rate, self._force_start_frame = first.angular_rate_body, first.specific_force_body
        self._rotation, self._velocity, self._position = IDENTITY, ZERO, ZERO
        self._longest_ns, self._vibration = 0, 0.0

    def add(self, sample: ImuSample, period_ns: float) -> list[Tick]:
        """The ticks up to this sample, whose stamp must be later than the last one's."""
        stamp_ns, force, rate, _ = sample
        self._samples += 1
        if self._samples % _VIBRATION_EVERY == 3:
            self._measure_vibration(force, period_ns * 1e-9)
        last = self._before_last = self.last
        self.last, interval_ns = sample, stamp_ns - last.stamp_ns
        if interval_ns > self._longest_ns:
            self._longest_ns = interval_ns
        ticks = []
        while self._next_ns <= stamp_ns:
            tick_force, tick_rate = force, rate
            if early := (stamp_ns - self._next_ns) / interval_ns:
                tick_force = add(force, subtract(last.specific_force_body, force), early)
                tick_rate = add(rate, subtract(last.angular_rate_body, rate), early)
            self._integrate(self._next_ns, tick_force, tick_rate)
            ticks.append(self._cut(tick_force, sample))
            self._longest_ns = interval_ns if early else 0
        if self._now_ns < stamp_ns:
            self._integrate(stamp_ns, force, rate)
        return ticks

    def _integrate(self, stamp_ns: int, force: Vector, rate: Vector) -> None:
        """Over a time h, with a = dR f at its two ends,

        dR' = dR exp(h (w0 + w1) / 2),    dv' = dv + h (a0 + a1) / 2,
        dp' = dp + h (dv + h (2 a0 + a1) / 6).
        """
        h = (stamp_ns - self._now_ns) * 1e-9
        self._rotation = multiply(self._rotation, exp(add(self._rate, rate), h / 2))
        a0, a1 = self._force_start_frame, rotate(self._rotation, force)
        self._position = add(self._position, add(self._velocity, add(a1, a0, 2.0), h / 6), h)
        self._velocity = add(self._velocity, add(a0, a1), h / 2)
        self._now_ns, self._rate, self._force_start_frame = stamp_ns, rate, a1

    def _measure_vibration(self, force: Vector, period_s: float) -> None:
        """White noise of density q at spacing h gives f2 - 2 f1 + f0 the variance 6 q^2 / h."""
        ends = add(force, self._before_last.specific_force_body)
        bend = add(ends, self.last.specific_force_body, -2.0)
        squared_density = dot(bend, bend) / 3 * min(period_s, 0.1) / 6
        self._vibration += _VIBRATION_SMOOTHING * (squared_density - self._vibration)

    def _cut(self, force: Vector, sample: ImuSample) -> Tick:
        now_ns, orientation = self._now_ns, sample.orientation_xyzw
        if orientation is not None:
            if back_s := (now_ns - sample.stamp_ns) * 1e-9:
                turn = exp(add(self._rate, sample.angular_rate_body), back_s / 2)
                orientation = multiply(orientation, turn)
            orientation = normalised(orientation)
        dt = (now_ns - self._start_ns) * 1e-9
        increment = Increment(dt, self._rotation, self._velocity, self._position)
        self._rotation, self._velocity, self._position = IDENTITY, ZERO, ZERO
        self._force_start_frame, self._start_ns = force, now_ns
        self._ticks += 1
        self._next_ns = self._origin_ns + round(self._ticks * self._period_ns)
        longest_s = self._longest_ns * 1e-9
        return Tick(now_ns, increment, self._rate, orientation, longest_s, self._vibration)
