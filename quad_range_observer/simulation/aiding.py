"""Simulated wheels, DVLs, optical flow and altitude, and the readings that they give."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from quad_range_observer.errors import InputError
from quad_range_observer.geometry.vectors import Array
from quad_range_observer.navigation.samples import AltitudeSample, BeaconSample, OdometrySample
from quad_range_observer.sensors.outputs.outgoing import OdometryNumbers
from quad_range_observer.simulation.motion import Motion

ODOMETRY_TOPIC, ALTITUDE_TOPIC, ALTITUDE_RATE_HZ = "odom", "altitude", 10.0
_SLIP_S, _SLIP_GAIN = 2.0, 2.0  # Wheels that slip spin at twice the true speed.
_RESTING = 1e-6  # An encoder that does not move reads exactly 0.
_UNMEASURED = 1e6  # The variance with which drivers mark an axis that they do not measure.


@dataclass(frozen=True, kw_only=True)
class OdometryGrade:
    """Which of vx, vy, vz and the yaw rate a sensor `measures`, and its errors, one sigma.

    The scales of speed and yaw rate, and the yaw rate's bias, are drawn once for a run. The
    wheels slip for `slip_share` of the time.
    """

    measures: tuple[bool, bool, bool, bool] = (True, True, True, True)
    rate_hz: float = 10.0
    stddev: float = 0.0
    turn_stddev: float = 0.0
    scale_stddev: float = 0.0
    turn_bias_stddev: float = 0.0
    slip_share: float = 0.0

    def __post_init__(self) -> None:
        if not 0 <= self.slip_share <= 0.5:
            raise InputError(f"--slip is {self.slip_share:g}; give a share from 0 to 0.5")

    def parameters(self) -> dict[str, object]:
        """What its data sheet would tell the estimator."""
        return {
            "odometry.topic": ODOMETRY_TOPIC,
            "odometry.stddev": max(self.stddev, 1e-3),
            "odometry.turn_stddev": max(self.turn_stddev, 1e-4),
            "odometry.scale_stddev": max(self.scale_stddev, 1e-4),
            "odometry.turn_bias_stddev": max(self.turn_bias_stddev, 1e-6),
        }


ODOMETERS = {
    "wheels": OdometryGrade(
        measures=(True, False, False, True),
        stddev=0.02,
        turn_stddev=0.01,
        scale_stddev=0.02,
        turn_bias_stddev=0.002,
    ),
    "dvl": OdometryGrade(
        measures=(True, True, True, False), rate_hz=5.0, stddev=0.02, scale_stddev=0.01
    ),
    "flow": OdometryGrade(
        measures=(True, True, False, False), rate_hz=40.0, stddev=0.2, scale_stddev=0.05
    ),
}


def read_odometry(
    motion: Motion,
    grade: OdometryGrade,
    stamps_ns: NDArray[np.int64],
    time_s: Array,
    rng: np.random.Generator,
) -> Iterator[OdometrySample]:
    """The mean of the body's velocity and yaw rate since the sample before, with the errors."""
    nodes, weights = np.polynomial.legendre.leggauss(3)
    truth = np.zeros((len(time_s), 4))
    for node, weight in zip(nodes, weights, strict=True):
        at_s = time_s - (1.0 - node) / (2.0 * grade.rate_hz)
        truth[:, :3] += (
            weight / 2 * motion.attitude(at_s).apply(motion.velocity(at_s), inverse=True)
        )
        truth[:, 3] += weight / 2 * motion.angular_rate_body(at_s)[:, 2]
    speed_scale, turn_scale = 1.0 + grade.scale_stddev * rng.normal(size=2)
    values = truth * [speed_scale, speed_scale, speed_scale, turn_scale]
    values[:, 3] += grade.turn_bias_stddev * rng.normal()
    if grade.slip_share:
        period_s = _SLIP_S / grade.slip_share
        values[time_s % period_s > period_s - _SLIP_S, :3] *= _SLIP_GAIN
    values += rng.normal(size=values.shape) * ([grade.stddev] * 3 + [grade.turn_stddev])
    if grade.measures[3]:
        values[abs(truth).max(axis=1) < _RESTING] = 0.0
    for stamp_ns, row in zip(stamps_ns.tolist(), values.tolist(), strict=True):
        x, y, z, rate = (
            value if kept else None for value, kept in zip(row, grade.measures, strict=True)
        )
        yield OdometrySample(stamp_ns, (x, y, z), rate)


def read_altitude(
    motion: Motion,
    stddev_m: float,
    stamps_ns: NDArray[np.int64],
    time_s: Array,
    rng: np.random.Generator,
) -> Iterator[AltitudeSample]:
    heights_m = motion.position(time_s)[:, 2] + stddev_m * rng.normal(size=len(time_s))
    return map(AltitudeSample, stamps_ns.tolist(), heights_m.tolist())


def as_odometry(sample: OdometrySample | AltitudeSample | BeaconSample) -> OdometryNumbers:
    """As a `nav_msgs/Odometry` whose variances mark all else as not measured."""
    pose: list[float | None] = [None] * 6
    twist = pose.copy()
    if isinstance(sample, AltitudeSample):
        pose[2] = sample.altitude_m
    elif isinstance(sample, BeaconSample):
        pose[:3] = sample.position_map
    else:
        twist[:3], twist[5] = sample.velocity_m_s, sample.yaw_rate_rad_s
    x, y, z, _, _, _, vx, vy, vz, wx, wy, wz = (value or 0.0 for value in pose + twist)
    unknown = [np.diag([_UNMEASURED * (value is None) for value in part]) for part in (pose, twist)]
    level = (0.0, 0.0, 0.0, 1.0)
    return OdometryNumbers(
        sample.stamp_ns, (x, y, z), level, unknown[0], (vx, vy, vz), (wx, wy, wz), unknown[1]
    )
