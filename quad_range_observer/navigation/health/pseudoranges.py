"""Differences as pseudoranges: one range for each beacon, but for an offset that all share."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TypeVar

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from ...geometry.vectors import Array

Beacon = TypeVar("Beacon", bound=Hashable)
_REWEIGHTINGS = 4  # Enough to set one wrong pair aside.


def pseudoranges(
    pairs: Sequence[tuple[Beacon, Beacon]], differences_m: Array, variances_m2: Array
) -> tuple[list[Beacon], Array]:
    """The largest set of beacons that the pairs connect, and a rho for each with the mean 0.

    They minimise sum |m - (rho_beacon - rho_reference)| / stddev, by reweighted least squares.
    """
    connected = DisjointSet([beacon for pair in pairs for beacon in pair])
    for pair in pairs:
        connected.merge(*pair)
    largest = max(connected.subsets(), key=len)
    beacons = [beacon for beacon in connected if beacon in largest]
    A = np.array([[(k == own) - (k == other) for k in beacons] for own, other in pairs], float)
    weights = stated = 1.0 / variances_m2
    for _ in range(_REWEIGHTINGS):
        WA = A.T * weights
        rho = np.linalg.solve(WA @ A + weights.mean(), WA @ differences_m)
        weights = stated / np.sqrt(1.0 + stated * (differences_m - A @ rho) ** 2)
    return beacons, rho


def intersections(beacons: Array, rho: Array, used: Array, height_m: float | None = None) -> Array:
    """The two positions that fit the pseudoranges of each row of `used` beacons: 2 x rows x 3.

    This is spherical intersection. With b and rho taken from their means, the offset k and
    q = |b|^2 - rho^2, the equations |p - b| = rho - k become

        b . p - rho k = (q - mean q) / 2,        |p|^2 - k^2 + mean q = 0.

    The first are solved for (p, k) but along their weakest direction, and the second is a
    quadratic along that. A given `height_m` is part of q. A root may belong to negative ranges, so
    both are only starts for a fit.
    """
    axes, shares = 3 if height_m is None else 2, used / used.sum(axis=1, keepdims=True)
    rows = np.column_stack([beacons[:, :axes], -rho])
    centres, signs = shares @ rows, np.append(np.ones(axes), -1.0)
    rows = rows - centres[:, None]
    q = rows**2 @ signs + (0.0 if height_m is None else (beacons[:, 2] - height_m) ** 2)
    weighted = rows.swapaxes(1, 2) * shares[:, None]
    sizes, directions = np.linalg.eigh(weighted @ rows)
    along = (directions.swapaxes(1, 2) @ weighted @ q[..., None])[..., 0] / 2
    along = along[:, 1:] / (sizes[:, 1:] + 1e-9 * sizes[:, -1:] + 1e-12)
    x, v = (directions[..., 1:] @ along[..., None])[..., 0], directions[..., 0]
    a, b, c = v**2 @ signs, (x * v) @ signs, x**2 @ signs + (shares * q).sum(axis=1)
    # Noise may leave no real root. The imaginary part then tells how far apart to look.
    root = np.sqrt(abs(b * b - a * c)) * [[1.0], [-1.0]]
    t = (root - b) / np.copysign(np.maximum(abs(a), 1e-4), a)
    positions = np.full((2, len(used), 3), height_m or 0.0)
    positions[..., :axes] = (centres + x + t[..., None] * v)[..., :axes]
    return positions
