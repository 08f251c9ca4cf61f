"""Whether the best solution of a search is a good one."""

from __future__ import annotations

import numpy as np

from quad_range_observer.navigation.acquisition.fit import OUTLIER_SIGMAS, Solution, scatter
from quad_range_observer.navigation.acquisition.window_model import RANGE_BIAS, WindowModel

_LEAST_INLIERS = 0.6
_WIDEST_SCATTER = 2.0
_MOST_PRIOR_COST = 150.0
_BRIEF_S = 6.0
_RUN_LENGTH, _WORST_RUN_SIGMAS = 8, 1.75


def is_plausible(model: WindowModel, solution: Solution) -> bool:
    """It explains most ranges, the last ones too, without straining the sensors' limits."""
    inliers = abs(solution.residuals) < OUTLIER_SIGMAS
    strain = model.prior @ solution.x - model.targets
    if (
        min(inliers.mean(), inliers[-10:].mean()) < _LEAST_INLIERS
        or scatter(solution.residuals) > _WIDEST_SCATTER
        or strain @ strain > _MOST_PRIOR_COST
    ):
        return False
    # With few beacons the path can bend to a blocked line of sight, so look for its traces.
    if len(model.numbers) > model.problem.axes + 1:
        return True
    if model.duration_s < _BRIEF_S:
        biased = abs(solution.x[RANGE_BIAS]) > model.prior_stddevs[RANGE_BIAS]
        if biased or model.wander_gain > 4.0 or inliers.mean() < 0.85:
            return False
    return all(
        _worst_run(solution.residuals[inliers & (model.beacon_of == beacon)].tolist())
        < _WORST_RUN_SIGMAS
        for beacon in range(len(model.numbers))
    )


def _worst_run(residuals: list[float]) -> float:
    """The largest mean of some residuals in a row."""
    sums = np.cumsum([0.0, *residuals])
    return float(abs(sums[_RUN_LENGTH:] - sums[:-_RUN_LENGTH]).max(initial=0.0)) / _RUN_LENGTH
