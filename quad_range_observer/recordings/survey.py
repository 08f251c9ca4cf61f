"""One pass over a bag's sensor topics, for `inspect`."""

from __future__ import annotations

import math
import statistics
from collections import Counter, deque
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from quad_range_observer.errors import InputError
from quad_range_observer.geometry.vectors import Vector
from quad_range_observer.navigation.samples import RangeSample
from quad_range_observer.navigation.settings import MAX_BEACONS, UNUSED, Settings
from quad_range_observer.recordings.bag import Bag
from quad_range_observer.recordings.bag_source import BagSource, feed_imu
from quad_range_observer.recordings.topic_choice import (
    choose_aid_topics,
    imu_candidates,
    range_candidates,
)
from quad_range_observer.sensors.aid_drivers import ODOMETRY
from quad_range_observer.sensors.cdr import decode_imu
from quad_range_observer.sensors.diagnostics import sensor_statuses
from quad_range_observer.sensors.pipeline import Pipeline
from quad_range_observer.sensors.problems import ProblemLog
from quad_range_observer.sensors.range_adapter import RangeAdapter, Reading, header_stamp_ns
from quad_range_observer.sensors.range_check import RangeUnitCheck
from quad_range_observer.sensors.stamps import StampSource, clock_problem

_DELAYS_KEPT = 2001


@dataclass
class BeaconSurvey:
    units: RangeUnitCheck
    count: int = 0
    least_m: float = math.inf
    greatest_m: float = 0.0
    position: Vector | None = None


@dataclass
class TopicSurvey:
    """What one topic holds. `findings` each name a cause and its mend."""

    name: str
    findings: list[str] = field(default_factory=list)
    beacons: dict[str, BeaconSurvey] = field(default_factory=dict)
    tags: set[str] = field(default_factory=set)
    drops: Counter[str] = field(default_factory=Counter)
    longest_gap_s: float = 0.0
    _delays_s: list[float] = field(default_factory=list)
    _arrival_ns: int | None = None

    @property
    def delay_s(self) -> float | None:
        """The median time from stamp to arrival, at the start; None if there are no stamps."""
        return statistics.median(self._delays_s) if self._delays_s else None

    def add_times(self, stamp_ns: int | None, arrival_ns: int) -> None:
        if self._arrival_ns is not None:
            self.longest_gap_s = max(self.longest_gap_s, (arrival_ns - self._arrival_ns) / 1e9)
        self._arrival_ns = arrival_ns
        if stamp_ns is not None and len(self._delays_s) < _DELAYS_KEPT:
            self._delays_s.append((arrival_ns - stamp_ns) / 1e9)


class BagSurvey(NamedTuple):
    """`aids` are the odometry and the altitude, where the settings name them."""

    imus: list[TopicSurvey]
    ranges: list[TopicSurvey]
    aids: dict[str, TopicSurvey]


def survey_bag(bag: Bag, settings: Settings) -> BagSurvey:
    """The topics pass the same checks as in the node."""
    range_topics = range_candidates(bag, settings)
    settings = settings.updated({"range.topics": range_topics})
    imu_topics = imu_candidates(bag) if settings.has_imu else []
    imus = {name: _ImuReader(bag, name, settings) for name in imu_topics}
    ranges = {name: _RangeReader(bag, name, settings) for name in range_topics}
    readers: dict[str, _ImuReader | _RangeReader] = {**imus, **ranges}
    for arrival_ns, topic, payload in bag.messages(readers):
        readers[topic].add(payload, arrival_ns)
    for imu in imus.values():
        imu.survey.drops.update(imu.pipeline.status().imu_drops)
    surveys = [one.survey for one in imus.values()], [one.survey for one in ranges.values()]
    aids = _survey_aids(bag, settings, bool(imus))
    driver = surveys[0][0] if imus else aids.get(ODOMETRY)
    for survey in surveys[1]:
        _judge_ranges(survey, driver, "imu" if imus else ODOMETRY, settings)
    return BagSurvey(*surveys, aids)


def _survey_aids(bag: Bag, settings: Settings, has_imu: bool) -> dict[str, TopicSurvey]:
    """Their units and signs show only against the other sensors, so the bag is replayed."""
    if not (topics := choose_aid_topics(bag, settings)):
        return {}
    surveys = {aid: TopicSurvey(topic) for aid, topic in topics.items()}
    for arrival_ns, topic, payload in bag.messages(set(topics.values())):
        for survey in (each for each in surveys.values() if each.name == topic):
            survey.add_times(header_stamp_ns(bag.decoder(topic)(payload)), arrival_ns)
    try:
        source = BagSource(bag, settings if has_imu else settings.updated({"imu.topic": UNUSED}))
    except InputError as error:
        for survey in surveys.values():
            survey.findings.append(f"it cannot be checked: {error}")
        return surveys
    notices: list[str] = []
    pipeline = Pipeline(source.settings, on_notice=notices.append)
    deque(source.play(pipeline), maxlen=0)
    for aid, survey in surveys.items():
        survey.findings += [text for text in dict.fromkeys(notices) if aid in text]
        survey.drops.update(sensor_statuses(pipeline.status())[aid].drops)
    return surveys


