"""The recent past, in arrays of fixed size, for the excitation test and the search."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from quad_range_observer.navigation.geometry import Array, Vector
from quad_range_observer.navigation.motion.attitude_reference import Reference
from quad_range_observer.navigation.settings import Settings
from quad_range_observer.navigation.timeline.step import Step
from quad_range_observer.navigation.timeline.stepper import step_rate_hz

Indices = NDArray[np.intp]

SEARCH_STRETCH = 1.25
_MAX_STEPS = 15_000
_MAX_SIGHTINGS = 2048
_SIGHTINGS_WANTED = 50
_SIGHTINGS_AFFORDED = 500


@dataclass(frozen=True)
class Stretch:
    """Views of the last steps, and of the sightings in them. `at` is each sighting's step."""

    dt: float
    steps: Array
    sightings: Array
    at: Indices

    # Columns of `steps`.
    TURN, VELOCITY, POSITION = slice(0, 4), slice(4, 7), slice(7, 10)
    ATTITUDE, ACCELERATION, MEASURED, ACCEL_NOISE, GYRO_NOISE = (
        slice(10, 14), slice(14, 17), 17, 18, 19,
    )  # fmt: skip
    # Columns of `sightings`, after the step's number.
    BEACON, PLACE, RANGE, VARIANCE, LAG, ARM = 1, slice(2, 5), 5, 6, 7, slice(8, 11)

    @property
    def duration_s(self) -> float:
        return len(self.steps) * self.dt


class _Rows:
    """The last `capacity` rows, always contiguous, at a constant cost per row."""

    def __init__(self, capacity: int, width: int) -> None:
        self._capacity, self._count = capacity, 0
        self._table = np.empty((2 * capacity, width))

    def append(self, row: tuple[float, ...]) -> None:
        if self._count == len(self._table):
            self._table[: self._capacity] = self._table[self._capacity :]
            self._count = self._capacity
        self._table[self._count] = row
        self._count += 1

    def last(self, count: int) -> Array:
        return self._table[max(self._count - min(count, self._capacity), 0) : self._count]


class Window:
    """Keeps every step, and as many ranges of each beacon as a fit can afford."""

    def __init__(self, settings: Settings, beacons: Iterable[str]) -> None:
        self.count = 0
        self.span_s = self._least_span_s = settings.health.window
        self.range_interval_s = 0.0
        self.beacon_numbers = {beacon: number for number, beacon in enumerate(beacons)}
        self._dt = 1.0 / step_rate_hz(settings)
        self._first = 0
        self._steps = _Rows(_MAX_STEPS, 20)
        self._sightings = _Rows(_MAX_SIGHTINGS, 11)
        self._kept_ns: dict[str, int] = {}

    def append(self, step: Step, reference: Reference) -> None:
        _, turn, velocity, position = step.increment
        self._steps.append(
            (
                *turn, *velocity, *position, *reference.attitude, *reference.acceleration,
                step.orientation is not None, step.accel_noise, step.gyro_noise,
            )
        )  # fmt: skip
        for stamp_ns, beacon, place, range_m, variance, lag_s, arm in step.sightings:
            spacing_ns = 0.9e9 * self.span_s * len(self._kept_ns) / _SIGHTINGS_AFFORDED
            if beacon not in self._kept_ns or abs(stamp_ns - self._kept_ns[beacon]) >= spacing_ns:
                self._kept_ns[beacon] = stamp_ns
                number = self.beacon_numbers[beacon]
                self._sightings.append((self.count, number, *place, range_m, variance, lag_s, *arm))
        self.count += 1
        if step.blind:
            self._first = self.count

    def adapt(self, now_ns: int) -> None:
        """Stretch the span where ranges are slow, and forget beacons that are out of reach."""
        self._kept_ns = {b: t for b, t in self._kept_ns.items() if now_ns - t < self.span_s * 1e9}
        numbers = self._sightings.last(_SIGHTINGS_WANTED)[:, 0]
        if len(numbers) > 2:
            # The longest interval may be a dropout, which says nothing of the rate.
            intervals = numbers[1:] - numbers[:-1]
            steps = float(numbers[-1] - numbers[0] - intervals.max()) / (len(intervals) - 1)
            self.range_interval_s = steps * self._dt
            wanted_s = max(self._least_span_s, _SIGHTINGS_WANTED * self.range_interval_s)
            self.span_s = min(wanted_s, _MAX_STEPS * self._dt)

    def last(self, span_s: float, since: int = 0) -> Stretch:
        """At most `span_s`, from step number `since` on. Valid until the next `append`."""
        steps = self._steps.last(
            min(round(span_s / self._dt), self.count - max(since, self._first))
        )
        start = self.count - len(steps)
        sightings = self._sightings.last(_MAX_SIGHTINGS)
        sightings = sightings[sightings[:, 0].searchsorted(start) :]
        return Stretch(self._dt, steps, sightings, sightings[:, 0].astype(np.intp) - start)


def as_vector(values: Array) -> Vector:
    x, y, z = values.tolist()
    return (x, y, z)
