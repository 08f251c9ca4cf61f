"""The error of position that a latency or a wrong scale of all ranges may cause."""

import math
from typing import NamedTuple

import numpy as np

from ...geometry.vectors import Array, Vector
from ..measurements.model import Evidence
from .trust import Reason

_PRIOR = 0.1  # Each is a common mistake.
_SUSPECTED = 0.75  # Noise alone reaches a probability of 0.6 where nothing can be seen.
_MOST_EVIDENCE = 30.0  # In chi-squared, from the past, so that the present can outweigh it.
# A latency and a scale's error, as the mistake usually is and as sound radios may seem to have.
_USUAL_S, _HARMLESS_S, _USUAL_SCALE, _HARMLESS_SCALE = 0.5, 0.07, 0.05, 0.015
_LATENCIES_S, _SCALES = np.linspace(-0.4, 1.2, 81), np.linspace(-0.2, 0.2, 81)
_MOTION_SMOOTHING = 0.25  # A late position is still off for a second after the vehicle stops.


class FaultLevels(NamedTuple):
    """The mean squares of the latency and of the scale's error, and what the second does."""

    latency_s2: float = 0.0
    scale2: float = 0.0
    by_scale_m2: Array = np.zeros((3, 3))


class _Fault:
    """The chi-squared of each size that a fault may have, and what follows from that.

    If it is there, it is about as large as `usual`. Sound radios may seem to have `harmless`.
    """

    def __init__(self, sizes: Array, usual: float, harmless: float) -> None:
        self.sizes = sizes
        self._priors = np.array([_gaussian(sizes, usual), _gaussian(sizes, harmless)])
        self.kept = self._latest = np.zeros(len(sizes))
        self.probability = self.size = self.mean_square = 0.0

    def keep(self) -> None:
        """The strongest evidence so far stands. Errors that recur must not add up to more."""
        kept = np.minimum(np.maximum(self.kept, self._latest), _MOST_EVIDENCE)
        self.kept = kept - kept.min()

    def weigh(self, costs: Array, expected: float = 0.0) -> None:
        """`mean_square` counts the size that is `expected` anyway, and what evidence adds."""
        self._latest = costs - costs.min()
        costs = self.kept + self._latest
        likelihood, squares = np.exp((costs.min() - costs) / 2), self.sizes**2
        posteriors = self._priors * likelihood
        faulty, sound = posteriors.sum(axis=1).tolist()
        self.probability = _PRIOR * faulty / (_PRIOR * faulty + (1.0 - _PRIOR) * sound)
        self.size = posteriors[0] @ self.sizes / faulty
        shown = self.probability if self.probability > _SUSPECTED else 0.0
        self.mean_square = shown * (posteriors[0] @ squares) / faulty
        if expected:
            posterior = _gaussian(self.sizes, expected) * likelihood
            if_expected = min(posterior @ squares / posterior.sum(), expected**2)
            self.mean_square = max(self.mean_square, if_expected)


def _gaussian(sizes: Array, stddev: float) -> Array:
    """The probability of each size. None is ruled out."""
    density = np.exp(-((sizes / stddev) ** 2) / 2) + 1e-30
    return np.asarray(density / density.sum())


class CommonFaults:
    """`covariance` is that of the error of position which the two faults may cause.

    `reason` is the fault with the larger part in it.
    """

    def __init__(self) -> None:
        self.covariance, self._motion_m2_s2 = np.zeros((3, 3)), np.zeros((3, 3))
        self._latency = _Fault(_LATENCIES_S, _USUAL_S, _HARMLESS_S)
        self._scale = _Fault(_SCALES, _USUAL_SCALE, _HARMLESS_SCALE)
        self.levels, self.reason, self._late = FaultLevels(), Reason.LATE, Evidence()

    @property
    def calm(self) -> bool:
        return self._latency.probability < _PRIOR and self._latency.mean_square < _HARMLESS_S**2

    @property
    def suspected(self) -> bool:
        return max(self._latency.probability, self._scale.probability) > _SUSPECTED

    def scale_error(self) -> tuple[float, float]:
        """Its size if there is one, and the odds of that."""
        return self._scale.size, self._scale.probability / (1.0 - self._scale.probability + 1e-12)

    def forget_track(self) -> None:
        """What it showed still holds, since the next track is misled in the same way."""
        self._scale.keep()

    def learn_latency(self, late: Evidence) -> None:
        """From a window of the diagnosis. It counts half, since the one before overlaps it."""
        self._latency.keep()
        self._late = late._replace(information=late.information / 2)

    def weigh(self, scaled: Evidence, velocity: Vector, smoothing_s: float) -> None:
        """With a track's evidence. Smoothing has delayed the ranges by `smoothing_s` at most."""
        self._latency.weigh(self._late.costs(_LATENCIES_S), smoothing_s / math.sqrt(3.0))
        self._scale.weigh(scaled.costs(_SCALES))
        now, by_scale = np.outer(velocity, velocity), np.outer(scaled.effect, scaled.effect)
        self._motion_m2_s2 += (now - self._motion_m2_s2) * _MOTION_SMOOTHING
        self.levels = FaultLevels(self._latency.mean_square, self._scale.mean_square, by_scale)
        by_latency = self.levels.latency_s2 * max(now, self._motion_m2_s2, key=np.trace)
        self.covariance = by_latency + self.levels.scale2 * by_scale
        larger = 2.0 * by_latency.trace() >= self.covariance.trace()
        self.reason = Reason.LATE if larger else Reason.SCALED
