"""What a fit asks of a model of the path, and the slow errors that go along with one."""

from __future__ import annotations

import math
from typing import Any, NamedTuple, Protocol

import numpy as np

from quad_range_observer.calibration.model.least_squares import HELD, Rows, Term, Values
from quad_range_observer.calibration.model.recording import STEP_S, STEPS_PER_KNOT
from quad_range_observer.geometry.vectors import Array
from quad_range_observer.navigation.measurements.model import Prediction

# The values at each knot. A path has the velocity or the heading, as its model needs.
POSITION, VELOCITY, ATTITUDE, HEADING = "position", "velocity", "attitude", "heading"
# The constants.
BEACONS, OFFSETS, BIAS, SCALE, LATENCY = "beacons", "offsets", "bias", "scale", "latency"
ANTENNA, SPEED_SCALE, TURN_SCALE, YAW_OFFSET = "antenna", "speed scale", "turn scale", "yaw offset"
TAG_OFFSETS = "tag offsets"
EXCESS = "excess"  # Of the ranges of each pass.
ALTITUDE_OFFSET, TRUTH_LATENCY, SLOPES = "altitude offset", "truth latency", "slopes"

_LEAST_STDDEV, _LEAST_CHANGE, _FORGOTTEN = 1e-7, 1e-4, 0.01

Columns = dict[str, Any]


class RoughPath(NamedTuple):
    """At each knot. `heading_rad` is the turn from the level frame to the map."""

    position: Array
    velocity: Array
    heading_rad: Array

    def between(self, first_knot: int, last_knot: int) -> RoughPath:
        return RoughPath(*(each[first_knot : last_knot + 1] for each in self))


class Points(NamedTuple):
    """The path at n times, which serves the estimator's measurement models as Kinematics.

    Vectors are 3 x n and the attitude 3 x 3 x n. `moves` and `turns` are the derivatives of
    position and attitude, n x 3 x m, by the unknowns in `columns`, which is n x m.
    """

    position: Any
    velocity: Any
    attitude: Any
    columns: Any
    moves: Array
    turns: Array

    def term(self, h: Prediction) -> Term:
        """The derivatives of a measurement of position and attitude."""
        by_position, by_attitude = (
            np.stack([np.broadcast_to(axis, len(self.columns)) for axis in each], axis=1)
            for each in (h.by_position, h.by_attitude)
        )
        by_move = np.einsum("na,nam->nm", by_position, self.moves)
        return self.columns, by_move + np.einsum("na,nam->nm", by_attitude, self.turns)


class Reckoning(Protocol):
    """The path from each knot to the next, for given values."""

    def at(self, time_s: Array) -> Points: ...

    def rows(self) -> list[Rows]:
        """How well each stretch ends at the next knot, and the priors of the path's own errors."""


class PathModel(Protocol):
    def ends_s(self) -> dict[str, Array]:
        """The unknowns that it has, as `Unknowns` takes them."""

    def start(self, position: Array, velocity: Array, heading_rad: Array) -> Values:
        """From a rough path at the knots, and the turn there from the level frame to the map."""

    def reckon(self, values: Values, columns: Columns) -> Reckoning: ...


def nearest_steps(time_s: Array, stretches: int) -> tuple[Any, Any, Array]:
    """The stretch and the step in it that are nearest to each time, and the time from there."""
    steps = np.clip(np.rint(time_s / STEP_S).astype(int), 0, stretches * STEPS_PER_KNOT)
    stretch = np.minimum(steps // STEPS_PER_KNOT, stretches - 1)
    return stretch, steps - stretch * STEPS_PER_KNOT, time_s - steps * STEP_S


def cross_matrices(vectors: Array) -> Array:
    """[v]x for each of ... x 3 vectors."""
    return np.asarray(np.cross(np.eye(3), vectors[..., None, :]))


class SlowError:
    """A Gauss-Markov error of each of its `sources`, which is straight between its own knots.

    If it is given the times and the sources that are `used`, it has unknowns only around those.
    """

    def __init__(
        self,
        name: str,
        sources: int,
        stddev: float,
        correlation_s: float,
        duration_s: float,
        longest_s: float = 30.0,
        used: tuple[Any, Any] | None = None,
    ) -> None:
        self.name, self._stddev, self._duration_s = name, max(stddev, _LEAST_STDDEV), duration_s
        # Knots that are any closer only follow what the white noise hides.
        self._spacing_s = min(max(correlation_s / 3, 2.0), longest_s)
        self._free = np.full((math.floor(duration_s / self._spacing_s) + 2, sources), used is None)
        if used is not None:
            self._free[self._around(*used)[0]] = True
        source, knot = np.nonzero(self._free.T)
        self._own, self._before = (knot, source), (np.roll(knot, 1), source)
        apart_s = np.where(np.diff(source, prepend=-1), np.inf, np.diff(knot, prepend=0))
        kept = np.exp(-apart_s * self._spacing_s / correlation_s)
        self._kept = np.where(kept > _FORGOTTEN, kept, 0.0)

    def ends_s(self) -> Array:
        knots = np.arange(len(self._free))[:, None]
        return np.where(self._free, (knots + 1.0) * self._spacing_s, np.nan)

    def at(self, values: Values, columns: Columns, time_s: Any, source: Any) -> tuple[Array, Term]:
        pair, weights = self._around(time_s, source)
        return (values[self.name][pair] * weights).sum(axis=1), (columns[self.name][pair], weights)

    def rows(self, values: Values, columns: Columns) -> list[Rows]:
        """e' = k e + noise, where k is 0 at a source's first knot."""
        errors, own, kept = values[self.name], columns[self.name], self._kept
        terms = [(own[self._own], 1.0), (np.where(kept > 0, own[self._before], HELD), -kept)]
        stddevs = self._stddev * np.sqrt(np.maximum(1.0 - kept**2, _LEAST_CHANGE))
        return [Rows(errors[self._own] - kept * errors[self._before], stddevs, terms)]

    def _around(self, time_s: Any, source: Any) -> tuple[Any, Array]:
        """The two knots of each time, and their weights."""
        knot, share = np.divmod(np.clip(time_s, 0.0, self._duration_s) / self._spacing_s, 1.0)
        pair = (knot.astype(int)[:, None] + [0, 1], np.reshape(source, (-1, 1)))
        return pair, np.column_stack([1.0 - share, share])


def gauss_markov_rows(errors: Array, columns: Any, stddev: float, kept: float) -> list[Rows]:
    """e' = k e + noise, from a start that is as uncertain as any later value."""
    stddev, changes = max(stddev, _LEAST_STDDEV), errors[1:] - kept * errors[:-1]
    terms = [(columns[1:].ravel(), 1.0), (columns[:-1].ravel(), -kept)]
    return [
        Rows(errors[:1].ravel(), stddev, [(columns[:1].ravel(), 1.0)]),
        Rows(changes.ravel(), stddev * math.sqrt(max(1.0 - kept**2, _LEAST_CHANGE)), terms),
    ]
