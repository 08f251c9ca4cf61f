"""A recording as one least-squares problem, through the estimator's measurement models."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from quad_range_observer.calibration.model import paths
from quad_range_observer.calibration.model.inertial_knots import InertialKnots
from quad_range_observer.calibration.model.least_squares import (
    HELD_STDDEV,
    Prior,
    ReducedSystem,
    Rows,
    Term,
    Unknowns,
    Values,
    minimise,
)
from quad_range_observer.calibration.model.odometric_knots import OdometricKnots
from quad_range_observer.calibration.model.paths import (
    PathModel,
    Points,
    Reckoning,
    RoughPath,
    SlowError,
)
from quad_range_observer.calibration.model.recording import KNOT_S, Recording, groups
from quad_range_observer.geometry.rotation import heading
from quad_range_observer.geometry.vectors import UP, ZERO, Array, as_vector, cross, transform
from quad_range_observer.navigation.acquisition.window_model import scatter
from quad_range_observer.navigation.measurements import range as ranging
from quad_range_observer.navigation.measurements.altitude import SLOW_SHARE
from quad_range_observer.navigation.measurements.link import Link
from quad_range_observer.navigation.measurements.model import Prediction

TRUTH_STDDEV_M = 0.01  # Motion capture or a total station, with the marker's place on the vehicle.
_LEAST_LEFT, _LEAST_LEVEL = 0.3, 0.3
_SQUARE_AT_90 = 2.71  # Nine in ten squares of a unit Gaussian are less.
_MULTIPATH_M, _SPOT_M = 0.3, 1.0  # A range's error changes little over this, and wholly over that.
_LEAST_EXCESS_M = 0.005
_GYRO_SCALE = 0.01  # As the data sheets of MEMS gyros have it.
_SCALARS = (
    paths.BIAS, paths.SCALE, paths.LATENCY, paths.SPEED_SCALE, paths.TURN_SCALE, paths.YAW_OFFSET,
    paths.ALTITUDE_OFFSET, paths.TRUTH_LATENCY,
)  # fmt: skip


class Start(NamedTuple):
    """What is known at the first knot: the turn from the level frame, and perhaps the position."""

    heading_rad: float
    heading_stddev_rad: float
    position: Array | None = None
    level_stddev_m: float = 1e-3


def stated_start(recording: Recording) -> Start | None:
    settings = recording.settings
    if settings.initial_heading is None or recording.has_compass:
        return None
    level_rad = heading(recording.first_level)
    return Start(settings.initial_heading - level_rad, settings.initial_heading_stddev)


class BatchProblem:
    """`truth` is the base's position at each knot, and NaN where that is not known.

    The constants are each beacon's position, offset and slopes, each tag's place and offset, and
    `_SCALARS`. The slopes let a beacon's error depend on where the vehicle is, as multipath does:
    it is the same at every visit, and so would otherwise pass for a misplaced beacon. `levels` are
    the factors by which each beacon's slow errors exceed those of the settings.
    """

    def __init__(
        self,
        recording: Recording,
        rough: RoughPath,
        truth: Array | None = None,
        start: Start | None = None,
        levels: Array | None = None,
    ) -> None:
        self.recording, self.rough, self.truth, self.start = recording, rough, truth, start
        count, knot = len(recording.ids), np.rint(recording.ranges["t"] / KNOT_S).astype(int)
        self._path: PathModel = (OdometricKnots if recording.odometric else InertialKnots)(
            recording
        )
        white_m2, slow_m2 = recording.range_variances_m2
        errors = {error.name: error for error in ranging.RangeModel(recording.settings).errors}
        wander, multipath = errors[ranging.WANDER], errors[ranging.MULTIPATH]
        stddev_m, duration_s = math.sqrt(wander.variance(slow_m2)), recording.duration_s
        self.levels = np.ones(count) if levels is None else levels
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
        self._slow_errors = [self._wander]
        if (model := recording.altitude_model) is not None and len(recording.altitudes):
            error = model.errors[1]
            stddev_m = math.sqrt(error.variance(SLOW_SHARE * recording.altitudes[:, 2].mean()))
            self._slow_errors.append(
                SlowError(error.name, 1, stddev_m, error.correlation_s, duration_s)
            )
        ends_s = self._path.ends_s() | {each.name: each.ends_s() for each in self._slow_errors}
        ends_s[paths.EXCESS] = last_s = np.full(len(recording.excess_stddevs_m), np.nan)
        last_s[recording.ranges["pass"]] = recording.ranges["t"]
        last_s[recording.excess_stddevs_m < _LEAST_EXCESS_M] = np.nan
        self._doubtful = np.isfinite(last_s)
        tags = len(recording.settings.antennas_body)
        shapes = {paths.BEACONS: (count, 3), paths.OFFSETS: (count,), paths.ANTENNA: (tags, 3)}
        shapes |= {paths.SLOPES: (count, 3), paths.TAG_OFFSETS: (tags,)}
        self.unknowns = Unknowns(ends_s, shapes | dict.fromkeys(_SCALARS, ()))

    def values(self, constants: Array) -> Values:
        """With the rough path."""
        return self.unknowns.of_constants(constants) | self._path.start(*self.rough)

    def values_like(self, whole: BatchProblem, values: Values, first_knot: int) -> Values:
        """Those of a longer problem, of which this one is the part from that knot on."""
        own = self.unknowns.of_constants(whole.unknowns.constants(values))
        at_knots = {paths.POSITION, paths.VELOCITY, paths.ATTITUDE, paths.HEADING} & own.keys()
        return own | {name: values[name][first_knot:][: self.recording.knots] for name in at_knots}

    def prior(self, beacons_map: Array, stddevs: dict[str, Any]) -> Prior:
        """About the settings as they are. A constant with no stddev is held."""
        count, places = self.unknowns.size - self.unknowns.path_size, self.unknowns.places
        prior, model = Prior(np.zeros(count), np.zeros(count)), self.recording.altitude_model
        prior.means[places(paths.BEACONS)] = beacons_map
        prior.means[places(paths.ANTENNA)] = list(self.recording.settings.antennas_body.values())
        prior.means[places(paths.SCALE)] = self.recording.range_gain - 1.0
        prior.stddevs[places(paths.ALTITUDE_OFFSET)] = model.offset_stddev_m if model else 0.0
        # Real radios change by about half their slow error, from the middle of a path to its edge.
        prior.stddevs[places(paths.SLOPES)] = math.sqrt(self.recording.range_variances_m2[1]) / 2
        prior.stddevs[places(paths.TURN_SCALE)] = _GYRO_SCALE * self.recording.settings.has_imu
        for name, stddev in stddevs.items():
            prior.stddevs[places(name)] = stddev
        return Prior(prior.means, np.maximum(prior.stddevs, HELD_STDDEV))

    def fitted(self, values: Values, prior: Prior, **limits: Any) -> Values:
        return minimise(self.rows, _moved, self.unknowns, values, prior, **limits)[0]

    def solve(self, values: Values, prior: Prior, **limits: Any) -> tuple[Values, ReducedSystem]:
        values, evidence = minimise(self.rows, _moved, self.unknowns, values, prior, **limits)
        return values, evidence()

    def of(self, recording: Recording, levels: Array | None = None) -> BatchProblem:
        """The same, with other ranges or another noise."""
        return BatchProblem(recording, self.rough, self.truth, self.start, levels)

    def reckon(self, values: Values) -> Reckoning:
        return self._path.reckon(values, self.unknowns.columns)

    def rows(self, values: Values) -> list[Rows]:
        path, columns = self.reckon(values), self.unknowns.columns
        rows = [self._ranges(path, values), *path.rows()]
        for error in self._slow_errors:
            rows += error.rows(values, columns)
        if (own := self._doubtful).any():
            excess_m, stddevs_m = values[paths.EXCESS][own], self.recording.excess_stddevs_m[own]
            rows.append(Rows(excess_m, stddevs_m, [(columns[paths.EXCESS][own], 1.0)], robust=True))
        if len(self._slow_errors) > 1:
            rows.append(self._altitudes(path, values))
        if self.truth is not None:
            rows += self._known_positions(path, values, self.truth)
        return rows + (self._first_pose(path, self.start) if self.start else [])

    def range_errors_m(self, values: Values) -> Array:
        """What the path and the constants leave of each range, with its slow error.

        That of a difference is shared between its two links.
        """
        slow = (self._wander.name, paths.SLOPES, paths.EXCESS)
        steady = values | {name: 0.0 * values[name] for name in slow}
        errors_m = -self._ranges(self.reckon(values), steady).residuals
        return np.asarray(errors_m / np.sqrt(1.0 + self.recording.paired))

    def sights(self, values: Values, end: str = "beacon") -> Array:
        """The unit vector to the vehicle from each range's beacon, or from its reference."""
        ranges = self.recording.ranges
        knot = np.rint(ranges["t"] / KNOT_S).astype(int)
        offsets = values[paths.POSITION][knot] - values[paths.BEACONS][ranges[end]]
        return np.asarray(offsets / (np.linalg.norm(offsets, axis=1, keepdims=True) + 1e-9))

    def shown_levels(self, values: Values) -> Array:
        """From what each beacon's errors leave that neither a plane nor its position explains."""
        errors_m, recording = self.range_errors_m(values), self.recording
        white_m2, slow_m2 = recording.range_variances_m2
        # The path takes up some of the errors, and all of them if no beacon is to spare.
        left = 1.0 - recording.settings.axes / recording.in_reach * (self.truth is None)
        levels, ends = np.ones(len(recording.ids)), ("beacon", "reference")[: len(self._ends)]
        beacons, signs = map(np.concatenate, zip(*self._ends, strict=True))
        sights = np.vstack([self.sights(values, end) for end in ends])
        shapes = np.column_stack([np.vstack(self._where), sights, np.ones(len(signs))])
        errors_m = signs * np.tile(errors_m, len(ends))
        for rows in groups(beacons) if left > _LEAST_LEFT else ():
            beacon, own = beacons[rows[0]], rows[signs[rows] != 0]
            A, e = shapes[own], errors_m[own]
            usual = abs(e - np.median(e)) <= 4.0 * scatter(e - np.median(e))
            e = e - A @ np.linalg.lstsq(A[usual], e[usual], rcond=1e-3)[0]
            slow_shown_m2 = (np.percentile(e * e, 90) / _SQUARE_AT_90 - (white_m2 - slow_m2)) / left
            levels[beacon] = math.sqrt(max(slow_shown_m2 / slow_m2, _LEAST_LEVEL**2))
        return levels

    def _ranges(self, path: Reckoning, values: Values) -> Rows:
        """A difference is the range of its beacon less that of its reference."""
        ranges = self.recording.ranges
        points = path.at(ranges["t"] - values[paths.LATENCY])
        misses_m = (values[paths.EXCESS] * self._doubtful)[ranges["pass"]] - ranges["value"]
        terms: list[Term] = [(self.unknowns.columns[paths.EXCESS][ranges["pass"]], 1.0)]
        for (beacon, sign), where in zip(self._ends, self._where, strict=True):
            predicted_m, own = self._links(points, values, beacon, where)
            misses_m = misses_m + sign * predicted_m
            terms += [(columns, (sign * np.transpose(by)).T) for columns, by in own]
        return Rows(misses_m, self._range_stddevs_m, terms, True, self._shares)

    def _links(
        self, points: Points, values: Values, beacon: Any, where: Array
    ) -> tuple[Array, list[Term]]:
        """r(t) = (1 + scale) d(t - latency) + bias + offsets + slopes . where + wander."""
        ranges, columns, level = self.recording.ranges, self.unknowns.columns, self.levels[beacon]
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

    def _altitudes(self, path: Reckoning, values: Values) -> Rows:
        (time_s, measured_m, variances_m2), columns = (
            self.recording.altitudes.T,
            self.unknowns.columns,
        )
        model, points = self.recording.altitude_model, path.at(time_s)
        assert model is not None
        h = model.predict(points, (model.arm_body,))
        slow_m, by_slow = self._slow_errors[1].at(values, columns, time_s, 0)
        terms = [points.term(h), by_slow, (columns[paths.ALTITUDE_OFFSET], 1.0)]
        misses_m = h.value + slow_m + values[paths.ALTITUDE_OFFSET] - measured_m
        return Rows(misses_m, np.sqrt(variances_m2), terms, robust=True)

    def _known_positions(self, path: Reckoning, values: Values, truth: Array) -> list[Rows]:
        """The base is at p - R l, where l is the IMU's place on it."""
        settings, known = self.recording.settings, np.flatnonzero(np.isfinite(truth[:, 0]))
        points, rows = path.at(known * KNOT_S - values[paths.TRUTH_LATENCY]), []
        arm_map: Any = -np.array(transform(points.attitude, settings.imu.mounting_position))
        for axis, direction in enumerate(np.eye(3)[: settings.axes]):
            along = as_vector(direction)
            h = Prediction(
                points.position[axis] + arm_map[axis], along, ZERO, cross(arm_map, along)
            )
            by_latency = (self.unknowns.columns[paths.TRUTH_LATENCY], -points.velocity[axis])
            terms = [points.term(h), by_latency]
            rows.append(Rows(h.value - truth[known, axis], TRUTH_STDDEV_M, terms, robust=True))
        return rows

    def _first_pose(self, path: Reckoning, start: Start) -> list[Rows]:
        points, level = path.at(np.zeros(1)), Rotation.from_quat(self.recording.first_level)
        x, y, _ = points.attitude[..., 0] @ level.as_matrix()[0]
        miss_rad = math.remainder(math.atan2(y, x) - start.heading_rad, math.tau)
        by_turn = points.term(Prediction(0.0, ZERO, ZERO, UP))
        rows = [Rows(np.array([miss_rad]), start.heading_stddev_rad, [by_turn])]
        if start.position is not None:
            terms = [(self.unknowns.columns[paths.POSITION][0], 1.0)]
            stddevs_m = np.array([start.level_stddev_m, start.level_stddev_m, 1e-3])
            rows.append(Rows(points.position[:, 0] - start.position, stddevs_m, terms))
        return rows


def _within_reach(positions: Array, beacons: Any) -> Array:
    """Where each range was taken, in stddevs of all such places of its beacon, along their axes."""
    where = np.zeros(positions.shape)
    for own in groups(beacons):
        offsets = positions[own] - positions[own].mean(axis=0)
        variances_m2, axes = np.linalg.eigh(offsets.T @ offsets / len(offsets))
        # The symmetric root keeps the map's axes, so a slope means the same for other ranges.
        where[own] = offsets @ (axes / np.sqrt(variances_m2 + _MULTIPATH_M**2)) @ axes.T
    return where


def _moved(values: Values, step: Values) -> Values:
    """An attitude is a rotation vector, and its error is about the map's axes."""
    moved = {name: np.asarray(values[name] + step[name]) for name in step}
    if paths.ATTITUDE in step:
        turn, attitude = (Rotation.from_rotvec(each[paths.ATTITUDE]) for each in (step, values))
        moved[paths.ATTITUDE] = (turn * attitude).as_rotvec()
    return moved
