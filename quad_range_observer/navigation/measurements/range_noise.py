"""The ranges' noise as it is, where that is worse than the settings say."""

import math
from collections import deque

import numpy as np

from ...geometry.vectors import Vector
from ..samples import RangeSample

_LEAST_SLOW_SHARE = 0.2  # Of the jitter's stddev: no radio is free of slow errors.
_KEPT, _ENOUGH = 600, 8  # So many deviations give the jitter to 6%, and to a half.
_OUTLIER_MEDIANS = 5.0  # 3.4 sigma.
_MOST_SMOOTHING_S = 1.0  # No radio for a vehicle averages for longer.
_UNSENSED_M_S2 = 0.5  # Passing a beacon bends its range with no acceleration.


class JitterMeter:
    """Splits a range's stated error into white jitter and a slow part.

    A data sheet gives one figure for both. Jitter shows in how far a range lies from the line
    through its two neighbours. What is left of the stated variance must be slow, and averaging
    does not remove it.
    """

    def __init__(self) -> None:
        self._neighbours: dict[str, tuple[RangeSample, RangeSample]] = {}
        self._deviations_m: deque[float] = deque(maxlen=_KEPT)
        self._unseen = 0
        self._jitter_m2 = self._interval_s = 0.0
        self._count = 0

    def add(self, sample: RangeSample, stddev_m: float, acceleration_m_s2: Vector) -> None:
        first, middle = self._neighbours.get(sample.beacon, (sample, sample))
        self._neighbours[sample.beacon] = (middle, sample)
        before = (middle.stamp_ns - first.stamp_ns) * 1e-9
        after = (sample.stamp_ns - middle.stamp_ns) * 1e-9
        # Motion bends the line too, by up to a t1 t2 / 2.
        bend_m = (math.hypot(*acceleration_m_s2) + _UNSENSED_M_S2) * before * after / 2
        if before > 0 and after > 0 and bend_m < 0.5 * stddev_m:
            share = before / (before + after)
            line_m = first.range_m + share * (sample.range_m - first.range_m)
            spread = math.sqrt(1 + share**2 + (1 - share) ** 2)
            self._deviations_m.append(abs(middle.range_m - line_m) / spread)
            self._unseen, self._interval_s = self._unseen + 1, (before + after) / 2

    def variances_m2(self, stddev_m: float, slow_gain: float) -> tuple[float, float]:
        """The variance to give a range's white error, and that of the beacon's own slow one."""
        stated = stddev_m**2
        if len(self._deviations_m) < _ENOUGH:
            return stated, 0.25 * stated
        if self._unseen * 5 > self._count:
            deviations = np.sort(self._deviations_m)
            self._count, self._unseen = len(deviations), 0
            inliers = deviations[deviations <= _OUTLIER_MEDIANS * deviations[self._count // 2]]
            self._jitter_m2 = float(inliers @ inliers) / len(inliers)
        # Only a difference that the sample size supports moves either figure.
        margin = 1.0 + 2.0 * math.sqrt(4.0 / self._count)
        white = max(stated, self._jitter_m2 / margin)
        slow = (stated - self._jitter_m2 * margin) * slow_gain
        return white, max(slow, _LEAST_SLOW_SHARE**2 * white)

    def smoothing_s(self, stddev_m: float) -> float:
        """The most by which smoothing can delay the ranges, if it is what makes them so steady.

        An exponential mean of gain g leaves a jitter of g stddev / sqrt(3), and lags by
        1 / g - 1 intervals.
        """
        if not self._count:
            return 0.0
        intervals = stddev_m / math.sqrt(3.0 * self._jitter_m2 + 1e-12) - 1.0
        return min(max(intervals, 0.0) * self._interval_s, _MOST_SMOOTHING_S)
