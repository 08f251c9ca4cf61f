"""The white noise of a signal that also follows a smooth motion."""

import math

import numpy as np

from ...geometry.vectors import Array

_BLOCK_S = 0.1  # Longer than an IMU's own low-pass filter.
ORDER = 4  # So high a difference takes out any smooth motion.


def block_size(period_s: float) -> int:
    return max(round(_BLOCK_S / period_s), 1)


def block_means(samples: Array, period_s: float) -> Array:
    size = block_size(period_s)
    blocks = samples[: len(samples) // size * size].reshape(-1, size, samples.shape[1])
    return np.asarray(blocks.mean(axis=1))


def noise_samples(samples: Array, period_s: float) -> Array:
    """Values whose stddev is the density q of each column's white noise.

    The n-th difference of the means over blocks of length T has the variance C(2n, n) q^2 / T.
    """
    scale = math.sqrt(block_size(period_s) * period_s / math.comb(2 * ORDER, ORDER))
    return np.diff(block_means(samples, period_s), ORDER, axis=0) * scale
