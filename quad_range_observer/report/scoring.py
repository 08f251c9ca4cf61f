"""A run's figures, from every row. The terminal's summary and the page share them."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from quad_range_observer.geometry.vectors import Array
from quad_range_observer.navigation.health.trust import Reason
from quad_range_observer.navigation.results import NO_BOUND_M
from quad_range_observer.report.alignment import Alignment, fit_alignment
from quad_range_observer.report.collector import Collector, EstimateBlock, restarts_clock

_RADII_M = np.geomspace(1e-3, NO_BOUND_M, 4000)  # Bins give the median to 0.5%, in flat memory.
# The truth is not interpolated over a gap longer than this many of its usual steps, nor this time.
_GAP_STEPS = 2.5
_GAP_S = 0.5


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
        stamp_s = np.asarray(stamps_ns, dtype=float) / 1e9 + offset_s
        rows = np.column_stack([stamp_s, np.asarray(positions_map, dtype=float).reshape(-1, 3)])
        rows = _without_strays(rows[np.isfinite(rows).all(axis=1)])
        parts = np.split(rows, np.flatnonzero(restarts_clock(np.diff(rows[:, 0]))) + 1)
        self._parts = [_Part(part) for part in parts if len(part) > 1]
        self.first_stamp_s = float(rows[0, 0]) if len(rows) else math.nan

    def positions_for(self, block: EstimateBlock) -> Array:
        """The true position at each estimate; NaN where it is not known."""
        positions = np.full_like(block.position_map, np.nan)
        for restarts in np.unique(block.clock_restarts) if self._parts else ():
            rows = block.clock_restarts == restarts
            part = self._parts[min(int(restarts), len(self._parts) - 1)]
            positions[rows] = part.at(block.stamp_s[rows])
        return self._in_map(positions)

    def positions_at(self, stamp_s: Array) -> Array:
        """By the part that knows most of these times; NaN where it does not."""
        found = [part.at(stamp_s) for part in self._parts] or [np.full((len(stamp_s), 3), np.nan)]
        return self._in_map(max(found, key=lambda positions: np.isfinite(positions).sum()))

    def aligned_to(self, collected: Collector, *, level: bool) -> Truth:
        """Fitted to the trusted rows, since the search before them may be metres off.

        If no trusted row has a truth, all rows serve. If no row has one, nothing is aligned.
        """
        aligned = copy.copy(self)
        aligned.alignment = None
        blocks = [
            np.column_stack([aligned.positions_for(block), block.position_map, block.trusted])
            for block in collected.estimate_blocks()
        ]
        rows = np.concatenate([block[np.isfinite(block[:, 0])] for block in blocks])
        on_trusted = bool(rows[:, 6].any())
        if len(rows := rows[rows[:, 6] == on_trusted]):
            aligned.alignment = fit_alignment(
                rows[:, :3], rows[:, 3:6], level=level, on_trusted=on_trusted
            )
        return aligned

    def _in_map(self, positions: Array) -> Array:
        return positions if self.alignment is None else self.alignment.applied(positions)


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


@dataclass(frozen=True)
class Accuracy:
    """Distances from the truth, over the `rows` that have one.

    `broken_share` of those rows are trusted and further off than trust allows.
    `trusted_offset_m` is the length of the mean error of the trusted rows.
    """

    rows: int
    rmse_m: float
    trusted_rows: int
    broken_share: float
    trusted_rmse_m: float | None
    max_trusted_error_m: float | None
    trusted_offset_m: float | None


@dataclass(frozen=True)
class Summary:
    """Times count from the first estimate. `held_share` is the trusted share once first trusted.

    `main_reason` is the commonest reason for distrust. `accuracy` is None if no row has a truth.
    `truth_lead_s` is how long before the first estimate the truth starts, if one was given.
    `protected_share` of the trusted rows have a protection radius within the limit. Its median is
    None where most rows have none. `inconsistent` is whether the beacons ever failed to fit.
    `truth_offset_s` and `alignment` say how the truth was moved before all this.
    """

    rows: int
    duration_s: float
    max_position_error_m: float
    trusted_share: float
    pe_ok_share: float
    first_trusted_s: float | None
    last_trusted_s: float | None
    held_share: float
    main_reason: str
    truth_lead_s: float | None
    accuracy: Accuracy | None
    protected_share: float
    median_radius_m: float | None
    inconsistent: bool
    truth_offset_s: float = 0.0
    alignment: Alignment | None = None


def summarise(collected: Collector, truth: Truth | None, max_position_error_m: float) -> Summary:
    trusted = pe_ok = since_trusted = protected = 0
    radii = np.zeros(len(_RADII_M))
    first_trusted_s = last_trusted_s = None
    for block in collected.estimate_blocks():
        trusted += int(block.trusted.sum())
        pe_ok += int(block.pe_ok.sum())
        radius_m = block.protection_radius_m
        protected += int((block.trusted & (radius_m <= max_position_error_m)).sum())
        radii += np.bincount(_RADII_M[:-1].searchsorted(radius_m), minlength=len(radii))
        if block.trusted.any():
            last_trusted_s = float(block.elapsed_s[block.trusted][-1])
        if first_trusted_s is not None:
            since_trusted += len(block.trusted)
        elif block.trusted.any():
            first = int(block.trusted.argmax())
            first_trusted_s = float(block.elapsed_s[first])
            since_trusted = len(block.trusted) - first
    median_m = float(_RADII_M[radii.cumsum().searchsorted(len(collected) / 2)])
    return Summary(
        rows=len(collected),
        duration_s=collected.duration_s,
        max_position_error_m=max_position_error_m,
        trusted_share=trusted / max(len(collected), 1),
        pe_ok_share=pe_ok / max(len(collected), 1),
        first_trusted_s=first_trusted_s,
        last_trusted_s=last_trusted_s,
        held_share=trusted / max(since_trusted, 1),
        main_reason="".join(reason for reason, _ in collected.reasons.most_common(1)),
        truth_lead_s=None if truth is None else collected.first_stamp_s - truth.first_stamp_s,
        accuracy=None if truth is None else _accuracy(collected, truth, max_position_error_m),
        protected_share=protected / max(trusted, 1),
        median_radius_m=median_m if len(collected) and median_m < _RADII_M[-2] else None,
        inconsistent=Reason.INCONSISTENT.value in collected.reasons,
        truth_offset_s=0.0 if truth is None else truth.offset_s,
        alignment=None if truth is None else truth.alignment,
    )


def _accuracy(collected: Collector, truth: Truth, limit_m: float) -> Accuracy | None:
    rows = trusted_rows = broken = 0
    squares = trusted_squares = worst_m = 0.0
    offset = np.zeros(3)
    for block in collected.estimate_blocks():
        error = block.position_map - truth.positions_for(block)
        known = np.isfinite(error[:, 0])
        if not known.any():
            continue
        error, trusted = error[known], block.trusted[known]
        distance_m = np.linalg.norm(error, axis=1)
        promised_m = distance_m[trusted]
        rows += len(distance_m)
        squares += float(distance_m @ distance_m)
        trusted_rows += len(promised_m)
        trusted_squares += float(promised_m @ promised_m)
        worst_m = float(promised_m.max(initial=worst_m))
        broken += int((promised_m > limit_m).sum())
        offset += error[trusted].sum(axis=0)
    if not rows:
        return None
    return Accuracy(
        rows=rows,
        rmse_m=math.sqrt(squares / rows),
        trusted_rows=trusted_rows,
        broken_share=broken / rows,
        trusted_rmse_m=math.sqrt(trusted_squares / trusted_rows) if trusted_rows else None,
        max_trusted_error_m=worst_m if trusted_rows else None,
        trusted_offset_m=math.hypot(*offset) / trusted_rows if trusted_rows else None,
    )
