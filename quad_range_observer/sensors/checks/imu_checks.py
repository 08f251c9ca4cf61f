"""Tells wrong units, missing gravity and a wrong mounting from a summary of the IMU.

All rests on one fact: a vehicle's own acceleration averages out, and gravity does not.
"""

from __future__ import annotations

import math
from collections.abc import Collection

import numpy as np

from quad_range_observer.geometry.rotation import from_rpy, to_matrix
from quad_range_observer.geometry.vectors import Array, Vector, as_vector
from quad_range_observer.navigation.diagnosis.axis_faults import AS_IS, axes_of, signs_remedy
from quad_range_observer.navigation.settings import Settings
from quad_range_observer.sensors.checks.imu_window import ImuSummary
from quad_range_observer.sensors.problems import Problem

CHECKS = ("accelerometer", "gyro signs", "gyro", "quaternion", "mounting")
_MAX_LASTING_RATE_RAD_S = 4.0
_SETTLED_S = 15.0
_IF_UPRIGHT = (
    "; if it is upright, set imu.accel_scale to -1, or if only z is reversed, imu.accel_signs to "
    "[1, 1, -1]"
)
_CORRELATED = 0.8
_LEAST_TURN_RAD = 0.3  # About one axis, back and forth: far more than a quaternion wanders.
_THIN_M = 0.5  # A mirror image's ranges then differ by no more than a beacon's own error.


def diagnose(
    imu: ImuSummary, settings: Settings, uses_orientation: bool, beacons_map: Collection[Vector]
) -> dict[str, Problem | None]:
    """What each of `CHECKS` finds. With a wrong accelerometer the others have nothing to go by."""
    if accelerometer := _accelerometer(imu, settings):
        return {"accelerometer": accelerometer}
    quaternion = _quaternion(imu, settings, uses_orientation)
    signs = None if quaternion else _gyro_signs(imu, settings, uses_orientation)
    return {
        "gyro signs": signs,
        "gyro": None if signs else _gyro(imu, settings),
        "quaternion": quaternion,
        "mounting": _mounting(imu, settings.gravity, beacons_map),
    }


def _accelerometer(imu: ImuSummary, settings: Settings) -> Problem | None:
    g = settings.gravity
    means = [mean for mean in (imu.by_gyro, imu.by_quaternion) if mean is not None]
    gravity = max(means, key=lambda mean: mean.norm)
    # A force of the right size that averages to nothing points at the rotations instead.
    averages_low = gravity.norm + gravity.slack < 0.6 * g and abs(imu.force - g) > 0.25 * g
    if imu.recent_peak_force < 0.5 * g or averages_low:
        found = f"the accelerometer measures {gravity.norm:.2f} m/s^2 of gravity, not {g:.2f}"
        in_g = "if the driver reports in g, set imu.accel_scale to 9.80665"
        removed = "if the driver takes gravity out, set imu.gravity_removed to true"
        upward = imu.by_quaternion is None or abs(imu.by_quaternion.vector[2]) > 0.7
        steady = abs(imu.in_body.norm - 1.0) < 0.2 and imu.force < 1.3 and upward
        likely_g = steady or (imu.span_s > 5.0 and abs(gravity.norm - 1.0) < 0.2)
        first, second = (in_g, removed) if likely_g else (removed, in_g)
        return Problem("acceleration lacks gravity", f"{found}; {first}; {second}")
    too_strong = gravity.norm - gravity.slack > (1.5 if imu.span_s > 5.0 else 2.2) * g
    if imu.force > 30.0 * g or too_strong:
        fix = (
            "if the driver leaves gravity in, set imu.gravity_removed to false"
            if settings.imu.gravity_removed
            else "set imu.accel_scale to turn the driver's unit into m/s^2"
        )
        found = f"the acceleration stays near {imu.force:.4g} m/s^2, where gravity is {g:.2f}"
        return Problem("acceleration too large", f"{found}; {fix}")
    return None


def _gyro(imu: ImuSummary, settings: Settings) -> Problem | None:
    quaternion_rate = imu.quaternion_rate or 0.0
    confirmed = quaternion_rate > 0.5 * imu.rate
    turning = imu.rate > 0.5 + 5.0 * settings.imu.gyro_bias_stddev
    outruns_quaternion = turning and imu.rate > 10.0 * quaternion_rate > 0.0
    spins = imu.rate > _MAX_LASTING_RATE_RAD_S * max(1.0, 4.0 / imu.span_s) and not confirmed
    # A wrong gyro makes its own frame swing, so the body's swing may be the tighter bound.
    slack = min(imu.by_gyro.slack, imu.in_body.slack)
    loses_gravity = (
        imu.by_gyro.norm + slack < 0.8 * min(settings.gravity, imu.in_body.norm) and not confirmed
    )
    if not (outruns_quaternion or spins or loses_gravity):
        return None
    return Problem(
        "angular rate implausible",
        f"the gyro reads about {imu.rate:.3g} rad/s, which does not match the vehicle's motion; "
        "if the driver reports in deg/s, set imu.gyro_scale to 0.0174533",
    )


