"""The latest ranges of every beacon, brought to one instant."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Collection, Mapping, Sequence
from statistics import fmean, median
from typing import NamedTuple

import numpy as np

from ...geometry.rotation import rotate
from ...geometry.vectors import ZERO, Array, Vector, add, subtract
from ..measurements.model import GATE_SIGMAS, Measurement
from ..settings import Settings
from ..state import State

# The third shortest of seven ranges withstands four that are too long, and two that are too short.
_KEPT, _RANK = 7, 0.35
_FEWEST, _MOST_DRIFT = 3, 3.0  # The second is in stddevs of a range.
_SPACING_S = 0.09  # Multipath changes little within it.
_FASTEST_M_S, _BRISKEST_M_S2 = 10.0, 3.0  # Beyond most robots.
_SPEED_OVER_RATE = 3.0  # Beacons that fix a position see a third of any velocity.


class Snapshot(NamedTuple):
    """One range for each beacon, as if measured from one place within `slack_m` of the IMU.

    `height` is the map z and its variance, where an altitude gives it.
    """

    beacons: list[str]
    beacons_map: Array
    ranges_m: Array
    variances_m2: Array
    slack_m: float
    height: tuple[float, float] | None = None


class _Kept(NamedTuple):
    """`place` is the beacon's, less the odometer's reading and what is known of the tag's arm."""

    time_s: float
    measurement: Measurement
    place: Vector
    drift_m: float
    arm_map: Vector
    blocked: bool


