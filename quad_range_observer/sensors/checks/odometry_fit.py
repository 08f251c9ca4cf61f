"""Which reading of the odometry gives a path that fits the ranges, and at which scale."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from quad_range_observer.geometry.vectors import Array, subtract
from quad_range_observer.navigation import Settings
from quad_range_observer.navigation.measurements.velocity import VelocityModel
from quad_range_observer.navigation.motion.odometric_path import turn_errors
from quad_range_observer.sensors.checks.scatter import robust_stddev
from quad_range_observer.sensors.problems import Problem

# The odometry as it is fits the ranges; and no mistake does.
FITS, CONFIRMED = (Problem(kind, "", blocking=False) for kind in ("fits", "confirmed"))
_BIASES = (-2.0, -1.0, 0.0, 1.0, 2.0)  # In stddevs of the yaw rate's bias.
_TURN_GAINS = (0.5, 0.58, 0.67, 0.77, 1.3, 1.5, 1.75, 2.0)  # Wheels that skid to steer have such.
_FITS_SIGMAS = 2.0  # The scatter that a right path leaves, with its own drift.
_CLEARLY = 2.5  # The ratio of two scatters that chance does not give.
_SIGMAS = 5.0
# A wheel's size is not off by more. A climb that the odometry does not see may hide more.
_LARGEST_SCALE, _LARGEST_SCALE_IN_SPACE = 1.3, 2.0
_POSITION = Problem(
    "the odometry is a position",
    "the odometry's values behave like a position, but a velocity is needed; give the velocity "
    "in the vehicle's own frame, which in a nav_msgs/Odometry is the twist",
)
_FIXED_FRAME = Problem(
    "the odometry is in a fixed frame",
    "the odometry's velocity seems to be in a fixed frame, such as odom; give it in the "
    "vehicle's own frame",
)
_REVERSED_TURN = Problem(
    "the yaw rate is reversed",
    "the odometry's yaw rate seems to have the wrong sign; a left turn must be positive, so "
    "reverse the sign of odometry.turn_scale; if it is positive already, the beacons' map is "
    "mirrored, so set beacons_scale to [1, -1, 1]",
)
_REVERSED_GYRO = Problem(
    "the gyro is reversed",
    "the vehicle turns the other way than the IMU's gyro says; if a left turn reads negative, "
    "reverse that axis in imu.gyro_signs; if not, the beacons' map is mirrored, so set "
    "beacons_scale to [1, -1, 1]",
)
_DEGREES = Problem(
    "the yaw rate is in degrees",
    "the odometry's yaw rate seems to be in deg/s; set odometry.turn_scale to 0.0174533",
)


class _Fit(NamedTuple):
    """The residuals' scatter in metres, and the square of the path's scale with its stddev."""

    scatter_m: float
    scale2: float
    scale2_stddev: float


def judge_by_ranges(rows: Array, ranges: Array, settings: Settings) -> Problem | None:
    """None if the data do not tell. A range is (t, r, beacon), and a row as OdometryChecks's."""
    rows = rows[(rows[:, 0] >= ranges[:, 0].min() - 1.0) & (rows[:, 1] > 0)]
    if len(rows) < 3:
        return None
    ranges = ranges[(ranges[:, 0] >= rows[0, 0]) & (ranges[:, 0] <= rows[-1, 0])]
    if len(ranges) < 20:
        return None
    time_s, dt, x, y, z, turn = rows.T
    way = x + 1j * y
    paths = {_FIXED_FRAME: way.cumsum()}
    if not settings.has_imu:
        gains = {_turn_scale(gain, settings): gain for gain in _TURN_GAINS}
        gains |= {_REVERSED_TURN: -1.0, _DEGREES: math.pi / 180}
        paths |= {mistake: _driven(way, gain * turn) for mistake, gain in gains.items()}
    else:
        paths[_REVERSED_GYRO] = _driven(way, -turn)
    # Coordinates in a fixed frame, or with no second one the distance driven.
    paths[_POSITION] = way / dt if y.any() else _driven(np.diff(x / dt, prepend=x[0] / dt[0]), turn)
    climb = np.interp(ranges[:, 0], time_s, z.cumsum() * (not settings.two_d_mode))

    def fit(path: Any) -> _Fit:
        return _fit(np.interp(ranges[:, 0], time_s, path), climb, ranges)

    drift, noise_m = turn_errors(settings)[0] * dt, settings.range.stddev
    arm = complex(*subtract(settings.range.antenna_offset, VelocityModel(settings).arm_body)[:2])
    turns = [turn + bias * drift for bias in _BIASES]
    as_is = min(fit(_driven(way, each) + arm * np.exp(1j * each.cumsum())) for each in turns)
    other, mistake = min((fit(path), mistake) for mistake, path in paths.items())
    largest = _LARGEST_SCALE if settings.two_d_mode else _LARGEST_SCALE_IN_SPACE
    if other.scatter_m < _FITS_SIGMAS * noise_m and as_is.scatter_m > _CLEARLY * max(
        other.scatter_m, noise_m / 2
    ):
        return mistake
    scatter_m, scale2, stddev = as_is
    if scatter_m > _FITS_SIGMAS * noise_m or scale2 < _SIGMAS * stddev:
        return None
    if scale2 + _SIGMAS * stddev < largest**-2 or scale2 - _SIGMAS * stddev > largest**2:
        scale = math.sqrt(scale2)
        return Problem(
            "the odometry is not in m/s",
            f"the odometry reads about {1 / scale:.3g} times the speed that the ranges show; if it "
            f"is not in m/s, set odometry.scale (about {settings.odometry.scale * scale:.3g})",
        )
    if not largest**-2 < scale2 < largest**2:
        return None
    return CONFIRMED if other.scatter_m > _CLEARLY * scatter_m else FITS


