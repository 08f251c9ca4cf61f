"""Between latitude, longitude and altitude, and a map whose axes point east, north and up."""

from __future__ import annotations

from quad_range_observer.errors import InputError
from quad_range_observer.geometry.vectors import Vector


class TangentPlane:
    """The map that touches the WGS 84 ellipsoid at `datum`. Angles are in degrees."""

    def __init__(self, datum: Vector) -> None:
        try:
            from pyproj import Transformer
        except ImportError:
            raise InputError(
                "latitudes and longitudes need pyproj; install python3-pyproj, as rosdep does"
            ) from None
        latitude, longitude, altitude_m = datum
        self._transformer = Transformer.from_pipeline(
            "+proj=pipeline +step +proj=unitconvert +xy_in=deg +xy_out=rad "
            "+step +proj=cart +ellps=WGS84 +step +proj=topocentric +ellps=WGS84 "
            f"+lat_0={latitude:.12f} +lon_0={longitude:.12f} +h_0={altitude_m:.6f}"
        )

    def to_map(self, geodetic: Vector) -> Vector:
        latitude, longitude, altitude_m = geodetic
        east, north, up = self._transformer.transform(longitude, latitude, altitude_m)
        return (east, north, up)

    def to_geodetic(self, position_map: Vector) -> Vector:
        east, north, up = position_map
        place = self._transformer.transform(east, north, up, direction="INVERSE")
        return (place[1], place[0], place[2])
