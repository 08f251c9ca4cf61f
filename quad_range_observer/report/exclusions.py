"""When each beacon was not used, because it disagreed with the others."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from quad_range_observer.navigation.health.trust import beacon_warning
from quad_range_observer.navigation.results import Status
from quad_range_observer.report.wording import percent, period, seconds

_MOST_PERIODS = 2  # that are kept of one beacon, and listed
_LASTING_S = 2.0  # Refusals for so long are no outliers.


class Period(NamedTuple):
    start_s: float
    end_s: float

    @property
    def length_s(self) -> float:
        return self.end_s - self.start_s


class Exclusion(NamedTuple):
    """A beacon was not used for `total_s`, in `periods` periods that lie within `extent`."""

    beacon: str
    total_s: float
    periods: int
    extent: Period
    longest: tuple[Period, ...]

    def with_period(self, latest: Period) -> Exclusion:
        longest = sorted((*self.longest, latest), key=lambda each: -each.length_s)
        return Exclusion(
            self.beacon,
            self.total_s + latest.length_s,
            self.periods + 1,
            Period(self.extent.start_s if self.periods else latest.start_s, latest.end_s),
            tuple(longest[:_MOST_PERIODS]),
        )

    def when(self, duration_s: float) -> str:
        """Such as `from 5.0 s to the end (92% of the run)`."""
        share = f"({percent(self.total_s / duration_s if duration_s else 1.0)} of the run)"
        if self.periods == len(self.longest):
            periods = (period(*each, duration_s) for each in sorted(self.longest))
            return f"{' and '.join(periods)} {share}"
        return (
            f"{self.periods} times {period(*self.extent, duration_s)}, for {seconds(self.total_s)} "
            f"in all {share}, the longest {period(*self.longest[0], duration_s)}"
        )


class _Refusals(NamedTuple):
    """So many `ranges` in a row. `used_before` counts all beacons' used ranges until then."""

    period: Period
    ranges: int
    used_before: int


class ExclusionLog:
    """A period is a row of refused ranges, from the first to the last.

    It counts if a status names the beacon in that time, or if it lasts while the others' ranges
    are used. A status alone would miss its start, and all of a short one.
    """

    def __init__(self) -> None:
        self._refusals: dict[str, _Refusals] = {}
        self._open: dict[str, Period] = {}
        self._closed: dict[str, Exclusion] = {}
        self._suspects: set[str] = set()
        self._used = 0

    def is_refused(self, beacon: str) -> bool:
        """Whether its last range was."""
        return beacon in self._refusals

    def add_range(self, time_s: float, beacon: str, used: bool) -> None:
        if used:
            self._used += 1
            self._refusals.pop(beacon, None)
            if beacon in self._open:
                self._closed[beacon] = self._exclusion(beacon)
                del self._open[beacon]
            return
        row = self._refusals.get(beacon, _Refusals(Period(time_s, time_s), 0, self._used))
        span = Period(row.period.start_s, max(row.period.end_s, time_s))
        self._refusals[beacon] = _Refusals(span, row.ranges + 1, row.used_before)
        lasts = span.length_s >= _LASTING_S and row.ranges > 1
        if beacon in self._open or (lasts and self._used - row.used_before > row.ranges):
            self._open[beacon] = span

    def add_status(self, time_s: float, status: Status) -> None:
        self._suspects = {name for name, each in status.beacons.items() if each.suspect}
        for name in self._suspects & self._refusals.keys():
            start_s, end_s = self._refusals[name].period
            self._open[name] = Period(start_s, max(end_s, time_s))

    def worst_first(self, warnings: Iterable[str]) -> list[Exclusion]:
        """Those that stand at the end, or that the estimator warned of.

        It warns only after a diagnosis, which may put the blame on another sensor.
        """
        texts = list(warnings)
        found = (
            self._exclusion(name)
            for name in sorted({*self._open, *self._closed})
            if name in self._suspects or beacon_warning(name) in texts
        )
        return sorted(found, key=lambda each: -each.total_s)

    def _exclusion(self, beacon: str) -> Exclusion:
        past = self._closed.get(beacon, Exclusion(beacon, 0.0, 0, Period(0.0, 0.0), ()))
        return past.with_period(self._open[beacon]) if beacon in self._open else past
