"""Keeps what a run produced, for the summary and the page."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from quad_range_observer.geometry.vectors import Array
from quad_range_observer.navigation.results import Estimate, RangeRecord
from quad_range_observer.report.spool import Spool

MAX_TEXTS = 100
_LONGEST_GAP_S = 60.0
_LAP_JUMP_S = 1.0


def starts_lap(step_s: float | Array) -> bool | NDArray[np.bool_]:
    """Whether time jumped back, as when a bag loops, and not merely jittered."""
    return step_s < -_LAP_JUMP_S


class EstimateBlock(NamedTuple):
    """Consecutive estimates, column by column.

    `elapsed_s` starts at 0 and never falls: a jump of the clock is cut out of it. `lap` counts
    the jumps back so far. `biases` are the accelerometer's, the gyro's and the ranges', 7 in all.
    """

    stamp_s: Array
    elapsed_s: Array
    lap: Array
    position_map: Array
    stddev_m: Array
    pe_level: Array
    pe_ok: NDArray[np.bool_]
    trusted: NDArray[np.bool_]
    biases: Array
    protection_radius_m: Array


class RangeBlock(NamedTuple):
    """Consecutive ranges. `beacon` indexes `Collector.beacons`.

    A residual includes the error that the estimator puts down to the beacon itself. A range is
    `stray` if it was refused and the beacon's last one was not, which says nothing of the beacon.
    """

    elapsed_s: Array
    beacon: NDArray[np.int64]
    residual_m: Array
    stddev_m: Array
    used: NDArray[np.bool_]
    stray: NDArray[np.bool_]


class Collector:
    """Takes a run's output as it comes, in flat memory. Use it in a `with` block."""

    def __init__(self) -> None:
        self._estimates = Spool(20)
        self._ranges = Spool(6)
        self._refused: set[str] = set()
        self._stamp_s = 0.0
        self._lap = 0
        self.first_stamp_s = 0.0
        self.duration_s = 0.0
        self.beacons: dict[str, int] = {}
        self.reasons: Counter[str] = Counter()
        self.notices: Counter[str] = Counter()

    def __enter__(self) -> Collector:
        return self

    def __exit__(self, *_: object) -> None:
        self._estimates.close()
        self._ranges.close()

    def __len__(self) -> int:
        return self._estimates.rows

    def add_estimate(self, estimate: Estimate) -> None:
        stamp_s = estimate.stamp_ns / 1e9
        step_s, self._stamp_s = stamp_s - self._stamp_s, stamp_s
        if not self._estimates.rows:
            self.first_stamp_s = stamp_s
        elif 0 < step_s <= _LONGEST_GAP_S:
            self.duration_s += step_s
        elif starts_lap(step_s):
            self._lap += 1
        if not estimate.trusted:
            _count(self.reasons, estimate.reason, "other reasons")
        variance = estimate.covariance.item
        self._estimates.append([
            stamp_s, self.duration_s, self._lap,
            *estimate.position_map,
            variance(0, 0), variance(1, 1), variance(2, 2),
            estimate.pe_level, estimate.pe_ok, estimate.trusted,
            *estimate.accel_bias_body, *estimate.gyro_bias_body, estimate.range_bias_m,
            estimate.protection_radius_m,
        ])  # fmt: skip

    def add_range(self, record: RangeRecord) -> None:
        """A range is placed at the newest estimate, which is as near as a plot can show."""
        beacon = self.beacons.setdefault(record.beacon, len(self.beacons))
        residual_m = record.innovation_m + record.own_error_m
        stray = not record.used and record.beacon not in self._refused
        (self._refused.discard if record.used else self._refused.add)(record.beacon)
        variance_m2 = record.innovation_variance_m2
        self._ranges.append([self.duration_s, beacon, residual_m, variance_m2, record.used, stray])

    def add_notice(self, text: str) -> None:
        _count(self.notices, text, "further notices")

    def estimate_blocks(self) -> Iterator[EstimateBlock]:
        for rows in self._estimates.blocks():
            yield EstimateBlock(
                stamp_s=rows[:, 0],
                elapsed_s=rows[:, 1],
                lap=rows[:, 2],
                position_map=rows[:, 3:6],
                stddev_m=np.sqrt(rows[:, 6:9]),
                pe_level=rows[:, 9],
                pe_ok=rows[:, 10] > 0,
                trusted=rows[:, 11] > 0,
                biases=rows[:, 12:19],
                protection_radius_m=rows[:, 19],
            )

    def range_blocks(self) -> Iterator[RangeBlock]:
        for rows in self._ranges.blocks():
            elapsed_s, beacon, residual_m, variance_m2, used, stray = rows.T
            index = beacon.astype(np.int64)
            yield RangeBlock(
                elapsed_s, index, residual_m, np.sqrt(variance_m2), used > 0, stray > 0
            )


def _count(counts: Counter[str], text: str, overflow: str) -> None:
    counts[text if text in counts or len(counts) < MAX_TEXTS else overflow] += 1
