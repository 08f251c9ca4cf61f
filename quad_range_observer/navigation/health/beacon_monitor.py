"""How one beacon's ranges compare with a track, and what that says of the beacon's errors."""

import math
from dataclasses import dataclass

from ..measurements.blockage import BlockageDetector
from ..measurements.model import Innovation, Measurement
from ..measurements.range import GATE_LONG, MULTIPATH_SHARE, WANDER_SHARE

_STRIKES_TO_DISAGREE = 3.0  # Outliers seldom come three in a row.
_MOST_STRIKES = 8.0  # A beacon that recovers agrees again within six ranges.
_DRIFT_TO_DISAGREE = 5.0  # In sigmas: sound innovations reach it less than once a day.
_TOLERATED_POWER = 1.4  # The power of white innovations is 1; the margin keeps their gain at 1.


@dataclass(slots=True)
class AdaptiveVariance:
    """Innovations are white if the model is right. Where they persist, a variance is too small.

    `drift` is the normalised innovation, low-passed over `span_s`, of unit variance if all is
    well. `gain` multiplies the variance, and grows until that holds, up to `most` variances of
    the range. Beyond that, drift of the IMU would be blamed on the ranges that must correct it.
    """

    span_s: float
    most_share: float
    learning: float
    most: float
    gain: float = 1.0
    drift: float = 0.0

    def add(self, sigmas: float, interval_s: float, white_over_slow: float) -> None:
        share = min(interval_s / self.span_s, self.most_share)
        self.drift = (1.0 - share) * self.drift + math.sqrt(share * (2.0 - share)) * sigmas
        excess = min(self.drift * self.drift, 12.0) - _TOLERATED_POWER
        gain = self.gain * math.exp(excess * share * self.learning)
        self.gain = max(min(gain, self.most * white_over_slow), 1.0)


class BeaconMonitor:
    """Times are on the track's own clock. `offset_m` follows the innovations that strike."""

    def __init__(self, clock_s: float, wander_gain: float) -> None:
        self.wander = AdaptiveVariance(4.0, 0.1, 0.25, 1.5**2 / WANDER_SHARE, wander_gain)
        self.multipath = AdaptiveVariance(0.4, 0.3, 0.15, 3.0**2 / MULTIPATH_SHARE)
        self.heard_s = self.agreed_s = clock_s
        self.interval_s = self.offset_m = self._strikes = 0.0
        self.disagrees = False
        self._blockage = BlockageDetector()

    @property
    def reads_short(self) -> bool:
        """No blocked line of sight explains that: the track or the beacon's position is wrong."""
        refused = self._strikes >= _STRIKES_TO_DISAGREE
        return (self.offset_m if refused else self.multipath.drift) < 0

    def admits(self, innovation: Innovation, in_gate: bool, coasting: bool, clock_s: float) -> bool:
        """Whether to use a range. The widening gate of a coasting track lets no blockage in."""
        self.interval_s, self.heard_s = clock_s - self.heard_s, clock_s
        used, sigmas = in_gate, innovation.value / math.sqrt(innovation.variance)
        if self._strikes or not in_gate:
            blocked = self._blockage.blocked(innovation.value, math.sqrt(innovation.noise))
            used = in_gate and not (blocked and coasting and self._strikes >= _STRIKES_TO_DISAGREE)
        if used and sigmas >= -GATE_LONG:
            self._accept(sigmas, innovation.measurement)
        else:
            self._strike(max(min(innovation.value, 1e3), -1e3))
        drifts = abs(self.multipath.drift) > _DRIFT_TO_DISAGREE
        self.disagrees = self._strikes >= _STRIKES_TO_DISAGREE or drifts
        if not self.disagrees:
            self.agreed_s = clock_s
        return used

    def _accept(self, sigmas: float, measurement: Measurement) -> None:
        if 0.0 < self._strikes <= 1.0:
            self._blockage = BlockageDetector()
        self._strikes = max(self._strikes - 1.0, 0.0)
        interval_s = max(self.interval_s, 0.01)
        ratio = measurement.variance / measurement.slow_variance
        self.multipath.add(sigmas, interval_s, ratio)
        self.wander.add(sigmas, interval_s, ratio)

    def _strike(self, innovation_m: float) -> None:
        # An outlier on top of a lasting offset must not pass for a part of it.
        if self._strikes < _STRIKES_TO_DISAGREE:
            self.offset_m = min(innovation_m, self.offset_m if self._strikes else math.inf, key=abs)
        else:
            self.offset_m += 0.3 * min(innovation_m - self.offset_m, 0.3 * abs(self.offset_m))
        # Slow ranges strike harder, or a wrong position would stay trusted for long.
        self._strikes = min(self._strikes + (1.5 if self.interval_s > 0.5 else 1.0), _MOST_STRIKES)
