"""The gate that every sample passes: bad ones are dropped and counted here."""

import heapq
import math
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Generic, TypeVar, get_args

from ..samples import AltitudeSample, AltitudeSensor, ImuSample, OdometrySample, RangeSample
from ..settings import Settings
from ..settings.estimator import MAX_COORDINATE_M

MAX_FORCE_M_S2, MAX_RATE_RAD_S = 2000.0, 200.0  # Beyond the full scale of navigation IMUs.
MAX_SPEED_M_S = 100.0  # Beyond any vehicle that ranges to beacons.
MAX_WAITING, MAX_NAMED_UNKNOWN = 20_000, 32  # Bad input must not fill the memory or log.
SUSPECT_LEAP_S = 0.3  # Longer than the period of any usable IMU.
SAMPLES_TO_BELIEVE_A_LEAP = 3  # A stray stamp comes alone, or twice if it is repeated.
_REPEAT_INTERVAL_NS = 250_000_000  # Keeps a resting vehicle aided, yet averages little.
_NO_TAG = (
    "several tags are listed, so ranges that name none are skipped; set range.tag_field or "
    "range.topic_tags, or give ranges.csv a column tag"
)
NO_DIFFERENCES = (
    "the augmented filter cannot use range differences, since their squares are not quadratic in "
    "the position; set estimator to refined"
)
_ALTITUDE_SENSORS = get_args(AltitudeSensor)


Sample = TypeVar("Sample", ImuSample, RangeSample, OdometrySample, AltitudeSample)


def imu_fault(sample: ImuSample) -> str:
    """Why a sample cannot be used; empty if it can."""
    _, force, rate, orientation = sample
    norm = 1.0 if orientation is None else math.hypot(*orientation)
    bounded = math.hypot(*force) <= MAX_FORCE_M_S2 and math.hypot(*rate) <= MAX_RATE_RAD_S
    return "" if bounded and norm < math.inf else _beyond(*force, *rate, norm)


def odometry_fault(sample: OdometrySample) -> str:
    velocity, rate = [each or 0.0 for each in sample.velocity_m_s], sample.yaw_rate_rad_s or 0.0
    bounded = math.hypot(*velocity) <= MAX_SPEED_M_S and abs(rate) <= MAX_RATE_RAD_S
    return "" if bounded else _beyond(*velocity, rate)


def altitude_fault(sample: AltitudeSample) -> str:
    if sample.sensor not in _ALTITUDE_SENSORS:
        return "unknown sensor"
    return "" if abs(sample.altitude_m) <= MAX_COORDINATE_M else _beyond(sample.altitude_m)


def tag_in_use(sample: RangeSample, settings: Settings) -> str | None:
    """Its key in `antennas_body`, or None if the range is not this vehicle's."""
    if sample.tag in settings.antennas_body:
        return sample.tag
    own = [settings.range.tag_id] if settings.range.tag_id else settings.tags or [sample.tag]
    return "" if sample.tag in own else None


def less_offset(sample: RangeSample, settings: Settings) -> RangeSample:
    """A range of 0 stays as it is, since that is how drivers say that they have none."""
    offset_m = settings.offset_m(sample.beacon, sample.tag)
    if sample.reference:
        offset_m -= settings.offset_m(sample.reference, sample.tag)
    if offset_m and (sample.range_m > 0 or sample.reference):
        return sample._replace(range_m=sample.range_m - offset_m)
    return sample


def _beyond(*values: float) -> str:
    return "out of bounds" if all(map(math.isfinite, values)) else "not finite"


class ClockIntake(Generic[Sample]):
    """Passes on the sound samples, with rising stamps, of the sensor that drives the filter.

    A stamp that leaps is held back until the next ones follow it. One stray stamp therefore
    neither restarts the estimate nor locks later samples out.
    """

    def __init__(self, fault: Callable[[Sample], str], leap_s: float = SUSPECT_LEAP_S) -> None:
        self.drops: Counter[str] = Counter()
        self.last_ns: int | None = None
        self.period_ns = 0.0
        self._fault: Callable[[Sample], str] = fault
        self._leap_ns = round(leap_s * 1e9)
        self._held: list[Sample] = []

    def admit(self, sample: Sample) -> list[Sample]:
        """The samples now fit for use. The first may lie anywhere in time, after a leap."""
        if fault := self._fault(sample):
            self.drops[fault] += 1
            return []
        stamp_ns = sample.stamp_ns
        if self.last_ns is None:
            self.last_ns = stamp_ns
            return [sample]
        interval_ns = stamp_ns - self.last_ns
        if not -SUSPECT_LEAP_S * 1e9 <= interval_ns <= self._leap_ns:
            return self._hold(sample)
        if self._held:
            self._drop_held()
        if interval_ns <= 0:
            self.drops["out of order" if interval_ns else "repeated stamp"] += 1
            return []
        self.last_ns = stamp_ns
        self.period_ns += (interval_ns - self.period_ns) * (0.05 if self.period_ns else 1.0)
        return [sample]

    def _hold(self, sample: Sample) -> list[Sample]:
        if self._held and not 0 < sample.stamp_ns - self._held[-1].stamp_ns <= 2_000_000_000:
            self._drop_held()
        self._held.append(sample)
        if len(self._held) < SAMPLES_TO_BELIEVE_A_LEAP:
            return []
        believed, self._held, self.last_ns = self._held, [], sample.stamp_ns
        return believed

    def _drop_held(self) -> None:
        self.drops["stray stamp"] += len(self._held)
        self._held = []


