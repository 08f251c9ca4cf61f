"""The recent past, in arrays of fixed size, for the excitation test and the window fit."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...geometry.rotation import Quaternion
from ...geometry.vectors import Array, Vector
from ..measurements.model import Measurement, MeasurementModel
from ..measurements.range import RANGE
from .step import Step, Travel

Indices = NDArray[np.intp]

FIT_WINDOWS = 1.25  # The fit reaches further back, so it holds all motion that excitation saw.
_MAX_STEPS, _MAX_MEASUREMENTS = 15_000, 2048  # About 7 MB.
_RANGES_WANTED = 50  # One for each unknown of a fit.
_TRAVEL_WANTED = 100.0  # In stddevs of a range. Even a gentle curve shows within so long a path.
_STRIDE = 10  # One step in so many tells how far the vehicle has come.
_MEASUREMENTS_AFFORDED = 500  # Of each kind: an iteration of the fit then takes a third of a ms.

# The columns of `Window.steps`. Attitude and acceleration are the attitude reference's.
TURN, DELTA_VELOCITY, DELTA_POSITION = slice(0, 4), slice(4, 7), slice(7, 10)
LEVEL_ATTITUDE, ACCELERATION = slice(10, 14), slice(14, 17)
HAS_ORIENTATION, ACCEL_NOISE, GYRO_NOISE = 17, 18, 19
# For odometry: a Travel, whether the vehicle moves, and whether it has a compass.
TRAVEL, TRAVEL_NOISE, MOVING, ABSOLUTE = slice(20, 23), slice(23, 25), 25, 26
_NO_TRAVEL = (0.0,) * 5
# The columns of `Batch.rows`, after the step's number.
SOURCE, TAG_ID, VALUE, VARIANCE, SLOW_VARIANCE, BLOCKED, REFERENCE, LAG_DT = range(1, 9)
_LEFT_OUT = 2.0  # In place of BLOCKED, for a measurement of a beacon or an aid that is wrong.
LAG_ROTATION, LAG_VELOCITY, LAG_POSITION = slice(9, 13), slice(13, 16), slice(16, 19)
GEOMETRY, LINK, REFERENCE_LINK = slice(19, None), slice(19, 31), slice(31, 43)
BEACON, TAG, BEACON_VELOCITY = slice(19, 22), slice(22, 25), slice(25, 28)
REFERENCE_BEACON = slice(31, 34)


@dataclass(frozen=True)
class Batch:
    """The measurements of one kind. `at` is each one's step.

    SOURCE and REFERENCE index `sources`, and TAG_ID `tags`. Only a difference has a reference
    other than its source. Its two links share the TAG.
    """

    model: MeasurementModel
    sources: list[str]
    rows: Array
    at: Indices
    tags: list[str]

    def links(self) -> Indices:
        """For each row, a number that stands for its source, its reference and its tag."""
        pairs = self.rows[:, SOURCE] * len(self.sources) + self.rows[:, REFERENCE]
        return (pairs * len(self.tags) + self.rows[:, TAG_ID]).astype(np.intp)

    @property
    def paired(self) -> NDArray[np.bool_]:
        """Which rows are differences."""
        return np.asarray(self.rows[:, SOURCE] != self.rows[:, REFERENCE])

    def by_link(self) -> Batch:
        """With a further row for the reference of each difference, as if that were the source."""
        if not (paired := self.paired).any():
            return self
        rows, second = self.rows.repeat(1 + paired, axis=0), (1 + paired).cumsum()[paired] - 1
        rows[second, SOURCE], rows[second, LINK] = (
            rows[second, REFERENCE],
            rows[second, REFERENCE_LINK],
        )
        return replace(self, rows=rows, at=self.at.repeat(1 + paired))

    def select(self, which: NDArray[Any]) -> Batch:
        return replace(self, rows=self.rows[which], at=self.at[which])

    def of(self, source: str) -> NDArray[np.bool_]:
        """Which rows are this source's."""
        number = self.sources.index(source) if source in self.sources else -1
        return np.asarray(self.rows[:, SOURCE] == number)

    def without(self, sources: list[str]) -> Batch:
        kept = np.array([source not in sources for source in self.sources])
        return self.among(kept) if sources else self

    def among(self, kept: NDArray[np.bool_]) -> Batch:
        """The rows whose source and reference are both kept."""
        return self.select(kept[self.rows[:, [SOURCE, REFERENCE]].astype(int)].all(axis=1))


