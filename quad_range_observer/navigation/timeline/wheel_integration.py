"""Where there is no IMU: odometry samples, at any stamps, into increments on the grid."""

import cmath

from ...geometry.rotation import from_rotvec
from ...geometry.vectors import ZERO, add, cross
from ..measurements.velocity import VelocityModel, reads_rest
from ..measurements.white_noise import ReadingNoise
from ..samples import OdometrySample
from ..settings import Settings
from ..state import Increment
from .aiding import stated_variance
from .grid import Grid, Tick
from .intake import odometry_fault

# Wheels creep: by 2 cm after a metre, and by 2% of a turn that takes a second. Both errors grow
# with the root of that. They were chosen on real runs.
_CREEP_M2_PER_M, _TURN_CREEP_S = 0.02**2, 0.02**2
# How fast the unseen speed and yaw rate of a ground robot change where samples are missing.
_GAP_M_S2, _GAP_RAD_S2 = 1.0, 2.0


def planar_fault(sample: OdometrySample) -> str:
    if sample.yaw_rate_rad_s is None or sample.velocity_m_s[0] is None:
        return "no speed or no yaw rate"
    return odometry_fault(sample)


class WheelIntegrator:
    """Takes each sample's speed and yaw rate as constant since the sample before."""

    def __init__(self, settings: Settings, first: OdometrySample) -> None:
        self.last, self._model = first, VelocityModel(settings)
        self._speed_noise, self._rate_noise = ReadingNoise(), ReadingNoise()
        self._grid, self._now_ns = Grid(settings, first.stamp_ns), first.stamp_ns
        self._travel, self._turn_rad, self._travel_m2, self._turn_rad2 = 0j, 0.0, 0.0, 0.0

    def add(self, sample: OdometrySample, period_ns: float, settings: Settings) -> list[Tick]:
        """The ticks up to this sample, whose stamp must be later than the last one's."""
        before, self.last = self.last, sample
        interval_s = (sample.stamp_ns - before.stamp_ns) * 1e-9
        motion = velocity, rate = self._in_body(sample)
        odometry, grid, speed_m2_s2, rate_rad2_s2 = settings.odometry, self._grid, 0.0, 0.0
        if not reads_rest(sample):
            stated = stated_variance(sample.variances[0], odometry.stddev**2)
            speed_m2_s2 = self._speed_noise.measured(velocity.real, stated)
            stated = stated_variance(sample.variances[3], odometry.turn_stddev**2)
            rate_rad2_s2 = self._rate_noise.measured(rate, stated)
        if (missed_s := interval_s - 2e-9 * period_ns) > 0:
            # Samples are missing, in which the motion may have been as before, or have changed.
            (old_velocity, old_rate), share = self._in_body(before), missed_s / interval_s
            change_m_s = share * abs(velocity - old_velocity)
            speed_m2_s2 += change_m_s**2 + (_GAP_M_S2 * missed_s / 2) ** 2
            rate_rad2_s2 += (share * (rate - old_rate)) ** 2 + (_GAP_RAD_S2 * missed_s / 2) ** 2
        noise = (
            speed_m2_s2 * interval_s + _CREEP_M2_PER_M * abs(velocity),
            rate_rad2_s2 * interval_s + _TURN_CREEP_S * rate * rate,
        )
        ticks = []
        while grid.next_ns <= sample.stamp_ns:
            self._integrate(grid.next_ns, motion, noise)
            ticks.append(self._cut(rate, gap=interval_s > settings.sensor_timeout))
        self._integrate(sample.stamp_ns, motion, noise)
        return ticks

    def _in_body(self, sample: OdometrySample) -> tuple[complex, float]:
        """The velocity of the point that the filter follows, as x + i y, and the yaw rate."""
        if reads_rest(sample):
            return 0j, 0.0
        axes, velocity = self._model.axes_body, ZERO
        rate = (sample.yaw_rate_rad_s or 0.0) * axes[2][2]
        for axis, speed_m_s in zip(axes, sample.velocity_m_s, strict=True):
            velocity = add(velocity, axis, speed_m_s or 0.0)
        x, y, _ = add(velocity, cross(self._model.arm_body, (0.0, 0.0, rate)))
        return complex(x, y), rate

    def _integrate(
        self, stamp_ns: int, motion: tuple[complex, float], noise: tuple[float, float]
    ) -> None:
        """Over a time h, dp' = dp + h v exp(i (turn + h w / 2)) and turn' = turn + h w."""
        (velocity, rate), h = motion, (stamp_ns - self._now_ns) * 1e-9
        self._travel += velocity * cmath.rect(h, self._turn_rad + h * rate / 2)
        self._turn_rad += h * rate
        self._travel_m2 += h * noise[0]
        self._turn_rad2 += h * noise[1]
        self._now_ns = stamp_ns

    def _cut(self, rate: float, gap: bool) -> Tick:
        dt, travel = self._grid.advance(), (self._travel.real, self._travel.imag, 0.0)
        increment = Increment(dt, from_rotvec(0.0, 0.0, self._turn_rad), ZERO, travel)
        noises = (0.0, self._travel_m2 / dt, self._turn_rad2 / dt)
        self._travel, self._turn_rad, self._travel_m2, self._turn_rad2 = 0j, 0.0, 0.0, 0.0
        return Tick(self._now_ns, increment, (0.0, 0.0, rate), None, *noises, gap)
