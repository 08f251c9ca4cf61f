"""The state augmentation: a system with quadratic outputs as a state-affine one."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from quad_range_observer.errors import InputError
from quad_range_observer.theory import lifting
from quad_range_observer.theory.arguments import (
    Array,
    number,
    read_only,
    real_array,
    shaped,
    vectors,
    weight,
)
from quad_range_observer.theory.basis import closed_basis, differentiated
from quad_range_observer.theory.system import QuadraticSystem


class AugmentedSystem:
    """dz/dt = state_matrix(u) z + input_matrix u,  y = output_matrix z + system.constant.

    z = [z_0, ..., z_{m-1}, x] with z_i = x' forms[i] x / 2 and m = `order`. `closure` is the
    m x m matrix S with C_i A + A'C_i = sum_j S_ij C_j: the paper's shift matrix where C_m = 0,
    else a companion matrix, with one block an output. Make one with `augment`.
    """

    def __init__(self, system: QuadraticSystem, tolerance: float) -> None:
        self.tolerance = tolerance
        areas = np.outer(system.units, system.units)
        outputs, dynamics = system.C * areas, system.scaled_dynamics
        forms = closed_basis(outputs, dynamics, tolerance)
        rates = differentiated(forms, dynamics, tolerance)
        self._scaled_forms = forms
        self.system = system
        self.order = len(forms)
        self.forms = read_only(forms / areas)
        self.closure = read_only(_expressed(forms, rates))
        self.input_matrix = read_only(
            np.vstack([np.zeros((self.order, system.B.shape[1])), system.B])
        )
        self.output_matrix = read_only(np.hstack([_expressed(forms, outputs), system.linear]))

    def lift(self, x: ArrayLike) -> Array:
        """z for one state, or for each row of a stack of states."""
        return lifting.lift(self.forms, vectors("x", x, len(self.system.A)))

    def output_about(self, b: ArrayLike | None) -> tuple[Array, Array]:
        """(H, c) with y(x - b) = H z + c, for a known b that may change with time:

        H = output_matrix - [0, b'C],      c = y(-b).
        """
        n = len(self.system.A)
        origin, H = np.zeros(n) if b is None else shaped("about", b, n), self.output_matrix.copy()
        H[:, self.order :] -= self.system.C @ origin
        return H, self.system.output(-origin)

    def coordinates(self, matrices: ArrayLike) -> Array:
        """The rows E with matrices[k] = sum_j E_kj forms[j], for a stack in the forms' span."""
        units = self.system.units
        stack = real_array("matrices", matrices)
        stack = shaped("matrices", stack, stack.size // units.size**2, units.size, units.size)
        return lifting.coordinates(self._scaled_forms, stack * np.outer(units, units))

    def lift_gaussian(self, mean: ArrayLike, covariance: ArrayLike) -> tuple[Array, Array]:
        """The exact mean and covariance of z for a Gaussian x: an observer's prior."""
        n = len(self.system.A)
        return lifting.lifted_moments(
            self.forms, shaped("mean", mean, n), weight("covariance", covariance, n, definite=False)
        )

    def state_matrix(self, u: ArrayLike) -> Array:
        """[[S, U], [0, A]], where row i of U is u'B'C_i."""
        m, (n, p) = self.order, self.system.B.shape
        matrix = np.zeros((m + n, m + n))
        matrix[:m, :m] = self.closure
        matrix[:m, m:] = self.forms @ (self.system.B @ shaped("u", u, p))
        matrix[m:, m:] = self.system.A
        return matrix

    def step(self, dt: float, u: ArrayLike, u_end: ArrayLike | None = None) -> tuple[Array, Array]:
        """(Phi, offset) of the exact step z(t + dt) = Phi z(t) + offset, for any dt.

        The input is held at `u`, or runs linearly from `u` to `u_end`.
        """
        return self.lift_step(*self.system.step(dt, u, u_end))

    def lift_step(self, F: ArrayLike, g: ArrayLike) -> tuple[Array, Array]:
        """(Phi, offset) for x+ = F x + g, where F = exp(A dt) and g comes from any input."""
        units = self.system.units
        transition, increment = shaped("F", F, len(units), len(units)), shaped("g", g, len(units))
        matrix, offset = lifting.lifted_step(
            self._scaled_forms, transition * units / units[:, None], increment / units
        )
        scale = np.concatenate([np.ones(self.order), units])
        return matrix * scale[:, None] / scale, offset * scale


def augment(system: QuadraticSystem, *, tolerance: float = 1e-10) -> AugmentedSystem:
    """Add the fewest states z_i = x'C_i x / 2 that make every output linear.

    An entry of a form counts as zero when the terms that make it cancel to within `tolerance`
    of their own size. Raise it for matrices that are known to fewer digits.
    """
    if not isinstance(system, QuadraticSystem):
        raise InputError(f"system is a {type(system).__name__}; pass QuadraticSystem(A, B, C)")
    if number("tolerance", tolerance) >= 1:
        raise InputError(f"tolerance is {tolerance:g}; it is relative and must be below 1")
    return AugmentedSystem(system, tolerance)


def require_augmented(augmented: object) -> None:
    """Catch the easy slip of passing the system itself."""
    if not isinstance(augmented, AugmentedSystem):
        raise InputError(f"augmented is a {type(augmented).__name__}; pass augment(system)")


def _expressed(forms: Array, targets: Array) -> Array:
    """Coordinates of the targets, with exact zeros and ones where a target is itself a form."""
    rows = lifting.coordinates(forms, targets)
    for target, form in np.argwhere((targets[:, None] == forms).all(axis=(2, 3))):
        rows[target] = np.eye(len(forms))[form]
    return rows
