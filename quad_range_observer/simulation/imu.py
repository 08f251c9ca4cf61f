"""IMU grades, and the readings that each gives of a motion."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from quad_range_observer.geometry.vectors import Array
from quad_range_observer.simulation.motion import Motion

_ORIENTATION_KNOT_S = 0.1


@dataclass(frozen=True, kw_only=True)
class ImuGrade:
    """An IMU's errors, one sigma per axis, in SI units. The default has none.

    Each bias is drawn once for a run. The quaternion's error wanders, with the correlation time
    `orientation_time_s`, and its heading is off by `heading_offset_rad` besides.
    """

    accel_noise_density: float = 0.0
    gyro_noise_density: float = 0.0
    accel_bias_stddev: float = 0.0
    gyro_bias_stddev: float = 0.0
    orientation_stddev: float = 0.0
    orientation_time_s: float = 30.0
    has_orientation: bool = True
    heading_offset_rad: float = 0.0

    def parameters(self) -> dict[str, object]:
        """What its data sheet would tell the estimator. No filter can take a noise of zero."""
        orientation = "tilt" if self.heading_offset_rad else "absolute"
        return {
            "imu.orientation": orientation if self.has_orientation else "none",
            "imu.accel_noise_density": max(self.accel_noise_density, 1e-4),
            "imu.gyro_noise_density": max(self.gyro_noise_density, 1e-6),
            "imu.accel_bias_stddev": max(self.accel_bias_stddev, 1e-4),
            "imu.gyro_bias_stddev": max(self.gyro_bias_stddev, 1e-7),
            "imu.orientation_stddev": max(self.orientation_stddev, 1e-5),
            "imu.orientation_time": self.orientation_time_s,
        }


def _grade(
    accel_noise: float, gyro_noise: float, accel_bias: float, gyro_bias: float, orientation: float
) -> ImuGrade:
    return ImuGrade(
        accel_noise_density=accel_noise,
        gyro_noise_density=gyro_noise,
        accel_bias_stddev=accel_bias,
        gyro_bias_stddev=gyro_bias,
        orientation_stddev=orientation,
    )


GRADES = {
    "ideal": ImuGrade(),
    "navigation": _grade(2e-4, 2e-6, 5e-4, 1e-7, 3e-4),
    "tactical": _grade(5e-4, 2e-5, 5e-3, 5e-6, 1e-3),
    "industrial": _grade(2e-3, 1e-4, 0.03, 2e-4, 4e-3),
    "mems": _grade(5e-3, 2e-4, 0.1, 1e-3, 0.01),
    "consumer": _grade(0.02, 1e-3, 0.2, 0.01, 0.03),
}


class ImuReadings(NamedTuple):
    """One row for each sample, and the biases that are in them."""

    specific_force_body: Array
    angular_rate_body: Array
    orientation_xyzw: Array | None
    accel_bias_body: Array
    gyro_bias_body: Array


def read_imu(
    motion: Motion, grade: ImuGrade, time_s: Array, rate_hz: float, rng: np.random.Generator
) -> ImuReadings:
    """Truth + bias + density sqrt(rate) N(0, 1), for the accelerometer and the gyro."""
    accel_bias = grade.accel_bias_stddev * rng.normal(size=3)
    gyro_bias = grade.gyro_bias_stddev * rng.normal(size=3)
    white = math.sqrt(rate_hz) * rng.normal(size=(2, len(time_s), 3))
    force = motion.specific_force_body(time_s) + accel_bias + grade.accel_noise_density * white[0]
    rate = motion.angular_rate_body(time_s) + gyro_bias + grade.gyro_noise_density * white[1]
    orientation = None
    if grade.has_orientation:
        error = grade.orientation_stddev * _wander(time_s, grade.orientation_time_s, rng)
        offset = Rotation.from_rotvec([0.0, 0.0, grade.heading_offset_rad])
        orientation = (offset * Rotation.from_rotvec(error) * motion.attitude(time_s)).as_quat()
    return ImuReadings(force, rate, orientation, accel_bias, gyro_bias)


def _wander(time_s: Array, correlation_s: float, rng: np.random.Generator) -> Array:
    """Three Gauss-Markov processes of unit variance: e' = k e + sqrt(1 - k^2) N(0, 1)."""
    knots_s = np.arange(0.0, time_s[-1] + 2 * _ORIENTATION_KNOT_S, _ORIENTATION_KNOT_S)
    kept = math.exp(-_ORIENTATION_KNOT_S / correlation_s)
    values = rng.normal(size=(len(knots_s), 3))
    values[1:] *= math.sqrt(1.0 - kept * kept)
    for index in range(1, len(values)):
        values[index] += kept * values[index - 1]
    return np.column_stack([np.interp(time_s, knots_s, axis) for axis in values.T])
