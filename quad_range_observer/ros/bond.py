"""The heartbeat by which Nav2's lifecycle manager knows that a node it has activated lives."""

from __future__ import annotations

import uuid

from rclpy.clock import Clock, ClockType
from rclpy.node import Node

from quad_range_observer.ros import messages

try:
    from bond.msg import Status
except ImportError:  # It has no wheel, and only that manager needs it.
    Status = None

_PERIOD_S, _TIMEOUT_S = 0.1, 4.0  # As Nav2's own nodes have them.


class Heartbeat:
    """One end of a bond. `bondpy` beats from a thread of its own, even while the node hangs."""

    def __init__(self, node: Node) -> None:
        self._node, self._instance = node, ""
        if Status is None:
            node.get_logger().info(
                "the package bond is not installed, so set bond_timeout of Nav2's lifecycle "
                "manager to 0.0"
            )
            return
        self._publisher = node.create_publisher(Status, "bond", 5)
        node.create_timer(_PERIOD_S, self._beat, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def start(self) -> None:
        self._instance = "" if Status is None else str(uuid.uuid4())

    def stop(self) -> None:
        self._beat(active=False)
        self._instance = ""

    def _beat(self, *, active: bool = True) -> None:
        if self._instance:
            status = Status(id=self._node.get_name(), instance_id=self._instance, active=active)
            status.header = messages.header(self._node.get_clock().now().nanoseconds)
            status.heartbeat_period, status.heartbeat_timeout = _PERIOD_S, _TIMEOUT_S
            self._publisher.publish(status)