@dataclass(frozen=True)
class Window:
    """Some steps in a row, from the one with the number `first`, and their measurements by kind.

    It is `odometric` if odometry gives the travel of every step.
    """

    first: int
    dt: float
    steps: Array
    batches: dict[str, Batch]
    odometric: bool = False

    @property
    def duration_s(self) -> float:
        return len(self.steps) * self.dt

    @property
    def has_compass(self) -> bool:
        """Whether the level frame is the map's, because the IMU measures the heading."""
        return bool(self.steps[:, ABSOLUTE].mean() > 0.5)

    def turns_rad(self) -> Array:
        """Each step's turn about the body's z axis."""
        return 2.0 * np.arctan2(self.steps[:, TURN.start + 2], self.steps[:, TURN.start + 3])


class _Ring:
    """The last `capacity` rows, always contiguous, at a constant cost per row."""

    def __init__(self, capacity: int) -> None:
        self._capacity, self._count, self._table = capacity, 0, np.empty((0, 0))

    def append(self, row: tuple[float, ...]) -> None:
        if not self._table.size:  # Filled, so that the memory in use does not creep up for minutes.
            self._table = np.full((2 * self._capacity, len(row)), np.nan)
        elif self._count == len(self._table):
            self._table[: self._capacity] = self._table[self._capacity :]
            self._count = self._capacity
        self._table[self._count] = row
        self._count += 1

    def keep(self, which: Callable[[Array], Any]) -> None:
        if self._count:
            kept = (rows := self.last(self._capacity))[which(rows)]
            self._table[: len(kept)], self._count = kept, len(kept)

    def last(self, count: int) -> Array:
        return self._table[max(self._count - min(count, self._capacity), 0) : self._count]


class _Series:
    """As many measurements of one kind as a fit can afford, evenly from each link."""

    def __init__(self, model: MeasurementModel) -> None:
        self.model, self.ring = model, _Ring(_MAX_MEASUREMENTS)
        self._numbers: dict[str, int] = {}
        self._tags: dict[str, int] = {}
        self._kept_ns: dict[tuple[str, ...], int] = {}
        self._used_from, self._last_left_out = 0, -1  # Numbers of steps.

    def append(self, step_number: int, new: Measurement, blocked: float, span_s: float) -> None:
        # A little less than even spacing, or jitter of the stamps would halve the rate.
        spacing_ns = 0.9e9 * span_s * len(self._kept_ns) / _MEASUREMENTS_AFFORDED
        kept_ns, lag = self._kept_ns.get(link := new.link_ids), new.lag
        if kept_ns is None or abs(new.stamp_ns - kept_ns) >= spacing_ns:
            self._kept_ns[link] = new.stamp_ns
            if len(new.model.errors) >= len(self.model.errors):  # It must serve for all of them.
                self.model = new.model
            self._last_left_out = step_number if blocked == _LEFT_OUT else self._last_left_out
            source = self._numbers.setdefault(new.source, len(self._numbers))
            tag = self._tags.setdefault(new.tag, len(self._tags))
            reference = self._numbers.setdefault(new.reference or new.source, len(self._numbers))
            values = (new.value, new.variance, new.slow_variance, blocked, reference)
            back = (lag.dt, *lag.rotation, *lag.velocity, *lag.position)
            vectors = new.geometry
            if new.model.name == RANGE:
                vectors = (*vectors, *(new.reference_link or vectors))
            self.ring.append(sum(vectors, (step_number, source, tag, *values, *back)))

    def forget_sources(self, before_ns: float) -> None:
        self._kept_ns = {source: t for source, t in self._kept_ns.items() if t > before_ns}

    def drop(self, sources: Collection[str]) -> None:
        numbers = [self._numbers[name] for name in sources if name in self._numbers]
        self.ring.keep(lambda rows: ~np.isin(rows[:, [SOURCE, REFERENCE]], numbers).any(axis=1))

    def leave_out(self, before: int) -> None:
        self._used_from = before

    def used_since(self, first: int) -> Batch:
        batch = self.since(first)
        if first < self._used_from or first <= self._last_left_out:
            rows = batch.rows
            return batch.select((rows[:, 0] >= self._used_from) & (rows[:, BLOCKED] != _LEFT_OUT))
        return batch

    def since(self, first: int) -> Batch:
        rows = self.ring.last(_MAX_MEASUREMENTS)
        rows = rows[rows[:, 0].searchsorted(first) :]
        at = rows[:, 0].astype(np.intp) - first
        return Batch(self.model, list(self._numbers), rows, at, list(self._tags))


