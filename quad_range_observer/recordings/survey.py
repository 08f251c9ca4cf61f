"""What a bag's sensor topics hold, and what a replay finds wrong, for `inspect`."""

from __future__ import annotations

import math
import statistics
from collections import Counter, defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, islice
from typing import Any, NamedTuple

from quad_range_observer.errors import InputError
from quad_range_observer.geometry.vectors import Vector
from quad_range_observer.navigation.samples import RangeSample
from quad_range_observer.navigation.settings import MAX_BEACONS, UNUSED, Settings
from quad_range_observer.recordings.bag import Bag
from quad_range_observer.recordings.bag_source import BagSource, ImuFeed
from quad_range_observer.recordings.imu_choice import (
    choose_imu_topics,
    imu_candidates,
    split_advice,
    split_imus,
)
from quad_range_observer.recordings.message_types import Decoder
from quad_range_observer.recordings.topic_choice import (
    choose_aid_topics,
    choose_beacon_topics,
    difference_candidates,
    range_candidates,
)
from quad_range_observer.sensors.checks.range_check import RangeUnitCheck
from quad_range_observer.sensors.drivers.aid_drivers import ODOMETRY
from quad_range_observer.sensors.drivers.beacon_ids import listed_id, look_alike
from quad_range_observer.sensors.drivers.difference_drivers import adapter_for, holds_differences
from quad_range_observer.sensors.drivers.imu_drivers import ACCEL, GYRO
from quad_range_observer.sensors.drivers.range_adapter import Reading, header_stamp_ns
from quad_range_observer.sensors.inputs.pipeline import Pipeline
from quad_range_observer.sensors.inputs.range_input import SEVERAL_TAGS, unknown_position
from quad_range_observer.sensors.inputs.stamps import StampSource, clock_problem
from quad_range_observer.sensors.outputs.diagnostics import sensor_statuses
from quad_range_observer.sensors.outputs.listing import MOST_LISTED, first_few
from quad_range_observer.sensors.problems import BEACONS, IMU, TITLES, ProblemLog

_DELAYS_KEPT = 2001
_REPLAYED_S = 120.0  # A wrong unit or sign shows by then, if the vehicle moves.
_JUDGED_HERE = {"clocks differ", "several tags"}


@dataclass
class BeaconSurvey:
    units: RangeUnitCheck
    count: int = 0
    least_m: float = math.inf
    greatest_m: float = -math.inf
    position: Vector | None = None
    moves: bool = False


@dataclass
class TopicSurvey:
    """What one topic holds. `findings` each name a cause and its remedy."""

    name: str
    findings: list[str] = field(default_factory=list)
    beacons: dict[str, BeaconSurvey] = field(default_factory=dict)
    tags: set[str] = field(default_factory=set)
    drops: Counter[str] = field(default_factory=Counter)
    longest_gap_s: float = 0.0
    holds_differences: bool = False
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
    """`imus` has the topic of each part of each IMU.

    `aids` are the odometry and the altitude, where the settings name them. `findings` are those
    that concern no single topic. `moving` has the topic of each beacon that moves.
    """

    imus: list[dict[str, TopicSurvey]]
    ranges: list[TopicSurvey]
    aids: dict[str, TopicSurvey]
    findings: list[str]
    moving: dict[str, TopicSurvey]


