"""Ready-made motions. Most are placed for a beacon at the map's origin."""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from quad_range_observer.errors import InputError
from quad_range_observer.geometry.vectors import ZERO, Array, Vector
from quad_range_observer.simulation.motion import GRAVITY_MAP, Motion, TimeFunction, stop_and_go

_NEARBY: Vector = (7.0, -5.0, 4.0)
_HEADING_KNOT_S, _STEERING_M_S = 0.05, 0.02
_LEAST_LIFT = 0.2 * GRAVITY_MAP[2]


def sinusoids(amplitude_m: Vector, rate_rad_s: Vector, phase_rad: Vector = ZERO) -> TimeFunction:
    """The displacement a_i sin(w_i t + phi_i) on each axis."""
    return lambda t: np.asarray(amplitude_m * np.sin(np.outer(t, rate_rad_s) + phase_rad))


def paper() -> Motion:
    """The paper's example: (20 cos t - 20, 10 sin 2t + 20, -4 cos 4t), with no rotation."""
    swing = sinusoids((20.0, 10.0, 4.0), (1.0, 2.0, 4.0), (np.pi / 2, 0.0, -np.pi / 2))
    return Motion(swing, (-20.0, 20.0, 0.0))


def drone(
    amplitude_m: Vector = (4.0, 3.0, 1.2),
    rate_rad_s: Vector = (0.63, 0.97, 1.43),
    phase_rad: Vector = (0.4, 2.1, 4.4),
) -> Motion:
    """A multicopter about 10 m from the beacon that swings on each axis at its own rate."""
    swing = sinusoids(amplitude_m, rate_rad_s, phase_rad)
    return Motion(swing, _NEARBY, _looking_around, tilts=True)


def hover() -> Motion:
    """A multicopter that holds its position and only turns."""
    return drone(ZERO)


def line() -> Motion:
    """A multicopter that goes to and fro along one straight line."""
    return drone((3.0, 1.5, 0.6), (0.65, 0.65, 0.65), ZERO)


def circle() -> Motion:
    """A multicopter on a level circle of 3 m radius."""
    return drone((3.0, 3.0, 0.0), (0.75, 0.75, 0.0), (np.pi / 2, 0.0, 0.0))


def rover() -> Motion:
    """A ground vehicle that drives a figure of eight, 1.5 m below the beacon."""
    swing = sinusoids((4.0, 2.0, 0.0), (0.5, 1.0, 0.0))
    return Motion(swing, (8.0, -5.0, -1.5), _facing_forward(swing), ground=True)


def underwater() -> Motion:
    """A level vehicle that weaves at up to 3.6 m/s, 300 m from a transponder at the surface."""
    swing = sinusoids((30.0, 15.0, 10.0), (0.08, 0.16, 0.13), (0.0, 0.0, 1.0))
    return Motion(swing, (240.0, -160.0, -80.0), _facing_forward(swing))


def wheeled(speed_m_s: float = 0.8) -> Motion:
    """A ground robot on a wavy loop of 4 m radius, about 7 m from the beacon and 2 m below it."""
    loop = _rosette(4.0, speed_m_s, 0.0)
    return Motion(loop, (6.0, -3.5, -2.0), _facing_forward(loop), ground=True)


def auv() -> Motion:
    """A level vehicle at about 1.2 m/s on a loop of 60 m radius, some 20 m under the surface."""
    loop = _rosette(60.0, 1.2, 4.0)
    return Motion(loop, (80.0, -50.0, -20.0), _facing_forward(loop))