class WindowBuffer:
    """Keeps the steps since the last gap. `count` is the number of the next one."""

    def __init__(self, span_s: float, dt: float) -> None:
        self.count = self._first = self._first_travel = 0
        # `span_s` is stretched for a slow vehicle, and `ranging_span_s` only for slow ranges.
        self.span_s = self.ranging_span_s = self._least_span_s = span_s
        self.dt, self.range_interval_s = dt, 0.0
        self._steps = _Ring(_MAX_STEPS)
        self._series: dict[str, _Series] = {}

    def append(
        self,
        step: Step,
        level_attitude: Quaternion,
        acceleration: Vector,
        travel: Travel | None,
        blocked: Mapping[str, float],
    ) -> None:
        """`blocked` has 1 for each link that a track takes to be so, and less for an echo."""
        felt, measured = step.increment, step.orientation is not None
        motion = felt.rotation + felt.velocity + felt.position + level_attitude + acceleration
        odometry = _NO_TRAVEL if travel is None else travel[0] + travel[1:]
        noises, flags = (step.accel_noise, step.gyro_noise), (not step.standing, step.absolute)
        self._steps.append((*motion, measured, *noises, *odometry, *flags))
        for measurement in step.measurements:
            self._keep(measurement, max([blocked.get(k, 0.0) for k in measurement.link_ids]))
        for measurement in step.excluded:
            self._keep(measurement, _LEFT_OUT)
        self.count += 1
        if travel is None:
            self._first_travel = self.count
        if step.gap:
            self._first = self.count

    def forget(self, kind: str) -> None:
        self._series.pop(kind, None)

    def forget_beacons(self, beacons: Collection[str]) -> None:
        if RANGE in self._series:
            self._series[RANGE].drop(beacons)

    def holds(self, kind: str) -> bool:
        return kind in self._series

    def leave_out(self, kind: str) -> None:
        """Those so far are only in `whole` windows from now on."""
        if kind in self._series:
            self._series[kind].leave_out(self.count)

    def adapt(self, now_ns: int) -> None:
        """Lengthen the span where ranges or vehicle are slow, and forget sources out of reach."""
        for series in self._series.values():
            series.forget_sources(now_ns - self.span_s * 1e9)
        latest = self._series[RANGE].ring.last(_RANGES_WANTED)
        if not len(latest):
            return
        numbers, range_stddev_m = latest[:, 0], latest.item(-1, VARIANCE) ** 0.5
        if len(numbers) > 2:
            # The longest interval may be a dropout, which says nothing of the rate.
            intervals = numbers[1:] - numbers[:-1]
            steps = float(numbers[-1] - numbers[0] - intervals.max()) / (len(intervals) - 1)
            self.range_interval_s = steps * self.dt
            wanted_s = max(self._least_span_s, _RANGES_WANTED * self.range_interval_s)
            self.ranging_span_s = min(wanted_s, _MAX_STEPS * self.dt)
        travelled = self._steps.last(self.count - max(self._first_travel, self._first))
        speeds_m_s = np.hypot(*travelled[::-_STRIDE, TRAVEL][:, :2].T)
        wanted_m_s = _TRAVEL_WANTED * range_stddev_m / (_STRIDE * self.dt)
        strides = speeds_m_s.cumsum().searchsorted(wanted_m_s)
        self.span_s = max(self.ranging_span_s, float(strides) * _STRIDE * self.dt)

    def last(self, span_s: float, first: int = 0) -> Window:
        """At most `span_s`, from step number `first` on. Valid until the next `append`.

        It is cut to the steps that have odometry, unless too little would be left.
        """
        count = min(self.count - max(first, self._first), round(span_s / self.dt), _MAX_STEPS)
        travelled = self.count - self._first_travel
        odometric = travelled > max(min(count / 2, self.ranging_span_s / self.dt), 0)
        steps = self._steps.last(min(count, travelled) if odometric else count)
        first = self.count - len(steps)
        batches = {name: series.used_since(first) for name, series in self._series.items()}
        return Window(first, self.dt, steps, batches, odometric)

    def whole(self, span_s: float, odometric: bool) -> Window:
        """A copy of at most `span_s`, with the measurements that the filters leave out."""
        steps = self._steps.last(min(self.count - self._first, round(span_s / self.dt))).copy()
        first = self.count - len(steps)
        batches = {name: series.since(first) for name, series in self._series.items()}
        for name, batch in batches.items():
            rows = batch.rows.copy()
            rows[:, BLOCKED] %= _LEFT_OUT
            batches[name] = replace(batch, rows=rows)
        return Window(first, self.dt, steps, batches, odometric)

    def _keep(self, measurement: Measurement, blocked: float) -> None:
        if (model := measurement.model).name not in self._series:
            self._series[model.name] = _Series(model)
        self._series[model.name].append(self.count, measurement, blocked, self.span_s)
