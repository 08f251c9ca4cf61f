"""An input or output over time, given as a function or as samples, and integrals over it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from quad_range_observer.errors import InputError
from quad_range_observer.theory.arguments import Array, increasing_times, shaped

SignalLike = Callable[[float], ArrayLike] | ArrayLike


class Signal:
    """`size` values at each instant from times[0] to times[-1]. Samples are joined by lines."""

    def __init__(self, name: str, given: SignalLike, times: ArrayLike, size: int) -> None:
        self.name = name
        self.size = size
        self.times = increasing_times("times", times)
        self.start, self.end = float(self.times[0]), float(self.times[-1])
        self._function = given if callable(given) else None
        self.samples = (
            self.at_each(self.times)
            if callable(given)
            else shaped(f"{name} (one row for each of times)", given, len(self.times), size)
        )

    @property
    def is_function(self) -> bool:
        """Whether it is known between the samples."""
        return self._function is not None

    def at(self, time: float) -> Array:
        """The value at one instant."""
        if self._function is not None:
            return shaped(f"{self.name}({time:g})", self._function(float(time)), self.size)
        after = min(max(int(np.searchsorted(self.times, time)), 1), len(self.times) - 1)
        share = (time - self.times[after - 1]) / (self.times[after] - self.times[after - 1])
        return np.asarray((1 - share) * self.samples[after - 1] + share * self.samples[after])

    def at_each(self, times: Array) -> Array:
        """One row for each instant."""
        if self._function is not None:
            return np.array([self.at(time) for time in times]).reshape(len(times), self.size)
        return np.column_stack([np.interp(times, self.times, axis) for axis in self.samples.T])


def gauss_rule(edges: Array, count: int) -> tuple[Array, Array]:
    """Nodes and weights of Gauss-Legendre quadrature, `count` between neighbouring edges."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()


def integrate(
    rate: Callable[[float, Array], Array], start: float, end: float, initial: Array, **options: Any
) -> Any:
    """SciPy's `solve_ivp`, with a failure turned into an InputError."""
    # Imported here: it is slow to load, and the node has no use for it.
    from scipy.integrate import solve_ivp

    def checked_rate(time: float, state: Array) -> Array:
        value = rate(time, state)
        if not np.isfinite(value).all():
            raise InputError(
                f"times spans too long a period: the solution overflows {time:g} after its start"
            )
        return value

    with np.errstate(over="ignore", invalid="ignore"):
        solution = solve_ivp(checked_rate, (start, end), initial, **options)
    if not solution.success:
        raise InputError(f"times cannot be integrated over: {solution.message}")
    return solution
