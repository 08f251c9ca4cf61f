"""By how much an accelerometer errs more than its samples show, as when vibration is rectified."""

from __future__ import annotations

import math

import numpy as np

from ...geometry.vectors import Array

MOST_GAIN = 8.0**2  # An IMU that is worse adds nothing to beacons that fix the position.
UNPROVEN_GAIN = 4.0**2  # A fit of a few seconds cannot rule this out. A track soon lowers it.
_SUMMED_S = 1.5  # Such an error keeps its sign for about so long.
_ADAPTS_S, _MOST_RATIO = 4.0, 2.0**2


class NoiseGain:
    """The factor on the level axes' squared density, from the corrections dv of the velocity.

    In a sound filter they are white, and each has the variance dP that it takes off the
    covariance. So r = |sum dv|^2 / sum tr dP is 1 in the mean, and d ln gain = (r - 1) dt / T.
    Beacons show the height too poorly to judge the third axis.
    """

    def __init__(self, gain: float) -> None:
        self._gain, self._sum_m_s, self._expected_m2_s2 = gain, np.zeros(2), 0.0

    def add(self, corrections_m_s: Array, variances_m2_s2: Array, dt: float) -> None:
        kept, dP = math.exp(-dt / _SUMMED_S), max(variances_m2_s2[:2].sum(), 1e-12)
        self._sum_m_s = kept * self._sum_m_s + corrections_m_s[:2]
        self._expected_m2_s2 = kept**2 * self._expected_m2_s2 + dP
        r = min(self._sum_m_s.dot(self._sum_m_s) / self._expected_m2_s2, _MOST_RATIO)
        self._gain = min(max(self._gain * math.exp((r - 1.0) * dt / _ADAPTS_S), 1.0), MOST_GAIN)

    def applied(self, Q: Array) -> Array:
        """To that of position and velocity, whose axes are independent."""
        return np.asarray(Q * np.tile([self._gain, self._gain, 1.0], 2))
