"""The augmented filter, driven by odometry. It needs neither a position nor a heading."""

import cmath
import math

import numpy as np

from ...geometry.rotation import exp, matrix_rows, multiply, rotate, twist
from ...geometry.vectors import UP, ZERO, Array, add, as_vector, dot, scaled, subtract
from ..health.trust import Reason
from ..layout import HEADING, POSITION, VELOCITY
from ..measurements.altitude import gives_height
from ..measurements.model import Measurement
from ..measurements.range import FREE_SCALE
from ..motion.attitude_reference import AttitudeReference
from ..motion.model import Rewound
from ..motion.odometric_path import turn_errors
from ..results import RangeRecord
from ..settings import Settings
from ..state import FLAT_VARIANCE, ROUGH_TILT_RAD2, UNKNOWN_HEADING_RAD2, Calibration, State
from ..timeline.step import Step, Travel
from . import odometry_lift as lifting
from .lifted_filter import LiftedFilter
from .odometry_lift import ORDER, PLANT, E, Minimum, P, Projection, Q
from .range_gate import BEACON_RESPONSES, RangeGate

# A constant error of the yaw rate is not linear. It counts as noise that lasts this long.
_TURN_ERROR_TIME_S = 10.0
_COASTING_M2_S = 1.0  # With no odometry, a metre in the first second.
_HEIGHT_INTERVAL_S = 0.5  # More altitudes would only repeat their slow error.
_READING_HOLD_S, _SEARCH_HOLD_S = 0.19, 0.99  # In between, the pose is dead-reckoned.
_SCALE_SLACK = 0.01  # The fused velocity is no more exact, whatever the sensor.
_MOST_GUESSES = 4  # A mirror image in each of two planes.
_NO_ERRORS = np.zeros(0)


