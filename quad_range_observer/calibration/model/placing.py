"""Where a beacon is, from its ranges along a path that is known."""

from __future__ import annotations

import math
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from quad_range_observer.geometry.vectors import Array

_MOST_RANGES = 100  # More would only repeat their slow errors, and overstate the odds.
_DECISIVE_COST, _DISTINCT_SIGMAS = 30.0, 5.0
_USUAL_HEIGHT_M = 5.0
_MOST_STEPS, _NO_GAIN = 100, 1e-3


class Placement(NamedTuple):
    """Whether a mirror image fits too: one `beside` the path, or one at another `height`."""

    position: Array
    beside: bool
    height: bool


def height_stddev_m(ranges_m: Array) -> float:
    """How far a beacon may be over or under the vehicle, where the ranges do not show it."""
    return max(_USUAL_HEIGHT_M, 0.3 * float(np.median(ranges_m)))


def evenly(rows: Any, count: int) -> Any:
    """At most so many of them, from the first to the last."""
    return rows[np.unique(np.linspace(0, len(rows) - 1, min(count, len(rows))).astype(int))]


def place(
    path: Array, ranges_m: Array, stddev_m: float, known_z: float = math.nan, bend_m: float = 0.0
) -> Placement:
    """The starts come from r^2 - |p|^2 = |b|^2 - 2 p . b, which is linear, and from mirrors.

    Drift may have bent the path by `bend_m` RMS, so a slighter curve does not decide the side.
    """
    chosen = evenly(np.arange(len(path)), _MOST_RANGES)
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

    sides = product((aside, -aside, radius_m, -radius_m), {rise_m, -rise_m})
    starts = np.array([[*(ahead * along + side * across), usual_z + z] for side, z in sides])
    places, costs = _fitted(starts, p, r, stddev_m, usual_z, z_stddev_m)
    # Ranges that fit badly are worth less.
    decisive = _DECISIVE_COST * max(1.0, costs.min() / len(r))
    rivals = places[costs.argsort()][np.sort(costs) < costs.min() + decisive]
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


def _fitted(
    b: Array, p: Array, r: Array, stddev_m: float, usual_z: float, z_stddev_m: float
) -> tuple[Array, Array]:
    """From all starts b at once, by Levenberg and Marquardt. Returns the places and their costs.

    A miss of e stddevs costs 2 (sqrt(1 + e^2) - 1).
    """

    def linearised(b: Array) -> tuple[Array, Array, Array]:
        offsets = b[:, None] - p
        distances_m = np.linalg.norm(offsets, axis=2) + 1e-9
        e = np.column_stack([(distances_m - r) / stddev_m, (b[:, 2] - usual_z) / z_stddev_m])
        by_height = np.broadcast_to([0.0, 0.0, 1.0 / z_stddev_m], (len(b), 1, 3))
        J = np.hstack([offsets / (stddev_m * distances_m[..., None]), by_height])
        return e, J, 2.0 * (np.hypot(1.0, e) - 1.0).sum(axis=1)

    damping = np.full(len(b), 0.1 / stddev_m**2)
    for _ in range(_MOST_STEPS):
        e, J, costs = linearised(b)
        weighted = J.swapaxes(1, 2) / np.hypot(1.0, e)[:, None]
        H = weighted @ J + damping[:, None, None] * np.eye(3)
        trial = b - np.linalg.solve(H, weighted @ e[..., None])[..., 0]
        gains = costs - linearised(trial)[2]
        b, costs = np.where(gains[:, None] > 0, trial, b), costs - gains.clip(min=0.0)
        damping *= np.where(gains > 0, 0.2, 10.0)
        if abs(gains).max() < _NO_GAIN:
            break
    return b, costs
