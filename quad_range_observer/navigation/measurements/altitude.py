"""The height of a sensor over a level floor, a water's surface or the map's origin."""

import math

import numpy as np

from ...geometry.vectors import UP, ZERO, Vector, add, cross, scaled, subtract, transform
from ..samples import AltitudeSensor
from ..settings import Settings
from .model import Kinematics, MeasurementModel, Prediction, SensorError

ALTITUDE, ALTITUDE_OFFSET = "altitude", "altitude offset"
# A floor is nearly where it is said to be. The weather changes the air's pressure by 3 kPa,
# which is 0.3 m of water, and nobody knows the map's height over the sea.
_OFFSET_STDDEV_M = {
    "position": 0.0,
    "rangefinder": 0.03,
    "water_pressure": 0.3,
    "air_pressure": 1e3,
}
# Bumps in a floor, and waves, pass within seconds. A barometer drifts by a metre within minutes.
SLOW_SHARE, _SLOW_S, _AIR_DRIFT_M, _AIR_DRIFT_S = 0.25, 5.0, 1.0, 600.0
_LEAST_COSINE = 0.5  # No rangefinder reads the floor from beyond 60 degrees.


class AltitudeModel(MeasurementModel):
    """h = (z . (p + R l) - floor) / c + offset + slow error, at the arm l from the IMU.

    c is 1, or for a rangefinder the cosine z . R z of the tilt. A measurement's geometry is l.
    It is `absolute` if the offset is known well enough for one sample to give the height.
    """

    name = ALTITUDE

    def __init__(self, settings: Settings, sensor: AltitudeSensor) -> None:
        altitude, self._slanted = settings.altitude, sensor == "rangefinder"
        self._floor_m, stated_m = altitude.offset, altitude.offset_stddev
        self.offset_stddev_m = _OFFSET_STDDEV_M[sensor] if stated_m is None else stated_m
        self.absolute = self.offset_stddev_m < settings.health.max_position_error
        self.arm_body = subtract(altitude.mounting_position, settings.imu.mounting_position)
        slow = SensorError("altitude wander", "sensor", _SLOW_S, slow_share=1.0)
        if sensor == "air_pressure":
            slow = slow._replace(correlation_s=_AIR_DRIFT_S, fixed_variance=_AIR_DRIFT_M**2)
        offset = SensorError(ALTITUDE_OFFSET, "sensor", math.inf, self.offset_stddev_m**2 + 1e-12)
        self.errors: tuple[SensorError, ...] = (offset, slow)

    def predict(self, kinematics: Kinematics, geometry: tuple[Vector, ...]) -> Prediction:
        """c dh = z . dp + ((R l - h R z) x z) . theta, where h R z is a rangefinder's only."""
        arm_map, cosine = transform(kinematics.attitude, geometry[0]), 1.0
        height_m = kinematics.position[2] + arm_map[2] - self._floor_m
        if self._slanted:
            axis_map = transform(kinematics.attitude, UP)
            cosine = np.maximum(axis_map[2], _LEAST_COSINE)
            height_m = height_m / cosine
            arm_map = add(arm_map, axis_map, -height_m)
        by_position = scaled(UP, 1.0 / cosine)
        return Prediction(height_m, by_position, ZERO, cross(arm_map, by_position))


def gives_height(model: MeasurementModel) -> bool:
    return isinstance(model, AltitudeModel) and model.absolute
