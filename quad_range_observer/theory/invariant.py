"""Correct a subspace that rounding has tilted out of being invariant under a linear map.

Arnoldi's process divides by the new part of each vector. Where those parts are small it magnifies
rounding, and ends on a basis of the right size whose image leaks out of its span.
"""

from __future__ import annotations

import numpy as np

from quad_range_observer.theory.arguments import Array

NEWTON_STEPS = 8
# A Newton step is a dense least-squares problem; beyond this size, adding a vector is cheaper.
MAX_UNKNOWNS = 500


def invariant_basis(guesses: list[Array], operator: Array, kept: Array, tolerance: float) -> Array:
    """Orthonormal columns near the best guess, whose span holds `kept` and its own image.

    Both hold to `tolerance`, for an operator and `kept` columns of norm 1. The span is turned if
    that is enough, and grows only if it is not.
    """
    basis = min(guesses, key=lambda guess: float(np.linalg.norm(_leak(guess, operator, kept))))
    while basis.shape[1] < len(operator):
        turned = _turned(basis, operator, kept, tolerance)
        if turned is not None:
            return turned
        worst = np.linalg.svd(_leak(basis, operator, kept), full_matrices=False)[0][:, :1]
        basis = np.linalg.qr(np.hstack([basis, worst]))[0]
    return basis


def _leak(basis: Array, operator: Array, kept: Array) -> Array:
    """The part outside the span of each vector that should be inside."""
    wanted = np.hstack([operator @ basis, kept])
    return np.asarray(wanted - basis @ (basis.T @ wanted))


def _turned(basis: Array, operator: Array, kept: Array, tolerance: float) -> Array | None:
    """Gauss-Newton on Q + P X, with P the complement of the basis Q, if it ends the leak:

    X Q'L Q - P'L P X = P'L Q,    X Q'K = P'K
    """
    size, order = basis.shape
    for _ in range(NEWTON_STEPS):
        leak = _leak(basis, operator, kept)
        if np.linalg.norm(leak) <= tolerance:
            return basis
        if order * (size - order) > MAX_UNKNOWNS:
            break
        complement = np.linalg.qr(basis, mode="complete")[0][:, order:]
        inside = basis.T @ np.hstack([operator @ basis, kept])
        jacobian = np.kron(np.eye(size - order), inside.T) - np.kron(
            complement.T @ operator @ complement, np.eye(inside.shape[1], order)
        )
        turn = np.linalg.lstsq(jacobian, (complement.T @ leak).ravel(), rcond=None)[0]
        basis = np.linalg.qr(basis + complement @ turn.reshape(-1, order))[0]
    return None
