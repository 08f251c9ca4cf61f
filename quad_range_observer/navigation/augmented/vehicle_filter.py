"""The augmented filter, driven by the IMU and corrected by ranges to any beacon."""

import math

import numpy as np

from ...geometry.rotation import Quaternion, from_rotvec, multiply, rotate, to_matrix
from ...geometry.vectors import UP, ZERO, Array, add, cross, dot, scaled, subtract
from ..health.trust import Reason
from ..layout import POSITION, TRANSLATION, VELOCITY
from ..measurements.model import Measurement
from ..motion.attitude_reference import AttitudeReference
from ..motion.inertial import VERTICAL, white_acceleration
from ..results import RangeRecord
from ..settings import Settings
from ..state import FLAT_VARIANCE, ROUGH_TILT_RAD2, Calibration, State
from ..timeline.step import Step, Travel
from .lifted_filter import LiftedFilter, navigation_forms
from .range_gate import BEACON_RESPONSES, RangeGate

_BIAS, _ONE = slice(6, -1), -1  # The plant's state is (p, v, b, 1), or (p, v, 1).
_PRIOR_SPEED_M_S = 10.0  # Faster than most robots.
_NEGLIGIBLE_BIAS_M_S2 = 2e-3  # Not worth 27 more states.
# How long an acceleration keeps its direction, and the power that the levelling takes for tilt.
_MANOEUVRE_TIME_S, _UNSENSED_M2_S4 = 1.0, 0.02
_LONGEST_LIFT_S = 0.6  # One attitude stands for all the steps that are lifted together.
_COVARIANCE_HOLD_S = 0.09  # It changes by a few per cent in this time.
_NO_ERRORS = np.zeros(0)


def _can_drive(reference: AttitudeReference) -> bool:
    """Whether the attitude is good enough to turn specific force into map-frame acceleration."""
    return reference.measured and reference.heading_offset_rad() is not None


