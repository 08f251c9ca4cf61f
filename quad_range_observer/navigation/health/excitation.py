"""The rolling persistence of excitation: do motion and beacons make the position observable?"""

import math
from typing import NamedTuple

import numpy as np

from ...geometry.rotation import about_z, to_matrices
from ...geometry.vectors import UP, Array, Vector, as_vector
from ..measurements.altitude import ALTITUDE, gives_height
from ..measurements.range import RANGE
from ..motion.odometric_path import turn_errors
from ..settings import Settings
from ..timeline import window as column
from ..timeline.window import Batch, Indices, Window
from .mirror import Plane

_LEAST_RANGES = 10  # A parabola and six regressors leave one of these over.
_NOMINAL_RANGES = 50  # Fewer raise the demand. More do not lower it, since their errors are slow.
_RANGE_DEMAND = 0.7  # Of a range's variance: on simulated flights a fit succeeds from here on.
_FALLS_BELOW = 0.75  # Hysteresis: a steady flight's level varies by about a quarter.
_AMPLE = 2.0  # The level that a direction needs to count as excited by itself.
_RULES_OUT_MIRRORS = 2.5  # A mirror image's ranges then differ by five sigma.
_LEVELLING_ERROR_RAD = 0.04  # The attitude reference's, in a gentle manoeuvre.
_PAPER_BAND_S = 0.5  # Vibration is faster, and manoeuvres are slower.


class _Beacons(NamedTuple):
    """For each range, its beacon's place `then` and `now`. They differ if it `moves`."""

    then: Array
    now: Array
    moves: bool


