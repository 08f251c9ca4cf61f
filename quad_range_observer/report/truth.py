"""The true path, at the times of a run's estimates and in its frame."""

from __future__ import annotations

import copy
import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from quad_range_observer.geometry.vectors import Array
from quad_range_observer.report.alignment import Alignment, fit_to_promises
from quad_range_observer.report.collector import Collector, EstimateBlock, restarts_clock

# The truth is not interpolated over a gap longer than this many of its usual steps, nor this time.
_GAP_STEPS = 2.5
_GAP_S = 0.5
_LEAST_LEVEL = 0.5  # An x axis that is steeper than 60 degrees has no clear heading.


class Truth:
    """True positions in the order they were recorded. Rows that are not finite are left out.

    Each restart of the clock begins a new part, which is compared with that part of the estimate.
    `offset_s` is added to the stamps.
    """

    def __init__(
        self, stamps_ns: ArrayLike, positions_map: ArrayLike, offset_s: float = 0.0
    ) -> None:
        self.offset_s = offset_s
        self.alignment: Alignment | None = None
        self._positions = _Series(stamps_ns, positions_map, offset_s)
        self._forward = _Series([], [], offset_s)
        self.first_stamp_s = self._positions.first_stamp_s

    def set_headings(self, stamps_ns: ArrayLike, forward_map: ArrayLike) -> None:
        """As the body's x axis, which can be interpolated and aligned as a position is."""
        self._forward = _Series(stamps_ns, forward_map, self.offset_s)

    def positions_for(self, block: EstimateBlock) -> Array:
        """The true position at each estimate; NaN where it is not known."""
        return self._in_map(self._positions.for_block(block))

    def positions_at(self, stamp_s: Array) -> Array:
        """By the part that knows most of these times; NaN where it does not."""
        parts = self._positions.parts
        found = [part.at(stamp_s) for part in parts] or [np.full((len(stamp_s), 3), np.nan)]
        return self._in_map(max(found, key=lambda positions: np.isfinite(positions).sum()))

    def heading_errors_rad(self, block: EstimateBlock) -> Array:
        """Each estimate's heading less the true one; NaN where that is not known."""
        true = self._forward.for_block(block)
        if self.alignment is not None:
            true = true @ np.transpose(self.alignment.rotation)
        ours = Rotation.from_quat(block.orientation_xyzw).as_matrix()[:, :, 0]
        theirs = true[:, 0] + 1j * true[:, 1]
        errors_rad = np.angle((ours[:, 0] + 1j * ours[:, 1]) * theirs.conj())
        return np.where(abs(theirs) > _LEAST_LEVEL, errors_rad, np.nan)

    def aligned_to(self, collected: Collector, *, level: bool) -> Truth:
        """If no row has a truth, nothing is aligned."""
        aligned = copy.copy(self)
        aligned.alignment = None
        blocks = [
            np.column_stack([aligned.positions_for(b), b.position_map, b.trusted_xy, b.trusted_xyz])
            for b in collected.estimate_blocks()
        ]
        if len(rows := np.concatenate([block[np.isfinite(block[:, 0])] for block in blocks])):
            aligned.alignment = fit_to_promises(
                rows[:, :3], rows[:, 3:6], rows[:, 6] > 0, rows[:, 7] > 0, level=level
            )
        return aligned

    def _in_map(self, positions: Array) -> Array:
        return positions if self.alignment is None else self.alignment.applied(positions)


class _Series:
    """Vectors over time, in one part for each run of the clock."""

    def __init__(self, stamps_ns: ArrayLike, vectors: ArrayLike, offset_s: float) -> None:
        stamp_s = np.asarray(stamps_ns, dtype=float) / 1e9 + offset_s
        rows = np.column_stack([stamp_s, np.asarray(vectors, dtype=float).reshape(-1, 3)])
        rows = _without_strays(rows[np.isfinite(rows).all(axis=1)])
        parts = np.split(rows, np.flatnonzero(restarts_clock(np.diff(rows[:, 0]))) + 1)
        self.parts = [_Part(part) for part in parts if len(part) > 1]
        self.first_stamp_s = float(rows[0, 0]) if len(rows) else math.nan

    def for_block(self, block: EstimateBlock) -> Array:
        vectors = np.full_like(block.position_map, np.nan)
        for restarts in np.unique(block.clock_restarts) if self.parts else ():
            rows = block.clock_restarts == restarts
            part = self.parts[min(int(restarts), len(self.parts) - 1)]
            vectors[rows] = part.at(block.stamp_s[rows])
        return vectors


class _Part:
    def __init__(self, rows: Array) -> None:
        self._stamp_s, first = np.unique(rows[:, 0], return_index=True)
        self._axes = np.ascontiguousarray(rows[first, 1:].T)
        steps_s = np.diff(self._stamp_s)
        longest_s = max(_GAP_S, _GAP_STEPS * float(np.median(steps_s))) if len(steps_s) else 0.0
        self._bridged = np.concatenate([[False], steps_s <= longest_s, [False]])

    def at(self, stamp_s: Array) -> Array:
        known = self._bridged[np.searchsorted(self._stamp_s, stamp_s, side="left")]
        known |= self._bridged[np.searchsorted(self._stamp_s, stamp_s, side="right")]
        positions = np.column_stack([np.interp(stamp_s, self._stamp_s, x) for x in self._axes])
        return np.where(known[:, None], positions, np.nan)


def _without_strays(rows: Array) -> Array:
    """Drops each lone stamp far from neighbours that agree, which would look like a restart."""
    stamp_s = rows[:, 0]
    before, here, after = stamp_s[:-2], stamp_s[1:-1], stamp_s[2:]
    keep = np.ones(len(rows), dtype=bool)
    keep[1:-1] = (after < before) | ~np.logical_or(
        restarts_clock(here - before), restarts_clock(after - here)
    )
    return np.asarray(rows[keep])
