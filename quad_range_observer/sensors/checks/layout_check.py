"""Notices beacons whose layout the ranges cannot span, and finds the unit that would fit."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import pdist

from quad_range_observer.geometry.vectors import Array, Vector
from quad_range_observer.navigation import RangeSample, Settings
from quad_range_observer.navigation.health.multilateration import all_and_all_but_one, multilaterate
from quad_range_observer.sensors.checks.range_check import is_distance
from quad_range_observer.sensors.problems import Problem, ProblemLog

_BEACON_UNIT = "beacons not in metres"
SMALL_FACTOR = "beacons and ranges differ in unit"  # So small that either may be at fault.
_UNITS_M = {"mm": 1e-3, "cm": 1e-2, "feet": 0.3048, "inches": 0.0254, "dm": 0.1}
_RARITY = {"inches": 0.2, "dm": 0.3}  # It decides where two or three beacons fit several units.
_METRES_IN_A_DEGREE, _WIDEST_M = 111_320.0, 50e3
_KEPT, _MOST_BEACONS, _HEARD_NS = 5, 8, 20_000_000_000
_BURST_NS = 500_000_000  # A driver may send several ranges of one beacon in a row.
_FIRST_PAUSE, _LONGEST_PAUSE = 10, 1280  # Ranges. It doubles for as long as the layout fits.
_SIGMAS, _CLEARLY, _FOR_REMOTENESS = 3.0, 3.0, 0.3
_STARTS, _PRECISION = np.array([[0.5, 0.3, 0.8], [-0.3, 0.5, -0.8], [-0.6, -0.8, 0.1]]), 0.002
_IN_SPACE = Settings.from_flat({"range.bias_stddev": 0.0})  # A height may be in that unit too.


class _Reading(NamedTuple):
    """The beacons and the ranges as they would be in metres, if `problem` is right."""

    problem: Problem
    beacons_map: Array
    scale: float = 1.0
    rarity: float = 0.0


class LayoutCheck:
    """A unit is named if the ranges fit no position even with any one beacon left out, and fit
    one in that unit. Two tests in a row must agree.
    """

    def __init__(self, log: ProblemLog) -> None:
        self.suspects = False
        self._log = log
        self._recent: dict[str, deque[RangeSample]] = {}
        self._pause = self._due_in = _FIRST_PAUSE

    def add(self, sample: RangeSample, beacons: Mapping[str, Vector], settings: Settings) -> None:
        if sample.beacon not in beacons or not is_distance(sample.range_m):
            return
        self._recent.setdefault(sample.beacon, deque(maxlen=_KEPT)).append(sample)
        self._due_in -= 1
        if self._due_in > 0:
            return
        self._recent = {name: each for name, each in self._recent.items() if name in beacons}
        heard, self._due_in = self._heard_with(sample), _FIRST_PAUSE
        if len(heard) < 2:
            return
        beacons_map = np.array([beacons[each[0].beacon] for each in heard])
        ranges = [[one.range_m for one in each] for each in heard]
        try:
            fits, problem = _judge(beacons_map, ranges, settings)
        except np.linalg.LinAlgError:
            return
        if fits or (problem and self.suspects):
            self._log.record("layout", problem)
        settled = bool(problem) == self.suspects
        self.suspects = problem is not None
        self._due_in = self._pause = (
            min(2 * self._pause, _LONGEST_PAUSE) if settled else _FIRST_PAUSE
        )

    def _heard_with(self, latest: RangeSample) -> list[deque[RangeSample]]:
        """The ranges that are from about the same place as the latest.

        The vehicle may have moved far since a beacon last answered. The driver then sends nothing
        for that beacon, or repeats its last value.
        """
        now_ns, own = latest.stamp_ns, self._recent[latest.beacon]
        span_ns = max(abs(now_ns - own[0].stamp_ns), _BURST_NS) if len(own) == _KEPT else _HEARD_NS
        heard = [
            each
            for each in self._recent.values()
            if abs(now_ns - each[0].stamp_ns) < _HEARD_NS
            and abs(now_ns - each[-1].stamp_ns) <= span_ns
        ]
        fresh = [each for each in heard if len(each) < _KEPT or len({s.range_m for s in each}) > 1]
        if len({each[-1].range_m for each in heard}) == 1:
            return []  # One number for all beacons is a driver's placeholder.
        # With none fresh, the vehicle rests and the ranges are coarse.
        return sorted(fresh or heard, key=lambda each: -each[-1].stamp_ns)[:_MOST_BEACONS]


def _judge(
    beacons_map: Array, ranges: list[list[float]], settings: Settings
) -> tuple[bool, Problem | None]:
    """Whether the layout fits as it is, and if not, the unit that explains that."""
    medians = np.array([np.median(each) for each in ranges])
    # The vehicle has moved while these came in, by about as much as a beacon's own have changed.
    moved = float(np.median([np.ptp(each) for each in ranges]))
    noise_m = _SIGMAS * math.hypot(settings.range.stddev, settings.range.bias_stddev)
    used = all_and_all_but_one(len(medians))[: None if len(medians) > 2 else 1]

    def misses(beacons: Array, scale: float, rows: Array) -> Array:
        return _residuals_m(beacons, scale * medians, rows) / (noise_m + scale * moved)

    span = float(pdist(beacons_map).max())
    found = (
        f"ranges of {medians.min():.4g} to {medians.max():.4g} do not fit beacons that are at "
        f"most {span:.4g} apart"
    )
    # Degrees put all beacons on one spot, which ranges from amid them do not refute.
    readings, limit = list(_in_degrees(beacons_map, noise_m)), 1.0
    as_is = misses(beacons_map, 1.0, used)
    if as_is.min() > 1.0:
        readings, limit = [*readings, *_in_units(beacons_map, found)], min(as_is[0] / _CLEARLY, 1.0)
    scored = []
    for each in readings:
        miss = misses(each.beacons_map, each.scale, used[:1])[0]
        if miss < limit and (span_m := pdist(each.beacons_map).max()) > noise_m:
            # From far off any layout fits, but a vehicle is mostly among its beacons.
            remoteness = max(math.log(2.0 * each.scale * medians.mean() / span_m), 0.0)
            scored.append((each.rarity + miss + _FOR_REMOTENESS * remoteness, each.problem))
    return (False, min(scored)[1]) if scored else (as_is[0] < 1.0, None)


def _residuals_m(beacons_map: Array, ranges_m: Array, used: Array) -> Array:
    """The RMS residual of the best position, for each row of the beacons that are `used`."""
    starts = np.repeat(ranges_m.mean() * _STARTS, len(used), axis=0)
    weight = (_PRECISION * ranges_m.mean()) ** -2
    centred, weights = (
        beacons_map - beacons_map.mean(axis=0),
        weight * np.tile(used, (len(_STARTS), 1)),
    )
    costs = multilaterate(centred, ranges_m, weights, starts, _IN_SPACE).costs
    least = costs.reshape(len(_STARTS), -1).min(axis=0)
    return np.asarray(np.sqrt(least / weight / used.sum(axis=1)))


def _in_degrees(beacons_map: Array, noise_m: float) -> Iterator[_Reading]:
    """Latitude first, or longitude first."""
    (x, y, z), span = beacons_map.T, float(pdist(beacons_map[:, :2]).max())
    if abs(beacons_map[:, :2]).max() > 360 or not noise_m < span * _METRES_IN_A_DEGREE < _WIDEST_M:
        return
    text = (
        f"the beacons' positions seem to be in degrees, not in metres: their x and y differ by "
        f"only {span:.2g}, and the ranges fit them as degrees; in a beacon file, name the columns "
        "latitude, longitude and altitude"
    )
    for north, east in ((x, y), (y, x)):
        level = _METRES_IN_A_DEGREE * np.array([east * math.cos(math.radians(north[0])), north])
        yield _Reading(Problem(_BEACON_UNIT, text, shown=True), np.column_stack([*level, z]))


def _in_units(beacons_map: Array, found: str) -> Iterator[_Reading]:
    for unit, metres in _UNITS_M.items():
        rarity = _RARITY.get(unit, 0.0)
        kinds = (SMALL_FACTOR,) * 2 if unit == "feet" else (_BEACON_UNIT, "ranges not in metres")
        text = (
            f"the beacons' positions seem to be in {unit}, not in metres: {found}; give them in "
            f"metres, or multiply beacons_scale by [{metres:g}, {metres:g}, {metres:g}]"
        )
        yield _Reading(Problem(kinds[0], text, shown=True), metres * beacons_map, 1.0, rarity)
        text = f"the ranges seem to be in {unit}, not in metres: {found}; multiply range.scale by"
        yield _Reading(
            Problem(kinds[1], f"{text} {metres:g}", shown=True), beacons_map, metres, rarity
        )
