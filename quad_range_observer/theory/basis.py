"""The smallest space of quadratic forms that holds the outputs and is closed under d/dt.

L(C) = C A + A'C is a linear map on symmetric matrices, so that space is the Krylov space of L
from the outputs' C_k, and has at most n (n + 1) / 2 dimensions.
"""

from __future__ import annotations

import numpy as np

from quad_range_observer.theory.arguments import Array
from quad_range_observer.theory.invariant import invariant_basis

# Powers of L line up as they grow. Beyond this, a filter's covariance (which squares the
# condition number) would be singular in double precision.
MAX_CONDITION = 1e6


def cancelled(total: Array, terms: Array, tolerance: float) -> Array:
    """A sum, with zeros where it is within `tolerance` of the sum of its terms' sizes."""
    return np.where(np.abs(total) <= tolerance * terms, 0.0, total)


def differentiated(forms: Array, state_matrix: Array, tolerance: float) -> Array:
    """L(C), with entries set to zero that cancel to within `tolerance` of their terms."""
    terms = _apply(np.abs(forms), np.abs(state_matrix))
    return cancelled(_apply(forms, state_matrix), terms, tolerance)


def closed_basis(outputs: Array, state_matrix: Array, tolerance: float) -> Array:
    """C_0, C_1, ... of each output in turn, each chain ending before its first dependent form.

    Independence is decided by Arnoldi's process, which stays accurate where the powers of L
    do not. If the powers are too nearly parallel, its orthonormal basis is corrected and returned.
    """
    n = len(state_matrix)
    powers: list[Array] = []
    orthonormal = np.zeros((0, n, n))
    for output in outputs:
        power, candidate, terms = output, output, np.abs(output)
        while power.any() and len(powers) < n * (n + 1) // 2:
            direction = _new_direction(candidate, terms, orthonormal, tolerance)
            if direction is None:
                break
            powers.append(power)
            orthonormal = np.concatenate([orthonormal, direction[None]])
            power = differentiated(power, state_matrix, tolerance)
            candidate = _apply(direction, state_matrix)
            terms = _apply(np.abs(direction), np.abs(state_matrix))
    chains = np.reshape(powers, (-1, n, n))
    if not powers or _well_conditioned(chains):
        return chains
    return _corrected(orthonormal, chains, outputs, state_matrix, tolerance)


def _corrected(
    orthonormal: Array, powers: Array, outputs: Array, state_matrix: Array, tolerance: float
) -> Array:
    """Orthonormal forms that are closed under L, from two bases of a span that nearly is."""
    axes = _reachable_entries(outputs, state_matrix)

    def columns(stack: Array) -> Array:
        return np.tensordot(axes, stack, ((1, 2), (1, 2)))

    operator, kept = columns(_apply(axes, state_matrix)), columns(outputs)
    kept = kept[:, kept.any(axis=0)]
    guesses = [columns(orthonormal)]
    if np.isfinite(powers).all():
        guesses.append(np.linalg.qr(columns(powers))[0])
    basis = invariant_basis(
        guesses,
        operator / (np.linalg.norm(operator, 2) or 1.0),
        kept / np.linalg.norm(kept, axis=0),
        tolerance / 100,  # A step over a long time magnifies what is left.
    )
    return np.tensordot(basis.T, axes, 1)


def _reachable_entries(outputs: Array, state_matrix: Array) -> Array:
    """A unit symmetric matrix for each entry that some C_i can fill: the others stay exactly 0."""
    filled = np.abs(outputs).sum(axis=0)
    for _ in range(2 * len(state_matrix)):
        filled = np.sign(filled + _apply(filled, np.abs(state_matrix)))
    rows, columns = np.nonzero(np.triu(filled))
    axes = np.zeros((len(rows), *filled.shape))
    index = np.arange(len(rows))
    axes[index, rows, columns] = axes[index, columns, rows] = np.where(rows == columns, 1, 0.5**0.5)
    return axes


def _well_conditioned(forms: Array) -> bool:
    if not np.isfinite(forms).all():
        return False
    rows = forms.reshape(len(forms), -1)
    return bool(np.linalg.cond(rows / np.abs(rows).max(axis=1, keepdims=True)) < MAX_CONDITION)


def _apply(forms: Array, state_matrix: Array) -> Array:
    half = forms @ state_matrix
    return np.asarray(half + np.swapaxes(half, -1, -2))


def _new_direction(candidate: Array, terms: Array, basis: Array, tolerance: float) -> Array | None:
    """The unit part of `candidate` outside the basis, if there is one.

    Each entry is compared with the size of the terms that were summed to make it, never with
    another entry, so the units of time, outputs and states do not decide what counts as zero.
    """
    for _ in range(2):  # The second pass removes what rounding left of the first.
        weights = np.tensordot(basis, candidate, 2)
        candidate = candidate - np.tensordot(weights, basis, 1)
        terms = terms + np.tensordot(np.abs(weights), np.abs(basis), 1)
    if not cancelled(candidate, terms, tolerance).any():
        return None
    candidate = cancelled(candidate, terms, tolerance / 100)
    candidate = candidate / np.abs(candidate).max()
    return np.asarray(candidate / np.linalg.norm(candidate))
