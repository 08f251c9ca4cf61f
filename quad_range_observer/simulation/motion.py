"""A vehicle's true motion. All derivatives follow from one function of time."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from quad_range_observer.geometry.vectors import ZERO, Array, Vector

GRAVITY_MAP = np.array([0.0, 0.0, 9.80665])
TimeFunction = Callable[[Array], Array]

# A power of two, so that t + k h is not rounded; wide, so that an hour's rounding stays small.
_STEP_S = 2.0**-7
_TURN_STEP_S = 2.0**-10


@dataclass(frozen=True)
class Motion:
    """The IMU's position p(t) = centre_map + displacement(t), and the attitude that goes with it.

    `displacement` maps n times in seconds to n x 3 metres, and must be smooth, also a little
    outside the run. `heading` maps them to n radians. A vehicle that `tilts` keeps its z axis
    along the specific force, as a multicopter does; any other stays level. A `ground` vehicle
    never changes its height. The centre is kept apart so that UTM coordinates cost no digits.
    """

    displacement: TimeFunction
    centre_map: Vector = ZERO
    heading: TimeFunction = np.zeros_like
    tilts: bool = False
    ground: bool = False

    def position(self, time_s: ArrayLike) -> Array:
        return np.asarray(self.displacement(_times(time_s)) + self.centre_map)

    def velocity(self, time_s: ArrayLike) -> Array:
        """(p(-2h) - 8 p(-h) + 8 p(h) - p(2h)) / 12 h."""
        return self._stencil(time_s, (1, -8, 0, 8, -1)) / (12 * _STEP_S)

    def acceleration(self, time_s: ArrayLike) -> Array:
        """(-p(-2h) + 16 p(-h) - 30 p + 16 p(h) - p(2h)) / 12 h^2."""
        return self._stencil(time_s, (-1, 16, -30, 16, -1)) / (12 * _STEP_S**2)

    def attitude(self, time_s: ArrayLike) -> Rotation:
        """Body to map: the heading about z, then the least tilt that points z along the thrust."""
        times = _times(time_s)
        turn = Rotation.from_rotvec(np.outer(self.heading(times), (0.0, 0.0, 1.0)))
        if not self.tilts:
            return turn
        x, y, z = (self.acceleration(times) + GRAVITY_MAP).T
        halfway = z + np.sqrt(x * x + y * y + z * z)
        return Rotation.from_quat(np.column_stack([-y, x, np.zeros_like(x), halfway])) * turn

    def specific_force_body(self, time_s: ArrayLike) -> Array:
        force_map = self.acceleration(time_s) + GRAVITY_MAP
        return np.asarray(self.attitude(time_s).apply(force_map, inverse=True))

    def angular_rate_body(self, time_s: ArrayLike) -> Array:
        times = _times(time_s)
        turn = self.attitude(times - _TURN_STEP_S).inv() * self.attitude(times + _TURN_STEP_S)
        return np.asarray(turn.as_rotvec() / (2 * _TURN_STEP_S))

    def centred(self, centre_map: Vector) -> Motion:
        """The same motion about another point."""
        return replace(self, centre_map=centre_map)

    def scaled(self, factor: float | Vector) -> Motion:
        """The same motion with a wider or narrower swing, on all axes or on each."""
        return replace(self, displacement=lambda t: self.displacement(t) * np.asarray(factor))

    def between(
        self, start_s: float = -math.inf, stop_s: float = math.inf, ramp_s: float = 8.0
    ) -> Motion:
        """Rests at the centre until `start_s`, and again from `ramp_s` after `stop_s`."""

        def displacement(t: Array) -> Array:
            envelope = _ramp((t - start_s) / ramp_s) * (1.0 - _ramp((t - stop_s) / ramp_s))
            return self.displacement(t) * envelope[:, None]

        return replace(self, displacement=displacement)

    def pausing(self, stop_s: float, start_s: float, ramp_s: float = 2.0) -> Motion:
        """Slows down from `stop_s` on, stands, and goes on along the same path from `start_s`."""

        def clock(t: Array) -> Array:
            lost = _ramp_integral((t - stop_s) / ramp_s) - _ramp_integral((t - start_s) / ramp_s)
            return np.asarray(t - ramp_s * lost)

        return replace(
            self,
            displacement=lambda t: self.displacement(clock(t)),
            heading=lambda t: self.heading(clock(t)),
        )

    def _stencil(self, time_s: ArrayLike, weights: tuple[int, ...]) -> Array:
        times = _times(time_s)
        total = np.zeros((len(times), 3))
        for steps, weight in enumerate(weights, start=-2):
            total += weight * self.displacement(times + steps * _STEP_S)
        return total


def stop_and_go(time_s: Array, values: Array) -> TimeFunction:
    """Rests at each value at its time, and moves smoothly from there to the next."""

    def function(t: Array) -> Array:
        whole, part = np.divmod(np.interp(t, time_s, np.arange(len(time_s))), 1.0)
        eased = part**3 * (10.0 - 15.0 * part + 6.0 * part**2)
        return np.asarray(np.interp(whole + eased, np.arange(len(time_s)), values))

    return function


def _times(time_s: ArrayLike) -> Array:
    return np.atleast_1d(np.asarray(time_s, dtype=float))


def _ramp(progress: Array) -> Array:
    """From 0 to 1 with three continuous derivatives: the integral of 8/3 sin^4(pi s)."""
    angle = math.tau * np.clip(progress, 0.0, 1.0)
    return np.asarray((angle - 4 / 3 * np.sin(angle) + np.sin(2 * angle) / 6) / math.tau)


def _ramp_integral(progress: Array) -> Array:
    """That of 3 s^2 - 2 s^3, which rises from 0 to 1 and stays there."""
    s = np.clip(progress, 0.0, 1.0)
    return np.asarray(s**3 - s**4 / 2 + np.maximum(progress - 1.0, 0.0))
