"""One step of the grid with the ranges that it brings: all that the filters are given."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from quad_range_observer.navigation.geometry import (
    IDENTITY,
    ZERO,
    Quaternion,
    Vector,
    from_rotvec,
    multiply,
    rotate,
    to_rotvec,
)
from quad_range_observer.navigation.timeline.preintegration import Increment


class Sighting(NamedTuple):
    """A range taken `lag_s` before its step's end, when the antenna was at

        p - v lag + R arm + g lag^2 / 2

    in terms of the state at that end. So a late range needs no filter to be rewound.
    """

    stamp_ns: int
    beacon: str
    beacon_map: Vector
    range_m: float
    variance_m2: float
    lag_s: float
    arm_body: Vector


class Step(NamedTuple):
    """The noises are squared densities. A `blind` step lies in a gap of the IMU's samples.

    `orientation` is the IMU's own at the step's end, where it is given and wanted; its heading
    is the map's only if `absolute`. `wander_variance_m2` is that of a beacon's own error.
    `level_attitude` is a rough attitude at the step's start, of any heading.
    """

    stamp_ns: int
    increment: Increment
    angular_rate_body: Vector
    orientation: Quaternion | None
    absolute: bool
    accel_noise: float
    gyro_noise: float
    wander_variance_m2: float
    blind: bool
    level_attitude: Quaternion
    sightings: list[Sighting]


def arm_at(lag_s: float, newest_first: Iterable[Increment], antenna_body: Vector) -> Vector | None:
    """The `arm_body` of a Sighting, or None if the increments do not reach that far back."""
    rotation, velocity, position = IDENTITY, ZERO, ZERO
    for increment in newest_first:
        back = increment.reversed()
        span = min(lag_s, increment.dt)
        share = span / increment.dt
        (px, py, pz), (vx, vy, vz) = position, velocity
        x, y, z = rotate(rotation, back.position)
        bend = share * share
        px, py, pz = px - vx * span + x * bend, py - vy * span + y * bend, pz - vz * span + z * bend
        if lag_s <= increment.dt + 1e-9:
            if antenna_body == ZERO:
                return (px, py, pz)
            x, y, z = to_rotvec(back.rotation)
            rotation = multiply(rotation, from_rotvec(x * share, y * share, z * share))
            x, y, z = rotate(rotation, antenna_body)
            return (px + x, py + y, pz + z)
        x, y, z = rotate(rotation, back.velocity)
        position, velocity = (px, py, pz), (vx + x, vy + y, vz + z)
        rotation = multiply(rotation, back.rotation)
        lag_s -= span
    return None
