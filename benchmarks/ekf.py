"""The rival: a plain 15-state error-state EKF on filterpy, which predicts at each IMU sample."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from filterpy.kalman import KalmanFilter  # type: ignore[import-untyped]
from scipy.spatial.transform import Rotation

from quad_range_observer.geometry.rotation import from_rotvec, to_matrix
from quad_range_observer.geometry.vectors import Array
from quad_range_observer.navigation import ImuSample, RangeSample, Settings

POSITION, VELOCITY, ATTITUDE, ACCEL_BIAS, GYRO_BIAS = (slice(k, k + 3) for k in range(0, 15, 3))
_ORIENTATION_INTERVAL_NS = 10**9
_I3 = np.eye(3)


class Start(NamedTuple):
    """What the filter is told at its first IMU sample."""

    position_map: Array
    velocity_map: Array
    position_stddev_m: float
    velocity_stddev_m_s: float


class Ekf:
    """The errors of position, velocity, attitude (about the map's axes) and both IMU biases:

        dp' = dv,    dv' = -[R f]x da - R db_a,    da' = -R db_g.

    It takes its noise levels from the same settings as the Navigator.
    """

    def __init__(self, settings: Settings, first: ImuSample, start: Start) -> None:
        imu = settings.imu
        self.position_map, self.velocity_map = start.position_map, start.velocity_map
        self._attitude = _orientation(first)
        self._accel_bias, self._gyro_bias = np.zeros(3), np.zeros(3)
        self._gravity_map = np.array([0.0, 0.0, -settings.gravity])
        self._beacons = {name: np.array(at) for name, at in settings.beacons.items()}
        self._stamp_ns = self._orientation_ns = first.stamp_ns
        self._force_map = self._attitude @ first.specific_force_body
        self._rate_body = np.array(first.angular_rate_body)
        self._range_variance = settings.range.stddev**2
        # The quaternion's error lasts, so it counts as white noise of the same power at 0 Hz.
        repeats = 2 * imu.orientation_time / (_ORIENTATION_INTERVAL_NS * 1e-9)
        self._orientation_noise = max(repeats, 1.0) * imu.orientation_stddev**2 * _I3
        biases = np.array([imu.accel_bias_stddev, imu.gyro_bias_stddev])
        white = (0.0, imu.accel_noise_density, imu.gyro_noise_density)
        self._noise_density = np.diag(np.repeat([*white, *biases / imu.bias_time**0.5], 3) ** 2)
        prior = (start.position_stddev_m, start.velocity_stddev_m_s, imu.orientation_stddev)
        self._filter = KalmanFilter(dim_x=15, dim_z=1)
        self._filter.P = np.diag(np.repeat([*prior, *biases], 3) ** 2)

    def add_imu(self, sample: ImuSample) -> None:
        """Integrate by the trapezoid rule, and fuse the quaternion once a second."""
        dt = (sample.stamp_ns - self._stamp_ns) * 1e-9
        self._stamp_ns = sample.stamp_ns
        rate_body = sample.angular_rate_body - self._gyro_bias
        self._attitude = self._attitude @ _exp((rate_body + self._rate_body) * (0.5 * dt))
        force_map = self._attitude @ (sample.specific_force_body - self._accel_bias)
        gain_m_s = (0.5 * (force_map + self._force_map) + self._gravity_map) * dt
        self.position_map = self.position_map + (self.velocity_map + 0.5 * gain_m_s) * dt
        self.velocity_map = self.velocity_map + gain_m_s
        self._force_map, self._rate_body = force_map, rate_body

        attitude, force_map = self._linearisation_point()
        x, y, z = (force_map * dt).tolist()
        transition = self._filter.F
        transition[POSITION, VELOCITY] = _I3 * dt
        transition[VELOCITY, ATTITUDE] = ((0.0, z, -y), (-z, 0.0, x), (y, -x, 0.0))
        transition[VELOCITY, ACCEL_BIAS] = transition[ATTITUDE, GYRO_BIAS] = attitude * -dt
        self._filter.predict(Q=self._noise_density * dt)

        if sample.stamp_ns - self._orientation_ns >= _ORIENTATION_INTERVAL_NS:
            self._orientation_ns = sample.stamp_ns
            error = Rotation.from_matrix(_orientation(sample) @ self._attitude.T).as_rotvec()
            self._correct(error, np.eye(15)[ATTITUDE], self._orientation_noise)

    def add_range(self, sample: RangeSample) -> None:
        """r = |p + v l - b|, for a range taken l after the last IMU sample."""
        lead_s = (sample.stamp_ns - self._stamp_ns) * 1e-9
        beacon_map = self._beacons[sample.beacon]
        sight_map = self.position_map + self.velocity_map * lead_s - beacon_map
        direction = self._direction(sight_map, sample)
        row = np.zeros((1, 15))
        row[0, POSITION], row[0, VELOCITY] = direction, direction * lead_s
        residual_m = sample.range_m - direction @ sight_map
        self._correct(np.array([residual_m]), row, np.array([[self._range_variance]]))

    def _linearisation_point(self) -> tuple[Array, Array]:
        """The attitude and the map-frame specific force that the transition is built from."""
        return self._attitude, self._force_map

    def _direction(self, sight_map: Array, sample: RangeSample) -> Array:
        """The unit vector from the beacon, about which a range is linearised."""
        return sight_map / math.sqrt(sight_map @ sight_map)

    def _correct(self, residual: Array, rows: Array, noise: Array) -> None:
        self._filter.update(residual[:, None], R=noise, H=rows)
        error = self._filter.x[:, 0]
        self.position_map = self.position_map + error[POSITION]
        self.velocity_map = self.velocity_map + error[VELOCITY]
        self._attitude = _exp(error[ATTITUDE]) @ self._attitude
        self._accel_bias += error[ACCEL_BIAS]
        self._gyro_bias += error[GYRO_BIAS]
        self._filter.x[:] = 0.0


def _exp(rotvec: Array) -> Array:
    # The package's own helpers: SciPy's Rotation at each sample would slow the rival.
    return to_matrix(from_rotvec(*rotvec.tolist()))


def _orientation(sample: ImuSample) -> Array:
    if sample.orientation_xyzw is None:
        raise ValueError("this EKF needs an IMU that gives its orientation")
    return to_matrix(sample.orientation_xyzw)
