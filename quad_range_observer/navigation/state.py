"""The vehicle's state, and a change of it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..geometry.rotation import (
    IDENTITY,
    Quaternion,
    exp,
    inverse,
    multiply,
    normalised,
    rotate,
    to_rotvec,
)
from ..geometry.vectors import ZERO, Array, Vector, add, scaled
from .layout import ATTITUDE, POSITION, VELOCITY, Layout

FLAT_VARIANCE = 1e-6  # A millimetre of height in `two_d_mode` keeps the covariance definite.
ROUGH_TILT_RAD2 = 0.1**2  # Levelling by gravity takes 1 m/s^2 of manoeuvre for this tilt.
UNKNOWN_HEADING_RAD2 = math.pi**2 / 3  # That of a uniform angle.


@dataclass(slots=True)
class Increment:
    """What the vehicle felt over `dt`, in the body frame at the start. With gravity g in the map,

    R' = R dR,    v' = v + R dv + g dt,    p' = p + v dt + R dp + g dt^2 / 2.

    With no IMU it is what the odometry measured instead: R' = R dR and p' = p + R dp.
    """

    dt: float = 0.0
    rotation: Quaternion = IDENTITY
    velocity: Vector = ZERO
    position: Vector = ZERO

    def reversed(self, share: float = 1.0) -> Increment:
        """From the end back to the start, or that share of the way. Its `dt` is negative."""
        back = inverse(self.rotation)
        position = add(self.position, self.velocity, -self.dt)
        return Increment(
            -self.dt * share,
            exp(to_rotvec(back), share),
            rotate(back, scaled(self.velocity, -share)),
            rotate(back, scaled(position, -share * share)),
        )

    def then(self, other: Increment) -> Increment:
        return Increment(
            self.dt + other.dt,
            multiply(self.rotation, other.rotation),
            add(self.velocity, rotate(self.rotation, other.velocity)),
            add(add(self.position, self.velocity, other.dt), rotate(self.rotation, other.position)),
        )


@dataclass(slots=True)
class State:
    """The nominal state, of the IMU in the map frame. Nothing changes one in place."""

    position: Vector
    velocity: Vector
    attitude: Quaternion
    biases: Mapping[str, Vector]
    errors: Array

    def corrected(self, error: Array, layout: Layout) -> State:
        values = error.tolist()
        return State(
            add(self.position, values[POSITION]),
            add(self.velocity, values[VELOCITY]),
            normalised(multiply(exp(values[ATTITUDE], 1.0), self.attitude)),
            {name: add(self.biases[name], values[block]) for name, block in layout.biases.items()},
            np.add(self.errors, error[layout.errors]),
        )


class Calibration(NamedTuple):
    """What a filter has learnt of the sensors. A scale is the ratio of a reading to the truth."""

    range_bias_m: float = 0.0
    range_scale: float = 1.0
    range_scale_stddev: float = 0.0
    odometry_scale: float = 1.0
