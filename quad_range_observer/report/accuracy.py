"""Each promise of a run, scored against what it promises."""

from __future__ import annotations

import cmath
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from quad_range_observer.geometry.vectors import Array
from quad_range_observer.navigation.results import NO_BOUND_M
from quad_range_observer.report.collector import Collector, EstimateBlock
from quad_range_observer.report.truth import Truth


class Promise(NamedTuple):
    """A flag of the estimates, and whether it speaks of the height too."""

    flag: str
    has_height: bool

    def given(self, block: EstimateBlock) -> NDArray[np.bool_]:
        return np.asarray(getattr(block, self.flag))

    def covered(self, errors: Array) -> Array:
        return errors if self.has_height else errors[:, :2]

    def distance_m(self, errors: Array) -> Array:
        return np.asarray(np.linalg.norm(self.covered(errors), axis=1))

    def radius_m(self, block: EstimateBlock) -> Array:
        return block.protection_radius_m if self.has_height else block.protection_radius_xy_m


PLAN, WHOLE = Promise("trusted_xy", False), Promise("trusted_xyz", True)


@dataclass(frozen=True)
class Accuracy:
    """Distances from the truth on the axes that a promise covers, over the `rows` that have one.

    `broken_share` of those rows are trusted and further off than trust allows.
    `trusted_offset_m` is the length of the mean error of the trusted rows.
    `beyond_radius_share` of the rows with a protection radius are further off than that.
    """

    rows: int
    rmse_m: float
    trusted_rows: int
    broken_share: float
    trusted_rmse_m: float | None
    max_trusted_error_m: float | None
    trusted_offset_m: float | None
    beyond_radius_share: float | None

    @property
    def broken_share_of_trusted(self) -> float:
        return self.broken_share * self.rows / max(self.trusted_rows, 1)


@dataclass(frozen=True)
class HeadingAccuracy:
    """Over the rows with a trusted heading and a true one. `scatter_rad` is about `offset_rad`."""

    rmse_rad: float
    max_error_rad: float
    broken_share_of_trusted: float
    offset_rad: float
    scatter_rad: float


def position_accuracy(
    collected: Collector, truth: Truth, promise: Promise, limit_m: float
) -> Accuracy | None:
    rows = trusted_rows = broken = bounded = beyond = 0
    squares = trusted_squares = worst_m = 0.0
    offset = np.zeros(2 + promise.has_height)
    for block in collected.estimate_blocks():
        error = block.position_map - truth.positions_for(block)
        known = np.isfinite(error[:, 0])
        error, trusted = error[known], promise.given(block)[known]
        distance_m, radius_m = promise.distance_m(error), promise.radius_m(block)[known]
        promised_m = distance_m[trusted]
        rows += len(distance_m)
        squares += float(distance_m @ distance_m)
        trusted_rows += len(promised_m)
        trusted_squares += float(promised_m @ promised_m)
        worst_m = float(promised_m.max(initial=worst_m))
        broken += int((promised_m > limit_m).sum())
        offset += promise.covered(error)[trusted].sum(axis=0)
        bounded += int((radius_m < NO_BOUND_M).sum())
        beyond += int(((radius_m < NO_BOUND_M) & (distance_m > radius_m)).sum())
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
        beyond_radius_share=beyond / bounded if bounded else None,
    )


def heading_accuracy(
    collected: Collector, truth: Truth, limit_rad: float
) -> HeadingAccuracy | None:
    rows = broken = 0
    squares, worst_rad, turns = 0.0, 0.0, 0j
    for block in collected.estimate_blocks():
        error_rad = truth.heading_errors_rad(block)
        error_rad = error_rad[block.trusted_heading & np.isfinite(error_rad)]
        rows += len(error_rad)
        squares += float(error_rad @ error_rad)
        worst_rad = float(abs(error_rad).max(initial=worst_rad))
        broken += int((abs(error_rad) > limit_rad).sum())
        turns += complex(np.exp(1j * error_rad).sum())
    if not rows:
        return None
    scatter_rad = math.sqrt(2.0 * abs(1.0 - abs(turns) / rows))
    return HeadingAccuracy(
        math.sqrt(squares / rows), worst_rad, broken / rows, cmath.phase(turns), scatter_rad
    )
