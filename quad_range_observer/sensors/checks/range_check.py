"""Notices ranges that cannot be metres."""

from __future__ import annotations

import math
from collections.abc import Mapping

from quad_range_observer.geometry.vectors import Vector
from quad_range_observer.navigation.samples import RangeSample
from quad_range_observer.navigation.settings import Settings
from quad_range_observer.sensors.problems import Problem, ProblemLog

_MAX_SPEED_M_S = 100.0
_NOISE_STDDEVS = 20.0
_VOTES = 20
_RAISE_AT, _CLEAR_AT = 14, 6


def is_distance(value: float) -> bool:
    """In any unit. What a driver reads from uninitialised memory would overflow a fit."""
    return 1e-6 < value < 1e12


class RangeUnitCheck:
    """Two ranges obey |r_i - r_j| <= |b_i - b_j| + v dt, but for noise.

    Outliers break this now and then. Millimetres read as metres break it nearly always.
    """

    def __init__(self, log: ProblemLog) -> None:
        self._log = log
        self._latest: dict[str, RangeSample] = {}
        self._previous: RangeSample | None = None
        self._votes = self._impossible = 0

    def add(self, sample: RangeSample, beacons: Mapping[str, Vector], settings: Settings) -> None:
        stamp_ns, beacon, range_m, *_ = sample
        if not 0.0 < range_m < math.inf or (beacon and beacon not in beacons):
            return
        same, other = self._latest.get(beacon), self._previous
        if same is not None and same.range_m == range_m <= settings.range.max_range:
            return
        self._latest[beacon] = self._previous = sample
        impossible = range_m > settings.range.max_range
        for earlier in (same, other):
            if earlier is not None and not impossible:
                excess_m = (
                    abs(range_m - earlier.range_m)
                    - _MAX_SPEED_M_S * 1e-9 * abs(stamp_ns - earlier.stamp_ns)
                    - _NOISE_STDDEVS * settings.range.stddev
                    - 2.0 * settings.tag_spread_m
                )
                if excess_m > 0.0 and beacon and earlier.beacon:
                    # Twice the baseline, so that a misplaced beacon is not blamed on the unit.
                    excess_m -= 2.0 * math.dist(beacons[beacon], beacons[earlier.beacon])
                impossible = excess_m > 0.0
        self._votes += 1
        self._impossible += impossible
        if self._votes == _VOTES:
            self._judge(range_m, settings.range.max_range)
            self._votes = self._impossible = 0

    def _judge(self, range_m: float, max_range_m: float) -> None:
        if self._impossible <= _CLEAR_AT:
            self._log.record("units", None)
        elif self._impossible >= _RAISE_AT:
            symptom = (
                f"exceed range.max_range ({max_range_m:g} m)"
                if range_m > max_range_m
                else "jump further than a vehicle can move"
            )
            text = (
                f"ranges such as {range_m:.6g} {symptom}; if they are not in metres, "
                "set range.scale (0.001 for mm, 0.01 for cm)"
            )
            self._log.record("units", Problem("ranges not in metres", text))


class DifferenceUnitCheck:
    """No difference exceeds the distance between its two beacons, but for noise."""

    def __init__(self, log: ProblemLog) -> None:
        self._log = log
        self._votes = self._impossible = 0

    def add(self, sample: RangeSample, beacons: Mapping[str, Vector], settings: Settings) -> None:
        ends, size = (
            (beacons.get(sample.beacon), beacons.get(sample.reference)),
            abs(sample.range_m),
        )
        if ends[0] is None or ends[1] is None or not is_distance(size):
            return
        # Twice the baseline, so that a misplaced beacon is not blamed on the unit.
        baseline_m = math.dist(ends[0], ends[1])
        self._impossible += size > 2.0 * baseline_m + _NOISE_STDDEVS * settings.range.stddev
        self._votes += 1
        if self._votes == _VOTES:
            text = (
                f"differences such as {sample.range_m:.6g} exceed the {baseline_m:.3g} m between "
                "their beacons; if they are not in metres, set difference.scale (0.001 for mm), "
                "or else check the beacons' positions"
            )
            if not _CLEAR_AT < self._impossible < _RAISE_AT:
                problem = Problem("differences not in metres", text)
                self._log.record("baselines", problem if self._impossible > _CLEAR_AT else None)
            self._votes = self._impossible = 0
