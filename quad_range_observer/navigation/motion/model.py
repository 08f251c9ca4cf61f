"""What the tracking filter and the window fit ask of a motion model."""

from __future__ import annotations

from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeVar

from ...geometry.vectors import Array, Matrix, Vector
from ..measurements.model import Prediction
from ..state import Increment, State
from ..timeline.step import Step
from ..timeline.window import Indices, Window

Result = TypeVar("Result")
# Long work: it yields after each piece of about a quarter of a millisecond.
Work = Generator[None, None, Result]


@dataclass(slots=True)
class Rewound:
    """Kinematics, as they were at a measurement's stamp."""

    position: Vector
    velocity: Vector
    attitude: Matrix


class PathSamples(NamedTuple):
    """A path at n times, along the last axis. `attitude` is 3 x 3 x n.

    `position` and `velocity` are (1 + errors) x 3 x n: the value, then its derivative by each
    error. `turn` is the derivative of the attitude's angle by the first few errors.
    """

    time_s: Array
    position: Array
    velocity: Array
    attitude: Array
    turn: Array


class Path(Protocol):
    """A window's dead reckoning in a level frame, less its mean and any unknown velocity.

    It is linear in its errors, which have a Gaussian prior. `unmodelled` are the variances that
    they leave out: of position, of velocity, and of each axis of the attitude. `biases` gives the
    value of each that was taken out, and the errors that add to it. Before the ranges are heard,
    the path is taken to stray from a straight line by `stray_m` on each axis.
    """

    prior_mean: Array
    prior_stddev: Array
    speed_stddev_m_s: float
    stray_m: float
    unmodelled: tuple[float, float, Vector]
    biases: dict[str, tuple[Array, slice]]
    sources: dict[str, Array]  # By setting: the share of each error's variance that it causes.

    def sample(self, at: Indices, rows: Array | None = None) -> PathSamples:
        """At these steps, or at the stamps of a Batch's `rows`. Times count from the middle."""

    def relinearised(self, errors: Array) -> Work[Path]:
        """Reckoned anew, with those of the errors that turn the attitude taken out."""


class MotionModel(Protocol):
    """`biases` names its own states. No measurement acts on the states that are `fixed`."""

    biases: tuple[str, ...]
    heading_known: bool
    # How long the filter may go without propagating its covariance.
    interval_s: float
    fixed: list[int]

    def with_heading(self, known: bool) -> MotionModel:
        """A new model, for a filter that does or does not know the heading."""

    def move(self, state: State, step: Step) -> State:
        """One step, forward or backward in time."""

    def transition(self, start: State, end: State, steps: Sequence[Step]) -> tuple[Array, Array]:
        """F and Q over these steps, for the kinematics and the biases."""

    def observe(self, start: State, then: Rewound, h: Prediction, t: float) -> tuple[float, ...]:
        """The derivatives of h, a time t after an interval's start, by the errors at that start.

        They are by the kinematics, and may go on into the biases.
        """

    def lean(self, state: State, error: Array) -> Array:
        """How a correction changes the errors that go unfelt with a radian of heading error."""

    def rewind(self, state: State, lag: Increment) -> Rewound: ...

    def dead_reckon(self, window: Window, gyro_bias: Vector) -> Work[Path]:
        """The window's path, from a guess of the gyro's bias."""
