"""The sensors' subscriptions, and what can be said of one that stays silent."""

from __future__ import annotations

import difflib
import importlib
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from rclpy.node import Node
from sensor_msgs.msg import Imu

from quad_range_observer.errors import InputError
from quad_range_observer.navigation import Estimate, Settings
from quad_range_observer.ros import qos
from quad_range_observer.ros.executor import WithReceiptTime
from quad_range_observer.sensors.diagnostics import Feed
from quad_range_observer.sensors.drivers import STANDARD_RANGE_TYPE, layout_for
from quad_range_observer.sensors.pipeline import Pipeline

_IMU_TYPE = "sensor_msgs/msg/Imu"


@dataclass
class _Topic:
    """`name` is as the settings spell it. `mismatch` says why its publisher cannot be read."""

    name: str
    type_name: str
    subscription: Any = None
    messages: int = 0
    heard_s: float = -math.inf
    mismatch: str = ""

    @property
    def full_name(self) -> str:
        return str(self.subscription.topic_name)


class SensorTopics:
    """Feeds the Pipeline. The standard types are taken as bytes, which is several times cheaper."""

    def __init__(
        self,
        node: Node,
        settings: Settings,
        pipeline: Pipeline,
        on_estimate: Callable[[Estimate], None],
    ) -> None:
        self._node, self._settings, self._pipeline = node, settings, pipeline
        self._on_estimate = on_estimate
        self._clock = node.get_clock()
        self._imu = _Topic(settings.imu.topic or "imu/data", _IMU_TYPE)
        names = settings.range.topics or ("range",)
        package, *rest = (settings.range.type or STANDARD_RANGE_TYPE).split("/")
        range_type = f"{package}/msg/{rest[-1]}" if rest else package
        self._ranges = [_Topic(name, range_type) for name in names]
        full_names = [_resolve(node, topic.name) for topic in (self._imu, *self._ranges)]
        if len(set(full_names)) < len(full_names):
            raise InputError(f"the sensors' topics are {', '.join(full_names)}; give each once")
        self._imu.subscription = qos.subscribe_to_sensor(
            node, Imu, self._imu.name, WithReceiptTime(self._on_imu), raw=True
        )
        for topic in self._ranges:
            self._subscribe(topic, _message_class(topic.type_name))

    @property
    def topics(self) -> list[str]:
        return [topic.full_name for topic in (self._imu, *self._ranges)]

    def imu_feed(self) -> Feed:
        return self._feed([self._imu], self._pipeline.imu_problems, "imu.topic")

    def range_feed(self) -> Feed:
        return self._feed(self._ranges, self._pipeline.range_problems, "range.topics")

    def follow_publishers(self) -> None:
        """Unless `range.type` is set, a topic that was never heard takes its publisher's type."""
        for topic in self._ranges:
            if topic.messages or self._settings.range.type:
                continue
            offered = self._offered_types(topic)
            if not offered or topic.type_name in offered:
                continue
            try:
                layout_for(offered[0], self._settings)
                kind = _message_class(offered[0])
            except InputError as error:
                topic.mismatch = str(error)
                continue
            self._node.destroy_subscription(topic.subscription)
            topic.type_name, topic.mismatch = offered[0], ""
            self._subscribe(topic, kind)
            self._node.get_logger().info(f"{topic.full_name} carries {topic.type_name}")

    def _subscribe(self, topic: _Topic, kind: Any) -> None:
        callback = WithReceiptTime(partial(self._on_range, topic))
        raw = topic.type_name == STANDARD_RANGE_TYPE
        topic.subscription = qos.subscribe_to_sensor(
            self._node, kind, topic.name, callback, raw=raw
        )

    def _on_imu(self, payload: bytes, received_ns: int) -> None:
        for estimate in self._pipeline.add_imu_cdr(payload, self._arrival(self._imu, received_ns)):
            self._on_estimate(estimate)

    def _on_range(self, topic: _Topic, message: Any, received_ns: int) -> None:
        arrival_ns = self._arrival(topic, received_ns)
        if isinstance(message, bytes):
            self._pipeline.add_range_cdr(topic.name, message, arrival_ns)
        else:
            self._pipeline.add_range_message(topic.name, topic.type_name, message, arrival_ns)

    def _arrival(self, topic: _Topic, received_ns: int) -> int:
        """Count a message, and tell when it came by the node's clock."""
        topic.messages += 1
        topic.heard_s = time.monotonic()
        return self._clock.now().nanoseconds if self._clock.ros_time_is_active else received_ns

    def _feed(self, topics: Sequence[_Topic], problems: list[str], setting: str) -> Feed:
        now_s, timeout_s = time.monotonic(), self._settings.sensor_timeout
        silent = [topic for topic in topics if now_s - topic.heard_s > timeout_s]
        return Feed(
            ", ".join(topic.full_name for topic in topics),
            sum(topic.messages for topic in topics),
            now_s - max(topic.heard_s for topic in topics),
            [*(self._why_silent(topic, setting) for topic in silent), *problems],
        )

    def _why_silent(self, topic: _Topic, setting: str) -> str:
        name, offered = topic.full_name, self._offered_types(topic)
        if topic.type_name in offered:
            return f"the publisher of {name} sends nothing, or its QoS does not match"
        if offered:
            mend = topic.mismatch or f"this node expects {topic.type_name}"
            return f"{name} carries {offered[0]}: {mend}"
        others = [
            other
            for other, types in self._node.get_topic_names_and_types()
            if topic.type_name in types and other not in self.topics
        ]
        nearest = difflib.get_close_matches(name, others, n=1, cutoff=0)
        if nearest:
            return f"nobody publishes {name}; for {nearest[0]}, remap it or set {setting}"
        return f"nobody publishes {name}; start its driver, or set {setting}"

    def _offered_types(self, topic: _Topic) -> list[str]:
        publishers = self._node.get_publishers_info_by_topic(topic.full_name)
        return [publisher.topic_type for publisher in publishers]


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
            "driver, and write range.type like my_driver_msgs/msg/Ranges"
        ) from None
