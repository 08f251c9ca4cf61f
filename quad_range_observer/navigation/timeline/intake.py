"""The gate that every sample passes: bad ones are dropped and counted here."""

import heapq
import math
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from ...geometry.vectors import Vector
from ..samples import ImuSample, RangeSample

MAX_FORCE_M_S2, MAX_RATE_RAD_S = 2000.0, 200.0  # Beyond the full scale of navigation IMUs.
MAX_WAITING_RANGES, MAX_NAMED_UNKNOWN = 20_000, 32  # Bad input must not fill the memory or log.
_SUSPECT_LEAP_NS = 300_000_000  # Longer than the period of any usable IMU.
_SAMPLES_TO_BELIEVE_A_LEAP = 3  # A stray stamp comes alone, or twice if it is repeated.
_REPEAT_INTERVAL_NS = 250_000_000  # Keeps a resting vehicle aided, yet averages little.


class ImuIntake:
    """Passes on finite samples with rising stamps.

    A stamp that leaps is held back until the next ones follow it. One stray stamp therefore
    neither restarts the estimate nor locks later samples out.
    """

    def __init__(self) -> None:
        self.drops: Counter[str] = Counter()
        self.last_ns: int | None = None
        self.period_ns = 0.0
        self._held: list[ImuSample] = []

    def admit(self, sample: ImuSample) -> list[ImuSample]:
        """The samples now fit for use. The first may lie anywhere in time, after a leap."""
        stamp_ns, force, rate, orientation = sample
        norm = 1.0 if orientation is None else math.hypot(*orientation)
        bounded = math.hypot(*force) <= MAX_FORCE_M_S2 and math.hypot(*rate) <= MAX_RATE_RAD_S
        if not (bounded and norm < math.inf):
            finite = all(map(math.isfinite, (*force, *rate, norm)))
            self.drops["out of bounds" if finite else "not finite"] += 1
            return []
        if not 0.9 < norm < 1.1:
            sample = sample._replace(orientation_xyzw=None)
        if self.last_ns is None:
            self.last_ns = stamp_ns
            return [sample]
        interval_ns = stamp_ns - self.last_ns
        if not -_SUSPECT_LEAP_NS <= interval_ns <= _SUSPECT_LEAP_NS:
            return self._hold(sample)
        if self._held:
            self._drop_held()
        if interval_ns <= 0:
            self.drops["out of order" if interval_ns else "repeated stamp"] += 1
            return []
        self.last_ns = stamp_ns
        self.period_ns += (interval_ns - self.period_ns) * (0.05 if self.period_ns else 1.0)
        return [sample]

    def _hold(self, sample: ImuSample) -> list[ImuSample]:
        if self._held and not 0 < sample.stamp_ns - self._held[-1].stamp_ns <= 2_000_000_000:
            self._drop_held()
        self._held.append(sample)
        if len(self._held) < _SAMPLES_TO_BELIEVE_A_LEAP:
            return []
        believed, self._held, self.last_ns = self._held, [], sample.stamp_ns
        return believed

    def _drop_held(self) -> None:
        self.drops["stray stamp"] += len(self._held)
        self._held = []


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


class RangeIntake:
    """Checks ranges and keeps them, in order of their stamps, until the grid reaches them."""

    def __init__(self, beacons: Mapping[str, Vector], notify: Callable[[str], None]) -> None:
        self.drops: Counter[str] = Counter()
        self._beacons = beacons
        self._notify = notify
        self._named_unknown: set[str] = set()
        self._waiting: list[tuple[int, int, RangeSample]] = []
        self._arrivals = 0
        self._previous: dict[str, _LastValue] = {}

    def admit(self, sample: RangeSample, max_range_m: float, span_ns: tuple[float, float]) -> None:
        """Queue a range, if it is sound and its stamp is within `span_ns`."""
        if not sample.beacon and len(self._beacons) == 1:
            sample = sample._replace(beacon=next(iter(self._beacons)))
        if sample.beacon not in self._beacons:
            self._skip_unknown(sample.beacon)
        elif not 0 < sample.range_m <= max_range_m:
            self.drops["out of bounds" if math.isfinite(sample.range_m) else "not finite"] += 1
        elif sample.stamp_ns < span_ns[0]:
            self.drops["late"] += 1
        elif sample.stamp_ns > span_ns[1]:
            self.drops["ahead of the IMU"] += 1
        else:
            self._arrivals += 1
            heapq.heappush(self._waiting, (sample.stamp_ns, self._arrivals, sample))
            if len(self._waiting) > MAX_WAITING_RANGES:
                heapq.heappop(self._waiting)
                self.drops["ahead of the IMU"] += 1

    def due(self, stamp_ns: int, still: bool) -> list[RangeSample]:
        """The ranges up to this stamp, but for stale ones. `still` is whether the vehicle is."""
        due = []
        while self._waiting and self._waiting[0][0] <= stamp_ns:
            sample = heapq.heappop(self._waiting)[2]
            last = self._previous.get(sample.beacon)
            if last is None or last.range_m != sample.range_m:
                self._previous[sample.beacon] = _LastValue(sample.range_m, sample.stamp_ns)
                due.append(sample)
            elif last.counts_again(sample.stamp_ns, still):
                due.append(sample)
            else:
                self.drops["repeated value"] += 1
        return due

    def restart(self, span_ns: tuple[float, float]) -> None:
        """Forget the ranges that belong to another span of time."""
        kept = [entry for entry in self._waiting if span_ns[0] <= entry[0] <= span_ns[1]]
        if len(kept) < len(self._waiting):
            self.count_without_imu(len(self._waiting) - len(kept))
        self._waiting = sorted(kept)
        self._previous.clear()

    def count_without_imu(self, count: int = 1) -> None:
        self.drops["no IMU at that time"] += count

    def _skip_unknown(self, beacon: str) -> None:
        self.drops["unknown beacon"] += 1
        if beacon not in self._named_unknown and len(self._named_unknown) < MAX_NAMED_UNKNOWN:
            self._named_unknown.add(beacon)
            known = ", ".join(map(repr, list(self._beacons)[:8])) or "none"
            self._notify(
                f"ranges to the unknown beacon {beacon!r} are skipped (known: {known}); "
                "give its position to use them"
            )
