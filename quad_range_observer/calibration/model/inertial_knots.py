"""A path that the IMU carries from knot to knot."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from quad_range_observer.calibration.model.least_squares import Rows, Values
from quad_range_observer.calibration.model.paths import (
    ATTITUDE,
    POSITION,
    VELOCITY,
    YAW_OFFSET,
    Columns,
    Points,
    SlowError,
    cross_matrices,
    gauss_markov_rows,
    nearest_steps,
)
from quad_range_observer.calibration.model.recording import (
    KNOT_S,
    STEP_S,
    STEPS_PER_KNOT,
    Recording,
)
from quad_range_observer.geometry.rotation import to_matrices
from quad_range_observer.geometry.vectors import UP, Array
from quad_range_observer.navigation.measurements.orientation import OrientationModel

ACCEL_BIAS, GYRO_BIAS, QUATERNION_ERROR = "accel bias", "gyro bias", "quaternion error"
_KNOTS_PER_BIAS = 60  # A bias is taken as constant for half a minute.
# The errors of a point, and after them the biases, as the columns of their derivatives.
_P, _V, _THETA, _ACCEL, _GYRO = (slice(k, k + 3) for k in range(0, 15, 3))


class InertialKnots:
    """Its unknowns are position, velocity and attitude at each knot, and the IMU's biases."""

    def __init__(self, recording: Recording) -> None:
        self.recording, settings = recording, recording.settings
        self.steps = recording.steps.reshape(-1, STEPS_PER_KNOT)
        self.turns = to_matrices(recording.steps["turn"]).reshape(-1, STEPS_PER_KNOT, 3, 3)
        self.bias_of = np.arange(len(self.steps)) // _KNOTS_PER_BIAS
        imu, last = settings.imu, self.steps[:, -1]
        self.quaternion_error = SlowError(
            QUATERNION_ERROR,
            3,
            imu.orientation_stddev,
            imu.orientation_time,
            recording.duration_s,
            KNOT_S,  # It has hardly any white noise.
        )
        # The estimator's model measures one quaternion at a time.
        self.orientation_model = model = OrientationModel(settings)
        self.oriented = np.flatnonzero(np.isfinite(last["orientation"][:, 0]))
        self.orientations = [
            model.measure(0, tuple(row["orientation"]), tuple(row["rate"]), settings)
            for row in last[self.oriented]
        ]

    def ends_s(self) -> dict[str, Array]:
        knots = np.outer(np.arange(self.recording.knots) * KNOT_S, np.ones(3))
        level = knots * [1.0, 1.0, np.nan if self.recording.settings.two_d_mode else 1.0]
        biases = np.outer(np.unique(self.bias_of) + 1.0, np.full(3, _KNOTS_PER_BIAS * KNOT_S))
        ends_s = {POSITION: level, VELOCITY: level, ATTITUDE: knots}
        ends_s |= {ACCEL_BIAS: biases, GYRO_BIAS: biases}
        error = self.quaternion_error
        return ends_s | ({error.name: error.ends_s()} if self.orientations else {})

    def start(self, position: Array, velocity: Array, heading_rad: Array) -> Values:
        level = Rotation.from_quat(
            np.vstack([self.recording.first_level, self.steps["level"][:, -1]])
        )
        attitude = (Rotation.from_rotvec(np.outer(heading_rad, UP)) * level).as_rotvec()
        return {POSITION: position, VELOCITY: velocity, ATTITUDE: attitude}

    def reckon(self, values: Values, columns: Columns) -> _Reckoning:
        return _Reckoning(self, values, columns)