class ExcitationMonitor:
    """The observability Gramian of the augmented system over a window.

    With d(t) the doubly integrated acceleration and e = d - beacon, the output is

        |p(t) - beacon|^2 / 2 = (polynomial of degree 2) + e . p0 + t e . v0 + (known).

    The added states and a constant bias explain the polynomial, so it is projected out of the
    regressors (e, t e). The root of their Gramian's least eigenvalue is a length, and `level`
    is that length over the one that the noise demands. No derivative is taken, so vibration,
    which integrates to little, does not pass for motion.

    With odometry d(t) is the measured path, no velocity is unknown, and the output is

        |p(t) - beacon|^2 / 2 = (a constant) + e . p0 + (known).

    A beacon that moves makes e vary as the vehicle's own motion does, so only their relative
    motion counts. With ranges alone d(t) is 0, and the acceleration is noise.
    An altitude gives the height, and then only the horizontal directions need excitation.
    """

    def __init__(self) -> None:
        self.level = 0.0
        self.ok = False
        self.beacons_heard = 0
        self.weak_direction_map: Vector = (1.0, 0.0, 0.0)
        # A point and the normal of a plane in which a filter could slip to its mirror image.
        self.mirror_plane: Plane | None = None
        # How many directions are amply excited, whether or not the heading is known.
        self.directions = 0
        self.moves_horizontally = self.has_climbed = self.odometric = False
        # Whether one beacon is heard, and whether it stands or moves; and if several tags are.
        self.lone_beacon = self.escorted = self.several_tags = False
        self.differenced = False  # Whether differences count.

    @property
    def shows_heading(self) -> bool:
        return self.moves_horizontally or self.several_tags

    def update(
        self,
        settings: Settings,
        window: Window,
        heading_rad: float | None,
        ignored: list[str],
        position_map: Vector,
    ) -> None:
        """`heading_rad` turns the window's frame into the map. `ignored` are beacons.

        Differences must also pass a test at the estimated position. Beside ranges they count only
        if all together have more beacons than there are axes.
        """
        ranges = window.batches[RANGE].without(ignored)
        links, paired = ranges.by_link(), ranges.paired
        count, axes = _count(links), settings.axes - _knows_height(window)
        self.differenced = bool(paired.any() and (paired.all() or count > axes))
        if paired.any() and not self.differenced:
            links = ranges.select(~paired)
        was_ok = self.ok
        self._judge(settings, window, heading_rad, links)
        if not self.differenced:
            return
        self.beacons_heard -= int(paired.all())
        sensitivities, directions = np.linalg.eigh(_sensitivity(ranges, position_map)[:axes, :axes])
        if (level := math.sqrt(max(sensitivities[0], 0.0) / _RANGE_DEMAND)) < self.level:
            self.level, self.ok = level, level >= (_FALLS_BELOW if was_ok else 1.0)
            self.weak_direction_map = _direction(directions[:, 0])
        if self.beacons_heard < axes:
            self.level, self.ok, self.directions = 0.0, False, 0

    def _judge(
        self, settings: Settings, window: Window, heading_rad: float | None, ranges: Batch
    ) -> None:
        rows, at, axes, self.odometric = ranges.rows, ranges.at, settings.axes, window.odometric
        self.beacons_heard = _count(ranges)
        self.several_tags = (
            len(ranges.tags) > 1 and len(np.unique(rows[:, column.TAG][:, :2], axis=0)) > 1
        )
        moves = bool(rows[:, column.BEACON_VELOCITY].any())
        alone = self.beacons_heard == 1 and settings.driver != "ranges"
        self.escorted = (
            alone
            and moves
            and bool(_spread(rows[:, column.BEACON]).trace() > rows[:, column.VARIANCE].mean())
        )
        self.lone_beacon = alone and not self.escorted
        if len(at) < _LEAST_RANGES or at[-1] - at[0] < 4:
            self.level, self.ok, self.directions = 0.0, False, 0
            return
        axes -= _knows_height(window)
        centre = rows[:, column.BEACON].sum(0) / len(at)
        then = now = (rows[:, column.BEACON] - centre)[:, :axes]
        if moves:  # A mirror image keeps its side of the beacons as they are now.
            _, last, of = np.unique(rows[::-1, column.SOURCE], True, True)
            latest = rows[::-1, column.BEACON][last]
            centre = latest.mean(axis=0)
            now = (latest[of[::-1]] - centre)[:, :axes]
        range_m2 = _RANGE_DEMAND * float(rows[:, column.VARIANCE].sum()) / len(at)
        range_m2 *= max(1.0, _NOMINAL_RANGES / len(at))
        judge = self._by_odometry if window.odometric else self._by_imu
        level, gramian, directions = judge(
            settings, window, at, _Beacons(then, now, moves), range_m2, heading_rad
        )
        self.level, self.ok = level, level >= (_FALLS_BELOW if self.ok else 1.0)
        self.directions = directions + settings.axes - axes
        self.weak_direction_map = _direction(np.linalg.eigh(gramian)[1][:, 0])
        # Odometry holds a vehicle that has hardly moved, and then no one plane is the mirror.
        held = window.odometric and directions < axes - 1
        plane = (as_vector(centre), self.weak_direction_map)
        self.mirror_plane = plane if level < _RULES_OUT_MIRRORS and not held else None

    def _by_imu(
        self,
        settings: Settings,
        window: Window,
        at: Indices,
        beacons: _Beacons,
        range_m2: float,
        heading_rad: float | None,
    ) -> tuple[float, Array, int]:
        """The level, the Gramian of the position, and how many directions are amply excited."""
        trend, places, axes = _Trend(at), beacons.then, beacons.then.shape[1]
        # If the beacons alone fix the position, the IMU's noise is no part of the demand.
        level, gramian, directions = 0.0, np.zeros((2 * axes, 2 * axes)), axes
        if self.beacons_heard > axes:
            level, gramian = trend.level(beacons.now, range_m2)
        if level < _RULES_OUT_MIRRORS or heading_rad is None:
            path = window.steps[:, column.ACCELERATION].cumsum(0).cumsum(0)[at] * window.dt**2
            path = trend.removed(path)
            motion = path.T.dot(path) / len(at)
            demand_m2 = range_m2 + _imu_floor_m2(settings, window, motion)
            self.moves_horizontally = bool(motion[0, 0] + motion[1, 1] > demand_m2)
            self.has_climbed |= bool(motion[2, 2] > _AMPLE**2 * demand_m2)
        if level < _RULES_OUT_MIRRORS:
            if beacons.moves and heading_rad is None:
                heading_rad = _closest_heading_rad(path, trend.removed(places))
            moving, gramian = trend.level(_in_map(path, heading_rad)[:, :axes] - places, demand_m2)
            apart = motion[:axes, :axes] + _spread(places)
            spread = gramian[:axes, :axes] if beacons.moves else apart
            directions = _ample(spread, demand_m2)
            level = max(level, moving)
        return level, gramian[:axes, :axes] + gramian[axes:, axes:], directions

    def _by_odometry(
        self,
        settings: Settings,
        window: Window,
        at: Indices,
        beacons: _Beacons,
        range_m2: float,
        heading_rad: float | None,
    ) -> tuple[float, Array, int]:
        """With no heading, a curve and a second beacon must each stand out by themselves."""
        places, axes = beacons.then, beacons.then.shape[1]
        path = window.steps[:, column.TRAVEL].cumsum(0)[at] * window.dt
        motion, layout = _spread(path[:, :axes]), _spread(beacons.now)
        demand_m2 = range_m2 + _odometry_floor_m2(settings, window, motion)
        # As if the antenna had moved evenly, since a long rest takes nothing from a drive.
        attitudes = to_matrices(window.steps[at, column.LEVEL_ATTITUDE])
        antenna = path + attitudes @ settings.antenna_body
        self.moves_horizontally = bool((np.ptp(antenna[:, :2], axis=0) ** 2).sum() / 12 > demand_m2)
        self.has_climbed |= bool(path[:, 2].var() > _AMPLE**2 * demand_m2)
        if beacons.moves and heading_rad is None:
            heading_rad = _closest_heading_rad(path, places)
        gramian = _spread(_in_map(path, heading_rad)[:, :axes] - places)
        least_m2 = np.linalg.eigvalsh(gramian)[0]
        if heading_rad is None:
            curve_m2 = min(np.linalg.eigvalsh(motion)[0], layout[:2, :2].trace())
            least_m2 = max(least_m2, curve_m2)
        level_squared = max(np.linalg.eigvalsh(layout)[0] / range_m2, least_m2 / demand_m2, 0.0)
        spread = gramian if beacons.moves else motion + layout
        return math.sqrt(level_squared), gramian, _ample(spread, demand_m2)