def errands(stops_map: Sequence[complex], parked_s: float, height_m: float) -> Motion:
    """A ground robot that turns on the spot, drives to the next stop x + i y, and waits."""
    time_s, places, headings_rad = [0.0, parked_s], [stops_map[0]] * 2, [2.0, 2.0]
    for here, there in pairwise(stops_map):
        turn_rad = math.remainder(cmath.phase(there - here) - headings_rad[-1], math.tau)
        for duration_s in (1.0 + 2.5 * abs(turn_rad), 2.0 + 1.2 * abs(there - here), 4.0):
            time_s.append(time_s[-1] + duration_s)
        places += [here, there, there]
        headings_rad += [headings_rad[-1] + turn_rad] * 3
    x, y, heading = (
        stop_and_go(np.array(time_s), np.array(each))
        for each in (np.real(places), np.imag(places), headings_rad)
    )
    return Motion(
        lambda t: np.column_stack([x(t), y(t), 0.0 * t]), (0.0, 0.0, height_m), heading, ground=True
    )


def steered(motion: Motion, duration_s: float) -> Motion:
    """The same path with the vehicle facing where it goes, and keeping its heading at rest."""
    time_s = np.arange(-1.0, duration_s + 1.0, _HEADING_KNOT_S)
    east, north, _ = motion.velocity(time_s).T
    moving = np.hypot(east, north) > _STEERING_M_S
    if not moving.any():
        return motion
    # Of a line and not of an arrow, so a vehicle that goes back the way it came reverses.
    lines_rad = np.unwrap(2.0 * np.arctan2(north, east)[moving]) / 2
    return replace(motion, heading=lambda t: np.interp(t, time_s[moving], lines_rad))


def through_points(time_s: ArrayLike, position_map: ArrayLike) -> Motion:
    """The path of least jerk through timed points. Its clock starts at the first point.

    Points at one height make a ground vehicle. Any others make a multicopter, which stays
    level if the path falls so fast that it would have to turn over.
    """
    from scipy.interpolate import make_interp_spline  # slow to import, and seldom needed

    times, points = np.asarray(time_s, dtype=float), np.asarray(position_map, dtype=float)
    if times.ndim != 1 or len(times) < 3 or points.shape != (len(times), 3):
        raise InputError("a path needs at least 3 points, each with t, x, y and z")
    if not (np.isfinite(times).all() and np.isfinite(points).all()):
        raise InputError("the path holds a value that is not finite; remove that row")
    if len(stalls := np.flatnonzero(np.diff(times) <= 0)):
        raise InputError(f"the path's t does not rise after {times[stalls[0]]:g}; sort it by t")
    times = times - times[0]
    free_ends: Any = ([(3, np.zeros(3)), (4, np.zeros(3))],) * 2
    centre = (points.min(axis=0) + points.max(axis=0)) / 2
    spline = make_interp_spline(times, points - centre, k=5, bc_type=free_ends)
    x, y, z = centre.tolist()
    motion = Motion(spline, (x, y, z))
    if np.ptp(points[:, 2]) == 0:
        return replace(motion, ground=True)
    dense = np.interp(np.arange(0, len(times) - 1, 0.125), np.arange(len(times)), times)
    lift = motion.acceleration(dense)[:, 2] + GRAVITY_MAP[2]
    return replace(motion, tilts=bool(lift.min() > _LEAST_LIFT))


def _rosette(radius_m: float, speed_m_s: float, dive_m: float) -> TimeFunction:
    """A circle with a smaller one on it, so that no loop repeats the one before."""

    def displacement(t: Array) -> Array:
        angle = speed_m_s / radius_m * t
        level = radius_m * (np.exp(1j * (angle + 0.5)) + 0.15 * np.exp(-2.4j * angle))
        return np.column_stack([level.real, level.imag, dive_m * np.sin(1.7 * angle)])

    return displacement


def _looking_around(t: Array) -> Array:
    return np.asarray(0.7 + 0.04 * t + 1.2 * np.sin(0.15 * t))


def _facing_forward(displacement: TimeFunction) -> TimeFunction:
    def heading(t: Array) -> Array:
        east, north, _ = Motion(displacement).velocity(t).T
        return np.asarray(np.arctan2(north, east))

    return heading
