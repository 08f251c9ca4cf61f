"""Where each beacon is at a range's stamp."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections import Counter, deque
from operator import attrgetter

from ...geometry.vectors import ZERO, Vector, add, scaled, subtract
from ..measurements.link import Link
from ..results import SensorStatus
from ..samples import BeaconSample
from ..settings import MAX_BEACONS, Settings
from ..settings.estimator import MAX_COORDINATE_M

_LEAST_INTERVAL_NS, _KEPT = 30_000_000, 200  # Closer reports differ mostly by their noise.
_UNSEEN_M_S, _UNSEEN_M_S2 = 3.0, 1.0  # Until its reports show how a beacon moves.
_MISSED_REPORTS, _GAIN = 3, 0.2


class BeaconPath:
    """A moving beacon's latest reports. Between two of them, and after the last, it moves evenly.

    An acceleration a takes it off the line through the reports at t1 and t2 by
        e = a (t - t1) (t - t2) / 2.
    Each report shows e for the line before it, and so a, in which the reports' noise counts too.
    """

    def __init__(self) -> None:
        self._reports: deque[BeaconSample] = deque(maxlen=_KEPT)
        self._acceleration_m2_s4, self._interval_s = _UNSEEN_M_S2**2, 0.0

    def add(self, sample: BeaconSample) -> None:
        reports = self._reports
        while reports and reports[-1].stamp_ns > sample.stamp_ns:
            reports.pop()  # A stray stamp, or the time before a bag looped.
        if reports:
            if (interval_ns := sample.stamp_ns - reports[-1].stamp_ns) < _LEAST_INTERVAL_NS:
                return
            gain = _GAIN if self._interval_s else 1.0
            self._interval_s += gain * (interval_ns * 1e-9 - self._interval_s)
        if len(reports) > 1:
            expected, _, bend_s2 = _along(reports[-2], reports[-1], sample.stamp_ns)
            shown = (math.dist(expected, sample.position_map) / bend_s2) ** 2
            self._acceleration_m2_s4 += _GAIN * (shown - self._acceleration_m2_s4)
        reports.append(sample)

    def at(self, stamp_ns: int, timeout_s: float) -> tuple[BeaconSample, Vector, float] | None:
        """The position, the velocity, and the variance that this adds to a range. None if stale."""
        if not (reports := self._reports):
            return None
        later = bisect_left(reports, stamp_ns, key=attrgetter("stamp_ns"))
        later = min(max(later, 1), len(reports) - 1)
        first, second = reports[later - 1], reports[later]
        age_s = min(abs(stamp_ns - first.stamp_ns), abs(stamp_ns - second.stamp_ns)) * 1e-9
        if age_s > max(timeout_s, _MISSED_REPORTS * self._interval_s):
            return None
        if first is second:
            return first, ZERO, (_UNSEEN_M_S * age_s) ** 2
        position, velocity, bend_s2 = _along(first, second, stamp_ns)
        variance_m2 = self._acceleration_m2_s4 * bend_s2**2 / 2  # About half is along the range.
        return second._replace(position_map=position), velocity, variance_m2


def _along(
    first: BeaconSample, second: BeaconSample, stamp_ns: int
) -> tuple[Vector, Vector, float]:
    """The position and the velocity on their line, and (t - t1) (t - t2) / 2."""
    t1, t2 = (stamp_ns - first.stamp_ns) * 1e-9, (stamp_ns - second.stamp_ns) * 1e-9
    velocity = scaled(subtract(second.position_map, first.position_map), 1.0 / (t1 - t2))
    return add(second.position_map, velocity, t2), velocity, t1 * t2 / 2


def _stddevs_m(settings: Settings) -> dict[str, Vector]:
    return {k: (m, m, m) for k, m in settings.beacon_stddevs.items() if m}


class Beacons:
    """`ids` are those of all beacons. `positions` lacks a moving one until it has reported."""

    def __init__(self, settings: Settings) -> None:
        self.ids = dict.fromkeys(settings.beacon_ids)
        self.paths = {name: BeaconPath() for name in settings.moving_beacons}
        self.positions = {k: at for k, at in settings.beacons.items() if k not in self.paths}
        self._stddevs_m = _stddevs_m(settings)
        self._samples, self._drops = 0, Counter[str]()
        # The stamps of the first and the last of a beacon's ranges that found no position.
        self._stale_ns: dict[str, tuple[int, int]] = {}

    def place(self, beacon: str, position_map: Vector) -> None:
        """For good."""
        self.ids[beacon], self.positions[beacon] = None, position_map
        self.paths.pop(beacon, None)
        self._stale_ns.pop(beacon, None)

    def follow(self, old: Settings, new: Settings) -> dict[str, float]:
        """Take over the beacons that differ, and return by how much their ranges may now differ.

        That is 0 for one that is added or removed.
        """
        changes_m = {}
        for name in dict.fromkeys([*old.beacon_ids, *new.beacon_ids]):
            before, after = (
                (each.beacons.get(name), each.offset_m(name, ""), each.beacon_stddevs.get(name))
                for each in (old, new)
            )
            if before == after:
                continue
            changes_m[name] = abs(after[1] - before[1])
            if name in new.moving_beacons:
                continue
            if after[0] is None:
                self._remove(name)
                changes_m[name] = 0.0
            else:
                changes_m[name] += math.dist(self.positions.get(name, after[0]), after[0])
                self.place(name, after[0])
        self._stddevs_m = _stddevs_m(new)
        return changes_m

    def _remove(self, beacon: str) -> None:
        for table in (self.ids, self.positions, self.paths, self._stale_ns):
            table.pop(beacon, None)

    def add(self, sample: BeaconSample, latest_ns: float, driver: str) -> None:
        """No stamp may be later than `latest_ns`."""
        self._samples, beacon, stddev_m = self._samples + 1, sample.beacon, sample.stddev_m
        if not all(abs(each) <= MAX_COORDINATE_M for each in sample.position_map):
            self._drops["not finite or out of bounds"] += 1
        elif sample.stamp_ns > latest_ns:
            self._drops[f"ahead of the {driver}"] += 1
        elif not beacon or (beacon not in self.ids and len(self.ids) >= MAX_BEACONS):
            self._drops["unknown beacon"] += 1
        else:
            if not (stddev_m and any(stddev_m) and all(0 <= each < 1e4 for each in stddev_m)):
                sample = sample._replace(stddev_m=self._stddevs_m.get(beacon))
            self.ids[beacon], self.positions[beacon] = None, sample.position_map
            self.paths.setdefault(beacon, BeaconPath()).add(sample)

    def link(
        self, beacon: str, tag_body: Vector, stamp_ns: int, timeout_s: float
    ) -> tuple[Link, float] | None:
        """With the variance that a beacon's motion adds to a range. None if its place is stale."""
        if beacon not in self.ids:  # It was removed while its range waited.
            return None
        if (path := self.paths.get(beacon)) is None:
            return Link(
                self.positions[beacon], tag_body, ZERO, self._stddevs_m.get(beacon, ZERO)
            ), 0.0
        since_ns, _ = self._stale_ns.pop(beacon, (stamp_ns, 0))
        if (found := path.at(stamp_ns, timeout_s)) is None:
            self._stale_ns[beacon] = (since_ns, stamp_ns)
            return None
        report, velocity, variance_m2 = found
        return Link(report.position_map, tag_body, velocity, report.stddev_m or ZERO), variance_m2

    def faults(self, timeout_s: float) -> list[str]:
        """One for each beacon whose ranges have long found no position."""
        return [
            f"the position of beacon {name!r} is {'stale' if name in self.positions else 'missing'}"
            f", so its ranges are not used; check beacons.{name}.topic and its stamps, or raise "
            "sensor_timeout"
            for name, (since_ns, last_ns) in self._stale_ns.items()
            if abs(last_ns - since_ns) > 2e9 * timeout_s
        ]

    def status(self, timeout_s: float) -> SensorStatus:
        return SensorStatus(self._samples, dict(self._drops), "; ".join(self.faults(timeout_s)[:3]))
