"""Layouts that fit the distances between beacons."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded, orthogonal_procrustes
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import reverse_cuthill_mckee, shortest_path

from quad_range_observer.geometry.vectors import Array

_MOST_STEPS, _FIRST_DAMPING, _NO_GAIN, _ROUNDING = 60, 1e-2, 1e-5, 1e-9


@dataclass(frozen=True)
class Network:
    """`pairs` is m x 2, and indexes `known`, which is n x 3 and has NaN where nothing is known."""

    pairs: Any
    distances_m: Array
    stddev_m: float
    known: Array

    def without(self, pairs: Collection[int]) -> Network:
        kept = ~np.isin(np.arange(len(self.pairs)), list(pairs))
        return replace(self, pairs=self.pairs[kept], distances_m=self.distances_m[kept])

    def misses_m(self, points: Array) -> Array:
        spans = points[self.pairs[:, 0]] - points[self.pairs[:, 1]]
        return np.asarray(np.linalg.norm(spans, axis=1) - self.distances_m)

    @property
    def level_z(self) -> float:
        heights = self.known[np.isfinite(self.known[:, 2]), 2]
        return float(heights.mean()) if len(heights) else 0.0

    def free(self, level: bool) -> Any:
        return np.isnan(self.known) & [True, True, not level]

    def shares_left(self, points: Array, free: Any) -> Array:
        """What a fit of the `free` coordinates leaves of each error: diag(I - J J^+)."""
        columns = 3 * self.pairs[:, :, None] + np.arange(3)
        ends = 6 * np.arange(len(self.pairs) + 1)
        J = csr_matrix(
            (self._slopes(points).ravel(), columns.ravel(), ends), (len(ends) - 1, free.size)
        )
        J = J[:, np.flatnonzero(free)]
        values, vectors = np.linalg.eigh((J.T @ J).toarray())
        shown = values > _ROUNDING
        return np.asarray(1.0 - (J @ vectors[:, shown]) ** 2 @ (1.0 / values[shown]))

    def fit(self, start: Array, level: bool, weights: Any = 1.0) -> tuple[Array, float]:
        """The layout and its chi-squared. In a `level` one, no unknown height differs.

        A faint pull on each height takes, of layouts that differ by a tilt, the most level one.
        The steps are Levenberg and Marquardt's, and their normal equations a band.
        """
        points, free = np.where(np.isnan(self.known), start, self.known), self.free(level)
        if level:
            points[np.isnan(self.known[:, 2]), 2] = self.level_z
        pull, size = free * [0.0, 0.0, self.distances_m.mean() ** -2], int(free.sum())
        weights, columns = weights / self.stddev_m**2, np.full(free.shape, size)
        columns[self._order] = np.where(
            free[self._order], free[self._order].cumsum().reshape(-1, 3) - 1, size
        )
        own = columns[self.pairs].reshape(-1, 6)
        row, column = np.broadcast_arrays(own[:, :, None], own[:, None, :])
        lower = (row >= column) & (row < size)
        places, damping = ((row - column) * size + column)[lower], _FIRST_DAMPING
        height = int(places.max(initial=0)) // max(size, 1) + 1

        def cost(points: Array) -> float:
            rises = points - self.level_z
            return float(np.sum(weights * self.misses_m(points) ** 2) + np.sum(pull * rises**2))

        def summed(values: Array, at: Any) -> Array:
            return np.bincount(at.ravel(), values.ravel(), size + 1)[:size].astype(float)

        now = cost(points)
        for _ in range(_MOST_STEPS if size else 0):
            u = self._slopes(points)
            weighted = (weights * u.T).T
            H = np.bincount(places, (weighted[:, :, None] * u[:, None])[lower], height * size)
            H = H.reshape(height, size).astype(float)
            H[0] += summed(pull, columns) + damping / self.stddev_m**2
            g = summed(weighted * self.misses_m(points)[:, None], own)
            g += summed(pull * (points - self.level_z), columns)
            step = cho_solve_banded((cholesky_banded(H, lower=True), True), g)
            trial = points - np.append(step, 0.0)[columns]
            if (gain := now - cost(trial)) > 0:
                points, now = trial, now - gain
            damping = max(damping * (0.2 if gain > 0 else 10.0), _ROUNDING)
            if abs(gain) < _NO_GAIN * (1.0 + now):
                break
        return points, float(np.sum(self.misses_m(points) ** 2)) / self.stddev_m**2

    def _slopes(self, points: Array) -> Array:
        """Of each distance, by the coordinates of its two ends."""
        spans = points[self.pairs[:, 0]] - points[self.pairs[:, 1]]
        u = spans / (np.linalg.norm(spans, axis=1, keepdims=True) + 1e-9)
        return np.hstack([u, -u])

    @property
    def graph(self) -> Any:
        table = np.zeros((len(self.known), len(self.known)))
        table[tuple(self.pairs.T)] = self.distances_m
        return csr_matrix(np.maximum(table, table.T))

    @cached_property
    def _order(self) -> Any:
        """One in which neighbours stand close together."""
        return reverse_cuthill_mckee(self.graph, symmetric_mode=True)

    def starts(self, count: int, rng: np.random.Generator) -> Iterator[Array]:
        """Classical multidimensional scaling, and ever rougher versions of it.

        With D the shortest ways along the pairs and C the centring matrix, X X' = -C D^2 C / 2.
        """
        size, fixed = len(self.known), np.isfinite(self.known[:, 0])
        D, C = shortest_path(self.graph, directed=False), np.eye(size) - 1.0 / size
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
