"""What `trusted` rests on, and the words for when it is false."""

from __future__ import annotations

import math
from collections.abc import Iterable
from enum import Enum

from quad_range_observer.navigation.geometry import Array, Vector
from quad_range_observer.navigation.settings import Settings

# Trust is given at 99.5% and taken back at 99%, so that it does not flicker. This is the ratio
# of the two radii.
HYSTERESIS = 1.1


class Reason(Enum):
    """Why a position is not trusted."""

    WAITING = "waiting for data"
    IMU_GAP = "a gap in the IMU"
    NO_RANGES = "no usable ranges"
    NO_HEADING = "the heading is unknown"
    UNEXCITED = "too little excitation"
    SEARCHING = "still searching"
    MIRROR = "a mirror solution fits too"
    UNCERTAIN = "too uncertain"
    NO_FIT = "no path fits the ranges"
    CONTRADICTED = "the ranges disagree"
    MISALIGNED = "the quaternion disagrees with the gyro"
    OUT_OF_BOUNDS = "outside the bounds"


# {motion} is the motion that is lacking.
_ADVICE = {
    Reason.WAITING: "the estimate starts with the first IMU samples and a range to a known beacon",
    Reason.IMU_GAP: "the position is found again once the IMU's samples are back",
    Reason.NO_RANGES: "check that a beacon is in reach and that its ranges are not dropped",
    Reason.NO_HEADING: "the map position cannot be known from these beacons without a heading: set "
    "initial_heading, publish set_pose, use an IMU with an absolute heading, or add a beacon",
    Reason.UNEXCITED: "{motion}",
    Reason.SEARCHING: "keep moving while ranges gather",
    Reason.MIRROR: "{motion}; or rule the mirror image out with bounds.z or set_pose",
    Reason.UNCERTAIN: "{motion}; or come nearer to a beacon, state the sensors' true noise, or "
    "raise health.max_position_error",
    Reason.NO_FIT: "check the beacons' positions, range.stddev, the IMU's noise settings and "
    "imu.orientation",
    Reason.CONTRADICTED: "the line of sight is blocked, or the vehicle or a beacon was moved; keep "
    "moving, and the position is found again",
    Reason.MISALIGNED: "raise imu.orientation_stddev, or set imu.orientation to tilt or none",
    Reason.OUT_OF_BOUNDS: "the ranges put the vehicle outside bounds.*; check them and the beacons",
}


def motion_advice(weak_direction_map: Vector, lacking: int) -> str:
    """`lacking` is how many directions have little motion."""
    if lacking > 1:
        return "accelerate back and forth by metres along every axis, or add beacons"
    x, y, z = weak_direction_map
    way = "up and down" if abs(z) > 0.85 else f"back and forth along ({x:.2f}, {y:.2f}, {z:.2f})"
    return f"accelerate {way} as well, or add a beacon that is offset in that direction"


def advice(doubt: Reason, motion: str) -> str:
    return _ADVICE[doubt].format(motion=motion)


def error_bound_m(covariance: Array) -> float:
    """The radius that holds a Gaussian position error with a probability of about 99.5%.

    r^2 = tr P + 7 |P|_F is within 3% of that radius for a needle, a disc and a ball alike.
    """
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = covariance[:3, :3].tolist()
    return math.sqrt(abs(xx + yy + zz) + 7.0 * math.hypot(xx, xy, xz, yx, yy, yz, zx, zy, zz))


def curvature_is_mild(variance_m2: float, distance_m: float, range_stddev_m: float) -> bool:
    """Whether a range is linear over an error e: its curvature e^2 / (2 r) is near the noise."""
    return variance_m2 / (2.0 * max(distance_m, 1.0)) <= 3.0 * range_stddev_m


def outside_bounds(settings: Settings, position_map: Iterable[float], variances: Array) -> bool:
    """Whether a position is beyond `bounds.*` by more than its own error explains."""
    bounds = (settings.bounds.x, settings.bounds.y, settings.bounds.z)
    antenna_m = math.hypot(*settings.range.antenna_offset)
    return any(
        max(interval[0] - value, value - interval[1]) > 3.0 * math.sqrt(abs(variance)) + antenna_m
        for interval, value, variance in zip(bounds, position_map, variances, strict=True)
        if interval is not None
    )


def near_mirror(
    position_map: Vector, covariance: Array, plane: tuple[Vector, Vector] | None
) -> bool:
    """Whether a position may be on either side of a plane, given by a point and the normal."""
    if plane is None:
        return False
    point, normal = plane
    height = sum((a - b) * n for a, b, n in zip(position_map, point, normal, strict=True))
    return height**2 < 9.0 * float(covariance[:3, :3].dot(normal).dot(normal))
