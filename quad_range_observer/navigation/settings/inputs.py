"""Settings that describe the drivers. `sensors` applies them before a sample is made."""

from __future__ import annotations

from dataclasses import dataclass

from ...geometry.vectors import Vector
from .declaration import ANGLE_BOUNDS, setting

_LATENCY_BOUNDS_S = (-60.0, 60.0)


@dataclass(frozen=True, kw_only=True)
class ImuInputSettings:
    """How the IMU's driver reports."""

    topic: str = setting(
        "",
        "The IMU topic; empty means `imu/data`, or in a bag the only one of its type. "
        "`none`: there is no IMU. The odometry then drives the filter in `two_d_mode`, or with no "
        "odometry the ranges alone do.",
    )
    type: str = setting(
        "",
        "The message type. The last part of its name selects the preset. If empty, it is detected.",
    )
    gyro_topic: str = setting("", "The gyro's topic, if the driver publishes it separately.")
    attitude_topic: str = setting(
        "",
        "The quaternion's topic, if the driver publishes it separately. If empty, PX4's "
        "`vehicle_attitude` is used where it shares a namespace with a `SensorCombined`; `none` "
        "prevents that.",
    )
    accel_field: str = setting(
        "",
        "Field path of the acceleration: one path to a vector or an array, or three "
        "separated by commas.",
    )
    gyro_field: str = setting("", "Field path of the angular rate, in the same forms.")
    orientation_field: str = setting(
        "",
        "Field path of a quaternion, or the four paths of its x, y, z and w; `none` to ignore it.",
    )
    stamp_field: str = setting("", "Field path of the stamp, for a type that has no header.")
    stamp_scale: float | None = setting(
        None,
        "Turns a stamp that is a number into seconds; 1e-6 for microseconds.",
        bounds=(1e-9, 1e3),
        kind="float",
    )
    accel_scale: float = setting(
        1.0, "Turns the driver's acceleration into m/s^2; 9.80665 for g.", bounds=(-1e3, 1e3)
    )
    gyro_scale: float = setting(
        1.0, "Turns the driver's angular rate into rad/s; 0.0174533 for deg/s.", bounds=(-1e3, 1e3)
    )
    accel_signs: Vector = setting(
        (1.0, 1.0, 1.0), "-1 for each axis of the accelerometer that is reversed.", bounds=(-1, 1)
    )
    gyro_signs: Vector = setting(
        (1.0, 1.0, 1.0), "-1 for each axis of the gyro that is reversed.", bounds=(-1, 1)
    )
    gravity_removed: bool = setting(False, "The driver has taken gravity out of the acceleration.")
    mounting_rpy: Vector = setting(
        (0.0, 0.0, 0.0),
        "Roll, pitch and yaw of the IMU on the base, as in a URDF joint.",
        unit="rad",
        bounds=ANGLE_BOUNDS,
    )
    world_frame: str = setting(
        "enu", "The world that the driver's quaternion refers to.", choices=("enu", "ned")
    )
    time_source: str = setting(
        "header",
        "`arrival` replaces the stamps by the time at which each message was received.",
        choices=("header", "arrival"),
    )
    latency: float = setting(
        0.0, "Subtracted from every IMU stamp.", unit="s", bounds=_LATENCY_BOUNDS_S
    )
    checks: bool = setting(
        True, "Check units, gravity and axes. Turn off for long free fall or a steady spin."
    )


@dataclass(frozen=True, kw_only=True)
class RangeInputSettings:
    """How the range driver reports. What is left empty comes from the preset for `type`."""

    type: str = setting(
        "",
        "The message type of the ranges. The last part of its name selects the preset. If "
        "empty, it is detected.",
    )
    topics: tuple[str, ...] = setting(
        (), "Range topics; empty means `range`, or in a bag those found by type.", kind="texts"
    )
    topic_ids: tuple[str, ...] = setting(
        (),
        "If each topic carries one beacon: the beacon's id for each of `range.topics`.",
        kind="texts",
    )
    value_field: str = setting("", "Field path of the range in a message, such as `nodes[].dis`.")
    scale: float | None = setting(
        None,
        "Turns the driver's range into metres; 0.001 for mm.",
        bounds=(1e-9, 1e4),
        kind="float",
    )
    id_source: str = setting(
        "auto",
        "Where the beacon id is: in `range.id_field`, the topic's name, or the index in the array.",
        choices=("auto", "field", "topic", "index_from_0", "index_from_1"),
    )
    id_field: str = setting(
        "", "Field path of the beacon id; `to_id|from_id` for either end of a pair."
    )
    valid_if: str = setting(
        "",
        "The condition for a valid reading: a field path, or a comparison such as `type != "
        "1`; `none` accepts all.",
    )
    tag_field: str = setting(
        "", "Field path of the id of the tag that measured; `none` to ignore it."
    )
    tag_id: str = setting("", "Use only this tag's ranges.")
    variance_field: str = setting(
        "", "Field path of the variance, in the range's unit squared; `none` to ignore it."
    )
    position_field: str = setting(
        "",
        "Field path of the beacon's position in metres, or `none`. A position that changes is "
        "followed. A preset's applies only if no beacon is given.",
    )
    time_source: str = setting(
        "header",
        "`arrival` replaces the stamps by the time of receipt. A type with no stamp always gets "
        "that.",
        choices=("header", "arrival"),
    )
    latency: float = setting(
        0.0, "Subtracted from every range stamp.", unit="s", bounds=_LATENCY_BOUNDS_S
    )
    topic_tags: tuple[str, ...] = setting(
        (), "If each topic carries one tag: the tag's id for each of `range.topics`.", kind="texts"
    )
    frame: str = setting(
        "", "With `mountings_from_tf`: the antenna's frame, if the messages do not name it."
    )


