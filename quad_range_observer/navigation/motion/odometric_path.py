"""The path that odometry gives over a window, and how its errors bend that path."""

import math

import numpy as np

from ...geometry.rotation import to_matrices
from ...geometry.vectors import Array
from ..settings import Settings
from ..state import FLAT_VARIANCE, ROUGH_TILT_RAD2
from ..timeline import window as column
from ..timeline.window import Indices, Window
from .model import Path, PathSamples, Work

_WAVES = 8  # They leave a tenth of a random walk's stddev out.
# The errors. Those up to `_TAKEN_OUT` bend the path, and the position's random walk follows them.
_GYRO, _ODOMETRY, _ACCEL, _HEADING_WAVES = slice(0, 3), slice(3, 6), slice(6, 9), slice(9, 17)
_TURN_BIAS, _SPEED_SCALE, _TURN_SCALE, _TAKEN_OUT = 2, 3, 4, _HEADING_WAVES.stop
_KNOTS = 400  # The derivatives change little between so many points.
_SPEED_M2_S2 = 0.05**2  # One sample's noise, and what a vehicle gains within a sample.


def turn_errors(settings: Settings) -> tuple[float, float]:
    """The stddevs of the bias, in rad/s, and of the scale of the sensor that measures turns."""
    if settings.has_imu:
        return settings.imu.gyro_bias_stddev, 0.0
    return settings.odometry.turn_bias_stddev, settings.odometry.scale_stddev


