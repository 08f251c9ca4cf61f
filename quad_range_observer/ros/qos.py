"""The node's quality of service, which `qos_overrides.<topic>.*` parameters may change."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.qos import QoSPolicyKind, QoSProfile, ReliabilityPolicy
from rclpy.qos_overriding_options import QoSOverridingOptions
from rclpy.subscription import Subscription

_OVERRIDABLE = QoSOverridingOptions(
    (
        QoSPolicyKind.DEPTH,
        QoSPolicyKind.DURABILITY,
        QoSPolicyKind.HISTORY,
        QoSPolicyKind.RELIABILITY,
    )
)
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
