"""A path that odometry carries from knot to knot."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from quad_range_observer.calibration.model.least_squares import Rows, Term, Values
from quad_range_observer.calibration.model.paths import (
    HEADING,
    POSITION,
    SPEED_SCALE,
    TURN_SCALE,
    YAW_OFFSET,
    Columns,
    Points,
    RoughPath,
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
from quad_range_observer.navigation.motion.odometric_path import turn_errors

TURN_BIAS = "turn bias"
_KNOTS_PER_BIAS, _BIAS_KEPT = 60, 0.995  # In half a minute it changes by a tenth of its stddev.
_LEAST_M2, _LEAST_RAD2 = 1e-3**2, 1e-4**2  # A vehicle that stands is held to this.


class OdometricKnots:
    """Its unknowns are the position at each knot, the turn from the level frame, and its bias."""

    def __init__(self, recording: Recording) -> None:
        self.recording, steps = recording, recording.steps
        self.steps = steps.reshape(-1, STEPS_PER_KNOT)
        self.level = to_matrices(np.vstack([recording.first_level, steps["level"]]))
        self.bias_of = np.arange(len(self.steps)) // _KNOTS_PER_BIAS
        turns_rad = 2.0 * np.arctan2(self.steps["turn"][..., 2], self.steps["turn"][..., 3])
        # From each knot on. A compass neither drifts nor has an error of scale.
        self.moved_s = _from_knots(self.steps["moving"]) * STEP_S * (not recording.has_compass)
        self.turned_rad = _from_knots(turns_rad) * (not recording.has_compass)

    def ends_s(self) -> dict[str, Array]:
        knots = np.arange(self.recording.knots) * KNOT_S
        axes = [1.0, 1.0, np.nan if self.recording.settings.two_d_mode else 1.0]
        biases = (np.unique(self.bias_of) + 1.0) * _KNOTS_PER_BIAS * KNOT_S
        return {POSITION: np.outer(knots, axes), HEADING: knots, TURN_BIAS: biases}

    def start(self, position: Array, velocity: Array, heading_rad: Array) -> Values:
        return {POSITION: position, HEADING: heading_rad}

    def reckon(self, values: Values, columns: Columns) -> _Reckoning:
        return _Reckoning(self, values, columns)


def dead_reckoned(
    recording: Recording, position: Array, heading_rad: float, constants: Values
) -> RoughPath:
    """From a pose at the first knot, with the scales among the `constants`."""
    path = OdometricKnots(recording)
    turned_rad = _from_knots(np.diff(path.turned_rad).ravel())
    psi = heading_rad + constants[TURN_SCALE] * turned_rad
    x, y, z = recording.steps["travel"].T
    level = (1.0 + constants[SPEED_SCALE]) * (x + 1j * y) * np.exp(1j * _midway(psi))
    way = _spatial(_from_knots(level), _from_knots(z) * (not recording.settings.two_d_mode))
    positions = position + way[::STEPS_PER_KNOT] * STEP_S
    return RoughPath(positions, np.zeros_like(positions), psi[::STEPS_PER_KNOT])


class _Reckoning:
    """In complex numbers, with the measured velocity v, the turn a and the time m in motion,

        p(t) = p + (1 + s_d) (the integral of v exp(i psi)),      psi(t) = psi - b m + s_a a.

    With a compass, psi is its offset plus its slow error.
    """

    def __init__(self, path: OdometricKnots, values: Values, columns: Columns) -> None:
        self._path, self._values, self._all_columns = path, values, columns
        # By the heading, the bias and the turn's scale. Arrays are stretch x step.
        self._by = np.array([np.ones_like(path.moved_s), -path.moved_s, path.turned_rad])
        bias = values[TURN_BIAS][path.bias_of, None]
        self._psi = values[HEADING][:-1, None] + bias * self._by[1]
        self._psi += values[TURN_SCALE] * self._by[2]
        x, y, z = path.steps["travel"].transpose(2, 0, 1)
        z, gain = z * (not path.recording.settings.two_d_mode), 1.0 + values[SPEED_SCALE]
        level = (x + 1j * y) * np.exp(1j * _midway(self._psi))
        way = _from_knots(level) * STEP_S
        bends = _from_knots(1j * gain * level * _midway(self._by)) * STEP_S
        self._moves = np.concatenate([bends, way[None]])
        self._p = values[POSITION][:-1, None] + _spatial(gain * way, _from_knots(z) * STEP_S)
        self._v = _spatial(gain * level, z)
        own = [columns[HEADING][:-1], columns[TURN_BIAS][path.bias_of]]
        shared = [np.full(len(bias), columns[name]) for name in (TURN_SCALE, SPEED_SCALE)]
        self._columns = np.column_stack([columns[POSITION][:-1], *own, *shared])

    def at(self, time_s: Array) -> Points:
        stretch, step, beyond_s = nearest_steps(time_s, len(self._columns))
        v = self._v[stretch, np.minimum(step, STEPS_PER_KNOT - 1)]
        R = Rotation.from_rotvec(np.outer(self._psi[stretch, step], UP)).as_matrix()
        R = R @ self._path.level[stretch * STEPS_PER_KNOT + step]
        moves, turns = np.zeros((2, len(time_s), 3, 7))
        moves[:, :, :3] = np.eye(3)
        moves[:, :, 3:] = _spatial(self._moves[:, stretch, step], 0.0).transpose(1, 2, 0)
        turns[:, 2, 3:6] = self._by[:, stretch, step].T
        position, columns = self._p[stretch, step] + v * beyond_s[:, None], self._columns[stretch]
        return Points(position.T, v.T, R.transpose(1, 2, 0), columns, moves, turns)

    def rows(self) -> list[Rows]:
        path, values, columns = self._path, self._values, self._all_columns
        settings, rows = path.recording.settings, []
        stddevs_m = np.sqrt(path.steps["travel_noise"].sum(axis=1) * STEP_S + _LEAST_M2)
        misses_m, moves = self._p[:, -1] - values[POSITION][1:], _spatial(self._moves[..., -1], 0.0)
        for axis in range(settings.axes):
            ends = columns[POSITION][:, axis]
            # The noise is in the odometry's own unit. Otherwise a smaller scale would shrink the
            # misses too, and so pass for a better fit.
            gain = 1.0 + float(values[SPEED_SCALE]) * (axis < 2)
            misses = misses_m[:, axis] / gain
            terms: list[Term] = [(ends[:-1], 1.0 / gain), (ends[1:], -1.0 / gain)]
            terms.append((self._columns[:, 3:], moves[..., axis].T / gain))
            terms.append((columns[SPEED_SCALE], -misses / gain * (axis < 2)))
            # With no IMU, nothing has taken out the wheels' slip.
            rows.append(Rows(misses, stddevs_m[:, axis // 2], terms, robust=True))
        bias = (values[TURN_BIAS], columns[TURN_BIAS])
        rows += gauss_markov_rows(*bias, turn_errors(settings)[0], _BIAS_KEPT)
        if path.recording.has_compass:
            return rows + self._compass_rows()
        noise = (path.steps["gyro_noise"] * path.steps["moving"]).sum(axis=1) * STEP_S
        terms = [(self._columns[:, 3:6], self._by[..., -1].T), (columns[HEADING][1:], -1.0)]
        misses_rad = self._psi[:, -1] - values[HEADING][1:]
        return [*rows, Rows(misses_rad, np.sqrt(noise + _LEAST_RAD2), terms)]

    def _compass_rows(self) -> list[Rows]:
        values, columns, imu = self._values, self._all_columns, self._path.recording.settings.imu
        kept, errors = (
            math.exp(-KNOT_S / imu.orientation_time),
            values[HEADING] - values[YAW_OFFSET],
        )
        rows = gauss_markov_rows(errors, columns[HEADING], imu.orientation_stddev, kept)
        return [
            each._replace(terms=[*each.terms, (columns[YAW_OFFSET], by_offset)])
            for each, by_offset in zip(rows, (-1.0, kept - 1.0), strict=True)
        ]


def _from_knots(changes: Any) -> Any:
    """The sum along the last axis, from 0 on."""
    return np.concatenate([0 * changes[..., :1], changes.cumsum(axis=-1)], axis=-1)


def _midway(values: Any) -> Any:
    return (values[..., 1:] + values[..., :-1]) / 2


def _spatial(level: Any, height: Any) -> Array:
    return np.stack([level.real, level.imag, np.broadcast_to(height, level.shape)], axis=-1)
