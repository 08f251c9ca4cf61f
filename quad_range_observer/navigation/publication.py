"""A filter's state, which is the IMU's, as an Estimate of the base frame."""

import math
from typing import NamedTuple

import numpy as np

from ..geometry.rotation import rotate
from ..geometry.vectors import ZERO, Array, Vector, cross, cross_matrix, subtract
from .health.mirror import Mirror
from .health.trust import Doubts, Radii, Reason, error_radii
from .layout import ATTITUDE, HEADING, POSITION
from .results import NO_BOUND_M, Estimate
from .state import State
from .timeline.step import Step

_HEADING_SIGMAS = 2.8  # They hold 99.5% of a Gaussian error.


def base_covariance(step: Step, state: State, covariance: Array, unseen: Array) -> Array:
    """The base is at p - R m, so its error is dp + [R m]x theta, plus what is `unseen`."""
    if (mounting := step.settings.imu.mounting_position) == ZERO:
        covariance = covariance.copy()
    else:
        shift = np.eye(len(covariance))
        shift[POSITION, ATTITUDE] = cross_matrix(rotate(state.attitude, mounting))
        covariance = shift @ covariance @ shift.T
    covariance[POSITION, POSITION] += unseen
    return covariance


class Spread(NamedTuple):
    """The published covariance and error bounds. `own_side_m` is the bound without the image."""

    covariance: Array
    bounds: Radii
    own_side_m: float


def spread_of(
    P: Array, position_map: Vector, arm_m: float, mirror: Mirror | None, height_m2: float
) -> Spread:
    """P, with what a filter's covariance leaves out.

    These are the variance of the height that the beacons' own errors give, an antenna's arm that
    points in an unknown direction, and an image at the offset d with the probability q, which
    adds q d d'. The bounds reach the image, however small q is.
    """
    P = P.copy()
    P[2, 2] += height_m2
    bounds = own_side = error_radii(P).widened(arm_m)
    if mirror is not None:
        d = mirror.offset(position_map)
        P[POSITION, POSITION] += mirror.probability * np.outer(d, d)
        bounds = Radii(bounds.xy_m + math.hypot(*d[:2]), bounds.xyz_m + math.hypot(*d))
    return Spread(with_ring(P, arm_m), bounds, own_side.xyz_m)


def with_ring(covariance: Array, radius_m: float) -> Array:
    """With an error of that length in any horizontal direction."""
    if radius_m:
        covariance = covariance.copy()
        covariance[:2, :2] += radius_m**2 / 2 * np.eye(2)
    return covariance


def base_radii(step: Step, P: Array, of_imu: Radii) -> Radii:
    """An error of attitude theta moves the base by at most min(|theta|, 2) |m| more."""
    if (mounting := step.settings.imu.mounting_position) == ZERO:
        return of_imu
    turn_rad = min(3.0 * math.sqrt(P[ATTITUDE, ATTITUDE].trace()), 2.0)
    return of_imu.widened(turn_rad * math.hypot(*mounting))


def heading_bound_rad(P: Array) -> float:
    return _HEADING_SIGMAS * math.sqrt(abs(P.item(HEADING, HEADING)))


def estimate_of(
    step: Step,
    state: State,
    P: Array,
    range_bias_m: float,
    pe: tuple[float, bool],
    doubts: Doubts,
    aligned: bool,
    protection: Radii,
) -> Estimate:
    """The covariance P and the protection radii are the base's.

    `pe` is the excitation's level, and whether it is enough. `aligned` trusts the heading.
    """
    accel_bias, gyro_bias = state.biases.get("accel", ZERO), state.biases.get("gyro", ZERO)
    position, velocity, health = state.position, state.velocity, step.settings.health
    rate = subtract(step.angular_rate_body, gyro_bias)
    if (mounting := step.settings.imu.mounting_position) != ZERO:
        position = subtract(position, rotate(state.attitude, mounting))
        velocity = subtract(velocity, rotate(state.attitude, cross(rate, mounting)))
    xy, xyz = doubts
    if health.require_protection:
        xy, xyz = (
            doubt or (Reason.UNPROTECTED if radius_m > health.max_position_error else None)
            for doubt, radius_m in zip(doubts, protection, strict=True)
        )
    reason = xyz if health.require_height else xy
    if health.require_heading and not aligned:
        reason = reason or Reason.UNALIGNED
    return Estimate(
        step.stamp_ns, position, velocity, state.attitude, rate, P, *pe,
        reason is None, "" if reason is None else reason.value, accel_bias, gyro_bias, range_bias_m,
        min(protection.xyz_m, NO_BOUND_M), xy is None, aligned, xyz is None,
        min(protection.xy_m, NO_BOUND_M),
    )  # fmt: skip
