"""Strapdown inertial motion, with a known heading or without one."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ...geometry.rotation import Quaternion, exp, inverse, matrix_rows, multiply, rotate, to_matrix
from ...geometry.vectors import (
    UP,
    ZERO,
    Array,
    Vector,
    add,
    cross,
    cross_matrix,
    dot,
    scaled,
    subtract,
)
from ..layout import ATTITUDE, KINEMATICS, POSITION, TRANSLATION, VELOCITY, Layout
from ..measurements.model import Prediction
from ..settings import Settings
from ..state import FLAT_VARIANCE, ROUGH_TILT_RAD2, Increment, State
from ..timeline.step import Step
from ..timeline.window import LEVEL_ATTITUDE, TURN, Window
from .dead_reckoning import BIASES, InertialPath
from .model import MotionModel, Path, Rewound, Work
from .odometric_path import OdometricPath

HORIZONTAL, VERTICAL = [0, 1, 3, 4], [2, 5]  # Of position and velocity.
_LAYOUT = Layout(BIASES)
ACCEL_BIAS, GYRO_BIAS = _LAYOUT.biases.values()
_MANOEUVRE_TIME_S = 1.5  # How long an acceleration keeps its direction.
_SMOOTHING_S = 0.3  # Vibration is faster, and manoeuvres are slower.
_UNSENSED_M2_S4 = 0.005  # The levelling takes so slight an acceleration for tilt.
_MOVING_OFF_M_S = 0.03  # What a vehicle gains before its odometry shows that it no longer stands.


def white_acceleration(densities: Vector, dt: float) -> Array:
    """Q of position and velocity: q |dt| [dt^2 / 3, dt / 2; dt / 2, 1] for each axis."""
    shape = abs(dt) * np.array([[dt * dt / 3, dt / 2], [dt / 2, 1.0]])
    return np.asarray(shape[:, None, :, None] * np.diag(densities)[:, None]).reshape(6, 6)


@lru_cache(maxsize=64)
def _coasting(dt: float) -> Array:
    """F with no force and no bias."""
    transition = np.eye(_LAYOUT.motion.stop)
    transition[POSITION, VELOCITY] = dt * np.eye(3)
    return transition


class InertialMotion:
    """With u = R (dp - b_a dt^2 / 2) and w = R (dv - b_a dt),

    p' = p + v dt + u + g dt^2 / 2,    v' = v + w + g dt,    R' = R exp(-b_g dt) dR.
    """

    biases: tuple[str, ...] = BIASES
    heading_known, interval_s = True, 0.2  # Noise adds millimetres to the position in this time.

    def __init__(self, settings: Settings) -> None:
        self._settings, self._gravity_map = settings, scaled(UP, -settings.gravity)
        self.fixed = VERTICAL if settings.two_d_mode else []
        imu = settings.imu
        walks = np.square([imu.accel_bias_stddev, imu.gyro_bias_stddev]) / imu.bias_time
        self._bias_walk = np.diag(np.append(np.zeros(KINEMATICS.stop), walks.repeat(3)))
        self._noise = lru_cache(maxsize=8)(self._process_noise)

    def with_heading(self, known: bool) -> MotionModel:
        return InertialMotion(self._settings) if known else UnalignedMotion(self._settings)

    def dead_reckon(self, window: Window, gyro_bias: Vector) -> Work[Path]:
        if window.odometric:
            return OdometricPath(self._settings, window, np.array(gyro_bias)).integrated()
        first = window.steps[0].tolist()
        start = to_matrix(first[LEVEL_ATTITUDE]) @ to_matrix(first[TURN]).T
        return InertialPath(self._settings, window, start, np.array(gyro_bias)).integrated()

    def move(self, state: State, step: Step) -> State:
        if step.standing:
            return replace(state, velocity=ZERO)
        felt, dt = step.increment, step.increment.dt
        accel_bias, gyro_bias = state.biases.values()
        u = self._in_map(state.attitude, add(felt.position, accel_bias, -dt * dt / 2))
        w = self._in_map(state.attitude, add(felt.velocity, accel_bias, -dt))
        position, velocity = self._translated(state, dt, u, w)
        if self._settings.two_d_mode:
            position, velocity = (*position[:2], state.position[2]), (*velocity[:2], 0.0)
        turn = multiply(exp(gyro_bias, -dt), felt.rotation)
        return State(position, velocity, multiply(state.attitude, turn), state.biases, state.errors)

    def rewind(self, state: State, lag: Increment) -> Rewound:
        u = self._in_map(state.attitude, lag.position)
        w = self._in_map(state.attitude, add(lag.velocity, state.biases["accel"], -lag.dt))
        attitude = matrix_rows(multiply(state.attitude, lag.rotation))
        return Rewound(*self._translated(state, lag.dt, u, w), attitude)

    def observe(self, start: State, then: Rewound, h: Prediction, t: float) -> tuple[float, ...]:
        """The errors then were dp + dv t - [u]x theta, dv - [w]x theta - R db_a t, and theta."""
        u, w = self._forced(start, then, t)
        by_theta = add(h.by_attitude, add(cross(u, h.by_position), cross(w, h.by_velocity)))
        by_kinematics = h.by_position + add(h.by_velocity, h.by_position, t) + by_theta
        if h.by_velocity is ZERO:
            return by_kinematics
        return by_kinematics + rotate(inverse(start.attitude), scaled(h.by_velocity, -t))

    def _forced(self, start: State, end: State | Rewound, dt: float) -> tuple[Vector, Vector]:
        """All that takes `start` to `end` besides a free fall, corrections included.

        That carries the covariance along with the estimate, as an invariant filter does, so a
        turn about one beacon stays unobservable.
        """
        fall = scaled(self._gravity_map, dt)
        u = add(subtract(end.position, start.position), add(start.velocity, fall, 0.5), -dt)
        return u, subtract(subtract(end.velocity, start.velocity), fall)

    def transition(self, start: State, end: State, steps: Sequence[Step]) -> tuple[Array, Array]:
        """dp' = dp + dv dt - [u]x theta - R db_a dt^2 / 2
        dv' = dv - [w]x theta - R db_a dt,        theta' = theta - R db_g dt
        """
        dt = len(steps) * steps[0].increment.dt
        if all(step.standing for step in steps):
            return self._standing(dt)
        u, w = self._forced(start, end, dt)
        R_dt = to_matrix(start.attitude) * dt
        F = _coasting(dt).copy()
        F[POSITION, ATTITUDE] = cross_matrix(scaled(u, -1.0))
        F[VELOCITY, ATTITUDE] = cross_matrix(scaled(w, -1.0))
        F[POSITION, ACCEL_BIAS] = R_dt * (-dt / 2)
        F[VELOCITY, ACCEL_BIAS] = F[ATTITUDE, GYRO_BIAS] = -R_dt
        if self.fixed:
            F[self.fixed] = 0.0
        accel_noise = max([step.accel_noise for step in steps])
        gyro_noise = max([step.gyro_noise for step in steps])
        return F, self._noise(self._accel_densities(accel_noise), gyro_noise, dt)

    def lean(self, state: State, error: Array) -> Array:
        """No turn about the specific force f, which is about g z, is felt. A correction moves

            f / g  by  theta x z - R db_a / g,      and its rate by  -R db_g x z.

        If the covariance did not lean with that axis, each correction would pass for an
        acceleration, and a hovering vehicle would grow sure of a wrong heading.
        """
        values, lean = error.tolist(), np.zeros(_LAYOUT.motion.stop)
        x, y, _ = rotate(state.attitude, scaled(values[ACCEL_BIAS], 1.0 / self._settings.gravity))
        lean[ATTITUDE] = subtract(cross(values[ATTITUDE], UP), (x, y, 0.0))
        lean[GYRO_BIAS] = cross(values[GYRO_BIAS], rotate(inverse(state.attitude), UP))
        return lean

    _in_map = staticmethod(rotate)

    def _standing(self, dt: float) -> tuple[Array, Array]:
        F, Q = np.eye(_LAYOUT.motion.stop), self._bias_walk * abs(dt)
        F[VELOCITY], Q[VELOCITY, VELOCITY] = 0.0, _MOVING_OFF_M_S**2 * np.eye(3)
        return F, Q

    def _translated(self, state: State, dt: float, u: Vector, w: Vector) -> tuple[Vector, Vector]:
        position = add(add(state.position, u), add(state.velocity, self._gravity_map, dt / 2), dt)
        return position, add(add(state.velocity, w), self._gravity_map, dt)

    def _accel_densities(self, accel_noise: float) -> Vector:
        return (accel_noise, accel_noise, accel_noise)

    def _process_noise(self, accel_densities: Vector, gyro_noise: float, dt: float) -> Array:
        Q: Array = self._bias_walk * abs(dt)
        Q[TRANSLATION, TRANSLATION] = white_acceleration(accel_densities, dt)
        Q[ATTITUDE, ATTITUDE] = gyro_noise * abs(dt) * np.eye(3)
        if self._settings.two_d_mode:
            Q[np.ix_(VERTICAL, VERTICAL)] = FLAT_VARIANCE * np.eye(2)
        return Q


class UnalignedMotion(InertialMotion):
    """Until the heading is known, a body-frame vector has no horizontal direction in the map.

    The antenna's horizontal acceleration counts as noise. The attitude is the step's rough one,
    which no measurement corrects.
    """

    heading_known, interval_s = False, 0.0

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.fixed = [*self.fixed, *range(ATTITUDE.start, ATTITUDE.stop)]
        self._acceleration = self._swing = ZERO

    def move(self, state: State, step: Step) -> State:
        dt, (accel_bias, _) = step.increment.dt, state.biases.values()
        x, y, _ = rotate(step.level_attitude, add(step.increment.velocity, accel_bias, -dt))
        swing, before = rotate(step.level_attitude, step.antenna_swing_body()), self._swing
        self._swing, (x, y, _) = swing, add((x, y, 0.0), subtract(swing, before))
        change = subtract((x / dt, y / dt, 0.0), self._acceleration)
        self._acceleration = add(self._acceleration, change, min(abs(dt) / _SMOOTHING_S, 1.0))
        return super().move(replace(state, attitude=step.level_attitude), step)

    def rewind(self, state: State, lag: Increment) -> Rewound:
        then = super().rewind(state, lag)
        return Rewound(then.position, then.velocity, (ZERO, ZERO, then.attitude[2]))

    def transition(self, start: State, end: State, steps: Sequence[Step]) -> tuple[Array, Array]:
        F, Q = super().transition(start, end, steps)
        F[HORIZONTAL, ACCEL_BIAS] = F[:, ATTITUDE] = 0.0
        return F, Q

    @staticmethod
    def _in_map(rotation: Quaternion, vector: Vector) -> Vector:
        return (0.0, 0.0, rotate(rotation, vector)[2])

    def _accel_densities(self, accel_noise: float) -> Vector:
        power = dot(self._acceleration, self._acceleration)
        level = accel_noise + _MANOEUVRE_TIME_S * (power + _UNSENSED_M2_S4)
        return (level, level, accel_noise + _MANOEUVRE_TIME_S * power * ROUGH_TILT_RAD2)
