"""The last 20 s of an IMU, boiled down to what the checks of units and mounting need.

A sample only adds to six sums. Rotations are done 20 times a second, and NumPy runs once.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from quad_range_observer.geometry.rotation import (
    IDENTITY,
    Quaternion,
    from_rotvec,
    inverse,
    multiply,
    normalised,
    rotate,
    to_rotvec,
)
from quad_range_observer.geometry.vectors import ZERO, Array, Vector
from quad_range_observer.navigation.samples import ImuSample

_SLICE_NS = 50_000_000
_SLICES = 400
_CHECK_PERIOD_NS = 1_000_000_000
_MAX_GAP_NS = 1_500_000_000
_MAX_READING = 1e7
_RECENT_SLICES = 60
_SPEED_CHANGE_M_S = 8.0
# Columns of a slice. The force is given in the body, the gyro's and the quaternion's frame.
_DURATION, _FORCE, _RATE, _QUATERNION_RATE = range(4)
_TURN, _QUATERNION_TURN, _VECTORS = slice(4, 7), slice(7, 10), 10


class MeanForce(NamedTuple):
    """A tapered mean of the specific force. In a frame that does not turn, it is gravity.

    `slack` bounds what the vehicle's own acceleration may have left in it.
    """

    vector: Vector
    slack: float

    @property
    def norm(self) -> float:
        return math.hypot(*self.vector)


class ImuSummary(NamedTuple):
    """Sizes are medians. The quaternion's entries are None unless it was there throughout."""

    span_s: float
    force: float
    recent_peak_force: float
    rate: float
    quaternion_rate: float | None
    in_body: MeanForce
    by_gyro: MeanForce
    by_quaternion: MeanForce | None
    turns: Array  # Of each slice, by the gyro and by the quaternion: 2 x n x 3.


class ImuWindow:
    """Averages samples into slices of 50 ms, which also takes out vibration."""

    def __init__(self, *, least_turn_rate: float) -> None:
        self.turn_since_orientation_changed_rad = 0.0
        self._least_turn_rate = least_turn_rate
        self._slices = np.zeros((_SLICES, _VECTORS + 9))
        self._stored = self._start_ns = self._checked_ns = 0
        self._sums: tuple[float, ...] = (0.0,) * 7
        self._gyro_attitude = IDENTITY
        self._orientation: Quaternion | None = None
        self._unseen_turn = ZERO

    def add(self, sample: ImuSample) -> bool:
        """Whether a new summary is due."""
        stamp_ns, (ax, ay, az), (gx, gy, gz), orientation = sample
        if not math.hypot(ax, ay, az, gx, gy, gz) < _MAX_READING:
            return False
        count, fx, fy, fz, wx, wy, wz = self._sums
        self._sums = (count + 1.0, fx + ax, fy + ay, fz + az, wx + gx, wy + gy, wz + gz)
        elapsed_ns = stamp_ns - self._start_ns
        if -_MAX_GAP_NS < elapsed_ns < _SLICE_NS:
            return False
        if 0 < elapsed_ns < _MAX_GAP_NS:
            self._close_slice(1e-9 * elapsed_ns, orientation)
        else:
            self._stored, self._checked_ns, self._orientation = 0, stamp_ns, None
        self._start_ns, self._sums = stamp_ns, (0.0,) * 7
        if stamp_ns - self._checked_ns < _CHECK_PERIOD_NS or self._stored < 3:
            return False
        self._checked_ns = stamp_ns
        return True

    def forget_orientation(self) -> Quaternion | None:
        """Gives the quaternion that stood still, and starts counting anew."""
        orientation, self._orientation = self._orientation, None
        self.turn_since_orientation_changed_rad = 0.0
        return orientation

    def summary(self) -> ImuSummary:
        slices = self._in_order()
        span_s = float(slices[:, _DURATION].sum())
        middle = len(slices) // 2
        force, rate = np.partition(slices[:, [_FORCE, _RATE]], middle, axis=0)[middle].tolist()
        recent_peak_force = float(slices[-_RECENT_SLICES:, _FORCE].max())
        # One knock or corrupt sample must not shift the means.
        slices = slices[slices[:, _FORCE] <= 5.0 * force + 50.0]
        in_body, by_gyro, by_quaternion = _mean_forces(slices, span_s)
        rates = slices[1:, _QUATERNION_RATE]
        oriented = math.isfinite(by_quaternion.slack) and len(rates) > 0
        return ImuSummary(
            span_s,
            force,
            recent_peak_force,
            rate,
            float(rates.mean()) if oriented else None,
            in_body,
            by_gyro,
            by_quaternion if oriented else None,
            np.array([slices[1:, _TURN], slices[1:, _QUATERNION_TURN]]),
        )

    def _in_order(self) -> Array:
        return self._slices[np.arange(max(self._stored - _SLICES, 0), self._stored) % _SLICES]

    def _close_slice(self, duration_s: float, orientation: Quaternion | None) -> None:
        count, fx, fy, fz, wx, wy, wz = self._sums
        force = (fx / count, fy / count, fz / count)
        step = duration_s / count
        turn = (wx * step, wy * step, wz * step)
        rate = math.hypot(*turn) / duration_s
        self._gyro_attitude = normalised(multiply(self._gyro_attitude, from_rotvec(*turn)))
        if orientation is not None and not math.isfinite(sum(orientation)):
            orientation = self._orientation
        by_quaternion, change = (math.nan,) * 3, ZERO
        if orientation is not None:
            by_quaternion = rotate(normalised(orientation), force)
            if self._orientation is not None:
                change = to_rotvec(multiply(inverse(self._orientation), orientation))
        if orientation is None or orientation != self._orientation:
            self._unseen_turn = ZERO
        elif rate > self._least_turn_rate:
            x, y, z = self._unseen_turn
            self._unseen_turn = (x + turn[0], y + turn[1], z + turn[2])
        self.turn_since_orientation_changed_rad = math.hypot(*self._unseen_turn)
        self._orientation = orientation
        self._slices[self._stored % _SLICES] = (
            *(
                duration_s,
                math.hypot(*force),
                rate,
                math.hypot(*change) / duration_s,
                *turn,
                *change,
            ),
            *(*force, *rotate(self._gyro_attitude, force), *by_quaternion),
        )
        self._stored += 1


def _mean_forces(slices: Array, span_s: float) -> list[MeanForce]:
    """Over a span T, a change of speed dv leaves dv / T. Under a Hann taper, a swing of RMS s
    leaves about s while T is short, and then falls faster than 1 / T^2.
    """
    weights = np.hanning(len(slices) + 2)[1:-1] * slices[:, _DURATION]
    weights /= weights.sum()
    forces = slices[:, _VECTORS:]
    means = weights @ forces
    swings = np.sqrt(((forces - means) ** 2).mean(axis=0).reshape(3, 3).sum(axis=1))
    slacks = _SPEED_CHANGE_M_S / span_s + 2.0 * swings * min(1.0, (2.0 / span_s) ** 2)
    return [
        MeanForce((x, y, z), slack)
        for (x, y, z), slack in zip(means.reshape(3, 3).tolist(), slacks.tolist(), strict=True)
    ]
