"""An Estimate as a `nav_msgs/Odometry`, its pose or its health, for the node and for bags alike."""

from __future__ import annotations

import struct
from typing import NamedTuple

import numpy as np

from quad_range_observer.geometry.rotation import Quaternion, inverse, rotate, to_matrix
from quad_range_observer.geometry.vectors import Array, Vector, cross_matrix
from quad_range_observer.navigation import Estimate, Settings
from quad_range_observer.navigation.results import NO_BOUND_M

_LITTLE_ENDIAN_CDR = b"\x00\x01\x00\x00"
_STAMP = struct.Struct("<iI")
_POSE = struct.Struct("<7d")
_TWIST = struct.Struct("<6d")
_FLAG, _NUMBER = struct.Struct("<?"), struct.Struct("<d")
_POSE_ENTRIES = np.ix_((0, 1, 2, 6, 7, 8), (0, 1, 2, 6, 7, 8))


class HealthTopic(NamedTuple):
    """A `std_msgs/Bool` or `Float64` with a `field` of each Estimate, or `idle` without one."""

    name: str
    field: str
    idle: bool | float

    @property
    def is_flag(self) -> bool:
        return isinstance(self.idle, bool)

    def encode(self, estimate: Estimate | None) -> bytes:
        value = self.idle if estimate is None else getattr(estimate, self.field)
        return _LITTLE_ENDIAN_CDR + (_FLAG if self.is_flag else _NUMBER).pack(value)


HEALTH_TOPICS = (
    HealthTopic("trusted", "trusted", False),
    HealthTopic("trusted_xy", "trusted_xy", False),
    HealthTopic("trusted_heading", "trusted_heading", False),
    HealthTopic("pe_level", "pe_level", 0.0),
    HealthTopic("protection_radius", "protection_radius_m", NO_BOUND_M),
    HealthTopic("protection_radius_xy", "protection_radius_xy_m", NO_BOUND_M),
)


class OdometryNumbers(NamedTuple):
    """The pose in the map frame and the twist in the base frame. Covariances are 6 x 6."""

    stamp_ns: int
    position_map: Vector
    orientation_xyzw: Quaternion
    pose_covariance: Array
    velocity_body: Vector
    angular_rate_body: Vector
    twist_covariance: Array


def odometry_numbers(estimate: Estimate, settings: Settings) -> OdometryNumbers:
    """With the attitude error e about the map's axes, d(R'v) = R' dv + R' [v]x e."""
    map_to_body = inverse(estimate.orientation_xyzw)
    rotation = to_matrix(map_to_body)
    jacobian = np.concatenate([rotation, rotation.dot(cross_matrix(estimate.velocity_map))], axis=1)
    twist_covariance = np.zeros((6, 6))
    twist_covariance[:3, :3] = jacobian.dot(estimate.covariance[3:, 3:]).dot(jacobian.T)
    imu = settings.imu
    rate_variance = imu.gyro_noise_density**2 * settings.frequency + imu.gyro_bias_stddev**2
    twist_covariance[3, 3] = twist_covariance[4, 4] = twist_covariance[5, 5] = rate_variance
    return OdometryNumbers(
        estimate.stamp_ns,
        estimate.position_map,
        estimate.orientation_xyzw,
        estimate.covariance[_POSE_ENTRIES],
        rotate(map_to_body, estimate.velocity_map),
        estimate.angular_rate_body,
        twist_covariance,
    )


class PoseEncoder:
    """Writes PoseWithCovarianceStamped as CDR. An Odometry starts so too, with a second frame."""

    def __init__(self, *frames: str) -> None:
        self._frames = _padded(b"".join(_padded(_string(frame), 4) for frame in frames), 8)

    def __call__(self, numbers: OdometryNumbers) -> bytes:
        return b"".join(
            (
                _LITTLE_ENDIAN_CDR,
                _STAMP.pack(*stamp_fields(numbers.stamp_ns)),
                self._frames,
                _POSE.pack(*numbers.position_map, *numbers.orientation_xyzw),
                np.asarray(numbers.pose_covariance, "<f8").tobytes(),
            )
        )


class OdometryEncoder:
    """Writes Odometry as CDR, which `publish` and a bag both take, with no message object."""

    def __init__(self, map_frame: str, base_link_frame: str) -> None:
        self._encode_pose = PoseEncoder(map_frame, base_link_frame)

    def __call__(self, numbers: OdometryNumbers) -> bytes:
        return b"".join(
            (
                self._encode_pose(numbers),
                _TWIST.pack(*numbers.velocity_body, *numbers.angular_rate_body),
                np.asarray(numbers.twist_covariance, "<f8").tobytes(),
            )
        )


def stamp_fields(stamp_ns: int) -> tuple[int, int]:
    """The `sec` and `nanosec` of a ROS stamp, held within the 32 bits that `sec` has."""
    seconds, nanoseconds = divmod(stamp_ns, 1_000_000_000)
    return max(-(2**31), min(seconds, 2**31 - 1)), nanoseconds


def _string(text: str) -> bytes:
    encoded = text.encode() + b"\0"
    return struct.pack("<I", len(encoded)) + encoded


def _padded(data: bytes, alignment: int) -> bytes:
    return data + bytes(-len(data) % alignment)
