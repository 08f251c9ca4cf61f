"""A link: the line of sight from a tag on the vehicle to a beacon."""

from typing import NamedTuple, Protocol

from ...geometry.vectors import ZERO, Matrix, Vector, add, dot, scaled, subtract, transform


class Link(NamedTuple):
    """Its two ends at a range's stamp. `tag_body` is the antenna's offset from the IMU.

    `beacon_stddev_m` is that of the slow error of the beacon's position, on each axis of the map.
    """

    beacon_map: Vector
    tag_body: Vector = ZERO
    beacon_velocity_map: Vector = ZERO
    beacon_stddev_m: Vector = ZERO


def link_id(beacon: str, tag: str) -> str:
    """With a single tag it is the beacon's id. No id holds the character between the two."""
    return f"{beacon}\0{tag}" if tag else beacon


def ends_of(link: str) -> tuple[str, str]:
    """The ids of a link's beacon and tag."""
    beacon, _, tag = link.partition("\0")
    return beacon, tag


class BodyPose(Protocol):
    """The IMU in the map frame."""

    @property
    def position(self) -> Vector: ...
    @property
    def attitude(self) -> Matrix: ...


def line_of_sight(pose: BodyPose, link: Link) -> tuple[float, Vector, Vector]:
    """The distance d = |p + R a - b|, the unit vector from the beacon, and the tag's arm R a."""
    offset_map, arm_map = subtract(pose.position, link.beacon_map), ZERO
    if link.tag_body is not ZERO:
        arm_map = transform(pose.attitude, link.tag_body)
        offset_map = add(offset_map, arm_map)
    distance_m = (dot(offset_map, offset_map) + 1e-12) ** 0.5
    return distance_m, scaled(offset_map, 1.0 / distance_m), arm_map
