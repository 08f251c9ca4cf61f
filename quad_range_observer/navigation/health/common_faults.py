"""Tests for the faults that all ranges share: a latency, and a wrong scale."""

import math
from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...geometry.vectors import Array, Vector
from ..measurements.model import Evidence
from ..motion.model import MotionModel, Work
from ..timeline.window import WindowBuffer
from .latency import LATENCIES_S, Fix, measure_latency
from .trust import Reason

_PRIOR = 0.1  # Each is a common mistake.
# Probabilities. Even exact data leave 0.02, and noise alone reaches 0.6 where nothing can be seen.
_CLEARED, _SUSPECTED, _NAMED = 0.03, 0.75, 0.99
_MOST_EVIDENCE = 30.0  # In chi-squared, from the past, so that the present can outweigh it.
# A latency and a scale's error, as the mistake usually is and as sound radios may seem to have.
_USUAL_S, _HARMLESS_S, _USUAL_SCALE, _HARMLESS_SCALE = 0.5, 0.07, 0.05, 0.015
_SCALES = np.linspace(-0.2, 0.2, 81)
_LEAST_PAUSE_S = 2.0
_SPAN_S = 18.0  # Long enough for a few manoeuvres, and short enough for a MEMS gyro.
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

    def __init__(self, motion: MotionModel, buffer: WindowBuffer) -> None:
        self.covariance, self._motion_m2_s2 = np.zeros((3, 3)), np.zeros((3, 3))
        self._latency = _Fault(LATENCIES_S, _USUAL_S, _HARMLESS_S)
        self._repeated = _Fault(LATENCIES_S, _USUAL_S, _HARMLESS_S)
        self._scale = _Fault(_SCALES, _USUAL_SCALE, _HARMLESS_SCALE)
        self.levels, self.reason = FaultLevels(), Reason.LATE
        self._motion, self._buffer = motion, buffer
        self._fixes: deque[Fix] = deque(maxlen=64)
        self._work: Work[Array] | None = None
        self._spans = deque([(0.0, np.zeros(len(LATENCIES_S)))])  # Each one's end, and its costs.
        self._first_s = self._measured_s = 0.0

    @property
    def calm(self) -> bool:
        """No latency shows, and where fixes can measure it, they have ruled it out."""
        cleared = self._latency.probability < (_CLEARED if self._fixes else _PRIOR)
        return cleared and self._latency.mean_square < _HARMLESS_S**2

    def findings(self) -> dict[Reason, str]:
        late_s, found = self._latency.size, {}
        shown = self._repeated if self._fixes else self._latency
        if min(shown.probability, self._latency.probability) > _NAMED:
            found[Reason.LATE] = (
                f"the ranges seem to be {abs(late_s):.2f} s {'late' if late_s > 0 else 'early'}; "
                f"add {late_s:.2f} to range.latency, or turn off any smoothing in the radios"
            )
        if self._scale.probability > _NAMED:
            found[Reason.SCALED] = scale_advice(1.0 + self._scale.size)
        return found

    def forget_track(self) -> None:
        """What it showed still holds, since the next track is misled in the same way."""
        self._scale.keep()
        if not self._fixes:
            self._latency.keep()

    def add_fix(self, fix: Fix, gyro_bias: Vector) -> None:
        """The latency is measured on the latest span, at pauses that grow to its length.

        A suspicion is followed up at once. Once it is ruled out, every other span is skipped.
        """
        now_s = self._buffer.count * self._buffer.dt
        self._first_s = self._first_s if self._fixes else now_s
        self._fixes.append(fix)
        age_s, since_s = now_s - self._first_s, now_s - self._measured_s
        pause_s = 2.0 * _SPAN_S if self.calm else min(age_s / 3, _SPAN_S)
        if self._latency.probability > _SUSPECTED and self._repeated.probability < _NAMED:
            pause_s = 0.0
        if since_s >= max(pause_s, _LEAST_PAUSE_S) and self._work is None:
            self._measured_s = now_s
            window = self._buffer.last(_SPAN_S)
            window = replace(window, steps=window.steps.copy())
            self._work = measure_latency(self._motion, window, gyro_bias, list(self._fixes))

    def work(self) -> None:
        """One piece of that measurement, at each step."""
        try:
            if self._work is not None:
                next(self._work)
        except StopIteration as done:
            self._work = None
            self._take(done.value - done.value.min())
        except np.linalg.LinAlgError:
            self._work = None

    def _take(self, costs: Array) -> None:
        """Any span may be spoilt by another fault, so only what two separate ones show is kept."""
        spans = self._spans
        spans.append((self._measured_s, costs))
        while len(spans) > 1 and spans[1][0] <= self._measured_s - _SPAN_S:
            spans.popleft()
        if spans[0][0] <= self._measured_s - _SPAN_S:
            self._repeated.weigh(np.minimum(spans[0][1], costs))
            self._repeated.keep()

    def weigh(self, late: Evidence, scaled: Evidence, velocity: Vector, smoothing_s: float) -> None:
        """With a track's evidence. Smoothing has delayed the ranges by `smoothing_s` at most."""
        costs = self._spans[-1][1] + self._repeated.kept if self._fixes else late.costs(LATENCIES_S)
        self._latency.weigh(costs, smoothing_s / math.sqrt(3.0))
        self._scale.weigh(scaled.costs(_SCALES))
        now, by_scale = np.outer(velocity, velocity), np.outer(scaled.effect, scaled.effect)
        self._motion_m2_s2 += (now - self._motion_m2_s2) * _MOTION_SMOOTHING
        self.levels = FaultLevels(self._latency.mean_square, self._scale.mean_square, by_scale)
        by_latency = self.levels.latency_s2 * max(now, self._motion_m2_s2, key=np.trace)
        self.covariance = by_latency + self.levels.scale2 * by_scale
        larger = 2.0 * by_latency.trace() >= self.covariance.trace()
        self.reason = Reason.LATE if larger else Reason.SCALED


def scale_advice(scale: float) -> str:
    found = f"the ranges seem to be {scale:.2f} times the distance"
    return f"{found}; multiply range.scale by {1 / scale:.3f}"
