"""One range for each beacon at one instant, and the positions that fit them."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...geometry.vectors import Array, Vector
from ..settings import Settings
from .multilateration import Fixes, multilaterate
from .pseudoranges import intersections, pseudoranges


class Snapshot(NamedTuple):
    """As if measured from one place within `slack_m` of the IMU.

    The ranges that are `relative` come from differences, and share an unknown offset.
    `height` is the map z and its variance, where an altitude gives it.
    """

    beacons: list[str]
    beacons_map: Array
    ranges_m: Array
    variances_m2: Array
    relative: NDArray[np.bool_]
    slack_m: float = 0.0
    height: tuple[float, float] | None = None

    @property
    def distances(self) -> int:
        """How many of them bear on the position."""
        return len(self.beacons) - int(self.relative.any())

    def fit(self, ranges_m: Array, weights: Array, starts: Array, settings: Settings) -> Fixes:
        return multilaterate(
            self.beacons_map, ranges_m, weights, starts, settings, relative=self.relative
        )

    def intersections(self, used: Array, settings: Settings) -> Array:
        height_m = settings.height if settings.two_d_mode else None
        return intersections(self.beacons_map, self.ranges_m, used, height_m)

    def solutions(self, settings: Settings) -> Fixes:
        """From both intersections and from amid the beacons, best first. No guess is needed."""
        starts = self.intersections(np.ones((1, len(self.beacons))), settings)[:, 0]
        middle = np.where(np.arange(3) < settings.axes, self.beacons_map.mean(axis=0), starts[0])
        fixes = self.fit(
            self.ranges_m, 1.0 / self.variances_m2, np.vstack([starts, middle]), settings
        )
        return Fixes(*(each[fixes.costs.argsort()] for each in fixes))


class Reading(NamedTuple):
    """A range to one beacon, or a difference over two. The variance is that of one link."""

    beacons: tuple[str, ...]
    places_map: Sequence[Vector]
    value_m: float
    variance_m2: float


def snapshot_of(
    readings: Sequence[Reading], position_map: Vector, left_out: Collection[str] = ()
) -> Snapshot:
    """Differences replace the ranges of their beacons, if they add to them.

    The position only chooses their offset, so that they compare with its distances. A beacon that
    is `left_out` still connects the pairs that it is in.
    """
    rows = {
        beacons[0]: (*places_map[0], value_m, variance_m2, False)
        for beacons, places_map, value_m, variance_m2 in readings
        if len(beacons) == 1
    }
    if pairs := [each for each in readings if len(each.beacons) == 2]:
        relative = _relative_rows(pairs, position_map)
        if len(relative.keys() - rows.keys() - set(left_out)) > 1:
            rows |= relative
    names = [name for name in rows if name not in left_out]
    table = np.array([rows[name] for name in names], dtype=float).reshape(-1, 6)
    return Snapshot(names, table[:, :3], table[:, 3], table[:, 4], table[:, 5] > 0)


def _relative_rows(
    pairs: Sequence[Reading], position_map: Vector
) -> dict[str, tuple[float, float, float, float, float, bool]]:
    """Each beacon has the place and the variance of its best pair."""
    ends, _, values_m, variances_m2 = zip(*pairs, strict=True)
    beacons, rho = pseudoranges(ends, np.array(values_m), np.array(variances_m2))
    best = {
        beacon: (place, each.variance_m2)
        for each in sorted(pairs, key=lambda each: -each.variance_m2)
        for beacon, place in zip(each.beacons, each.places_map, strict=True)
    }
    distances_m = np.linalg.norm(np.subtract([best[k][0] for k in beacons], position_map), axis=1)
    rho += np.median(distances_m - rho)
    return {k: (*best[k][0], r, best[k][1], True) for k, r in zip(beacons, rho, strict=True)}
