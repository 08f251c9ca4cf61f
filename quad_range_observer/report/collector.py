"""Keeps what a run produced, for the summary and the page."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from quad_range_observer.geometry.vectors import Array, Vector
from quad_range_observer.navigation.results import Estimate, RangeRecord, Status
from quad_range_observer.report.advice_log import AdviceLog
from quad_range_observer.report.exclusions import ExclusionLog
from quad_range_observer.report.spool import Spool

MAX_TEXTS = 100
_MOST_PATH_POINTS = 10_000
_LONGEST_GAP_S = 60.0
_RESTART_JUMP_S = 1.0
_STATUS_PERIOD_S = 0.5


def restarts_clock(step_s: float | Array) -> bool | NDArray[np.bool_]:
    """Whether time jumped back, as when a bag loops, and not merely jittered."""
    return step_s < -_RESTART_JUMP_S


class EstimateBlock(NamedTuple):
    """Consecutive estimates, column by column.

    `elapsed_s` starts at 0 and never falls: a jump of the clock is cut out of it. `clock_restarts`
    counts the jumps back so far. `biases` are the accelerometer's, the gyro's and the ranges', 7 in
    all. In a row that is not trusted, `reason` indexes the keys of `Collector.reasons`.
    """

    stamp_s: Array
    elapsed_s: Array
    clock_restarts: Array
    position_map: Array
    stddev_m: Array
    pe_level: Array
    pe_ok: NDArray[np.bool_]
    trusted: NDArray[np.bool_]
    biases: Array
    protection_radius_m: Array
    velocity_map: Array
    orientation_xyzw: Array
    reason: NDArray[np.int64]
    trusted_xy: NDArray[np.bool_]
    trusted_xyz: NDArray[np.bool_]
    trusted_heading: NDArray[np.bool_]
    protection_radius_xy_m: Array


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
    range_m: Array


class Collector:
    """Takes a run's output as it comes, in flat memory. Use it in a `with` block.

    `height_advice` is the latest that was given, which a run that ends in another state has lost.
    `notice_times_s` holds when each of the `notices` was first and last given.
    """

    def __init__(self) -> None:
        self._estimates = Spool(32)
        self._ranges = Spool(7)
        self._scales = Spool(3)
        self._reason_numbers: dict[str, int] = {}
        self._status_due_s = 0.0
        self._stamp_s, self.has_differences = 0.0, False
        self._clock_restarts = 0
        self.first_stamp_s = 0.0
        self.duration_s = 0.0
        self.beacons: dict[str, int] = {}
        self.beacon_paths: dict[str, list[Vector]] = {}
        self._path_stride, self._path_calls = 1, 0
        self.reasons: Counter[str] = Counter()
        self.notices: Counter[str] = Counter()
        self.notice_times_s: dict[str, tuple[float, float]] = {}
        self.advice, self.exclusions = AdviceLog(), ExclusionLog()
        self.height_advice = ""

    def __enter__(self) -> Collector:
        return self

    def __exit__(self, *_: object) -> None:
        self._estimates.close()
        self._ranges.close()
        self._scales.close()

    def __len__(self) -> int:
        return self._estimates.rows

    def add_estimate(self, estimate: Estimate) -> None:
        stamp_s = estimate.stamp_ns / 1e9
        step_s, self._stamp_s = stamp_s - self._stamp_s, stamp_s
        if not self._estimates.rows:
            self.first_stamp_s = stamp_s
        elif 0 < step_s <= _LONGEST_GAP_S:
            self.duration_s += step_s
        elif restarts_clock(step_s):
            self._clock_restarts += 1
        self.advice.add_estimate(self.duration_s, estimate)
        reason = 0
        if not estimate.trusted:
            text = _count(self.reasons, estimate.reason, "other reasons")
            reason = self._reason_numbers.setdefault(text, len(self._reason_numbers))
        variance = estimate.covariance.item
        self._estimates.append([
            stamp_s, self.duration_s, self._clock_restarts,
            *estimate.position_map,
            variance(0, 0), variance(1, 1), variance(2, 2),
            estimate.pe_level, estimate.pe_ok, estimate.trusted,
            *estimate.accel_bias_body, *estimate.gyro_bias_body, estimate.range_bias_m,
            estimate.protection_radius_m,
            *estimate.velocity_map, *estimate.orientation_xyzw, reason,
            estimate.trusted_xy, estimate.trusted_xyz, estimate.trusted_heading,
            estimate.protection_radius_xy_m,
        ])  # fmt: skip

    def add_beacons(self, beacons: Mapping[str, Vector]) -> None:
        """Where they are now. The paths are thinned as they grow."""
        self._path_calls += 1
        if self._path_calls % self._path_stride:
            return
        for name, position in beacons.items():
            path = self.beacon_paths.setdefault(name, [position])
            if path[-1] != position:
                path.append(position)
        if sum(map(len, self.beacon_paths.values())) > _MOST_PATH_POINTS + len(beacons):
            self.beacon_paths = {name: path[::2] for name, path in self.beacon_paths.items()}
            self._path_stride *= 2

    def add_range(self, record: RangeRecord) -> None:
        """A range is placed by its stamp, or at the newest estimate if the clock has jumped."""
        self.has_differences |= bool(record.reference)
        ahead_s = record.stamp_ns / 1e9 - self._stamp_s
        jumped = not len(self) or restarts_clock(ahead_s) or ahead_s > _LONGEST_GAP_S
        elapsed_s = max(self.duration_s + (0.0 if jumped else ahead_s), 0.0)
        beacon = self.beacons.setdefault(record.beacon, len(self.beacons))
        residual_m = record.innovation_m + record.own_error_m
        stray = not record.used and not self.exclusions.is_refused(record.beacon)
        self.exclusions.add_range(elapsed_s, record.beacon, record.used)
        variance_m2 = record.innovation_variance_m2
        self._ranges.append(
            [elapsed_s, beacon, residual_m, variance_m2, record.used, stray, record.range_m]
        )

    @property
    def wants_status(self) -> bool:
        """A status costs too much to ask for at each estimate."""
        return self.advice.is_behind or self.duration_s >= self._status_due_s

    def add_status(self, status: Status) -> None:
        """It must be that of the newest estimate."""
        now_s = self.duration_s
        self._status_due_s = now_s + _STATUS_PERIOD_S
        self.advice.add_status(now_s, status)
        self.exclusions.add_status(now_s, status)
        self.height_advice = status.height_advice or self.height_advice
        if status.odometry.samples:
            self._scales.append([now_s, status.odometry_scale, status.range_scale])

    def add_notice(self, text: str) -> None:
        """It is placed at the newest estimate."""
        key, now_s = _count(self.notices, text, "further notices"), self.duration_s
        self.notice_times_s[key] = (self.notice_times_s.get(key, (now_s,))[0], now_s)
        self._status_due_s = now_s  # What it warns of may be over before the next is due.

    def estimate_blocks(self) -> Iterator[EstimateBlock]:
        for rows in self._estimates.blocks():
            yield EstimateBlock(
                stamp_s=rows[:, 0],
                elapsed_s=rows[:, 1],
                clock_restarts=rows[:, 2],
                position_map=rows[:, 3:6],
                stddev_m=np.sqrt(rows[:, 6:9]),
                pe_level=rows[:, 9],
                pe_ok=rows[:, 10] > 0,
                trusted=rows[:, 11] > 0,
                biases=rows[:, 12:19],
                protection_radius_m=rows[:, 19],
                velocity_map=rows[:, 20:23],
                orientation_xyzw=rows[:, 23:27],
                reason=rows[:, 27].astype(np.int64),
                trusted_xy=rows[:, 28] > 0,
                trusted_xyz=rows[:, 29] > 0,
                trusted_heading=rows[:, 30] > 0,
                protection_radius_xy_m=rows[:, 31],
            )

    def range_blocks(self) -> Iterator[RangeBlock]:
        for rows in self._ranges.blocks():
            elapsed_s, beacon, residual_m, variance_m2, used, stray, range_m = rows.T
            index = beacon.astype(np.int64)
            yield RangeBlock(
                elapsed_s, index, residual_m, np.sqrt(variance_m2), used > 0, stray > 0, range_m
            )

    def scale_blocks(self) -> Iterator[Array]:
        """Rows of the elapsed time, the odometry's scale and the ranges' scale."""
        return self._scales.blocks()


def _count(counts: Counter[str], text: str, overflow: str) -> str:
    """Gives the text that it was counted under."""
    key = text if text in counts or len(counts) < MAX_TEXTS else overflow
    counts[key] += 1
    return key