class _ImuReader:
    def __init__(self, bag: Bag, topic: str, settings: Settings) -> None:
        self.survey = TopicSurvey(topic)
        self._bag = bag
        self.pipeline = Pipeline(settings, on_notice=self._note)

    def add(self, payload: bytes, arrival_ns: int) -> None:
        self.survey.add_times(self._stamp_ns(payload), arrival_ns)
        feed_imu(self.pipeline, self._bag, self.survey.name, payload, arrival_ns)

    def _stamp_ns(self, payload: bytes) -> int | None:
        if self._bag.is_ros1:
            return header_stamp_ns(self._bag.decoder(self.survey.name)(payload))
        try:
            return decode_imu(payload)[0]
        except ValueError:
            return None

    def _note(self, text: str) -> None:
        if text not in self.survey.findings and len(self.survey.findings) < 20:
            self.survey.findings.append(text)


class _RangeReader:
    def __init__(self, bag: Bag, topic: str, settings: Settings) -> None:
        self.survey = TopicSurvey(topic)
        self._settings = settings
        self._log = ProblemLog(self.survey.findings.append)
        self._stamps = StampSource("range", settings.range, self._log)
        self._decode: Any = None
        try:
            # Without beacons the adapter also reads the positions that the driver sends.
            blank = replace(settings, beacons={})
            self._adapter = RangeAdapter(
                topic, bag.topics[topic].type_name, blank, self.survey.drops
            )
            self._decode = bag.decoder(topic)
        except InputError as error:
            self._log.announce("layout", str(error))

    def add(self, payload: bytes, arrival_ns: int) -> None:
        if self._decode is None or (message := self._decode(payload)) is None:
            self.survey.drops["unreadable"] += 1
            return
        written_ns = header_stamp_ns(message)
        self.survey.add_times(written_ns, arrival_ns)
        stamp_ns = self._stamps.stamp(written_ns, arrival_ns)
        try:
            for reading in self._adapter.read(message, self._settings.beacons):
                self._add_reading(reading, stamp_ns)
        except InputError as error:
            self._log.announce("layout", str(error))

    def _add_reading(self, reading: Reading, stamp_ns: int) -> None:
        beacons = self.survey.beacons
        if not 0.0 < reading.range_m < math.inf:
            self.survey.drops["not a positive number"] += 1
            return
        if reading.beacon not in beacons:
            if len(beacons) == MAX_BEACONS:
                self._log.announce("ids", f"there are over {MAX_BEACONS} ids; check range.id_field")
                return
            beacons[reading.beacon] = BeaconSurvey(RangeUnitCheck(self._log))
        beacon = beacons[reading.beacon]
        beacon.count += 1
        beacon.least_m = min(beacon.least_m, reading.range_m)
        beacon.greatest_m = max(beacon.greatest_m, reading.range_m)
        beacon.position = beacon.position or reading.beacon_position
        beacon.units.add(RangeSample(stamp_ns, "", reading.range_m), {}, self._settings)
        if reading.tag is not None and len(self.survey.tags) < MAX_BEACONS:
            self.survey.tags.add(reading.tag)


def _judge_ranges(
    ranges: TopicSurvey, driver: TopicSurvey | None, group: str, settings: Settings
) -> None:
    if len(ranges.tags) > 1:
        ranges.findings.append(
            f"the ranges come from the tags {', '.join(sorted(ranges.tags)[:8])}; "
            "set range.tag_id to the one on this vehicle"
        )
    if settings.beacons and (
        unknown := [one for one in ranges.beacons if one not in settings.beacons]
    ):
        ranges.findings.append(f"no position is given for {', '.join(unknown[:8])}; add it")
    if driver is not None:
        own = getattr(settings, group)
        lead_s = _lead_s(ranges, settings.range.time_source, settings.range.latency)
        lead_s -= _lead_s(driver, own.time_source, own.latency)
        if problem := clock_problem(lead_s, settings.range.max_delay, "range", group):
            ranges.findings.append(problem.text)


def _lead_s(survey: TopicSurvey, time_source: str, latency_s: float) -> float:
    """How far the stamps that will be used are ahead of the recorder's clock."""
    return -latency_s - (0.0 if time_source == "arrival" else survey.delay_s or 0.0)