class SampleQueue(Generic[Sample]):
    """Keeps samples, in order of their stamps, until the grid reaches them.

    `driver` names the sensor whose clock the grid follows.
    """

    def __init__(self, driver: str) -> None:
        self.drops: Counter[str] = Counter()
        self._driver, self._arrivals = driver, 0
        self._waiting: list[tuple[int, int, Sample]] = []

    def put(self, sample: Sample, fault: str, span_ns: tuple[float, float]) -> None:
        """Queue a sample, if it has no fault and its stamp is within `span_ns`."""
        if fault or sample.stamp_ns < span_ns[0]:
            self.drops[fault or "late"] += 1
        elif sample.stamp_ns > span_ns[1]:
            self.drops[f"ahead of the {self._driver}"] += 1
        else:
            self._arrivals += 1
            heapq.heappush(self._waiting, (sample.stamp_ns, self._arrivals, sample))
            if len(self._waiting) > MAX_WAITING:
                heapq.heappop(self._waiting)
                self.drops[f"ahead of the {self._driver}"] += 1

    def take(self, stamp_ns: int) -> list[Sample]:
        """The samples up to this stamp."""
        due = []
        while self._waiting and self._waiting[0][0] <= stamp_ns:
            due.append(heapq.heappop(self._waiting)[2])
        return due

    def restart(self, span_ns: tuple[float, float]) -> None:
        """Forget the samples that belong to another span of time."""
        kept = [entry for entry in self._waiting if span_ns[0] <= entry[0] <= span_ns[1]]
        if len(kept) < len(self._waiting):
            self.count_off_grid(len(self._waiting) - len(kept))
        self._waiting = sorted(kept)

    def count_off_grid(self, count: int = 1) -> None:
        self.drops[f"no {self._driver} at that time"] += count

    def count_drop(self, reason: str) -> None:
        self.drops[reason] += 1


@dataclass(slots=True)
class _LastValue:
    """Drivers repeat their last value when a beacon does not answer, or when they hang."""

    range_m: float
    used_ns: int
    rested: bool = False
    stuck: bool = False

    def counts_again(self, stamp_ns: int, still: bool) -> bool:
        """Now and then at rest. A value that stays when the vehicle moves off is stuck."""
        self.stuck = self.stuck or (self.rested and not still)
        self.rested = self.rested or still
        if self.stuck or not still or stamp_ns - self.used_ns < _REPEAT_INTERVAL_NS:
            return False
        self.used_ns = stamp_ns
        return True


class RangeIntake(SampleQueue[RangeSample]):
    """Also drops the ranges to unknown beacons, those of other tags, and the stale ones."""

    def __init__(
        self, driver: str, beacons: Collection[str], notify: Callable[[str], None]
    ) -> None:
        super().__init__(driver)
        self._beacons = beacons
        self._notify = notify
        self._named_unknown: set[str] = set()
        self._previous: dict[tuple[str, ...], _LastValue] = {}

    def admit(self, sample: RangeSample, settings: Settings, span_ns: tuple[float, float]) -> None:
        if not sample.beacon and len(self._beacons) == 1:
            sample = sample._replace(beacon=next(iter(self._beacons)))
        if sample.beacon not in self._beacons:
            self._skip("unknown beacon", sample.beacon, self._beacons)
        elif sample.reference and sample.reference not in self._beacons:
            self._skip("unknown beacon", sample.reference, self._beacons)
        elif sample.reference == sample.beacon:
            self.drops["a beacon is its own reference"] += 1
        elif sample.reference and settings.estimator == "augmented":
            if not self.drops["estimator is augmented"]:
                self._notify(NO_DIFFERENCES)
            self.drops["estimator is augmented"] += 1
        elif (tag := tag_in_use(sample, settings)) is None:
            if settings.range.tag_id and sample.tag:
                self.drops["another tag"] += 1
            else:
                self._skip("unknown tag", sample.tag, settings.tags)
        else:
            less = less_offset(sample if tag == sample.tag else sample._replace(tag=tag), settings)
            most_m = settings.range.max_range
            sound = (-most_m if less.reference else 0.0) < less.range_m <= most_m
            self.put(less, "" if sound else _beyond(sample.range_m), span_ns)

    def due(self, stamp_ns: int, still: bool) -> list[RangeSample]:
        """The ranges up to this stamp, but for stale ones. `still` is whether the vehicle is."""
        due = []
        for sample in self.take(stamp_ns):
            last = self._previous.get(link := (sample.beacon, sample.tag, sample.reference))
            if last is None or last.range_m != sample.range_m:
                self._previous[link] = _LastValue(sample.range_m, sample.stamp_ns)
                due.append(sample)
            elif last.counts_again(sample.stamp_ns, still):
                due.append(sample)
            else:
                self.drops["repeated value"] += 1
        return due

    def restart(self, span_ns: tuple[float, float]) -> None:
        super().restart(span_ns)
        self._previous.clear()

    def _skip(self, why: str, name: str, known: Collection[str]) -> None:
        self.drops[why] += 1
        if why + name not in self._named_unknown and len(self._named_unknown) < MAX_NAMED_UNKNOWN:
            self._named_unknown.add(why + name)
            listed = ", ".join(map(repr, list(known)[:8])) or "none"
            text = (
                f"the {why} {name!r} are skipped (known: {listed}); give its position to use them"
            )
            if why == "unknown beacon":
                self._notify(f"ranges to {text}")
            else:
                self._notify(f"ranges of {text}" if name else _NO_TAG)
