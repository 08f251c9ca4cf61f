"""The sensors' noise as it is, where that is worse than the settings say."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from quad_range_observer.navigation.geometry import ZERO, Vector
from quad_range_observer.navigation.samples import RangeSample

_LEAST_WANDER_SHARE = 0.2


class VibrationMeter:
    """The accelerometer's squared noise density, from second differences of its samples.

    For white noise of density q at spacing h, each axis of f2 - 2 f1 + f0 has variance 6 q^2 / h.
    """

    def __init__(self) -> None:
        self.squared_density = 0.0
        self._first = self._second = ZERO

    def add(self, force: Vector, number: int, spacing_ns: float) -> None:
        """Take sample `number` 0, 1 or 2 of three in a row."""
        if number == 2:
            (a, b, c), (d, e, f), (x, y, z) = self._first, self._second, force
            bend = math.hypot(a - d - d + x, b - e - e + y, c - f - f + z)
            density = bend * bend * min(spacing_ns * 1e-9, 0.1) / 18
            self.squared_density += 0.05 * (density - self.squared_density)
        self._first, self._second = self._second, force


class JitterMeter:
    """Splits a range's stated error into white jitter and a slow wander.

    A data sheet gives one figure for both. Jitter shows in how far a range lies from the line
    through its two neighbours. What is left of the stated variance must be slow, and averaging
    does not remove it.
    """

    def __init__(self) -> None:
        self._neighbours: dict[str, tuple[RangeSample, RangeSample]] = {}
        self._deviations_m: deque[float] = deque(maxlen=600)
        self._unseen = 0
        self._jitter_m2 = 0.0
        self._count = 0

    def add(self, sample: RangeSample, stddev_m: float, acceleration_m_s2: Vector) -> None:
        first, middle = self._neighbours.get(sample.beacon, (sample, sample))
        self._neighbours[sample.beacon] = (middle, sample)
        before = (middle.stamp_ns - first.stamp_ns) * 1e-9
        after = (sample.stamp_ns - middle.stamp_ns) * 1e-9
        # Motion bends the line too, by up to a t1 t2 / 2.
        bend_m = (math.hypot(*acceleration_m_s2) + 0.5) * before * after / 2
        if before > 0 and after > 0 and bend_m < 0.5 * stddev_m:
            share = before / (before + after)
            line_m = first.range_m + share * (sample.range_m - first.range_m)
            spread = math.sqrt(1 + share**2 + (1 - share) ** 2)
            self._deviations_m.append(abs(middle.range_m - line_m) / spread)
            self._unseen += 1

    def variances_m2(self, stddev_m: float, slow_gain: float) -> tuple[float, float]:
        """The variance to give a range's white error, and that of the beacon's own slow one."""
        stated = stddev_m**2
        if len(self._deviations_m) < 8:
            return stated, 0.25 * stated
        if self._unseen * 5 > self._count:
            deviations = np.sort(self._deviations_m)
            self._count, self._unseen = len(deviations), 0
            inliers = deviations[deviations <= 5.0 * deviations[self._count // 2]]
            self._jitter_m2 = float(inliers @ inliers) / len(inliers)
        # Only a difference that the sample size supports moves either figure.
        margin = 1.0 + 2.0 * math.sqrt(4.0 / self._count)
        white = max(stated, self._jitter_m2 / margin)
        slow = (stated - self._jitter_m2 * margin) * slow_gain
        return white, max(slow, _LEAST_WANDER_SHARE**2 * white)
