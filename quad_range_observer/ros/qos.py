"""The node's quality of service, which `qos_overrides.<topic>.*` parameters may change."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.qos import QoSPolicyKind, QoSProfile, ReliabilityPolicy
from rclpy.qos_overriding_options import QoSOverridingOptions
from rclpy.subscription import Subscription

from quad_range_observer.errors import InputError
from quad_range_observer.sensors.files.parameter_file import QOS_PREFIX

_CHOICES = {
    "durability": ("volatile", "transient_local", "system_default"),
    "history": ("keep_last", "keep_all", "system_default"),
    "reliability": ("reliable", "best_effort", "system_default"),
}
_OVERRIDABLE = QoSOverridingOptions([QoSPolicyKind[name.upper()] for name in ("depth", *_CHOICES)])
_LARGEST_DEPTH = 100_000
# Two seconds of a 1 kHz IMU: when the machine is busy, samples wait and are not lost.
_SENSOR_DEPTH = 2000
_OUTPUT_DEPTH = 100


def subscribe_to_sensor(
    node: Node, kind: Any, topic: str, callback: Callable[[Any], None], *, raw: bool
) -> Subscription:
    """Best effort, which matches reliable and best-effort publishers alike."""
    qos = QoSProfile(depth=_SENSOR_DEPTH, reliability=ReliabilityPolicy.BEST_EFFORT)
    return node.create_subscription(
        kind, topic, callback, qos, raw=raw, qos_overriding_options=_OVERRIDABLE
    )


def advertise(node: Node, kind: Any, topic: str, depth: int = _OUTPUT_DEPTH) -> Publisher:
    """Reliable, which matches reliable and best-effort subscribers alike."""
    return node.create_publisher(
        kind, topic, QoSProfile(depth=depth), qos_overriding_options=_OVERRIDABLE
    )


def check_overrides(node: Node) -> None:
    """Refuse in one line what rclpy would raise on, and name what it would ignore."""
    for name, value in _overrides(node).items():
        policy = name.rpartition(".")[2]
        if policy == "depth":
            if type(value) is not int or not 1 <= value <= _LARGEST_DEPTH:
                raise InputError(f"{name} is {value!r}; give a whole number, 1 to {_LARGEST_DEPTH}")
        elif policy not in _CHOICES:
            node.get_logger().warning(f"{name} is ignored; only depth, {', '.join(_CHOICES)} apply")
        elif value not in _CHOICES[policy]:
            raise InputError(f"{name} is {value!r}; choose one of {', '.join(_CHOICES[policy])}")


def warn_of_unused_overrides(node: Node) -> None:
    """ROS ignores an override whose topic is misspelt. Call this once all topics exist."""
    ends = [f"{QOS_PREFIX}{entity.topic_name}.publisher" for entity in node.publishers]
    ends += [f"{QOS_PREFIX}{entity.topic_name}.subscription" for entity in node.subscriptions]
    for name in _overrides(node):
        if name.rpartition(".")[0] not in ends:
            node.get_logger().warning(
                f"{name} matches no topic of this node; write it with the full name, "
                f"like {QOS_PREFIX}/imu/data.subscription.reliability"
            )


def _overrides(node: Node) -> dict[str, object]:
    parameters = node.get_parameters_by_prefix("").items()
    return {name: one.value for name, one in parameters if name.startswith(QOS_PREFIX)}
