"""The latest ranges of every beacon, brought to one instant."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Collection, Sequence, Set
from operator import attrgetter
from statistics import fmean, median
from typing import NamedTuple

from ...geometry.rotation import rotate
from ...geometry.vectors import ZERO, Vector, add, subtract
from ..measurements.link import ends_of
from ..measurements.model import GATE_SIGMAS, Measurement
from ..settings import Settings
from ..state import State
from .snapshot import Reading, Snapshot, snapshot_of

# The third shortest of seven ranges withstands four that are too long, and two that are too short.
_KEPT, _RANK = 7, 0.35
_FEWEST, _MOST_DRIFT = 3, 3.0  # The second is in stddevs of a range.
_SPACING_S = 0.09  # Multipath changes little within it.
_OUTDATED_S = 1.0
_FASTEST_M_S, _BRISKEST_M_S2 = 10.0, 3.0  # Beyond most robots.
_SPEED_OVER_RATE = 3.0  # Beacons that fix a position see a third of any velocity.


class _Kept(NamedTuple):
    """`places` are the beacons', less the odometer's reading and what is known of the tag's arm.

    `blocked` are those of its beacons whose links are.
    """

    time_s: float
    measurement: Measurement
    places: list[Vector]
    drift_m: float
    arm_map: Vector
    blocked: list[str]


_Links = dict[tuple[str, ...], deque[_Kept]]


class RecentRanges:
    """Of the estimate it uses only the velocity, so a wrong position does not mislead it.

    `odometer` is the integral of that velocity, and `drift_m` that of its standard deviation.
    """

    def __init__(self) -> None:
        self.clock_s, self.odometer, self.drift_m = 0.0, ZERO, 0.0
        self._kept: _Links = {}
        # The horizontal length of each tag's arm, whose direction is known once it is aligned.
        self._arms_m, self._aligned = dict[str, float](), False
        self._scale, self._scale_stddev = 1.0, 0.0
        self._height: tuple[float, float] | None = None

    def advance(self, dt: float, velocity: Vector, speed_stddev_m_s: float) -> None:
        self.clock_s += dt
        self.odometer = add(self.odometer, velocity, dt)
        self.drift_m += speed_stddev_m_s * dt

    def add(
        self, measurement: Measurement, state: State, aligned: bool, blocked: Collection[str] = ()
    ) -> None:
        """The state is `aligned` if its heading is known. `blocked` are links."""
        time_s, links = self.clock_s + measurement.lag.dt, measurement.link_ids
        if aligned and not self._aligned:
            self._align(state)
        self._aligned = aligned
        kept = self._kept.get(links) or self._kept.setdefault(links, deque(maxlen=_KEPT))
        if not kept or time_s - kept[-1].time_s >= _SPACING_S:
            arm_map = ZERO
            if (tag_body := measurement.link.tag_body) is not ZERO:
                x, y, z = rotate(state.attitude, tag_body)
                arm_map = (x, y, z) if aligned else (0.0, 0.0, z)
                self._arms_m[measurement.tag] = math.hypot(x, y)
            antenna = add(add(self.odometer, arm_map), state.velocity, measurement.lag.dt)
            places = [subtract(link.beacon_map, antenna) for link in measurement.geometries]
            hidden = [ends_of(link)[0] for link in links if link in blocked]
            kept.append(_Kept(time_s, measurement, places, self.drift_m, arm_map, hidden))

    def calibrate(self, scale: float, stddev: float, height: tuple[float, float] | None) -> None:
        """Take the ranges' estimated scale out of the snapshots to come, and give them a height."""
        self._scale, self._scale_stddev, self._height = scale, stddev, height

    def holds_blocked(self) -> bool:
        return any(each.blocked for kept in self._kept.values() for each in kept)

    def forget(self, beacons: Set[str]) -> None:
        self._kept = {
            links: kept
            for links, kept in self._kept.items()
            if beacons.isdisjoint(kept[-1].measurement.sources)
        }

    def beacons(self) -> set[str]:
        """Those that are heard now."""
        self.forget_silent()
        return {name for kept in self._kept.values() for name in kept[-1].measurement.sources}

    def forget_silent(self) -> bool:
        """Returns whether any is left. A seldom pair must not outlast those that replace it."""
        due_s = {links: _due_s(kept) for links, kept in self._kept.items()}
        by_age = sorted((kept[-1].time_s, links) for links, kept in self._kept.items())
        heard_s = {(k, len(links)): time_s for time_s, links in by_age for k in links}
        self._kept = {
            links: kept
            for links, kept in self._kept.items()
            if self.clock_s <= due_s[links]
            and kept[-1].time_s + _OUTDATED_S >= min(heard_s[k, len(links)] for k in links)
        }
        return bool(self._kept)

    def snapshot(
        self, position_map: Vector, settings: Settings, only_clear: bool = False
    ) -> Snapshot:
        """The ranges carried along the odometer to the present."""
        self.forget_silent()
        readings, here, links = [], subtract(position_map, self.odometer), self._clearest()
        latest = sorted((kept[-1] for kept in links.values()), key=attrgetter("time_s"))
        hidden = {k: k in each.blocked for each in latest for k in each.measurement.sources}
        left_out = [beacon for beacon in hidden if hidden[beacon]] * only_clear
        for beacons, heard in links.items():
            kept: Sequence[_Kept] = heard
            if only_clear and len(beacons) == 1:
                kept = [each for each in heard if not each.blocked] or heard
            if settings.driver == "ranges":  # Its velocity is too rough to carry a range far.
                since_m = self.drift_m - _MOST_DRIFT * settings.range.stddev
                count = max(sum(each.drift_m > since_m for each in kept), _FEWEST)
                kept = list(kept)[-count:]
            residuals_m = [k.measurement.value / self._scale - _span(here, k.places) for k in kept]
            places = [link.beacon_map for link in kept[-1].measurement.geometries]
            value_m = _span(position_map, places) + _typical(residuals_m, len(beacons))
            # The rank withstands the drift of only so many of the oldest.
            drift_m = self.drift_m - kept[int(_RANK * len(kept))].drift_m
            variance_m2 = self._variance_m2(kept, settings) + drift_m**2
            readings.append(Reading(beacons, places, value_m, variance_m2))
        return self._placed(snapshot_of(readings, position_map, left_out), links, settings, 0.0)

    def interpolated(self, position_map: Vector, settings: Settings) -> Snapshot:
        """Each beacon's ranges along a robust line to their mean time, which needs no estimate."""
        links, readings, fastest_m_s = self._clearest(), [], 0.0
        at_s = fmean(kept[len(kept) // 2].time_s for kept in links.values())
        for beacons, kept in links.items():
            points = [(each.time_s - at_s, each.measurement.value / self._scale) for each in kept]
            pairs = zip(points, points[max(len(points) // 2, 1) :], strict=False)
            rate = median([(r1 - r0) / (t1 - t0) for (t0, r0), (t1, r1) in pairs] or [math.inf])
            rate = max(min(rate, _FASTEST_M_S), -_FASTEST_M_S)
            value_m = _typical([r - rate * t for t, r in points], len(beacons))
            bend_m = _BRISKEST_M_S2 * max(t * t for t, _ in points) / 4
            variance_m2 = self._variance_m2(kept, settings) + bend_m**2
            variance_m2 += (rate * points[0][0]) ** 2 if len(points) == 1 else 0.0
            middle, places = kept[len(kept) // 2], []
            for beacon_map, _, velocity, _ in middle.measurement.geometries:
                beacon_map = add(beacon_map, velocity, at_s - middle.time_s)
                places.append(subtract(beacon_map, middle.arm_map))
                fastest_m_s = max(fastest_m_s, abs(rate) + math.hypot(*velocity))
            readings.append(Reading(beacons, places, value_m, variance_m2))
        slack_m = (self.clock_s - at_s) * min(_SPEED_OVER_RATE * fastest_m_s, _FASTEST_M_S)
        return self._placed(snapshot_of(readings, position_map), links, settings, slack_m)

    def within_reach(self, state: State, settings: Settings, skip: Collection[str]) -> Vector:
        """The position, or one near it that is no further from any beacon than its range allows.

        A blocked line of sight only lengthens a range, so each one bounds a ball.
        """
        position, speed_m_s = state.position, min(math.hypot(*state.velocity), _FASTEST_M_S)
        for kept in (kept for links, kept in self._kept.items() if len(links) == 1):
            # The longer of two, in case one is wrong.
            recent = max(kept[-1], kept[len(kept) - 2], key=lambda each: each.measurement.value)
            reading = recent.measurement
            centre, tag_body, velocity, stddev_m = reading.link
            noise_m = GATE_SIGMAS * math.sqrt(reading.variance + settings.range.bias_stddev**2)
            # Short ones may come in a burst, but no range falls faster than the vehicle moves.
            earlier_m = (k.measurement.value - speed_m_s * (recent.time_s - k.time_s) for k in kept)
            radius_m = max(reading.value + noise_m, *earlier_m) / min(self._scale, 1.0)
            radius_m += math.hypot(*tag_body)
            radius_m += GATE_SIGMAS * max(stddev_m)
            radius_m += (speed_m_s + math.hypot(*velocity)) * (self.clock_s - recent.time_s)
            if reading.source not in skip and math.dist(position, centre) > radius_m:
                position = _pulled(position, centre, radius_m, settings.two_d_mode)
        return position

    def _align(self, state: State) -> None:
        """Give the earlier ranges their arms too, or they would disagree with the later ones."""
        for kept in self._kept.values():
            arm_map = rotate(state.attitude, kept[-1].measurement.link.tag_body)
            for index, each in enumerate(list(kept)):
                places = [subtract(add(place, each.arm_map), arm_map) for place in each.places]
                kept[index] = each._replace(places=places, arm_map=arm_map)

    def _variance_m2(self, kept: Sequence[_Kept], settings: Settings) -> float:
        """A median has pi / 2 times a mean's variance. A slow error counts as `range.stddev`."""
        last = kept[-1].measurement
        shift_m = max(max(link.beacon_stddev_m) for link in last.geometries)
        own_m2 = max(
            settings.range.stddev**2, math.pi / 2 * last.variance / len(last.link_ids) / len(kept)
        )
        own_m2 += last.slow_variance * bool(last.reference)  # The echo.
        return own_m2 + (self._scale_stddev * last.value) ** 2 + shift_m**2

    def _clearest(self) -> _Links:
        """For each beacon or pair, the ranges of the tag that has it best in sight."""
        links: _Links = {}
        for kept in self._kept.values():
            other = links.setdefault(beacons := kept[-1].measurement.sources, kept)
            if other is not kept and _rank(kept) < _rank(other):
                links[beacons] = kept
        return links

    def _placed(
        self, snapshot: Snapshot, links: _Links, settings: Settings, slack_m: float
    ) -> Snapshot:
        """With no heading, the tags may be anywhere around the IMU."""
        if not self._aligned:
            slack_m += max(self._arms_m.values(), default=0.0)
            if len({kept[-1].measurement.tag for kept in links.values()}) > 1:
                variances_m2 = snapshot.variances_m2 + settings.tag_spread_m**2
                snapshot = snapshot._replace(variances_m2=variances_m2)
        return snapshot._replace(slack_m=slack_m, height=self._height)


def _due_s(kept: deque[_Kept]) -> float:
    """When it has missed two ranges and a second more. A first range waits for ten seconds."""
    interval_s = (kept[-1].time_s - kept[0].time_s) / (len(kept) - 1) if len(kept) > 1 else 4.5
    return kept[-1].time_s + 1.0 + 2.0 * interval_s


def _span(position: Vector, places: Sequence[Vector]) -> float:
    """The distance to one place, or the difference of those to two."""
    distance_m = math.dist(position, places[0])
    return distance_m - math.dist(position, places[1]) if len(places) > 1 else distance_m


def _typical(values_m: list[float], links: int) -> float:
    """A difference errs both ways."""
    return sorted(values_m)[int(_RANK * len(values_m))] if links == 1 else median(values_m)


def _rank(kept: deque[_Kept]) -> tuple[int, str]:
    return sum(len(each.blocked) for each in kept), kept[-1].measurement.tag


def _pulled(position: Vector, centre: Vector, radius_m: float, level: bool) -> Vector:
    """The nearest point of a ball, at the same height if `level`."""
    if level:
        radius_m = math.sqrt(max(radius_m**2 - (position[2] - centre[2]) ** 2, 0.0))
        centre = (centre[0], centre[1], position[2])
    return add(centre, subtract(position, centre), radius_m / (math.dist(position, centre) or 1.0))
