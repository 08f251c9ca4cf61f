"""The paper's augmented Kalman filter for a double integrator, in exact discrete time.

It is the general step of `theory.lifting`, with the sums over zeros left out beforehand.
"""

from __future__ import annotations

from functools import cache
from itertools import combinations_with_replacement, product

import numpy as np

from quad_range_observer.navigation.geometry import Array
from quad_range_observer.theory.lifting import lifted_moments


def navigation_forms(with_bias: bool) -> Array:
    """The C_i of the added states x'C_i x / 2, for x = (p, v) or (p, v, b).

    First the paper's p.p / 2, p.v and v.v. A body-frame bias b adds p b', v b' and b b'.
    """
    size = 9 if with_bias else 6
    groups = [[(k + a, k + b) for k in range(3)] for a, b in ((0, 0), (0, 3), (3, 3))]
    if with_bias:
        pairs = [*product(range(6), range(6, 9)), *combinations_with_replacement(range(6, 9), 2)]
        groups += [[pair] for pair in pairs]
    forms = np.zeros((len(groups), size, size))
    for form, group in zip(forms, groups, strict=True):
        for a, b in group:
            form[a, b] = form[b, a] = 1.0
    forms[2] *= 2.0
    return forms


class _Tables:
    """Index lists that turn the exact step and its noise into sums of products.

    With y = (x, 1) every state is a quadratic form y'C_i y / 2, so for y' = F y

        F'C_i F = sum_j Phi_ij C_j,      Q_ij = tr(C_i E[y y'] C_j Q_x).
    """

    def __init__(self, with_bias: bool) -> None:
        self.forms = navigation_forms(with_bias)
        order, n, _ = self.forms.shape
        size, side = order + n + 1, n + 1
        forms = np.zeros((size, side, side))
        forms[:order, :n, :n] = self.forms
        for index in range(side):
            forms[order + index, index, n] += 1.0
            forms[order + index, n, index] += 1.0
        moves = np.eye(side, dtype=bool) | np.eye(side, k=3, dtype=bool)
        moves[:6, 6:] = True
        moves[6:n, n] = False
        noisy = np.eye(side, dtype=bool)
        noisy[range(3), range(3, 6)] = noisy[range(3, 6), range(3)] = True
        noisy[n, n] = False

        i, k, a = np.nonzero(forms)
        value = forms[i, k, a]
        # The forms share no entry, so the first entry of each identifies its coefficient.
        _, first = np.unique(i, return_index=True)
        e, j = np.nonzero(moves[k][:, k[first]] & moves[a][:, a[first]])
        self.step_target = i[e] * size + j
        self.step_left, self.step_right = k[e] * side + k[first][j], a[e] * side + a[first][j]
        self.step_weight = value[e] / value[first][j]
        e, f = np.nonzero(noisy[k][:, k])
        self.noise_target = i[e] * size + i[f]
        self.noise_moment, self.noise_source = a[e] * side + a[f], k[e] * side + k[f]
        self.noise_weight = value[e] * value[f]


_tables = cache(_Tables)


class LiftedFilter:
    """A linear Kalman filter on (added states, x, 1).

    Column 0 of `columns` is the estimate. Each further column is the estimate's response to a
    constant error in the outputs, which the filter does not estimate but must own up to.
    """

    def __init__(self, mean: Array, covariance: Array, responses: int = 0) -> None:
        self._tables = _tables(len(mean) == 9)
        self.order = len(self._tables.forms)
        self.size = self.order + len(mean) + 1
        self.columns = np.zeros((self.size, 1 + responses))
        self.covariance = np.zeros((self.size, self.size))
        self.columns[-1, 0] = 1.0
        moments = lifted_moments(self._tables.forms, mean, covariance)
        self.columns[:-1, 0], self.covariance[:-1, :-1] = moments

    def predict(self, transition: Array, noise: Array) -> None:
        """One step of (x, 1)' = `transition` (x, 1), with `noise` the covariance added to it."""
        tables, size, order = self._tables, self.size, self.order
        terms = transition.take(tables.step_left) * transition.take(tables.step_right)
        terms *= tables.step_weight
        step = np.bincount(tables.step_target, terms, size * size).reshape(size, size)
        self.columns = step.dot(self.columns)
        covariance = step.dot(self.covariance).dot(step.T)
        mean = self.columns[order:, :1]
        moments = mean.dot(mean.T) + covariance[order:, order:]
        terms = moments.take(tables.noise_moment) * noise.take(tables.noise_source)
        terms *= tables.noise_weight
        covariance += np.bincount(tables.noise_target, terms, size * size).reshape(size, size)
        self.covariance = covariance

    def update(
        self, row: Array, outputs: Array, variance: float, gate: float
    ) -> tuple[float, float, bool]:
        """Measure `row` . state = `outputs`, one for each column.

        Returns the innovation, its variance, and whether it was within `gate` sigmas and used.
        """
        spread = self.covariance.dot(row)
        # The floor keeps the update within what double precision can subtract.
        total = abs(float(row.dot(spread))) * (1.0 + 1e-11) + variance
        innovations = outputs - row.dot(self.columns)
        innovation = float(innovations[0])
        used = innovation * innovation <= gate * gate * total
        if used:
            gain = (spread / total)[:, None]
            self.columns += gain.dot(innovations[None])
            self.covariance -= gain.dot(spread[None])
        return innovation, total, used

    def symmetrise(self) -> None:
        self.covariance = 0.5 * (self.covariance + self.covariance.T)
