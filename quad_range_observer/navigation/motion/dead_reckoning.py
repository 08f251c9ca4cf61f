"""The path that the IMU alone gives over a window, and how its errors bend that path."""

import math
from typing import Any

import numpy as np

from ...geometry.rotation import from_rotvec, to_matrices, to_matrix
from ...geometry.vectors import UP, Array, cross
from ..settings import Settings
from ..timeline import window as column
from ..timeline.window import Indices, Window
from .model import Path, PathSamples, Work

BIASES = ("accel", "gyro")
# The errors. After these comes the IMU's noise on each axis, expanded in cosines.
TILT, GYRO_BIAS, ACCEL_BIAS = slice(0, 2), slice(2, 5), slice(5, 8)
_COSINES = 8  # The variance of position that is left falls with the cube of this.
_TILT_STDDEV_RAD = 0.5  # No constraint: the levelling errs by less even in a hard manoeuvre.
SPEED_STDDEV_M_S = 30.0  # No constraint either, for a robot.
_STRAY_M = 1.5  # About how far a robot strays from a straight line on each axis.


class InertialPath:
    """An error of the acceleration is -[R f]x theta - R b_a + sum_k c_k cos(w_k t), with

    theta(t) = tilt - (the integral of R) b_g,      w_k = k pi / T.

    Over a time T, noise of spectrum S(w) gives c_k the variance 2 S(w_k) / T.
    """

    def __init__(self, settings: Settings, window: Window, start: Array, gyro_bias: Array) -> None:
        self._settings, self._window, self._start = settings, window, start
        self._time_s = (np.arange(len(window.steps)) - (len(window.steps) - 1) / 2) * window.dt
        self._rates = np.arange(1.0, _COSINES + 1) * (math.pi / window.duration_s)
        self.biases = {"accel": (np.zeros(3), ACCEL_BIAS), "gyro": (gyro_bias, GYRO_BIAS)}
        self.speed_stddev_m_s, self.stray_m, imu = SPEED_STDDEV_M_S, _STRAY_M, settings.imu

        accel_noise, gyro_noise = window.steps[:, [column.ACCEL_NOISE, column.GYRO_NOISE]].mean(0)
        tilt_noise = settings.gravity**2 * gyro_noise
        vertical = np.full(_COSINES, accel_noise)
        level = vertical + tilt_noise / self._rates**2
        cosines = np.sqrt(2.0 * np.concatenate([level, level, vertical]) / window.duration_s)
        biases = np.repeat([imu.gyro_bias_stddev, imu.accel_bias_stddev], 3)
        self.prior_stddev = np.concatenate([[_TILT_STDDEV_RAD] * 2, biases, cosines])
        self.prior_mean = np.zeros_like(self.prior_stddev)
        self.prior_mean[GYRO_BIAS] = -gyro_bias
        # The integral of S(w) / (pi w^4) above the last cosine, and the walk of the attitude.
        cutoff = self._rates[-1]
        position_m2 = (accel_noise / (3 * cutoff**3) + tilt_noise / (5 * cutoff**5)) / math.pi
        walk_rad2 = gyro_noise * window.duration_s / 6
        self.unmodelled = (position_m2, 3 * position_m2 * cutoff**2, (walk_rad2,) * 3)
        own = np.eye(len(self.prior_stddev))
        by_tilt = np.tile(1.0 - vertical / level, 3) * np.repeat([1.0, 1.0, 0.0], _COSINES)
        self.sources = {
            "imu.gyro_bias_stddev": own[GYRO_BIAS].sum(axis=0),
            "imu.accel_bias_stddev": own[ACCEL_BIAS].sum(axis=0),
            "imu.gyro_noise_density": by_tilt @ own[ACCEL_BIAS.stop :],
            "imu.accel_noise_density": (1.0 - by_tilt) @ own[ACCEL_BIAS.stop :],
        }

    def relinearised(self, errors: Array) -> Work[Path]:
        start = to_matrix(from_rotvec(errors[0], errors[1], 0.0)) @ self._start
        gyro_bias = self.biases["gyro"][0] + errors[GYRO_BIAS]
        return InertialPath(self._settings, self._window, start, gyro_bias).integrated()

    def sample(self, at: Indices, rows: Array | None = None) -> PathSamples:
        time_s, attitude, each_axis = self._time_s[at], self._attitudes[at], np.eye(3)[..., None]
        position, velocity = (
            np.concatenate([own[..., at], np.kron(each_axis, waves[:, None, at])], dtype=np.float64)
            for own, waves in zip(self._translation, self._waves, strict=True)
        )
        if rows is not None:
            dt = rows[:, column.LAG_DT]
            fall = np.outer(UP, -self._settings.gravity * dt)
            position += velocity * dt
            position[0] += _rotated(attitude, rows[:, column.LAG_POSITION]) + fall * dt / 2
            velocity[0] += _rotated(attitude, rows[:, column.LAG_VELOCITY]) + fall
            time_s, attitude = time_s + dt, attitude @ to_matrices(rows[:, column.LAG_ROTATION])
        position[:, self._settings.axes :] = velocity[:, self._settings.axes :] = 0.0
        attitude = np.ascontiguousarray(attitude.transpose(1, 2, 0))
        return PathSamples(time_s, position, velocity, attitude, self._turn[..., at])

    def integrated(self) -> Work[Path]:
        """Itself, complete. Arrays are (value, then each error) x axis x step."""
        steps, dt, gravity = self._window.steps, self._window.dt, self._settings.gravity
        unbias = to_matrix(from_rotvec(*(-self.biases["gyro"][0] * dt)))
        moving = steps[:, column.MOVING]  # A standing step's turn is 0, and has no bias in it.
        unbias = np.where(moving[:, None, None], unbias, np.eye(3))
        attitudes = self._attitudes = unbias @ to_matrices(steps[:, column.TURN])
        attitudes[0] = self._start @ attitudes[0]
        for reach in 2 ** np.arange((len(steps) - 1).bit_length()):  # A running product.
            attitudes[reach:] = attitudes[:-reach] @ attitudes[reach:]
            yield
        before = np.concatenate([self._start[None], attitudes[:-1]])
        R_dt = np.ascontiguousarray(before.T) * dt
        self._turn = np.zeros((GYRO_BIAS.stop, 3, len(steps)))
        self._turn[TILT], self._turn[GYRO_BIAS] = (
            np.eye(2, 3)[..., None],
            -(R_dt * moving).cumsum(axis=2),
        )
        theta: Any = self._turn.copy()
        theta[GYRO_BIAS] += R_dt * moving
        w: Any = _rotated(before, steps[:, column.DELTA_VELOCITY])
        yield
        by_turn = np.swapaxes(cross(theta.swapaxes(0, 1), w), 0, 1)
        dv = np.concatenate([w[None], by_turn, -R_dt])
        dp = dv * (dt / 2)
        dp[0] = _rotated(before, steps[:, column.DELTA_POSITION])
        dv[0, 2] -= gravity * dt
        dp[0, 2] -= gravity * dt * dt / 2
        yield
        velocity = dv.cumsum(axis=2)
        position = ((velocity - dv) * dt + dp).cumsum(axis=2)
        self._translation = straightened(position, velocity, self._time_s)
        yield
        rates = self._rates[:, None]
        phases = rates * (self._time_s - self._time_s[0] + dt)
        self._waves = straightened(-np.cos(phases) / rates**2, np.sin(phases) / rates, self._time_s)
        yield
        return self


def straightened(position: Array, velocity: Array, time_s: Array) -> tuple[Array, Array]:
    """Both, less the least-squares line through the positions. The times have the mean 0."""
    slope = (position @ time_s / (time_s @ time_s))[..., None]
    line = position.mean(axis=-1, keepdims=True) + slope * time_s
    return position - line, velocity - slope


def _rotated(attitudes: Array, vectors_body: Array) -> Array:
    """n x 3 x 3 and n x 3 give 3 x n."""
    return np.asarray(np.einsum("nij,nj->in", attitudes, vectors_body))