class _Reckoning:
    """With u = R (dp - b_a dt^2 / 2) and w = R (dv - b_a dt), as in the estimator,

        p' = p + v dt + u + g dt^2 / 2,    v' = v + w + g dt,    R' = R exp(-b_g dt) dR.

    All stretches are stepped at once. `_F` is the derivative of a step's errors by those at its
    knot and by the biases.
    """

    def __init__(self, path: InertialKnots, values: Values, columns: Columns) -> None:
        self._path, self._values, self._all_columns, dt = path, values, columns, STEP_S
        settings, count = path.recording.settings, len(path.steps)
        accel_bias, gyro_bias = (values[name][path.bias_of] for name in (ACCEL_BIAS, GYRO_BIAS))
        self._knot_attitudes = Rotation.from_rotvec(values[ATTITUDE]).as_matrix()
        p, v, R = values[POSITION][:-1], values[VELOCITY][:-1], self._knot_attitudes[:-1]
        unbias, g = (
            Rotation.from_rotvec(-dt * gyro_bias).as_matrix(),
            -settings.gravity * np.array(UP),
        )
        free = np.arange(3) < settings.axes
        F = np.tile(np.eye(9, 15), (count, 1, 1))
        states = [(p, v, R, F)]
        for step, turn in zip(path.steps.T, path.turns.swapaxes(0, 1), strict=True):
            u = np.einsum("nab,nb->na", R, step["position"] - accel_bias * dt**2 / 2)
            w = np.einsum("nab,nb->na", R, step["velocity"] - accel_bias * dt)
            F = F.copy()
            F[:, _P] += dt * F[:, _V] - cross_matrices(u) @ F[:, _THETA]
            F[:, _V] -= cross_matrices(w) @ F[:, _THETA]
            F[:, _P, _ACCEL] -= R * dt**2 / 2
            F[:, _V, _ACCEL] -= R * dt
            F[:, _THETA, _GYRO] -= R * dt
            p, v = p + (v * dt + u + g * dt**2 / 2) * free, v + (w + g * dt) * free
            R = R @ unbias @ turn
            states.append((p, v, R, F))
        self._p, self._v, self._R, self._F = (np.array(each) for each in zip(*states, strict=True))
        self._F[:, :, _P] *= free[:, None]
        own = [columns[name][:-1] for name in (POSITION, VELOCITY, ATTITUDE)]
        self._columns = np.hstack(own + [columns[n][path.bias_of] for n in (ACCEL_BIAS, GYRO_BIAS)])

    def at(self, time_s: Array) -> Points:
        stretch, step, beyond_s = nearest_steps(time_s, len(self._columns))
        p, v, R, F = (each[step, stretch] for each in (self._p, self._v, self._R, self._F))
        moves = F[:, _P] + beyond_s[:, None, None] * F[:, _V]
        position, columns = p + v * beyond_s[:, None], self._columns[stretch]
        return Points(position.T, v.T, R.transpose(1, 2, 0), columns, moves, F[:, _THETA])

    def rows(self) -> list[Rows]:
        """Under white acceleration, the errors of v and of p - v T / 2 are independent."""
        path, values, columns, T = self._path, self._values, self._all_columns, KNOT_S
        settings, F = path.recording.settings, self._F[-1]
        gyro_noise = path.steps["gyro_noise"].mean(axis=1)
        accel_noise = path.steps["accel_noise"].mean(axis=1)
        accel_noise = accel_noise + settings.gravity**2 * gyro_noise * T**2 / 3
        e_p, e_v = self._p[-1] - values[POSITION][1:], self._v[-1] - values[VELOCITY][1:]
        turn = self._R[-1] @ self._knot_attitudes[1:].swapaxes(1, 2)
        e_theta, rows = Rotation.from_matrix(turn).as_rotvec(), []
        for axis in range(3):
            p, v, theta = (columns[name][1:, axis] for name in (POSITION, VELOCITY, ATTITUDE))
            by_p, by_v, by_theta = (F[:, block.start + axis] for block in (_P, _V, _THETA))
            terms: list[Any] = [(self._columns, by_theta), (theta, -1.0)]
            rows.append(Rows(e_theta[:, axis], np.sqrt(gyro_noise * T), terms))
            if axis < settings.axes:
                terms = [(self._columns, by_v), (v, -1.0)]
                rows.append(Rows(e_v[:, axis], np.sqrt(accel_noise * T), terms))
                terms = [(self._columns, by_p - by_v * T / 2), (p, -1.0), (v, T / 2)]
                middle = e_p[:, axis] - e_v[:, axis] * T / 2
                rows.append(Rows(middle, np.sqrt(accel_noise * T**3 / 12), terms))
        imu = settings.imu
        kept = float(np.exp(-_KNOTS_PER_BIAS * T / (2.0 * imu.bias_time)))
        for name, stddev in (
            (ACCEL_BIAS, imu.accel_bias_stddev),
            (GYRO_BIAS, imu.gyro_bias_stddev),
        ):
            rows += gauss_markov_rows(values[name], columns[name], stddev, kept)
        return rows + (self._orientation_rows() if path.orientations else [])

    def _orientation_rows(self) -> list[Rows]:
        path, values, columns = self._path, self._values, self._all_columns
        time_s, error = (path.oriented + 1.0) * KNOT_S, path.quaternion_error
        points, rows = self.at(time_s), error.rows(values, columns)
        for axis in range(2 + path.recording.has_compass):
            own = [axes[axis] for axes in path.orientations]
            geometry = tuple(np.array([each.geometry for each in own]).transpose(1, 2, 0))
            h = path.orientation_model.predict(points, geometry)
            slow, by_slow = error.at(values, columns, time_s, axis)
            terms, angle = [points.term(h), by_slow], h.value + slow
            if axis == 2:
                angle = (angle - values[YAW_OFFSET] + np.pi) % (2 * np.pi) - np.pi
                terms.append((columns[YAW_OFFSET], -1.0))
            rows.append(Rows(angle, np.sqrt([each.variance for each in own]), terms))
        return rows
