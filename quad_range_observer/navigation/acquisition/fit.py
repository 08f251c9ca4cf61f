"""Robust least squares on a WindowModel, from one start."""

import math
from dataclasses import dataclass

import numpy as np

from ...geometry.vectors import Array
from ..motion.model import Work
from .curve import HEADING, MIDDLE, SLOPE
from .rows import Evaluation
from .window_model import WindowModel

OUTLIER_SIGMAS = 4.0  # No measurement costs more than its square, so no beacon can outvote others.
_MAX_ITERATIONS, _MAX_RETRIES = 40, 8  # Several times what a start from far off needs.
_EASING, _TIGHTENING = 4.0, 30.0  # Of the damping. The valley is curved, so ease it slowly.
_CONVERGED = 0.05  # A gain of chi-squared that no later test could notice.
_WAYPOINTS = 8  # Enough to tell a path from its mirror image, which it may cross.
_SAME_SIGMAS, _SAME_HEADING_RAD = 2.0, 0.1  # So near a known solution, a fit would end in it.
_Loss = tuple[float, Array, Array]


@dataclass(frozen=True, eq=False)
class Solution:
    """A local minimum. `residuals` are the ranges', and `waypoints` a few positions in the map."""

    x: Array
    cost: float
    residuals: Array
    waypoints: Array
    information: Array

    def heading_from(self, x: Array) -> float:
        return abs(math.remainder(self.x[HEADING] - x[HEADING], math.tau))


def waypoint_rows(model: WindowModel) -> list[int]:
    return [round(k * (len(model.ranges.at) - 1) / (_WAYPOINTS - 1)) for k in range(_WAYPOINTS)]


def loss(model: WindowModel, x: Array, residuals: Array, width: Array | float) -> _Loss:
    """Geman-McClure: a residual e costs w e^2, with w = 1 / (1 + e^2 / cap), and weighs w^2."""
    cap = (OUTLIER_SIGMAS * width) ** 2 * np.where(residuals < 0, model.low_outlier_cost, 1.0)
    squares, from_prior = residuals * residuals, model.prior.dot(x) - model.targets
    weights = cap / (cap + squares)
    return float(weights.dot(squares) + from_prior.dot(from_prior)), weights, from_prior


def normal_equations(
    model: WindowModel, kinds: list[Evaluation], residuals: Array, weights: Array, from_prior: Array
) -> tuple[Array, Array, Array]:
    """The weighted Jacobian J, the information H and the gradient b. A step solves H dx = b."""
    J = model.jacobian(kinds) * (weights / model.stddevs)
    information = J.dot(J.T) + model.prior_information
    information[HEADING, HEADING] += 1.0 / math.pi**2
    return J, information, J.dot(weights * residuals) - from_prior.dot(model.prior)


def fit(
    model: WindowModel, x: Array, known: list[Solution], iterations: int = _MAX_ITERATIONS
) -> Work[None]:
    """Levenberg-Marquardt. A new solution joins the `known` ones.

    The loss starts wide, at the scatter of the start's residuals, and narrows as they do.
    """
    ranges, rows, stddev_m = slice(len(model.ranges.at)), waypoint_rows(model), model.stddevs[0]
    # Damping holds back the mean square by which a change moves the path, and leaves the rest free.
    moves = np.zeros(model.size)
    moves[MIDDLE], moves[SLOPE], moves[HEADING] = 1.0, model.window.duration_s**2 / 12, 10.0
    D, damping = np.diag(moves * len(model.stddevs) / stddev_m**2), 1e-4
    x = model.offset_to(x)
    residuals, kinds = model.evaluate(x)
    for _ in range(iterations):
        yield
        width = model.widths(residuals)
        cost, weights, from_prior = loss(model, x, residuals, width)
        _, information, gradient = normal_equations(model, kinds, residuals, weights, from_prior)
        D[model.damped, model.damped] = information[model.damped, model.damped]
        for _ in range(_MAX_RETRIES):
            trial = x + np.linalg.solve(information + damping * D, gradient)
            outcome = model.evaluate(trial)
            if (gain := cost - loss(model, trial, outcome[0], width)[0]) >= 0.0:
                x, (residuals, kinds), damping = trial, outcome, damping / _EASING
                break
            damping = max(damping * _TIGHTENING, 1e-7)
            yield
        waypoints = kinds[0][0].position[:, rows].T
        alike = [other for other in known if other.heading_from(x) < _SAME_HEADING_RAD]
        if any(abs(waypoints - other.waypoints).max() < _SAME_SIGMAS * stddev_m for other in alike):
            return
        if not gain >= 0.0 or (gain < _CONVERGED * np.max(width) ** 2 and damping < 1e-6):
            break
    if math.isfinite(cost := loss(model, x, residuals, 1.0)[0]):
        known.append(Solution(x, cost, residuals[ranges], waypoints, information))
        known.sort(key=lambda each: each.cost)