class OdometryFilter:
    """The position, relative to the first beacon heard, and the turn from the level frame."""

    def __init__(self, settings: Settings, reference: AttitudeReference, first: Measurement):
        self._settings, self._reference, self._gate = settings, reference, RangeGate(first)
        x, y, z = first.link.beacon_map
        self._origin_map = (x, y, settings.height if settings.two_d_mode else z)
        heading_rad, self._absolute = reference.heading_offset_rad(), reference.absolute
        self._aligned, self._free_scale = heading_rad is not None, FREE_SCALE in first.model.errors
        self._lifted = self._prior(first.value + 1.0, heading_rad)
        self._travel, self._outdated = Travel(ZERO, 0.0, 0.0), False
        self._age_s = self._read_s = self._searched_s = self._height_due_s = 0.0
        # What is not yet lifted: the way in the level frame, and the variances that it brings.
        self._way, self._walk_m2, self._turn_rad2 = ZERO, ZERO, 0.0
        # The last reading of the filter, its covariance, and the way since.
        self._minima: list[Minimum] = []
        self._published, self._way_since = np.zeros(0), ZERO

    def predict(self, step: Step, travel: Travel | None) -> None:
        settings, dt = step.settings, step.increment.dt
        self._settings, self._age_s = settings, self._age_s + dt
        if travel is None:  # The next range starts another filter. Until then it coasts.
            travel = Travel(self._travel.velocity_level, _COASTING_M2_S, _COASTING_M2_S)
            self._outdated = True
        v, horizontal, vertical = self._travel = travel
        self._way, self._way_since = add(self._way, v, dt), add(self._way_since, v, dt)
        if self._absolute:  # The compass's error does not grow, but it moves the path sideways.
            imu = settings.imu
            horizontal += dot(v, v) * imu.orientation_stddev**2 * imu.orientation_time
        elif not step.standing:
            (bias_rad_s, scale), rate = turn_errors(settings), twist(step.increment.rotation) / dt
            # A turn is soon over, and the next one may undo its error.
            slow = bias_rad_s**2 * _TURN_ERROR_TIME_S + (scale * rate) ** 2
            self._turn_rad2 += (step.gyro_noise + slow) * dt
        vertical *= not settings.two_d_mode
        self._walk_m2 = add(self._walk_m2, (horizontal, horizontal, vertical), dt)
        for each in step.measurements:
            if gives_height(each.model):
                self._measure_height(each)

    def update(self, measurement: Measurement) -> RangeRecord:
        """With d the antenna's offset at the range's stamp, in the level frame, and b the beacon,

            (1 + e) r^2 = |p + q d - b|^2

        is linear in the lifted state. Once r is predicted better than it is measured, the
        prediction multiplies e, since the measurement's noise would bias it.
        """
        self._outdated |= self._free_scale != (FREE_SCALE in measurement.model.errors)
        lag, reference, lifted = measurement.lag, self._reference, self._up_to_date()
        antenna_body = rotate(lag.rotation, measurement.link.tag_body)
        d = add(rotate(reference.attitude, antenna_body), self._travel.velocity_level, lag.dt)
        w = add(subtract(self._origin_map, measurement.link.beacon_map), UP, d[2])
        row, by_q = np.zeros(lifted.size), complex(*w[:2]) * complex(*d[:2]).conjugate()
        row[:ORDER] = 1.0, d[0], d[1], d[0] ** 2 + d[1] ** 2
        row[ORDER:][P], row[ORDER:][Q] = w, (by_q.real, by_q.imag)
        r2, z, known = measurement.value**2, lifted.columns[:, 0], dot(w, w) / 2
        row[ORDER + E] = -r2 / 2
        if row.dot(lifted.covariance).dot(row) < r2 * measurement.variance:
            row[ORDER + E] += (r2 / 2 - known - row.dot(z)) / max(1.0 + z[ORDER + E], 0.25)
        return self._gate.update(lifted, measurement, row, known, measurement.variance)

    def maintain(self) -> None:
        self._up_to_date().symmetrise()

    def needs_restart(self) -> bool:
        """A heading or a second beacon may have come, or a compass gone."""
        aligned = self._reference.heading_offset_rad() is not None
        changed = aligned > self._aligned or self._absolute != self._reference.absolute
        return self._gate.locked_out or changed or self._outdated

    def objection(self) -> Reason | None:
        """A heading that wanders more than it should shrinks q, and the path with it."""
        off = abs(self.calibration().odometry_scale - 1.0)
        shrunk = off > 3.0 * self._settings.odometry.scale_stddev + _SCALE_SLACK
        return self._gate.objection(self._age_s) or (Reason.NO_FIT if shrunk else None)

    def guesses(self) -> list[State]:
        """Each pose that explains the lifted state."""
        self._read(search=True)
        return [self._state(each.x) for each in self._minima[:_MOST_GUESSES]]

    def calibration(self) -> Calibration:
        self._refresh()
        x, _, covariance, _ = self._minima[0]
        odometry_scale, e = 1.0 / max(math.hypot(*x[Q]), 0.1), max(x.item(E), -0.5)
        return Calibration(0.0, (1 + e) ** -0.5, abs(covariance[E, E]) ** 0.5 / 2, odometry_scale)

    def state(self) -> State:
        self._refresh()
        return self._state(self._minima[0].x)

    def covariance(self) -> Array:
        """Of position, velocity and attitude, with the rivals and what no residual shows."""
        self._refresh()
        return self._published

    def _prior(self, reach_m: float, heading_rad: float | None) -> LiftedFilter:
        settings, mean = self._settings, np.zeros(PLANT)
        scale_variance, covariance = settings.odometry.scale_stddev**2, np.zeros((PLANT, PLANT))
        covariance[P, P] = reach_m**2 * np.diag([1.0, 1.0, settings.axes - 2.0])
        covariance[E, E] = 4.0 * FREE_SCALE.fixed_variance * self._free_scale
        covariance[Q, Q] = np.eye(2) / 2
        if heading_rad is not None:
            q = mean[Q] = np.array([math.cos(heading_rad), math.sin(heading_rad)])
            along, heading_rad2 = np.outer(q, q), self._reference.heading_variance_rad2()
            covariance[Q, Q] = scale_variance * along + heading_rad2 * (np.eye(2) - along)
        lifted = LiftedFilter(lifting.FORMS, mean, covariance, BEACON_RESPONSES)
        if heading_rad is None:  # Its direction is unknown, but its length is about 1.
            _measure(lifted, lifting.Q_SQUARED, 0.5, scale_variance, math.inf)
        return lifted

    def _measure_height(self, measurement: Measurement) -> None:
        if self._age_s >= self._height_due_s:
            self._height_due_s, model = self._age_s + _HEIGHT_INTERVAL_S, measurement.model
            at_origin = Rewound(self._origin_map, ZERO, matrix_rows(self._reference.attitude))
            h = model.predict(at_origin, measurement.geometry)
            height_m = (measurement.value - h.value) / h.by_position[2]
            _measure(self._up_to_date(), ORDER + 2, height_m, measurement.total_variance(), 4.0)

    def _up_to_date(self) -> LiftedFilter:
        """A lifted step is exact for any way, so steps that nobody looked between are one."""
        if self._way != ZERO or self._walk_m2 != ZERO:
            noise = np.diag([*self._walk_m2, 0.0, 0.0, 0.0, 0.0])
            self._lifted.predict(lifting.transition(self._way), noise)
            if self._turn_rad2:
                self._lifted.turn(lifting.TURNING, self._turn_rad2)
            self._way, self._walk_m2, self._turn_rad2 = ZERO, ZERO, 0.0
        return self._lifted

    def _refresh(self) -> None:
        if not self._minima or self._age_s > self._read_s + _READING_HOLD_S:
            self._read(search=not self._minima or self._age_s > self._searched_s + _SEARCH_HOLD_S)

    def _read(self, search: bool) -> None:
        """Follow the minima that are known, and perhaps look for all."""
        lifted, F = self._up_to_date(), lifting.transition(self._way_since)
        projection = Projection(lifted.columns[:-1, 0], lifted.covariance[:-1, :-1])
        known = np.reshape([each.x for each in self._minima], (-1, PLANT))
        starts = known @ F[:PLANT, :PLANT].T + F[:PLANT, PLANT]
        if search:
            self._minima = projection.minima(np.concatenate([starts, projection.starts()]))
            self._searched_s = self._age_s
        else:
            self._minima = projection.minima(starts, iterations=2)
        self._read_s, self._way_since = self._age_s, ZERO
        self._published = self._pose_covariance(lifted.columns[:-1, 1:])

    def _state(self, x: Array) -> State:
        q, (vx, vy, vz) = complex(*x[Q].tolist()), self._travel.velocity_level
        moved, v = q * complex(*self._way_since[:2]), q * complex(vx, vy)
        position = add(as_vector(x[P]), (moved.real, moved.imag, self._way_since[2]))
        attitude = multiply(exp(UP, cmath.phase(q)), self._reference.attitude)
        if self._settings.two_d_mode:
            position = (*position[:2], 0.0)
        position = add(self._origin_map, position)
        return State(position, (v.real, v.imag, vz), attitude, {}, _NO_ERRORS)

    def _pose_covariance(self, responses: Array) -> Array:
        (x, cost, own, gain), settings = self._minima[0], self._settings
        plant = own + self._gate.unseen(gain @ responses, settings)
        for rival in self._minima[1:]:
            plant += math.exp((cost - rival.cost) / 4) * np.outer(rival.x - x, rival.x - x)
        (a, b), (v, horizontal, vertical) = x[Q], self._travel
        J = np.zeros((9, PLANT))
        J[POSITION, P], J[VELOCITY, Q] = np.eye(3), lifting.transition(v)[P, Q]
        J[HEADING, Q] = np.array([-b, a]) / max(a * a + b * b, 1.0 / UNKNOWN_HEADING_RAD2)
        tilt_rad2 = ROUGH_TILT_RAD2 if settings.has_imu else 0.0
        speeds = scaled((horizontal, horizontal, vertical), 10.0)
        floor = [*ZERO, *speeds, tilt_rad2, tilt_rad2, 0.0]
        covariance = J @ plant @ J.T
        # Rounding must not cost the covariance its definiteness.
        margins = 1e-7 * covariance.diagonal() + FLAT_VARIANCE + floor
        return np.asarray((covariance + covariance.T) / 2 + np.diag(margins))


def _measure(lifted: LiftedFilter, index: int, value: float, variance: float, gate: float) -> None:
    outputs = np.append(value, np.zeros(BEACON_RESPONSES))
    lifted.update(np.eye(lifted.size)[index], outputs, variance, gate)
