"""The rows r_i through which the state shows in the output's derivatives, and Gamma."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from quad_range_observer.errors import InputError
from quad_range_observer.theory.arguments import Array, whole_number
from quad_range_observer.theory.augmentation import AugmentedSystem, require_augmented
from quad_range_observer.theory.basis import cancelled, differentiated
from quad_range_observer.theory.derivatives import Derivatives
from quad_range_observer.theory.gramian import input_signal
from quad_range_observer.theory.signals import SignalLike


def gamma_matrices(augmented: AugmentedSystem, k: int | None = None) -> Array:
    """Gamma_{1,k} ... Gamma_{k,k} as a k x p x n stack; k is m unless given.

    r_k = sum over i < k of (d^i u / dt^i)' Gamma_{i+1,k}
    Gamma_{i+1,k+1} = Gamma_{i+1,k} A + Gamma_{i,k},  Gamma_{0,k} = B'C_k,  Gamma_{k+1,k} = 0
    """
    require_one_quadratic_output(augmented)
    system, tolerance = augmented.system, augmented.tolerance
    gammas, form = np.zeros((0, *system.B.T.shape)), system.C[0]
    for _ in range(augmented.order if k is None else whole_number("k", k)):
        first = input_coupling(augmented, form[None])
        shifted = np.concatenate([first, gammas])
        padded = np.concatenate([gammas, np.zeros_like(first)])
        terms = np.abs(padded) @ np.abs(system.A) + np.abs(shifted)
        gammas = cancelled(padded @ system.A + shifted, terms, tolerance)
        form = differentiated(form, system.A, tolerance)
    return gammas


def excitation_rows(
    augmented: AugmentedSystem, u: SignalLike, times: ArrayLike, i: int | None = None
) -> Array:
    """r_i at each of `times`, one row each; i is m unless given.

    r_0 = 0,    r_{i+1} = r_i A + dr_i/dt + u'B'C_i
    """
    signal = input_signal(augmented, u, times)
    gammas = gamma_stack(augmented, [augmented.order if i is None else whole_number("i", i)])[0]
    values, _ = Derivatives(signal, len(gammas) - 1).at(signal.times)
    return np.tensordot(values, gammas, 2)


def gamma_stack(augmented: AugmentedSystem, indices: list[int]) -> Array:
    """Gamma for each row index, cut or padded to the highest derivative of u that one uses."""
    stack = np.zeros((len(indices), max(*indices, 1), *augmented.system.B.T.shape))
    for gammas, index in zip(stack, indices, strict=True):
        gammas[:index] = gamma_matrices(augmented, index)
    return stack[:, : np.flatnonzero(stack.any(axis=(0, 2, 3))).max(initial=0) + 1]


def input_coupling(augmented: AugmentedSystem, forms: Array) -> Array:
    """B'C for each form, with exact zeros where it cancels."""
    B = augmented.system.B
    return cancelled(B.T @ forms, np.abs(B.T) @ np.abs(forms), augmented.tolerance)


def require_no_linear_terms(augmented: AugmentedSystem) -> None:
    """The paper's results assume that the state shows through the quadratic forms alone."""
    require_augmented(augmented)
    if augmented.system.linear.any():
        raise InputError(
            "augmented has outputs with linear terms, which the paper excludes; "
            "use gramian_condition"
        )


def require_one_quadratic_output(augmented: AugmentedSystem) -> None:
    """The rows r_i are defined for the paper's single output."""
    require_no_linear_terms(augmented)
    if len(augmented.system.C) != 1:
        raise InputError(
            f"augmented has {len(augmented.system.C)} outputs, but the paper's rows r_i assume "
            "one; use gramian_condition"
        )
