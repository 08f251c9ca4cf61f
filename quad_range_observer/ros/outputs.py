"""The topics that carry each tick: odometry, pose, fix, excitation level, trust and radii."""

from __future__ import annotations

from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import NavSatFix, NavSatStatus
from std_msgs.msg import Bool, Float64

from quad_range_observer.navigation import Estimate, Settings
from quad_range_observer.ros import messages, qos
from quad_range_observer.sensors.files.geodesy import TangentPlane
from quad_range_observer.sensors.outputs.outgoing import (
    HEALTH_TOPICS,
    OdometryEncoder,
    PoseEncoder,
    odometry_numbers,
)


class EstimateTopics:
    """Publishes only what has a subscriber."""

    def __init__(self, node: Node, settings: Settings) -> None:
        self._odometry = qos.advertise(node, Odometry, "~/odometry")
        self._pose = qos.advertise(node, PoseWithCovarianceStamped, "~/pose")
        self._health = [
            (topic, qos.advertise(node, Bool if topic.is_flag else Float64, f"~/{topic.name}"))
            for topic in HEALTH_TOPICS
        ]
        self._plane = TangentPlane(settings.datum) if settings.datum else None
        self._fix = qos.advertise(node, NavSatFix, "~/fix") if self._plane else None
        self._encode = OdometryEncoder(settings.map_frame, settings.base_link_frame)
        self._encode_pose = PoseEncoder(settings.map_frame)

    def publish(self, estimate: Estimate, settings: Settings) -> None:
        numbers = None
        if self._odometry.get_subscription_count():
            numbers = odometry_numbers(estimate, settings)
            self._odometry.publish(self._encode(numbers))
        if estimate.trusted and self._pose.get_subscription_count():
            self._pose.publish(self._encode_pose(numbers or odometry_numbers(estimate, settings)))
        if self._plane and self._fix and self._fix.get_subscription_count():
            self._fix.publish(_fix_of(estimate, self._plane, settings.base_link_frame))
        self._publish_health(estimate)

    def publish_no_estimate(self) -> None:
        self._publish_health(None)

    def _publish_health(self, estimate: Estimate | None) -> None:
        for topic, publisher in self._health:
            if publisher.get_subscription_count():
                publisher.publish(topic.encode(estimate))


def _fix_of(estimate: Estimate, plane: TangentPlane, frame: str) -> NavSatFix:
    latitude, longitude, altitude_m = plane.to_geodetic(estimate.position_map)
    status = NavSatStatus.STATUS_FIX if estimate.trusted else NavSatStatus.STATUS_NO_FIX
    return NavSatFix(
        header=messages.header(estimate.stamp_ns, frame),
        status=NavSatStatus(status=status),
        latitude=latitude,
        longitude=longitude,
        altitude=altitude_m,
        position_covariance=estimate.covariance[:3, :3].ravel().tolist(),
        position_covariance_type=NavSatFix.COVARIANCE_TYPE_KNOWN,
    )
