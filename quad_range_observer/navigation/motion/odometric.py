"""Motion in the plane by odometry alone, with a known heading or without one."""

import math
from collections.abc import Sequence

import numpy as np

from ...geometry.rotation import exp, from_rotvec, matrix_rows, multiply, rotate, twist
from ...geometry.vectors import UP, ZERO, Array, Vector, add, cross, dot, scaled, subtract
from ..layout import ATTITUDE, HEADING, POSITION, VELOCITY, Layout
from ..measurements.model import Prediction
from ..settings import Settings
from ..state import FLAT_VARIANCE, Increment, State
from ..timeline.step import Step
from ..timeline.window import Window
from .model import MotionModel, Path, Rewound, Work
from .odometric_path import OdometricPath

_LAYOUT = Layout(("gyro", "odometry"))
_TURN_BIAS = _LAYOUT.biases["gyro"].start + 2
_SPEED_SCALE, _TURN_SCALE = (_LAYOUT.biases["odometry"].start + k for k in range(2))
_OFF_PLANE = [2, 5, 6, 7]  # Height, climb and tilt.
_CHANGE_S = 3600.0  # Load, tyres and floor change the errors by their stddev in about this time.
_SAMPLE_S = 0.1  # The published velocity is as noisy as a sample of this length.
_STRAIGHT_S = 2.0  # How long a vehicle keeps its direction.


class OdometricMotion:
    """With the travel d and the turn a that the odometry measured,

        p' = p + (1 - s_d) R d,      heading' = heading + (1 - s_a) a - b dt.

    The bias "odometry" is (s_d, s_a, 0), and "gyro" is (0, 0, b). The velocity is the last step's.
    """

    biases: tuple[str, ...] = tuple(_LAYOUT.biases)
    heading_known, interval_s = True, 0.2

    def __init__(self, settings: Settings) -> None:
        self._settings, self.fixed, odometry = settings, _OFF_PLANE, settings.odometry
        self._walks = np.zeros(_LAYOUT.motion.stop)
        self._walks[_TURN_BIAS] = odometry.turn_bias_stddev**2 / _CHANGE_S
        self._walks[[_SPEED_SCALE, _TURN_SCALE]] = odometry.scale_stddev**2 / _CHANGE_S
        self._coasting = np.eye(_LAYOUT.motion.stop)
        self._coasting[VELOCITY] = self._coasting[_OFF_PLANE] = 0.0

    def with_heading(self, known: bool) -> MotionModel:
        return OdometricMotion(self._settings) if known else UnalignedOdometry(self._settings)

    def dead_reckon(self, window: Window, gyro_bias: Vector) -> Work[Path]:
        return OdometricPath(self._settings, window, np.zeros(3)).integrated()

    def move(self, state: State, step: Step) -> State:
        felt, ((_, _, bias), (speed_scale, turn_scale, _)) = step.increment, state.biases.values()
        travel = rotate(state.attitude, scaled(felt.position, 1.0 - speed_scale))
        turn_rad = (1.0 - turn_scale) * twist(felt.rotation) - bias * felt.dt * (not step.standing)
        attitude = multiply(state.attitude, exp(UP, turn_rad))
        velocity = scaled(travel, 1.0 / felt.dt)
        return State(add(state.position, travel), velocity, attitude, state.biases, state.errors)

    def rewind(self, state: State, lag: Increment) -> Rewound:
        """Back along an arc, at the present speed."""
        midway = rotate(from_rotvec(0.0, 0.0, twist(lag.rotation) / 2), state.velocity)
        attitude = matrix_rows(multiply(state.attitude, lag.rotation))
        velocity = rotate(lag.rotation, state.velocity)
        return Rewound(add(state.position, midway, lag.dt), velocity, attitude)

    def observe(self, start: State, then: Rewound, h: Prediction, t: float) -> tuple[float, ...]:
        """The error of position then was dp - [u]x theta, for the way u since the start."""
        u = subtract(then.position, start.position)
        return h.by_position + ZERO + add(h.by_attitude, cross(u, h.by_position))

    def transition(self, start: State, end: State, steps: Sequence[Step]) -> tuple[Array, Array]:
        """dp' = dp + (z x u) theta - u ds_d,      theta' = theta - a ds_a - db dt.

        The way u includes the corrections. That carries the covariance along with the estimate,
        so a turn about one beacon stays unobservable.
        """
        dt, v = steps[0].increment.dt, end.velocity
        u, moving_s = subtract(end.position, start.position), 0.0
        turn_rad = travel_m2 = turn_rad2 = 0.0
        for step in steps:
            turn_rad += twist(step.increment.rotation)
            moving_s += dt * (not step.standing)
            travel_m2 += step.speed_noise * abs(dt)
            turn_rad2 += step.gyro_noise * abs(dt)
        F, gain = self._coasting.copy(), 1.0 / (1.0 - end.biases["odometry"][0])
        F[HEADING, _TURN_SCALE], F[HEADING, _TURN_BIAS] = -turn_rad, -moving_s
        F[POSITION, HEADING], F[VELOCITY, HEADING] = cross(UP, u), cross(UP, v)
        F[POSITION, _SPEED_SCALE] = scaled(add(start.velocity, v), -gain * moving_s / 2)
        F[VELOCITY, _SPEED_SCALE] = scaled(v, -gain)
        Q = self._walks * abs(moving_s)
        Q[POSITION], Q[HEADING] = travel_m2, turn_rad2
        Q[VELOCITY] = steps[-1].speed_noise / _SAMPLE_S + FLAT_VARIANCE
        Q[_OFF_PLANE] = FLAT_VARIANCE
        return F, np.diag(Q)

    def lean(self, state: State, error: Array) -> Array:
        return np.zeros(_LAYOUT.motion.stop)


class UnalignedOdometry(OdometricMotion):
    """Until the heading is known, the antenna's velocity has a size s but no direction. So

    p' = p + v dt,      v' = k v + (noise of variance (1 - k^2) s^2),      k = exp(-dt / T).
    """

    heading_known, interval_s = False, 0.0

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.fixed = [*_OFF_PLANE, HEADING]

    def move(self, state: State, step: Step) -> State:
        velocity = scaled(state.velocity, _kept(step))
        position = add(state.position, velocity, step.increment.dt)
        return State(position, velocity, step.level_attitude, state.biases, state.errors)

    def rewind(self, state: State, lag: Increment) -> Rewound:
        position = add(state.position, state.velocity, lag.dt)
        return Rewound(position, state.velocity, (ZERO, ZERO, UP))

    def observe(self, start: State, then: Rewound, h: Prediction, t: float) -> tuple[float, ...]:
        return h.by_position + scaled(h.by_position, t)

    def transition(self, start: State, end: State, steps: Sequence[Step]) -> tuple[Array, Array]:
        step, F, Q = steps[-1], self._coasting.copy(), np.zeros(_LAYOUT.motion.stop)
        k, dt, swing = _kept(step), step.increment.dt, step.antenna_swing_body()
        velocity = add(swing, step.increment.position, 1.0 / dt)
        F[HEADING], F[[0, 1], [3, 4]], F[[3, 4], [3, 4]] = 0.0, k * dt, k
        Q[VELOCITY] = (1.0 - k * k) * dot(velocity, velocity) + FLAT_VARIANCE
        Q[ATTITUDE] = Q[_OFF_PLANE] = FLAT_VARIANCE
        return F, np.diag(Q)


def _kept(step: Step) -> float:
    return 0.0 if step.standing else math.exp(-abs(step.increment.dt) / _STRAIGHT_S)
