"""The path that the IMU alone gives over a stretch, and how its errors bend that path."""

from __future__ import annotations

import math
from collections.abc import Generator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from quad_range_observer.navigation.geometry import (
    Array,
    cross_matrices,
    from_rotvec,
    matrix_entries,
    to_matrix,
)
from quad_range_observer.navigation.timeline.window import Indices, Stretch

Result = TypeVar("Result")
# Long work: it yields after each piece of about a quarter of a millisecond.
Work = Generator[None, None, Result]

# The errors, in the order of their columns.
TILT, GYRO_BIAS, ACCEL_BIAS, MODES = slice(0, 2), slice(2, 5), slice(5, 8), slice(8, None)
MODE_COUNT = 8
ERROR_COUNT = MODES.start + 3 * MODE_COUNT


@dataclass(frozen=True)
class DeadReckoning:
    """All in a level frame, less the best straight line: an offset and a velocity stay unknown.

    The last axis of `antenna`, `end_position` and `end_velocity` holds the value, then its
    derivative by each error. The attitude error is theta(t) = tilt - `turned`(t) db_g.
    """

    start_attitude: Array
    gyro_bias: Array
    attitudes: Array
    turned: Array
    antenna: Array
    end_position: Array
    end_velocity: Array


def rotation_matrices(quaternions: Array) -> Array:
    return np.array(matrix_entries(tuple(quaternions.T))).T.reshape(-1, 3, 3)


def mode_rates(duration_s: float) -> Array:
    """The frequencies w_k of the modes cos(w_k t), in which the IMU's noise is expanded."""
    return np.arange(1.0, MODE_COUNT + 1) * (math.pi / duration_s)


def reckon(
    stretch: Stretch, start_attitude: Array, gyro_bias: Array, gravity: float
) -> Work[DeadReckoning]:
    """Integrate the stretch. An error of the acceleration is -[R f]x theta - R b_a + modes."""
    steps, dt, at = stretch.steps, stretch.dt, stretch.at
    count = len(steps)
    unbias = to_matrix(from_rotvec(*(-gyro_bias * dt)))
    attitudes = unbias @ rotation_matrices(steps[:, Stretch.TURN])
    attitudes[0] = start_attitude @ attitudes[0]
    reach = 1
    while reach < count:  # A running product, in log(count) passes.
        attitudes[reach:] = attitudes[:-reach] @ attitudes[reach:]
        reach *= 2
        yield
    before = np.concatenate([start_attitude[None], attitudes[:-1]])
    turned: Array = before.cumsum(axis=0) * dt
    forces = np.einsum("nij,nj->ni", before, steps[:, Stretch.VELOCITY])
    crosses = cross_matrices(forces)
    yield
    columns = [forces[..., None], -crosses[..., :2], crosses @ (turned - before * dt), -before * dt]
    kicks = np.concatenate(columns, axis=2)
    shifts = kicks * (0.5 * dt)
    shifts[..., 0] = np.einsum("nij,nj->ni", before, steps[:, Stretch.POSITION])
    kicks[:, 2, 0] -= gravity * dt
    shifts[:, 2, 0] -= gravity * dt * dt / 2
    yield
    velocity = kicks.cumsum(axis=0)
    position = ((velocity - kicks) * dt + shifts).cumsum(axis=0)
    yield
    time_s = np.linspace(dt, count * dt, count, dtype=np.float64)
    wanted, lags = np.append(at, count - 1), np.append(stretch.sightings[:, Stretch.LAG], 0.0)
    rates = mode_rates(count * dt)
    phases = np.outer(time_s, rates)
    imu = _straightened(position, velocity[wanted], time_s, wanted)
    modes = _straightened(
        -np.cos(phases) / rates**2, np.sin(phases[wanted]) / rates, time_s, wanted
    )
    yield
    places, velocities = _joined(imu[0], modes[0]), _joined(imu[1], modes[1])
    places -= velocities * lags[:, None, None]
    places[:-1, :, 0] += np.einsum("nij,nj->ni", attitudes[at], stretch.sightings[:, Stretch.ARM])
    places[:, 2, 0] -= gravity * lags**2 / 2
    yield
    return DeadReckoning(
        start_attitude, gyro_bias, attitudes, turned, places[:-1], places[-1], velocities[-1]
    )


def _joined(own: Array, modes: Array) -> Array:
    """Append the columns of the modes, which act alike on each axis."""
    return np.concatenate([own, np.kron(np.eye(3), modes[:, None, :])], axis=2)


def _straightened(
    position: Array, velocity: Array, time_s: Array, wanted: Indices
) -> tuple[Array, Array]:
    """The `wanted` positions and their velocities, less the least-squares line through all."""
    centred = time_s - time_s.mean()
    slope = np.tensordot(centred, position, 1) / (centred @ centred)
    line = position.mean(axis=0) + np.multiply.outer(centred[wanted], slope)
    return position[wanted] - line, velocity - slope
