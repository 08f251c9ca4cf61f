"""Settings that describe the drivers. `sensors` applies them before a sample is made."""

from __future__ import annotations

from dataclasses import dataclass

from quad_range_observer.navigation.settings.declaration import setting


@dataclass(frozen=True, kw_only=True)
class ImuInputSettings:
    """How the IMU's driver reports."""

    accel_scale: float = setting(
        1.0, "Turns the driver's acceleration into m/s^2; 9.80665 for g.", bounds=(-1e3, 1e3)
    )
    gravity_removed: bool = setting(False, "The driver has taken gravity out of the acceleration.")


@dataclass(frozen=True, kw_only=True)
class RangeInputSettings:
    """How the range driver reports."""

    type: str = setting("sensor_msgs/msg/Range", "Message type of the range topics.")
    topics: tuple[str, ...] = setting((), "Range topics; empty means `range`.", kind="texts")
