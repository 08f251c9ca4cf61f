"""The standard deviation of residuals that may hold outliers."""

import numpy as np

from ...geometry.vectors import Array

STDDEV_PER_MEDIAN = 1.48  # Half of a Gaussian's values are within 1 / 1.48 sigma.


def robust_stddev(residuals: Array) -> Array:
    """sigma = 1.48 median |e|, over the last axis."""
    return np.asarray(STDDEV_PER_MEDIAN * np.median(abs(residuals), axis=-1))
