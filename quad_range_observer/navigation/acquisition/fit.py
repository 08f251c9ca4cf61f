"""Robust least squares on a WindowModel, from one start."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from quad_range_observer.navigation.acquisition.window_model import HEADING, WindowModel
from quad_range_observer.navigation.geometry import Array
from quad_range_observer.navigation.motion.dead_reckoning import Work

# No range costs more than the square of this, so a bad beacon cannot outvote good ones.
OUTLIER_SIGMAS = 4.0
_SHORT_COST = 3.0
_MAX_ITERATIONS = 40
_SETTLED = 0.05
_LANDMARKS = 8


@dataclass(frozen=True, eq=False)
class Solution:
    """A local minimum. `landmarks` are the antenna's positions at the model's landmark rows."""

    x: Array
    cost: float
    residuals: Array
    landmarks: Array
    information: Array

    def heading_from(self, other: Solution) -> float:
        return abs(math.remainder(self.x[HEADING] - other.x[HEADING], math.tau))


def landmark_rows(model: WindowModel) -> list[int]:
    last = len(model.ranges_m) - 1
    return [round(k * last / (_LANDMARKS - 1)) for k in range(_LANDMARKS)]


def scatter(residuals: Array) -> float:
    """The residuals' standard deviation, whatever the outliers."""
    middle = len(residuals) // 2
    return 1.48 * float(np.partition(abs(residuals), middle)[middle])


def _weights(residuals: Array, width: float, used: Array) -> Array:
    """Geman-McClure: a range costs w e^2, with w = 1 / (1 + e^2 / cap), and weighs w^2.

    A blocked line of sight only lengthens a range, so a short one is harder to dismiss.
    """
    lopsided: Array = np.maximum(residuals, residuals * -(_SHORT_COST**-0.5))
    cap = (OUTLIER_SIGMAS * width) ** 2
    return used * cap / (cap + lopsided * lopsided)


def _cost(model: WindowModel, x: Array, residuals: Array, weights: Array) -> float:
    strain = model.prior.dot(x) - model.targets
    return float(weights.dot(residuals * residuals) + strain.dot(strain))


def fit(
    model: WindowModel, x: Array, known: Sequence[Solution] = (), used: Array | None = None
) -> Work[Solution | None]:
    """Levenberg-Marquardt. None if it runs into a `known` solution. `used` masks the ranges.

    The loss starts wide, at the scatter of the start's residuals, and narrows as they do.
    """
    used = np.ones(len(model.ranges_m)) if used is None else used
    rows, damping = landmark_rows(model), 1e-3
    near_m = 2.0 * float(model.stddevs_m[0])
    # Damping holds back a change of metres, metres a second or radians, and leaves the rest free.
    reluctance = np.zeros(model.size)
    reluctance[: HEADING + 1] = [1.0] * 3 + [model.duration_s**2 / 12] * 3 + [10.0]
    reluctance *= len(used) / float(model.stddevs_m[0]) ** 2
    residuals, directions, swing = model.residuals(x)
    for _ in range(_MAX_ITERATIONS):
        yield
        width = max(1.0, scatter(residuals[used > 0]))
        roots = _weights(residuals, width, used)
        cost = _cost(model, x, residuals, roots)
        weighted = model.jacobian(x, directions, swing) * (roots / model.stddevs_m)[:, None]
        information = weighted.T.dot(weighted) + model.prior_information
        information[HEADING, HEADING] += 1.0 / math.pi**2
        gradient = (roots * residuals).dot(weighted)
        gradient -= (model.prior.dot(x) - model.targets).dot(model.prior)
        for _ in range(8):
            trial = x + np.linalg.solve(information + np.diag(damping * reluctance), gradient)
            outcome = model.residuals(trial)
            gain = cost - _cost(model, trial, outcome[0], _weights(outcome[0], width, used))
            if gain >= 0.0:
                x, (residuals, directions, swing) = trial, outcome
                damping *= 0.1
                break
            damping = max(damping * 10.0, 1e-7)
            yield
        landmarks = swing[rows] + model.time_s[rows] * x[3:6] + x[:3]
        for other in known:
            turn = abs(math.remainder(x[HEADING] - other.x[HEADING], math.tau))
            if turn < 0.1 and abs(landmarks - other.landmarks).max() < near_m:
                return None
        if not gain >= 0.0 or (gain < _SETTLED * width * width and damping < 1e-6):
            break
    cost = _cost(model, x, residuals, _weights(residuals, 1.0, np.ones(len(used))))
    return Solution(x, cost, residuals, landmarks, information) if math.isfinite(cost) else None
