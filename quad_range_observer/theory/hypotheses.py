"""What the paper's sufficient conditions assume of the system. Each failure is an InputError."""

from __future__ import annotations

import numpy as np
from scipy.linalg import orth

from quad_range_observer.errors import InputError
from quad_range_observer.theory.augmentation import AugmentedSystem
from quad_range_observer.theory.basis import differentiated
from quad_range_observer.theory.rows import gamma_matrices, require_one_quadratic_output


def require_assumption_1(augmented: AugmentedSystem) -> None:
    """One purely quadratic output, whose C_m is zero."""
    require_one_quadratic_output(augmented)
    form = augmented.system.C[0]
    for _ in range(augmented.order):
        form = differentiated(form, augmented.system.A, augmented.tolerance)
    if form.any():
        raise InputError(
            "augmented has no m with C_m = 0 (the paper's Assumption 1); use gramian_condition"
        )


def require_real_eigenvalues(augmented: AugmentedSystem) -> None:
    """A has real eigenvalues, to within the tolerance.

    Rounding splits a repeated eigenvalue of a Jordan block of size k into a complex ring of
    radius eps^(1/k), so the imaginary part itself says little. Instead, an eigenvalue counts
    as real if a change of A within the tolerance makes each of several points on its way down
    to the real axis an eigenvalue too: that is, if A - point I is nearly singular.
    """
    matrix = augmented.system.scaled_dynamics
    allowed = augmented.tolerance * np.linalg.norm(matrix, 2)
    for value in np.linalg.eigvals(matrix):
        for share in (0.0, 0.37, 0.71):
            point = value.real + 1j * share * value.imag
            if np.linalg.svd(matrix - point * np.eye(len(matrix)))[1][-1] > allowed:
                raise InputError(
                    f"augmented has an A with the complex eigenvalue {value:.3g}, but this "
                    "condition assumes real ones; use pair_gramian_condition"
                )


def require_observable_pair(augmented: AugmentedSystem) -> None:
    """(A, Gamma) meets Kalman's rank condition."""
    system = augmented.system
    n = len(system.A)
    rows = (gamma_matrices(augmented) * system.units).reshape(-1, n)
    rows = rows[rows.any(axis=1)]
    seen = (rows / np.linalg.norm(rows, axis=1, keepdims=True)).T
    dynamics = system.scaled_dynamics / (np.linalg.norm(system.scaled_dynamics, 2) or 1.0)
    for _ in range(n if seen.size else 0):
        seen = orth(np.hstack([seen, dynamics.T @ seen]), rcond=augmented.tolerance)
    if seen.shape[1] < n:
        raise InputError(
            f"augmented has a pair (A, Gamma) of observability rank {seen.shape[1]}, but this "
            f"condition assumes {n}; no input makes such a system observable"
        )
