"""The message layouts of IMU drivers, as data, and how to read one."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from quad_range_observer.errors import InputError
from quad_range_observer.geometry.rotation import Quaternion, multiply
from quad_range_observer.geometry.vectors import ZERO, Vector
from quad_range_observer.navigation.settings import UNUSED, Settings
from quad_range_observer.sensors.drivers.field_paths import FieldPath, MissingFieldError, as_number
from quad_range_observer.sensors.drivers.range_adapter import header_stamp_ns
from quad_range_observer.sensors.drivers.range_drivers import by_last_name

STANDARD_IMU_TYPE = "sensor_msgs/msg/Imu"
# The parts of an IMU that may have a topic of their own, each by the setting that names it.
ACCEL, GYRO, ATTITUDE = "imu.topic", "imu.gyro_topic", "imu.attitude_topic"
NO_ORIENTATION: Quaternion = (0.0, 0.0, 0.0, 0.0)
_HALF_TURN_ABOUT_X: Quaternion = (1.0, 0.0, 0.0, 0.0)
_PX4_ATTITUDE = re.compile(r"vehicle_attitude(_v\d+)?")  # A changed definition gets a version.


class ImuLayout(NamedTuple):
    """Each path is named as the `imu.*` setting that overrides it. Stamps default to the header.

    An `aircraft` has a forward-right-down body in a north-east-down world.
    """

    accel_field: str = ""
    gyro_field: str = ""
    orientation_field: str = ""
    stamp_field: str = ""
    stamp_scale: float | None = None
    aircraft: bool = False


# By the type's last name, as for ranges.
PRESETS = {
    "Imu": ImuLayout("linear_acceleration", "angular_velocity", "orientation"),
    "SensorCombined": ImuLayout("accelerometer_m_s2", "gyro_rad", "", "timestamp", 1e-6, True),
    "VehicleAttitude": ImuLayout("", "", "q[1],q[2],q[3],q[0]", "timestamp_sample", 1e-6, True),
    "Vector3Stamped": ImuLayout("vector", "vector"),
    "QuaternionStamped": ImuLayout(orientation_field="quaternion"),
}
_FIELDS = {ACCEL: "accel_field", GYRO: "gyro_field", ATTITUDE: "orientation_field"}


class ImuReading(NamedTuple):
    """In the driver's units. The orientation of an `aircraft` refers to north-east-down.

    `resets` is PX4's count of the steps in its orientation, and the last of those steps.
    """

    stamp_ns: int | None
    force: Vector
    rate: Vector
    orientation: Quaternion | None
    aircraft: bool = False
    resets: tuple[int, Quaternion] | None = None


def imu_topics(settings: Settings) -> dict[str, str]:
    """The topic of each part that has one. That of `ACCEL` may be empty."""
    imu = settings.imu
    if not settings.has_imu:
        return {}
    others = {GYRO: imu.gyro_topic, ATTITUDE: imu.attitude_topic}
    return {ACCEL: imu.topic} | {k: name for k, name in others.items() if name not in ("", UNUSED)}


def imu_preset(type_name: str) -> ImuLayout | None:
    return by_last_name(PRESETS, type_name)


def is_whole_imu(type_name: str) -> bool:
    """Whether the type says of itself that it holds an accelerometer and a gyro."""
    preset = imu_preset(type_name) or ImuLayout()
    return bool(preset.accel_field) and preset.accel_field != preset.gyro_field


def px4_attitude_topic(
    imu_topic: str, imu_type: str, topics: Iterable[tuple[str, str]]
) -> str | None:
    """Of these names and types, the `VehicleAttitude` that stands beside a `SensorCombined`."""
    if imu_preset(imu_type) is not PRESETS["SensorCombined"]:
        return None
    for name, type_name in topics:
        namespace, _, leaf = name.rpartition("/")
        beside = namespace == imu_topic.rpartition("/")[0] and _PX4_ATTITUDE.fullmatch(leaf)
        if beside and imu_preset(type_name) is PRESETS["VehicleAttitude"]:
            return name
    return None


def imu_layout(part: str, type_name: str, settings: Settings) -> ImuLayout:
    """The type's preset with the user's overrides, and only the paths that this topic serves."""
    imu, topics = settings.imu, imu_topics(settings)
    layout = imu_preset(type_name) or ImuLayout()
    served = [each for each in _FIELDS if each == part or (part == ACCEL and each not in topics)]
    paths: dict[str, Any] = dict.fromkeys(_FIELDS.values(), "")
    for name in (_FIELDS[each] for each in served):
        given = getattr(imu, name)
        paths[name] = "" if given == UNUSED else given or getattr(layout, name)
    if part == ACCEL or not layout.stamp_field:
        paths["stamp_field"] = imu.stamp_field or layout.stamp_field
        paths["stamp_scale"] = imu.stamp_scale or layout.stamp_scale
    layout = layout._replace(**paths)
    if not paths[_FIELDS[part]]:
        raise InputError(
            f"the type {type_name} has no preset for {part}; choose another topic, or set "
            f"imu.{_FIELDS[part]} to the path of the value"
        )
    if GYRO in served and layout.gyro_field in ("", layout.accel_field):
        raise InputError(
            f"the type {type_name} has an acceleration but no angular rate; set imu.gyro_topic, "
            "or imu.gyro_field to its path"
        )
    return layout


def has_standard_layout(type_name: str, settings: Settings) -> bool:
    """Whether the message can be read straight from its bytes."""
    imu = settings.imu
    overrides = (imu.accel_field, imu.gyro_field, imu.orientation_field, imu.stamp_field)
    return type_name == STANDARD_IMU_TYPE and not any(overrides)


class ImuAdapter:
    """Reads the messages of one type, into a forward-left-up body if the preset knows better."""

    def __init__(self, part: str, type_name: str, settings: Settings) -> None:
        self._layout = layout = imu_layout(part, type_name, settings)
        self._paths: Mapping[str, list[FieldPath]] = {
            name: [FieldPath(path, f"imu.{name}") for path in text.split(",")] if text else []
            for name, text in zip(layout._fields[:4], map(str, layout), strict=False)
        }

    def read(self, message: Any) -> ImuReading:
        """Raises MissingFieldError if the layout does not fit the message."""
        ax, ay, az = self._numbers("accel_field", "xyz", message) or ZERO
        gx, gy, gz = self._numbers("gyro_field", "xyz", message) or ZERO
        orientation: Quaternion | None = None
        if numbers := self._numbers("orientation_field", "xyzw", message):
            withheld = -1 in np.ravel(getattr(message, "orientation_covariance", ()))[:1]
            x, y, z, w = NO_ORIENTATION if withheld else numbers
            orientation = (x, y, z, w)
        if not self._layout.aircraft:
            return ImuReading(self._stamp_ns(message), (ax, ay, az), (gx, gy, gz), orientation)
        orientation = orientation and multiply(orientation, _HALF_TURN_ABOUT_X)
        resets = None
        if hasattr(message, "quat_reset_counter"):
            w, x, y, z = map(float, message.delta_q_reset)
            resets = (int(message.quat_reset_counter), (x, y, z, w))
        return ImuReading(
            self._stamp_ns(message), (ax, -ay, -az), (gx, -gy, -gz), orientation, True, resets
        )

    def _numbers(self, name: str, axes: str, message: Any) -> list[float]:
        if not (paths := self._paths[name]):
            return []
        values = [value for path in paths for value in path.read(message)]
        if len(values) == 1 and all(hasattr(values[0], axis) for axis in axes):
            values = [getattr(values[0], axis) for axis in axes]
        elif len(values) == 1 and len(axes) == 3 and hasattr(values[0], "__len__"):
            values = list(values[0])
        # An array of four does not say whether w comes first or last.
        ambiguous = len(axes) == 4 and any(path.is_array for path in paths)
        try:
            if len(values) == len(axes) and not ambiguous:
                return [as_number(value) for value in values]
        except (TypeError, ValueError):
            pass
        example = "q[1],q[2],q[3],q[0] if w comes first" if len(axes) == 4 else "ax,ay,az"
        raise MissingFieldError(
            f"imu.{name} does not lead to {', '.join(axes)}; give the path of a message with "
            f"those fields, or one path for each, such as {example}"
        )

    def _stamp_ns(self, message: Any) -> int | None:
        if not (paths := self._paths["stamp_field"]):
            return header_stamp_ns(message)
        value: Any = next(iter(paths[0].read(message)), None)
        if hasattr(value, "nanosec"):
            return int(value.sec) * 1_000_000_000 + int(value.nanosec)
        scale = self._layout.stamp_scale
        is_number = isinstance(value, Real)
        if scale is None or not is_number:
            raise MissingFieldError(
                "imu.stamp_field must lead to a ROS time, or to a number that imu.stamp_scale "
                "turns into seconds (1e-6 for microseconds)"
            )
        if not abs(value * scale) < 1e10:
            return 0  # A stray stamp, which is dropped later.
        # A float cannot hold a Unix time in nanoseconds, but an integer can.
        unit_ns = round(scale * 1e9, 6)
        return int(round(value * (int(unit_ns) if unit_ns.is_integer() else unit_ns), 0))
