"""A whole recording as arrays, on the estimator's own grid."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from quad_range_observer.geometry.rotation import Quaternion, inverse, multiply
from quad_range_observer.geometry.vectors import Array
from quad_range_observer.navigation import (
    RangeSample,
    Settings,
)
from quad_range_observer.navigation.measurements.altitude import AltitudeModel
from quad_range_observer.navigation.samples import Sample

STEP_S, STEPS_PER_KNOT = 0.05, 10  # The IMU's noise adds a centimetre between two knots.
KNOT_S = STEP_S * STEPS_PER_KNOT
LEAST_DURATION_S, LEAST_RANGES = 5.0, 10
ROUNDS = 10  # A link that misses so many rounds of ranges is out of reach.

# A step as a row. `level` is the attitude at its end, and `travel` the velocity, in a level frame.
STEP = np.dtype(
    [
        ("turn", float, 4), ("velocity", float, 3), ("position", float, 3), ("level", float, 4),
        ("orientation", float, 4), ("rate", float, 3), ("travel", float, 3),
        ("travel_noise", float, 2), ("accel_noise", float), ("gyro_noise", float),
        ("moving", float), ("still", float),
    ]
)  # fmt: skip
RANGE_ROW = np.dtype(
    [
        ("t", float),
        ("beacon", int),
        ("value", float),
        ("tag", int),
        ("reference", int),
        ("pass", int),
    ]
)


@dataclass(frozen=True)
class Recording:
    """Times count from `start_ns`. A range's beacon indexes `ids`, and its offset is taken off.
    Its tag indexes the settings' `antennas_body`. Its reference is its own beacon, unless it is a
    difference. A pass is a time in which one link is heard throughout. It indexes
    `excess_stddevs_m`, which allow for a blockage from its start to its end.

    `altitudes` has the columns t, value and variance. The ranges' variances are those of their
    white and their slow error. It is `odometric` if odometry gives nearly all of the way. The
    ranges are `range_gain` times those that the settings give.
    """

    settings: Settings
    samples: list[Sample]
    start_ns: int
    steps: Any
    ids: list[str]
    ranges: Any
    range_variances_m2: tuple[float, float]
    altitudes: Array
    altitude_model: AltitudeModel | None
    has_compass: bool
    odometric: bool
    excess_stddevs_m: Array
    range_gain: float = 1.0

    @property
    def knots(self) -> int:
        return len(self.steps) // STEPS_PER_KNOT + 1

    @property
    def paired(self) -> Any:
        """Which of the ranges are differences."""
        return self.ranges["beacon"] != self.ranges["reference"]

    @property
    def duration_s(self) -> float:
        return len(self.steps) * STEP_S

    @property
    def first_level(self) -> Quaternion:
        """The attitude in the level frame at the first knot."""
        first = self.steps[0]
        return multiply(tuple(first["level"]), inverse(tuple(first["turn"])))

    @cached_property
    def in_reach(self) -> float:
        """How many beacons are usually heard together: within a few rounds of their ranges."""
        ranges, pairs = self.ranges, self.ranges[self.paired]
        intervals_s = [np.diff(ranges["t"][own]) for own in groups(ranges["beacon"])]
        span_s = ROUNDS * float(np.median(np.concatenate([[KNOT_S], *intervals_s])))
        spans = np.append(ranges["t"], pairs["t"]) // max(span_s, KNOT_S)
        heard = np.unique(spans * len(self.ids) + np.append(ranges["beacon"], pairs["reference"]))
        return float(np.median(np.unique(heard // len(self.ids), return_counts=True)[1]))

    def between(self, first_knot: int, last_knot: int) -> Recording:
        start_s, end_s = first_knot * KNOT_S, last_knot * KNOT_S
        ranges = self.ranges[slice(*self.ranges["t"].searchsorted([start_s, end_s]))].copy()
        altitudes = self.altitudes[slice(*self.altitudes[:, 0].searchsorted([start_s, end_s]))]
        ranges["t"] -= start_s
        return replace(
            self,
            start_ns=self.start_ns + round(start_s * 1e9),
            steps=self.steps[first_knot * STEPS_PER_KNOT : last_knot * STEPS_PER_KNOT],
            ranges=ranges,
            altitudes=altitudes - [start_s, 0.0, 0.0],
        )

    def rescaled(self, gain: float) -> Recording:
        """With each range in another unit, and so its offset and its noise."""
        ranges, (white_m2, slow_m2) = self.ranges.copy(), self.range_variances_m2
        ranges["value"] *= gain
        offsets_m = {name: gain * each for name, each in self.settings.range_offsets.items()}
        return replace(
            self,
            settings=replace(self.settings, range_offsets=offsets_m),
            samples=[
                each._replace(range_m=gain * each.range_m)
                if isinstance(each, RangeSample)
                else each
                for each in self.samples
            ],
            ranges=ranges,
            range_variances_m2=(gain**2 * white_m2, gain**2 * slow_m2),
            range_gain=gain * self.range_gain,
        )

    def well_heard(self) -> list[str]:
        heard = np.append(self.ranges["beacon"], self.ranges["reference"][self.paired])
        counts = np.bincount(heard, minlength=len(self.ids))
        return [name for name, n in zip(self.ids, counts, strict=True) if n >= LEAST_RANGES]

    def of_beacons(self, ids: list[str]) -> Recording:
        places = {name: number for number, name in enumerate(ids)}
        numbers = np.array([places.get(name, -1) for name in self.ids])
        ranges = self.ranges.copy()
        for end in ("beacon", "reference"):
            ranges[end] = numbers[ranges[end]]
        known = np.minimum(ranges["beacon"], ranges["reference"]) >= 0
        return replace(self, ids=ids, ranges=ranges[known])


def groups(keys: Any) -> list[Any]:
    """The indices, in their order, of each value among the keys, from the least on."""
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(order) else []


def links(ranges: Any) -> list[Any]:
    """The indices of the ranges of each tag and beacon, or of each tag and pair."""
    return groups((ranges["tag"] << 42) + (ranges["beacon"] << 21) + ranges["reference"])
