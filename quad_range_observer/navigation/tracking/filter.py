"""The second stage's filter: an error-state Kalman filter on a strapdown solution."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from quad_range_observer.navigation.augmented.vehicle_filter import FLAT_VARIANCE
from quad_range_observer.navigation.geometry import (
    Array,
    Quaternion,
    Vector,
    cross,
    from_rotvec,
    matrix_entries,
    multiply,
    normalised,
    rotate,
)
from quad_range_observer.navigation.health.beacon_monitor import FLUTTER_TIME_S
from quad_range_observer.navigation.motion.attitude_reference import ROUGH_TILT_RAD2
from quad_range_observer.navigation.settings import Settings
from quad_range_observer.navigation.timeline.preintegration import Increment
from quad_range_observer.navigation.timeline.step import Sighting, Step

# The error state. Attitude errors are about the map's axes: R = exp([theta]x) R_nominal.
POSITION, VELOCITY, ATTITUDE = slice(0, 3), slice(3, 6), slice(6, 9)
ACCEL_BIAS, GYRO_BIAS = slice(9, 12), slice(12, 15)
HEADING, RANGE_BIAS, ORIENTATION_ERROR, FIRST_WANDER = 8, 15, 16, 19
# From FIRST_WANDER on, each slot holds one beacon's wander and flutter.
MAX_SLOTS = 16

_UNSEEN_ACCELERATION_TIME_S = 1.5
_LEAST_UNSEEN_M2_S4 = 0.005


@dataclass(slots=True)
class State:
    """The nominal state. `slow` holds the states from RANGE_BIAS on, which simply add."""

    position: Vector
    velocity: Vector
    attitude: Quaternion
    accel_bias: Vector
    gyro_bias: Vector
    slow: Array

    def corrected(self, error: Array) -> State:
        px, py, pz, vx, vy, vz, x, y, z, ax, ay, az, gx, gy, gz = error[:RANGE_BIAS].tolist()
        p, v, a, g = self.position, self.velocity, self.accel_bias, self.gyro_bias
        return State(
            (p[0] + px, p[1] + py, p[2] + pz),
            (v[0] + vx, v[1] + vy, v[2] + vz),
            normalised(multiply(from_rotvec(x, y, z), self.attitude)),
            (a[0] + ax, a[1] + ay, a[2] + az),
            (g[0] + gx, g[1] + gy, g[2] + gz),
            self.slow + error[RANGE_BIAS:],
        )


class ErrorStateFilter:
    """Position, velocity, attitude, both IMU biases, and the ranges' and quaternion's slow errors.

    While the heading is not known, the horizontal acceleration has no known direction and counts
    as noise. The attitude is then the step's rough one, which the ranges do not correct.
    """

    def __init__(
        self, settings: Settings, state: State, covariance: Array, heading_known: bool
    ) -> None:
        self.settings = settings
        self.state = state
        self.covariance = covariance
        self.heading_known = heading_known
        size = len(covariance)
        self.transition = np.eye(size)
        # The corrections since the last step.
        self.correction = np.zeros(size)
        self.own_variances = np.zeros(((size - FIRST_WANDER) // 2, 2))
        self._noise = np.zeros(size)
        self._noise_inputs = (0.0, 0.0, 0.0)
        self._decay = np.ones(size - RANGE_BIAS)
        self._horizontal = (0.0, 0.0)
        places = np.arange(size * size).reshape(size, size)
        rows, columns = np.array([0, 0, 1, 1, 2, 2]), np.array([1, 2, 0, 2, 0, 1]) + ATTITUDE.start
        self._moving = np.concatenate(
            [
                places[range(3), range(3, 6)],
                places[rows, columns],
                places[rows + 3, columns],
                places[VELOCITY, ACCEL_BIAS].ravel(),
                places[ATTITUDE, GYRO_BIAS].ravel(),
                places[POSITION, ACCEL_BIAS].ravel(),
            ]
        )

    def predict(self, step: Step) -> None:
        """One step, forward or backward in time. With u = R (dp - b_a dt^2 / 2), w likewise,

            dp' = dp + dv dt - [u]x theta - R db_a dt^2 / 2
            dv' = dv - [w]x theta - R db_a dt,        theta' = theta - R db_g dt.

        The last corrections are counted into u and w. That carries the covariance along with
        the estimate, as an invariant filter does, so a turn about one beacon stays unobservable.
        """
        dt = step.increment.dt
        if not self.heading_known:
            self.state = replace(self.state, attitude=step.level_attitude)
        a, b, c, d, e, f, g, h, i = matrix = matrix_entries(self.state.attitude)
        ux, uy, uz, wx, wy, wz = self._move(step.increment, matrix)
        if not self.heading_known:
            (x, y), share = self._horizontal, min(abs(dt) / 0.3, 1.0)
            self._horizontal = (x + share * (wx / dt - x), y + share * (wy / dt - y))
        px, py, pz, vx, vy, vz = self.correction[:6].tolist()
        self.correction.fill(0.0)
        ux, uy, uz = ux + px + vx * dt, uy + py + vy * dt, uz + pz + vz * dt
        wx, wy, wz = wx + vx, wy + vy, wz + vz
        k, m = -dt, 0.5 * dt
        a, b, c, d, e, f, g, h, i = k * a, k * b, k * c, k * d, k * e, k * f, k * g, k * h, k * i
        transition = self.transition
        transition.put(self._moving, (
            dt, dt, dt, uz, -uy, -uz, ux, uy, -ux, wz, -wy, -wz, wx, wy, -wx,
            a, b, c, d, e, f, g, h, i, a, b, c, d, e, f, g, h, i,
            m * a, m * b, m * c, m * d, m * e, m * f, m * g, m * h, m * i,
        ))  # fmt: skip
        if self.settings.two_d_mode:
            transition[2:6:3] = 0.0
        if not self.heading_known:
            transition[:2, 6:] = transition[3:5, 6:] = transition[:, ATTITUDE] = transition[
                ATTITUDE
            ] = 0.0
        self._set_noise(step)
        self.covariance = transition.dot(self.covariance).dot(transition.T)
        self.covariance.ravel()[:: len(transition) + 1] += self._noise

    def _move(self, increment: Increment, matrix: tuple[float, ...]) -> tuple[float, ...]:
        """Advance the nominal state. Returns u and w."""
        dt, turn, (vx, vy, vz), (px, py, pz) = increment
        a, b, c, d, e, f, g, h, i = matrix
        state, half = self.state, 0.5 * dt * dt
        x, y, z = state.accel_bias
        px, py, pz = px - x * half, py - y * half, pz - z * half
        vx, vy, vz = vx - x * dt, vy - y * dt, vz - z * dt
        ux, uy, uz = a * px + b * py + c * pz, d * px + e * py + f * pz, g * px + h * py + i * pz
        wx, wy, wz = a * vx + b * vy + c * vz, d * vx + e * vy + f * vz, g * vx + h * vy + i * vz
        (px, py, pz), (vx, vy, vz) = state.position, state.velocity
        px, py = px + vx * dt, py + vy * dt
        if self.heading_known:
            px, py, vx, vy = px + ux, py + uy, vx + wx, vy + wy
        if not self.settings.two_d_mode:
            gravity = self.settings.gravity
            pz, vz = pz + vz * dt + uz - gravity * half, vz + wz - gravity * dt
        x, y, z = gyro_bias = state.gyro_bias
        attitude = multiply(multiply(state.attitude, from_rotvec(-x * dt, -y * dt, -z * dt)), turn)
        slow = state.slow * self._decay
        self.state = State((px, py, pz), (vx, vy, vz), attitude, state.accel_bias, gyro_bias, slow)
        return ux, uy, uz, wx, wy, wz

    def _set_noise(self, step: Step) -> None:
        dt = abs(step.increment.dt)
        horizontal = upward = step.accel_noise
        if not self.heading_known:
            power = math.hypot(*self._horizontal) ** 2
            horizontal += _UNSEEN_ACCELERATION_TIME_S * (power + _LEAST_UNSEEN_M2_S4)
            upward += _UNSEEN_ACCELERATION_TIME_S * power * ROUGH_TILT_RAD2
        inputs = (horizontal, upward, step.gyro_noise)
        if inputs == self._noise_inputs:
            return
        if not self._noise_inputs[0]:
            self.refresh_slow_noise(dt)
        self._noise_inputs = inputs
        level, vertical, turn = horizontal * dt, upward * dt, step.gyro_noise * dt
        third = dt * dt / 3
        self._noise[:9] = (
            *[level * third] * 2,
            vertical * third,
            level,
            level,
            vertical,
            *[turn] * 3,
        )
        if self.settings.two_d_mode:
            self._noise[2:6:3] = FLAT_VARIANCE

    def refresh_slow_noise(self, dt: float) -> None:
        """Biases walk. The other slow errors decay: e' = k e + noise, with k = exp(-dt / time)."""
        imu, noise = self.settings.imu, self._noise
        noise[ACCEL_BIAS] = imu.accel_bias_stddev**2 * dt / imu.bias_time
        noise[GYRO_BIAS] = imu.gyro_bias_stddev**2 * dt / imu.bias_time
        decay = self._decay
        decay[1:4] = math.exp(-dt / imu.orientation_time)
        decay[4::2] = math.exp(-dt / self.settings.range.wander_time)
        decay[5::2] = math.exp(-dt / FLUTTER_TIME_S)
        noise[ORIENTATION_ERROR:FIRST_WANDER] = imu.orientation_stddev**2
        noise[FIRST_WANDER:] = self.own_variances.ravel()
        noise[ORIENTATION_ERROR:] *= 1.0 - decay[1:] ** 2
        size = len(noise)
        self.transition.ravel()[RANGE_BIAS * (size + 1) :: size + 1] = self._decay

    def reset_slot(self, slot: int, variances_m2: tuple[float, float]) -> None:
        """Give a slot to another beacon."""
        pair = [FIRST_WANDER + 2 * slot, FIRST_WANDER + 2 * slot + 1]
        self.covariance[pair] = self.covariance[:, pair] = 0.0
        self.covariance[pair, pair] = self.own_variances[slot] = variances_m2
        self.state.slow[pair[0] - RANGE_BIAS : pair[1] - RANGE_BIAS + 1] = 0.0

    def rescale_slot(self, slot: int, variances_m2: tuple[float, float]) -> None:
        """If a beacon wanders more than was thought, the error that it has now is larger too."""
        index = FIRST_WANDER + 2 * slot
        self.covariance[index, index] += max(variances_m2[0] - self.own_variances[slot, 0], 0.0)
        self.own_variances[slot] = variances_m2

    def predict_range(self, sighting: Sighting, slot: int) -> tuple[float, Array, float]:
        """|antenna - beacon| + bias + wander + flutter, its Jacobian, and the distance."""
        _, _, (bx, by, bz), _, _, lag, arm = sighting
        state = self.state
        (px, py, pz), (vx, vy, vz) = state.position, state.velocity
        ax, ay, az = arm_map = rotate(state.attitude, arm)
        if not self.heading_known:
            ax = ay = 0.0
        x, y = px - bx - vx * lag + ax, py - by - vy * lag + ay
        z = pz - bz - vz * lag + az - 0.5 * self.settings.gravity * lag * lag
        distance = max(math.hypot(x, y, z), 1e-6)
        x, y, z = direction = (x / distance, y / distance, z / distance)
        row = np.zeros(len(self.covariance))
        row[:9] = (x, y, z, -lag * x, -lag * y, -lag * z, *cross(arm_map, direction))
        own = FIRST_WANDER + 2 * slot
        row[RANGE_BIAS] = row[own] = row[own + 1] = 1.0
        if not self.heading_known:
            row[ATTITUDE] = 0.0
        if self.settings.two_d_mode:
            row[2:6:3] = 0.0
        slow, own = state.slow.item, own - RANGE_BIAS
        return distance + slow(0) + slow(own) + slow(own + 1), row, distance

    def correct(self, spread: Array, total: float, innovation: float) -> None:
        """A scalar update, given P h and h'P h + R."""
        gain = spread / total
        self.covariance -= gain[:, None].dot(spread[None])
        self._apply(gain * innovation)

    def correct_orientation(self, error_map: Vector, axes: int, variance: float) -> None:
        """Measure theta + (the quaternion's slow error) on the first `axes` axes.

        An innovation beyond three sigma is weakened, not refused, so that none locks itself out.
        """
        attitude = slice(ATTITUDE.start, ATTITUDE.start + axes)
        own = slice(ORIENTATION_ERROR, ORIENTATION_ERROR + axes)
        spread = self.covariance[:, attitude] + self.covariance[:, own]
        innovation = error_map[:axes] - self.state.slow[1 : 1 + axes]
        total = spread[attitude] + spread[own]
        total.ravel()[:: axes + 1] += max(variance, float(innovation.dot(innovation)) / (9 * axes))
        gain = spread.dot(np.linalg.inv(total))
        self.covariance -= gain.dot(spread.T)
        self._apply(gain.dot(innovation))

    def _apply(self, error: Array) -> None:
        self.state = self.state.corrected(error)
        self.correction += error
