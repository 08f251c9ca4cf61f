"""Odometry and altitude samples, beside an IMU, into measurements."""

import math
from collections.abc import Callable

from ...geometry.vectors import cross
from ..measurements.altitude import SLOW_SHARE, AltitudeModel
from ..measurements.model import Measurement
from ..measurements.velocity import VelocityModel, reads_rest
from ..measurements.white_noise import ReadingNoise
from ..samples import AltitudeSample, AltitudeSensor, OdometrySample
from ..settings import Settings
from ..state import Increment
from .grid import Tick
from .intake import SampleQueue

MAX_DELAY_S = 1.0  # A sample this late is still used at its own stamp.
_UNSEEN_NOISE_S = 0.1  # The IMU's noise acts for about so long before the filter accounts for it.
_UPRIGHT = 0.7  # An axis within 45 degrees of the vertical.


def stated_variance(variance: float | None, otherwise: float) -> float:
    """Drivers write 0, -1 or a huge number for a variance that they do not know."""
    return variance if variance is not None and 1e-8 <= variance <= 1e4 else otherwise


class Aiding:
    """`lag` gives the way back from the newest tick over so many seconds, if it is known."""

    def __init__(
        self,
        settings: Settings,
        odometry: SampleQueue[OdometrySample],
        altitude: SampleQueue[AltitudeSample],
        lag: Callable[[float], Increment | None],
    ) -> None:
        self._odometry, self._altitude, self._lag = odometry, altitude, lag
        self._velocity = VelocityModel(settings)
        self._heights: dict[AltitudeSensor, AltitudeModel] = {}
        self._noises = [ReadingNoise() for _ in "xyz"]
        self._last_ns, self._rests_until_ns = -math.inf, -math.inf

    def rests(self, stamp_ns: int) -> bool:
        """Whether the latest odometry says so, and is not overdue."""
        return stamp_ns <= self._rests_until_ns

    def measurements(self, tick: Tick, settings: Settings) -> list[Measurement]:
        found = []
        for sample in self._odometry.take(tick.stamp_ns):
            found += self._velocities(sample, tick, settings)
        for height in self._altitude.take(tick.stamp_ns):
            found += self._height(height, tick, settings)
        return found

    def _velocities(
        self, sample: OdometrySample, tick: Tick, settings: Settings
    ) -> list[Measurement]:
        """A mean over an interval is the velocity at its middle."""
        interval_s, self._last_ns = (sample.stamp_ns - self._last_ns) * 1e-9, sample.stamp_ns
        interval_s = interval_s if 0 < interval_s < MAX_DELAY_S else 0.0
        self._rests_until_ns = sample.stamp_ns + 3e9 * interval_s * reads_rest(sample) - 1
        ago_s = (tick.stamp_ns - sample.stamp_ns) * 1e-9
        ago_s += 0.0 if sample.instantaneous else interval_s / 2
        if (lag := self._lag(ago_s)) is None:
            self._odometry.count_off_grid()
            return []
        model, found = self._velocity, []
        swing = cross(tick.angular_rate_body, model.arm_body)
        unseen = tick.force_noise * (abs(lag.dt) + _UNSEEN_NOISE_S)
        for index, axis in enumerate(model.axes_body):
            value = sample.velocity_m_s[index]
            if settings.two_d_mode and abs(axis[2]) > _UPRIGHT:
                continue
            if value is None and settings.two_d_mode and abs(axis[1]) > _UPRIGHT:
                value = 0.0  # Wheels do not roll sideways.
            if value is not None:
                stated = stated_variance(sample.variances[index], settings.odometry.stddev**2)
                white = self._noises[index].measured(value, stated) + unseen
                source, geometry = "xyz"[index], (axis, swing)
                found.append(
                    Measurement(model, source, sample.stamp_ns, value, white, 0.0, geometry, lag)
                )
        return found

    def _height(self, sample: AltitudeSample, tick: Tick, settings: Settings) -> list[Measurement]:
        stamp_ns, altitude_m, variance_m2, sensor = sample
        if (lag := self._lag((tick.stamp_ns - stamp_ns) * 1e-9)) is None:
            self._altitude.count_off_grid()
            return []
        if sensor not in self._heights:
            self._heights[sensor] = AltitudeModel(settings, sensor)
        model = self._heights[sensor]
        white = stated_variance(variance_m2, settings.altitude.stddev**2)
        slow, geometry = SLOW_SHARE * white, (model.arm_body,)
        return [Measurement(model, "", stamp_ns, altitude_m, white, slow, geometry, lag)]
