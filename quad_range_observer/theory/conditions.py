"""The paper's conditions for uniform observability, as functions of a given input.

Each takes `u` as a function of time, or as one row for each of `times`, and judges every
`window` (the paper's delta; by default the whole span) between times[0] and times[-1].
All raise InputError when the system does not meet their hypotheses.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from quad_range_observer.theory.arguments import Array, whole_number
from quad_range_observer.theory.augmentation import AugmentedSystem
from quad_range_observer.theory.derivatives import Derivatives
from quad_range_observer.theory.gramian import cell_length, gramian_root, input_signal
from quad_range_observer.theory.hypotheses import (
    require_assumption_1,
    require_observable_pair,
    require_real_eigenvalues,
)
from quad_range_observer.theory.rows import gamma_stack, input_coupling, require_no_linear_terms
from quad_range_observer.theory.signals import Signal, SignalLike, gauss_rule
from quad_range_observer.theory.verdict import (
    ROUNDING,
    Verdict,
    collect,
    has_full_rank,
    least_eigenvalue,
    windows,
)


def gramian_condition(
    augmented: AugmentedSystem, u: SignalLike, times: ArrayLike, *, window: float | None = None
) -> Verdict:
    """The definition itself, for any system and input: W(t, t + delta) >= mu I."""
    signal = input_signal(augmented, u, times)
    starts, length = windows(signal, window)
    roots = (gramian_root(augmented, signal, start, start + length) for start in starts)
    return collect(starts, (least_eigenvalue(root, ROUNDING * terms) for root, terms in roots))


def necessary_condition(
    augmented: AugmentedSystem, u: SignalLike, times: ArrayLike, *, window: float | None = None
) -> Verdict:
    """Proposition 1: fails for a zero input, and if B'C_r = 0 for every r.

    The margin is the integral of sum_i |u'B'C_i|^2, which is zero in both cases.
    """
    signal = input_signal(augmented, u, times)
    require_no_linear_terms(augmented)
    coupling = input_coupling(augmented, augmented.forms)
    starts, length = windows(signal, window)

    def judge(start: float) -> tuple[float, bool]:
        inside = signal.times[(signal.times > start) & (signal.times < start + length)]
        nodes, weights = gauss_rule(np.union1d(inside, start + np.linspace(0, length, 65)), 3)
        values = signal.at_each(nodes)
        rows, terms = values @ coupling, np.abs(values) @ np.abs(coupling)
        margin = float(np.sum(rows**2 * weights[:, None]))
        return margin, bool((np.abs(rows) > ROUNDING * terms).any())

    return collect(starts, map(judge, starts))


def determinant_condition(
    augmented: AugmentedSystem,
    u: SignalLike,
    times: ArrayLike,
    *,
    window: float | None = None,
    kappa: int | None = None,
) -> Verdict:
    """Proposition 2: the integral of det(sum of r_i'r_i for i = m ... kappa) >= mu.

    The sum has rank n only with n rows or more, so `kappa` is at least m + n - 1, its default.
    """
    signal = input_signal(augmented, u, times)
    require_assumption_1(augmented)
    m, n = augmented.order, len(augmented.system.A)
    last = m + n - 1 if kappa is None else whole_number("kappa", kappa, least=m + n - 1)
    rows = _Rows(augmented, signal, window, gamma_stack(augmented, list(range(m, last + 1))))

    def judge(start: float) -> tuple[float, bool]:
        values, errors = rows.at_nodes(start)
        determinants = np.prod(np.linalg.svd(values, compute_uv=False) ** 2, axis=1)
        # Rows of high derivatives are large and rough: weigh each by its own error.
        typical = np.sqrt(np.mean(errors**2, axis=0))
        row_errors = np.linalg.norm(typical, axis=1, keepdims=True)
        row_errors[row_errors == 0] = 1.0
        bounds = np.linalg.norm(np.maximum(errors, typical) / row_errors, axis=1, keepdims=True)
        return float(rows.weights @ determinants), bool(has_full_rank(values / row_errors, bounds))

    return collect(rows.starts, map(judge, rows.starts))


def pair_gramian_condition(
    augmented: AugmentedSystem, u: SignalLike, times: ArrayLike, *, window: float | None = None
) -> Verdict:
    """Proposition 3, the Gramian of the pair (A, r_m), with F = exp(A (s - t)):

    integral of F' r_m' r_m F ds >= mu I
    """
    signal = input_signal(augmented, u, times)
    require_assumption_1(augmented)
    rows = _Rows(augmented, signal, window, gamma_stack(augmented, [augmented.order]))
    return rows.gramians(np.array([augmented.system.discretised(s)[0] for s in rows.offsets]))


def row_integral_condition(
    augmented: AugmentedSystem, u: SignalLike, times: ArrayLike, *, window: float | None = None
) -> Verdict:
    """Proposition 4, for an A with real eigenvalues: the integral of r_m' r_m >= mu I."""
    signal = input_signal(augmented, u, times)
    require_assumption_1(augmented)
    require_real_eigenvalues(augmented)
    gammas = gamma_stack(augmented, [augmented.order])
    return _Rows(augmented, signal, window, gammas).gramians(np.eye(gammas.shape[-1]))


def input_condition(
    augmented: AugmentedSystem, u: SignalLike, times: ArrayLike, *, window: float | None = None
) -> Verdict:
    """Proposition 5, for real eigenvalues and an observable pair (A, Gamma):

    integral of U U' >= mu I,    U = [u; du/dt; ...; d^(m-1) u / dt^(m-1)]
    """
    signal = input_signal(augmented, u, times)
    require_assumption_1(augmented)
    require_real_eigenvalues(augmented)
    require_observable_pair(augmented)
    identity = np.eye(augmented.order * signal.size)
    selector = identity.reshape(1, augmented.order, signal.size, -1)
    return _Rows(augmented, signal, window, selector).gramians(identity)


class _Rows:
    """Rows of the form sum_i (d^i u / dt^i)' gammas[row, i], at each window's quadrature nodes."""

    def __init__(
        self, augmented: AugmentedSystem, signal: Signal, window: float | None, gammas: Array
    ) -> None:
        self.starts, length = windows(signal, window)
        self._gammas = gammas
        self._derivatives = Derivatives(signal, gammas.shape[1] - 1)
        cell = min(cell_length(augmented.system, length), self._derivatives.piece_length / 8)
        edges = np.linspace(0, length, math.ceil(length / cell) + 1)
        self.offsets, self.weights = gauss_rule(edges, 6)

    def at_nodes(self, start: float) -> tuple[Array, Array]:
        """Values and their errors, each of shape (nodes, rows, columns)."""
        values, errors = self._derivatives.at(start + self.offsets)
        errors = errors + ROUNDING * np.abs(values)
        return (
            np.einsum("sip,ripn->srn", values, self._gammas),
            np.einsum("sip,ripn->srn", errors, np.abs(self._gammas)),
        )

    def gramians(self, factor: Array) -> Verdict:
        """The verdict on the integral of (r factor)'(r factor), for the single row r."""
        scale = np.sqrt(self.weights)[:, None]

        def judge(start: float) -> tuple[float, bool]:
            values, errors = self.at_nodes(start)
            return least_eigenvalue(
                (values @ factor)[:, 0] * scale, (errors @ np.abs(factor))[:, 0] * scale
            )

        return collect(self.starts, map(judge, self.starts))
