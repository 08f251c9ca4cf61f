"""What goes into a Navigator. SI units; the body frame is the base's axes at the IMU."""

from typing import NamedTuple

from ..geometry.rotation import Quaternion
from ..geometry.vectors import Vector


class ImuSample(NamedTuple):
    """Specific force (+g upward at rest), angular rate, and the body-to-map rotation if any."""

    stamp_ns: int
    specific_force_body: Vector
    angular_rate_body: Vector
    orientation_xyzw: Quaternion | None = None


class RangeSample(NamedTuple):
    """A distance from the antenna to a beacon. With no variance, `range.stddev` applies."""

    stamp_ns: int
    beacon: str
    range_m: float
    variance_m2: float | None = None


class PoseHint(NamedTuple):
    """Where the user believes the base is now. A stddev that is 0 or not finite means unknown."""

    position_map: Vector
    position_stddev_m: Vector
    heading_rad: float
    heading_stddev_rad: float
