"""High derivatives of an input, with an estimate of their error.

The paper's example needs the sixth derivative of u, which finite differences lose to rounding.
So each component is fitted piece by piece with the Chebyshev series of least degree that
explains it to within its own noise. A second fit, two degrees higher, shows the error.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from quad_range_observer.errors import InputError
from quad_range_observer.theory.arguments import Array
from quad_range_observer.theory.signals import Signal

MAX_DEGREE = 24
LEAST_PIECE_SAMPLES = 14
MAX_HALVINGS = 18
_FUNCTION_NODES = (1 - np.cos(np.linspace(0, np.pi, 64))) / 2


class _Piece(NamedTuple):
    """Chebyshev coefficients on [start, end]: the fit, and the finer fit that checks it."""

    start: float
    end: float
    series: Array
    check: Array


class Derivatives:
    """u, du/dt, ... up to the derivative `highest`, anywhere in the signal's span."""

    def __init__(self, signal: Signal, highest: int) -> None:
        least = 2 * (highest + 3)
        if not signal.is_function and len(signal.times) < least:
            raise InputError(
                f"{signal.name} has {len(signal.times)} samples; "
                f"its derivative of order {highest} needs at least {least}"
            )
        self._signal = signal
        self._highest = highest
        self._least_samples = max(LEAST_PIECE_SAMPLES, least)
        self._max_degree = max(MAX_DEGREE, highest + 12)
        values = self._points(signal.start, signal.end)[1]
        sizes = np.abs(values).max(axis=0)
        self._floor = 1e-12 * sizes + 1e-15 * sizes.max()
        if not signal.is_function:
            self._floor = np.maximum(self._floor, 1.3 * self._sample_noise())
        self._pieces = [self._fit(axis, signal.start, signal.end, 0) for axis in range(signal.size)]

    @property
    def piece_length(self) -> float:
        """The typical span of one polynomial, on the component that changes fastest."""
        return (self._signal.end - self._signal.start) / max(map(len, self._pieces))

    def at(self, times: Array) -> tuple[Array, Array]:
        """Values and their errors, each of shape (len(times), highest + 1, components)."""
        both = np.zeros((2, len(times), self._highest + 1, self._signal.size))
        for axis, pieces in enumerate(self._pieces):
            owners = np.searchsorted([piece.start for piece in pieces[1:]], times, side="right")
            for owner in np.unique(owners):
                piece, inside = pieces[owner], owners == owner
                stretch = 2 / (piece.end - piece.start)
                places = (times[inside] - piece.start) * stretch - 1
                series = np.column_stack([piece.series, piece.check - piece.series])
                for order in range(self._highest + 1):
                    both[:, inside, order, axis] = chebyshev.chebval(places, series)
                    series = chebyshev.chebder(series, scl=stretch)
        return both[0], np.abs(both[1])

    def _points(self, start: float, end: float) -> tuple[Array, Array]:
        signal = self._signal
        inside = slice(
            np.searchsorted(signal.times, start), np.searchsorted(signal.times, end, side="right")
        )
        times, values = signal.times[inside], signal.samples[inside]
        if not signal.is_function:
            return times, values
        nodes = start + (end - start) * _FUNCTION_NODES
        return np.append(nodes, times), np.vstack([signal.at_each(nodes), values])

    def _sample_noise(self) -> Array:
        """What even short fits of high degree leave over: noise, or rounding in a file."""
        times, values = self._signal.times, self._signal.samples
        count = min(len(times), LEAST_PIECE_SAMPLES)
        left_over = []
        for first in np.unique(np.linspace(0, len(times) - count, 64).astype(int)):
            block = slice(first, first + count)
            design = _design(
                times[block], times[block].min(), times[block].max(), _top_degree(count)
            )
            basis = np.linalg.qr(design)[0]
            residual = values[block] - basis @ (basis.T @ values[block])
            left_over.append((residual**2).sum(axis=0) / (count - design.shape[1]))
        # The upper quartile: the median of so few degrees of freedom is biased low.
        return np.asarray(np.sqrt(np.quantile(left_over, 0.75, axis=0)))

    def _fit(self, axis: int, start: float, end: float, halvings: int) -> list[_Piece]:
        signal = self._signal
        times, all_values = self._points(start, end)
        values = all_values[:, axis]
        top = min(self._max_degree, _top_degree(len(times)))
        basis, triangle = np.linalg.qr(_design(times, start, end, top + 2))
        projections = basis.T @ values
        # Squared residual of each degree: what lies outside the basis, plus the higher terms.
        squares = np.sum((values - basis @ projections) ** 2) + np.cumsum(projections[:0:-1] ** 2)
        residuals = np.sqrt(squares[::-1][: top + 1] / (len(times) - np.arange(1, top + 2)))
        # A late instant is itself rounded, which shifts the value by the slope times that much.
        jitter = 8 * np.spacing(max(abs(start), abs(end))) * np.ptp(values) / (end - start)
        enough = np.flatnonzero(residuals <= self._floor[axis] + jitter)
        if enough.size == 0:
            if signal.is_function and halvings == MAX_HALVINGS:
                raise InputError(
                    f"{signal.name} is not smooth near t = {start:g}, but the paper assumes "
                    "bounded derivatives; gramian_condition needs none"
                )
            if signal.is_function or len(times) >= 2 * self._least_samples:
                middle = (start + end) / 2 if signal.is_function else float(times[len(times) // 2])
                halves = ((start, middle), (middle, end))
                return [piece for half in halves for piece in self._fit(axis, *half, halvings + 1)]
        terms = int(enough[0] if enough.size else top) + 1
        series, check = (
            np.linalg.solve(triangle[:size, :size], projections[:size])
            for size in (terms, terms + 2)
        )
        return [_Piece(start, end, np.append(series, [0.0, 0.0]), check)]


def _top_degree(count: int) -> int:
    """The highest degree for so many points that leaves room for the finer fit."""
    return min(2 * count // 3, count - 3)


def _design(times: Array, start: float, end: float, degree: int) -> Array:
    return np.asarray(chebyshev.chebvander(2 * (times - start) / (end - start) - 1, degree))
