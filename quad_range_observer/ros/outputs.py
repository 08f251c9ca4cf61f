"""The topics that carry each tick: odometry, excitation level, trust and protection radius."""

from __future__ import annotations

from nav_msgs.msg import Odometry
from rclpy.node import Node
from std_msgs.msg import Bool, Float64

from quad_range_observer.navigation import Estimate, Settings
from quad_range_observer.navigation.results import NO_BOUND_M
from quad_range_observer.ros import qos
from quad_range_observer.sensors.outgoing import OdometryEncoder, odometry_numbers


class EstimateTopics:
    """Publishes only what has a subscriber."""

    def __init__(self, node: Node, settings: Settings) -> None:
        self._odometry = qos.advertise(node, Odometry, "~/odometry")
        self._pe_level = qos.advertise(node, Float64, "~/pe_level")
        self._trusted = qos.advertise(node, Bool, "~/trusted")
        self._radius = qos.advertise(node, Float64, "~/protection_radius")
        self._encode = OdometryEncoder(settings.map_frame, settings.base_link_frame)
        self._verdicts = {verdict: Bool(data=verdict) for verdict in (False, True)}
        self._number = Float64()

    def publish(self, estimate: Estimate, settings: Settings) -> None:
        if self._odometry.get_subscription_count():
            self._odometry.publish(self._encode(odometry_numbers(estimate, settings)))
        self._publish_health(estimate.pe_level, estimate.protection_radius_m, estimate.trusted)

    def publish_no_estimate(self) -> None:
        self._publish_health(0.0, NO_BOUND_M, trusted=False)

    def _publish_health(self, pe_level: float, radius_m: float, trusted: bool) -> None:
        if self._trusted.get_subscription_count():
            self._trusted.publish(self._verdicts[trusted])
        for topic, value in ((self._pe_level, pe_level), (self._radius, radius_m)):
            if topic.get_subscription_count():
                self._number.data = float(value)
                topic.publish(self._number)