def _gyro_signs_by_quaternion(imu: ImuSummary, settings: Settings) -> Array:
    """For each of the IMU's own axes: 1 if it turns as its quaternion does, -1 if it turns the
    other way, and 0 if that does not show.
    """
    if imu.by_quaternion is None or settings.imu.orientation == "none":
        return np.zeros(3)
    by_gyro, by_quaternion = imu.turns @ to_matrix(from_rpy(*settings.imu.mounting_rpy))
    sizes = np.linalg.norm(by_gyro, axis=0) * np.linalg.norm(by_quaternion, axis=0)
    correlation = (by_gyro * by_quaternion).sum(axis=0) / (sizes + 1e-12)
    drift_rad = 5.0 * settings.imu.gyro_bias_stddev * imu.span_s
    turned = abs(by_gyro).sum(axis=0) > _LEAST_TURN_RAD + drift_rad
    # Once one axis has shown that the quaternion follows the gyro, less will do for the others.
    clear = abs(correlation) > _CORRELATED
    return np.asarray(np.sign(correlation) * clear * (clear & turned).any())


def _gyro_signs(imu: ImuSummary, settings: Settings, in_use: bool) -> Problem | None:
    if not (opposed := _gyro_signs_by_quaternion(imu, settings) < 0).any():
        return None
    signs = as_vector(np.where(opposed, -1.0, 1.0))
    axes = axes_of("gyro", [sign < 0 for sign in signs])
    return Problem(
        "the gyro turns against the quaternion",
        f"the IMU seems to be reversed in {axes}: the gyro and the IMU's quaternion turn in "
        f"opposite directions; {signs_remedy(AS_IS, signs, settings)}, or if the quaternion is at "
        "fault, set imu.orientation to none",
        blocking=in_use,
    )


def _quaternion(imu: ImuSummary, settings: Settings, in_use: bool) -> Problem | None:
    gravity, g = imu.by_quaternion, settings.gravity
    needed = in_use or settings.imu.gravity_removed
    if gravity is None or (settings.imu.orientation == "none" and not needed):
        return None
    if max(gravity.norm, imu.by_gyro.norm) < 0.6 * g:
        return None  # there is no gravity to disagree with
    x, y, up = gravity.vector
    tilt_deg = math.degrees(math.atan2(math.hypot(x, y), up))
    # A long turn tilts the mean too, but leaves all of gravity in its upward part.
    leans = imu.span_s > _SETTLED_S and tilt_deg > 20.0 and up < 0.97 * g
    if up + gravity.slack > 0.8 * g and not leans:
        return None
    fix = (
        "set imu.world_frame to "
        + ("enu" if settings.imu.world_frame == "ned" else "ned")
        + ", or if the accelerometer is reversed, set imu.accel_signs"
        if tilt_deg > 150.0
        else "check the driver's axes, imu.world_frame and imu.mounting_rpy"
    )
    return Problem(
        "quaternion disagrees with gravity",
        f"the IMU's quaternion disagrees with gravity, by {tilt_deg:.0f} degrees"
        f"{'' if needed else ', but is not in use'}; {fix}, or set imu.orientation to none",
        blocking=needed,
    )


def _mounting(imu: ImuSummary, g: float, beacons_map: Collection[Vector]) -> Problem | None:
    """The estimator levels itself, so it finds the position in any mounting.

    But a reversed sign looks upside down too, and gives the path's mirror image in an upright
    plane. Only a quaternion, or a beacon outside that plane, tells the two apart.
    """
    (x, y, z), slack = imu.in_body
    if z + slack > 0.35 * g or imu.in_body.norm < 0.8 * g:
        return None
    if -z > math.hypot(x, y):
        pose, rpy = "upside down", "3.1416, 0, 0"
    elif abs(y) > abs(x):
        pose, rpy = "on its side", f"{math.copysign(1.5708, y)}, 0, 0"
    else:
        pose, rpy = "on its end", f"0, {math.copysign(1.5708, -x)}, 0"
    confirmed = imu.by_quaternion is not None and imu.by_quaternion.vector[2] > 0
    return Problem(
        "mounting",
        f"the direction of gravity shows that the IMU is mounted {pose}; so that the attitude and "
        f"the offsets refer to the base frame, set imu.mounting_rpy, for example to [{rpy}]"
        + (_IF_UPRIGHT if pose == "upside down" else ""),
        blocking=pose == "upside down" and not confirmed and _in_an_upright_plane(beacons_map),
    )


def _in_an_upright_plane(beacons_map: Collection[Vector]) -> bool:
    from_above = np.reshape(list(beacons_map), (-1, 3))[:, :2]
    return len(from_above) < 3 or bool(np.linalg.eigvalsh(np.cov(from_above.T))[0] < _THIN_M**2)
