"""Settings of the estimator: the sensors' errors, and what is known of the vehicle."""

from __future__ import annotations

from dataclasses import dataclass

from ...geometry.vectors import Vector
from .declaration import ANGLE_BOUNDS, setting
from .inputs import ImuInputSettings, RangeInputSettings

MAX_COORDINATE_M = 1e8


@dataclass(frozen=True, kw_only=True)
class ImuSettings(ImuInputSettings):
    """The parameters `imu.*`."""

    orientation: str = setting(
        "auto",
        "`absolute`: the message's quaternion is in the map frame, after `imu.yaw_offset`. "
        "`tilt`: its heading is arbitrary. `none`: ignore it. "
        "`auto`: `none` with several beacons; with one, `absolute`, or `tilt` if "
        "`initial_heading` is set.",
        choices=("auto", "absolute", "tilt", "none"),
    )
    yaw_offset: float = setting(
        0.0, "Added to the quaternion's heading.", unit="rad", bounds=ANGLE_BOUNDS
    )
    orientation_stddev: float = setting(
        0.05,
        "Standard deviation of the quaternion's error, per axis.",
        unit="rad",
        bounds=(1e-6, 1.0),
        tunable=True,
    )
    orientation_time: float = setting(
        30.0, "Correlation time of the quaternion's error.", unit="s", bounds=(0.1, 1e6)
    )
    accel_noise_density: float = setting(
        0.05,
        "White noise of the accelerometer; measured if not given. Strong vibration raises it.",
        unit="m/s^2/sqrt(Hz)",
        bounds=(1e-6, 10.0),
        tunable=True,
    )
    gyro_noise_density: float = setting(
        0.002,
        "White noise of the gyro; measured if not given.",
        unit="rad/s/sqrt(Hz)",
        bounds=(1e-8, 1.0),
        tunable=True,
    )
    accel_bias_stddev: float = setting(
        0.2,
        "Standard deviation of the accelerometer's bias, per axis. If it is 0 and "
        "`imu.orientation_stddev` is at most 0.0002, the augmented filter has no bias states.",
        unit="m/s^2",
        bounds=(0.0, 5.0),
    )
    gyro_bias_stddev: float = setting(
        0.01, "Standard deviation of the gyro's bias, per axis.", unit="rad/s", bounds=(0.0, 0.5)
    )
    bias_time: float = setting(
        86400.0,
        "Time in which a bias drifts by one standard deviation.",
        unit="s",
        bounds=(1.0, 1e9),
    )
    mounting_position: Vector = setting(
        (0.0, 0.0, 0.0), "The IMU's position in the base frame.", unit="m", bounds=(-100.0, 100.0)
    )


@dataclass(frozen=True, kw_only=True)
class RangeSettings(RangeInputSettings):
    """The parameters `range.*`."""

    stddev: float = setting(
        0.1,
        "Standard deviation of a range. Any part that does not show as white noise is modelled "
        "as a slow drift.",
        unit="m",
        bounds=(1e-4, 100.0),
        tunable=True,
    )
    bias_stddev: float = setting(
        0.2,
        "Standard deviation of a constant error that all ranges share.",
        unit="m",
        bounds=(0.0, 100.0),
    )
    wander_time: float = setting(
        10.0, "Correlation time of each beacon's slow error.", unit="s", bounds=(0.1, 1e6)
    )
    antenna_offset: Vector = setting(
        (0.0, 0.0, 0.0),
        "The antenna's offset from the IMU, in the body frame.",
        unit="m",
        bounds=(-100.0, 100.0),
    )
    max_delay: float = setting(
        0.25,
        "A range that arrives up to this late is used at its own stamp. Later ones are dropped.",
        unit="s",
        bounds=(0.0, 5.0),
    )
    max_range: float = setting(
        20_000.0, "Longer ranges are dropped.", unit="m", bounds=(0.1, 1e6), tunable=True
    )


