"""The grid of the fixed rate, and what the sensor that drives the filter gives for each step."""

import math
from dataclasses import dataclass

from ...geometry.rotation import Quaternion
from ...geometry.vectors import Vector
from ..settings import Settings
from ..state import Increment

_LEAST_STEP_RATE_HZ = 20.0  # A step's rotation must stay small.


def steps_per_estimate(settings: Settings) -> int:
    return math.ceil(_LEAST_STEP_RATE_HZ / settings.frequency)


def step_rate_hz(settings: Settings) -> float:
    return settings.frequency * steps_per_estimate(settings)


@dataclass(slots=True)
class Tick:
    """One point of the grid. The noises are squared densities.

    `force_noise` is an accelerometer's and `speed_noise` an odometer's; one of them is 0.
    Within a `gap` the vehicle may have done anything.
    """

    stamp_ns: int
    increment: Increment
    angular_rate_body: Vector
    orientation: Quaternion | None
    force_noise: float
    speed_noise: float
    turn_noise: float
    gap: bool


class Grid:
    """The step under way runs from `start_ns` to `next_ns`. Rounding does not add up."""

    def __init__(self, settings: Settings, origin_ns: int) -> None:
        self._period_ns, self._origin_ns, self._ticks = 1e9 / step_rate_hz(settings), origin_ns, 1
        self.start_ns, self.next_ns = origin_ns, origin_ns + round(self._period_ns)

    def advance(self) -> float:
        """End the step. Returns its length in seconds."""
        dt, self._ticks = (self.next_ns - self.start_ns) * 1e-9, self._ticks + 1
        self.start_ns = self.next_ns
        self.next_ns = self._origin_ns + round(self._ticks * self._period_ns)
        return dt
