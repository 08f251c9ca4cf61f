"""The subscription to a simulator's ground truth."""

from __future__ import annotations

import math
from collections.abc import Callable

from nav_msgs.msg import Odometry
from rclpy.clock import Clock, ClockType
from rclpy.node import Node

from quad_range_observer.geometry.rotation import Quaternion, normalised
from quad_range_observer.geometry.vectors import Vector
from quad_range_observer.navigation.settings.estimator import MAX_COORDINATE_M
from quad_range_observer.ros import messages, qos
from quad_range_observer.simulation.truth import TRUTH_TOPIC

_PATIENCE_S = 5.0


class TruthTopic:
    """Hands on each usable pose with its stamp, and says once what is wrong when none comes."""

    def __init__(self, node: Node, on_pose: Callable[[int, Vector, Quaternion], None]) -> None:
        self._logger = node.get_logger()
        self._on_pose = on_pose
        self._last_ns: int | None = None
        self._problem: str | None = None
        self._passed = 0
        self._warned = False
        subscription = qos.subscribe_to_sensor(node, Odometry, TRUTH_TOPIC, self._take, raw=False)
        self.name: str = subscription.topic_name
        node.create_timer(_PATIENCE_S, self._watch, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def _take(self, message: Odometry) -> None:
        stamp_ns, pose = messages.stamp_ns(message.header), message.pose.pose
        position, orientation = messages.xyz(pose.position), messages.xyzw(pose.orientation)
        if not math.hypot(*position) < MAX_COORDINATE_M:
            self._problem = "its position is not a usable number; check the simulation"
        elif not 0.5 < math.hypot(*orientation) < 2.0:
            self._problem = "its orientation is not a valid rotation; publish a unit quaternion"
        elif stamp_ns == self._last_ns:
            self._problem = "its stamps do not advance; stamp it with the simulation's time"
        else:
            self._last_ns = stamp_ns
            self._passed += 1
            self._on_pose(stamp_ns, position, normalised(orientation))

    def _watch(self) -> None:
        if not (self._passed or self._warned):
            silence = "nothing arrives; run the simulation, and bridge its odometry to this topic"
            self._logger.warning(f"no ground truth on {self.name}: {self._problem or silence}")
        self._warned, self._passed, self._problem = not self._passed, 0, None
