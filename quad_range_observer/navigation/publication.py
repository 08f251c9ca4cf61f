"""A filter's state, which is the IMU's, as an Estimate of the base frame."""

from __future__ import annotations

import numpy as np

from quad_range_observer.navigation.augmented.vehicle_filter import AugmentedStage
from quad_range_observer.navigation.geometry import (
    ZERO,
    Array,
    Vector,
    cross,
    cross_matrices,
    rotate,
)
from quad_range_observer.navigation.health.trust import Reason
from quad_range_observer.navigation.results import Estimate
from quad_range_observer.navigation.timeline.step import Step
from quad_range_observer.navigation.tracking.filter import State

_NO_SLOW_ERRORS = np.zeros(1)


def augmented_state(stage: AugmentedStage) -> State:
    position, velocity, accel_bias = stage.state()
    return State(position, velocity, stage.attitude(), accel_bias, ZERO, _NO_SLOW_ERRORS)


def base_covariance(covariance: Array, state: State, mounting_position: Vector) -> Array:
    """The base is at p - R m, so its error is dp + [R m]x theta."""
    if mounting_position == ZERO:
        return covariance
    shift = np.eye(9)
    shift[:3, 6:] = cross_matrices(np.array(rotate(state.attitude, mounting_position)))
    return shift @ covariance @ shift.T


def estimate_of(
    step: Step,
    state: State,
    covariance: Array,
    mounting_position: Vector,
    excitation: tuple[float, bool],
    doubt: Reason | None,
) -> Estimate:
    """`covariance` is the base's. `excitation` is the level and whether that is enough."""
    (x, y, z), (a, b, c) = step.angular_rate_body, state.gyro_bias
    position, velocity, rate = state.position, state.velocity, (x - a, y - b, z - c)
    if mounting_position != ZERO:
        (x, y, z), (a, b, c) = position, rotate(state.attitude, mounting_position)
        position = (x - a, y - b, z - c)
        (x, y, z), (a, b, c) = velocity, rotate(state.attitude, cross(rate, mounting_position))
        velocity = (x - a, y - b, z - c)
    return Estimate(
        step.stamp_ns, position, velocity, state.attitude, rate, covariance, *excitation,
        doubt is None, "" if doubt is None else doubt.value,
        state.accel_bias, state.gyro_bias, state.slow.item(0),
    )  # fmt: skip
