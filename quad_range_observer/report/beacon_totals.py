"""How each beacon's ranges fared over a whole run."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from quad_range_observer.report.collector import Collector


class BeaconTotals(NamedTuple):
    """Counts over the whole run, and the residuals once the position was first trusted."""

    used: int
    rejected: int
    mean_m: float | None
    rms_m: float | None


def beacon_totals(collected: Collector, from_s: float) -> dict[str, BeaconTotals]:
    """Residuals before `from_s` are left out of the mean: they tell of the start, not a beacon."""
    sums = np.zeros((5, len(collected.beacons)))
    for block in collected.range_blocks():
        settled = ~block.stray & (block.elapsed_s >= from_s)
        residual_m = np.where(settled, block.residual_m, 0.0)
        for total, weights in zip(
            sums, (block.used, ~block.used, settled, residual_m, residual_m**2), strict=True
        ):
            total += np.bincount(block.beacon, weights, minlength=len(total))
    return {
        name: BeaconTotals(
            int(used),
            int(rejected),
            total / count if count else None,
            math.sqrt(squares / count) if count else None,
        )
        for name, (used, rejected, count, total, squares) in zip(
            collected.beacons, sums.T.tolist(), strict=True
        )
    }
