"""Motion that no sensor measures: a level vehicle keeps its velocity and its rate of turn."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...geometry.rotation import exp, matrix_rows, multiply
from ...geometry.vectors import UP, ZERO, Array, Vector, add, scaled
from ..layout import HEADING, POSITION, TRANSLATION, VELOCITY, Layout
from ..measurements.model import Prediction
from ..settings import Settings
from ..state import FLAT_VARIANCE, Increment, State
from ..timeline.step import Step
from ..timeline.window import Window
from .free_path import FreePath, densities, tilt_rad2
from .inertial import VERTICAL, white_acceleration
from .model import MotionModel, Path, Rewound, Work

_LAYOUT = Layout(("gyro",))
_TILT, _TURN_BIAS = [HEADING - 2, HEADING - 1], _LAYOUT.motion.stop - 1
_TILT_BIAS, _TURNING = [_TURN_BIAS - 2, _TURN_BIAS - 1], [HEADING, _TURN_BIAS]


class FreeMotion:
    """p' = p + v dt and heading' = heading - b dt, where v and b are random walks.

    The bias "gyro" is (0, 0, b), that of a gyro which reads 0. Only several tags show the heading.
    Where it is not known, the filter follows the antenna.
    """

    biases: tuple[str, ...] = tuple(_LAYOUT.biases)
    interval_s = 0.0

    def __init__(self, settings: Settings, heading_known: bool = True) -> None:
        self._settings, self.heading_known = settings, heading_known
        self.fixed = [
            *_TILT,
            *_TILT_BIAS,
            *VERTICAL * settings.two_d_mode,
            *_TURNING * (not heading_known),
        ]

    def with_heading(self, known: bool) -> MotionModel:
        return FreeMotion(self._settings, known)

    def dead_reckon(self, window: Window, gyro_bias: Vector) -> Work[Path]:
        return FreePath(self._settings, window).integrated()

    def move(self, state: State, step: Step) -> State:
        dt = step.increment.dt
        attitude = multiply(exp(UP, self._rate(state) * dt), state.attitude)
        position = add(state.position, state.velocity, dt)
        return State(position, state.velocity, attitude, state.biases, state.errors)

    def rewind(self, state: State, lag: Increment) -> Rewound:
        attitude = matrix_rows(multiply(exp(UP, self._rate(state) * lag.dt), state.attitude))
        position = add(state.position, state.velocity, lag.dt)
        return Rewound(
            position, state.velocity, attitude if self.heading_known else (ZERO, ZERO, UP)
        )

    def observe(self, start: State, then: Rewound, h: Prediction, t: float) -> tuple[float, ...]:
        by_bias = (0.0, 0.0, -t * h.by_attitude[2])
        return h.by_position + scaled(h.by_position, t) + h.by_attitude + by_bias

    def transition(self, start: State, end: State, steps: Sequence[Step]) -> tuple[Array, Array]:
        dt = len(steps) * steps[0].increment.dt
        of_velocity, of_rate = densities(steps[-1].accel_noise)
        F, Q = np.eye(_LAYOUT.motion.stop), np.zeros((_LAYOUT.motion.stop,) * 2)
        F[POSITION, VELOCITY], F[HEADING, _TURN_BIAS] = dt * np.eye(3), -dt
        Q[TRANSLATION, TRANSLATION] = white_acceleration(of_velocity, dt)
        Q[np.ix_(_TURNING, _TURNING)] = white_acceleration((of_rate, 0.0, 0.0), -dt)[::3, ::3]
        F[self.fixed] = Q[self.fixed] = Q[:, self.fixed] = 0.0
        Q[self.fixed, self.fixed], Q[_TILT, _TILT] = FLAT_VARIANCE, tilt_rad2(self._settings)
        return F, Q

    def lean(self, state: State, error: Array) -> Array:
        return np.zeros(_LAYOUT.motion.stop)

    def _rate(self, state: State) -> float:
        return -state.biases["gyro"][2] * self.heading_known
