"""The IMU's own quaternion, as the attitude's error about each axis of the map."""

import numpy as np

from ...geometry.rotation import Quaternion, inverse, rotate
from ...geometry.vectors import UP, ZERO, Vector, cross, dot, transform
from ..layout import ATTITUDE
from ..settings import Settings
from ..state import Increment
from .model import Innovation, Kinematics, Measurement, MeasurementModel, Prediction, SensorError

ORIENTATION = "orientation"
_EAST: Vector = (1.0, 0.0, 0.0)
# Each axis, and the direction whose turn about it is measured. Up is blind to the heading.
_AXES = (("x", _EAST, UP), ("y", (0.0, 1.0, 0.0), UP), ("z", UP, _EAST))
# Its white error is a tenth of the slow one. It also lags, which shows in a fast turn.
_WHITE_SHARE, _SHARE_PER_RAD_S = 0.1, 0.3
_GATE_SIGMAS = 6.0  # No sound quaternion reaches this, since refusing it ends in its demotion.
_GATE_FLOOR_RAD = 0.01  # Skew between the gyro's stamps and the quaternion's gives this much.
_FULL_WEIGHT_SIGMAS = 3.0


class OrientationModel(MeasurementModel):
    """The quaternion says that the map's direction d lies along b in the body frame. So

    0 = (the angle about the axis, from d to R b) + (the quaternion's slow error).
    """

    name, needs_heading, linear = ORIENTATION, True, True

    def __init__(self, settings: Settings) -> None:
        error = SensorError(
            "quaternion error", "source", settings.imu.orientation_time, slow_share=1.0
        )
        self.errors: tuple[SensorError, ...] = (error,)

    def measure(
        self, stamp_ns: int, q: Quaternion, rate: Vector, settings: Settings
    ) -> list[Measurement]:
        """About x, y and z. `rate` is the body's."""
        slow = settings.imu.orientation_stddev**2
        white = slow * (_WHITE_SHARE**2 + _SHARE_PER_RAD_S**2 * dot(rate, rate))
        geometries = {name: (axis, d, rotate(inverse(q), d)) for name, axis, d in _AXES}
        return [
            Measurement(self, name, stamp_ns, 0.0, white, slow, geometry, Increment())
            for name, geometry in geometries.items()
        ]

    def predict(self, kinematics: Kinematics, geometry: tuple[Vector, ...]) -> Prediction:
        axis_map, direction_map, direction_body = geometry
        seen_map = transform(kinematics.attitude, direction_body)
        sine, cosine = dot(axis_map, cross(direction_map, seen_map)), dot(direction_map, seen_map)
        return Prediction(np.arctan2(sine, cosine), ZERO, ZERO, axis_map)

    def gate(self, innovation: Innovation) -> float | None:
        """The whole angle is tested, since the slow error's state would follow any drift.

        A large innovation within the gate is weakened, so that none locks itself out.
        """
        variance = innovation.measurement.slow_variance + innovation.noise
        variance += float(innovation.covariance[ATTITUDE, ATTITUDE].trace())
        if innovation.prediction.value**2 > _GATE_SIGMAS**2 * variance + _GATE_FLOOR_RAD**2:
            return None
        shortfall = (innovation.value / _FULL_WEIGHT_SIGMAS) ** 2 - innovation.noise
        return innovation.variance + max(shortfall, 0.0)
