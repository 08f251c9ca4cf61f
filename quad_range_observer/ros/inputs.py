"""The sensors' subscriptions, and what can be said of one that stays silent."""

from __future__ import annotations

import difflib
import importlib
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from rclpy.node import Node

from quad_range_observer.errors import InputError
from quad_range_observer.navigation import Estimate, Settings
from quad_range_observer.ros import qos
from quad_range_observer.ros.executor import WithReceiptTime
from quad_range_observer.sensors.drivers.aid_drivers import STANDARD_TYPES, aid_layout, aid_topics
from quad_range_observer.sensors.drivers.beacon_drivers import STANDARD_BEACON_TYPE, BeaconAdapter
from quad_range_observer.sensors.drivers.difference_drivers import (
    adapter_for,
    check_takes_differences,
    difference_topics,
)
from quad_range_observer.sensors.drivers.imu_drivers import (
    ACCEL,
    ATTITUDE,
    STANDARD_IMU_TYPE,
    has_standard_layout,
    imu_layout,
    imu_topics,
    is_whole_imu,
    px4_attitude_topic,
)
from quad_range_observer.sensors.drivers.range_adapter import reported_with_ranges
from quad_range_observer.sensors.drivers.range_drivers import STANDARD_RANGE_TYPE
from quad_range_observer.sensors.inputs.pipeline import Pipeline
from quad_range_observer.sensors.outputs.diagnostics import Feed
from quad_range_observer.sensors.problems import BEACONS, IMU, RANGES, ProblemLog

_STANDARD_TYPES = {
    IMU: STANDARD_IMU_TYPE,
    RANGES: STANDARD_RANGE_TYPE,
    BEACONS: STANDARD_BEACON_TYPE,
    **STANDARD_TYPES,
}


@dataclass
class _Topic:
    """`name` is as `setting` spells it. `mismatch` says why its publisher cannot be read.

    Unless the type is `stated`, a topic that was never heard takes its publisher's.
    """

    sensor: str
    setting: str
    name: str
    type_name: str
    stated: bool
    subscription: Any = None
    messages: int = 0
    heard_s: float = -math.inf
    mismatch: str = ""

    @property
    def beacon(self) -> str:
        """The one whose position it carries."""
        return self.setting.removeprefix("beacons.").removesuffix(".topic")

    @property
    def full_name(self) -> str:
        return str(self.subscription.topic_name)


