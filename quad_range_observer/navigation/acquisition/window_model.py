"""The measurements of a window as a function of a few dozen unknowns, with the prior on those."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...geometry.vectors import ZERO, Array, Vector
from ..layout import ErrorKey
from ..measurements.altitude import ALTITUDE_OFFSET
from ..measurements.blockage import LEAST_SHARE
from ..measurements.model import SensorError
from ..measurements.range import RANGE
from ..motion.model import MotionModel, Path, Work
from ..settings import Settings
from ..timeline import window as column
from ..timeline.window import Batch, Window
from .curve import HEADING, PATH_START, Curve
from .rows import Evaluation, Rows

# A slow error is fitted as a few cosines for each source; more would absorb the motion.
_COSINES_IN_ALL, _MOST_COSINES = 24, 8
_LINEAR_ROWS = 6  # For each source. Their error is slow, so more would add nothing.
_TINY = 1e-6  # The stddev of an unknown that is fixed.


class FitProblem(NamedTuple):
    """What a fit is given. `heading` is the offset to the map and its variance, if it is known.

    Unless it is `heading_free`, that or the measurements give it. Starts try so many `headings`.
    `standing_rate` is the gyro's bias and its variance, if standing wheels have shown it.
    A `noise_gain` is the factor in the window's accelerometer noise, where that is estimated.
    """

    settings: Settings
    motion: MotionModel
    window: Window
    gyro_bias: Vector
    heading: tuple[float, float] | None
    heading_free: bool
    headings: int
    blocked_share: float = LEAST_SHARE
    standing_rate: tuple[Vector, float] = (ZERO, math.inf)
    noise_gain: float | None = None


class FittedError(NamedTuple):
    """One source's error is the sum of x[`columns`][k] cos(k pi t / T). `variance` is its prior."""

    key: ErrorKey
    columns: slice
    variance: float
    correlation_s: float


