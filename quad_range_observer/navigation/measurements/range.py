"""The distance from the antenna to a beacon."""

import math
from typing import cast

from ...geometry.vectors import ZERO, Array, Vector, cross, dot, subtract, transform
from ..layout import POSITION
from ..settings import Settings
from .link import Link, line_of_sight
from .model import Innovation, Kinematics, Measurement, Prediction, SensorError

RANGE, RANGE_BIAS, WANDER, MULTIPATH = "range", "range bias", "wander", "multipath"
# A beacon's own error is a slow wander (its delay and survey) and multipath, which changes within
# a second. Their shares of the slow variance were chosen on real UWB runs.
WANDER_SHARE, MULTIPATH_SHARE, _MULTIPATH_TIME_S = 0.4, 0.3, 1.0
# In sigmas. A blocked line of sight only lengthens a range, so a short one more likely shows an
# error of the filter's own, and is kept further out.
GATE_LONG, _GATE_SHORT = 4.0, 8.0
_FULL_WEIGHT_LONG, _FULL_WEIGHT_SHORT = 1.8, 2.5
# These are tested for, not estimated: their priors are too narrow to move the solution.
LATENCY = SensorError("range latency", False, math.inf, 1e-3**2)
SCALE = SensorError("range scale", False, math.inf, 1e-4**2)
# Odometry and two beacons show the scale, which is then estimated. With one beacon it cannot be
# told from the odometry's, and the ranges are the ruler.
FREE_SCALE = SensorError("estimated range scale", False, math.inf, 0.05**2)
# Odometry averages a beacon's changing errors away, and then the rest of its slow variance counts.
BEACON_OFFSET = SensorError(
    "beacon offset", True, math.inf, 0.0, 1 - WANDER_SHARE - MULTIPATH_SHARE
)
_CURVATURE_PERSISTENCE = 5.0  # It errs the same way for about so many ranges in a row.


class RangeModel:
    """r = d + bias + wander + multipath - latency dd/dt + scale d, for the link's length d.

    A measurement's geometry is its Link. With `free_scale` the scale is estimated, and so is a
    constant offset of each beacon.
    """

    name, needs_heading, linear, low_outlier_cost = RANGE, False, False, 3.0

    def __init__(self, settings: Settings, free_scale: bool = False) -> None:
        self.errors: tuple[SensorError, ...] = (
            SensorError(RANGE_BIAS, False, math.inf, settings.range.bias_stddev**2),
            SensorError(WANDER, True, settings.range.wander_time, 0.0, WANDER_SHARE),
            SensorError(MULTIPATH, True, _MULTIPATH_TIME_S, 0.0, MULTIPATH_SHARE, fitted=False),
            LATENCY,
            SCALE,
            *[FREE_SCALE, BEACON_OFFSET] * free_scale,
        )

    def predict(self, kinematics: Kinematics, geometry: tuple[Vector, ...]) -> Prediction:
        """With u the unit vector from the beacon, dr = u . dp + (R a x u) . theta."""
        link = cast(Link, geometry)
        distance_m, u, arm_map = line_of_sight(kinematics, link)
        closing_m_s = dot(u, subtract(link.beacon_velocity_map, kinematics.velocity))
        by_errors = {LATENCY.name: closing_m_s, SCALE.name: distance_m, FREE_SCALE.name: distance_m}
        by_attitude = ZERO if arm_map is ZERO else cross(arm_map, u)
        return Prediction(distance_m, u, ZERO, by_attitude, by_errors)

    def noise(self, measurement: Measurement, h: Prediction, P: Array, aligned: bool) -> float:
        """An error e across the line of sight lengthens the range by e^2 / (2 r), or e at most."""
        across_m2 = _variance_across(h.by_position, P)
        curvature_m = across_m2 / (2.0 * h.value + math.sqrt(across_m2))
        variance_m2 = measurement.variance + 2.0 * _CURVATURE_PERSISTENCE * curvature_m**2
        arm_body = measurement.link.tag_body
        return variance_m2 + (0.0 if aligned else dot(arm_body, arm_body))

    def gate(self, innovation: Innovation) -> float | None:
        """Beyond full weight, a long range's pull falls off, and a short one's stays constant."""
        sigmas = innovation.value / math.sqrt(innovation.variance)
        if not -_GATE_SHORT <= sigmas <= GATE_LONG:
            return None
        excess = (sigmas / _FULL_WEIGHT_LONG) ** 2 if sigmas > 0 else -sigmas / _FULL_WEIGHT_SHORT
        return innovation.variance * max(1.0, excess)


def was_linear(innovation: Innovation) -> bool:
    """Whether a range's curvature over the filter's error was within three sigma of its noise."""
    h, stddev_m = innovation.prediction, math.sqrt(innovation.measurement.variance)
    across_m2 = _variance_across(h.by_position, innovation.covariance)
    return across_m2 / (2.0 * max(h.value, 1.0)) <= 3.0 * stddev_m


def _variance_across(direction: Vector, covariance: Array) -> float:
    """tr P - u'P u, for the position's covariance P."""
    x, y, z = rows = covariance[POSITION, POSITION].tolist()
    return float(max(x[0] + y[1] + z[2] - dot(direction, transform(rows, direction)), 0.0))
