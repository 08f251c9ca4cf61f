"""The messages in which a moving beacon reports its position."""

from __future__ import annotations

import math
from typing import Any

from quad_range_observer.errors import InputError
from quad_range_observer.geometry.rotation import normalised, rotate
from quad_range_observer.geometry.vectors import ZERO, Vector, add
from quad_range_observer.navigation.settings import Settings
from quad_range_observer.sensors.drivers.field_paths import FieldPath, MissingFieldError
from quad_range_observer.sensors.drivers.range_drivers import by_last_name
from quad_range_observer.sensors.files.geodesy import TangentPlane
from quad_range_observer.sensors.problems import Problem, ProblemLog

STANDARD_BEACON_TYPE = "geometry_msgs/msg/PoseStamped"
# By the type's last name: the paths of the pose or the point, and of the covariance.
_PRESETS = {
    "PoseStamped": ("pose", ""),
    "PoseWithCovarianceStamped": ("pose.pose", "pose.covariance"),
    "Odometry": ("pose.pose", "pose.covariance"),
    "PointStamped": ("point", ""),
    "NavSatFix": ("", "position_covariance"),
}
_NOWHERE = (math.nan,) * 3


def beacon_preset(type_name: str) -> tuple[str, str] | None:
    return by_last_name(_PRESETS, type_name)


class BeaconAdapter:
    """Reads the messages of one beacon's topic."""

    def __init__(self, beacon: str, type_name: str, settings: Settings) -> None:
        self._setting, self._frame = f"beacons.{beacon}.topic", settings.map_frame
        if (preset := beacon_preset(type_name)) is None:
            raise InputError(
                f"{self._setting} carries {type_name}; give one of {', '.join(_PRESETS)}"
            )
        self._place, self._covariance = (FieldPath(p, self._setting) if p else None for p in preset)
        self._plane = None if self._place else _tangent_plane(settings, self._setting)
        self._antenna = settings.beacon_antennas.get(beacon, ZERO)

    def read(self, message: Any) -> tuple[Vector, Vector | None] | None:
        """The antenna's position in the map and its stddevs, or None if there is no fix."""
        try:
            found = (
                self._from_fix(message)
                if self._place is None
                else self._from_pose(message, self._place)
            )
            if found is None or self._covariance is None:
                return found and (found, None)
            matrix = self._covariance.read(message)[0]
        except (AttributeError, TypeError, IndexError):
            raise InputError(f"its type is not the standard one; correct {self._setting}") from None
        x, y, z = (math.sqrt(max(each, 0.0)) for each in matrix[:: math.isqrt(len(matrix)) + 1][:3])
        return found, (x, y, z) if getattr(message, "position_covariance_type", True) else None

    def _from_fix(self, fix: Any) -> Vector | None:
        if fix.status.status < 0 or self._plane is None:
            return None
        return add(_to_map(self._plane, fix.latitude, fix.longitude, fix.altitude), self._antenna)

    def _from_pose(self, message: Any, path: FieldPath) -> Vector:
        if (frame := message.header.frame_id.lstrip("/")) not in ("", self._frame):
            raise InputError(
                f"its frame is {frame!r}, and not {self._frame!r}; publish it in that frame, or if "
                "the two are one, set map_frame"
            )
        place, arm = path.read(message)[0], self._antenna
        if arm != ZERO and (q := getattr(place, "orientation", None)):
            is_unit = abs(math.hypot(*(xyzw := (q.x, q.y, q.z, q.w))) - 1.0) < 0.1
            arm = rotate(normalised(xyzw), arm) if is_unit else _NOWHERE
        point = getattr(place, "position", place)
        return add((point.x, point.y, point.z), arm)


class Px4Beacons:
    """What `px4_msgs/RangingBeacon` holds beside the range."""

    def __init__(self, settings: Settings, log: ProblemLog) -> None:
        self._settings, self._log = settings, log
        self._plane: TangentPlane | None = None
        self._altitude_type: int | None = None

    def read(self, message: Any) -> tuple[float | None, Vector | None, Vector | None]:
        """The range's variance, and the beacon's position in the map and its stddevs."""
        stddev_m = float(message.range_accuracy)
        variance_m2 = stddev_m**2 if 0 < stddev_m < math.inf else None
        if self._settings.datum is None and self._settings.beacons:
            return variance_m2, None, None
        try:
            self._plane = self._plane or _tangent_plane(self._settings, "the range topic")
        except InputError as error:
            raise MissingFieldError(str(error)) from None
        if self._altitude_type is None and message.alt_type:
            text = "the beacons' altitudes are over sea level, so give that of the datum likewise"
            self._log.announce("sea level", text)
        if self._altitude_type not in (None, message.alt_type):
            text = (
                "some beacons' altitudes are over sea level and some are not; give all one alt_type"
            )
            self._log.record("altitudes", Problem("mixed altitudes", text))
        self._altitude_type = message.alt_type
        position = _to_map(self._plane, message.lat, message.lon, message.alt)
        return (
            variance_m2,
            position,
            (float(message.hacc), float(message.hacc), float(message.vacc)),
        )


def _tangent_plane(settings: Settings, source: str) -> TangentPlane:
    if settings.datum is None:
        raise InputError(
            f"{source} gives latitudes; set datum to the latitude, longitude and height of the "
            "map's origin"
        )
    return TangentPlane(settings.datum)


def _to_map(plane: TangentPlane, latitude: float, longitude: float, altitude_m: float) -> Vector:
    """A receiver with no fix may report 0 and 0."""
    return plane.to_map((latitude, longitude, altitude_m)) if latitude or longitude else _NOWHERE