class WindowModel:
    """The unknowns x are those of a Curve, then the sensors' slow errors. The ranges come first.

    The prior's cost is |`prior` x - `targets`|^2. It includes the measurements that are linear.
    """

    def __init__(self, problem: FitProblem, path: Path) -> None:
        self.problem, self.path = problem, path
        self.settings, self.window = problem.settings, problem.window
        self.free = np.array([1.0, 1.0, self.settings.axes - 2.0])
        beacon_map = self.window.batches[RANGE].rows[0, column.BEACON]
        self.origin_map = np.where(self.free, beacon_map, self.settings.height)
        self.path_errors = slice(PATH_START, PATH_START + len(path.prior_mean))
        self.size, self.end_sample = self.path_errors.stop, path.sample(np.array([-1]))
        self.damped = slice(0)  # Further unknowns that do not act linearly.
        self.errors: list[FittedError] = []
        # For each kind's fitted errors: the error, the unknowns, the link, and their effect.
        self._effects: dict[Rows, list[tuple[SensorError, slice, int, Array]]] = {}

    def assembled(self) -> Work[WindowModel]:
        """Itself, complete."""
        path, kinds, speed_m_s = self.path, [], self.path.speed_stddev_m_s
        for batch in sorted(self.window.batches.values(), key=lambda b: b.model.name != RANGE):
            kept = _thinned(batch) if batch.model.linear else batch
            kinds.append(Rows(kept, path, self.origin_map, self.size))
            yield
        self.ranges, self.kinds = kinds[0], [rows for rows in kinds if not rows.model.linear]
        stddevs = [*self.free * 1e6, *self.free * speed_m_s, math.inf, *path.prior_stddev]
        stddevs += [stddev for rows in self.kinds for stddev in self._add_errors(rows)]
        stddev, mean = np.maximum(stddevs, _TINY), np.zeros(self.size)
        mean[self.path_errors] = path.prior_mean
        rate, variance = self.problem.standing_rate
        if variance < math.inf:
            taken_out, own = path.biases["gyro"]
            mean[self.path_errors][own] = rate - taken_out
            stddev[self.path_errors][own] = max(math.sqrt(variance), _TINY)
        if (heading := self.problem.heading) is not None:
            mean[HEADING], stddev[HEADING] = heading[0], math.sqrt(heading[1])
        parts = [(np.diag(1.0 / stddev), mean / stddev)]
        parts += [self._whitened(rows) for rows in kinds if rows.model.linear]
        self.prior, self.targets = (np.concatenate(each) for each in zip(*parts, strict=True))
        self.prior_stddevs, self.prior_information = stddev, self.prior.T @ self.prior
        self.stddevs = np.sqrt(np.concatenate([rows.variances for rows in self.kinds]))
        costs = [np.where(rows.paired, 1.0, rows.model.low_outlier_cost) for rows in self.kinds]
        self.low_outlier_cost = np.concatenate(costs)
        yield
        return self

    def relinearised(self, x: Array) -> Work[WindowModel]:
        path = yield from self.path.relinearised(x[self.path_errors])
        return (yield from WindowModel(self.problem, path).assembled())

    def end(self, x: Array) -> Curve:
        return Curve(self.end_sample, self.origin_map, x)

    def predict(self, rows: Rows, x: Array) -> Evaluation:
        return rows.predict(x)

    def widths(self, residuals: Array) -> Array | float:
        """Those of the loss, in sigmas. They narrow as the ranges come to fit."""
        return max(1.0, scatter(residuals[: len(self.ranges.at)]))

    def evaluate(self, x: Array) -> tuple[Array, list[Evaluation]]:
        """Measured less predicted, in sigmas; and what each kind predicts."""
        residuals, kinds = [], [self.predict(rows, x) for rows in self.kinds]
        for rows, (_, h) in zip(self.kinds, kinds, strict=True):
            residuals.append(rows.values - h.value)
            for error, columns, link, basis in self._effects[rows]:
                residuals[-1] -= (h.links or (h,))[link].by(error) * x[columns].dot(basis)
        return np.concatenate(residuals) / self.stddevs, kinds

    def jacobian(self, kinds: list[Evaluation]) -> Array:
        """Of the predictions, in their own units: unknowns x measurements."""
        jacobian, start = np.zeros((self.size, len(self.stddevs))), 0
        for rows, (curve, h) in zip(self.kinds, kinds, strict=True):
            block, start = jacobian[:, start : start + len(rows.at)], start + len(rows.at)
            curve.chain(h, block)
            for error, columns, link, basis in self._effects[rows]:
                block[columns] += basis * (h.links or (h,))[link].by(error)
        return jacobian

    def calmest(self) -> Array:
        """The unknowns with which the path strays least from a line: where each fit starts."""
        return np.asarray(np.linalg.solve(*self.calm_equations()), dtype=float)

    def calm_equations(self) -> tuple[Array, Array]:
        """The information and the gradient at 0, of the prior and of a path that hardly strays."""
        position = self.ranges.samples.position
        d, J = position[0].ravel(), position[1:].reshape(len(position) - 1, -1)
        weight, errors = 1.0 / (len(self.ranges.at) * self.path.stray_m**2), self.path_errors
        information = self.prior_information + _TINY * np.eye(self.size)
        gradient = self.prior.T @ self.targets
        information[errors, errors] += weight * (J @ J.T)
        gradient[errors] -= weight * (J @ d)
        return information, gradient

    def offset_to(self, x: Array) -> Array:
        """x, with a barometer's unknown offset set so that its readings are no outliers."""
        x = x.copy()
        for rows in self.kinds:
            for error, columns, *_ in self._effects[rows]:
                if error.name == ALTITUDE_OFFSET:
                    reach = 2.0 * math.sqrt(error.fixed_variance)
                    miss = np.median(rows.values - self.predict(rows, x)[1].value)
                    x[columns] = np.clip(miss, -reach, reach)
        return x

    def _add_errors(self, rows: Rows) -> Iterator[float]:
        """Give the errors of one kind their unknowns, and yield the stddev of each.

        With c the correlation time over the window's length, the mean has about the variance
        s^2 / (1 + 1 / 3 c), and cosine k has 4 s^2 c / (1 + (k pi c)^2).
        """
        self._effects[rows] = []
        for error in rows.model.errors:
            variance, owners = error.variance(rows.slow_variance), rows.owners(error)
            c = error.correlation_s / self.window.duration_s
            if not error.fitted:
                continue
            count = np.clip(
                _COSINES_IN_ALL // owners.shape[1], 1, _MOST_COSINES if c < math.inf else 1
            )
            k_pi = math.pi * np.arange(count)
            shares = np.append(1 / (1 + 1 / (3 * c)), 4 * c / (1 + (k_pi[1:] * c) ** 2))
            waves = np.cos(np.outer(k_pi, rows.samples.time_s / self.window.duration_s + 0.5))
            bases = (owners[:, :, None] * waves).reshape(len(owners), -1, len(rows.at))
            own = slice(self.size, self.size + bases.shape[1])
            self._effects[rows] += [(error, own, *each) for each in enumerate(bases)]
            for key in rows.keys(error):
                columns, self.size = slice(self.size, self.size + count), self.size + count
                self.errors.append(FittedError(key, columns, variance, error.correlation_s))
                yield from np.sqrt(variance * shares)

    def _whitened(self, rows: Rows) -> tuple[Array, Array]:
        """Linear measurements as rows of the prior, with their slow errors as correlated noise."""
        (curve, h), time_s = rows.at_zero, rows.samples.time_s
        jacobian, covariance = np.zeros((self.size, len(time_s))), np.diag(rows.variances)
        curve.chain(h, jacobian)
        for error in rows.model.errors:
            effects = rows.owners(error)[0] * h.by(error)
            kernel = np.exp(-abs(time_s[:, None] - time_s) / error.correlation_s)
            # Doubled, since the filter that follows meets the same slow error again.
            covariance += 2.0 * error.variance(rows.slow_variance) * kernel * (effects.T @ effects)
        whiten = np.linalg.inv(np.linalg.cholesky(covariance))
        return whiten @ jacobian.T, whiten @ (rows.values - h.value)


def scatter(residuals: Array) -> float:
    """The stddev 1.48 median |e|, by one partition, since a fit asks for it at each iteration."""
    middle = len(residuals) // 2
    return 1.48 * float(np.partition(abs(residuals), middle)[middle]) if len(residuals) else 0.0


def _thinned(batch: Batch) -> Batch:
    picks = np.linspace(0, len(batch.at) - 1, _LINEAR_ROWS).astype(int)
    return batch.select(np.isin(batch.at, batch.at[picks]))
