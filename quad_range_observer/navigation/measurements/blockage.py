"""Takes the ranges of a blocked line of sight out of a stretch.

A robust loss is not enough: a fit would rather bend the path than pay for each range of a burst.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from quad_range_observer.navigation.geometry import Array
from quad_range_observer.navigation.timeline.window import Stretch

_STEP_SIGMAS = 4.0
_NEIGHBOURS = 4
_LONGEST_S = 15.0


def without_blockages(stretch: Stretch) -> Stretch:
    """A copy that lacks the ranges after a step up and before a step down."""
    sightings = stretch.sightings
    time_s = stretch.at * stretch.dt - sightings[:, Stretch.LAG]
    clear = np.ones(len(sightings), dtype=bool)
    for beacon in np.unique(sightings[:, Stretch.BEACON]):
        own = np.flatnonzero(sightings[:, Stretch.BEACON] == beacon)
        if len(own) > _NEIGHBOURS + 1:
            variance_m2 = float(sightings[own, Stretch.VARIANCE].mean())
            clear[own] = _clear(time_s[own], sightings[own, Stretch.RANGE], variance_m2)
    return replace(
        stretch, steps=stretch.steps.copy(), sightings=sightings[clear], at=stretch.at[clear]
    )


def _clear(time_s: Array, ranges_m: Array, variance_m2: float) -> NDArray[np.bool_]:
    intervals_s, rises_m = np.maximum(np.diff(time_s), 1e-3), np.diff(ranges_m)
    rates = np.pad(rises_m / intervals_s, _NEIGHBOURS, mode="reflect")
    usual_rates = np.sort(sliding_window_view(rates, 2 * _NEIGHBOURS + 1))[:, _NEIGHBOURS]
    # Across a dropout the range may have done anything.
    regular = intervals_s < 3.5 * np.median(intervals_s)
    steps_m = (rises_m - usual_rates * intervals_s) * regular
    least_m = _STEP_SIGMAS * max(
        math.sqrt(2.0 * variance_m2), 1.48 * float(np.median(abs(steps_m)))
    )
    clear = np.ones(len(ranges_m), dtype=bool)
    excess_m, edge = 0.0, 0
    for index in np.flatnonzero(abs(steps_m) > 0.5 * least_m).tolist():
        step_m = float(steps_m[index])
        if excess_m and time_s[index] - time_s[edge] > _LONGEST_S:
            excess_m = 0.0
        if excess_m:
            excess_m += step_m
            if excess_m < 0.75 * least_m:
                clear[edge : index + 1], excess_m = False, 0.0
        elif step_m > least_m:
            excess_m, edge = step_m, index + 1
        elif step_m < -1.25 * least_m and time_s[index] - time_s[0] < _LONGEST_S:
            clear[: index + 1] = False
    if excess_m and time_s[-1] - time_s[edge] < _LONGEST_S:
        clear[edge:] = False
    return clear
