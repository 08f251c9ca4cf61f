"""The velocity that wheels, a DVL or optical flow measure, one axis at a time."""

import math

from ...geometry.rotation import from_rpy, to_matrix
from ...geometry.vectors import ZERO, Vector, as_vector, cross, dot, subtract, transform
from ..samples import OdometrySample
from ..settings import Settings
from .model import Kinematics, MeasurementModel, Prediction, SensorError

VELOCITY, ODOMETRY_SCALE = "velocity", "odometry scale"
_STANDING_M_S, _STANDING_RAD_S = 1e-3, 1e-3  # Wheels that stand read exactly 0, up to rounding.


def reads_rest(sample: OdometrySample) -> bool:
    """Whether the wheels neither roll nor turn the vehicle."""
    still = all(abs(each or 0.0) < _STANDING_M_S for each in sample.velocity_m_s)
    rate = sample.yaw_rate_rad_s
    return still and rate is not None and abs(rate) < _STANDING_RAD_S


class VelocityModel(MeasurementModel):
    """m = (1 + scale) a . (R' v + w x l), along the sensor's axis a, at the arm l from the IMU.

    A measurement's geometry is a and w x l, in the body frame.
    """

    name, needs_heading = VELOCITY, True

    def __init__(self, settings: Settings) -> None:
        odometry = settings.odometry
        scale = SensorError(ODOMETRY_SCALE, "sensor", math.inf, odometry.scale_stddev**2)
        self.errors: tuple[SensorError, ...] = (scale,)
        self.arm_body = subtract(odometry.mounting_position, settings.imu.mounting_position)
        mounting = to_matrix(from_rpy(*(odometry.mounting_rpy or ZERO)))
        self.axes_body = [as_vector(column) for column in mounting.T]

    def predict(self, kinematics: Kinematics, geometry: tuple[Vector, ...]) -> Prediction:
        """With u = R a, dm = u . dv + (u x v) . theta."""
        (axis_body, swing_body), v = geometry, kinematics.velocity
        u = transform(kinematics.attitude, axis_body)
        speed_m_s = dot(u, v) + dot(axis_body, swing_body)
        return Prediction(speed_m_s, ZERO, u, cross(u, v), {ODOMETRY_SCALE: speed_m_s})
