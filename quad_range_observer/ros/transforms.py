"""The estimate on `/tf`, by REP 105."""

from __future__ import annotations

from collections import deque
from functools import partial
from typing import Any

from geometry_msgs.msg import Transform, TransformStamped, Vector3
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from quad_range_observer.errors import InputError
from quad_range_observer.navigation import Estimate, Settings
from quad_range_observer.ros import messages, qos
from quad_range_observer.sensors.inputs.frame_tree import FrameTree, Pose

try:
    from tf2_msgs.msg import TFMessage
except ImportError:  # It has no wheel, and the node is of use without it.
    TFMessage = None

# How far the robot's odometry may lag behind the estimate.
_ODOMETRY_LAG_S = 2.0


class Transforms:
    """Broadcasts map -> base_link, or map -> odom = (map -> base_link) (odom -> base_link)^-1.

    While there is nothing to correct it with, the last map -> odom is sent again, so that the
    robot goes on by its own odometry. So does its height alone while that is not trusted, since it
    may jump to its mirror image. `state` says in a few words what is being sent.
    """

    def __init__(self, node: Node, settings: Settings) -> None:
        self._publisher = None
        self._tree = FrameTree()
        self._unmatched: deque[Estimate] = deque(maxlen=int(_ODOMETRY_LAG_S * settings.frequency))
        self._correction: Pose | None = None
        self._lift_m = 0.0  # The base's z in map less that in odom, when it was last trusted.
        self._logger = node.get_logger()
        self._has_warned = False
        if not settings.publish_tf:
            self.state = "off: publish_tf is false"
            return
        if TFMessage is None:
            self.state = "off: the package tf2_msgs is not installed"
            self._logger.info(f"/tf is {self.state}")
            return
        self.state = "waiting for an estimate"
        self._publisher = qos.advertise(node, TFMessage, "/tf")
        if settings.tf_child == "odom":
            listen_to_static(node, self._tree)
            qos.subscribe_to_sensor(
                node, TFMessage, "/tf", partial(self._tree.add_message, False), raw=False
            )

    def publish(self, estimate: Estimate, settings: Settings) -> None:
        if self._publisher is None:
            return
        usable = estimate.trusted or not settings.tf_needs_trust
        direct = settings.tf_child == "base_link"
        child = settings.base_link_frame if direct else settings.odom_frame
        self.state = f"{settings.map_frame} -> {child}" if usable else "not updated: not trusted"
        if usable and _lacks_height(estimate, settings):
            self.state += "; the height is " + ("not trusted" if direct else "the odometry's")
        if direct:
            pose, stamp_ns = _pose(estimate) if usable else None, estimate.stamp_ns
        else:
            if usable:
                self._correct(estimate, settings)
            else:
                # Their odometry may be forgotten by the time trust is back, and they would block.
                self._unmatched.clear()
            pose = self._correction
            stamp_ns = estimate.stamp_ns + round(settings.transform_tolerance * 1e9)
        own_subscriptions = 0 if direct else 1
        if pose is not None and self._publisher.get_subscription_count() > own_subscriptions:
            self._publisher.publish(_message(stamp_ns, settings.map_frame, child, pose))

    def restart(self) -> None:
        """Forget a correction that belongs to an earlier estimate."""
        self._unmatched.clear()
        self._correction, self._lift_m = None, 0.0

    def _correct(self, estimate: Estimate, settings: Settings) -> None:
        """Match each estimate with the odometry at its own stamp."""
        unmatched = self._unmatched
        unmatched.append(estimate)
        # The oldest has waited longest for the odometry. It falls off the queue if none comes.
        while unmatched:
            oldest = unmatched[0]
            odometry = self._tree.lookup(
                settings.odom_frame, settings.base_link_frame, oldest.stamp_ns
            )
            if odometry is None:
                break
            (x, y, z), odometry_z = unmatched.popleft().position_map, odometry.translation[2]
            if not _lacks_height(oldest, settings):
                self._lift_m = z - odometry_z
            base = Pose((x, y, odometry_z + self._lift_m), oldest.orientation_xyzw)
            self._correction = base.then(odometry.inverse())
        if len(unmatched) == unmatched.maxlen:
            self.state = (
                f"no {settings.odom_frame} -> {settings.base_link_frame} on /tf at the sensors' "
                "stamps; if the robot has no odometry, set tf_child to base_link"
            )
            if not self._has_warned:
                self._logger.warning(self.state)
                self._has_warned = True


def listen_to_static(node: Node, tree: FrameTree) -> None:
    if TFMessage is None:
        raise InputError(
            "mountings_from_tf needs the package tf2_msgs; install it, or set that to false"
        )
    latched = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    node.create_subscription(TFMessage, "/tf_static", partial(tree.add_message, True), latched)


def _lacks_height(estimate: Estimate, settings: Settings) -> bool:
    return settings.tf_needs_trust and not estimate.trusted_xyz


def _pose(estimate: Estimate) -> Pose:
    return Pose(estimate.position_map, estimate.orientation_xyzw)


def _message(stamp_ns: int, parent: str, child: str, pose: Pose) -> Any:
    transform = Transform(
        translation=messages.point(pose.translation, Vector3),
        rotation=messages.quaternion(pose.rotation_xyzw),
    )
    header = messages.header(stamp_ns, parent)
    stamped = TransformStamped(header=header, child_frame_id=child, transform=transform)
    return TFMessage(transforms=[stamped])
