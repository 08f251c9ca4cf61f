"""The mistakes that a site may have."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from quad_range_observer.calibration.model import paths
from quad_range_observer.calibration.model.problem import BatchProblem
from quad_range_observer.calibration.site.selection import Chosen, Selection, SiteMistake
from quad_range_observer.geometry.vectors import Array

# Of each constant: its stddev on a sound site and where it is wrong, and the error that matters.
COMMON = {
    paths.SCALE: (0.01, 0.1, 0.02),
    paths.LATENCY: (0.03, 0.5, 0.1),
    paths.SPEED_SCALE: (0.005, 0.1, 0.02),
    paths.TURN_SCALE: (0.01, 0.2, 0.03),
    paths.YAW_OFFSET: (0.003, math.pi / 2, 0.05),
}
_ANTENNA, _TAG_OFFSET = (0.04, 0.5, 0.15), (0.01, 0.3, 0.05)
_MISPLACED_M, OFFSET_M, _BIAS_M = 3.0, 1.0, 10.0
_TRUTH_LATENCY_S, _HEIGHT_SHARE = 0.03, 0.3


def selection_for(problem: BatchProblem, beacons_map: Array) -> Selection:
    """On a sound site, a beacon's position and its offset are off by `range.stddev`."""
    recording, places = problem.recording, problem.unknowns.places
    settings, count = recording.settings, len(recording.ids)
    stddev_m, absent = settings.range.stddev, set[str]()
    absent |= set() if recording.odometric else {paths.SPEED_SCALE}
    absent |= {paths.TURN_SCALE} if settings.has_imu else set()
    absent |= set() if recording.has_compass else {paths.YAW_OFFSET}
    # With nothing else to go by, the ranges are the ruler.
    absent |= {paths.SCALE} if count == 1 and problem.truth is None else set()
    absent |= {paths.SCALE} if recording.paired.any() else set()
    common = {name: sizes for name, sizes in COMMON.items() if name not in absent}
    gain = recording.range_gain
    if paths.SCALE in common:
        right, wrong, matters = (gain * each for each in common[paths.SCALE])
        # The bias that all ranges share changes with the signal's power, and so with the distance.
        # Over the few metres of a small room, that looks like a scale.
        span_m = float(np.ptp(np.percentile(recording.ranges["value"], [5, 95]))) + stddev_m
        right = math.hypot(right, min(settings.range.bias_stddev / 2 / span_m, wrong / 2))
        common[paths.SCALE] = (right, max(wrong, abs(gain - 1.0)), matters)
    sound: dict[str, Any] = {name: sizes[0] for name, sizes in common.items()}
    sound |= {paths.BEACONS: stddev_m, paths.OFFSETS: stddev_m, paths.ANTENNA: _ANTENNA[0]}
    sound |= {paths.BIAS: settings.range.bias_stddev, paths.TRUTH_LATENCY: _TRUTH_LATENCY_S}
    mistakes = [
        SiteMistake(name, places(name).ravel(), *sizes[1:]) for name, sizes in common.items()
    ]
    mistakes.append(SiteMistake(paths.BIAS, places(paths.BIAS).ravel(), _BIAS_M, 3.0 * stddev_m))
    for place in places(paths.ANTENNA)[:, : settings.axes].ravel():
        mistakes.append(SiteMistake(paths.ANTENNA, place.ravel(), *_ANTENNA[1:]))
    # The first tag's offset is part of the bias that all ranges share.
    sound[paths.TAG_OFFSETS] = _TAG_OFFSET[0] * (np.arange(len(settings.antennas_body)) > 0)
    for place in places(paths.TAG_OFFSETS)[1:]:
        mistakes.append(SiteMistake(paths.TAG_OFFSETS, place.ravel(), *_TAG_OFFSET[1:]))
    offset = (max(OFFSET_M, 5.0 * stddev_m), 3.0 * stddev_m)
    for beacon, own in enumerate(places(paths.BEACONS)):
        if count > 1 or problem.truth is not None:
            moved_m = max(_MISPLACED_M, 15.0 * stddev_m)
            # From a floor, only a beacon that is passed closely shows its height.
            size_m = moved_m * np.array([1.0, 1.0, _HEIGHT_SHARE if settings.two_d_mode else 1.0])
            mistakes.append(SiteMistake(paths.BEACONS, own, size_m, 5.0 * stddev_m, beacon))
        if count > 1:
            mistakes.append(
                SiteMistake(paths.OFFSETS, places(paths.OFFSETS)[[beacon]], *offset, beacon)
            )
    if count > 1:
        mistakes.append(SiteMistake(paths.OFFSETS, places(paths.OFFSETS), offset[0] / 2, offset[1]))
    return Selection(mistakes, problem.prior(beacons_map, sound))


def shared_by_all(selection: Selection) -> Chosen:
    """The mistakes that can be large with no beacon to blame. A first fit allows for them."""
    kinds = {*COMMON, paths.BIAS}
    return frozenset(n for n, each in enumerate(selection.mistakes) if each.kind in kinds)
