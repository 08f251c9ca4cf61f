"""Plays a bag into a Pipeline."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from quad_range_observer.navigation.results import Estimate
from quad_range_observer.navigation.settings import Settings
from quad_range_observer.recordings.bag import Bag
from quad_range_observer.recordings.topic_choice import choose_imu_topic, choose_range_topics
from quad_range_observer.sensors.drivers import layout_for
from quad_range_observer.sensors.pipeline import Pipeline


class BagSource:
    """`settings` are the given ones with the chosen topics. Make the Pipeline from those."""

    def __init__(self, bag: Bag, settings: Settings) -> None:
        self.bag = bag
        self.files = [bag.path, *bag.files]
        self._imu = choose_imu_topic(bag, settings)
        self._ranges = choose_range_topics(bag, settings)
        self.settings = settings.updated({"imu.topic": self._imu, "range.topics": self._ranges})
        self.names = {"IMU": self._imu, "Ranges": ", ".join(self._ranges)}
        self._types = {topic: bag.topics[topic].type_name for topic in self._ranges}
        layouts = [layout_for(type_name, self.settings) for type_name in self._types.values()]
        self.sends_beacon_positions = any(layout.position_field for layout in layouts)
        self._decoders = {topic: bag.decoder(topic) for topic in self._ranges}

    def length(self) -> int:
        """How many steps `play` takes."""
        return sum(self.bag.topics[topic].count for topic in (self._imu, *self._ranges))

    def play(self, pipeline: Pipeline) -> Iterator[Sequence[Estimate]]:
        """One step a message, giving the estimates that it completes."""
        for arrival_ns, topic, payload in self.bag.messages({self._imu, *self._ranges}):
            if topic == self._imu:
                yield feed_imu(pipeline, self.bag, topic, payload, arrival_ns)
                continue
            if (message := self._decoders[topic](payload)) is None:
                pipeline.drop_range("unreadable")
            else:
                pipeline.add_range_message(topic, self._types[topic], message, arrival_ns)
            yield ()


def feed_imu(
    pipeline: Pipeline, bag: Bag, topic: str, payload: bytes, arrival_ns: int
) -> list[Estimate]:
    if not bag.is_ros1:
        return pipeline.add_imu_cdr(payload, arrival_ns)
    if (message := bag.decoder(topic)(payload)) is not None:
        return pipeline.add_imu_message(message, arrival_ns)
    pipeline.drop_imu("unreadable")
    return []
