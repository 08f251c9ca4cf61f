"""Which noise settings are all that keeps a position from being trusted."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...geometry.vectors import Array
from ..health.trust import error_bound_m
from ..measurements.orientation import ORIENTATION
from ..measurements.range import RANGE
from ..measurements.white_noise import noise_samples
from ..motion.model import Work
from ..timeline import window as column
from .fit import Solution, scatter
from .validation import end_covariance
from .window_model import Problem, WindowModel

_ACCEL, _GYRO = "imu.accel_noise_density", "imu.gyro_noise_density"
_QUATERNION, _RANGE, _TRAVEL = "imu.orientation_stddev", "range.stddev", "odometry.stddev"
_BIASES = (
    "range.bias_stddev", "odometry.scale_stddev", "imu.accel_bias_stddev", "imu.gyro_bias_stddev",
)  # fmt: skip
_BETTER = 0.2  # Where the samples cannot show an error, a sensor this much better is tried.
_NOTABLE = 0.6  # Where they can, they must show at most this share of the setting.
_TRACK_GAIN = 2.0  # A track of four windows' length has about half the error of one window.
_SPARED = 1.3  # What changes the error by less than this factor is not worth naming.
_FIRST_WAIT_S, _WAIT_S = 10.0, 30.0  # A young track's error still falls by itself.


class Fit(NamedTuple):
    model: WindowModel
    solution: Solution


class NoiseBudget:
    """Works out the latest fit's covariance again under lower settings, a piece at each tick."""

    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        self.names: tuple[str, ...] = ()
        self._work: Work[tuple[str, ...]] | None = None
        self._wait_s = _FIRST_WAIT_S

    def advance(self, dt: float, fit: Fit | None, bound_m: float, limit_m: float) -> None:
        """While the error bound alone prevents trust."""
        self._wait_s -= dt
        if self._work is not None:
            try:
                next(self._work)
            except StopIteration as done:
                self.names, self._work = done.value, None
            except np.linalg.LinAlgError:
                self._work = None
        elif self._wait_s <= 0 and fit is not None:
            self._work, self._wait_s = _obstacles(fit, bound_m, limit_m), _WAIT_S


def _obstacles(fit: Fit, bound_m: float, limit_m: float) -> Work[tuple[str, ...]]:
    """If lowering all settings would bring trust, those of them that cannot be spared."""
    factors = _room(fit)
    now_m, least_m = (yield from _bound_m(fit, {})), (yield from _bound_m(fit, factors))
    if least_m > limit_m * max(now_m / bound_m, _TRACK_GAIN) or least_m * _SPARED**2 > now_m:
        return ()
    for name in list(factors):
        others = {other: factor for other, factor in factors.items() if other != name}
        if others and (yield from _bound_m(fit, others)) <= _SPARED * least_m:
            factors = others
    return tuple(factors)


def _room(fit: Fit) -> dict[str, float]:
    """The factor by which each setting may be too high, with the least likely ones first."""
    model, window = fit.model, fit.model.window
    factors, steps, dt = dict.fromkeys(_BIASES, _BETTER), window.steps, window.dt
    if window.odometric:
        factors[_TRAVEL] = _BETTER
    if ORIENTATION in window.batches or window.has_compass:
        factors[_QUATERNION] = _BETTER
    factors[_RANGE] = max(scatter(fit.solution.residuals), _BETTER)
    if model.settings.has_imu and window.duration_s > 2.0:
        for name, changes, noise in (
            (_GYRO, 2.0 * steps[:, column.TURN][:, :3], column.GYRO_NOISE),
            (_ACCEL, steps[:, column.DELTA_VELOCITY], column.ACCEL_NOISE),
        ):
            shown = np.mean(noise_samples(changes / dt, dt) ** 2) / steps[:, noise].mean()
            factors[name] = max(float(shown) ** 0.5, 0.01)
    return {name: factor for name, factor in factors.items() if factor < _NOTABLE}


def _bound_m(fit: Fit, factors: Mapping[str, float]) -> Work[float]:
    """The covariance is the inverse of J J' + (the prior's information), at the same solution."""
    problem, x = _lowered(fit.model.problem, factors), fit.solution.x
    path = yield from fit.model.path.under(problem.settings, problem.window)
    model = yield from WindowModel(problem, path).assembled()
    J: Array = model.jacobian(model.evaluate(x)[1]) / model.stddevs
    yield
    solution = replace(fit.solution, information=J.dot(J.T) + model.prior_information)
    return error_bound_m(end_covariance(model, solution))


def _lowered(problem: Problem, factors: Mapping[str, float]) -> Problem:
    given, window, heading = problem.settings.to_flat(), problem.window, problem.heading
    values = {name: max(given[name] * factor, 1e-4) for name, factor in factors.items()}
    steps, batches = window.steps.copy(), dict(window.batches)
    steps[:, column.ACCEL_NOISE] *= factors.get(_ACCEL, 1.0) ** 2
    steps[:, column.GYRO_NOISE] *= factors.get(_GYRO, 1.0) ** 2
    steps[:, column.TRAVEL_NOISE] *= factors.get(_TRAVEL, 1.0) ** 2
    for kind, name in ((RANGE, _RANGE), (ORIENTATION, _QUATERNION)):
        if kind in batches and name in factors:
            rows = batches[kind].rows.copy()
            rows[:, [column.VARIANCE, column.SLOW_VARIANCE]] *= factors[name] ** 2
            batches[kind] = replace(batches[kind], rows=rows)
    if heading is not None and window.has_compass:
        heading = (heading[0], heading[1] * factors.get(_QUATERNION, 1.0) ** 2)
    lower = {name: min(value, given[name]) for name, value in values.items()}
    return problem._replace(
        settings=problem.settings.updated(lower),
        window=replace(window, steps=steps, batches=batches),
        heading=heading,
    )