def survey_bag(bag: Bag, settings: Settings) -> BagSurvey:
    """The topics pass the same checks as in the node."""
    given, range_topics = settings, range_candidates(bag, settings)
    differences, findings = difference_candidates(bag, settings), list[str]()
    settings = settings.updated({"range.topics": range_topics, "difference.topics": differences})
    imus = [_ImuReader(bag, topics, settings) for topics in _imus(bag, settings, findings)]
    ranges = [
        _RangeReader(bag, name, settings) for name in dict.fromkeys([*range_topics, *differences])
    ]
    aids = {aid: TopicSurvey(topic) for aid, topic in choose_aid_topics(bag, settings).items()}
    readers: dict[str, list[Callable[[bytes, int], None]]] = defaultdict(list)
    for imu in imus:
        for part, survey in imu.surveys.items():
            readers[survey.name].append(partial(imu.add, part))
    for reader in ranges:
        readers[reader.survey.name].append(reader.add)
    moving = {k: TopicSurvey(topic) for k, topic in choose_beacon_topics(bag, settings).items()}
    for survey in (*aids.values(), *moving.values()):
        readers[survey.name].append(partial(_add_times, survey, bag.decoder(survey.name)))
    for arrival_ns, topic, payload in bag.messages(readers):
        for read in readers[topic]:
            read(payload, arrival_ns)
    for imu in imus:
        imu.surveys[ACCEL].drops.update(imu.pipeline.status().imu_drops)
    driver = imus[0].surveys[ACCEL] if imus else aids.get(ODOMETRY)
    for reader in ranges:
        _judge_ranges(reader.survey, driver, "imu" if imus else ODOMETRY, settings)
    chosen = imus[0].topics if len(imus) == 1 else {} if imus else {ACCEL: UNUSED}
    known = set(chain(*(imu.kinds for imu in imus), *(reader.kinds for reader in ranges)))
    findings += _replay(bag, given.updated(chosen), aids, known)
    return BagSurvey(
        [imu.surveys for imu in imus], [one.survey for one in ranges], aids, findings, moving
    )


def _imus(bag: Bag, settings: Settings, findings: list[str]) -> list[dict[str, str]]:
    """The one that the settings name, or else each that there may be."""
    choices: list[dict[str, str]] = [{}] * settings.has_imu
    if not settings.imu.topic:
        split = split_imus(bag, settings)
        findings += [split_advice(*pair) for pair in split.items()]
        choices = [
            {ACCEL: name} | ({GYRO: split[name]} if name in split else {})
            for name in imu_candidates(bag, settings)
            if name not in split.values()
        ]
    imus = []
    for choice in choices:
        try:
            imus.append(choose_imu_topics(bag, settings.updated(choice)))
        except InputError as error:
            findings.append(str(error))
    return imus


def _add_times(survey: TopicSurvey, decode: Decoder, payload: bytes, arrival_ns: int) -> None:
    survey.add_times(header_stamp_ns(decode(payload)), arrival_ns)


def _replay(
    bag: Bag, settings: Settings, aids: dict[str, TopicSurvey], known_kinds: set[str]
) -> list[str]:
    """Some units and signs show only against the other sensors. Returns the new findings."""
    try:
        source = BagSource(bag, settings)
    except InputError as error:
        for survey in aids.values():
            survey.findings.append(f"it cannot be checked: {error}")
        return []
    if not (aids or settings.beacon_ids or source.sends_beacon_positions):
        return []
    notices: list[str] = []
    pipeline = Pipeline(source.settings, on_notice=notices.append)
    estimates = chain.from_iterable(source.play(pipeline))
    # The aids' drops are counted here, and so over the whole bag.
    deque(islice(estimates, None if aids else round(_REPLAYED_S * settings.frequency)), maxlen=0)
    checked = {text for sensor in TITLES for text in pipeline.announced(sensor).values()}
    of_estimator = [text for text in dict.fromkeys(notices) if text not in checked]
    for aid, survey in aids.items():
        survey.findings += pipeline.announced(aid).values()
        survey.findings += [text for text in of_estimator if aid in text]
        survey.drops.update(sensor_statuses(pipeline.status())[aid].drops)
    said = {kind for aid in aids for kind in pipeline.announced(aid)} | known_kinds | _JUDGED_HERE
    status, blocking = pipeline.status(), pipeline.blocking_problems()
    faults = (status.imu_fault, *status.range_faults, status.beacon_positions.fault)
    diagnosed = [*filter(None, faults), *pipeline.announced(BEACONS).values()]
    return [each.text for each in blocking if each.kind not in said] + diagnosed


class _ImuReader:
    def __init__(self, bag: Bag, topics: dict[str, str], settings: Settings) -> None:
        self.topics, settings = topics, settings.updated(topics)
        self.surveys = {part: TopicSurvey(name) for part, name in topics.items()}
        self._feeds = {part: ImuFeed(bag, part, name, settings) for part, name in topics.items()}
        self.pipeline = Pipeline(settings, on_notice=self._note)
        self.kinds = self.pipeline.announced(IMU)

    def add(self, part: str, payload: bytes, arrival_ns: int) -> None:
        self._feeds[part].feed(self.pipeline, payload, arrival_ns)
        self.surveys[part].add_times(self.pipeline.written_imu_stamp_ns(part), arrival_ns)

    def _note(self, text: str) -> None:
        findings = self.surveys[ACCEL].findings
        if text not in findings and len(findings) < 20:
            findings.append(text)


