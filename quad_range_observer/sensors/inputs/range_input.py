"""Range messages and rows into samples for the Navigator."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from typing import Any

from quad_range_observer.errors import InputError
from quad_range_observer.geometry.vectors import Vector
from quad_range_observer.navigation import Navigator
from quad_range_observer.navigation.samples import RangeSample
from quad_range_observer.navigation.settings import BEACON_POSITION, MAX_BEACONS
from quad_range_observer.navigation.timeline.intake import less_offset
from quad_range_observer.sensors.checks.frozen_value import FrozenValue
from quad_range_observer.sensors.checks.id_check import IdCheck
from quad_range_observer.sensors.checks.layout_check import LayoutCheck
from quad_range_observer.sensors.checks.range_check import RangeUnitCheck
from quad_range_observer.sensors.drivers.beacon_ids import listed_id
from quad_range_observer.sensors.drivers.range_adapter import RangeAdapter, header_stamp_ns
from quad_range_observer.sensors.files.beacons import scaled_position
from quad_range_observer.sensors.inputs.stamps import ClockComparison, StampSource
from quad_range_observer.sensors.problems import Problem, ProblemLog


class RangeInput:
    """Adapts, stamps and checks ranges, and learns the beacons that a driver announces."""

    def __init__(
        self,
        navigator: Navigator,
        driver: StampSource,
        on_notice: Callable[[str], None],
    ) -> None:
        self.log = ProblemLog(on_notice)
        self._navigator = navigator
        settings = navigator.settings
        self.stamps = StampSource("range", settings.range, self.log)
        self._clocks = ClockComparison(self.stamps, driver, self.log)
        self._units = RangeUnitCheck(self.log)
        self._layout = LayoutCheck(self.log)
        self._ids = IdCheck(self.log)
        self._adapters: dict[tuple[str, str], RangeAdapter] = {}
        self._frozen: dict[str, FrozenValue] = defaultdict(FrozenValue)
        self._first_tag: str | None = None
        if settings.range.type:
            self._adapter("", settings.range.type)  # refuses a bad layout at start-up

    def add_message(self, topic: str, type_name: str, message: Any, arrival_ns: int) -> None:
        try:
            readings = self._adapter(topic, type_name).read(message, self._navigator.beacons)
        except InputError as error:
            self.log.drops["unreadable"] += 1
            self.log.record(topic, Problem(topic, f"on {topic}, {error}", blocking=False))
            return
        self.log.record(topic, None)
        stamp_ns = self._stamp(header_stamp_ns(message), arrival_ns)
        for beacon, range_m, variance_m2, tag, position in readings:
            if position is not None and beacon not in self._navigator.beacons:
                self._learn(beacon, position)
            if tag not in (None, self._first_tag) and beacon in self._navigator.beacons:
                self._note_tag(tag)
            self._deliver(RangeSample(stamp_ns, beacon, range_m, variance_m2))

    def add_sample(self, sample: RangeSample, arrival_ns: int) -> None:
        stamp_ns, beacon, distance, variance = sample
        scale = self._navigator.settings.range.scale or 1.0
        variance = variance and variance * scale**2
        beacon = listed_id(beacon, self._navigator.beacons)
        self._deliver(
            RangeSample(self._stamp(stamp_ns, arrival_ns), beacon, distance * scale, variance)
        )

    def _adapter(self, topic: str, type_name: str) -> RangeAdapter:
        if (topic, type_name) not in self._adapters:
            self._adapters[topic, type_name] = RangeAdapter(
                topic, type_name, self._navigator.settings, self.log
            )
        return self._adapters[topic, type_name]

    def _stamp(self, written_ns: int | None, arrival_ns: int) -> int:
        stamp_ns = self.stamps.stamp(written_ns, arrival_ns)
        self._clocks.add(arrival_ns, self._navigator.settings.range.max_delay)
        return stamp_ns

    def _deliver(self, sample: RangeSample) -> None:
        distance = less_offset(sample, self._navigator.settings)
        beacons, settings = self._navigator.beacons, self._navigator.settings
        self._layout.add(distance, beacons, settings)
        if not self._layout.suspects:  # It knows better which of the two has the wrong unit.
            self._units.add(distance, beacons, settings)
        if sample.beacon in beacons and self._frozen[sample.beacon].add(
            sample.stamp_ns, sample.range_m
        ):
            text = (
                f"beacon {sample.beacon!r} repeats its last range, which is not used while the "
                "vehicle moves; it is out of reach, or it has hung and needs a restart"
            )
            self.log.announce("stale range", text)
        self._ids.add(sample.beacon, beacons)
        self._navigator.add_range(sample)

    def _note_tag(self, tag: str | None) -> None:
        if self._first_tag is None:
            self._first_tag = tag
            return
        text = (
            f"the ranges come from several tags, such as {self._first_tag!r} and {tag!r}; "
            "set range.tag_id to the one on this vehicle"
        )
        self.log.record("tags", Problem("several tags", text))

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
        elif beacon and len(beacons) < MAX_BEACONS:
            self.log.announce(
                "positions from messages",
                "no beacon is given, so their positions are taken from the range messages; "
                "unless that frame is right-handed with z up, set beacons_scale or beacons_file",
            )
            self.log.record("no position", None)
            self._navigator.add_beacon(beacon, position)


def unknown_position(beacon: str) -> str:
    return (
        f"the driver marks the position of beacon {beacon!r} as unknown; give the beacons' "
        "positions in beacons_file, or with --beacons"
    )
