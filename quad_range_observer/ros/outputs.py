"""The topics that carry each tick: odometry, excitation level and trust."""

from __future__ import annotations

from nav_msgs.msg import Odometry
from rclpy.node import Node
from std_msgs.msg import Bool, Float64

from quad_range_observer.navigation import Estimate, Settings
from quad_range_observer.ros import qos
from quad_range_observer.sensors.outgoing import OdometryEncoder, odometry_numbers


class EstimateTopics:
    """Publishes only what has a subscriber."""

    def __init__(self, node: Node, settings: Settings) -> None:
        self._odometry = qos.advertise(node, Odometry, "~/odometry")
        self._pe_level = qos.advertise(node, Float64, "~/pe_level")
        self._trusted = qos.advertise(node, Bool, "~/trusted")
        self._encode = OdometryEncoder(settings.map_frame, settings.base_link_frame)
        self._verdicts = {verdict: Bool(data=verdict) for verdict in (False, True)}
        self._level = Float64()

    def publish(self, estimate: Estimate, settings: Settings) -> None:
        if self._odometry.get_subscription_count():
            self._odometry.publish(self._encode(odometry_numbers(estimate, settings)))
        self.publish_health(estimate.pe_level, trusted=estimate.trusted)

    def publish_health(self, pe_level: float, *, trusted: bool) -> None:
        if self._trusted.get_subscription_count():
            self._trusted.publish(self._verdicts[trusted])
        if self._pe_level.get_subscription_count():
            self._level.data = float(pe_level)
            self._pe_level.publish(self._level)
