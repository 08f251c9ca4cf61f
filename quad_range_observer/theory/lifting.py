"""The lifted state z = [x'C_0 x / 2, ..., x'C_{m-1} x / 2, x]: its step and its moments.

`forms` is the m x n x n stack of the symmetric C_i. These functions run inside filters and do
not check their arguments; `AugmentedSystem` is the checked way to call them.
"""

from __future__ import annotations

import numpy as np

from quad_range_observer.theory.arguments import Array


def quadratic_values(forms: Array, x: Array) -> Array:
    """x'C_i x / 2 for each form, along the last axis of `x`."""
    return np.asarray(np.einsum("...a,iab,...b->...i", x, forms, x) / 2)


def lift(forms: Array, x: Array) -> Array:
    """z for one state, or for each row of a stack of states."""
    return np.concatenate([quadratic_values(forms, x), x], axis=-1)


def coordinates(forms: Array, targets: Array) -> Array:
    """The matrix E with targets[i] = sum_j E_ij forms[j], for targets in the forms' span."""
    if len(forms) == 0:
        return np.zeros((len(targets), 0))
    sizes = np.abs(forms).max(axis=(1, 2))
    columns = forms.reshape(len(forms), -1).T / sizes
    wanted = targets.reshape(len(targets), -1).T
    inverse = np.linalg.pinv(columns)
    solution = inverse @ wanted
    for _ in range(2):  # Refinement makes the small entries fit as well as the large ones.
        solution += inverse @ (wanted - columns @ solution)
    return np.asarray(solution.T / sizes)


def lifted_step(forms: Array, transition: Array, increment: Array) -> tuple[Array, Array]:
    """(Phi, offset) with z+ = Phi z + offset exactly, when x+ = F x + g:

        z_i+ = sum_j E_ij z_j + (g'C_i F) x + g'C_i g / 2,    F'C_i F = sum_j E_ij C_j

    The forms must be linearly independent, and their span closed under C -> F'C F.
    """
    m, n = len(forms), len(transition)
    matrix = np.zeros((m + n, m + n))
    matrix[:m, :m] = coordinates(forms, transition.T @ forms @ transition)
    matrix[:m, m:] = forms @ increment @ transition
    matrix[m:, m:] = transition
    return matrix, lift(forms, increment)


def lifted_moments(forms: Array, mean: Array, covariance: Array) -> tuple[Array, Array]:
    """The exact mean and covariance of z for a Gaussian x with covariance P:

    E[z_i] = (mean'C_i mean + tr(C_i P)) / 2
    cov(z) = G P G' + tr(C_i P C_j P) / 2 in the added block,    G = [C_i mean; I]
    """
    lifted_mean = lift(forms, mean)
    lifted_mean[: len(forms)] += np.einsum("iab,ab->i", forms, covariance) / 2
    return lifted_mean, lifted_noise(forms, mean, covariance / 2, covariance)


def lifted_noise(forms: Array, mean: Array, covariance: Array, noise_covariance: Array) -> Array:
    """The covariance that noise Q on a step of x adds to z. `mean` and P are x's after the step.

    Q_z = G Q G' + tr(C_i P C_j Q) in the added block,    G = [C_i mean; I]

    The trace is there because the noise enters through the true x, which is known only to P.
    """
    m, n = len(forms), len(mean)
    gradient = np.concatenate([forms @ mean, np.eye(n)])
    noise = gradient @ noise_covariance @ gradient.T
    left, right = forms @ covariance, noise_covariance @ forms
    noise[:m, :m] += left.reshape(m, n * n) @ right.reshape(m, n * n).T
    return np.asarray((noise + noise.T) / 2)
