"""How well the path that an IMU gives fits the ranges, if some axes are taken as reversed."""

from __future__ import annotations

from collections.abc import Generator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.spatial.transform import Rotation

from quad_range_observer.geometry.rotation import levelling, to_matrix
from quad_range_observer.geometry.vectors import Array, Vector, as_vector
from quad_range_observer.navigation import Settings
from quad_range_observer.navigation.health.multilateration import multilaterate
from quad_range_observer.sensors.checks.scatter import robust_stddev

_HEADINGS, _ITERATIONS, _KEPT_STARTS = 6, (4, 8), 2
_DEGREES_OF_FREEDOM = 4.0  # Of the residuals' t distribution, which outliers do not sway.
# The unknowns after position, velocity and heading. They are wide, so that a poor IMU, late
# ranges or a wrong scale never pass for a reversed axis.
_TILT_RAD, _ACCEL_BIAS_M_S2, _GYRO_BIAS_RAD_S, _LATENCY_S, _SCALE = 0.1, 0.5, 0.015, 0.2, 0.05
_FREE = 1e3
# The IMU's noise and scale errors, as cosines of the acceleration over the span. The k-th has
# 1 / k of this size, as a random walk of the tilt gives.
_COSINES, _COSINE_M_S2 = np.arange(2, 6), 0.15
_LATENCY = 15 + 3 * len(_COSINES)
_POSITION, _VELOCITY, _HEADING, _IMU_ERRORS = slice(3), slice(3, 6), 6, slice(7, _LATENCY)


class Motion(NamedTuple):
    """The IMU's mean readings over spans that end at `time_s`."""

    time_s: Array
    force: Array
    rate: Array


class Ranges(NamedTuple):
    """`beacon` indexes `beacons_map`."""

    time_s: Array
    range_m: Array
    beacon: Array
    beacons_map: Array


class _Path(NamedTuple):
    """In a level frame, at the ranges' times. `by_errors` has the position's
    derivatives by two tilts, the accelerometer's bias, the gyro's, and the cosines.
    """

    position: Array
    velocity: Array
    by_errors: Array


def residuals_m(
    motion: Motion, ranges: Ranges, gyro_signs: Vector, maps: Sequence[Vector], settings: Settings
) -> Generator[None, None, tuple[Array, Array]]:
    """For each of `maps`, the best fit's residuals, and the chi-squared of its unknowns.

    With the dead-reckoned path d, the IMU's errors e, and the signs M of the map's axes,

        r = (1 + s) |p + v t + M R_z(psi) (d + (dd/de) e) - b| - tau dr/dt + c + c_b.

    It yields after each iteration, so that the work can be spread over time.
    """
    path = _dead_reckon(motion, ranges.time_s, gyro_signs, settings.gravity)
    yield
    model = _Model(path, ranges, settings)
    starts = model.starts()
    signs = np.repeat(np.array(maps)[:, None], len(starts), axis=1)
    x = np.repeat(starts[None], len(maps), axis=0)
    for iterations, kept in zip(_ITERATIONS, (_KEPT_STARTS, 1), strict=True):
        for _ in range(iterations):
            x = model.step(x, signs)
            yield
        residuals, _ = model.linearise(x, signs)
        priors = (x * x) @ model.prior
        best = (misfit(residuals, settings.range.stddev) + priors).argsort(axis=1)[:, :kept, None]
        x, signs = np.take_along_axis(x, best, axis=1), signs[:, :kept]
    return np.take_along_axis(residuals, best, axis=1)[:, 0], (x[:, 0] ** 2) @ model.prior


def misfit(residuals: Array, stddev_m: float) -> Array:
    """Twice the negative logarithm of the t distribution's likelihood, over the last axis."""
    nu = _DEGREES_OF_FREEDOM
    return np.asarray((nu + 1.0) * np.log1p((residuals / stddev_m) ** 2 / nu).sum(axis=-1))


