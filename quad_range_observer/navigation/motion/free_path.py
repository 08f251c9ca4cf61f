"""The paths that a vehicle may take over a window, where no sensor measures its motion."""

from __future__ import annotations

import math

import numpy as np

from ...geometry.vectors import Array, Vector, scaled
from ..settings import Settings
from ..state import FLAT_VARIANCE, ROUGH_TILT_RAD2
from ..timeline import window as column
from ..timeline.manoeuvre_noise import TURNING_RADIUS_M, stated_noise
from ..timeline.window import Indices, Window
from .dead_reckoning import SPEED_STDDEV_M_S, straightened
from .model import Path, PathSamples, Work

_COSINES = 8
# The errors: a gyro's bias, the heading's cosines, and then those of each axis of the position.
_GYRO, _TURN_BIAS, _TURNS = slice(0, 3), 2, 3 + _COSINES
_RATE_STDDEV_RAD_S = 1.0
_CLIMB_SHARE = 0.5  # Vehicles accelerate less upward than sideways.
_STRAY_M2 = 9.0  # Over the window, so that a few cosines hold the path, and the turn is small.


def densities(noise: float) -> tuple[Vector, float]:
    """The squared densities of the acceleration on each axis, and of the angular one."""
    return scaled((1.0, 1.0, _CLIMB_SHARE**2), noise), noise / TURNING_RADIUS_M**2


def tilt_rad2(settings: Settings) -> float:
    return FLAT_VARIANCE if settings.two_d_mode else ROUGH_TILT_RAD2


def memory_s(settings: Settings) -> float:
    """For how long past ranges tell of the present. In a time T a path strays by q T^3 / 3."""
    return float((3.0 * _STRAY_M2 / stated_noise(settings)) ** (1 / 3))


class FreePath:
    """On each axis, and for the heading, the acceleration is sum_k c_k cos(k pi t / T).

    White noise of squared density q gives c_0 the variance q / T, and the others 2 q / T. The
    heading and its rate count from the window's end.
    """

    def __init__(self, settings: Settings, window: Window, taken_out: Array | None = None) -> None:
        self._settings, self._window, T = settings, window, window.duration_s
        self._taken_out = np.zeros(_TURNS) if taken_out is None else taken_out
        self._time_s = (np.arange(len(window.steps)) - (len(window.steps) - 1) / 2) * window.dt
        self.speed_stddev_m_s, self.stray_m = SPEED_STDDEV_M_S, math.inf
        self.biases = {"gyro": (self._taken_out[_GYRO], _GYRO)}
        of_velocity, of_rate = densities(window.steps[:, column.ACCEL_NOISE].max())
        shares = np.where(np.arange(_COSINES) > 0, 2.0, 1.0) / T
        cosines = np.sqrt(np.outer([of_rate, *of_velocity], shares)).ravel()
        self.prior_stddev = np.concatenate([[0.0, 0.0, _RATE_STDDEV_RAD_S], cosines])
        self.prior_mean = np.append(-self._taken_out, np.zeros(3 * _COSINES))
        # The integral of q / (pi w^4) above the last cosine.
        cutoff = _COSINES * math.pi / T
        left, tilt = 1.0 / (3.0 * math.pi * cutoff**3), tilt_rad2(settings) / 2
        position_m2 = left * of_velocity[0]
        self.unmodelled = (position_m2, 3.0 * position_m2 * cutoff**2, (tilt, tilt, left * of_rate))
        self.sources = {"typical_acceleration": np.ones(len(self.prior_stddev))}

    def relinearised(self, errors: Array) -> Work[Path]:
        return FreePath(
            self._settings, self._window, self._taken_out + errors[:_TURNS]
        ).integrated()

    def sample(self, at: Indices, rows: Array | None = None) -> PathSamples:
        lag_s = np.zeros(len(at)) if rows is None else rows[:, column.LAG_DT]
        axes = np.diag([1.0, 1.0, self._settings.axes - 2.0])[..., None]
        position, velocity = (
            np.concatenate([np.zeros((1 + _TURNS, 3, len(at))), np.kron(axes, waves[:, None, at])])
            for waves in self._waves
        )
        turn = np.zeros((_TURNS, 3, len(at)))
        turn[:, 2] = self._theta[:, at] + self._rate[:, at] * lag_s
        c, s = np.cos(angle := self._taken_out @ turn[:, 2]), np.sin(angle)
        attitude = np.array([[c, -s, 0.0 * c], [s, c, 0.0 * c], [0.0 * c, 0.0 * c, 1.0 + 0.0 * c]])
        time_s = self._time_s[at] + lag_s
        return PathSamples(
            time_s, position + velocity * lag_s, velocity.astype(float), attitude, turn
        )

    def integrated(self) -> Work[Path]:
        """Itself, complete. Arrays are error x step."""
        t = self._time_s - self._time_s[-1]
        rates = np.arange(1, _COSINES)[:, None] * (math.pi / self._window.duration_s)
        ways = np.vstack([t * t / 2, (1.0 - np.cos(rates * t)) / rates**2])
        speeds = np.vstack([t, np.sin(rates * t) / rates])
        self._waves = straightened(ways, speeds, self._time_s)
        self._theta, self._rate = np.zeros((2, _TURNS, len(t)))
        self._theta[_TURN_BIAS], self._rate[_TURN_BIAS] = -t, -1.0
        self._theta[_GYRO.stop :], self._rate[_GYRO.stop :] = ways, speeds
        yield
        return self
