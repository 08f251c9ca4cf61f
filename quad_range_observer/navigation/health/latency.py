"""The ranges' latency, from the time by which their positions trail the IMU's dead reckoning."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...geometry.vectors import Array, Vector
from ..motion.model import MotionModel, Path, Work
from ..timeline.window import Window

LATENCIES_S = np.linspace(-0.4, 1.2, 81)
_NONE, _ALIKE_S = int(abs(LATENCIES_S).argmin()), 0.2  # So small a latency shares a path with none.
_HEADINGS_RAD = np.linspace(0.0, math.tau, 360, endpoint=False)
_TURNS = np.array([np.cos(_HEADINGS_RAD), np.sin(_HEADINGS_RAD)])
_LEAST_FIXES = 6  # Fewer than four are fitted by any cubic, which the IMU's errors can give.
_SAMPLE_S = 0.05  # The path is straight over this.
_MULTIPATH_M = 1.0  # The distance over which a position's error changes.
_USUAL_MISFIT = 0.5  # Of chi-squared for each residual, since a fix's variance is cautious.
_NOISE_PRIOR = 5.0  # That counts for ten residuals.
_FREE_M = 1e2  # The stddev of an unknown that is free.


class Fix(NamedTuple):
    """A position from the ranges alone, and the variance on each axis. `step` is its time."""

    step: float
    position_map: Array
    variances_m2: Array


def measure_latency(
    motion: MotionModel, window: Window, gyro_bias: Vector, fixes: Sequence[Fix]
) -> Work[Array]:
    """The chi-squared of each latency l. With d + J e the IMU's path,

        Rz(-heading) fix(t) = d(t - l) + J(t) e + a straight line + noise.

    That is linear but for l and the heading, which are tried on a grid. A filter cannot do this:
    it takes a large latency for a wrong heading, and stays with that.
    """
    dt, end_s = window.dt, (len(window.steps) - 1) * window.dt
    stamps_s = (np.array([fix.step for fix in fixes]) - window.first) * dt
    inside = (stamps_s >= LATENCIES_S[-1]) & (stamps_s <= end_s + LATENCIES_S[0])
    if inside.sum() < _LEAST_FIXES:
        return np.zeros(len(LATENCIES_S))
    t, places = stamps_s[inside], np.array([fix.position_map for fix in fixes])[inside]
    variances = np.array([fix.variances_m2 for fix in fixes])[inside].T
    variances[:2] = variances[:2].mean(axis=0)
    path = yield from motion.dead_reckon(window, gyro_bias)
    rough, errors = yield from _compare(path, window, t, places, variances)
    # A path that is linearised for one latency flatters it, so having none gets its own path too.
    best, costs = int(rough.argmin()), np.full(len(LATENCIES_S), math.inf)
    for each in (best, _NONE) if abs(LATENCIES_S[best]) > _ALIKE_S else (best,):
        own = yield from path.relinearised(errors[:, each])
        costs = np.minimum(costs, (yield from _compare(own, window, t, places, variances))[0])
    # What the best latency leaves tells how large the noise is. Any excess is an error of the
    # IMU's model, which follows the motion and so counts twice.
    misfit = (costs.min() + _NOISE_PRIOR) / (_USUAL_MISFIT * places.size + _NOISE_PRIOR)
    return np.asarray(costs / (_USUAL_MISFIT * misfit * max(misfit, 1.0)))


def _compare(
    path: Path, window: Window, t: Array, places: Array, variances: Array
) -> Work[tuple[Array, Array]]:
    """The chi-squared of each latency at its best heading, and its errors e as a column."""
    at = np.arange(0, len(window.steps), math.ceil(_SAMPLE_S / window.dt))
    samples, times_s = path.sample(at).position, at * window.dt
    yield
    J = samples[1:, :, times_s.searchsorted(t)].reshape(len(samples) - 1, -1).T
    d = samples[0] + np.tensordot(path.prior_mean, samples[1:], 1)
    delayed = np.concatenate([np.interp(t[:, None] - LATENCIES_S, times_s, axis) for axis in d])
    line = np.kron(np.eye(3), _FREE_M**2 * (1.0 + np.outer(t - t.mean(), t - t.mean())))
    PJ = (J * path.prior_stddev**2).T
    # Multipath is the same at the same place, so repeating a route does not average it out.
    near = np.exp(-(((places[:, None] - places) / _MULTIPATH_M) ** 2).sum(axis=2) / 2)
    shape, stddevs = np.kron(np.eye(3), near + np.eye(len(t)) / 4), np.sqrt(variances.ravel())
    noise = shape * np.outer(stddevs, stddevs) + path.unmodelled[0] * np.eye(places.size)
    W = np.linalg.inv(J @ PJ + line + noise)
    yield
    # The residual is A (cos, sin) - b, with one column of b for each latency.
    x, y, z = (places - places.mean(axis=0)).T
    A = np.array([[x, y, 0.0 * z], [y, -x, 0.0 * z]]).reshape(2, -1).T
    b = delayed - np.append(np.zeros(2 * len(t)), z)[:, None]
    Wb, turned = W @ b, (_TURNS * (A.T @ W @ A @ _TURNS)).sum(axis=0)
    costs = turned[:, None] - 2.0 * _TURNS.T @ (A.T @ Wb) + (b * Wb).sum(axis=0)
    residuals = W @ A @ _TURNS[:, costs.argmin(axis=0)] - Wb
    return costs.min(axis=0), path.prior_mean[:, None] + PJ @ residuals
