"""What `trusted` rests on, and the words for when it is false."""

import math
from collections.abc import Iterable, Sequence
from enum import Enum
from typing import NamedTuple

import numpy as np

from ...geometry.vectors import Array, Vector
from ..settings import Settings

# Trust is given at 99.5% and taken back at 99%, so that it does not flicker. This is the ratio
# of the two radii.
HYSTERESIS = 1.1
SIGMAS = 3.0  # A position reaches a bound or a plane within 99.7% of its own error.
UPRIGHT = 0.85  # A direction within 30 degrees of the vertical is called so.


class Reason(Enum):
    """Why a position is not trusted."""

    WAITING = "waiting for data"
    IMU_GAP = "a gap in the IMU"
    ODOMETRY_GAP = "a gap in the odometry"
    NO_RANGES = "no usable ranges"
    NO_HEADING = "the heading is unknown"
    UNEXCITED = "too little excitation"
    SEARCHING = "still searching"
    MIRROR = "a mirror solution fits too"
    UNCERTAIN = "too uncertain"
    TURNING = "the heading has drifted"
    NO_FIT = "no path fits the ranges"
    CONTRADICTED = "the ranges disagree"
    MISALIGNED = "the quaternion disagrees with the gyro"
    OUT_OF_BOUNDS = "outside the bounds"
    AMBIGUOUS = "a beacon seems wrong"
    INCONSISTENT = "the beacons do not fit together"
    LATE = "the ranges may be late"
    SCALED = "the ranges may have a wrong scale"
    REVERSED = "the differences may have the wrong sign"
    FAULTY = "a sensor is at fault"
    CHECKING = "the sensors are being checked"
    UNPROTECTED = "one wrong beacon could mislead"
    NO_HEIGHT = "only the horizontal position is known"
    UNALIGNED = "the position is known, but not the heading"


class Doubts(NamedTuple):
    """Why the horizontal position is not trusted, and why the whole position is not."""

    xy: Reason | None = None
    xyz: Reason | None = None


class Radii(NamedTuple):
    """A circle about the horizontal position, and a ball about the whole one."""

    xy_m: float
    xyz_m: float

    def widened(self, by_m: float) -> "Radii":
        return Radii(self.xy_m + by_m, self.xyz_m + by_m)


class Inference(str):
    """A notice that blames a sensor by the others, and so is true only if those can be believed."""


