"""The ranges of a stretch as a function of a few dozen unknowns, with the prior on those."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from quad_range_observer.navigation.geometry import Array
from quad_range_observer.navigation.health.beacon_monitor import (
    FLUTTER_SHARE,
    FLUTTER_TIME_S,
    WANDER_SHARE,
)
from quad_range_observer.navigation.motion import dead_reckoning as errors
from quad_range_observer.navigation.motion.dead_reckoning import (
    DeadReckoning,
    mode_rates,
    rotation_matrices,
)
from quad_range_observer.navigation.settings import Settings
from quad_range_observer.navigation.timeline.window import Stretch

# The unknowns: the line's middle and slope, the heading, the IMU's errors, the ranges' errors.
MIDDLE, SLOPE, HEADING = slice(0, 3), slice(3, 6), 6
IMU = slice(7, 7 + errors.ERROR_COUNT)
RANGE_BIAS, WANDER = IMU.stop, slice(IMU.stop + 1, None)
ATTITUDE_ERRORS = slice(IMU.start, IMU.start + errors.GYRO_BIAS.stop)

_TILT_STDDEV_RAD = 0.5
_SPEED_STDDEV_M_S = 30.0
_WANDER_UNKNOWNS = 24
_ORIENTATION_ROWS = 6
_TINY = 1e-6


@dataclass(frozen=True)
class Problem:
    """What a search is given. `heading` is the offset to the map and its variance, if known."""

    settings: Settings
    stretch: Stretch
    origin_map: Array
    absolute: bool
    heading: tuple[float, float] | None
    wander_m2: float

    @property
    def axes(self) -> int:
        return 2 if self.settings.two_d_mode else 3

    @property
    def heading_free(self) -> bool:
        return not self.absolute and self.heading is None


def about_z(angle_rad: float) -> Array:
    cosine, sine = math.cos(angle_rad), math.sin(angle_rad)
    return np.array((cosine, -sine, 0.0, sine, cosine, 0.0, 0.0, 0.0, 1.0)).reshape(3, 3)


class WindowModel:
    """With d + J e the dead-reckoned path for the IMU's errors e, the antenna is at

        a(t) = middle + slope t + Rz(heading) (d(t) + J(t) e)

    and a range is |a - beacon| + bias + wander. The prior's cost is |`prior` x - `targets`|^2.
    """

    def __init__(self, problem: Problem, reckoning: DeadReckoning, wander_gain: float) -> None:
        self.problem, self.reckoning, self.wander_gain = problem, reckoning, wander_gain
        stretch = problem.stretch
        sightings, self.duration_s = stretch.sightings, stretch.duration_s
        self.accel_noise = float(stretch.steps[:, Stretch.ACCEL_NOISE].mean())
        self.gyro_noise = float(stretch.steps[:, Stretch.GYRO_NOISE].mean())
        self.end_time_s = (self.duration_s - stretch.dt) / 2
        elapsed_s = (stretch.at + 1) * stretch.dt - sightings[:, Stretch.LAG]
        self.time_s = (elapsed_s - self.duration_s + self.end_time_s)[:, None]
        self.places = sightings[:, Stretch.PLACE] - problem.origin_map
        self.ranges_m = sightings[:, Stretch.RANGE]
        self.numbers, self.beacon_of = np.unique(sightings[:, Stretch.BEACON], return_inverse=True)
        self.free = np.array([1.0, 1.0, problem.axes - 2.0])
        antenna = reckoning.antenna * self.free[:, None]
        if problem.axes == 2:
            upward = reckoning.attitudes[stretch.at, 2]
            antenna[:, 2, 0] = upward @ problem.settings.range.antenna_offset
        self._path, self._by_error = antenna[..., 0], np.ascontiguousarray(antenna[..., 1:])

        self.wander_modes = min(max(_WANDER_UNKNOWNS // len(self.numbers), 1), 8)
        waves = np.cos(
            np.outer(elapsed_s, np.arange(self.wander_modes)) * math.pi / self.duration_s
        )
        own = np.eye(len(self.numbers))[self.beacon_of]
        wander = (own[:, :, None] * waves[:, None, :]).reshape(len(own), -1)
        self.size = WANDER.start + wander.shape[1]
        self._jacobian = np.ones((len(own), self.size))
        self._jacobian[:, WANDER] = wander
        self._by_range_error = self._jacobian[:, RANGE_BIAS:].copy()
        # Flutter acts as white noise that is as much stronger as there are ranges in its time.
        alike = (
            2
            * FLUTTER_TIME_S
            * len(own)
            / len(self.numbers)
            / (self.duration_s + 2 * FLUTTER_TIME_S)
        )
        flutter_m2 = problem.wander_m2 * FLUTTER_SHARE * max(alike, 1.0)
        self.stddevs_m = np.sqrt(sightings[:, Stretch.VARIANCE] + flutter_m2 + self.unresolved_m2())
        self.prior_stddevs = self._prior_stddevs()
        self.prior, self.targets = self._prior()
        self.prior_information = self.prior.T @ self.prior

    def antenna(self, x: Array) -> tuple[Array, Array]:
        """The antenna at each range, and the part of that which the heading turns."""
        bent = self._by_error.reshape(-1, errors.ERROR_COUNT).dot(x[IMU]).reshape(-1, 3)
        swing = (self._path + bent).dot(about_z(x[HEADING]).T)
        return swing + self.time_s * x[SLOPE] + x[MIDDLE], swing

    def residuals(self, x: Array) -> tuple[Array, Array, Array]:
        """Measured less expected ranges in sigmas, the lines of sight, and the swing."""
        antenna, swing = self.antenna(x)
        offsets = antenna - self.places
        distances = np.sqrt(np.einsum("ni,ni->n", offsets, offsets) + 1e-12)
        expected = distances + self._by_range_error.dot(x[RANGE_BIAS:])
        return (self.ranges_m - expected) / self.stddevs_m, offsets / distances[:, None], swing

    def jacobian(self, x: Array, directions: Array, swing: Array) -> Array:
        """Of the expected ranges, in metres. The array is reused by the next call."""
        jacobian = self._jacobian
        jacobian[:, MIDDLE] = directions
        jacobian[:, SLOPE] = directions * self.time_s
        jacobian[:, HEADING] = directions[:, 1] * swing[:, 0] - directions[:, 0] * swing[:, 1]
        unturned = directions.dot(about_z(x[HEADING]))
        jacobian[:, IMU] = (unturned[:, None, :] @ self._by_error)[:, 0]
        return jacobian

    def position_map(self, x: Array, swing: Array, time_s: float) -> tuple[Array, Array]:
        """The position from the origin and its Jacobian, for one of the reckoning's swings."""
        value, jacobian = self.turned(x, swing)
        jacobian[:, MIDDLE], jacobian[:, SLOPE] = np.eye(3), time_s * np.eye(3)
        return value + x[MIDDLE] + time_s * x[SLOPE], jacobian

    def turned(self, x: Array, swing: Array) -> tuple[Array, Array]:
        """Rz(heading) (d + J e) and its Jacobian."""
        turned = about_z(x[HEADING]) @ swing * self.free[:, None]
        value = turned[:, 0] + turned[:, 1:] @ x[IMU]
        jacobian = np.zeros((3, self.size))
        jacobian[:, HEADING], jacobian[:, IMU] = (-value[1], value[0], 0.0), turned[:, 1:]
        return value, jacobian

    def calmest(self, spread_m: float) -> Array:
        """The unknowns with which the path strays least from a line: where each fit starts."""
        rows = self._by_error.reshape(-1, errors.ERROR_COUNT)
        weight = 4.0 / (len(self._path) * spread_m**2)
        information = self.prior_information + _TINY * np.eye(self.size)
        gradient = self.prior.T @ self.targets
        information[IMU, IMU] += weight * rows.T @ rows
        gradient[IMU] -= weight * rows.T @ self._path.ravel()
        return np.asarray(np.linalg.solve(information, gradient), dtype=float)

    def unresolved_m2(self) -> float:
        """The variance of position in the noise that is faster than the last mode."""
        cutoff = float(mode_rates(self.duration_s)[-1])
        tilting = self.problem.settings.gravity**2 * self.gyro_noise
        return (self.accel_noise / (3 * cutoff**3) + tilting / (5 * cutoff**5)) / math.pi

    def _prior_stddevs(self) -> Array:
        """Over a time T, noise of spectrum S(w) gives mode k the variance 2 S(w_k) / T."""
        settings, rates = self.problem.settings, mode_rates(self.duration_s)
        vertical = np.full(len(rates), self.accel_noise)
        level = vertical + settings.gravity**2 * self.gyro_noise / rates**2
        modes = 2.0 * np.concatenate([level, level, vertical]) / self.duration_s
        lasting_s = settings.range.wander_time
        spectrum = 2 * lasting_s / (1 + (rates[: self.wander_modes - 1] * lasting_s) ** 2)
        mean_share = 1.0 / (1.0 + self.duration_s / (3 * lasting_s))
        wander = np.append(mean_share, 2.0 * spectrum / self.duration_s)
        wander *= self.problem.wander_m2 * WANDER_SHARE * self.wander_gain
        parts = [
            self.free * 1e6,
            self.free * _SPEED_STDDEV_M_S,
            [math.inf, _TILT_STDDEV_RAD, _TILT_STDDEV_RAD],
            [settings.imu.gyro_bias_stddev] * 3 + [settings.imu.accel_bias_stddev] * 3,
            np.sqrt(modes),
            [settings.range.bias_stddev],
            np.tile(np.sqrt(wander), len(self.numbers)),
        ]
        stddevs: Array = np.concatenate([np.asarray(part) for part in parts])
        return np.maximum(stddevs, _TINY)

    def _prior(self) -> tuple[Array, Array]:
        means, stddevs = np.zeros(self.size), self.prior_stddevs.copy()
        means[IMU][errors.GYRO_BIAS] = -self.reckoning.gyro_bias
        if self.problem.heading is not None and not self.problem.absolute:
            means[HEADING], stddevs[HEADING] = (
                self.problem.heading[0],
                self.problem.heading[1] ** 0.5,
            )
        rows, targets = self._orientation_rows()
        return np.vstack([np.diag(1.0 / stddevs), rows]), np.append(means / stddevs, targets)

    def _orientation_rows(self) -> tuple[Array, Array]:
        """A few of the IMU's quaternions as measurements of theta(t), whitened."""
        stretch, imu = self.problem.stretch, self.problem.settings.imu
        measured = np.flatnonzero(stretch.steps[:, Stretch.MEASURED])
        if not len(measured):
            return np.zeros((0, self.size)), np.zeros(0)
        picks = np.unique(
            measured[np.linspace(0, len(measured) - 1, _ORIENTATION_ROWS).astype(int)]
        )
        own = rotation_matrices(stretch.steps[picks, Stretch.ATTITUDE])
        differences = own @ self.reckoning.attitudes[picks].transpose(0, 2, 1)
        # For a small angle exp([theta]x) = I + [theta]x. The last row is blind to the heading.
        angles = np.stack([differences[:, 2, 1], -differences[:, 2, 0], differences[:, 1, 0]], 1)
        angles[:, 2] = np.arctan2(differences[:, 1, 0], differences[:, 0, 0])
        rows = np.zeros((len(picks), 3, self.size))
        rows[:, 2, HEADING] = rows[:, 0, IMU.start] = rows[:, 1, IMU.start + 1] = 1.0
        rows[:, :, IMU][:, :, errors.GYRO_BIAS] = -self.reckoning.turned[picks]
        time_s = picks * stretch.dt
        kinship = np.exp(-abs(time_s[:, None] - time_s) / imu.orientation_time)
        # Doubled, since the filter that follows meets the same slow error again.
        covariance = 2.0 * imu.orientation_stddev**2 * (kinship + 0.1 * np.eye(len(picks)))
        covariance += self.gyro_noise * np.minimum.outer(time_s, time_s) / 2
        whiten = np.linalg.inv(np.linalg.cholesky(covariance))
        axes = 3 if self.problem.absolute else 2
        rows = np.tensordot(whiten, rows[:, :axes], 1)
        return rows.reshape(-1, self.size), (whiten @ angles[:, :axes]).ravel()
