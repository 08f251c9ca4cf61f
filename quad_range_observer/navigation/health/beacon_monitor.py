"""How one beacon's ranges compare with a track, and what that says of the beacon's errors."""

import math

from ..measurements.blockage import BlockageDetector
from ..measurements.model import Innovation, Measurement
from ..measurements.range import GATE_LONG, MULTIPATH_SHARE

_STRIKES_TO_DISAGREE = 3.0  # Outliers seldom come three in a row.
_MOST_STRIKES = 8.0  # A beacon that recovers agrees again within six ranges.
_DRIFT_TO_DISAGREE = 5.0  # In sigmas: sound innovations reach it less than once a day.
_TOLERATED_POWER = 1.4  # The power of white innovations is 1; the margin keeps their gain at 1.
_DRIFT_S, _LEARNING = 0.4, 0.15  # The gain can double within a second of multipath.
# Up to 1.5 sigma of a range. Beyond that, drift of the IMU is blamed on the ranges that correct it.
_MOST_MULTIPATH = 1.5**2 / MULTIPATH_SHARE


class BeaconMonitor:
    """Times are on the track's own clock. `offset_m` follows the innovations that strike.

    Innovations are white if the model is right. Where they keep their sign, `multipath_gain`
    enlarges the variance of the beacon's multipath until they do not.
    """

    def __init__(self, clock_s: float) -> None:
        self.heard_s = self.agreed_s = clock_s
        self.interval_s = self.offset_m = self._strikes = 0.0
        self.disagrees = self.blocked = self.drifts = False
        self.multipath_gain = 1.0
        self._drift = 0.0  # The normalised innovation, low-passed. Its variance should be 1.
        self._blockage: BlockageDetector | None = None

    @property
    def reads_short(self) -> bool:
        """No blocked line of sight explains that: the track or the beacon's position is wrong."""
        return (self.offset_m if self._strikes >= _STRIKES_TO_DISAGREE else self._drift) < 0

    def admits(self, innovation: Innovation, in_gate: bool, coasting: bool, clock_s: float) -> bool:
        """Whether to use a range. A gate that widens with time lets no blockage in."""
        self.interval_s, self.heard_s = clock_s - self.heard_s, clock_s
        y, noise_m = innovation.value, math.sqrt(innovation.noise)
        if self._blockage is None or (self.blocked and not coasting and y < 2.0 * noise_m):
            self._blockage = BlockageDetector(y)  # It is new, or has faded with no step down.
        stepped = self._blockage.blocked(y, noise_m)
        self.blocked = stepped and self._strikes >= _STRIKES_TO_DISAGREE
        used, sigmas = in_gate and not self.blocked, y / math.sqrt(innovation.variance)
        if used and sigmas >= -GATE_LONG:
            self._accept(sigmas, innovation.measurement)
            self._blockage = BlockageDetector(y) if stepped else self._blockage
        else:
            self._strike(max(min(y, 1e3), -1e3))
        self.drifts = abs(self._drift) > _DRIFT_TO_DISAGREE
        self.disagrees = self._strikes >= _STRIKES_TO_DISAGREE or self.drifts
        if not self.disagrees:
            self.agreed_s = clock_s
        return used

    def _accept(self, sigmas: float, measurement: Measurement) -> None:
        self._strikes = max(self._strikes - 1.0, 0.0)
        share = min(max(self.interval_s, 0.01) / _DRIFT_S, 0.3)
        self._drift = (1.0 - share) * self._drift + math.sqrt(share * (2.0 - share)) * sigmas
        excess = min(self._drift**2, 12.0) - _TOLERATED_POWER
        most = _MOST_MULTIPATH * measurement.variance / measurement.slow_variance
        gain = self.multipath_gain * math.exp(excess * share * _LEARNING)
        self.multipath_gain = max(min(gain, most), 1.0)

    def _strike(self, innovation_m: float) -> None:
        # An outlier on top of a lasting offset must not pass for a part of it.
        if self._strikes < _STRIKES_TO_DISAGREE:
            self.offset_m = min(innovation_m, self.offset_m if self._strikes else math.inf, key=abs)
        else:
            self.offset_m += 0.3 * min(innovation_m - self.offset_m, 0.3 * abs(self.offset_m))
        # Slow ranges strike harder, or a wrong position would stay trusted for long.
        self._strikes = min(self._strikes + (1.5 if self.interval_s > 0.5 else 1.0), _MOST_STRIKES)