def _count(ranges: Batch) -> int:
    return len(set(ranges.rows[:, column.SOURCE].tolist()))


def _direction(axis: Array) -> Vector:
    """In space, with its largest entry positive."""
    return as_vector(np.append(axis, [0.0, 0.0])[:3] * np.sign(axis[abs(axis).argmax()]))


def _sensitivity(ranges: Batch, position_map: Vector) -> Array:
    """The mean of D^2 h h' / R, where h is the derivative of a measurement by the position.

    D is the beacons' mean distance, and R the measurement's variance. Amid the beacons this is
    their spread over the noise, as for ranges. Outside them it falls with the square of D.
    """
    offsets = [position_map - ranges.rows[:, k] for k in (column.BEACON, column.REFERENCE_BEACON)]
    distances_m = np.linalg.norm(offsets, axis=2, keepdims=True) + 1e-9
    u, of_reference = offsets / distances_m
    h = (u - ranges.paired[:, None] * of_reference) / ranges.rows[:, [column.VARIANCE]] ** 0.5
    return np.asarray(distances_m.mean() ** 2 * h.T.dot(h) / len(h))


def _knows_height(window: Window) -> bool:
    batch = window.batches.get(ALTITUDE)
    return batch is not None and gives_height(batch.model) and len(batch.at) > 0


def _spread(points: Array) -> Array:
    offsets = points - points.sum(axis=0) / len(points)
    return np.asarray(offsets.T.dot(offsets) / len(points))


def _ample(spread: Array, demand_m2: float) -> int:
    return int((np.linalg.eigvalsh(spread) > _AMPLE**2 * demand_m2).sum())


def _odometry_floor_m2(settings: Settings, window: Window, motion: Array) -> float:
    """How far the odometry's errors alone bend a straight path.

    A walk that reaches the variance V strays from a line by V / 15. A heading that turns by a
    bends a path of RMS length l by a l / 7.7.
    """
    steps = window.steps
    walk_m2 = steps[:, column.TRAVEL_NOISE].sum(axis=0).max() * window.dt
    turn_rad = turn_errors(settings)[0] * steps[:, column.MOVING].sum() * window.dt
    turn_rad = 2.0 * settings.imu.orientation_stddev if window.has_compass else turn_rad
    return float(walk_m2 / 15 + motion.trace() * (turn_rad / 7.7) ** 2)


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


def _closest_heading_rad(path: Array, places: Array) -> float:
    """The heading at which a path best follows the beacons, and so is excited least.

    With both as complex numbers about their means, it is the angle of sum(conj(path) places).
    """
    ours, theirs = ((each[:, :2] - each[:, :2].mean(axis=0)) @ (1, 1j) for each in (path, places))
    return float(np.angle(np.vdot(ours, theirs)))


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
