"""A line of any length, cut down to a bounded number of its own samples without losing a spike."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from quad_range_observer.geometry.vectors import Array

TICK_S = 1e-3
_LARGEST = 2.0**50  # JavaScript's numbers hold the differences of such integers exactly.


class ThinLine:
    """Keeps the least and the greatest sample of each `span_s`, in whole multiples of `unit`."""

    def __init__(self, span_s: float, unit: float) -> None:
        self.span_s, self.unit = span_s, unit
        self._kept = [np.zeros((2, 0), dtype=np.int64)]

    def add(self, time_s: Array, values: Array) -> None:
        """Samples that are not finite are left out."""
        known = np.isfinite(values)
        if not known.any():
            return
        time_s = time_s[known]
        units = np.clip(np.rint(values[known] / self.unit), -_LARGEST, _LARGEST)
        is_first = np.diff(np.floor(time_s / self.span_s), prepend=-np.inf) != 0
        firsts, span = np.flatnonzero(is_first), is_first.cumsum() - 1
        keep = np.zeros(len(units), dtype=bool)
        for extreme in (np.minimum, np.maximum):
            rows = np.flatnonzero(units == extreme.reduceat(units, firsts)[span])
            keep[rows[np.diff(span[rows], prepend=-1) > 0]] = True
        self._kept.append(np.array([np.rint(time_s[keep] / TICK_S), units[keep]], dtype=np.int64))

    def samples(self) -> NDArray[np.int64]:
        """A row of times in ticks, which never fall, over a row of values in units."""
        kept = np.concatenate(self._kept, axis=1)
        return kept[:, np.argsort(kept[0], kind="stable")]
