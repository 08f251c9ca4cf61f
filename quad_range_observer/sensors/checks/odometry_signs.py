"""Whether the odometry speeds up and swerves the way that the IMU feels."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from quad_range_observer.geometry.vectors import Vector, cross
from quad_range_observer.navigation import ImuSample, Settings
from quad_range_observer.navigation.measurements.velocity import VelocityModel
from quad_range_observer.sensors.problems import Problem

_BLOCK_S = 1.0  # Long against any latency, and short against a manoeuvre.
_LEAST_BLOCKS, _BLOCKS = 8, 60
_EXPLAINS = 0.35  # The right signs leave less than this share of what the IMU felt.
_CLEARLY = 3.0
_REMEDIES = {
    (-1, -1): "velocity has the wrong sign; reverse the sign of odometry.scale",
    (-1, 1): "x axis is reversed; set odometry.mounting_rpy",
    (1, -1): (
        "y axis is reversed, as in a frame with z down; set odometry.mounting_rpy to [3.1416, 0, 0]"
    ),
}


class OdometrySignCheck:
    """Compares dv/dt + w x v with the specific force plus gravity, in the body's x and y.

    Only changes from block to block count, so biases drop out. A tilt by the rate w changes
    gravity by g (w_y, -w_x).
    """

    def __init__(self, settings: Settings) -> None:
        self.problem: Problem | None = None
        self.confirmed = False
        self._gravity_m_s2, self._start_s = settings.gravity, -math.inf
        self._arm_body = VelocityModel(settings).arm_body
        self._imu: list[tuple[float, ...]] = []
        self._velocities: list[Vector] = []
        # The means of fx, fy, fz, wx, wy, wz, vx, vy and vz, and the block's length.
        self._blocks: deque[list[float]] = deque(maxlen=_BLOCKS)

    def add_imu(self, sample: ImuSample) -> None:
        if len(self._imu) < 10_000:  # The odometry may have fallen silent.
            self._imu.append(sample.specific_force_body + sample.angular_rate_body)

    def add_velocity(self, time_s: float, velocity_body: Vector) -> bool:
        """Whether the signs were judged anew."""
        self._velocities.append(velocity_body)
        if 0 <= (length_s := time_s - self._start_s) < _BLOCK_S - 1e-3:
            return False
        if self._imu and 0 < length_s < 2.5 * _BLOCK_S:
            means = (np.mean(each, axis=0).tolist() for each in (self._imu, self._velocities))
            self._blocks.append([*next(means), *next(means), length_s])
        else:
            self._blocks.clear()
        self._imu, self._velocities, self._start_s = [], [], time_s
        if len(self._blocks) >= _LEAST_BLOCKS:
            self._judge()
        return len(self._blocks) >= _LEAST_BLOCKS

    def _judge(self) -> None:
        fx, fy, _, wx, wy, wz, vx, vy, _, dt = np.array(self._blocks).T
        swing_x, swing_y, _ = cross((wx, wy, wz), self._arm_body)
        tilting = self._gravity_m_s2 * (wy - 1j * wx) * dt
        felt = fx + 1j * fy + tilting.cumsum() - tilting / 2
        change = (felt[2:] - felt[:-2]) / 2
        misfits = {}
        for signs in ((1, 1), *_REMEDIES):
            v = signs[0] * vx - swing_x + 1j * (signs[1] * vy - swing_y)
            swerve = 1j * wz * v
            expected = np.diff(v, 2) / dt[1:-1] + (swerve[2:] - swerve[:-2]) / 2
            misfits[signs] = float(np.var(change - expected))
        best = min(_REMEDIES, key=misfits.__getitem__)
        # Wheels have no y, and then the simplest remedy is the right one.
        best = (-1, -1) if misfits[-1, -1] < 1.1 * misfits[best] else best
        explained = _EXPLAINS * np.var(change)
        if misfits[best] < min(explained, misfits[1, 1] / _CLEARLY):
            text = f"compared with the IMU, the odometry's {_REMEDIES[best]}"
            text += "; or imu.mounting_rpy is wrong"
            self.problem, self.confirmed = Problem("the odometry is reversed", text), False
        elif misfits[1, 1] < explained:
            self.problem, self.confirmed = (
                None,
                misfits[-1, -1] > _CLEARLY * misfits[1, 1] or self.confirmed,
            )
