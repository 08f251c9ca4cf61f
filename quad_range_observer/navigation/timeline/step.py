"""One step of the grid with the measurements that it brings: all that the filters are given."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ...geometry.rotation import Quaternion
from ...geometry.vectors import Vector, cross
from ..measurements.model import Measurement
from ..settings import Settings
from ..state import Increment


@dataclass(slots=True)
class Step:
    """`settings` are those in force, and the noises are squared densities.

    `orientation` is the IMU's own at the step's end, where it is given and wanted; its heading
    is the map's only if `absolute`. `level_attitude` is a rough attitude at the step's start, of
    any heading. `excluded` are the measurements of a beacon or an aid that is wrong.
    The ranges are so steady that smoothing may have delayed them by `smoothing_s`.
    A vehicle that is `standing` neither moves nor turns, whatever its sensors' biases say.
    """

    stamp_ns: int
    settings: Settings
    increment: Increment
    angular_rate_body: Vector
    orientation: Quaternion | None
    absolute: bool
    level_attitude: Quaternion
    accel_noise: float
    gyro_noise: float
    gap: bool
    measurements: list[Measurement]
    excluded: Sequence[Measurement] = ()
    smoothing_s: float = 0.0
    speed_noise: float = 0.0
    standing: bool = False

    def antenna_swing_body(self) -> Vector:
        """The antenna's velocity relative to the IMU."""
        return cross(self.angular_rate_body, self.settings.antenna_body)


class Travel(NamedTuple):
    """The velocity over a step in the level frame, as odometry gives it.

    The noises are the squared densities of its error along a horizontal axis and the vertical.
    """

    velocity_level: Vector
    horizontal_noise: float
    vertical_noise: float
