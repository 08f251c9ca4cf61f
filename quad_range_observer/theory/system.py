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


class QuadraticSystem:
    """dx/dt = A x + B u, with q outputs y_k = x'C_k x / 2 + linear_k x + constant_k.

    `A` is n x n and `B` is n x p. `C` is one n x n matrix or a list of q; it is kept as a
    q x n x n stack of symmetric parts, which give the same outputs.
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

    def step(self, dt: float, u: ArrayLike, u_end: ArrayLike | None = None) -> tuple[Array, Array]:
        """(F, g) of the exact step x(t + dt) = F x(t) + g.

        The input is held at `u`, or runs linearly from `u` to `u_end`. Both F and g are blocks
        of one matrix exponential, of the system with the states (x, 1, s / dt).
        """
        n, p = self.B.shape
        dt = number("dt", dt, zero_allowed=True)
        start = shaped("u", u, p)
        end = start if u_end is None else shaped("u_end", u_end, p)
        drive = self.B @ np.column_stack([start, end - start]) * dt
        # g is linear in the drive; a large one would only cost the exponential its accuracy.
        size = np.abs(drive).max() or 1.0
        generator = np.zeros((n + 2, n + 2))
        generator[:n, :n] = self.A * dt
        generator[:n, n:] = drive / size
        generator[n + 1, n] = 1.0
        flow = expm(generator)
        return flow[:n, :n], flow[:n, n] * size