class _RangeReader:
    def __init__(self, bag: Bag, topic: str, settings: Settings) -> None:
        findings: list[str] = []
        self._settings, self._log = settings, ProblemLog(findings.append)
        self.survey = TopicSurvey(topic, findings, drops=self._log.drops)
        self.survey.holds_differences = holds_differences(
            topic, bag.topics[topic].type_name, settings
        )
        self.kinds = self._log.announced
        self._stamps = StampSource("range", settings.range, self._log)
        self._ids = settings.beacon_ids
        self._decode: Any = None
        try:
            # Without beacons the adapter also reads the positions that the driver sends.
            blank = replace(settings, beacons={})
            self._adapter = adapter_for(topic, bag.topics[topic].type_name, blank, self._log)
            self._decode = bag.decoder(topic)
        except InputError as error:
            self._log.announce("layout", str(error))

    def add(self, payload: bytes, arrival_ns: int) -> None:
        if self._decode is None or (message := self._decode(payload)) is None:
            self.survey.drops["unreadable"] += 1
            return
        written_ns = self._adapter.stamp_ns(message)
        self.survey.add_times(written_ns, arrival_ns)
        stamp_ns = self._stamps.stamp(written_ns, arrival_ns)
        try:
            for reading in self._adapter.read(message, self._ids):
                self._add_reading(reading, stamp_ns)
                if reading.reference and math.isfinite(reading.range_m):
                    other = reading._replace(beacon=reading.reference, range_m=-reading.range_m)
                    self._add_reading(other, stamp_ns)
        except InputError as error:
            self._log.announce("layout", str(error))

    def _add_reading(self, reading: Reading, stamp_ns: int) -> None:
        beacons = self.survey.beacons
        if not (-math.inf if reading.reference else 0.0) < reading.range_m < math.inf:
            self.survey.drops["not finite" if reading.reference else "not a positive number"] += 1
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
        if math.isfinite(sum(reading.beacon_position or ())):
            beacon.position = beacon.position or reading.beacon_position
            beacon.moves |= beacon.position != reading.beacon_position
        elif not self._ids:
            self._log.announce("no position", unknown_position(reading.beacon))
        if not reading.reference:
            beacon.units.add(RangeSample(stamp_ns, "", reading.range_m), {}, self._settings)
        if reading.tag is not None and len(self.survey.tags) < MAX_BEACONS:
            self.survey.tags.add(reading.tag)


def _judge_ranges(
    ranges: TopicSurvey, driver: TopicSurvey | None, group: str, settings: Settings
) -> None:
    unlisted = sorted(
        tag for tag in ranges.tags if listed_id(tag, settings.tags) not in settings.tags
    )
    if settings.tags and unlisted:
        ranges.findings.append(f"the tags {first_few(unlisted)} are not listed, and are skipped")
    elif len(unlisted) > 1:
        ranges.findings.append(
            f"the ranges come from the tags {first_few(unlisted)}; {SEVERAL_TAGS}"
        )
    listed = settings.beacon_ids
    if listed and (unknown := [one for one in ranges.beacons if one not in listed]):
        silent = [name for name in listed if name not in ranges.beacons]
        alike = filter(None, (look_alike(one, silent) for one in unknown[:MOST_LISTED]))
        hint = "".join(f", or correct the id {name!r}" for name in alike)
        ranges.findings.append(f"no position is given for {first_few(unknown)}; add it{hint}")
    if driver is not None:
        own = getattr(settings, group)
        lead_s = _lead_s(ranges, settings.range.time_source, settings.range.latency)
        lead_s -= _lead_s(driver, own.time_source, own.latency)
        if problem := clock_problem(lead_s, settings.range.max_delay, "range", group):
            ranges.findings.append(problem.text)


def _lead_s(survey: TopicSurvey, time_source: str, latency_s: float) -> float:
    """How far the stamps that will be used are ahead of the recorder's clock."""
    return -latency_s - (0.0 if time_source == "arrival" else survey.delay_s or 0.0)
