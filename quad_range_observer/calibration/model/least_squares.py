"""Sparse robust least squares, with many unknowns along a path and a few that are constant."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from quad_range_observer.calibration.model.elimination import Elimination
from quad_range_observer.geometry.vectors import Array
from quad_range_observer.navigation.acquisition.window_model import scatter

HELD = -1  # The column of a value that is no unknown.
HELD_STDDEV = 1e-6  # The prior of a constant that is none.
_MAX_ITERATIONS, _MAX_HALVINGS = 25, 8
_CONVERGED, _ROWS_PER_GAIN = 0.3, 10_000  # A gain of chi-squared that no test could notice.
_OUTLIER_SIGMAS = 3.0
_FREE = 1e-6  # The information of an unknown that nothing constrains: a stddev of 1000.

# The columns of n rows and the derivatives there, each n x m or fit to be broadcast to that.
Term = tuple[Any, Any]
Values = dict[str, Array]


class Rows(NamedTuple):
    """Predicted less measured. Among `robust` ones there may be outliers.

    Each counts for its share of one independent measurement.
    """

    residuals: Array
    stddevs: Any
    terms: Sequence[Term]
    robust: bool = False
    shares: Any = 1.0


class Prior(NamedTuple):
    """Of each constant."""

    means: Array
    stddevs: Array


@dataclass(frozen=True)
class ReducedSystem:
    """What the data say of the constants c, with the path integrated out: the chi-squared

        cost + 2 g'(c - at) + (c - at)' L (c - at).

    `log_volume` is the rest of -2 log(likelihood), by which noise settings can be compared.
    """

    at: Array
    information: Array
    gradient: Array
    cost: float
    log_volume: float

    def posterior(self, prior: Prior) -> Posterior:
        """In units of the prior's stddevs S, the information is I + S L S."""
        S, away = prior.stddevs, prior.means - self.at
        information = np.eye(len(S)) + self.information * np.outer(S, S)
        pull = S * (self.gradient + self.information @ away)
        covariance = np.linalg.inv(information)
        at_prior = self.cost + away @ (2.0 * self.gradient + self.information @ away)
        surprise = at_prior - pull @ covariance @ pull + np.linalg.slogdet(information)[1]
        return Posterior(
            prior.means - S * (covariance @ pull), covariance * np.outer(S, S), float(surprise)
        )


class Posterior(NamedTuple):
    """`surprise` is -2 log(the data's likelihood under the prior), but for a constant."""

    means: Array
    covariance: Array
    surprise: float

    @property
    def stddevs(self) -> Array:
        return np.asarray(np.sqrt(abs(self.covariance.diagonal())))

    def surprise_under(self, old: Prior, new: Prior) -> float:
        """If the prior, which was `old`, had other stddevs.

        Where they differ, the information changes by D. With the covariance C and the means m
        there, the surprise grows by log(det(new / old)^2 det(I + D C)) + m' (I + D C)^-1 D m.
        """
        own, factor, gain = self._change(old, new)
        m, ratios = ((self.means - old.means) / old.stddevs)[own], (new.stddevs / old.stddevs)[own]
        growth = 2.0 * np.log(ratios).sum() + np.linalg.slogdet(factor)[1] + m @ gain @ m
        return self.surprise + float(growth)

    def marginals_under(self, old: Prior, new: Prior) -> tuple[Array, Array]:
        """The means and the stddevs if the prior, which was `old`, had other stddevs."""
        own, _, gain = self._change(old, new)
        shared = self.covariance[own] / old.stddevs[own, None]
        variances = self.covariance.diagonal() - (shared * (gain @ shared)).sum(axis=0)
        m = ((self.means - old.means) / old.stddevs)[own]
        return self.means - shared.T @ gain @ m, np.sqrt(abs(variances))

    def _change(self, old: Prior, new: Prior) -> tuple[Any, Array, Array]:
        """The places where they differ, I + D C and (I + D C)^-1 D, in units of the old stddevs."""
        own = np.flatnonzero(new.stddevs != old.stddevs)
        S = old.stddevs[own]
        C = self.covariance[np.ix_(own, own)] / np.outer(S, S)
        D = np.diag((S / new.stddevs[own]) ** 2 - 1.0)
        factor = np.eye(len(own)) + D @ C
        return own, factor, np.asarray(np.linalg.solve(factor, D))


class Unknowns:
    """Gives each value a column. Those of the path come in the order in which their time ends.

    That keeps the factors within a band, so that time and memory grow only as the recording does.
    """

    def __init__(self, ends_s: dict[str, Array], constants: dict[str, tuple[int, ...]]) -> None:
        """`ends_s` has the shape of each value of the path, and is NaN where one is held."""
        flat = np.concatenate([each.ravel() for each in ends_s.values()])
        self.path_size = int(np.isfinite(flat).sum())
        order = np.where(np.isnan(flat), HELD, flat.argsort(kind="stable").argsort())
        sizes = [math.prod(shape) for shape in constants.values()]
        self.size = self.path_size + sum(sizes)
        columns = np.concatenate([order, np.arange(self.path_size, self.size)])
        shapes = {name: each.shape for name, each in ends_s.items()} | constants
        bounds = np.cumsum([math.prod(shape) for shape in shapes.values()])
        parts = np.split(columns, bounds[:-1])
        self.columns = {n: part.reshape(shapes[n]) for n, part in zip(shapes, parts, strict=True)}
        self._constants = list(constants)

    def places(self, name: str) -> Any:
        """Those of a constant among the constants."""
        return self.columns[name] - self.path_size

    def constants(self, values: Values) -> Array:
        return np.concatenate([values[name].ravel() for name in self._constants])

    def of_constants(self, constants: Array) -> Values:
        """With 0 for all of the path."""
        return self.split(np.append(np.zeros(self.path_size), constants))

    def split(self, step: Array) -> Values:
        padded = np.append(step, 0.0)
        return {name: padded[columns] for name, columns in self.columns.items()}


