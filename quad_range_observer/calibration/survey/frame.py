"""The convention that fixes the frame of a layout which distances alone give."""

from __future__ import annotations

from typing import Any

import numpy as np

from quad_range_observer.geometry.vectors import Array

_CLEARLY = 0.2  # Of the greatest such offset: a beacon that is this far out can define an axis.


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
