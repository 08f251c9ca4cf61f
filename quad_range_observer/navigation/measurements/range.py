"""The distance from the antenna to a beacon."""

import math
from typing import cast

from ...geometry.vectors import ZERO, Array, Vector, cross, dot, transform
from ..layout import POSITION
from ..settings import Settings
from .link import Link, line_of_sight
from .model import Innovation, Kinematics, Measurement, MeasurementModel, Prediction, SensorError

RANGE, RANGE_BIAS, WANDER, MULTIPATH = "range", "range bias", "wander", "multipath"
# A beacon's own error is a slow wander (its delay and survey) and multipath, which changes within
# a second. Their shares of the slow variance were chosen on real UWB runs.
WANDER_SHARE, MULTIPATH_SHARE, _MULTIPATH_TIME_S = 0.4, 0.3, 1.0
# It is tested for, not estimated: its prior is too narrow to move the solution.
SCALE = SensorError("range scale", "sensor", math.inf, 1e-4**2)
# Odometry and two beacons show the scale, which is then estimated. With one beacon it cannot be
# told from the odometry's, and the ranges are the ruler.
FREE_SCALE = SensorError("estimated range scale", "sensor", math.inf, 0.05**2)
# Odometry averages a beacon's changing errors away, and then the rest of its slow variance counts.
BEACON_OFFSET = SensorError(
    "beacon offset", "link", math.inf, 0.0, 1 - WANDER_SHARE - MULTIPATH_SHARE
)
# A difference rests on single arrivals, where a range is the mean of the two ways.
ECHO = SensorError("echo", "link", _MULTIPATH_TIME_S, 0.0, 1.0, fitted=False)
LINK_ERRORS = (WANDER, MULTIPATH, ECHO.name, BEACON_OFFSET.name)
TAG_OFFSET = "tag offset"
_ANTENNA_SHARE = 0.1  # Of the stated variance. An antenna's delay differs with the direction.
BEACON_SHIFTS = ("beacon x", "beacon y", "beacon z")
MOVING_BEACON_S = 60.0  # A satellite receiver's error lasts about so long.
_FULL_WEIGHT_SHORT, FULL_WEIGHT_LONG = 3.0, 1.8  # In sigmas. Multipath mostly lengthens a range.
_SEEN_SIGMAS = 1.5  # What lengthens all ranges by more than this does not go unnoticed.
_CURVATURE_PERSISTENCE = 5.0  # It errs the same way for about so many ranges in a row.


class RangeModel(MeasurementModel):
    """r = d + bias + wander + multipath + scale d, for the link's length d.

    A measurement's geometry is its Link. With `free_scale` the scale is estimated, and so is a
    constant offset of each link. Several tags and ranges alone have such offsets too, or the
    heading and the scale would grow ever surer at rest. Each of several tags also has its own.
    With a `shift_time_s` the beacon's position errs by e times its stddev, where each axis of e
    has the variance 1 and lasts so long.
    """

    name, low_outlier_cost, has_offsets = RANGE, 3.0, False
    multipath = SensorError(
        MULTIPATH, "link", _MULTIPATH_TIME_S, 0.0, MULTIPATH_SHARE, fitted=False
    )

    def __init__(self, settings: Settings, free_scale: bool = False, shift_time_s: float = 0.0):
        bias_m2, several = settings.range.bias_stddev**2, len(settings.antennas_body) > 1
        antenna_m2 = _ANTENNA_SHARE * settings.range.stddev**2
        self.errors: tuple[SensorError, ...] = (
            SensorError(RANGE_BIAS, "sensor", math.inf, bias_m2),
            SensorError(WANDER, "source", settings.range.wander_time, 0.0, WANDER_SHARE),
            self.multipath,
            SCALE,
            *[FREE_SCALE] * free_scale,
            *[BEACON_OFFSET._replace(fixed_variance=several * antenna_m2)]
            * (free_scale or several or self.has_offsets or settings.driver == "ranges"),
            *[SensorError(TAG_OFFSET, "tag", math.inf, bias_m2 / 4**2)] * several,
            *(
                SensorError(axis, "source", shift_time_s, 1.0)
                for axis in BEACON_SHIFTS
                if shift_time_s
            ),
        )
        self._shifted, self._remembers = shift_time_s > 0, settings.driver != "ranges"

    def predict(self, kinematics: Kinematics, geometry: tuple[Vector, ...]) -> Prediction:
        """With u the unit vector from the beacon, dr = u . (dp - db) + (R a x u) . theta."""
        link = cast(Link, geometry)
        distance_m, u, arm_map = line_of_sight(kinematics, link)
        by_errors = {SCALE.name: distance_m, FREE_SCALE.name: distance_m}
        if self._shifted:
            axes = zip(BEACON_SHIFTS, u, link.beacon_stddev_m, strict=True)
            by_errors |= {axis: -along * stddev_m for axis, along, stddev_m in axes}
        by_attitude = ZERO if arm_map is ZERO else cross(arm_map, u)
        return Prediction(distance_m, u, ZERO, by_attitude, by_errors)

    def noise(self, measurement: Measurement, h: Prediction, P: Array) -> float:
        return self.with_curvature(measurement, self.curvature_m(measurement, h, P))

    def with_curvature(self, measurement: Measurement, curvature_m: float) -> float:
        return float(measurement.variance + 2.0 * _CURVATURE_PERSISTENCE * curvature_m**2)

    def curvature_m(self, measurement: Measurement, h: Prediction, P: Array) -> float:
        """An error e across the line of sight lengthens the range by e^2 / (2 r), or e at most.

        Near the beacons' plane the variance of the height grows freely, but its error does not,
        since it would lengthen every range alike. It counts only up to what could go unnoticed.
        With ranges alone no error is carried on for long, and the beacons share most of this one.
        """
        if not self._remembers:
            return 0.0
        u, (x, y, z) = h.by_position, P[POSITION, POSITION].tolist()
        unnoticed_m2 = 2.0 * h.value * _SEEN_SIGMAS * math.sqrt(measurement.variance)
        noticed_m2 = max(z[2] * (1.0 - u[2] ** 2) - unnoticed_m2, 0.0)
        across_m2 = max(x[0] + y[1] + z[2] - dot(u, transform((x, y, z), u)) - noticed_m2, 0.0)
        return float(across_m2 / (2.0 * h.value + math.sqrt(across_m2)))

    def gate(self, innovation: Innovation) -> float:
        """Beyond full weight a range's pull falls off. Only its link's blockage refuses it."""
        y, S = innovation.value, innovation.variance
        return max(S, (y / (_FULL_WEIGHT_SHORT if y < 0 else FULL_WEIGHT_LONG)) ** 2)