# {motion} is the motion that is lacking. {noise} and {slip} suit the sensors that there are.
_ADVICE = {
    Reason.WAITING: "the estimate starts once IMU samples (or odometry, with no IMU) and a range "
    "to a known beacon have arrived; for ranges alone, set imu.topic and odometry.topic to none",
    Reason.IMU_GAP: "the position is found again once the IMU's samples are back",
    Reason.ODOMETRY_GAP: "the position is found again once the odometry's samples are back",
    Reason.NO_RANGES: "check that a beacon is in reach and that its ranges are not dropped",
    Reason.NO_HEADING: "the map position cannot be known from these beacons without a heading: set "
    "initial_heading, publish set_pose, use an IMU with an absolute heading, or add a beacon",
    Reason.UNEXCITED: "{motion}",
    Reason.SEARCHING: "keep moving until enough ranges have arrived",
    Reason.MIRROR: "{motion}; or rule the mirror image out with set_pose, or with bounds.x, "
    "bounds.y or bounds.z",
    Reason.UNCERTAIN: "{motion}; or come nearer to a beacon, set the noise parameters to the "
    "sensors' real noise, or raise health.max_position_error",
    Reason.TURNING: "with one beacon and no compass the whole path slowly turns about the beacon, "
    "and the ranges cannot detect that; add a second beacon or a compass, or publish set_pose",
    Reason.NO_FIT: "check the beacons' ids and positions, range.scale, range.stddev, and {noise}",
    Reason.CONTRADICTED: "the line of sight is blocked, {slip}or the vehicle or a beacon "
    "was moved; keep moving, and the position is found again",
    Reason.MISALIGNED: "raise imu.orientation_stddev, or set imu.orientation to tilt or none",
    Reason.OUT_OF_BOUNDS: "the ranges put the vehicle outside bounds.*; check them and the beacons",
    Reason.AMBIGUOUS: "it is not yet clear which beacon is wrong; keep moving, check the beacons' "
    "positions and lines of sight, or add a beacon",
    Reason.INCONSISTENT: "no single wrong beacon explains the ranges; check the beacons' ids, "
    "positions and lines of sight, range.scale and range.stddev",
    Reason.LATE: "the ranges seem to lag, or have so little noise that the radio may be smoothing "
    "them, which delays them; speed up and slow down a few times to test that, or lower "
    "range.stddev if their true error is smaller",
    Reason.SCALED: "check range.scale, or with differences difference.scale",
    Reason.REVERSED: "they fit the beacons better with the opposite sign, or several beacons are "
    "wrong; carry the tag to one beacon, whose differences to the others must then be negative",
    Reason.FAULTY: "the sensors disagree; keep moving, and the one at fault is named",
    Reason.CHECKING: "wait a second",
    Reason.UNPROTECTED: "health.require_protection needs five beacons or more, well spread "
    "in every direction; add one, or raise health.max_position_error",
    Reason.UNALIGNED: "health.require_heading waits for a heading within health.max_heading_error; "
    "move a few metres (with an IMU alone, speed up and slow down), set initial_heading, publish "
    "set_pose, or add a tag, which with ranges alone is the only way",
}


def basis(protected: bool) -> str:
    """What trust rests on. A `protected` position has its protection radius within the limit."""
    checked, assumed = "checked against any one wrong beacon", "assumes that every beacon is right"
    return checked if protected else assumed


def beacon_warning(beacon: str) -> str:
    return (
        f"beacon {beacon!r} disagrees with the others, and is not used while it does; check its "
        "position and its line of sight"
    )


def layout_advice(axes: int) -> str:
    """For ranges alone, where no motion helps."""
    needed = "three beacons that are not in a line"
    if axes == 3:
        needed = f"four beacons that are not in a plane, or in two_d_mode {needed}"
    return f"ranges alone need {needed}; add a beacon, an IMU or odometry"


def difference_advice(axes: int, beacons: int) -> str:
    """For differences, where no motion stands in for a beacon."""
    if beacons > axes:
        return (
            "differences lose their accuracy outside the space that the beacons enclose; come "
            "nearer to its middle, or add a beacon on this side"
        )
    needed = "three beacons that are not in a line"
    if axes == 3:
        needed = f"four beacons, or in two_d_mode or with an altitude {needed}"
    return f"differences need {needed}; add a beacon"


def escort_advice(weak_direction_map: Vector) -> str:
    """For one beacon that moves."""
    x, y, z = weak_direction_map
    way = "up and down" if abs(z) > UPRIGHT else f"along ({x:.2f}, {y:.2f}, {z:.2f})"
    return (
        "only motion relative to the beacon counts, so do not keep station with it: let the "
        f"vehicle or the beacon swing {way} as well, or let one circle the other"
    )


def motion_advice(weak_direction_map: Vector, lacking: int, odometric: bool) -> str:
    """`lacking` is how many directions have little motion."""
    if odometric and abs(weak_direction_map[2]) > UPRIGHT:
        return "climb or descend, measure the altitude, or add a beacon at another height"
    if odometric:
        return (
            f"{'move a few metres along' if lacking > 1 else 'steer into'} a curve, or add a beacon"
        )
    if lacking > 1:
        return "accelerate back and forth over a few metres along every axis, or add beacons"
    x, y, z = weak_direction_map
    way = "up and down" if abs(z) > UPRIGHT else f"back and forth along ({x:.2f}, {y:.2f}, {z:.2f})"
    return f"accelerate {way} as well, or add a beacon that is offset in that direction"


