"""The rolling persistence of excitation: do motion and beacons make the position observable?"""

import math

import numpy as np

from ...geometry.rotation import about_z
from ...geometry.vectors import UP, Array, Vector, as_vector
from ..measurements.range import RANGE
from ..settings import Settings
from ..timeline import window as column
from ..timeline.window import Indices, Window

_LEAST_RANGES = 10  # A parabola and six regressors leave one of these over.
_NOMINAL_RANGES = 50  # Fewer raise the demand. More do not lower it, since their errors are slow.
_RANGE_DEMAND = 0.7  # Of a range's variance: on simulated flights a fit succeeds from here on.
_FALLS_BELOW = 0.75  # Hysteresis: a steady flight's level varies by about a quarter.
_AMPLE = 2.0  # The level that a direction needs to count as excited by itself.
_RULES_OUT_MIRRORS = 2.5  # A mirror image's ranges then differ by five sigma.
_LEVELLING_ERROR_RAD = 0.04  # The attitude reference's, in a gentle manoeuvre.
_PAPER_BAND_S = 0.5  # Vibration is faster, and manoeuvres are slower.


class ExcitationMonitor:
    """The observability Gramian of the augmented system over a window.

    With d(t) the doubly integrated acceleration and e = d - beacon, the output is

        |p(t) - beacon|^2 / 2 = (polynomial of degree 2) + e . p0 + t e . v0 + (known).

    The added states and a constant bias explain the polynomial, so it is projected out of the
    regressors (e, t e). The root of their Gramian's least eigenvalue is a length, and `level`
    is that length over the one that the noise demands. No derivative is taken, so vibration,
    which integrates to little, does not pass for motion.
    """

    def __init__(self) -> None:
        self.level = 0.0
        self.ok = False
        self.beacons_heard = 0
        self.weak_direction_map: Vector = (1.0, 0.0, 0.0)
        # A point and the normal of a plane in which a filter could slip to its mirror image.
        self.mirror_plane: tuple[Vector, Vector] | None = None
        # How many directions are amply excited, whether or not the heading is known.
        self.directions = 0
        self.moves_horizontally = False

    def update(
        self, settings: Settings, window: Window, heading_rad: float | None, ignored: list[str]
    ) -> None:
        """`heading_rad` turns the window's frame into the map. `ignored` are beacons."""
        ranges, axes = window.batches[RANGE].without(ignored), settings.axes
        rows, at = ranges.rows, ranges.at
        self.beacons_heard = len(set(rows[:, column.SOURCE].tolist()))
        if len(at) < _LEAST_RANGES or at[-1] - at[0] < 4:
            self.level, self.ok, self.directions = 0.0, False, 0
            return
        trend = _Trend(at)
        centre = rows[:, column.GEOMETRY].sum(0) / len(at)
        places = rows[:, column.GEOMETRY] - centre
        range_m2 = _RANGE_DEMAND * float(rows[:, column.VARIANCE].sum()) / len(at)
        range_m2 *= max(1.0, _NOMINAL_RANGES / len(at))
        # If the beacons alone fix the position, the IMU's noise is no part of the demand.
        level, gramian = 0.0, np.zeros((2 * axes, 2 * axes))
        if self.beacons_heard > axes:
            level, gramian = trend.level(places[:, :axes], range_m2)
        self.directions = axes
        if level < _RULES_OUT_MIRRORS or heading_rad is None:
            path = window.steps[:, column.ACCELERATION].cumsum(0).cumsum(0)[at] * window.dt**2
            path = trend.removed(path)
            motion = path.T.dot(path) / len(at)
            demand_m2 = range_m2 + _imu_floor_m2(settings, window, motion)
            self.moves_horizontally = bool(motion[0, 0] + motion[1, 1] > demand_m2)
        if level < _RULES_OUT_MIRRORS:
            spread = (motion + places.T.dot(places) / len(at))[:axes, :axes]
            self.directions = int((np.linalg.eigvalsh(spread) > _AMPLE**2 * demand_m2).sum())
            offsets = _in_map(path, heading_rad) - places
            moving, gramian = trend.level(offsets[:, :axes], demand_m2)
            level = max(level, moving)
        self.level, self.ok = level, level >= (_FALLS_BELOW if self.ok else 1.0)
        weak = np.zeros(3)
        weak[:axes] = np.linalg.eigh(gramian[:axes, :axes] + gramian[axes:, axes:])[1][:, 0]
        self.weak_direction_map = as_vector(weak * np.sign(weak[abs(weak).argmax()]))
        plane = (as_vector(centre), self.weak_direction_map)
        self.mirror_plane = plane if level < _RULES_OUT_MIRRORS else None


def _imu_floor_m2(settings: Settings, window: Window, motion: Array) -> float:
    """What the IMU's errors alone integrate to in a time T.

    Of white noise, the part that no parabola explains has the RMS q T^1.5 / 35. A tilt error
    makes level motion seem to rise and fall.
    """
    measured, accel_noise = window.steps[-1, [column.HAS_ORIENTATION, column.ACCEL_NOISE]].tolist()
    tilt_rad = settings.imu.orientation_stddev if measured else _LEVELLING_ERROR_RAD
    tilted_m2 = 0.0 if settings.two_d_mode else tilt_rad**2 * motion.trace()
    return float(accel_noise * window.duration_s**3 / 35.0**2 + tilted_m2)


class _Trend:
    """The parabolas in time, at the steps of some ranges."""

    def __init__(self, at: Indices) -> None:
        self._time = (at - 0.5 * (at[0] + at[-1])) * (math.sqrt(12.0) / (at[-1] - at[0]))
        powers = self._powers = np.array([np.ones(len(at)), self._time, self._time**2])
        self._fit = np.linalg.inv(powers.dot(powers.T) + 1e-9 * np.eye(3)).dot(powers)

    def removed(self, values: Array) -> Array:
        fitted: Array = self._powers.T.dot(self._fit.dot(values))
        return values - fitted

    def level(self, offsets: Array, demand_m2: float) -> tuple[float, Array]:
        """The level for the regressors (e, t e), and their Gramian."""
        regressors = self.removed(np.concatenate([offsets, offsets * self._time[:, None]], axis=1))
        gramian = regressors.T.dot(regressors) / len(offsets)
        return math.sqrt(max(float(np.linalg.eigvalsh(gramian)[0]), 0.0) / demand_m2), gramian


def _in_map(path: Array, heading_rad: float | None) -> Array:
    """With no heading, only the vertical motion is known in the map."""
    if heading_rad is None:
        return path * UP
    return path @ about_z(heading_rad).T if heading_rad else path


def paper_level(window: Window, axes: int) -> float:
    """The least eigenvalue of the mean of r_3' r_3, r_3 = [du/dt, 3 u], with u band-limited."""
    width = max(round(_PAPER_BAND_S / window.dt), 1)
    blocks = len(window.steps) // width
    if blocks <= 2 * axes:
        return 0.0
    accelerations = window.steps[-blocks * width :, column.ACCELERATION][:, :axes]
    means = np.full(width, 1 / width) @ accelerations.reshape(blocks, width, axes)
    rows = np.hstack([np.diff(means, axis=0) / (width * window.dt), 1.5 * (means[1:] + means[:-1])])
    return max(float(np.linalg.eigvalsh(rows.T @ rows / len(rows))[0]), 0.0)
