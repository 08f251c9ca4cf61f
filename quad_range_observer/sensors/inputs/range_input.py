"""Range messages and rows into samples for the Navigator."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable
from typing import Any

from quad_range_observer.errors import InputError
from quad_range_observer.geometry.vectors import Vector
from quad_range_observer.navigation import BeaconSample, Estimate, Navigator
from quad_range_observer.navigation.measurements.link import link_id
from quad_range_observer.navigation.samples import RangeSample
from quad_range_observer.navigation.settings import BEACON_POSITION, MAX_BEACONS
from quad_range_observer.navigation.timeline.intake import less_offset
from quad_range_observer.sensors.checks.frozen_value import FrozenValue
from quad_range_observer.sensors.checks.id_check import IdCheck
from quad_range_observer.sensors.checks.layout_check import LayoutCheck
from quad_range_observer.sensors.checks.range_check import DifferenceUnitCheck, RangeUnitCheck
from quad_range_observer.sensors.drivers.beacon_ids import listed_id
from quad_range_observer.sensors.drivers.difference_drivers import (
    DifferenceAdapter,
    adapter_for,
    difference_topics,
)
from quad_range_observer.sensors.drivers.range_adapter import (
    RangeAdapter,
    Reading,
    reported_with_ranges,
)
from quad_range_observer.sensors.files.beacons import scaled_position
from quad_range_observer.sensors.inputs.mountings import Mountings
from quad_range_observer.sensors.inputs.stamps import ClockComparison, StampSource
from quad_range_observer.sensors.problems import Problem, ProblemLog

_MOVED_M = 1e-3
SEVERAL_TAGS = "set range.tag_id to the one on this vehicle, or list its tags in tags_file"


class RangeInput:
    """Adapts, stamps and checks ranges, and follows the beacons that a driver announces.

    `driver` gives the stamps of the sensor that drives the filter, unless the ranges do that.
    """

    def __init__(
        self,
        navigator: Navigator,
        driver: StampSource | None,
        on_notice: Callable[[str], None],
        mountings: Mountings | None = None,
    ) -> None:
        self.log, self._mountings = ProblemLog(on_notice), mountings
        self._navigator = navigator
        settings = navigator.settings
        self.stamps = StampSource("range", settings.range, self.log)
        self._clocks = ClockComparison(self.stamps, driver, self.log) if driver else None
        self._units = RangeUnitCheck(self.log)
        self._difference_units = DifferenceUnitCheck(self.log)
        self._layout = LayoutCheck(self.log)
        self._ids = IdCheck(self.log)
        self._adapters: dict[tuple[str, str], RangeAdapter | DifferenceAdapter] = {}
        self._frozen: dict[str, FrozenValue] = defaultdict(FrozenValue)
        self._first_tag: str | None = None
        self._learnt, self._moving = set[str](), set(settings.moving_beacons)
        self._sent_with_ranges = reported_with_ranges(settings)
        self.arrival_ns = 0
        if settings.range.type:
            self._adapter("", settings.range.type)  # refuses a bad layout at start-up
        for topic in difference_topics(settings):
            if settings.difference.type:
                self._adapter(topic, settings.difference.type)

    def add_message(
        self, topic: str, type_name: str, message: Any, arrival_ns: int
    ) -> list[Estimate]:
        try:
            adapter = self._adapter(topic, type_name)
            readings = adapter.read(message, self._navigator.beacon_ids)
        except InputError as error:
            self.log.drops["unreadable"] += 1
            self.log.record(topic, Problem(topic, f"on {topic}, {error}", blocking=False))
            return []
        self.log.record(topic, None)
        stamp_ns, estimates = self._stamp(adapter.stamp_ns(message), arrival_ns), []
        for reading in readings:
            beacon, range_m, variance_m2, tag, position, _, reference = reading
            if self._mountings:
                self._mountings.note_tag(tag or "", message)
            if position is not None:
                self._follow(stamp_ns, reading, position)
            estimates += self._deliver(
                RangeSample(stamp_ns, beacon, range_m, variance_m2, tag or "", reference)
            )
        return estimates

    def add_sample(self, sample: RangeSample, arrival_ns: int) -> list[Estimate]:
        stamp_ns, beacon, value, variance, tag, reference = sample
        settings, listed = self._navigator.settings, self._navigator.beacon_ids
        scale = (settings.difference if reference else settings.range).scale or 1.0
        stamp_ns, beacon = self._stamp(stamp_ns, arrival_ns), listed_id(beacon, listed)
        variance, reference = variance and variance * scale**2, listed_id(reference, listed)
        return self._deliver(RangeSample(stamp_ns, beacon, value * scale, variance, tag, reference))

    def _adapter(self, topic: str, type_name: str) -> RangeAdapter | DifferenceAdapter:
        if (topic, type_name) not in self._adapters:
            self._adapters[topic, type_name] = adapter_for(
                topic, type_name, self._navigator.settings, self.log
            )
        return self._adapters[topic, type_name]

    def _stamp(self, written_ns: int | None, arrival_ns: int) -> int:
        stamp_ns, self.arrival_ns = self.stamps.stamp(written_ns, arrival_ns), arrival_ns
        if self._clocks is not None:
            self._clocks.add(arrival_ns, self._navigator.settings.range.max_delay)
        return stamp_ns

    def _deliver(self, sample: RangeSample) -> list[Estimate]:
        settings, is_own = self._navigator.settings, True
        if sample.tag:
            own = (settings.range.tag_id,) if settings.range.tag_id else settings.tags
            sample = sample._replace(tag=listed_id(sample.tag, own))
            is_own = not own or sample.tag in own
            if (
                not own
                and sample.tag != self._first_tag
                and sample.beacon in self._navigator.beacon_ids
            ):
                self._note_tag(sample.tag)
        if is_own:
            self._check(sample)
        return self._navigator.add_range(sample)

    def _check(self, sample: RangeSample) -> None:
        beacons, settings = self._navigator.beacons, self._navigator.settings
        distance = less_offset(sample, settings)
        if sample.reference:
            self._difference_units.add(distance, beacons, settings)
            for beacon in (sample.beacon, sample.reference):
                self._ids.add(beacon, self._navigator.beacon_ids)
            return
        if sample.beacon not in self._moving:
            self._layout.add(distance, beacons, settings)
        if not self._layout.suspects:  # It knows better which of the two has the wrong unit.
            self._units.add(distance, beacons, settings)
        link = link_id(sample.beacon, sample.tag * bool(settings.tags))
        if sample.beacon in beacons and self._frozen[link].add(sample.stamp_ns, sample.range_m):
            text = (
                f"beacon {sample.beacon!r} repeats its last range, which is not used while the "
                "vehicle moves; it is out of reach, or it has hung and needs a restart"
            )
            self.log.announce("stale range", text)
        self._ids.add(sample.beacon, self._navigator.beacon_ids)

    def _note_tag(self, tag: str) -> None:
        if self._first_tag is None:
            self._first_tag = tag
            return
        text = (
            f"the ranges come from several tags, such as {self._first_tag!r} and {tag!r}; "
            f"{SEVERAL_TAGS}"
        )
        self.log.record("tags", Problem("several tags", text))

    def _follow(self, stamp_ns: int, reading: Reading, position: Vector) -> None:
        """A position that the user has listed goes before the driver's."""
        navigator, beacon = self._navigator, reading.beacon
        if reading.beacon_stddev_m is not None and beacon not in navigator.settings.beacon_ids:
            self._moving.add(beacon)
        elif beacon in self._learnt and beacon not in navigator.settings.beacons:
            position = scaled_position(position, navigator.settings)
            if math.dist(position, navigator.beacons[beacon]) > _MOVED_M:
                self._moving.add(beacon)
        elif beacon not in self._sent_with_ranges:
            if beacon not in navigator.beacon_ids and not navigator.settings.beacons:
                self._learn(beacon, position)
            return
        if beacon in self._moving:
            navigator.add_beacon_position(
                BeaconSample(stamp_ns, beacon, position, reading.beacon_stddev_m)
            )

    def _learn(self, beacon: str, position: Vector) -> None:
        beacons = self._navigator.beacons
        position = scaled_position(position, self._navigator.settings)
        try:
            BEACON_POSITION.checked("a coordinate", position)
        except InputError:
            text = unknown_position(beacon)
            self.log.record(
                "no position", Problem("a beacon has no position", text, blocking=False)
            )
            return
        if position in beacons.values():
            text = (
                f"the driver puts several beacons at {list(position)}, so it does not know "
                "where they are; set beacons_file"
            )
            self.log.record("positions", Problem("beacon positions unknown", text))
        elif beacon and len(self._navigator.beacon_ids) < MAX_BEACONS:
            self.log.announce(
                "positions from messages",
                "no beacon is given, so their positions are taken from the range messages; "
                "unless that frame is right-handed with z up, set beacons_scale or beacons_file",
            )
            self.log.record("no position", None)
            self._navigator.add_beacon(beacon, position)
            self._learnt.add(beacon)


def unknown_position(beacon: str) -> str:
    return (
        f"the driver marks the position of beacon {beacon!r} as unknown; give the beacons' "
        "positions in beacons_file, or with --beacons"
    )