@dataclass(frozen=True, kw_only=True)
class DifferenceSettings:
    """How a driver of range differences reports. Noise, stamps and tags are as in `range.*`."""

    topics: tuple[str, ...] = setting(
        (),
        "Topics of range differences (TDoA). If empty, a range topic or a bag's topic is read as "
        "one if its type has a preset. `none` ignores differences, also in a CSV folder.",
        kind="texts",
    )
    type: str = setting(
        "",
        "The message type. The last part of its name selects the preset. If empty, it is detected.",
    )
    value_field: str = setting(
        "", "Field path of the distance to the beacon less the distance to the reference."
    )
    id_field: str = setting("", "Field path of the beacon's id.")
    reference_field: str = setting("", "Field path of the reference beacon's id.")
    pairs: tuple[str, ...] = setting(
        (),
        "For an array with no ids: the pair of each entry, as `REFERENCE-BEACON` or as the "
        "Crazyflie's log variable, such as `tdoa2.d0-1`. An entry with no `-` is skipped.",
        kind="texts",
    )
    scale: float | None = setting(
        None,
        "Turns the driver's value into metres: -1 for the opposite sign, 0.299792 for nanoseconds.",
        bounds=(-1e9, 1e9),
        kind="float",
    )
    valid_if: str = setting(
        "", "The condition for a valid reading: a field path, or a comparison such as `type != 1`."
    )
    tag_field: str = setting("", "Field path of the id of the tag that measured.")
    variance_field: str = setting("", "Field path of the variance, in the value's unit squared.")
    topic_tags: tuple[str, ...] = setting(
        (),
        "If each topic carries one tag: the tag's id for each of `difference.topics`.",
        kind="texts",
    )


@dataclass(frozen=True, kw_only=True)
class AidInputSettings:
    """What the odometry's driver and the altitude's have in common."""

    topic: str = setting(
        "",
        "The sensor's topic. If empty, no topic is used. `none` also ignores the sensor's file "
        "in a CSV folder.",
    )
    type: str = setting(
        "",
        "The message type. The last part of its name selects the preset. If empty, it is detected.",
    )
    valid_if: str = setting(
        "",
        "The condition for a valid reading: a field path, or a comparison such as `status == "
        "0`. It adds to the preset's, and `none` accepts all.",
    )
    variance_field: str = setting(
        "", "Field path of the variance or the covariance matrix; `none` to ignore it."
    )
    scale: float = setting(1.0, "Turns the driver's values into SI units.", bounds=(-1e4, 1e4))
    time_source: str = setting(
        "header",
        "`arrival` replaces the stamps by the time of receipt. A type with no stamp always gets "
        "that.",
        choices=("header", "arrival"),
    )
    latency: float = setting(
        0.0, "Subtracted from every stamp.", unit="s", bounds=_LATENCY_BOUNDS_S
    )


@dataclass(frozen=True, kw_only=True)
class OdometryInputSettings(AidInputSettings):
    """How the odometry's driver reports. What is left empty comes from the preset for `type`."""

    vx_field: str = setting("", "Field path of the forward velocity; `none` if it is not measured.")
    vy_field: str = setting(
        "", "Field path of the velocity to the left; `none` if it is not measured."
    )
    vz_field: str = setting("", "Field path of the upward velocity; `none` if it is not measured.")
    wz_field: str = setting("", "Field path of the yaw rate; `none` if it is not measured.")
    turn_scale: float = setting(
        1.0, "Turns the driver's yaw rate into rad/s; 0.0174533 for deg/s.", bounds=(-1e3, 1e3)
    )
    checks: bool = setting(
        True,
        "Check the units, the axes and for stuck values. Turn off for a robot that mostly "
        "drives backward.",
    )


@dataclass(frozen=True, kw_only=True)
class AltitudeInputSettings(AidInputSettings):
    """How the altitude's driver reports. What is left empty comes from the preset for `type`."""

    value_field: str = setting("", "Field path of the value in a message.")
    sensor: str = setting(
        "auto",
        "What the value is: a z `position`, the distance that a downward `rangefinder` measures, "
        "or a pressure in pascals. `auto` decides by the message type, but cannot tell water "
        "from air pressure.",
        choices=("auto", "position", "rangefinder", "water_pressure", "air_pressure"),
    )
    surface_pressure: float = setting(
        101325.0,
        "What a water pressure reads at the surface; 0 for a gauge pressure.",
        unit="Pa",
        bounds=(-2e4, 2e5),
    )
    water_density: float = setting(
        1025.0,
        "The water's density. The default is for sea water; use 998 for fresh water.",
        unit="kg/m^3",
        bounds=(500.0, 2000.0),
    )
