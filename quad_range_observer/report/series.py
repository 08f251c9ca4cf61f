"""A run of any length, cut down to what a plot can show without losing a spike."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from quad_range_observer.geometry.vectors import Array
from quad_range_observer.navigation.results import NO_BOUND_M
from quad_range_observer.report.collector import Collector, EstimateBlock
from quad_range_observer.report.scoring import Truth

MAX_PLOTTED_BEACONS = 12
_TIME_BINS = 600
_RESIDUAL_BINS = 300
_PATH_POINTS = 6000


class Envelope:
    """The least and the greatest value in each of equal spans of time; NaN where there is none."""

    def __init__(self, duration_s: float, bins: int) -> None:
        self.edges_s = np.linspace(0.0, max(duration_s, 1e-3), bins + 1)
        self.time_s = 0.5 * (self.edges_s[:-1] + self.edges_s[1:])
        self.low = np.full(bins, np.nan)
        self.high = np.full(bins, np.nan)

    def add(self, time_s: Array, values: Array | NDArray[np.bool_]) -> None:
        bins = np.searchsorted(self.edges_s[1:-1], time_s, side="right")
        np.fmin.at(self.low, bins, values.astype(float))
        np.fmax.at(self.high, bins, values.astype(float))

    def line(self) -> tuple[Array, Array]:
        """A line through both extremes of each span, the one nearer the span before first."""
        falling = np.diff(self.low + self.high, prepend=np.nan) < 0
        ends = np.where(falling, [self.high, self.low], [self.low, self.high])
        return np.repeat(self.time_s, 2), ends.T.ravel()


class Track(NamedTuple):
    """Points of the path. A row of NaN parts two laps; `truth_map` is NaN where unknown."""

    position_map: Array
    truth_map: Array
    trusted: NDArray[np.bool_]
    truth_name: str = "truth"


@dataclass(frozen=True)
class Series:
    """The estimates over time. Axes are x, y, z; `biases` are as in EstimateBlock."""

    track: Track
    error_m: list[Envelope]
    stddev_m: list[Envelope]
    distance_m: Envelope
    pe_level: Envelope
    pe_ok: Envelope
    trusted: Envelope
    broken: Envelope
    biases: list[Envelope]
    protection_radius_m: Envelope


class Residuals(NamedTuple):
    """One beacon's residuals over time."""

    used_m: Envelope
    rejected_m: Envelope
    stddev_m: Envelope


class BeaconTotals(NamedTuple):
    """Counts over the whole run, and the residuals once the position was first trusted."""

    used: int
    rejected: int
    mean_m: float | None
    rms_m: float | None


def estimate_series(collected: Collector, truth: Truth | None, limit_m: float) -> Series:
    bins = max(1, min(_TIME_BINS, len(collected) // 2))
    spans = [Envelope(collected.duration_s, bins) for _ in range(19)]
    stride = math.ceil(2 * len(collected) / _PATH_POINTS)
    points = []
    for block in collected.estimate_blocks():
        true = truth.positions_for(block) if truth else np.full_like(block.position_map, np.nan)
        error = block.position_map - true
        distance_m = np.linalg.norm(error, axis=1)
        broken = block.trusted & (distance_m > limit_m)
        columns = (*error.T, *block.stddev_m.T, *block.biases.T)
        columns += (distance_m, block.pe_level, block.pe_ok, block.trusted, broken)
        columns += (
            np.where(block.protection_radius_m < NO_BOUND_M, block.protection_radius_m, np.nan),
        )
        for envelope, values in zip(spans, columns, strict=True):
            envelope.add(block.elapsed_s, values)
        rows = np.column_stack([block.position_map, true, block.trusted, block.lap])
        points.append(rows[_path_rows(block, stride)])
    path = np.concatenate(points)
    path = np.insert(path, np.flatnonzero(np.diff(path[:, 7])) + 1, np.nan, axis=0)
    distance, pe_level, pe_ok, trusted, ever_broken, radius = spans[13:]
    truth_name = "truth, aligned" if truth and truth.alignment else "truth"
    return Series(
        track=Track(path[:, :3], path[:, 3:6], path[:, 6] == 1, truth_name),
        error_m=spans[:3],
        stddev_m=spans[3:6],
        biases=spans[6:13],
        distance_m=distance,
        pe_level=pe_level,
        pe_ok=pe_ok,
        trusted=trusted,
        broken=ever_broken,
        protection_radius_m=radius,
    )


def _path_rows(block: EstimateBlock, stride: int) -> NDArray[np.intp]:
    """Of each `stride` rows the first and the one furthest off their chord; and the last row."""
    count = len(block.position_map)
    firsts = np.arange(0, count, stride)
    knots = np.append(firsts, count - 1)
    chord = np.column_stack(
        [np.interp(np.arange(count), knots, axis[knots]) for axis in block.position_map.T]
    )
    off_chord = np.zeros(len(firsts) * stride)
    off_chord[:count] = np.linalg.norm(block.position_map - chord, axis=1)
    return np.union1d(knots, firsts + off_chord.reshape(-1, stride).argmax(axis=1))


def beacon_totals(collected: Collector, from_s: float) -> dict[str, BeaconTotals]:
    """Residuals before `from_s` are left out of the mean: they tell of the start, not a beacon."""
    sums = np.zeros((5, len(collected.beacons)))
    for block in collected.range_blocks():
        settled = ~block.stray & (block.elapsed_s >= from_s)
        residual_m = np.where(settled, block.residual_m, 0.0)
        for total, weights in zip(
            sums, (block.used, ~block.used, settled, residual_m, residual_m**2), strict=True
        ):
            total += np.bincount(block.beacon, weights, minlength=len(total))
    return {
        name: BeaconTotals(
            int(used),
            int(rejected),
            total / count if count else None,
            math.sqrt(squares / count) if count else None,
        )
        for name, (used, rejected, count, total, squares) in zip(
            collected.beacons, sums.T.tolist(), strict=True
        )
    }


def residual_series(collected: Collector, totals: dict[str, BeaconTotals]) -> dict[str, Residuals]:
    """Of too many beacons, those with the most rejected ranges, and then the most heard."""
    ranked = sorted(totals, key=lambda name: (-totals[name].rejected, -totals[name].used))
    residuals: dict[str, Residuals] = defaultdict(
        lambda: Residuals(*(Envelope(collected.duration_s, _RESIDUAL_BINS) for _ in range(3)))
    )
    for block in collected.range_blocks():
        for name in sorted(ranked[:MAX_PLOTTED_BEACONS]):
            own = block.beacon == collected.beacons[name]
            used, rejected = own & block.used, own & ~block.used
            residuals[name].used_m.add(block.elapsed_s[used], block.residual_m[used])
            residuals[name].rejected_m.add(block.elapsed_s[rejected], block.residual_m[rejected])
            residuals[name].stddev_m.add(block.elapsed_s[own], block.stddev_m[own])
    return dict(residuals)
