"""Plays a bag into a Pipeline."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice
from typing import Any

from quad_range_observer.errors import InputError
from quad_range_observer.navigation.results import Estimate
from quad_range_observer.navigation.settings import Settings
from quad_range_observer.recordings.bag import Bag
from quad_range_observer.recordings.imu_choice import choose_imu_topics, with_imu_if_any
from quad_range_observer.recordings.storage import Message
from quad_range_observer.recordings.topic_choice import (
    choose_aid_topics,
    choose_beacon_topics,
    choose_difference_topics,
    choose_range_topics,
)
from quad_range_observer.sensors.drivers.aid_drivers import with_driver
from quad_range_observer.sensors.drivers.difference_drivers import (
    DifferenceAdapter,
    holds_differences,
)
from quad_range_observer.sensors.drivers.imu_drivers import has_standard_layout
from quad_range_observer.sensors.drivers.range_drivers import layout_for
from quad_range_observer.sensors.inputs.mountings import Mountings
from quad_range_observer.sensors.inputs.pipeline import Pipeline
from quad_range_observer.sensors.problems import BEACONS, IMU, RANGES, ProblemLog

_MESSAGES_FOR_FRAMES = 500  # By then each tag has had its turn.


def static_topics(bag: Bag) -> list[str]:
    return [
        name
        for name, topic in bag.topics.items()
        if name.endswith("tf_static") and topic.type_name.endswith("/TFMessage")
    ]


class BagSource:
    """`settings` are the given ones with the chosen topics. Make the Pipeline from those."""

    def __init__(self, bag: Bag, settings: Settings) -> None:
        self.bag, settings = bag, with_driver(with_imu_if_any(bag, settings))
        self.files = [bag.path, *bag.files]
        imu = choose_imu_topics(bag, settings)
        self._ranges = choose_range_topics(bag, settings)
        self._aids = choose_aid_topics(bag, settings)
        differences = choose_difference_topics(bag, settings)
        self.settings = settings.updated({**imu, "range.topics": self._ranges})
        if differences:
            self.settings = self.settings.updated({"difference.topics": differences})
        self._ranges = list(dict.fromkeys([*self._ranges, *differences]))
        self.names = {IMU: ", ".join(imu.values())} if imu else {}
        self._imu = {name: ImuFeed(bag, part, name, self.settings) for part, name in imu.items()}
        self.names |= {RANGES: ", ".join(self._ranges), **self._aids}
        self._beacons = choose_beacon_topics(bag, self.settings)
        self.names |= (
            {BEACONS: ", ".join(dict.fromkeys(self._beacons.values()))} if self._beacons else {}
        )
        self._topics = {*self._ranges, *self._aids.values(), *self._imu, *self._beacons.values()}
        self._types = {topic: bag.topics[topic].type_name for topic in self._ranges}
        layouts = []
        for topic, type_name in self._types.items():
            if holds_differences(topic, type_name, self.settings):
                # It refuses a type that cannot be read.
                DifferenceAdapter(topic, type_name, self.settings, ProblemLog(lambda _: None))
            else:
                layouts.append(layout_for(type_name, self.settings))
        self.sends_beacon_positions = any(layout.has_positions for layout in layouts)
        self.range_scale = layouts[0].scale if layouts else 1.0
        self._decoders = {topic: bag.decoder(topic) for topic in self._topics - {*self._imu}}
        self.mountings = self._read_mountings() if settings.mountings_from_tf else {}
        if settings.mountings_from_tf:  # Settings that are saved then need no transforms.
            self.settings = self.settings.updated(self.mountings | {"mountings_from_tf": False})

    def length(self) -> int:
        """How many steps `play` takes."""
        return sum(self.bag.topics[topic].count for topic in self._topics)

    def play(self, pipeline: Pipeline) -> Iterator[Sequence[Estimate]]:
        """One step a message, giving the estimates that it completes."""
        return self._play(self.bag.messages(self._topics), pipeline)

    def _read_mountings(self) -> dict[str, Any]:
        """From all static transforms, and the first messages of each sensor."""
        bag, mountings = self.bag, Mountings()
        if not (static := static_topics(bag)):
            raise InputError(
                f"{bag.path} has no /tf_static; record it, or set mountings_from_tf to false and "
                "give the mountings as parameters"
            )
        for _, topic, payload in bag.messages(static):
            if (message := bag.decoder(topic)(payload)) is not None:
                mountings.tree.add_message(True, message)
        first = (islice(bag.messages([k]), _MESSAGES_FOR_FRAMES) for k in sorted(self._topics))
        pipeline = Pipeline(self.settings, on_notice=lambda _: None, mountings=mountings)
        deque(self._play(chain.from_iterable(first), pipeline), maxlen=0)
        return mountings.values(self.settings)

    def _play(
        self, messages: Iterable[Message], pipeline: Pipeline
    ) -> Iterator[Sequence[Estimate]]:
        for arrival_ns, topic, payload in messages:
            if topic in self._imu:
                yield self._imu[topic].feed(pipeline, payload, arrival_ns)
            elif topic not in self._types:
                self._feed_beacons(pipeline, (arrival_ns, topic, payload))
                yield feed_aids(pipeline, self.bag, self._aids, (arrival_ns, topic, payload))
            elif (message := self._decoders[topic](payload)) is None:
                pipeline.drop(RANGES, "unreadable")
                yield ()
            else:
                yield pipeline.add_range_message(topic, self._types[topic], message, arrival_ns)

    def _feed_beacons(self, pipeline: Pipeline, entry: Message) -> None:
        """Several beacons may ride on one vehicle, and so share a topic."""
        arrival_ns, topic, payload = entry
        for beacon in (name for name, own in self._beacons.items() if own == topic):
            if (message := self._decoders[topic](payload)) is None:
                pipeline.drop(BEACONS, "unreadable")
            else:
                pipeline.add_beacon_message(
                    beacon, self.bag.topics[topic].type_name, message, arrival_ns
                )


def feed_aids(
    pipeline: Pipeline, bag: Bag, aids: Mapping[str, str], entry: Message
) -> list[Estimate]:
    """One topic may hold both the odometry and the altitude."""
    (arrival_ns, topic, payload), estimates = entry, []
    message, type_name = bag.decoder(topic)(payload), bag.topics[topic].type_name
    for aid in (aid for aid in aids if aids[aid] == topic):
        if message is None:
            pipeline.drop(aid, "unreadable")
        else:
            estimates += pipeline.add_aid_message(aid, type_name, message, arrival_ns)
    return estimates


class ImuFeed:
    """Hands on the messages of one of the IMU's topics, as bytes where that is enough."""

    def __init__(self, bag: Bag, part: str, topic: str, settings: Settings) -> None:
        self._part, self._type_name = part, bag.topics[topic].type_name
        raw = not bag.is_ros1 and has_standard_layout(self._type_name, settings)
        self._decode = None if raw else bag.decoder(topic)

    def feed(self, pipeline: Pipeline, payload: bytes, arrival_ns: int) -> list[Estimate]:
        if self._decode is None:
            return pipeline.add_imu_cdr(payload, arrival_ns, self._part)
        if (message := self._decode(payload)) is not None:
            return pipeline.add_imu_message(self._part, self._type_name, message, arrival_ns)
        pipeline.drop(IMU, "unreadable")
        return []
