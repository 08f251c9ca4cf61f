"""Layouts that fit the distances between beacons, and the convention that fixes their frame."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import orthogonal_procrustes
from scipy.optimize import least_squares
from scipy.sparse.csgraph import shortest_path

from quad_range_observer.geometry.vectors import Array

_CLEARLY = 0.2  # Of the greatest such offset: a beacon that is this far out can define an axis.
_MOST_EVALUATIONS = 60


class Network(NamedTuple):
    """`pairs` is m x 2, and indexes `known`, which is n x 3 and has NaN where nothing is known."""

    pairs: Any
    distances_m: Array
    stddev_m: float
    known: Array

    def without(self, pair: int | None) -> Network:
        kept = np.arange(len(self.pairs)) != pair
        return self._replace(pairs=self.pairs[kept], distances_m=self.distances_m[kept])

    def misses_m(self, points: Array) -> Array:
        spans = points[self.pairs[:, 0]] - points[self.pairs[:, 1]]
        return np.asarray(np.linalg.norm(spans, axis=1) - self.distances_m)

    def jacobian(self, points: Array) -> Array:
        """Of the distances, m x n x 3."""
        spans, rows = points[self.pairs[:, 0]] - points[self.pairs[:, 1]], range(len(self.pairs))
        u, J = (
            spans / (np.linalg.norm(spans, axis=1, keepdims=True) + 1e-9),
            np.zeros((len(rows), *points.shape)),
        )
        J[rows, self.pairs[:, 0]], J[rows, self.pairs[:, 1]] = u, -u
        return J

    @property
    def level_z(self) -> float:
        heights = self.known[np.isfinite(self.known[:, 2]), 2]
        return float(heights.mean()) if len(heights) else 0.0

    def free(self, level: bool) -> Any:
        return np.isnan(self.known) & [True, True, not level]

    def fit(self, start: Array, level: bool) -> tuple[Array, float]:
        """The layout and its chi-squared. In a `level` one, no unknown height differs.

        A faint pull on each height takes, of layouts that differ by a tilt, the most level one.
        """
        points, free = np.where(np.isnan(self.known), start, self.known), self.free(level)
        if level:
            points[np.isnan(self.known[:, 2]), 2] = self.level_z
        pull = np.diag(np.nonzero(free)[1] == 2) / float(self.distances_m.mean())

        def residuals(x: Array) -> Array:
            points[free] = x
            return np.append(self.misses_m(points) / self.stddev_m, pull @ (x - self.level_z))

        def jacobian(x: Array) -> Array:
            points[free] = x
            return np.vstack([self.jacobian(points)[:, free] / self.stddev_m, pull])

        if free.any():
            points[free] = least_squares(
                residuals,
                points[free],
                jacobian,
                method="lm",
                ftol=1e-5,
                max_nfev=_MOST_EVALUATIONS,
                x_scale=1.0,
            ).x
        return points, float(np.sum(self.misses_m(points) ** 2)) / self.stddev_m**2

    def starts(self, count: int, rng: np.random.Generator) -> Iterator[Array]:
        """Classical multidimensional scaling, and ever rougher versions of it.

        With D the shortest ways along the pairs and C the centring matrix, X X' = -C D^2 C / 2.
        """
        size, fixed = len(self.known), np.isfinite(self.known[:, 0])
        graph = np.zeros((size, size))
        graph[tuple(self.pairs.T)] = self.distances_m
        D, C = shortest_path(graph, directed=False), np.eye(size) - 1.0 / size
        values, vectors = np.linalg.eigh(-C @ D**2 @ C / 2)
        X = np.pad((vectors * np.sqrt(abs(values)))[:, ::-1], ((0, 0), (0, 3)))[:, :3]
        for number in range(count):
            roughness_m = self.distances_m.mean() * (0.01 + 0.6 * (number // 2 * 2) / count)
            points = X * [1.0, 1.0, (-1.0) ** number] + roughness_m * rng.normal(size=X.shape)
            if fixed.any():
                ours, theirs = points[fixed, :2], self.known[fixed, :2]
                turn = orthogonal_procrustes(ours - ours.mean(0), theirs - theirs.mean(0))[0]
                points[:, :2] = (points[:, :2] - ours.mean(0)) @ turn + theirs.mean(0)
            yield points + np.array([0.0, 0.0, self.level_z])


class Frame:
    """Fixes what the known coordinates leave open, by beacons that stand out in one layout.

    `origin` is at x = y = 0, `ahead` on the x axis from it, and `left` on the side of positive y.
    Each is None where known coordinates decide. If `flips`, the heights may be mirrored.
    """

    def __init__(self, known: Array, points: Array, stddev_m: float) -> None:
        self._known, fixed = known, np.flatnonzero(np.isfinite(known[:, 0]))
        self._pivot = int(fixed[0]) if len(fixed) else 0
        level = (points - points[self._pivot])[:, :2] @ [1.0, 1j]
        self._axis = int(fixed[abs(level[fixed]).argmax()]) if len(fixed) > 1 else _first(level)
        aside = (level * np.exp(-1j * np.angle(level[self._axis]))).imag
        self.origin = None if len(fixed) else self._pivot
        self.ahead = None if abs(level[fixed]).max(initial=0.0) > stddev_m else self._axis
        decided = abs(aside[fixed]).max(initial=0.0) > 1e-6 or abs(aside).max() < stddev_m
        self.left = None if decided else _first(aside)
        heights = known[np.isfinite(known[:, 2]), 2]
        self.flips = not len(heights) or np.ptp(heights) == 0
        self._level_z = heights[0] if len(heights) else None
        rises = points[:, 2] - (points[0, 2] if self._level_z is None else self._level_z)
        self._rises = rises * np.sign(rises[abs(rises).argmax()])

    def applied(self, points: Array) -> Array:
        pivot = complex(*points[self._pivot, :2])
        level, z = points[:, :2] @ [1.0, 1j] - pivot, points[:, 2]
        axis = np.exp(1j * np.angle(level[self._axis]))
        level = level / axis
        if self.left is not None and level[self.left].imag < 0:
            level = level.conjugate()
        level = level * (axis if self.ahead is None else 1.0) + pivot * (self.origin is None)
        if self.flips:
            rises = z - (z[0] if self._level_z is None else self._level_z)
            z = (self._level_z or 0.0) + (rises if rises @ self._rises >= 0 else -rises)
        framed = np.column_stack([level.real, level.imag, z])
        return np.where(np.isnan(self._known), framed, self._known)


def _first(offsets: Any) -> int:
    return int((abs(offsets) >= _CLEARLY * abs(offsets).max()).argmax())
