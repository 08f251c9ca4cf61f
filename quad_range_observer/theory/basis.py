"""The smallest space of quadratic forms that holds the outputs and is closed under d/dt.

L(C) = C A + A'C is a linear map on symmetric matrices, so that space is the Krylov space of L
from the outputs' C_k, and has at most n (n + 1) / 2 dimensions.
"""

from __future__ import annotations

import numpy as np

from quad_range_observer.theory.arguments import Array
from quad_range_observer.theory.lifting import equilibrated

# Powers of L line up as they grow. Beyond this, a filter's covariance (which squares the
# condition number) would be singular in double precision.
MAX_CONDITION = 1e6


def differentiated(forms: Array, state_matrix: Array, tolerance: float) -> Array:
    """L(C), with entries set to zero that cancel to within `tolerance` of their terms."""
    result = _apply(forms, state_matrix)
    result[np.abs(result) <= tolerance * _apply(np.abs(forms), np.abs(state_matrix))] = 0.0
    return result


def closed_basis(outputs: Array, state_matrix: Array, tolerance: float) -> Array:
    """C_0, C_1, ... of each output in turn, each chain ending before its first dependent form.

    Independence is decided by Arnoldi's process, which stays accurate where the powers of L
    do not. If the powers are too nearly parallel, its orthonormal basis is returned instead.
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
    if powers and np.isfinite(chains).all():
        if np.linalg.cond(equilibrated(chains)[0]) < MAX_CONDITION:
            return chains
    return orthonormal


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
    if (np.abs(candidate) <= tolerance * terms).all():
        return None
    candidate[np.abs(candidate) <= 1e-14 * terms] = 0.0
    candidate = candidate / np.abs(candidate).max()
    return np.asarray(candidate / np.linalg.norm(candidate))
