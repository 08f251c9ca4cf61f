"""The vehicle's travel in the level frame, which needs no range and no position."""

import numpy as np

from ...geometry.rotation import exp, inverse, multiply, rotate, twist
from ...geometry.vectors import UP, ZERO, Vector, add, cross, scaled
from ..layout import HEADING, VELOCITY
from ..measurements.altitude import ALTITUDE
from ..measurements.orientation import ORIENTATION
from ..measurements.velocity import ODOMETRY_SCALE
from ..measurements.velocity import VELOCITY as ODOMETRY
from ..motion.attitude_reference import AttitudeReference
from ..motion.inertial import InertialMotion
from ..settings import Settings
from ..state import ROUGH_TILT_RAD2, State
from ..timeline.step import Step, Travel
from .filter import ErrorStateFilter

_ANY_HEIGHT_M, _ANY_SPEED_M_S = 1e4, 10.0
_USABLE_M_S = 0.3  # A velocity that is less sure than this is no better than the IMU's own.
_BRIDGED_S = 5.0  # Wheels slip for less, and a MEMS IMU keeps the speed for that long.
_ERROR_TIME_S = 1.0  # How long an error of the fused velocity lasts.


class _VelocityFilter(ErrorStateFilter):
    """An inertial filter whose heading and horizontal position count from each interval's start."""

    def __init__(self, settings: Settings, reference: AttitudeReference) -> None:
        imu, biases = settings.imu, {"accel": ZERO, "gyro": reference.gyro_bias}
        state = State(ZERO, ZERO, reference.attitude, biases, np.zeros(0))
        stddevs = [0.0, _ANY_SPEED_M_S, ROUGH_TILT_RAD2**0.5]
        P = np.diag(np.repeat([*stddevs, imu.accel_bias_stddev, imu.gyro_bias_stddev], 3) ** 2)
        P[2, 2], P[HEADING, HEADING] = _ANY_HEIGHT_M**2, 0.0
        super().__init__(InertialMotion(settings), state, P, {})

    def rebase(self) -> tuple[float, float]:
        """End the interval. Returns the horizontal and the vertical variance of the velocity.

        They leave out the heading's error and the odometry's scale, which a fit estimates.
        """
        self.propagate()
        T = np.eye(len(self.P))
        T[VELOCITY, HEADING] = cross(self.state.velocity, UP)
        T[[0, 1, HEADING]] = 0.0
        P = T.dot(self.P).dot(T.T)
        self.P = (P + P.T) / 2
        scale = self.layout.motion.stop + self.layout.places[ODOMETRY_SCALE, ""]
        x, y, z = abs(P.diagonal()[VELOCITY] - P[VELOCITY, scale] ** 2 / P[scale, scale]).tolist()
        return max(x, y), z


class Odometer:
    """With no IMU it passes the odometry on. With one it fuses the two, and the altitude.

    The IMU then shows where wheels slip, bridges missing samples, and gives the axes that the
    odometry lacks. `refused` are the kinds of measurement whose latest it did not believe.
    """

    def __init__(self, reference: AttitudeReference) -> None:
        self.refused: dict[str, bool] = {}
        self.speed_m_s = 0.0
        self.way: Vector | None = None  # The sum of the travel, since it was last missing.
        self._reference = reference
        self._filter: _VelocityFilter | None = None
        self._unaided_s, self._variances = 0.0, (0.0, 0.0)

    def restart(self) -> None:
        self._filter, self._unaided_s, self.speed_m_s = None, 0.0, 0.0

    def advance(self, step: Step) -> Travel | None:
        """None where the odometry does not give every axis of the velocity."""
        travel = self._travel(step)
        self.way = travel and add(self.way or ZERO, travel.velocity_level, step.increment.dt)
        return travel

    def _travel(self, step: Step) -> Travel | None:
        felt, reference = step.increment, self._reference
        if not step.settings.has_imu:
            velocity = rotate(reference.start_attitude, scaled(felt.position, 1.0 / felt.dt))
            driven = step.settings.driver == "odometry" and not step.gap
            return Travel(velocity, step.speed_noise, 0.0) if driven else None
        if step.gap or self._unaided_s > _BRIDGED_S:
            self.restart()
        if (filter_ := self._filter) is not None:
            filter_.predict(step)
        elif any(each.model.name == ODOMETRY for each in step.measurements):
            filter_ = self._filter = _VelocityFilter(step.settings, reference)
            self._variances = (_ANY_SPEED_M_S**2, _ANY_SPEED_M_S**2)
        else:
            return None
        self._update(filter_, step)
        if filter_.steps and filter_.due:
            self._variances = filter_.rebase()
        state, (horizontal, vertical) = filter_.corrected_state(), self._variances
        to_level = exp(UP, twist(multiply(reference.attitude, inverse(state.attitude))))
        x, y, z = rotate(to_level, state.velocity)
        self.speed_m_s, scale = float(np.hypot(x, y)), 1.0 + filter_.error((ODOMETRY_SCALE, ""))
        if step.standing:
            return Travel(ZERO, 0.0, 0.0)
        if max(horizontal, vertical * (not step.settings.two_d_mode)) > _USABLE_M_S**2:
            return None
        noises = (2.0 * _ERROR_TIME_S * variance for variance in self._variances)
        return Travel((scale * x, scale * y, z), *noises)

    def _update(self, filter_: _VelocityFilter, step: Step) -> None:
        refused: dict[str, bool] = {}
        for each in step.measurements:
            kind = each.model.name
            if kind in (ODOMETRY, ALTITUDE) or (kind == ORIENTATION and each.source != "z"):
                used = filter_.fuse(filter_.innovate(each))
                refused[kind] = refused.get(kind, False) or not used
        self.refused |= refused
        aided = not refused.get(ODOMETRY, True)
        self._unaided_s = 0.0 if aided else self._unaided_s + step.increment.dt
