"""A blocked line of sight: a beacon's ranges step up, stay long, and step down again."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ...geometry.vectors import Array
from .scatter import robust_stddev

_STEP_SIGMAS = 4.0
_RANGES_TO_BEGIN, _RANGES_TO_END = 3, 2  # Outliers and noise seldom come so many in a row.
_FOLLOWING = 0.3  # The level averages about five ranges.
_NEIGHBOURS = 4  # The median of so many rates on each side withstands two outliers.
_LONGEST_S = 15.0  # A step that lasts longer is taken to be the truth.


@dataclass(slots=True)
class BlockageDetector:
    """Watches one beacon's residuals. Only steps count: a slow change is the predictor's drift."""

    _level_m: float = 0.0
    _rise_m: float = math.inf
    _ups: int = 0
    _downs: int = 0

    def blocked(self, residual_m: float, noise_m: float) -> bool:
        """Take the next residual. One that steps up counts as blocked until the next ones tell."""
        step_m, least_m = residual_m - self._level_m, _STEP_SIGMAS * noise_m
        if self._ups >= _RANGES_TO_BEGIN:
            # It ends with most of the rise, but no less than noise and no more than is certain.
            fall_m = min(max(0.6 * self._rise_m, 0.75 * least_m), 1.5 * least_m)
            self._downs = self._downs + 1 if step_m < -fall_m else 0
            if self._downs == _RANGES_TO_END:
                self._level_m, self._rise_m, self._ups, self._downs = residual_m, math.inf, 0, 0
            elif not self._downs:
                self._level_m += _FOLLOWING * min(step_m, least_m)
        elif step_m > least_m:
            # The least, since an outlier may lie on top of the rise.
            self._ups, self._rise_m = self._ups + 1, min(self._rise_m, step_m)
            if self._ups == _RANGES_TO_BEGIN:
                self._level_m += self._rise_m
        else:
            self._ups, self._rise_m = 0, math.inf
            self._level_m += _FOLLOWING * max(step_m, -least_m)
        return self._ups > 0


def blocked_ranges(time_s: Array, ranges_m: Array, variance_m2: float) -> NDArray[np.bool_]:
    """Which of one beacon's ranges are blocked, where no track predicts them.

    The residual is what the local rate of change does not explain. A blockage that began before
    the first range shows when time runs backward.
    """
    if len(ranges_m) <= _NEIGHBOURS + 1:
        return np.zeros(len(ranges_m), dtype=bool)
    intervals_s, rises_m = np.maximum(np.diff(time_s), 1e-3), np.diff(ranges_m)
    rates = np.pad(rises_m / intervals_s, _NEIGHBOURS, mode="reflect")
    usual_rates = np.sort(sliding_window_view(rates, 2 * _NEIGHBOURS + 1))[:, _NEIGHBOURS]
    # Across a dropout the range may have done anything.
    steps_m = (rises_m - usual_rates * intervals_s) * (intervals_s < 3.5 * np.median(intervals_s))
    noise_m = max(math.sqrt(2.0 * variance_m2), float(robust_stddev(steps_m)))
    if abs(steps_m).max() <= _STEP_SIGMAS * noise_m:
        return np.zeros(len(ranges_m), dtype=bool)
    residuals_m = np.append(0.0, steps_m.cumsum())
    blocked = _scan(time_s, residuals_m, noise_m)
    backward = _scan(time_s[::-1], residuals_m[::-1], noise_m)[::-1]
    return blocked | np.logical_and.accumulate(backward)


def _scan(time_s: Array, residuals_m: Array, noise_m: float) -> NDArray[np.bool_]:
    detector, blocked, onset = BlockageDetector(residuals_m.item(0)), [], 0
    for index, residual_m in enumerate(residuals_m.tolist()):
        blocked.append(detector.blocked(residual_m, noise_m))
        if not blocked[-1]:
            onset = index + 1
        elif abs(time_s[index] - time_s[onset]) > _LONGEST_S:
            blocked[onset:] = [False] * (index + 1 - onset)
            detector, onset = BlockageDetector(residual_m), index + 1
    return np.array(blocked)
