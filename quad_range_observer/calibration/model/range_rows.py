"""The ranges of a recording as rows of its fit, with the errors that they share."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from quad_range_observer.calibration.model import paths
from quad_range_observer.calibration.model.least_squares import (
    Rows,
    Term,
    Values,
)
from quad_range_observer.calibration.model.paths import (
    Columns,
    Points,
    Reckoning,
    RoughPath,
    SlowError,
)
from quad_range_observer.calibration.model.recording import KNOT_S, Recording, groups
from quad_range_observer.geometry.vectors import Array
from quad_range_observer.navigation.acquisition.window_model import scatter
from quad_range_observer.navigation.measurements import range as ranging
from quad_range_observer.navigation.measurements.link import Link

_LEAST_LEFT, _LEAST_LEVEL = 0.3, 0.3
_SQUARE_AT_90 = 2.71  # Nine in ten squares of a unit Gaussian are less.
_MULTIPATH_M, _SPOT_M = 0.3, 1.0  # A range's error changes little over this, and wholly over that.
_LEAST_EXCESS_M = 0.005


class RangeRows:
    """A beacon's slopes let its error depend on where the vehicle is, as multipath does. That is
    the same at every visit, and so would otherwise pass for a misplaced beacon.

    `levels` are the factors by which each beacon's slow errors exceed those of the settings.
    """

    def __init__(self, recording: Recording, rough: RoughPath, levels: Array) -> None:
        self.recording, self.levels = recording, levels
        count, knot = len(recording.ids), np.rint(recording.ranges["t"] / KNOT_S).astype(int)
        white_m2, slow_m2 = recording.range_variances_m2
        errors = {error.name: error for error in ranging.RangeModel(recording.settings).errors}
        wander, multipath = errors[ranging.WANDER], errors[ranging.MULTIPATH]
        stddev_m, duration_s = math.sqrt(wander.variance(slow_m2)), recording.duration_s
        # The beacons of the ranges, and then any references, each with its sign in every range.
        self._ends = [(recording.ranges["beacon"], np.ones(len(knot)))]
        if recording.paired.any():
            self._ends.append((recording.ranges["reference"], -1.0 * recording.paired))
            multipath = ranging.ECHO
        heard = np.concatenate([beacon for beacon, _ in self._ends])
        used = (np.tile(recording.ranges["t"], len(self._ends)), heard)
        self._wander = SlowError(
            wander.name, count, stddev_m, wander.correlation_s, duration_s, used=used
        )
        positions = np.tile(rough.position[knot], (len(self._ends), 1))
        self._where = np.split(_within_reach(positions, heard), len(self._ends))
        spot_of_knot = np.unique(rough.position // _SPOT_M, axis=0, return_inverse=True)[1].ravel()
        variances_m2 = shared_m2 = np.zeros(len(knot))
        for beacon, sign in self._ends:
            multipath_m2 = multipath.variance(slow_m2) * (sign * self.levels[beacon]) ** 2
            # A beacon's ranges from one spot share their multipath, however often it is visited.
            spots = spot_of_knot[knot] * count + beacon
            _, spot, visits = np.unique(spots, return_inverse=True, return_counts=True)
            variances_m2 = variances_m2 + white_m2 * abs(sign) + multipath_m2
            shared_m2 = shared_m2 + white_m2 * abs(sign) + multipath_m2 * visits[spot]
        self._range_stddevs_m, self._shares = np.sqrt(variances_m2), variances_m2 / shared_m2
        self._doubtful = np.zeros(len(recording.excess_stddevs_m), dtype=bool)
        self._doubtful[recording.ranges["pass"]] = True
        self._doubtful &= recording.excess_stddevs_m >= _LEAST_EXCESS_M

    def ends_s(self) -> dict[str, Array]:
        """Of the wander, and of the excess of each pass that may be blocked throughout."""
        last_s = np.full(len(self._doubtful), np.nan)
        last_s[self.recording.ranges["pass"]] = self.recording.ranges["t"]
        last_s[~self._doubtful] = np.nan
        return {self._wander.name: self._wander.ends_s(), paths.EXCESS: last_s}

    def rows(self, path: Reckoning, values: Values, columns: Columns) -> list[Rows]:
        rows = [self._measured(path, values, columns), *self._wander.rows(values, columns)]
        if (own := self._doubtful).any():
            excess_m, stddevs_m = values[paths.EXCESS][own], self.recording.excess_stddevs_m[own]
            rows.append(Rows(excess_m, stddevs_m, [(columns[paths.EXCESS][own], 1.0)], robust=True))
        return rows

    def errors_m(self, path: Reckoning, values: Values, columns: Columns) -> Array:
        """With the slow ones. That of a difference is shared between its two links."""
        slow = (self._wander.name, paths.SLOPES, paths.EXCESS)
        steady = values | {name: 0.0 * values[name] for name in slow}
        errors_m = -self._measured(path, steady, columns).residuals
        return np.asarray(errors_m / np.sqrt(1.0 + self.recording.paired))

    def sights(self, values: Values, end: str = "beacon") -> Array:
        """The unit vector to the vehicle from each range's beacon, or from its reference."""
        ranges = self.recording.ranges
        knot = np.rint(ranges["t"] / KNOT_S).astype(int)
        offsets = values[paths.POSITION][knot] - values[paths.BEACONS][ranges[end]]
        return np.asarray(offsets / (np.linalg.norm(offsets, axis=1, keepdims=True) + 1e-9))

    def shown_levels(self, errors_m: Array, values: Values, known_path: bool) -> Array:
        """From what each beacon's errors leave that neither a plane nor its position explains.

        That may be only a part of its multipath. So a level is lowered only as far as the site's
        is, and not at all where the path takes up most of the errors.
        """
        recording = self.recording
        white_m2, slow_m2 = recording.range_variances_m2
        # The path takes up some of the errors, and all of them if no beacon is to spare.
        left = 1.0 - recording.settings.axes / recording.in_reach * (not known_path)
        left, least = (left, _LEAST_LEVEL) if left > _LEAST_LEFT else (1.0, 1.0)
        levels, ends = np.ones(len(recording.ids)), ("beacon", "reference")[: len(self._ends)]
        beacons, signs = map(np.concatenate, zip(*self._ends, strict=True))
        sights = np.vstack([self.sights(values, end) for end in ends])
        shapes = np.column_stack([np.vstack(self._where), sights, np.ones(len(signs))])
        errors_m = signs * np.tile(errors_m, len(ends))
        for rows in groups(beacons):
            beacon, own = beacons[rows[0]], rows[signs[rows] != 0]
            A, e = shapes[own], errors_m[own]
            usual = abs(e - np.median(e)) <= 4.0 * scatter(e - np.median(e))
            e = e - A @ np.linalg.lstsq(A[usual], e[usual], rcond=1e-3)[0]
            slow_shown_m2 = (np.percentile(e * e, 90) / _SQUARE_AT_90 - (white_m2 - slow_m2)) / left
            levels[beacon] = math.sqrt(max(slow_shown_m2 / slow_m2, least**2))
        return levels.clip(min=min(math.sqrt(np.mean(levels**2)), 1.0))

    def _measured(self, path: Reckoning, values: Values, columns: Columns) -> Rows:
        """A difference is the range of its beacon less that of its reference."""
        ranges = self.recording.ranges
        points = path.at(ranges["t"] - values[paths.LATENCY])
        misses_m = (values[paths.EXCESS] * self._doubtful)[ranges["pass"]] - ranges["value"]
        terms: list[Term] = [(columns[paths.EXCESS][ranges["pass"]], 1.0)]
        for (beacon, sign), where in zip(self._ends, self._where, strict=True):
            predicted_m, own = self._links(points, values, columns, beacon, where)
            misses_m = misses_m + sign * predicted_m
            terms += [(places, (sign * np.transpose(by)).T) for places, by in own]
        return Rows(misses_m, self._range_stddevs_m, terms, True, self._shares)

    def _links(
        self, points: Points, values: Values, columns: Columns, beacon: Any, where: Array
    ) -> tuple[Array, list[Term]]:
        """r(t) = (1 + scale) d(t - latency) + bias + offsets + slopes . where + wander."""
        ranges, level = self.recording.ranges, self.levels[beacon]
        tag, gain = ranges["tag"], 1.0 + values[paths.SCALE]
        beacons_map: Any = values[paths.BEACONS][beacon].T
        tags_body: Any = values[paths.ANTENNA][tag].T
        h = ranging.RangeModel(self.recording.settings).predict(
            points, Link(beacons_map, tags_body)
        )
        wander_m, by_wander = self._wander.at(values, columns, ranges["t"], beacon)
        u, (path_columns, by_path) = gain * np.array(h.by_position).T, points.term(h)
        terms: list[Term] = [
            (path_columns, gain * by_path),
            (by_wander[0], by_wander[1] * level[:, None]),
            (columns[paths.SLOPES][beacon], where * level[:, None]),
            (columns[paths.BEACONS][beacon], -u),
            (columns[paths.OFFSETS][beacon], 1.0),
            (columns[paths.ANTENNA][tag], np.einsum("na,abn->nb", u, points.attitude)),
            (columns[paths.TAG_OFFSETS][tag], 1.0),
            (columns[paths.BIAS], 1.0),
            (columns[paths.SCALE], h.by(ranging.SCALE)),
            (columns[paths.LATENCY], -gain * np.einsum("na,an->n", u, points.velocity)),
        ]
        predicted_m = gain * h.value + values[paths.BIAS] + values[paths.OFFSETS][beacon]
        predicted_m += values[paths.TAG_OFFSETS][tag]
        predicted_m += level * (wander_m + (values[paths.SLOPES][beacon] * where).sum(axis=1))
        return predicted_m, terms


def _within_reach(positions: Array, beacons: Any) -> Array:
    """Where each range was taken, in stddevs of all such places of its beacon, along their axes."""
    where = np.zeros(positions.shape)
    for own in groups(beacons):
        offsets = positions[own] - positions[own].mean(axis=0)
        variances_m2, axes = np.linalg.eigh(offsets.T @ offsets / len(offsets))
        # The symmetric root keeps the map's axes, so a slope means the same for other ranges.
        where[own] = offsets @ (axes / np.sqrt(variances_m2 + _MULTIPATH_M**2)) @ axes.T
    return where
