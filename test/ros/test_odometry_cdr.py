"""The node's own serialisation, against rclpy's."""

import numpy as np
import pytest
from geometry_msgs.msg import Vector3
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message, serialize_message

from quad_range_observer.ros import messages
from quad_range_observer.sensors.outputs.outgoing import OdometryEncoder, OdometryNumbers


@pytest.mark.parametrize("length", range(9))
@pytest.mark.parametrize("map_frame", ["", "m", "ma", "map", "karte_ü"])
def test_the_bytes_mean_what_rclpy_would_send(map_frame, length):
    child = "base_link"[:length]
    rng = np.random.default_rng(length)
    position, velocity, rate = rng.normal(size=(3, 3)).tolist()
    pose_covariance, twist_covariance = rng.normal(size=(2, 6, 6))
    orientation, stamp_ns = (0.1, 0.7, -0.5, 0.5), 1_700_000_000_123_456_789
    expected = Odometry(header=messages.header(stamp_ns, map_frame), child_frame_id=child)
    expected.pose.pose.position = messages.point(position)
    expected.pose.pose.orientation = messages.quaternion(orientation)
    expected.pose.covariance = pose_covariance.ravel()
    expected.twist.twist.linear = messages.point(velocity, Vector3)
    expected.twist.twist.angular = messages.point(rate, Vector3)
    expected.twist.covariance = twist_covariance.ravel()

    numbers = (position, orientation, pose_covariance, velocity, rate, twist_covariance)
    payload = OdometryEncoder(map_frame, child)(OdometryNumbers(stamp_ns, *numbers))

    assert deserialize_message(payload, Odometry) == expected
    # rclpy leaves its padding bytes unset, and they all lie before the numbers.
    theirs = serialize_message(expected)
    assert (len(payload), payload[:12], payload[-680:]) == (len(theirs), theirs[:12], theirs[-680:])