def height_advice(level: bool, has_odometry: bool, mirrored: bool) -> str:
    """A `level` vehicle has kept its height. A `mirrored` one lacks only its side of the plane."""
    floor = "if the vehicle stays on one floor, set two_d_mode to true, and its height"
    remedy = "measure the altitude (altitude.topic), or add a beacon at another height"
    if level and has_odometry:
        remedy = floor
    elif mirrored:
        remedy = "set bounds.z to say whether the vehicle is below the beacons or above them"
    elif level:
        remedy = f"{floor}; otherwise {remedy}"
    return f"the ranges do not give the height; {remedy}"


def advice(
    reason: Reason,
    motion: str,
    noise_settings: Sequence[str] = (),
    *,
    beacons_agree: bool = False,
    has_imu: bool = False,
    has_odometry: bool = False,
) -> str:
    """Lower `noise_settings` would remove most of the uncertainty."""
    sensors = " or ".join(["the IMU"] * has_imu + ["the odometry"] * has_odometry)
    if reason in (Reason.NO_FIT, Reason.CONTRADICTED) and beacons_agree and not sensors:
        return (
            "the beacons agree with each other, but not with the motion so far; if the vehicle "
            "changes its velocity that abruptly, raise typical_acceleration"
        )
    if reason in (Reason.NO_FIT, Reason.CONTRADICTED) and beacons_agree:
        return (
            "the beacons agree with each other, but not with the measured motion; unless the "
            f"vehicle was knocked{' or its wheels slip' * has_odometry}, check the axes, units, "
            f"stamps and noise settings of {sensors}"
        )
    if reason is Reason.UNCERTAIN and noise_settings:
        return (
            f"most of the uncertainty comes from {', '.join(noise_settings)}; if the sensors are "
            "better than these settings say, set their real noise, which "
            f"`calibrate` can measure from 10 s at rest or with a true path; otherwise {motion}"
        )
    noise = (
        f"the noise settings and orientation of {sensors}" if sensors else "typical_acceleration"
    )
    return _ADVICE[reason].format(motion=motion, noise=noise, slip="wheels slip, " * has_odometry)


def error_bound_m(covariance: Array) -> float:
    """The radius that holds a Gaussian position error with a probability of about 99.5%.

    r^2 = tr P + 7 |P|_F is within 3% of that radius for a needle, a disc and a ball alike.
    """
    x, y, z = covariance[:3, :3].tolist()
    return math.sqrt(abs(x[0] + y[1] + z[2]) + 7.0 * math.hypot(*x, *y, *z))


def error_radii(covariance: Array) -> Radii:
    """`error_bound_m` of the horizontal position, and of the whole one."""
    (xx, xy), (_, yy) = covariance[:2, :2].tolist()
    xy_m = math.sqrt(abs(xx + yy) + 7.0 * math.hypot(xx, xy, xy, yy))
    return Radii(xy_m, error_bound_m(covariance))


def error_bounds_m(covariances: Array) -> Array:
    """`error_bound_m` for each of a stack of covariances, each 3 x 3 or 2 x 2."""
    traces, squares = covariances.trace(axis1=-2, axis2=-1), (covariances**2).sum(axis=(-2, -1))
    return np.asarray(np.sqrt(abs(traces) + 7.0 * np.sqrt(squares)))


def outside_bounds(settings: Settings, position_map: Iterable[float], covariance: Array) -> bool:
    """Whether a position is beyond `bounds.*` by more than its own error explains."""
    bounds = (settings.bounds.x, settings.bounds.y, settings.bounds.z)
    arm_m = math.hypot(*settings.antenna_body)
    margins_m = SIGMAS * abs(covariance.diagonal()) ** 0.5 + arm_m
    return any(
        max(interval[0] - value, value - interval[1]) > margins_m[axis]
        for axis, (interval, value) in enumerate(zip(bounds, position_map, strict=True))
        if interval is not None
    )