def _turn_scale(gain: float, settings: Settings) -> Problem:
    corrected = settings.odometry.turn_scale * gain
    return Problem(
        "the yaw rate has a wrong scale",
        f"the odometry turns about {1 / gain:.2g} times as much as the ranges show; correct the "
        f"wheel separation, or set odometry.turn_scale (about {corrected:.2g})",
    )


def _driven(way_body: Any, turn_rad: Array) -> Any:
    return (way_body * np.exp(1j * (turn_rad.cumsum() - turn_rad / 2))).cumsum()


def _fit(path: Any, climb: Array, ranges: Array) -> _Fit:
    """The paper's lifting, as one regression. With the path d, which q turns and scales, and the
    beacon b,

        r^2 - |b|^2 = |p|^2 - 2 p.b + 2 (p conj(q)).d - 2 q.(b conj(d)) + |q|^2 |d|^2

    is linear in the unknowns. Outliers lose their weight in a few rounds.
    """
    r, beacons = ranges[:, 1], ranges[:, 2:] - ranges[:, 2:].mean(axis=0)
    d, z = path - path.mean(), climb - climb.mean()
    by_q = (beacons[:, 0] + 1j * beacons[:, 1]) * d.conjugate()
    columns = [
        abs(d) ** 2 + z * z,
        r**0,
        d.real,
        d.imag,
        z,
        by_q.real,
        by_q.imag,
        z * beacons[:, 2],
    ]
    A = np.column_stack([*columns, beacons]) / (2.0 * r[:, None])
    b, weights = (r * r - (beacons**2).sum(axis=1)) / (2.0 * r), np.ones(len(r))
    norms = np.linalg.norm(A, axis=0) + 1e-9
    A /= norms
    for _ in range(4):
        inverse = np.linalg.inv((A.T * weights) @ A + 1e-10 * np.eye(len(norms)))
        solution = inverse @ (A.T @ (weights * b))
        residuals_m = b - A @ solution
        scatter_m = float(robust_stddev(residuals_m)) + 1e-6
        weights = 1.0 / (1.0 + (residuals_m / (3.0 * scatter_m)) ** 2)
    # Neighbouring ranges share their slow errors, so a quarter of them count.
    values, stddevs = solution / norms, scatter_m * np.sqrt(4.0 * abs(inverse.diagonal())) / norms
    # On a circle |d|^2 shows nothing, but two beacons give q itself.
    scale, scale_stddev = math.hypot(*values[5:7]) / 2, max(stddevs[5:7]) / 2
    if scale > _SIGMAS * scale_stddev and 2.0 * scale * scale_stddev < stddevs[0]:
        return _Fit(scatter_m, scale**2, 2.0 * scale * scale_stddev)
    return _Fit(scatter_m, values[0], stddevs[0])
