"""Obstacles that stand on the floor, and the lines of sight that they cross."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from quad_range_observer.geometry.vectors import Array

MAX_SHELVES = 1000


class Shelf(NamedTuple):
    """A box along the map's axes, from below the floor up to the map z `top`."""

    x_min: float
    y_min: float
    x_max: float
    y_max: float
    top: float


def behind(shelves: Iterable[Shelf], tags_map: Array, beacons_map: Array) -> NDArray[np.bool_]:
    """Whether each line tag + s (beacon - tag), 0 < s < 1, crosses a shelf.

    It is inside for those s at which it is between the box's two faces on every axis.
    """
    sight = beacons_map - tags_map
    sight[abs(sight) < 1e-12] = 1e-12
    hidden = np.zeros(len(sight), dtype=bool)
    for x_min, y_min, x_max, y_max, top in shelves:
        low = ((x_min, y_min, -np.inf) - tags_map) / sight
        high = ((x_max, y_max, top) - tags_map) / sight
        enters, leaves = np.minimum(low, high).max(axis=1), np.maximum(low, high).min(axis=1)
        hidden |= np.maximum(enters, 0.0) < np.minimum(leaves, 1.0)
    return hidden