class AugmentedFilter:
    """Position and velocity, relative to the first beacon heard so that no digits are lost.

    With a known attitude the IMU drives the filter. Without, acceleration is noise of the power
    that the IMU feels, and the spread of the beacons alone gives the position.
    """

    def __init__(self, settings: Settings, reference: AttitudeReference, first: Measurement):
        self._settings, self._reference, self._driven = settings, reference, _can_drive(reference)
        x, y, z = first.link.beacon_map
        self._origin_map = (x, y, settings.height if settings.two_d_mode else z)
        self._beacon_map = first.link.beacon_map
        self._free = (1.0, 1.0, settings.axes - 2.0)
        self._reach_m, self._gate, self._age_s = first.value, RangeGate(first), 0.0
        self._published: tuple[Array, float] | None = None
        tilt_m_s2 = settings.gravity * settings.imu.orientation_stddev
        bias_m_s2 = math.hypot(settings.imu.accel_bias_stddev, tilt_m_s2)
        self._with_bias = self._driven and bias_m_s2 > _NEGLIGIBLE_BIAS_M_S2
        stddevs = [*scaled(self._free, first.value + 1.0), *scaled(self._free, _PRIOR_SPEED_M_S)]
        prior = np.diag(stddevs + [bias_m_s2] * 3 * self._with_bias) ** 2
        forms = navigation_forms(self._with_bias)
        self._lifted = LiftedFilter(forms, np.zeros(len(prior)), prior, BEACON_RESPONSES)
        # The steps not yet lifted: their attitudes, and their sums in the level frame.
        self._attitudes: list[Quaternion] = []
        self._dp, self._dv, self._dt, self._noise_sum = ZERO, ZERO, 0.0, 0.0
        # F and Q with no input, and the noise density that Q is for, by the number of steps.
        self._coasting: dict[int, tuple[Array, Array, float]] = {}

    def predict(self, step: Step, travel: Travel | None) -> None:
        """dp' = dp + dv dt + R dp_step + g dt^2 / 2,    dv' = dv + R dv_step + g dt."""
        reference, dt = self._reference, step.increment.dt
        self._settings, self._dp = step.settings, add(self._dp, self._dv, dt)
        self._noise_sum += step.accel_noise
        if self._driven and not step.gap:
            self._dp = add(self._dp, rotate(reference.start_attitude, step.increment.position))
            self._dp = add(self._dp, UP, -step.settings.gravity * dt * dt / 2)
            self._dv = add(self._dv, reference.acceleration, dt)
        elif step.settings.has_imu:
            self._noise_sum += _MANOEUVRE_TIME_S * (reference.manoeuvre_m2_s4 + _UNSENSED_M2_S4)
        self._attitudes.append(reference.start_attitude)
        self._dt += dt
        self._age_s += dt

    def update(self, measurement: Measurement) -> RangeRecord:
        """With w the rest of the way from the beacon to the antenna, and l < 0 the lag,

        |p + v l + w|^2 / 2 = z0 + l z1 + l^2 z2 / 2 + w.(p + v l) + w.w / 2.
        """
        r, s2, lag = measurement.value, measurement.variance, measurement.lag
        self._beacon_map, antenna_body, *_ = measurement.link
        w = subtract(self._origin_map, self._beacon_map)
        if self._driven:
            arm_body = add(lag.position, rotate(lag.rotation, antenna_body))
            w = add(w, rotate(self._to_map(), rotate(self._reference.attitude, arm_body)))
            w = add(w, UP, -self._settings.gravity * lag.dt**2 / 2)
        else:
            s2 += dot(antenna_body, antenna_body)
        lifted = self._up_to_date()
        row = np.zeros(lifted.size)
        row[:3] = (1.0, lag.dt, lag.dt**2 / 2)
        row[lifted.order :][TRANSLATION] = w + scaled(w, lag.dt)
        record = self._gate.update(lifted, measurement, row, dot(w, w) / 2, s2)
        if record.used:
            self._reach_m = r + math.hypot(*w)
        return record

    def maintain(self) -> None:
        """Keep what nothing observes from growing for ever: the vehicle is within reach."""
        lifted = self._up_to_date() if self._dt >= _LONGEST_LIFT_S else self._lifted
        lifted.symmetrise()
        limits = [(self._reach_m + 1.0) ** 2] * 3 + [_PRIOR_SPEED_M_S**2] * 3
        for index, limit in enumerate(limits, lifted.order):
            if lifted.covariance[index, index] > 2.0 * limit:
                row = np.eye(lifted.size)[index]
                lifted.update(row, np.zeros(1 + BEACON_RESPONSES), 4.0 * limit, math.inf)

    def needs_restart(self) -> bool:
        """The attitude may come or go."""
        return self._gate.locked_out or self._driven != _can_drive(self._reference)

    def objection(self) -> Reason | None:
        return self._gate.objection(self._age_s)

    def guesses(self) -> list[State]:
        return [self.state()]

    def calibration(self) -> Calibration:
        return Calibration()

    def state(self) -> State:
        x = self._lifted.columns[self._lifted.order :, 0]
        values = (self._plant()[0].dot(x) if self._attitudes else x).tolist()
        position = add(self._origin_map, values[POSITION])
        biases = {"accel": tuple(values[_BIAS])} if self._with_bias else {}
        attitude = multiply(self._to_map(), self._reference.attitude)
        return State(position, tuple(values[VELOCITY]), attitude, biases, _NO_ERRORS)

    def covariance(self) -> Array:
        """Of position, velocity and attitude, with the errors that no residual shows."""
        if self._published is not None and self._age_s < self._published[1]:
            return self._published[0]
        lifted, settings, reference = self._up_to_date(), self._settings, self._reference
        own = slice(lifted.order, lifted.order + TRANSLATION.stop)
        x, responses = lifted.columns[own, 0].tolist(), lifted.columns[own, 1:]
        heading_rad2 = reference.heading_variance_rad2()
        P = lifted.covariance[own, own] + self._gate.unseen(responses, settings)
        if self._driven and len(self._gate.beacons) == 1:
            # The heading turns the path about the beacon.
            from_beacon = add(x[POSITION], subtract(self._origin_map, self._beacon_map))
            turn = np.array(cross(UP, from_beacon) + cross(UP, x[VELOCITY]))
            P += heading_rad2 * np.outer(turn, turn)
        tilt_rad2 = settings.imu.orientation_stddev**2 if reference.measured else ROUGH_TILT_RAD2
        # Rounding must not cost the covariance its definiteness.
        margins = 1e-7 * P.diagonal() + (FLAT_VARIANCE if settings.two_d_mode else 1e-12)
        covariance = np.diag([*margins.tolist(), tilt_rad2, tilt_rad2, heading_rad2])
        covariance[TRANSLATION, TRANSLATION] += (P + P.T) / 2
        self._published = (covariance, self._age_s + _COVARIANCE_HOLD_S)
        return covariance

    def _up_to_date(self) -> LiftedFilter:
        """A lifted step is exact for any length, so steps that nobody looked between are one."""
        if self._attitudes:
            self._lifted.predict(*self._plant())
            self._attitudes.clear()
            self._dp, self._dv, self._dt, self._noise_sum = ZERO, ZERO, 0.0, 0.0
        return self._lifted

    def _plant(self) -> tuple[Array, Array]:
        """F and Q of p' = p + v dt + dp - R b dt^2 / 2 and v' = v + dv - R b dt, with R midway."""
        count, dt, to_map = len(self._attitudes), self._dt, self._to_map()
        density = self._noise_sum / count
        if count not in self._coasting or abs(self._coasting[count][2] / density - 1) > 0.1:
            self._coasting[count] = (*self._coasting_model(density, dt), density)
        F, Q, _ = self._coasting[count]
        F[TRANSLATION, _ONE] = rotate(to_map, self._dp) + rotate(to_map, self._dv)
        if self._with_bias:
            R = to_matrix(multiply(to_map, self._attitudes[count // 2]))
            F[POSITION, _BIAS], F[VELOCITY, _BIAS] = R * (-dt * dt / 2), R * -dt
        if self._settings.two_d_mode:
            F[VERTICAL, TRANSLATION.stop :] = 0.0
        return F, Q

    def _coasting_model(self, accel_noise: float, dt: float) -> tuple[Array, Array]:
        imu, side = self._settings.imu, self._lifted.size - self._lifted.order
        F, Q = np.eye(side), np.zeros((side, side))
        F[POSITION, VELOCITY] = dt * np.eye(3)
        # A tilt error lets gravity in. It drifts like a bias, but does not turn with the body.
        tilt_m_s2 = self._settings.gravity * imu.orientation_stddev
        tilt_drift = 2 * tilt_m_s2**2 / imu.orientation_time
        density = accel_noise + 4.0 * tilt_drift * self._driven
        Q[TRANSLATION, TRANSLATION] = white_acceleration(scaled(self._free, density), dt)
        if self._with_bias:
            drift = imu.accel_bias_stddev**2 / imu.bias_time + 2.0 * tilt_drift
            Q[_BIAS, _BIAS] = drift * dt * np.eye(3)
        return F, Q

    def _to_map(self) -> Quaternion:
        return from_rotvec(0.0, 0.0, self._reference.heading_offset_rad() or 0.0)
