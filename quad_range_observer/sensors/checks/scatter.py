"""The standard deviation of residuals that may hold outliers."""

import numpy as np

from quad_range_observer.geometry.vectors import Array


def robust_stddev(residuals: Array) -> Array:
    """sigma = 1.48 median |e|, over the last axis."""
    return np.asarray(1.48 * np.median(abs(residuals), axis=-1))
