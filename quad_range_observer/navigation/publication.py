"""A filter's state, which is the IMU's, as an Estimate of the base frame."""

import numpy as np

from ..geometry.rotation import rotate
from ..geometry.vectors import ZERO, Array, cross, cross_matrix, subtract
from .health.trust import Reason
from .layout import ATTITUDE, POSITION
from .results import Estimate
from .state import State
from .timeline.step import Step


def base_covariance(step: Step, state: State, covariance: Array) -> Array:
    """The base is at p - R m, so its error is dp + [R m]x theta."""
    if (mounting := step.settings.imu.mounting_position) == ZERO:
        return covariance
    shift = np.eye(len(covariance))
    shift[POSITION, ATTITUDE] = cross_matrix(rotate(state.attitude, mounting))
    return shift @ covariance @ shift.T


def estimate_of(
    step: Step,
    state: State,
    P: Array,
    range_bias_m: float,
    pe: tuple[float, bool],
    reason: Reason | None,
) -> Estimate:
    """P is the base's covariance. `pe` is the excitation's level, and whether it is enough."""
    accel_bias, gyro_bias = state.biases.get("accel", ZERO), state.biases.get("gyro", ZERO)
    position, velocity = state.position, state.velocity
    rate = subtract(step.angular_rate_body, gyro_bias)
    if (mounting := step.settings.imu.mounting_position) != ZERO:
        position = subtract(position, rotate(state.attitude, mounting))
        velocity = subtract(velocity, rotate(state.attitude, cross(rate, mounting)))
    return Estimate(
        step.stamp_ns, position, velocity, state.attitude, rate, P, *pe,
        reason is None, "" if reason is None else reason.value, accel_bias, gyro_bias, range_bias_m,
    )  # fmt: skip
