"""A dead-reckoned path, placed in the map by the unknowns of a fit."""

from functools import cached_property
from typing import Any

import numpy as np

from ...geometry.rotation import about_z
from ...geometry.vectors import ZERO, Array, cross
from ..measurements.model import Prediction
from ..motion.model import PathSamples

# The first unknowns: the line's middle and slope, the heading, then the path's errors.
MIDDLE, SLOPE, HEADING, PATH_START = slice(0, 3), slice(3, 6), 6, 7


class Curve:
    """With d + J e the path and theta = T e its attitude's error, for the path's errors e,

    p(t) = origin + middle + slope t + Rz(heading) (d(t) + J(t) e)
    R(t) = Rz(heading) (I + [theta(t)]x) R_path(t).

    It serves a measurement model as Kinematics, and works out only what that asks for.
    """

    def __init__(self, samples: PathSamples, origin_map: Array, x: Array) -> None:
        self._samples, self._origin_map, self._x = samples, origin_map, x
        self.Rz = about_z(x[HEADING])
        self._errors = slice(PATH_START, PATH_START + len(samples.position) - 1)
        self.attitude_errors = slice(PATH_START, PATH_START + len(samples.turn))
        self.turned_position = self._turned(samples.position)
        line = x[SLOPE, None] * samples.time_s + (origin_map + x[MIDDLE])[:, None]
        self.position: Any = line + self.turned_position

    @cached_property
    def velocity(self) -> Any:
        return self._x[SLOPE, None] + self._turned(self._samples.velocity)

    @cached_property
    def theta(self) -> Any:
        return _combined(self._x[self.attitude_errors], self._samples.turn)

    @cached_property
    def attitude(self) -> Any:
        R: Any = self._samples.attitude
        return _combined(self.Rz, R + cross(self.theta, R))

    def chain(self, h: Prediction, jacobian: Array) -> None:
        """Add the derivatives of h by the unknowns to `jacobian`, which is unknowns x n."""
        samples = self._samples
        if h.by_position is not ZERO:
            by = self._chain(h.by_position, samples.position[1:], jacobian[self._errors])
            jacobian[MIDDLE] += by
            jacobian[SLOPE] += by * samples.time_s
            jacobian[HEADING] += by[1] * self.turned_position[0] - by[0] * self.turned_position[1]
        if h.by_velocity is not ZERO:
            by = self._chain(h.by_velocity, samples.velocity[1:], jacobian[self._errors])
            turned = self.velocity - self._x[SLOPE, None]
            jacobian[SLOPE] += by
            jacobian[HEADING] += by[1] * turned[0] - by[0] * turned[1]
        if h.by_attitude is not ZERO:
            by = self._chain(h.by_attitude, samples.turn, jacobian[self.attitude_errors])
            jacobian[HEADING] += by[2]

    def jacobian(self, index: int) -> Array:
        """The derivatives of one point's position, velocity and attitude by the unknowns."""
        point = PathSamples(*(each[..., [index]] for each in self._samples))
        units: Any = np.eye(9).reshape(3, 3, 9)
        jacobian, h = np.zeros((len(self._x), 9)), Prediction(0.0, units[0], units[1], units[2])
        Curve(point, self._origin_map, self._x).chain(h, jacobian)
        return jacobian.T

    def _turned(self, by_error: Array) -> Any:
        return self.Rz.dot(by_error[0] + _combined(self._x[self._errors], by_error[1:]))

    def _chain(self, derivative: Any, by_error: Array, rows: Array) -> Array:
        by_map: Array = np.array(derivative).reshape(3, -1)
        rows += np.einsum("ein,in->en", by_error, self.Rz.T.dot(by_map))
        return by_map


def _combined(weights: Array, stack: Array) -> Array:
    """The sum over the first axis of `stack`, with the last axis of `weights`."""
    flat: Array = weights.dot(stack.reshape(len(stack), -1))
    return flat.reshape(weights.shape[:-1] + stack.shape[1:])
