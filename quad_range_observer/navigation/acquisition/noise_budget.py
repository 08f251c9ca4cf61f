"""Which noise settings cause most of a position's uncertainty."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from ..layout import POSITION
from ..measurements.range import RANGE_BIAS
from ..measurements.white_noise import noise_samples
from ..timeline import window as column
from ..tracking.noise_gain import MOST_GAIN, UNPROVEN_GAIN
from .curve import HEADING
from .fit import Solution
from .window_model import FitProblem, WindowModel, scatter

_BETTER = 0.2  # Where the samples cannot show an error, a sensor this much better is tried.
_NOTABLE = 0.6  # Where they can, they must show at most this share of the setting.
_CHANCE = 0.05
_SPARED = 0.9  # What leaves more than this share of the error is not worth naming.


def obstacles(factors: Mapping[str, float], bound_m: float, limit_m: float) -> list[str]:
    """The settings that matter, if all together would bring the error near the limit."""
    enough = bound_m * math.prod(factors.values()) <= 2.0 * limit_m
    return [name for name, factor in factors.items() if enough and factor < _SPARED]


def error_factors(model: WindowModel, solution: Solution) -> dict[str, float]:
    """What each setting would leave of the last position's error, if it were as low as it may be.

    With the information L, a whitened row a of the prior adds |J L^-1 a|^2 to the variance of the
    position J x. A setting that causes the share s of it, and falls by the factor f, leaves f^s.
    """
    J = model.end(solution.x).jacobian(0)[POSITION]
    gains = np.linalg.solve(solution.information, J.T)
    parts = ((model.prior @ gains) ** 2).sum(axis=1) / (J @ gains).trace()
    shares = defaultdict[str, float](float, {"range.stddev": 1.0 - parts.sum()})
    shares["imu.orientation_stddev"] = parts[model.size :].sum()
    shares["imu.orientation_stddev"] += parts[HEADING] * model.window.has_compass
    for name, weights in model.path.sources.items():
        shares[name] += parts[model.path_errors] @ weights
    for error in model.errors:
        if error.key[0] == RANGE_BIAS:
            shares["range.bias_stddev"] += parts[error.columns].sum()
    room = _room(model, solution)
    lower = {name: room.get(name, _BETTER) for name in shares}
    return {name: float(f ** shares[name]) for name, f in lower.items() if f < _NOTABLE}


def with_shown_noise(model: WindowModel, solution: Solution) -> FitProblem | None:
    """The problem with more accelerometer noise, if the solution clearly needs that.

    The unknowns x of that noise, in their prior stddevs, have the expected sum of squares
    n = sum (1 - var x), which is how many of them the data determine. MacKay's estimate of the
    factor on their variance is sum x^2 / n.
    """
    if (problem := model.problem).noise_gain is None or problem.noise_gain >= MOST_GAIN:
        return None
    shares = model.path.sources["imu.accel_noise_density"]
    own = model.path_errors.start + np.flatnonzero((shares > 0.5) & (model.path.prior_stddev > 0))
    variances = model.prior_stddevs[own] ** 2
    squares = float((solution.x[own] ** 2 / variances).sum())
    count = float((1.0 - np.linalg.inv(solution.information).diagonal()[own] / variances).sum())
    if squares <= chdtri(max(count, 1.0), _CHANCE):
        return None
    # Noise that was too stiff has kept x small, so the estimate falls short.
    factor = min((squares / max(count, 1.0)) ** 2, MOST_GAIN / problem.noise_gain)
    return _with_noise(problem, factor)


def with_unproven_imu(problem: FitProblem) -> FitProblem:
    """For differences, whose echoes would take up what an accelerometer errs by, and hide it."""
    if not problem.settings.has_imu or problem.window.odometric:
        return problem
    stated = "imu.accel_noise_density" in problem.settings.stated
    return _with_noise(problem, 1.0 if stated else UNPROVEN_GAIN)


def _with_noise(problem: FitProblem, factor: float) -> FitProblem:
    steps = problem.window.steps.copy()
    steps[:, column.ACCEL_NOISE] *= factor
    window = replace(problem.window, steps=steps)
    return problem._replace(window=window, noise_gain=(problem.noise_gain or 1.0) * factor)


def _room(model: WindowModel, solution: Solution) -> dict[str, float]:
    """The factor by which each setting that the samples can show is too high."""
    steps, dt = model.window.steps, model.window.dt
    room = {"range.stddev": max(scatter(solution.residuals), 0.01)}
    for name, changes, noise in (
        ("imu.gyro_noise_density", 2.0 * steps[:, column.TURN][:, :3], column.GYRO_NOISE),
        ("imu.accel_noise_density", steps[:, column.DELTA_VELOCITY], column.ACCEL_NOISE),
    ):
        samples, used = noise_samples(changes / dt, dt), steps[:, noise].mean()
        shown = np.mean(samples**2) / used if len(samples) and model.settings.has_imu else 1.0
        room[name] = max(float(shown) ** 0.5, 0.01)
    return room
