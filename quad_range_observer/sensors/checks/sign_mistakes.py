"""The ways in which axes get reversed, in an IMU or in the map, and the words for each."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from quad_range_observer.geometry.vectors import Array, Vector, as_vector
from quad_range_observer.navigation import Settings

AS_IS: Vector = (1.0, 1.0, 1.0)
MIRRORED: Vector = (1.0, -1.0, 1.0)
_PATTERNS = [as_vector(np.array(signs)) for signs in product((1.0, -1.0), repeat=3)]
_MAPS = {
    (1.0, -1.0, -1.0): "its z axis points down",
    MIRRORED: "it is left-handed, as when x and y are exchanged",
    (1.0, 1.0, -1.0): "its z values are depths",
}
_MOST_NAMED = 3
_SYMMETRIC, _MOST_IN_A_SYMMETRY = 0.15, 8


class Signs(NamedTuple):
    """The factors that would correct each axis."""

    accel: Vector = AS_IS
    gyro: Vector = AS_IS
    map: Vector = AS_IS

    def effect(self) -> tuple[Vector, Vector]:
        """The signs of the gyro and the map that give the same path with the accelerometer as is.

        Signs S on the accelerometer and det(S) S on the gyro only change the body's axes, and
        mirror the path if det(S) = -1.
        """
        handedness = math.prod(self.accel)
        gyro = handedness * np.multiply(self.accel, self.gyro)
        return as_vector(gyro), (1.0, handedness * self.map[1], self.map[2])

    def rarity(self, up: Vector, force: Vector, gyro_signs: Array) -> float:
        """One for each mistake. A sensor whose axes are all reversed has only one.

        An IMU is seldom mounted so that its mean `force` does not point along `up`, and a
        quaternion seldom errs about the `gyro_signs`, which are 0 where it says nothing.
        """
        counts = (signs.count(-1.0) for signs in (self.accel, self.gyro))
        overturned = np.multiply(self.accel, force) @ up < 0
        mistakes = sum(1.25 if count == 3 else count for count in counts)
        mistakes += int((gyro_signs * self.gyro < 0).sum())
        return mistakes + 1.25 * (self.map != AS_IS) + 1.5 * float(overturned)


def candidates(settings: Settings) -> Iterator[Signs]:
    """In `two_d_mode` the path has no height that could show the map's z."""
    yield from (Signs(accel, gyro) for accel, gyro in product(_PATTERNS, repeat=2))
    yield from (Signs(map=signs) for signs in _MAPS if signs[2] > 0 or not settings.two_d_mode)


def advice(
    likeliest_first: Sequence[Signs],
    evidence: str,
    settings: Settings,
    beacons: Mapping[str, Vector],
) -> str:
    first, *others = likeliest_first[:_MOST_NAMED]
    text = f"{_cause(first)}: {evidence}; {remedy(first, settings)}"
    if first.map != AS_IS and (pair := _twins(beacons)):
        text += f"; or else two ids are swapped, such as {pair[0]!r} and {pair[1]!r}"
    for other in others:
        cause = _MAPS[other.map] if AS_IS not in (first.map, other.map) else _cause(other)
        text += (
            f"; or else {cause.replace('seems to be', 'is')}, and then {remedy(other, settings)}"
        )
    return text


def remedy(signs: Signs, settings: Settings) -> str:
    """With the values that include what is set already."""
    if signs.map != AS_IS:
        return f"multiply beacons_scale by {_listed(signs.map)}"
    changes = (
        ("imu.accel_signs", signs.accel, settings.imu.accel_signs),
        ("imu.gyro_signs", signs.gyro, settings.imu.gyro_signs),
    )
    return "set " + " and ".join(
        f"{name} to {_listed(as_vector(np.multiply(change, now)))}"
        for name, change, now in changes
        if change != AS_IS
    )


def _twins(beacons: Mapping[str, Vector]) -> tuple[str, str] | None:
    """Two beacons that are equally far from each other one: swapping them mirrors the layout."""
    for one, other in combinations(beacons, 2) if len(beacons) <= _MOST_IN_A_SYMMETRY else ():
        rest = (at for name, at in beacons.items() if name not in (one, other))
        distances = ((math.dist(at, beacons[one]), math.dist(at, beacons[other])) for at in rest)
        if all(math.isclose(a, b, rel_tol=_SYMMETRIC) for a, b in distances):
            return one, other
    return None


def _listed(values: Vector) -> str:
    return f"[{', '.join(f'{value:g}' for value in values)}]"


def axes_of(sensor: str, chosen: Sequence[bool]) -> str:
    """Such as `the gyro's x and y axes`."""
    axes = [axis for axis, is_chosen in zip("xyz", chosen, strict=True) if is_chosen]
    if len(axes) == 3:
        return f"all axes of the {sensor}"
    return f"the {sensor}'s {' and '.join(axes)} {'axis' if len(axes) == 1 else 'axes'}"


def _cause(signs: Signs) -> str:
    if signs.map != AS_IS:
        return f"the beacons' map seems to be mirrored, most likely because {_MAPS[signs.map]}"
    parts = (("accelerometer", signs.accel), ("gyro", signs.gyro))
    axes = (axes_of(name, [s < 0 for s in each]) for name, each in parts if each != AS_IS)
    return f"the IMU seems to be reversed in {' and '.join(axes)}"
