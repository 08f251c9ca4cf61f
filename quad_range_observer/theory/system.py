"""The plant: linear dynamics with quadratic outputs."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm

from quad_range_observer.errors import InputError
from quad_range_observer.theory.arguments import (
    Array,
    number,
    read_only,
    real_array,
    shaped,
    vectors,
    whole_number,
)
from quad_range_observer.theory.lifting import quadratic_values
from quad_range_observer.theory.units import natural_units

# The Gramian holds the fourth power of the plant's growth, which must stay a finite float.
LARGEST_GAIN = 1e75


class QuadraticSystem:
    """dx/dt = A x + B u, with q outputs y_k = x'C_k x / 2 + linear_k x + constant_k.

    `A` is n x n and `B` is n x p. `C` is one n x n matrix or a list of q; it is kept as a
    q x n x n stack of symmetric parts, which give the same outputs. Computations run in
    x / `units`, where A becomes the well-scaled `scaled_dynamics`; results are always in x.
    """

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike,
        C: ArrayLike,
        *,
        linear: ArrayLike | None = None,
        constant: ArrayLike | None = None,
    ) -> None:
        a, b, c = np.atleast_2d(real_array("A", A)), real_array("B", B), real_array("C", C)
        n = len(a)
        if a.shape != (n, n) or n == 0:
            raise InputError(f"A has shape {a.shape}; it must be a square matrix")
        if b.ndim < 2 and b.size == n:
            b = b.reshape(n, 1)
        if b.ndim != 2 or len(b) != n or b.size == 0:
            raise InputError(f"B has shape {b.shape}; it needs {n} rows, as A, and a column")
        c = np.atleast_2d(c)
        if c.ndim > 3 or c.shape[-2:] != (n, n) or c.size == 0:
            raise InputError(f"C has shape {c.shape}; it must be {n} x {n}, or a list of such")
        c = c.reshape(-1, n, n)
        q = len(c)
        self.A = read_only(a)
        self.B = read_only(b)
        self.C = read_only((c + c.transpose(0, 2, 1)) / 2)
        self.linear = read_only(
            np.zeros((q, n)) if linear is None else shaped("linear", linear, q, n)
        )
        self.constant = read_only(
            np.zeros(q) if constant is None else shaped("constant", constant, q)
        )
        self.units = read_only(natural_units(self.A, self.C))
        self.scaled_dynamics = read_only(self.A * self.units / self.units[:, None])

    def output(self, x: ArrayLike) -> Array:
        """y for one state, or for each row of a stack of states."""
        state = vectors("x", x, len(self.A))
        return np.asarray(quadratic_values(self.C, state) + state @ self.linear.T + self.constant)

    def form(self, i: int) -> Array:
        """C_i of each output (q x n x n), from C_0 = C and C_{i+1} = C_i A + A'C_i."""
        forms = self.C
        for _ in range(whole_number("i", i)):
            forms = forms @ self.A + self.A.T @ forms
        return forms

    def form_binomial(self, i: int) -> Array:
        """The same C_i in closed form: the sum over r of binom(i, r) (A')^r C A^(i-r)."""
        powers = [np.linalg.matrix_power(self.A, r) for r in range(whole_number("i", i) + 1)]
        terms = [
            float(math.comb(i, r)) * powers[r].T @ self.C @ powers[i - r] for r in range(i + 1)
        ]
        return np.asarray(np.sum(terms, axis=0))

    def discretised(self, dt: float) -> tuple[Array, Array, Array]:
        """(F, G, H) with x(t + dt) = F x + G u + H (u_end - u), for an input linear in time.

        They are blocks of the matrix exponential of the system with states (x, u, u_end - u).
        """
        n, p = self.B.shape
        dt = number("dt", dt, zero_allowed=True)
        units = self.units[:, None]
        drive = self.B * dt / units
        # G and H are linear in the drive; a large one would only cost the exponential digits.
        size = np.abs(drive).max() or 1.0
        generator = np.zeros((n + 2 * p, n + 2 * p))
        generator[:n, :n] = self.scaled_dynamics * dt
        generator[:n, n : n + p] = drive / size
        generator[n : n + p, n + p :] = np.eye(p)
        with np.errstate(over="ignore", invalid="ignore"):
            flow = expm(generator)[:n] * units
        if not np.abs(flow).max() < LARGEST_GAIN:
            raise InputError(f"dt is {dt:g}, in which the plant overflows; shorten it")
        return flow[:, :n] / units.T, flow[:, n : n + p] * size, flow[:, n + p :] * size

    def step(self, dt: float, u: ArrayLike, u_end: ArrayLike | None = None) -> tuple[Array, Array]:
        """(F, g) of the exact step x(t + dt) = F x(t) + g.

        The input is held at `u`, or runs linearly from `u` to `u_end`.
        """
        start = shaped("u", u, self.B.shape[1])
        end = start if u_end is None else shaped("u_end", u_end, len(start))
        transition, held, ramp = self.discretised(dt)
        return transition, held @ start + ramp @ (end - start)
