"""Odometry that comes as a pose, into velocities in the sensor's own frame."""

from __future__ import annotations

import math
from collections import Counter
from typing import NamedTuple

from quad_range_observer.geometry.rotation import (
    Quaternion,
    exp,
    inverse,
    multiply,
    normalised,
    rotate,
    to_rotvec,
)
from quad_range_observer.geometry.vectors import Vector, scaled, subtract

_LEAST_INTERVAL_NS = 90_000_000  # Over less, the difference of two poses is mostly their noise.
# What noise leaves of a step that the one before has predicted, and what a vehicle adds to that.
_NOISE_M, _BRISKEST_M_S2, _NOISE_RAD, _BRISKEST_RAD_S2 = 0.1, 10.0, 0.1, 20.0


class Twist(NamedTuple):
    velocity_m_s: Vector
    rate_rad_s: Vector


class PoseOdometry:
    """Only the step from one pose to the next is used, so the poses' frame may drift.

    A step that neither neighbour could lead to is a reset of that frame, and is counted in `drops`.
    """

    def __init__(self, drops: Counter[str], timeout_s: float, scale: float) -> None:
        self._drops, self._timeout_ns, self._scale = drops, timeout_s * 1e9, abs(scale)
        self._last: tuple[int, Vector, Quaternion] | None = None
        self._earlier: list[Twist] = []

    def add(self, stamp_ns: int, position: Vector, orientation: Quaternion) -> Twist | None:
        """The constant twist that leads from the last pose to this one, if there is a step.

        Along an arc that turns by a, the chord lies in the direction of the middle, and is shorter
        by sinc(a / 2).
        """
        if not (math.isfinite(sum(position)) and abs(math.hypot(*orientation) - 1.0) < 0.1):
            self._drops["no valid pose"] += 1
            return None
        before, orientation = self._last, normalised(orientation)
        if before is not None and 0 <= stamp_ns - before[0] < _LEAST_INTERVAL_NS:
            return None
        self._last = (stamp_ns, position, orientation)
        if before is None or not 0 < stamp_ns - before[0] <= self._timeout_ns:
            self._earlier = []
            return None
        dt, turn = (
            (stamp_ns - before[0]) * 1e-9,
            to_rotvec(multiply(inverse(before[2]), orientation)),
        )
        chord = rotate(inverse(multiply(before[2], exp(turn, 0.5))), subtract(position, before[1]))
        half_rad = math.hypot(*turn) / 2 + 1e-12
        twist = Twist(scaled(chord, half_rad / math.sin(half_rad) / dt), scaled(turn, 1.0 / dt))
        smooth = any(self._follows(each, twist, dt) for each in self._earlier)
        # The first step has nothing to be held against. After a jump, either side may be right.
        if self._earlier and not smooth:
            self._drops["the pose jumped"] += 1
        self._earlier = [twist] if smooth else [*self._earlier[:1], twist]
        return twist if smooth else None

    def _follows(self, earlier: Twist, twist: Twist, dt: float) -> bool:
        miss_m = self._scale * dt * math.dist(earlier.velocity_m_s, twist.velocity_m_s)
        miss_rad = dt * math.dist(earlier.rate_rad_s, twist.rate_rad_s)
        near = miss_m < _NOISE_M + _BRISKEST_M_S2 * dt * dt
        return near and miss_rad < _NOISE_RAD + _BRISKEST_RAD_S2 * dt * dt
