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
    Unknowns,
    Values,
    minimise,
)
from quad_range_observer.calibration.model.odometric_knots import OdometricKnots
from quad_range_observer.calibration.model.paths import (
    PathModel,
    Reckoning,
    RoughPath,
    SlowError,
)
from quad_range_observer.calibration.model.range_rows import RangeRows
from quad_range_observer.calibration.model.recording import KNOT_S, Recording
from quad_range_observer.geometry.rotation import heading
from quad_range_observer.geometry.vectors import UP, ZERO, Array, as_vector, cross, transform
from quad_range_observer.navigation.measurements.altitude import SLOW_SHARE
from quad_range_observer.navigation.measurements.model import Prediction

TRUTH_STDDEV_M = 0.01  # Motion capture or a total station, with the marker's place on the vehicle.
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
    `_SCALARS`. `levels` are as in `RangeRows`, and 1 unless they are given.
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
        count, duration_s = len(recording.ids), recording.duration_s
        self._path: PathModel = (OdometricKnots if recording.odometric else InertialKnots)(
            recording
        )
        self.ranges = RangeRows(recording, rough, np.ones(count) if levels is None else levels)
        self._altitude_error: SlowError | None = None
        ends_s = self._path.ends_s() | self.ranges.ends_s()
        if (model := recording.altitude_model) is not None and len(recording.altitudes):
            error = model.errors[1]
            stddev_m = math.sqrt(error.variance(SLOW_SHARE * recording.altitudes[:, 2].mean()))
            self._altitude_error = SlowError(
                error.name, 1, stddev_m, error.correlation_s, duration_s
            )
            ends_s[error.name] = self._altitude_error.ends_s()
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
        rows = [*self.ranges.rows(path, values, columns), *path.rows()]
        if (error := self._altitude_error) is not None:
            rows += [*error.rows(values, columns), self._altitudes(path, values, error)]
        if self.truth is not None:
            rows += self._known_positions(path, values, self.truth)
        return rows + (self._first_pose(path, self.start) if self.start else [])

    def range_errors_m(self, values: Values) -> Array:
        """What the path and the constants leave of each range, with its slow error."""
        return self.ranges.errors_m(self.reckon(values), values, self.unknowns.columns)

    def shown_levels(self, values: Values) -> Array:
        """The `levels` that the ranges show along this path."""
        return self.ranges.shown_levels(self.range_errors_m(values), values, self.truth is not None)

    def _altitudes(self, path: Reckoning, values: Values, error: SlowError) -> Rows:
        (time_s, measured_m, variances_m2), columns = (
            self.recording.altitudes.T,
            self.unknowns.columns,
        )
        model, points = self.recording.altitude_model, path.at(time_s)
        assert model is not None
        h = model.predict(points, (model.arm_body,))
        slow_m, by_slow = error.at(values, columns, time_s, 0)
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


def _moved(values: Values, step: Values) -> Values:
    """An attitude is a rotation vector, and its error is about the map's axes."""
    moved = {name: np.asarray(values[name] + step[name]) for name in step}
    if paths.ATTITUDE in step:
        turn, attitude = (Rotation.from_rotvec(each[paths.ATTITUDE]) for each in (step, values))
        moved[paths.ATTITUDE] = (turn * attitude).as_rotvec()
    return moved