def minimise(
    rows_at: Callable[[Values], list[Rows]],
    moved: Callable[[Values, Values], Values],
    unknowns: Unknowns,
    values: Values,
    prior: Prior,
    iterations: int = _MAX_ITERATIONS,
    damping: Any = 0.0,
) -> tuple[Values, Callable[[], ReducedSystem]]:
    """Gauss-Newton, with steps that are halved until they gain.

    The loss starts as wide as the residuals scatter, and narrows as they do. `damping` is an
    information that holds each constant back in every step, and does not move the minimum.
    """
    rows = rows_at(values)
    enough = _CONVERGED * max(1.0, sum(len(each.residuals) for each in rows) / _ROWS_PER_GAIN)
    for _ in range(iterations):
        system = _NormalEquations(rows, unknowns, values)
        step, cost = system.step(prior, damping), system.cost
        cost += _prior_cost(unknowns.constants(values), prior)
        for _ in range(_MAX_HALVINGS):
            trial = moved(values, unknowns.split(step))
            trial_rows = rows_at(trial)
            gain = cost - _prior_cost(unknowns.constants(trial), prior)
            gain -= sum(_loss(*pair)[0] for pair in zip(trial_rows, system.widths, strict=True))
            if gain > 0:
                break
            step = step / 2
        if not gain >= enough:
            return values, system.evidence
        values, rows = trial, trial_rows
    return values, lambda: _NormalEquations(rows, unknowns, values).evidence()


class _NormalEquations:
    def __init__(self, rows: list[Rows], unknowns: Unknowns, values: Values) -> None:
        n, self.cost, self._log_volume, blocks, weighted = unknowns.path_size, 0.0, 0.0, [], []
        self.widths = [_width(each) for each in rows]
        for each, width in zip(rows, self.widths, strict=True):
            cost, weights = _loss(each, width)
            stddevs = np.broadcast_to(each.stddevs, each.residuals.shape)
            blocks.append(_jacobian(each, weights / stddevs, unknowns.size))
            weighted.append(each.residuals * weights / stddevs)
            self.cost += cost
            self._log_volume += 2.0 * float(np.log(stddevs).sum())
        J, self._at = sparse.vstack(blocks, format="csr"), unknowns.constants(values)
        H = J.T @ J + sparse.diags(_FREE * (np.arange(unknowns.size) < n))
        self._left = Elimination(H, J.T @ np.concatenate(weighted), n)

    def step(self, prior: Prior, damping: Any) -> Array:
        """In units of the prior's stddevs S, as in `ReducedSystem.posterior`."""
        S, left = prior.stddevs, self._left
        information = left.information * np.outer(S, S) + np.diag(1.0 + damping * S**2)
        pull = S * left.gradient + (self._at - prior.means) / S
        return left.completed(-S * np.linalg.solve(information, pull))

    def evidence(self) -> ReducedSystem:
        left, log_volume = self._left, self._log_volume + self._left.log_determinant
        information = _definite(left.information)
        return ReducedSystem(
            self._at, information, left.gradient, self.cost - left.gain, log_volume
        )


def _definite(information: Array) -> Array:
    """Rounding leaves what the data do not show with an information of either sign."""
    values, vectors = np.linalg.eigh((information + information.T) / 2)
    return np.asarray((vectors * np.maximum(values, 0.0)) @ vectors.T)


def _jacobian(rows: Rows, factors: Array, size: int) -> Any:
    count, columns, entries = len(rows.residuals), [], []
    for term in rows.terms:
        places, derivatives = (np.reshape(part, (*np.shape(part), 1, 1)[:2]) for part in term)
        places, derivatives = np.broadcast_arrays(places, derivatives * factors[:, None])
        columns.append(places)
        entries.append(derivatives)
    places, derivatives = np.hstack(columns), np.hstack(entries)
    free = places != HELD
    ends = np.append(0, free.sum(axis=1).cumsum())
    return sparse.csr_matrix((derivatives[free], places[free], ends), shape=(count, size))


def _width(rows: Rows) -> float:
    return _OUTLIER_SIGMAS * max(1.0, scatter(rows.residuals / rows.stddevs)) * rows.robust


def _loss(rows: Rows, width: float) -> tuple[float, Any]:
    """Cauchy's: a residual e costs w^2 log(1 + e^2 / w^2). Also the root of each one's weight."""
    squares = (rows.residuals / rows.stddevs) ** 2
    if not width:
        return float((rows.shares * squares).sum()), np.sqrt(rows.shares * np.ones(len(squares)))
    excess = squares / width**2
    cost = width**2 * float((rows.shares * np.log1p(excess)).sum())
    return cost, np.sqrt(rows.shares / (1.0 + excess))


def _prior_cost(constants: Array, prior: Prior) -> float:
    return float((((constants - prior.means) / prior.stddevs) ** 2).sum())