@dataclass(frozen=True, kw_only=True)
class HealthSettings:
    """The parameters `health.*`."""

    max_position_error: float = setting(
        1.0,
        "`trusted` promises that the position is within this distance of the truth.",
        unit="m",
        bounds=(1e-3, 1e4),
        tunable=True,
    )
    require_protection: bool = setting(
        False,
        "`trusted` also needs `protection_radius` within `health.max_position_error`. "
        "`trusted_xy` needs the horizontal radius within it, and so does `trusted` where the "
        "height is not required.",
        tunable=True,
    )
    max_heading_error: float = setting(
        0.26,
        "`trusted_heading` promises that the heading is within this angle of the truth.",
        unit="rad",
        bounds=(1e-3, 3.0),
        tunable=True,
    )
    require_height: bool = setting(
        True,
        "If false, `trusted`, and so `~/pose` and `/tf`, need only the horizontal position.",
        tunable=True,
    )
    require_heading: bool = setting(
        False,
        "If true, `trusted`, and so `~/pose` and `/tf`, also need `trusted_heading`.",
        tunable=True,
    )
    window: float = setting(
        20.0,
        "The time window over which excitation (whether motion and beacons determine the "
        "position) is judged. It grows for slow ranges or a slow vehicle.",
        unit="s",
        bounds=(2.0, 240.0),
    )


def _interval(axis: str) -> tuple[float, float] | None:
    return setting(
        None,
        f"[minimum, maximum] map {axis} that the vehicle can reach. Rules out mirror solutions.",
        unit="m",
        bounds=(-MAX_COORDINATE_M, MAX_COORDINATE_M),
        kind="floats",
        length=2,
    )


@dataclass(frozen=True, kw_only=True)
class BoundsSettings:
    """The parameters `bounds.*`."""

    x: tuple[float, float] | None = _interval("x")
    y: tuple[float, float] | None = _interval("y")
    z: tuple[float, float] | None = _interval("z")

    @property
    def given(self) -> bool:
        return any((self.x, self.y, self.z))


@dataclass(frozen=True, kw_only=True)
class EstimatorSettings:
    """The estimator's parameters that belong to no group."""

    frequency: float = setting(
        50.0, "The fixed rate of propagation and output.", unit="Hz", bounds=(1.0, 500.0)
    )
    estimator: str = setting(
        "refined",
        "`refined` publishes the tracking filter, which is more accurate. `augmented` publishes "
        "the paper's augmented Kalman filter, which otherwise only gives a first guess.",
        choices=("refined", "augmented"),
    )
    beacons_file: str = setting(
        "",
        "A CSV file with the columns beacon,x,y,z in the map frame, or "
        "beacon,latitude,longitude,altitude. A column range_offset is optional.",
    )
    two_d_mode: bool = setting(
        False,
        "A ground vehicle whose IMU stays at `height`. Always on where odometry drives the filter.",
    )
    height: float = setting(
        0.0,
        "In `two_d_mode`, the map z of the IMU, or of the base if there is no IMU.",
        unit="m",
        bounds=(-MAX_COORDINATE_M, MAX_COORDINATE_M),
    )
    initial_heading: float | None = setting(
        None,
        "Heading at the start, counter-clockwise from the map's x axis. Needed with one beacon "
        "if the IMU gives no absolute heading.",
        unit="rad",
        bounds=ANGLE_BOUNDS,
        kind="float",
    )
    initial_heading_stddev: float = setting(
        0.02, "Standard deviation of `initial_heading`.", unit="rad", bounds=(1e-6, 1.0)
    )
    gravity: float = setting(9.80665, "Local gravity.", unit="m/s^2", bounds=(0.1, 30.0))
    sensor_timeout: float = setting(
        1.0,
        "A sensor that sends nothing for longer than this is reported as silent.",
        unit="s",
        bounds=(0.01, 600.0),
    )
    restart_gap: float = setting(
        10.0,
        "A longer jump in the stamps of the sensor that drives the filter restarts the estimate.",
        unit="s",
        bounds=(1, 60),
    )

    @property
    def axes(self) -> int:
        """How many axes of the position are estimated."""
        return 2 if self.two_d_mode else 3
