"""Between plain values and the small messages that many others hold.

Every number goes through `float`: rclpy serialises an int in a float field as garbage.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticStatus, KeyValue
from geometry_msgs.msg import Point, PoseWithCovariance, Quaternion
from std_msgs.msg import Header

from quad_range_observer.geometry import rotation, vectors
from quad_range_observer.navigation import PoseHint
from quad_range_observer.sensors.outputs.diagnostics import Diagnostic, Level
from quad_range_observer.sensors.outputs.outgoing import stamp_fields


def header(stamp_ns: int, frame: str = "") -> Header:
    sec, nanosec = stamp_fields(stamp_ns)
    return Header(stamp=Time(sec=sec, nanosec=nanosec), frame_id=frame)


def stamp_ns(message: Header) -> int:
    return int(message.stamp.sec * 1_000_000_000 + message.stamp.nanosec)


def point(values: Iterable[float], kind: Any = Point) -> Any:
    """A Point, or another kind of message with the fields x, y and z."""
    x, y, z = map(float, values)
    return kind(x=x, y=y, z=z)


def quaternion(values: Iterable[float]) -> Quaternion:
    x, y, z, w = map(float, values)
    return Quaternion(x=x, y=y, z=z, w=w)


def xyz(message: Any) -> vectors.Vector:
    return (message.x, message.y, message.z)


def xyzw(message: Quaternion) -> rotation.Quaternion:
    return (message.x, message.y, message.z, message.w)


def diagnostic_status(diagnostic: Diagnostic, hardware_id: str) -> DiagnosticStatus:
    return DiagnosticStatus(
        level=bytes([diagnostic.level]),
        name=diagnostic.name,
        message=diagnostic.message,
        hardware_id=hardware_id,
        values=[KeyValue(key=key, value=value) for key, value in diagnostic.values.items()],
    )


def diagnostic(message: DiagnosticStatus) -> Diagnostic:
    values = {pair.key: pair.value for pair in message.values}
    return Diagnostic(message.name, Level(message.level[0]), message.message, values)


def pose_hint(message: PoseWithCovariance) -> PoseHint:
    """A variance that is not positive, or a quaternion that is no rotation, means unknown."""
    x, y, z, _, _, yaw = (math.sqrt(v) if v > 0 else 0.0 for v in message.covariance[::7])
    orientation = xyzw(message.pose.orientation)
    if not 0.5 < math.hypot(*orientation) < 2.0:
        orientation, yaw = rotation.IDENTITY, 0.0
    heading_rad = rotation.heading(rotation.normalised(orientation))
    return PoseHint(xyz(message.pose.position), (x, y, z), heading_rad, yaw)
