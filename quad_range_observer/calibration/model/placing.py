"""Where a beacon is, from its ranges along a path that is known."""

from __future__ import annotations

import math
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from quad_range_observer.geometry.vectors import Array

_MOST_RANGES = 100  # More would only repeat their slow errors, and overstate the odds.
_DECISIVE_COST, _DISTINCT_SIGMAS = 30.0, 5.0
_USUAL_HEIGHT_M = 5.0


class Placement(NamedTuple):
    """Whether a mirror image fits too: one `beside` the path, or one at another `height`."""

    position: Array
    beside: bool
    height: bool


def height_stddev_m(ranges_m: Array) -> float:
    """How far a beacon may be over or under the vehicle, where the ranges do not show it."""
    return max(_USUAL_HEIGHT_M, 0.3 * float(np.median(ranges_m)))


def place(
    path: Array, ranges_m: Array, stddev_m: float, known_z: float = math.nan, bend_m: float = 0.0
) -> Placement:
    """The starts come from r^2 - |p|^2 = |b|^2 - 2 p . b, which is linear, and from mirrors.

    Drift may have bent the path by `bend_m` RMS, so a slighter curve does not decide the side.
    """
    chosen = np.unique(np.linspace(0, len(path) - 1, _MOST_RANGES).astype(int))
    centre = path[chosen].mean(axis=0)
    p, r = path[chosen] - centre, ranges_m[chosen]
    across, along = np.linalg.eigh(p[:, :2].T @ p[:, :2])[1].T
    A = np.column_stack([-2.0 * p[:, :2] @ along, -2.0 * p[:, :2] @ across, np.ones(len(p))])
    ahead, aside, square = np.linalg.lstsq(A, r * r - (p * p).sum(axis=1), rcond=1e-3)[0]
    radius_m = math.sqrt(max(square - ahead**2, 1.0))
    aside = min(abs(aside), radius_m)
    usual_z, z_stddev_m = known_z - centre[2], 1e-3
    if math.isnan(known_z):
        usual_z, z_stddev_m = 0.0, height_stddev_m(r)
    rise_m = max(math.sqrt(radius_m**2 - aside**2), 1.0) * math.isnan(known_z)

    def residuals(b: Array) -> Array:
        misses = (np.linalg.norm(p - b, axis=1) - r) / stddev_m
        return np.append(misses, (b[2] - usual_z) / z_stddev_m)

    fits = [
        least_squares(residuals, [*(ahead * along + side * across), usual_z + z], loss="soft_l1")
        for side, z in product((aside, -aside, radius_m, -radius_m), {rise_m, -rise_m})
    ]
    least = min(fit.cost for fit in fits)
    # Ranges that fit badly are worth less.
    decisive = _DECISIVE_COST / 2 * max(1.0, 2.0 * least / len(r))
    rivals = np.array(
        [fit.x for fit in sorted(fits, key=lambda f: f.cost) if fit.cost < least + decisive]
    )
    apart = abs(rivals - rivals[0]) > _DISTINCT_SIGMAS * stddev_m
    beside = apart[:, :2].any(axis=1)
    highest = max(rivals[~beside], key=lambda b: b[2])  # Beacons mostly stand above the vehicle.
    side_m = float(highest[:2] @ across)
    mirror = highest - np.append(2.0 * side_m * across, 0.0)
    changes_m = np.linalg.norm(p - highest, axis=1) - np.linalg.norm(p - mirror, axis=1)
    alike = changes_m @ changes_m < _DECISIVE_COST * stddev_m**2
    straight = np.std(p[:, :2] @ across) < bend_m
    doubt = beside.any() or straight or (alike and 2.0 * abs(side_m) > _DISTINCT_SIGMAS * stddev_m)
    return Placement(centre + highest, bool(doubt), bool(apart[~beside, 2].any()))
