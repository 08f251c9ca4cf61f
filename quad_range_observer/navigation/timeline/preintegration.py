"""IMU samples, at any stamps, into increments on the fixed-rate grid."""

from __future__ import annotations

import math
from typing import NamedTuple

from quad_range_observer.navigation.geometry import (
    IDENTITY,
    ZERO,
    Quaternion,
    Vector,
    from_rotvec,
    inverse,
    multiply,
    normalised,
    rotate,
)
from quad_range_observer.navigation.samples import ImuSample


class Increment(NamedTuple):
    """What the IMU felt over `dt`, in the body frame at the start. With gravity g in the map,

    R' = R dR,    v' = v + R dv + g dt,    p' = p + v dt + R dp + g dt^2 / 2.
    """

    dt: float
    rotation: Quaternion
    velocity: Vector
    position: Vector

    def reversed(self) -> Increment:
        """The increment, with negative `dt`, that leads from the end back to the start."""
        dt, rotation, (vx, vy, vz), (px, py, pz) = self
        back = inverse(rotation)
        position = (vx * dt - px, vy * dt - py, vz * dt - pz)
        return Increment(-dt, back, rotate(back, (-vx, -vy, -vz)), rotate(back, position))


class Tick(NamedTuple):
    """One point of the grid. `longest_interval_s` is the widest spacing of its samples."""

    stamp_ns: int
    increment: Increment
    angular_rate_body: Vector
    orientation: Quaternion | None
    longest_interval_s: float


class Preintegrator:
    """Integrates force and rate, taken as linear between samples, and cuts them at each tick."""

    def __init__(self, rate_hz: float, first: ImuSample) -> None:
        self._period_ns = 1e9 / rate_hz
        self._origin_ns = self._start_ns = self._now_ns = first.stamp_ns
        self._count = 1
        self._next_ns = first.stamp_ns + round(self._period_ns)
        self._last = first
        self._rate = first.angular_rate_body
        self._force_start_frame = first.specific_force_body
        self._rotation, self._velocity, self._position = IDENTITY, ZERO, ZERO
        self._longest_ns = 0

    def add(self, sample: ImuSample) -> list[Tick]:
        """The ticks up to this sample, whose stamp must be later than the last one's."""
        last, self._last = self._last, sample
        stamp_ns, force, rate, _ = sample
        interval_ns = stamp_ns - last.stamp_ns
        if interval_ns > self._longest_ns:
            self._longest_ns = interval_ns
        ticks = []
        while self._next_ns <= stamp_ns:
            tick_force, tick_rate = force, rate
            if self._next_ns < stamp_ns:
                share = (self._next_ns - last.stamp_ns) / interval_ns
                tick_force = _blend(last.specific_force_body, force, share)
                tick_rate = _blend(last.angular_rate_body, rate, share)
            self._integrate(self._next_ns, tick_force, tick_rate)
            ticks.append(self._cut(tick_force, sample))
            self._longest_ns = interval_ns if self._now_ns < stamp_ns else 0
        if self._now_ns < stamp_ns:
            self._integrate(stamp_ns, force, rate)
        return ticks

    def _integrate(self, stamp_ns: int, force: Vector, rate: Vector) -> None:
        """dv += h (a0 + a1) / 2 and dp += h dv + h^2 (2 a0 + a1) / 6, with a = dR f.

        This runs for every sample, so the quaternion algebra is written out.
        """
        h = (stamp_ns - self._now_ns) * 1e-9
        half = 0.5 * h
        (x0, y0, z0), (x1, y1, z1) = self._rate, rate
        x, y, z = (x0 + x1) * half, (y0 + y1) * half, (z0 + z1) * half
        angle = math.hypot(x, y, z)
        scale = math.sin(0.5 * angle) / angle if angle > 1e-12 else 0.5
        x, y, z, w = x * scale, y * scale, z * scale, math.cos(0.5 * angle)
        a, b, c, d = self._rotation
        x, y, z, w = self._rotation = (
            d * x + a * w + b * z - c * y,
            d * y - a * z + b * w + c * x,
            d * z + a * y - b * x + c * w,
            d * w - a * x - b * y - c * z,
        )
        a, b, c = force
        tx, ty, tz = 2.0 * (y * c - z * b), 2.0 * (z * a - x * c), 2.0 * (x * b - y * a)
        x0, y0, z0 = self._force_start_frame
        x1, y1, z1 = self._force_start_frame = (
            a + w * tx + y * tz - z * ty,
            b + w * ty + z * tx - x * tz,
            c + w * tz + x * ty - y * tx,
        )
        (vx, vy, vz), (px, py, pz) = self._velocity, self._position
        sixth = h / 6.0
        self._position = (
            px + h * (vx + sixth * (x0 + x0 + x1)),
            py + h * (vy + sixth * (y0 + y0 + y1)),
            pz + h * (vz + sixth * (z0 + z0 + z1)),
        )
        self._velocity = (vx + half * (x0 + x1), vy + half * (y0 + y1), vz + half * (z0 + z1))
        self._now_ns, self._rate = stamp_ns, rate

    def _cut(self, force: Vector, sample: ImuSample) -> Tick:
        now_ns, orientation = self._now_ns, sample.orientation_xyzw
        if orientation is not None:
            if sample.stamp_ns > now_ns:
                back = (now_ns - sample.stamp_ns) * 0.5e-9
                (a, b, c), (x, y, z) = self._rate, sample.angular_rate_body
                turn = from_rotvec((a + x) * back, (b + y) * back, (c + z) * back)
                orientation = multiply(orientation, turn)
            orientation = normalised(orientation)
        dt = (now_ns - self._start_ns) * 1e-9
        increment = Increment(dt, self._rotation, self._velocity, self._position)
        self._rotation, self._velocity, self._position = IDENTITY, ZERO, ZERO
        self._force_start_frame, self._start_ns = force, now_ns
        self._count += 1
        self._next_ns = self._origin_ns + round(self._count * self._period_ns)
        return Tick(now_ns, increment, self._rate, orientation, self._longest_ns * 1e-9)


def _blend(start: Vector, end: Vector, share: float) -> Vector:
    (a, b, c), (x, y, z) = start, end
    return (a + (x - a) * share, b + (y - b) * share, c + (z - c) * share)
