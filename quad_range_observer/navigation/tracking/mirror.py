"""The height's mirror image, which beacons at one height cannot tell from the truth."""

from typing import NamedTuple

from ...geometry.vectors import Vector, dot, scaled, subtract
from ..health.trust import Plane


class Mirror(NamedTuple):
    """A level plane, and the probability that the vehicle is at the track's image in it."""

    plane: Plane
    probability: float = 0.5

    def offset(self, position_map: Vector) -> Vector:
        """From a position p to its image: d = -2 n n . (p - point), for the normal n."""
        point, normal = self.plane
        return scaled(normal, -2.0 * dot(subtract(position_map, point), normal))
