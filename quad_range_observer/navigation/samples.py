"""What goes into a Navigator. SI units; the body frame is the base's axes at the IMU."""

from typing import Literal, NamedTuple

from ..geometry.rotation import Quaternion
from ..geometry.vectors import Vector

AltitudeSensor = Literal["position", "rangefinder", "water_pressure", "air_pressure"]


class ImuSample(NamedTuple):
    """Specific force (+g upward at rest), angular rate, and the body-to-map rotation if any."""

    stamp_ns: int
    specific_force_body: Vector
    angular_rate_body: Vector
    orientation_xyzw: Quaternion | None = None


class RangeSample(NamedTuple):
    """A distance from the antenna to a beacon. With no variance, `range.stddev` applies.

    It needs a `tag` only where the settings list several. With a `reference` it is a difference:
    the distance to `beacon`, less that to the beacon `reference`.
    """

    stamp_ns: int
    beacon: str
    range_m: float
    variance_m2: float | None = None
    tag: str = ""
    reference: str = ""


class BeaconSample(NamedTuple):
    """Where a moving beacon is. With no stddevs, `beacons.<id>.position_stddev` applies."""

    stamp_ns: int
    beacon: str
    position_map: Vector
    stddev_m: Vector | None = None


class OdometrySample(NamedTuple):
    """The sensor's velocity and yaw rate in its own frame, since the sample before.

    What is not measured is None. `variances` are those of vx, vy, vz and the yaw rate; where one
    is 0, `odometry.stddev` or `odometry.turn_stddev` applies. An `instantaneous` one is the
    velocity at its stamp, as a DVL gives it.
    """

    stamp_ns: int
    velocity_m_s: tuple[float | None, float | None, float | None]
    yaw_rate_rad_s: float | None = None
    variances: tuple[float, float, float, float] = (0.0, 0.0, 0.0, 0.0)
    instantaneous: bool = False


class AltitudeSample(NamedTuple):
    """The sensor's height over `altitude.offset`. With no variance, `altitude.stddev` applies.

    A `rangefinder` gives the distance along the body's z axis instead. A pressure is given as
    the height that it stands for.
    """

    stamp_ns: int
    altitude_m: float
    variance_m2: float | None = None
    sensor: AltitudeSensor = "position"


Sample = ImuSample | RangeSample | OdometrySample | AltitudeSample | BeaconSample


class PoseHint(NamedTuple):
    """Where the user believes the base is now. A stddev that is 0 or not finite means unknown."""

    position_map: Vector
    position_stddev_m: Vector
    heading_rad: float
    heading_stddev_rad: float