class OdometricPath:
    """In complex numbers, with the measured velocity v and turn a,

        p(t) = (the integral of (1 - s_d) v exp(i theta)) + (a random walk),
        theta(t) = -b t - s_a a(t) + (a random walk).

    With a compass, theta is the compass's own slow error instead. The accelerometer's bias does
    not act on the path, and is there so that a track starts with its prior.
    """

    def __init__(
        self, settings: Settings, window: Window, gyro_bias: Array, taken_out: Array | None = None
    ) -> None:
        self._settings, self._window, self._gyro_bias = settings, window, gyro_bias
        self._taken_out = np.zeros(_TAKEN_OUT) if taken_out is None else taken_out
        self._time_s = (np.arange(len(window.steps)) - (len(window.steps) - 1) / 2) * window.dt
        self._stride = math.ceil(len(window.steps) / _KNOTS)
        self.speed_stddev_m_s, self.stray_m = 0.0, math.inf
        self.biases = {
            "gyro": (gyro_bias + self._taken_out[_GYRO], _GYRO),
            "odometry": (self._taken_out[_ODOMETRY], _ODOMETRY),
            "accel": (self._taken_out[_ACCEL], _ACCEL),
        }
        self.prior_stddev = np.ones(_TAKEN_OUT + 3 * _WAVES)
        self.prior_stddev[_GYRO], turn_scale = turn_errors(settings)
        self.prior_stddev[_ODOMETRY] = settings.odometry.scale_stddev, turn_scale, 0.0
        self.prior_stddev[_ACCEL] = settings.imu.accel_bias_stddev
        self.prior_mean = np.append(-self._taken_out, np.zeros(3 * _WAVES))
        self.prior_mean[_GYRO] -= gyro_bias
        # The variance that the position's random walk, and the heading's, have reached.
        self._walked_m2 = window.steps[:, column.TRAVEL_NOISE].cumsum(axis=0).T * window.dt
        turn_noise = window.steps[:, column.GYRO_NOISE] * window.steps[:, column.MOVING]
        self._walked_rad2 = turn_noise.cumsum() * window.dt
        left = 1.0 / (math.pi**2 * _WAVES)
        tilt_rad2 = ROUGH_TILT_RAD2 / 2 if settings.has_imu else FLAT_VARIANCE
        position_m2, heading_rad2 = left * self._walked_m2[0, -1], left * self._walked_rad2[-1]
        speed_m2_s2 = _SPEED_M2_S2 + window.steps[-1, column.TRAVEL_NOISE].max()
        attitude_rad2 = (tilt_rad2, tilt_rad2, heading_rad2)
        self.unmodelled = (position_m2 + FLAT_VARIANCE, speed_m2_s2, attitude_rad2)
        waves = "imu.orientation_stddev" if window.has_compass else "imu.gyro_noise_density"
        blocks = {"odometry.scale_stddev": _ODOMETRY, "odometry.stddev": slice(_TAKEN_OUT, None)}
        blocks |= {"imu.gyro_bias_stddev": _GYRO, waves: _HEADING_WAVES} if settings.has_imu else {}
        own = np.eye(len(self.prior_stddev))
        self.sources = {name: own[block].sum(axis=0) for name, block in blocks.items()}

    def relinearised(self, errors: Array) -> Work[Path]:
        taken_out = self._taken_out + errors[:_TAKEN_OUT]
        return OdometricPath(self._settings, self._window, self._gyro_bias, taken_out).integrated()

    def sample(self, at: Indices, rows: Array | None = None) -> PathSamples:
        at = at % len(self._time_s)
        knots, time_s, steps = at // self._stride, self._time_s[at], self._window.steps
        velocity = np.zeros((1 + len(self.prior_mean), 3, len(at)))
        position, turn = np.zeros_like(velocity), np.zeros((_TAKEN_OUT, 3, len(at)))
        turn[:, 2], v = self._theta[:, knots], self._velocity[:, at]
        velocity[0], position[0] = v, self._position[:, at]
        velocity[1 : 1 + _TAKEN_OUT] = self._by_errors(turn[:, 2], v)
        position[1:] = self._derivatives[..., knots]
        half = self._angle_rad[at] / 2
        about_z = np.stack([0.0 * half, 0.0 * half, np.sin(half), np.cos(half)], axis=1)
        attitude = to_matrices(about_z) @ to_matrices(steps[at, column.LEVEL_ATTITUDE])
        if rows is not None:
            position += velocity * rows[:, column.LAG_DT]
            time_s = time_s + rows[:, column.LAG_DT]
            attitude = attitude @ to_matrices(rows[:, column.LAG_ROTATION])
        attitude = np.ascontiguousarray(attitude.transpose(1, 2, 0))
        return PathSamples(time_s, position, velocity, attitude, turn)

    def integrated(self) -> Work[Path]:
        """Itself, complete. Arrays are error x axis x step, or x knot."""
        steps, dt, stride = self._window.steps, self._window.dt, self._stride
        starts = np.arange(0, len(steps), stride)
        knots = np.minimum(starts + stride // 2, len(steps) - 1)
        self._theta = self._heading_errors(knots)
        yield
        # The turns of single steps are too abrupt for the knots.
        turned_rad = self._window.turns_rad().cumsum()
        smooth_rad = self._taken_out @ self._theta
        smooth_rad += self._taken_out[_TURN_SCALE] * turned_rad[knots]
        self._angle_rad = np.interp(np.arange(len(steps)), knots, smooth_rad)
        self._angle_rad -= self._taken_out[_TURN_SCALE] * turned_rad
        x, y, z = steps[:, column.TRAVEL].T
        level = (x + 1j * y) * np.exp(1j * self._angle_rad) * (1.0 - self._taken_out[_SPEED_SCALE])
        self._velocity = np.array([level.real, level.imag, z])
        self._position = _centred(self._velocity.cumsum(axis=1) * dt)
        yield
        moves = self._by_errors(self._theta, np.add.reduceat(self._velocity, starts, axis=1) * dt)
        walks = np.zeros((3, _WAVES, 3, len(knots)))
        for axis in range(self._settings.axes):
            walks[axis, :, axis] = _random_walk(self._walked_m2[axis // 2, knots])
        bends = moves.cumsum(axis=2) - moves * ((stride - 1) // 2 / stride)
        self._derivatives = _centred(np.concatenate([bends, *walks]))
        yield
        return self

    def _heading_errors(self, knots: Indices) -> Array:
        """The derivative of theta by each error, at these steps."""
        window, imu, theta = self._window, self._settings.imu, np.zeros((_TAKEN_OUT, len(knots)))
        if window.has_compass:
            # Cosine k of a Gauss-Markov process has the variance 4 s^2 c / (1 + (k pi c)^2).
            k_pi, c = math.pi * np.arange(1, _WAVES + 1), imu.orientation_time / window.duration_s
            stddevs = 2.0 * imu.orientation_stddev * np.sqrt(c / (1.0 + (k_pi * c) ** 2))
            phases = np.outer(k_pi, knots / len(window.steps))
            theta[_HEADING_WAVES] = stddevs[:, None] * np.cos(phases)
        else:
            theta[_TURN_BIAS] = -window.steps[:, column.MOVING].cumsum()[knots] * window.dt
            theta[_TURN_SCALE] = -window.turns_rad().cumsum()[knots]
            theta[_HEADING_WAVES] = _random_walk(self._walked_rad2[knots])
        return theta

    def _by_errors(self, theta: Array, v: Array) -> Array:
        """dv = i v dtheta - v ds_d / (1 - s_d), in the plane."""
        changes = theta[:, None] * np.array([-v[1], v[0], 0.0 * v[2]])
        changes[_SPEED_SCALE, :2] = -v[:2] / (1.0 - self._taken_out[_SPEED_SCALE])
        return np.asarray(changes)


def _random_walk(variances: Array) -> Array:
    """The Karhunen-Loeve expansion of a walk that reaches the variance V at the end,

    w = sum_k x_k sqrt(2 V) sin(r_k variance / V) / r_k,      r_k = (k - 1/2) pi.
    """
    total, rates = variances[-1] + 1e-18, math.pi * (np.arange(_WAVES)[:, None] + 0.5)
    return np.asarray(math.sqrt(2.0 * total) * np.sin(rates * variances / total) / rates)


def _centred(values: Array) -> Array:
    return np.asarray(values - values.mean(axis=-1, keepdims=True))
