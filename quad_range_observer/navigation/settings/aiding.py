"""Settings of the sensors that aid the ranges: odometry and altitude."""

from __future__ import annotations

from dataclasses import dataclass

from ...geometry.vectors import Vector
from .declaration import ANGLE_BOUNDS, setting
from .estimator import MAX_COORDINATE_M
from .inputs import AltitudeInputSettings, OdometryInputSettings


@dataclass(frozen=True, kw_only=True)
class OdometrySettings(OdometryInputSettings):
    """The parameters `odometry.*`."""

    stddev: float = setting(
        0.05,
        "Standard deviation of one velocity sample. Used if the message has no variance.",
        unit="m/s",
        bounds=(1e-4, 10.0),
        tunable=True,
    )
    turn_stddev: float = setting(
        0.02,
        "Standard deviation of one yaw rate sample. Used if there is no IMU and the message has "
        "no variance.",
        unit="rad/s",
        bounds=(1e-5, 10.0),
        tunable=True,
    )
    scale_stddev: float = setting(
        0.05,
        "Expected scale error of the speed and of the yaw rate; 0.05 is 5%. Both scales are "
        "estimated.",
        bounds=(1e-6, 0.3),
    )
    turn_bias_stddev: float = setting(
        0.01,
        "Expected bias of the yaw rate while the vehicle moves. Used, and estimated, if there is "
        "no IMU.",
        unit="rad/s",
        bounds=(1e-6, 0.5),
    )
    mounting_position: Vector = setting(
        (0.0, 0.0, 0.0), "The sensor's position in the base frame.", unit="m", bounds=(-100, 100)
    )
    mounting_rpy: Vector | None = setting(
        None,
        "Roll, pitch and yaw of the message's frame on the base, as in a URDF joint. If unset, "
        "it is the base frame, or for a DVL the base frame with z down.",
        unit="rad",
        bounds=ANGLE_BOUNDS,
        kind="floats",
        length=3,
    )


@dataclass(frozen=True, kw_only=True)
class AltitudeSettings(AltitudeInputSettings):
    """The parameters `altitude.*`."""

    stddev: float = setting(
        0.1,
        "Standard deviation of one sample. Used if the message has no variance.",
        unit="m",
        bounds=(1e-4, 100.0),
        tunable=True,
    )
    offset: float = setting(
        0.0,
        "The map z at which the sensor reads 0: that of the floor, or of the water's surface.",
        unit="m",
        bounds=(-MAX_COORDINATE_M, MAX_COORDINATE_M),
    )
    offset_stddev: float | None = setting(
        None,
        "Standard deviation of `altitude.offset`, whose error is estimated. If unset, it is 0 "
        "for a position, 0.03 for a rangefinder, 0.3 for water pressure, and unbounded for air "
        "pressure.",
        unit="m",
        bounds=(0.0, 1e4),
        kind="float",
    )
    mounting_position: Vector = setting(
        (0.0, 0.0, 0.0), "The sensor's position in the base frame.", unit="m", bounds=(-100, 100)
    )
