"""The ranges' noise as it is, where that is worse than the settings say."""

import math
from collections import deque

import numpy as np

from ...geometry.vectors import Array, Vector
from ..samples import RangeSample
from .white_noise import NoiseMeter

_LEAST_SLOW_SHARE = 0.2  # Of the jitter's stddev: no radio is free of slow errors.
_KEPT = 600  # So many deviations give the jitter to 6%.
_BRIDGED = 5  # One range more than a position and its square take.
_MOST_SMOOTHING_S = 1.0  # No radio for a vehicle averages for longer.
_UNSENSED_M_S2 = 0.5  # Passing a beacon bends its range with no acceleration.


class JitterMeter:
    """Splits a range's stated error into white jitter and a slow part.

    A data sheet gives one figure for both. Jitter shows in how far a range lies from the line
    through its two neighbours, or where ranges are too seldom for that, from what odometry lets
    them be. What is left of the stated variance must be slow, and averaging does not remove it.
    """

    def __init__(self) -> None:
        self._recent: dict[tuple[str, ...], deque[tuple[RangeSample, Vector | None]]] = {}
        self._meter, self._interval_s = NoiseMeter(_KEPT), 0.0

    def add(
        self, sample: RangeSample, stddev_m: float, acceleration: Vector, way: Vector | None = None
    ) -> None:
        """`way` is the sum of the odometry's travel, in any fixed frame.

        A difference has the jitter of two links.
        """
        link, links = (sample.beacon, sample.tag, sample.reference), 1 + bool(sample.reference)
        if (recent := self._recent.get(link)) is None:
            recent = self._recent[link] = deque([(sample, None)] * 2, _BRIDGED)
        (first, _), (middle, _) = recent[-2], recent[-1]
        recent.append((sample, way))
        before = (middle.stamp_ns - first.stamp_ns) * 1e-9
        after = (sample.stamp_ns - middle.stamp_ns) * 1e-9
        # Motion bends the line too, by up to a t1 t2 / 2.
        bend_m = (math.hypot(*acceleration) + _UNSENSED_M_S2) * before * after / 2
        if before > 0 and after > 0 and bend_m < 0.5 * stddev_m:
            share = before / (before + after)
            line_m = first.range_m + share * (sample.range_m - first.range_m)
            gain = links * (1 + share**2 + (1 - share) ** 2)
            self._meter.add((middle.range_m - line_m) ** 2 / gain)
            self._interval_s = (before + after) / 2
        elif links == 1 and all(place is not None for _, place in recent):
            rows = np.array([(one.range_m, *(place or ())) for one, place in recent])
            self._meter.add(_unexplained_m(rows) ** 2)

    def variances_m2(self, stddev_m: float, slow_gain: float) -> tuple[float, float]:
        """The variance to give a range's white error, and that of the beacon's own slow one."""
        stated, jitter_m2 = stddev_m**2, self._meter.variance
        if not self._meter.count:
            return stated, 0.25 * stated
        # Only a difference that the sample size supports moves either figure.
        margin = 1.0 + 2.0 * math.sqrt(4.0 / self._meter.count)
        white = max(stated, jitter_m2 / margin)
        slow = (stated - jitter_m2 * margin) * slow_gain
        return white, max(slow, _LEAST_SLOW_SHARE**2 * white)

    def smoothing_s(self, stddev_m: float) -> float:
        """The most by which smoothing can delay the ranges, if it is what makes them so steady.

        An exponential mean of gain g leaves a jitter of g stddev / sqrt(3), and lags by
        1 / g - 1 intervals.
        """
        if not self._meter.count:
            return 0.0
        intervals = stddev_m / math.sqrt(3.0 * self._meter.variance + 1e-12) - 1.0
        return min(max(intervals, 0.0) * self._interval_s, _MOST_SMOOTHING_S)


def _unexplained_m(rows: Array) -> float:
    """For ranges r at the ways d, (r^2 - |d|^2) / 2 r = (c + w . d) / r + noise.

    c and w hold the unknown position and heading. A unit vector across their regressors leaves
    only the noise.
    """
    r, d = rows[:, 0], rows[:, 1:] - rows[:, 1:].mean(axis=0)
    across = np.linalg.svd(np.column_stack([np.ones(len(r)), d]) / r[:, None])[0][:, -1]
    return float(across.dot((r * r - (d * d).sum(axis=1)) / (2.0 * r)))
