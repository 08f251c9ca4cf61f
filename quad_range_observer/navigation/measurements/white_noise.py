"""The white noise of a signal that also follows a smooth motion."""

import math
from bisect import bisect
from collections import deque

import numpy as np

from ...geometry.vectors import Array

_BLOCK_S = 0.1  # Longer than an IMU's own low-pass filter.
ORDER = 4  # So high a difference takes out any smooth motion.
_ENOUGH = 8  # So many values give a stddev to a quarter.
_OUTLIER_MEDIANS = 5.0  # 3.4 sigma.


class NoiseMeter:
    """The `variance` of the latest values, from which motion has been differenced out.

    It is 0 until enough have come. A `robust` one leaves out what steps and outliers give.
    """

    def __init__(self, kept: int, robust: bool = True) -> None:
        self.variance, self.count = 0.0, 0
        self._squares: deque[float] = deque(maxlen=kept)
        self._robust, self._unseen = robust, 0

    def add(self, square: float) -> None:
        self._squares.append(square)
        self._unseen += 1
        if self._unseen * 5 > self.count and len(self._squares) >= _ENOUGH:
            squares = sorted(self._squares)
            self.count, self._unseen = len(squares), 0
            if self._robust:
                del squares[bisect(squares, _OUTLIER_MEDIANS**2 * squares[self.count // 2]) :]
            self.variance = sum(squares) / len(squares)


class ReadingNoise(NoiseMeter):
    """That of a speed or a rate: white noise gives x2 - 2 x1 + x0 six times its variance."""

    def __init__(self) -> None:
        super().__init__(kept=100)
        self._last: deque[float] = deque(maxlen=3)

    def measured(self, value: float, stated: float) -> float:
        """The stated variance, or the measured one if that is larger. Rest has no noise."""
        self._last.append(value)
        if len(self._last) == 3 and any(self._last):
            self.add((self._last[0] - 2.0 * self._last[1] + value) ** 2 / 6)
        return max(stated, self.variance)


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
