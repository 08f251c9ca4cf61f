"""Whether the best solution of a window is a good one."""

import numpy as np
from scipy.special import chdtri

from ..measurements.range import RANGE_BIAS
from .fit import OUTLIER_SIGMAS, Solution
from .window_model import WindowModel, scatter

_LEAST_INLIERS = 0.6  # A clear majority, of all ranges and of the last ten.
_WIDEST_SCATTER = 2.0  # A data sheet may understate the noise by so much.
_MOST_PRIOR_COST = float(chdtri(70, 1e-7))  # The prior has about 70 rows.
_BRIEF_S = 6.0  # A blockage can fill all of so brief a window, and then shows no step.


def is_plausible(model: WindowModel, solution: Solution) -> bool:
    # With few beacons the path can bend to a blocked line of sight, so look for its traces.
    few = model.ranges.distances <= model.settings.axes + 1
    bent = few and _needs_an_offset(model, solution)
    return _explains_the_ranges(solution) and _keeps_to_the_prior(model, solution) and not bent


def _explains_the_ranges(solution: Solution) -> bool:
    inliers = abs(solution.residuals) < OUTLIER_SIGMAS
    most = min(inliers.mean(), inliers[-10:].mean()) >= _LEAST_INLIERS
    return bool(most and scatter(solution.residuals) <= _WIDEST_SCATTER)


def _keeps_to_the_prior(model: WindowModel, solution: Solution) -> bool:
    return bool(((model.prior @ solution.x - model.targets) ** 2).sum() <= _MOST_PRIOR_COST)


def _needs_an_offset(model: WindowModel, solution: Solution) -> bool:
    """A brief fit must do with one sigma of bias and few outliers."""
    bias = next(error.columns.start for error in model.errors if error.key[0] == RANGE_BIAS)
    return model.window.duration_s < _BRIEF_S and bool(
        abs(solution.x[bias]) > model.prior_stddevs[bias]
        or np.mean(abs(solution.residuals) < OUTLIER_SIGMAS) < 0.85
    )