class _Model:
    """The unknowns' last axis is: p, v, psi, e, tau, s, c, and each c_b."""

    def __init__(self, path: _Path, ranges: Ranges, settings: Settings) -> None:
        self._path, self._ranges, self._settings = path, ranges, settings
        self._origin = ranges.beacons_map.mean(axis=0)
        self._beacons = (ranges.beacons_map - self._origin)[ranges.beacon.astype(int)]
        self._time_s = (ranges.time_s - ranges.time_s.mean())[:, None]
        self._free = np.array([1.0, 1.0, 0.0 if settings.two_d_mode else 1.0])
        self._height = (1.0 - self._free) * (settings.height - self._origin[2])
        own = ranges.beacon[:, None] == np.arange(len(ranges.beacons_map))
        self._linear = np.column_stack([ranges.range_m, np.ones(len(own)), own])
        imu, stddev_m = settings.imu, settings.range.stddev
        stddevs = [
            *[_FREE] * 7,
            *[_TILT_RAD] * 2,
            *[max(imu.accel_bias_stddev, _ACCEL_BIAS_M_S2)] * 3,
            *[max(imu.gyro_bias_stddev, _GYRO_BIAS_RAD_S)] * 3,
            *np.repeat(_COSINE_M_S2 / _COSINES, 3),
            *(_LATENCY_S, _SCALE, max(settings.range.bias_stddev, stddev_m)),
            *[2.0 * stddev_m] * own.shape[1],
        ]
        self.prior = np.array(stddevs) ** -2.0

    def starts(self) -> Array:
        """Each heading, from where the median ranges put the vehicle, sought from either side."""
        ranges, beacons = self._ranges, self._ranges.beacons_map - self._origin
        medians_m = np.array(
            [np.median(ranges.range_m[ranges.beacon == k]) for k in range(len(beacons))]
        )
        across = np.linalg.eigh(beacons.T @ beacons + np.diag([2e-6, 1e-6, 0.0]))[1]
        side = (across[:, 0] + across[:, 1]) * self._free * medians_m.mean() / 2
        sides = np.array([side, -side]) + self._height
        places = multilaterate(beacons, medians_m, np.ones(len(beacons)), sides, self._settings)
        x = np.zeros((2, _HEADINGS, len(self.prior)))
        x[..., _POSITION] = places.positions[:, None]
        x[..., _HEADING] = np.arange(_HEADINGS) * 2.0 * np.pi / _HEADINGS
        return x.reshape(2 * _HEADINGS, -1)

    def linearise(self, x: Array, signs: Array) -> tuple[Array, Array]:
        """The residuals, and their Jacobian."""
        path = self._path
        turn = Rotation.from_euler("z", x[..., _HEADING].reshape(-1, 1)).as_matrix()
        to_map = (signs * self._free)[..., None] * turn.reshape(*x.shape[:2], 3, 3)
        level = path.position + np.tensordot(x[..., _IMU_ERRORS], path.by_errors, (-1, -1))
        trend = x[..., None, _POSITION] + x[..., None, _VELOCITY] * self._time_s
        offsets = (
            trend * self._free + self._height + level @ to_map.swapaxes(-1, -2) - self._beacons
        )
        distances_m = np.sqrt((offsets * offsets).sum(axis=-1) + 1e-12)
        u = offsets / distances_m[..., None] * self._free
        u_level = u @ to_map
        rate = (u * x[..., None, _VELOCITY] + u_level * path.velocity).sum(axis=-1)
        J = np.empty((*distances_m.shape, x.shape[-1]))
        J[..., _POSITION], J[..., _VELOCITY] = u, u * self._time_s
        J[..., _HEADING] = u_level[..., 1] * level[..., 0] - u_level[..., 0] * level[..., 1]
        J[..., _IMU_ERRORS] = (u_level[..., None, :] @ path.by_errors)[..., 0, :]
        J[..., _LATENCY], J[..., _LATENCY + 1 :] = -rate, self._linear
        errors_m = (J[..., _LATENCY:] @ x[..., _LATENCY:, None])[..., 0]
        return self._ranges.range_m - distances_m - errors_m, J

    def step(self, x: Array, signs: Array) -> Array:
        """Gauss-Newton, reweighted at the residuals' own scatter and damped by it."""
        residuals, J = self.linearise(x, signs)
        scatter_m = robust_stddev(residuals)[..., None]
        variance_m2 = np.maximum(scatter_m, self._settings.range.stddev) ** 2
        JW = J.swapaxes(-1, -2) / (variance_m2 + residuals**2 / _DEGREES_OF_FREEDOM)[..., None, :]
        damping = np.zeros(len(self.prior))
        damping[_POSITION] = (2.0 / self._ranges.range_m.mean()) ** 2
        damping[_VELOCITY] = damping[_HEADING] = 1.0
        gradient = JW @ residuals[..., None] - (self.prior * x)[..., None]
        return np.asarray(
            x + np.linalg.solve(JW @ J + np.diag(self.prior + damping), gradient)[..., 0]
        )


def _dead_reckon(motion: Motion, at_s: Array, gyro_signs: Vector, gravity: float) -> _Path:
    """Errors count from the middle of the span, which keeps them small enough to be linear.

    A tilt a adds a x f to the acceleration, and a gyro's bias b tilts by the integral of R b.
    """
    dt = np.diff(motion.time_s, prepend=2.0 * motion.time_s[0] - motion.time_s[1])
    turns = motion.rate * gyro_signs * dt[:, None]
    R, reach = Rotation.from_rotvec(turns).as_matrix(), 1
    while reach < len(R):  # A running product, in log n steps.
        R[reach:], reach = R[:-reach] @ R[reach:], 2 * reach
    R = R @ Rotation.from_rotvec(-turns / 2).as_matrix()
    up = (np.hanning(len(R)) * dt) @ (R @ motion.force[..., None])[..., 0]
    R = to_matrix(levelling(as_vector(up))) @ R
    force = (R @ motion.force[..., None])[..., 0]

    def integral(values: Array) -> Array:
        steps = values * dt[:, None, None]
        total = steps.cumsum(axis=0) - steps / 2
        return np.asarray(total - total[len(total) // 2])

    by_tilt = np.cross(np.eye(3), force[:, None]).swapaxes(1, 2)
    columns = [(force - [0.0, 0.0, gravity])[..., None], by_tilt[..., :2], R, by_tilt @ integral(R)]
    phase = np.pi * dt.cumsum()[:, None, None] / dt.sum()
    columns += [np.cos(k * phase) * np.eye(3) for k in _COSINES]
    velocity = integral(np.concatenate(columns, axis=2))
    velocity -= velocity.mean(axis=0)
    position = integral(velocity)
    table = np.concatenate([position - position.mean(axis=0), velocity[..., :1]], axis=2)
    rows = make_interp_spline(motion.time_s - dt / 2, table, k=1)(at_s)
    return _Path(rows[..., 0], rows[..., -1], rows[..., 1:-1])
