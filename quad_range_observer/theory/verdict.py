"""The answer to a condition of the form "for every window, this integral is large enough"."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from quad_range_observer.errors import InputError
from quad_range_observer.theory.arguments import Array, number
from quad_range_observer.theory.signals import Signal

STARTS_PER_WINDOW = 8
MAX_WINDOWS = 100_000
# Relative error granted to any computed entry, and how far above its errors a rank must stand.
ROUNDING = 1e-9
SAFETY = 5.0


@dataclass(frozen=True, eq=False)
class Verdict:
    """A condition, judged on the windows that begin at `starts`.

    `margins` holds each window's mu, the greatest for which the paper's inequality is true.
    `holds` is true if every one of them is clear of the computation's own error.
    """

    holds: bool
    starts: Array
    margins: Array

    @property
    def margin(self) -> float:
        """The mu of the worst window."""
        return float(self.margins.min())

    def __bool__(self) -> bool:
        return self.holds


def windows(signal: Signal, window: float | None) -> tuple[Array, float]:
    """The starts of overlapping windows that cover the signal, and their length."""
    span = signal.end - signal.start
    length = span if window is None else number("window", window)
    if length > span * (1 + 1e-9):
        raise InputError(f"window is {length:g}, but times spans only {span:g}; shorten window")
    length = min(length, span)
    count = math.ceil(STARTS_PER_WINDOW * (span / length - 1)) + 1
    if count > MAX_WINDOWS:
        raise InputError(f"window is {length:g}, too short for the {span:g} that times spans")
    return np.linspace(signal.start, signal.end - length, count), length


def collect(starts: Array, results: Iterable[tuple[float, bool]]) -> Verdict:
    """The verdict from each window's (margin, holds)."""
    margins, passes = zip(*results, strict=True)
    return Verdict(all(passes), starts, np.array(margins))


def least_eigenvalue(root: Array, errors: Array) -> tuple[float, bool]:
    """(margin, holds) for the matrix root'root, taken from the root to keep its digits."""
    margin = float(np.linalg.svd(root, compute_uv=False)[-1] ** 2)
    return margin, bool(has_full_rank(root, np.linalg.norm(errors, axis=0)))


def has_full_rank(matrices: Array, column_errors: Array) -> np.bool_:
    """Whether any of the matrices keeps independent columns under errors of these norms.

    With each column measured in its own error, a perturbation has a norm of at most the root
    of the number of columns. So the answer does not depend on the columns' units.
    """
    if not column_errors.all():
        return np.False_
    least = np.linalg.svd(matrices / column_errors, compute_uv=False)[..., -1]
    return np.any(least > SAFETY * math.sqrt(matrices.shape[-1]))
