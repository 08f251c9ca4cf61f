"""The message layouts of odometry and altitude drivers, as data, and how to read one."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from quad_range_observer.errors import InputError
from quad_range_observer.geometry.rotation import Quaternion
from quad_range_observer.geometry.vectors import Vector
from quad_range_observer.navigation.samples import AltitudeSensor
from quad_range_observer.navigation.settings import UNUSED, Settings
from quad_range_observer.sensors.drivers.field_paths import (
    FieldCondition,
    FieldPath,
    MissingFieldError,
    as_number,
)
from quad_range_observer.sensors.drivers.range_drivers import by_last_name

ODOMETRY, ALTITUDE = "odometry", "altitude"
STANDARD_TYPES = {ODOMETRY: "nav_msgs/msg/Odometry", ALTITUDE: "sensor_msgs/msg/Range"}
# The settings that name the paths of the values, and each value's axis among x, y, z, r, p, y.
_VALUES = {
    ODOMETRY: {"vx_field": 0, "vy_field": 1, "vz_field": 2, "wz_field": 5},
    ALTITUDE: {"value_field": 2},
}
OdometryPose = tuple[Vector, Quaternion]


class AidLayout(NamedTuple):
    """A preset's `variance` and conditions may be missing in another driver's type of its name.

    `pose` leads to an odometry's position and orientation, which serve where its velocity is empty.
    """

    values: tuple[str, ...]
    variance: str = ""
    valid_if: tuple[str, ...] = ()
    sensor: AltitudeSensor | None = "position"
    is_dvl: bool = False
    pose: str = ""


def _twist(path: str, variance: str = "") -> AidLayout:
    fields = ("linear.x", "linear.y", "linear.z", "angular.z")
    return AidLayout(tuple(path + field for field in fields), variance)


_POSE = AidLayout(("pose.pose.position.z",), "pose.covariance")
# By the type's last name, as for ranges.
PRESETS: Mapping[str, Mapping[str, AidLayout]] = {
    ODOMETRY: {
        "Odometry": _twist("twist.twist.", "twist.covariance")._replace(pose="pose.pose"),
        "PoseWithCovarianceStamped": AidLayout(("",) * 4, pose="pose.pose"),
        "PoseStamped": AidLayout(("",) * 4, pose="pose"),
        "TwistWithCovarianceStamped": _twist("twist.twist.", "twist.covariance"),
        "TwistStamped": _twist("twist."),
        # Mode 2 tracks the water, not the bottom. Three beams are the least that give a velocity.
        "Dvl": AidLayout(
            ("velocity.x", "velocity.y", "velocity.z", ""),
            "velocity_covar|velocity_covariance|covariance",
            ("velocity_mode != 2", "num_good_beams >= 3", "velocity_valid"),
            is_dvl=True,
        ),
    },
    ALTITUDE: {
        "Range": AidLayout(("range",), "variance", sensor="rangefinder"),
        "FluidPressure": AidLayout(("fluid_pressure",), "variance", sensor=None),
        "Odometry": _POSE,
        "PoseWithCovarianceStamped": _POSE,
        "PoseStamped": AidLayout(("pose.position.z",)),
        "PointStamped": AidLayout(("point.z",)),
    },
}


def with_driver(settings: Settings) -> Settings:
    """Where sensors come on topics, no IMU and no `odometry.topic` mean ranges alone."""
    alone = not (settings.has_imu or settings.odometry.topic)
    return settings.updated({"odometry.topic": UNUSED}) if alone else settings


def aid_topics(settings: Settings) -> dict[str, str]:
    """The topic of each of the two that is in use."""
    topics = {ODOMETRY: settings.odometry.topic, ALTITUDE: settings.altitude.topic}
    return {aid: topic for aid, topic in topics.items() if topic not in ("", UNUSED)}


def aid_preset(aid: str, type_name: str) -> AidLayout | None:
    return by_last_name(PRESETS[aid], type_name)


def aid_layout(aid: str, type_name: str, settings: Settings) -> AidLayout:
    """The type's preset with the user's overrides."""
    chosen, names = getattr(settings, aid), list(_VALUES[aid])
    layout = aid_preset(aid, type_name) or AidLayout(("",) * len(names))
    given = [getattr(chosen, name) for name in names]
    if aid == ODOMETRY and any("position" in path for path in given):
        raise InputError(
            "an odometry.*_field leads to a position, but a velocity is needed; give the path of "
            "the velocity in the vehicle's own frame, such as twist.twist.linear.x, or give no "
            "path for a type that holds a whole pose"
        )
    values = tuple(map(_override, layout.values, given))
    # The pose gives the axes of the preset, less those that the user has turned off.
    used = (
        tuple(path != UNUSED for path in given) if layout.pose and {*given} <= {"", UNUSED} else ()
    )
    measured = used or values
    if not any(measured[:3]):
        holds = (
            "holds a position, and neither a velocity nor an orientation"
            if aid_preset(ALTITUDE, type_name) and "Point" in type_name
            else "has no preset"
        )
        raise InputError(
            f"the type {type_name} {holds}; choose another {aid}.topic, or set {aid}.{names[0]}"
        )
    if aid == ODOMETRY and not settings.has_imu and not (measured[0] and measured[3]):
        raise InputError(
            f"with no IMU the odometry needs a forward speed and a yaw rate, and {type_name} gives "
            "none; set odometry.vx_field and odometry.wz_field, or imu.topic"
        )
    sensor = layout.sensor if getattr(chosen, "sensor", "auto") == "auto" else chosen.sensor
    if sensor is None:
        raise InputError(
            f"{type_name} does not say whether it is a water or an air pressure; set "
            "altitude.sensor to water_pressure or air_pressure"
        )
    valid_if = () if chosen.valid_if == UNUSED else layout.valid_if
    variance = _override(layout.variance, chosen.variance_field)
    return AidLayout(
        values,
        variance,
        valid_if,
        sensor,
        layout.is_dvl,
        layout.pose * bool(used),
    )


class BottomLock:
    """The marks of a lost bottom that mean something else in another type called DVL."""

    def __init__(self) -> None:
        self._reports_beams = False

    def holds(self, message: Any) -> bool:
        if hasattr(message, "velocity_covariance"):  # UUV Simulator and Stonefish.
            return bool(
                message.velocity_covariance[0] >= 0 and getattr(message, "altitude", 0) != -1
            )
        # A driver that reports no single beam leaves both of these flags false.
        valid = bool(getattr(message, "beam_velocities_valid", True))
        self._reports_beams |= valid or bool(getattr(message, "beam_ranges_valid", False))
        return valid or not self._reports_beams


class AidAdapter:
    """Reads the messages of one type."""

    def __init__(self, aid: str, type_name: str, settings: Settings) -> None:
        self.layout = layout = aid_layout(aid, type_name, settings)
        self._aid, chosen = aid, getattr(settings, aid)
        named = zip(layout.values, _VALUES[aid], strict=True)
        self._values = [FieldPath(path, f"{aid}.{name}") if path else None for path, name in named]
        self._valid = [FieldCondition(text, f"{aid}.valid_if") for text in layout.valid_if]
        own = filter(None, [_override("", chosen.valid_if)])
        self._own_valid = [FieldCondition(text, f"{aid}.valid_if") for text in own]
        self._lock = BottomLock() if layout.is_dvl and chosen.valid_if != UNUSED else None
        variances = filter(None, layout.variance.split("|"))
        self._variance = [FieldPath(path, f"{aid}.variance_field") for path in variances]
        self._pose = [FieldPath(path, f"{aid}.type") for path in [layout.pose] if path]
        self._has_preset_variance = not chosen.variance_field

    def read(self, message: Any) -> tuple[list[float | None], list[float]] | None:
        """The values and their variances, or None for a message that is flagged invalid."""
        try:
            flags = _read(self._valid, message, True, bool)
            flags += _read(self._own_valid, message, False, bool)
            if not all(flags) or (self._lock and not self._lock.holds(message)):
                return None
            values = [as_number(path.read(message)[0]) if path else None for path in self._values]
            matrices = _read(self._variance, message, self._has_preset_variance, _diagonal)
        except MissingFieldError:
            raise
        except (TypeError, ValueError, IndexError, OverflowError):
            raise MissingFieldError(
                f"a field path leads to a value of the wrong type; each {self._aid}.*_field must "
                "end at a number, and variance_field may end at a covariance matrix"
            ) from None
        diagonal, axes = matrices[0] if matrices else [], _VALUES[self._aid].values()
        return values, [diagonal[axis] if axis < len(diagonal) else 0.0 for axis in axes]

    def read_pose(self, message: Any) -> OdometryPose | None:
        """None where the layout has none, or this driver's type of that name lacks it."""
        return next(iter(_read(self._pose, message, True, _pose)), None)


def _pose(pose: Any) -> OdometryPose:
    p, q = pose.position, pose.orientation
    return (p.x, p.y, p.z), (q.x, q.y, q.z, q.w)


def _override(preset: str, given: str) -> str:
    return "" if given == UNUSED else given or preset


def _read(
    paths: list[Any], message: Any, optional: bool, convert: Callable[[Any], Any]
) -> list[Any]:
    """An optional path that the message lacks is dropped for good."""
    found = []
    for path in paths[:]:
        try:
            found.append(convert(path.read(message)[0]))
        except MissingFieldError:
            if not optional:
                raise
            paths.remove(path)
    return found


def _diagonal(variance: Any) -> Sequence[float]:
    """The variances of x, y, z and perhaps the angles, from one number, a list, or a matrix."""
    if not hasattr(variance, "__len__"):
        return [as_number(variance)] * 3
    stride = math.isqrt(len(variance)) + 1 if len(variance) in (9, 36) else 1
    return [float(entry) for entry in variance[::stride]]