class SensorTopics:
    """Feeds the Pipeline. The standard types are taken as bytes, which is several times cheaper."""

    def __init__(
        self,
        node: Node,
        pipeline: Pipeline,
        on_estimate: Callable[[Estimate], None],
    ) -> None:
        self._node, self._pipeline, settings = node, pipeline, pipeline.navigator.settings
        self._on_estimate = on_estimate
        self._clock = node.get_clock()
        self._topics = [
            _topic(IMU, part, name or "imu/data", settings.imu.type if part == ACCEL else "")
            for part, name in imu_topics(settings).items()
        ]
        self._seeks_attitude = settings.has_imu and not settings.imu.attitude_topic
        differences = difference_topics(settings)
        for name in settings.range.topics or ["range"] * (not differences):
            self._topics.append(_topic(RANGES, "range.topics", name, settings.range.type))
        for name in differences:
            check_takes_differences(settings)
            self._topics.append(_topic(RANGES, "difference.topics", name, settings.difference.type))
        full_names = [_resolve(node, topic.name) for topic in self._topics]
        for aid, name in aid_topics(settings).items():
            self._topics.append(_topic(aid, f"{aid}.topic", name, getattr(settings, aid).type))
        # The odometry and the altitude may share a topic, and so may beacons on one vehicle.
        full_names += {_resolve(node, name) for name in aid_topics(settings).values()}
        reporting = [k for k in settings.moving_beacons if k not in reported_with_ranges(settings)]
        for beacon in reporting:
            name = settings.beacon_topics[beacon]
            self._topics.append(_topic(BEACONS, f"beacons.{beacon}.topic", name, ""))
        full_names += {_resolve(node, settings.beacon_topics[beacon]) for beacon in reporting}
        if len(set(full_names)) < len(full_names):
            raise InputError(f"the sensors' topics are {', '.join(full_names)}; give each once")
        for topic in self._topics:
            self._subscribe(topic, _message_class(topic.type_name))
        if settings.driver == RANGES:
            node.create_timer(1.0 / settings.frequency, self._coast)

    @property
    def _settings(self) -> Settings:
        return self._pipeline.navigator.settings

    @property
    def topics(self) -> list[str]:
        return [topic.full_name for topic in self._topics]

    def feed(self, pipeline: Pipeline) -> None:
        """In place of the one so far."""
        self._pipeline = pipeline

    def feeds(self, *, checked: bool) -> dict[str, Feed]:
        """If `checked`, they include what the pipeline finds wrong."""
        return {
            sensor: self._state_of(sensor, checked)
            for sensor in dict.fromkeys(t.sensor for t in self._topics)
        }

    def follow_publishers(self) -> None:
        for topic in self._topics:
            if topic.messages or topic.stated:
                continue
            offered = self._offered_types(topic)
            if not offered or topic.type_name in offered:
                continue
            try:
                if topic.sensor == RANGES:
                    adapter_for(topic.name, offered[0], self._settings, ProblemLog(lambda _: None))
                elif topic.sensor == IMU:
                    imu_layout(topic.setting, offered[0], self._settings)
                elif topic.sensor == BEACONS:
                    BeaconAdapter(topic.beacon, offered[0], self._settings)
                else:
                    aid_layout(topic.sensor, offered[0], self._settings)
                kind = _message_class(offered[0])
            except InputError as error:
                topic.mismatch = str(error)
                continue
            self._node.destroy_subscription(topic.subscription)
            topic.type_name, topic.mismatch = offered[0], ""
            self._subscribe(topic, kind)
            self._node.get_logger().info(f"{topic.full_name} carries {topic.type_name}")
        if self._seeks_attitude and self._topics[0].type_name != STANDARD_IMU_TYPE:
            self._seek_attitude(self._topics[0])

    def _seek_attitude(self, imu: _Topic) -> None:
        graph = self._node.get_topic_names_and_types()
        types = {name: type_names[0] for name, type_names in graph}
        if name := px4_attitude_topic(imu.full_name, imu.type_name, types.items()):
            self._seeks_attitude = False
            topic = _topic(IMU, ATTITUDE, name, types[name])
            try:
                self._subscribe(topic, _message_class(topic.type_name))
            except InputError as error:
                self._node.get_logger().warning(f"{name} is not used: {error}")
            else:
                self._topics.append(topic)
                self._node.get_logger().info(f"the orientation is taken from {name}")

    def _subscribe(self, topic: _Topic, kind: Any) -> None:
        handlers = {IMU: self._on_imu, RANGES: self._on_range, BEACONS: self._on_beacon}
        handle = handlers.get(topic.sensor, self._on_aid)
        callback = WithReceiptTime(partial(handle, topic))
        raw = (topic.sensor, topic.type_name) == (RANGES, STANDARD_RANGE_TYPE) or (
            topic.sensor == IMU and has_standard_layout(topic.type_name, self._settings)
        )
        topic.subscription = qos.subscribe_to_sensor(
            self._node, kind, topic.name, callback, raw=raw
        )

    def _on_imu(self, topic: _Topic, message: Any, received_ns: int) -> None:
        part, arrival_ns = topic.setting, self._arrival(topic, received_ns)
        if isinstance(message, bytes):
            estimates = self._pipeline.add_imu_cdr(message, arrival_ns, part)
        else:
            estimates = self._pipeline.add_imu_message(part, topic.type_name, message, arrival_ns)
        self._hand_on(estimates)

    def _on_range(self, topic: _Topic, message: Any, received_ns: int) -> None:
        arrival_ns = self._arrival(topic, received_ns)
        if isinstance(message, bytes):
            self._hand_on(self._pipeline.add_range_cdr(topic.name, message, arrival_ns))
        else:
            self._hand_on(
                self._pipeline.add_range_message(topic.name, topic.type_name, message, arrival_ns)
            )

    def _on_beacon(self, topic: _Topic, message: Any, received_ns: int) -> None:
        arrival_ns = self._arrival(topic, received_ns)
        self._pipeline.add_beacon_message(topic.beacon, topic.type_name, message, arrival_ns)

    def _coast(self) -> None:
        """With ranges alone, no message may come for many ticks."""
        self._hand_on(self._pipeline.coast(self._clock.now().nanoseconds))

    def _on_aid(self, topic: _Topic, message: Any, received_ns: int) -> None:
        arrival_ns = self._arrival(topic, received_ns)
        self._hand_on(
            self._pipeline.add_aid_message(topic.sensor, topic.type_name, message, arrival_ns)
        )

    def _hand_on(self, estimates: list[Estimate]) -> None:
        for estimate in estimates:
            self._on_estimate(estimate)

    def _arrival(self, topic: _Topic, received_ns: int) -> int:
        """Count a message, and tell when it came by the node's clock."""
        topic.messages += 1
        topic.heard_s = time.monotonic()
        return self._clock.now().nanoseconds if self._clock.ros_time_is_active else received_ns

    def _state_of(self, sensor: str, checked: bool) -> Feed:
        topics, problems = (
            [t for t in self._topics if t.sensor == sensor],
            self._pipeline.problems(sensor) * checked,
        )
        now_s, timeout_s = time.monotonic(), self._settings.sensor_timeout
        silent = [topic for topic in topics if now_s - topic.heard_s > timeout_s]
        # Any one range topic keeps the estimate going, but an IMU needs both of its halves.
        needed = [topic for topic in topics if topic.setting != ATTITUDE]
        heard_s = (min if sensor == IMU else max)(topic.heard_s for topic in needed)
        return Feed(
            ", ".join(topic.full_name for topic in topics),
            topics[0].messages if sensor == IMU else sum(topic.messages for topic in topics),
            now_s - heard_s,
            [*map(self._why_silent, silent), *problems],
        )

    def _why_silent(self, topic: _Topic) -> str:
        name, setting, offered = topic.full_name, topic.setting, self._offered_types(topic)
        if topic.type_name in offered:
            return f"the publisher of {name} sends nothing, or its QoS does not match"
        if offered:
            remedy = topic.mismatch or f"this node expects {topic.type_name}"
            return f"{name} carries {offered[0]}: {remedy}"
        own = [*self.topics, *(publisher.topic_name for publisher in self._node.publishers)]
        others = [
            other
            for other, types in self._node.get_topic_names_and_types()
            if topic.type_name in types or (setting == ACCEL and any(map(is_whole_imu, types)))
            if other not in own and "truth" not in other
        ]
        nearest = difflib.get_close_matches(name, others, n=1, cutoff=0)
        if nearest:
            return f"nobody publishes {name}; for {nearest[0]}, remap it or set {setting}"
        return f"nobody publishes {name}; start its driver, or set {setting}"

    def _offered_types(self, topic: _Topic) -> list[str]:
        publishers = self._node.get_publishers_info_by_topic(topic.full_name)
        return [publisher.topic_type for publisher in publishers]


def _topic(sensor: str, setting: str, name: str, stated_type: str) -> _Topic:
    package, *rest = (stated_type or _STANDARD_TYPES[sensor]).split("/")
    type_name = f"{package}/msg/{rest[-1]}" if rest else package
    return _Topic(sensor, setting, name, type_name, bool(stated_type))


def _resolve(node: Node, name: str) -> str:
    try:
        return str(node.resolve_topic_name(name))
    except RuntimeError:
        raise InputError(
            f"{name!r} is not a topic name; use letters, digits, _ and /, with no digit after a /"
        ) from None


def _message_class(type_name: str) -> Any:
    package, name = type_name.partition("/")[0], type_name.rpartition("/")[2]
    try:
        return getattr(importlib.import_module(f"{package}.msg"), name)
    except (ImportError, AttributeError, TypeError):
        raise InputError(
            f"the message type {type_name} is not installed; source the workspace of its "
            "driver, and write the type like my_driver_msgs/msg/Ranges"
        ) from None