class RecentRanges:
    """Of the estimate it uses only the velocity, so a wrong position does not mislead it.

    `odometer` is the integral of that velocity, and `drift_m` that of its standard deviation.
    """

    def __init__(self) -> None:
        self.clock_s, self.odometer, self.drift_m = 0.0, ZERO, 0.0
        self._kept: dict[str, deque[_Kept]] = {}
        # The horizontal length of each tag's arm, whose direction is known once it is aligned.
        self._arms_m, self._aligned = dict[str, float](), False
        self._scale, self._scale_stddev = 1.0, 0.0
        self._height: tuple[float, float] | None = None

    def advance(self, dt: float, velocity: Vector, speed_stddev_m_s: float) -> None:
        self.clock_s += dt
        self.odometer = add(self.odometer, velocity, dt)
        self.drift_m += speed_stddev_m_s * dt

    def add(
        self, measurement: Measurement, state: State, aligned: bool, blocked: bool = False
    ) -> None:
        """The state is `aligned` if its heading is known."""
        time_s, link = self.clock_s + measurement.lag.dt, measurement.link_id
        if aligned and not self._aligned:
            self._align(state)
        self._aligned = aligned
        kept = self._kept.get(link) or self._kept.setdefault(link, deque(maxlen=_KEPT))
        if not kept or time_s - kept[-1].time_s >= _SPACING_S:
            arm_map = ZERO
            if (tag_body := measurement.link.tag_body) is not ZERO:
                x, y, z = rotate(state.attitude, tag_body)
                arm_map = (x, y, z) if aligned else (0.0, 0.0, z)
                self._arms_m[measurement.tag] = math.hypot(x, y)
            antenna = add(add(self.odometer, arm_map), state.velocity, measurement.lag.dt)
            place = subtract(measurement.link.beacon_map, antenna)
            kept.append(_Kept(time_s, measurement, place, self.drift_m, arm_map, blocked))

    def calibrate(self, scale: float, stddev: float, height: tuple[float, float] | None) -> None:
        """Take the ranges' estimated scale out of the snapshots to come, and give them a height."""
        self._scale, self._scale_stddev, self._height = scale, stddev, height

    def holds_blocked(self) -> bool:
        return any(each.blocked for kept in self._kept.values() for each in kept)

    def snapshot(
        self, position_map: Vector, settings: Settings, only_clear: bool = False
    ) -> Snapshot:
        """The ranges carried along the odometer to the present."""
        self._kept = {k: kept for k, kept in self._kept.items() if self._is_heard(kept)}
        beacons, rows, here = [], [], subtract(position_map, self.odometer)
        for beacon, heard in (links := self._clearest()).items():
            if only_clear and heard[-1].blocked:
                continue
            kept = [each for each in heard if not each.blocked] if only_clear else heard
            if settings.driver == "ranges":  # Its velocity is too rough to carry a range far.
                since_m = self.drift_m - _MOST_DRIFT * settings.range.stddev
                count = max(sum(each.drift_m > since_m for each in kept), _FEWEST)
                kept = list(kept)[-count:]
            beacons.append(beacon)
            residuals_m = sorted(
                k.measurement.value / self._scale - math.dist(here, k.place) for k in kept
            )
            beacon_map = kept[-1].measurement.link.beacon_map
            rank = int(_RANK * len(kept))
            range_m = math.dist(position_map, beacon_map) + residuals_m[rank]
            # The rank withstands the drift of only so many of the oldest.
            drift_m = self.drift_m - kept[rank].drift_m
            variance_m2 = self._variance_m2(kept, settings) + drift_m**2
            rows.append((*beacon_map, range_m, variance_m2))
        return self._snapshot(beacons, rows, 0.0, _apart_m(links, settings))

    def interpolated(self, settings: Settings) -> Snapshot:
        """Each beacon's ranges along a robust line to their mean time, which needs no estimate."""
        links, rows, fastest_m_s = self._clearest(), [], 0.0
        at_s = fmean(kept[len(kept) // 2].time_s for kept in links.values())
        for kept in links.values():
            points = [(each.time_s - at_s, each.measurement.value / self._scale) for each in kept]
            pairs = zip(points, points[max(len(points) // 2, 1) :], strict=False)
            rate = median([(r1 - r0) / (t1 - t0) for (t0, r0), (t1, r1) in pairs] or [math.inf])
            rate = max(min(rate, _FASTEST_M_S), -_FASTEST_M_S)
            range_m = sorted(r - rate * t for t, r in points)[int(_RANK * len(points))]
            bend_m = _BRISKEST_M_S2 * max(t * t for t, _ in points) / 4
            variance_m2 = self._variance_m2(kept, settings) + bend_m**2
            variance_m2 += (rate * points[0][0]) ** 2 if len(points) == 1 else 0.0
            middle = kept[len(kept) // 2]
            beacon_map, _, velocity, _ = middle.measurement.link
            place = subtract(add(beacon_map, velocity, at_s - middle.time_s), middle.arm_map)
            rows.append((*place, range_m, variance_m2))
            fastest_m_s = max(fastest_m_s, abs(rate) + math.hypot(*velocity))
        slack_m = (self.clock_s - at_s) * min(_SPEED_OVER_RATE * fastest_m_s, _FASTEST_M_S)
        return self._snapshot(list(links), rows, slack_m, _apart_m(links, settings))

    def within_reach(self, state: State, settings: Settings, skip: Collection[str]) -> Vector:
        """The position, or one near it that is no further from any beacon than its range allows.

        A blocked line of sight only lengthens a range, so each one bounds a ball.
        """
        position, speed_m_s = state.position, min(math.hypot(*state.velocity), _FASTEST_M_S)
        for kept in self._kept.values():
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
                place = subtract(add(each.place, each.arm_map), arm_map)
                kept[index] = each._replace(place=place, arm_map=arm_map)

    def _is_heard(self, kept: deque[_Kept]) -> bool:
        """Until it has missed two ranges and a second more. A first range waits for ten seconds."""
        interval_s = (kept[-1].time_s - kept[0].time_s) / (len(kept) - 1) if len(kept) > 1 else 4.5
        return self.clock_s - kept[-1].time_s <= 1.0 + 2.0 * interval_s

    def _variance_m2(self, kept: Sequence[_Kept], settings: Settings) -> float:
        """A median has pi / 2 times a mean's variance. A slow error counts as `range.stddev`."""
        last = kept[-1].measurement
        own_m2 = max(settings.range.stddev**2, math.pi / 2 * last.variance / len(kept))
        return own_m2 + (self._scale_stddev * last.value) ** 2 + max(last.link.beacon_stddev_m) ** 2

    def _clearest(self) -> dict[str, deque[_Kept]]:
        """For each beacon, the ranges of the tag that has it best in sight."""
        links: dict[str, deque[_Kept]] = {}
        for kept in self._kept.values():
            other = links.setdefault(beacon := kept[-1].measurement.source, kept)
            if other is not kept and _rank(kept) < _rank(other):
                links[beacon] = kept
        return links

    def _snapshot(
        self, beacons: list[str], rows: Sequence[Sequence[float]], slack_m: float, apart_m: float
    ) -> Snapshot:
        """A row is a position, a range and its variance. Its tag may be `apart_m` from the rest."""
        table = np.array(rows).reshape(-1, 5)
        slack_m += 0.0 if self._aligned else max(self._arms_m.values(), default=0.0)
        variances_m2 = table[:, 4] + (not self._aligned) * apart_m**2
        return Snapshot(beacons, table[:, :3], table[:, 3], variances_m2, slack_m, self._height)


def _rank(kept: deque[_Kept]) -> tuple[int, str]:
    return sum(each.blocked for each in kept), kept[-1].measurement.tag


def _apart_m(links: Mapping[str, deque[_Kept]], settings: Settings) -> float:
    tags = {kept[-1].measurement.tag for kept in links.values()}
    return settings.tag_spread_m * (len(tags) > 1)


def _pulled(position: Vector, centre: Vector, radius_m: float, level: bool) -> Vector:
    """The nearest point of a ball, at the same height if `level`."""
    if level:
        radius_m = math.sqrt(max(radius_m**2 - (position[2] - centre[2]) ** 2, 0.0))
        centre = (centre[0], centre[1], position[2])
    return add(centre, subtract(position, centre), radius_m / (math.dist(position, centre) or 1.0))
