"""A position's mirror image, which beacons in one plane cannot tell from the truth."""

from typing import NamedTuple

from ...geometry.vectors import Array, Vector, dot, scaled, subtract
from .trust import SIGMAS, UPRIGHT

Plane = tuple[Vector, Vector]  # A point and the normal.


class Mirror(NamedTuple):
    """A level plane, and the probability that the vehicle is at the track's image in it.

    A fit shows where the plane is. Unless it is `tilted` by the fit too, the beacons give its tilt.
    """

    plane: Plane
    probability: float = 0.5
    tilted: bool = False

    def offset(self, position_map: Vector) -> Vector:
        """From a position p to its image: d = -2 n n . (p - point), for the normal n."""
        point, normal = self.plane
        return scaled(normal, -2.0 * dot(subtract(position_map, point), normal))


def is_level(plane: Plane | None) -> bool:
    """Whether a position and its image in the plane differ mainly in height."""
    return plane is not None and abs(plane[1][2]) > UPRIGHT


def near_mirror(position_map: Vector, covariance: Array, plane: Plane | None) -> bool:
    """Whether a position may be on either side of a plane."""
    if plane is None:
        return False
    point, normal = plane
    height_m = dot(subtract(position_map, point), normal)
    return height_m**2 < SIGMAS**2 * float(covariance[:3, :3].dot(normal).dot(normal))
