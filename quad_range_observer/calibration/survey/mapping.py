"""Grows a path and its beacons together, so that dead reckoning never drifts far from the fit."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from quad_range_observer.calibration.model import paths
from quad_range_observer.calibration.model.least_squares import Prior, Values
from quad_range_observer.calibration.model.odometric_knots import dead_reckoned
from quad_range_observer.calibration.model.paths import RoughPath
from quad_range_observer.calibration.model.placing import Placement, height_stddev_m, place
from quad_range_observer.calibration.model.problem import BatchProblem, Start
from quad_range_observer.calibration.model.recording import KNOT_S, LEAST_RANGES, Recording
from quad_range_observer.errors import InputError
from quad_range_observer.geometry.rotation import heading, rotate
from quad_range_observer.geometry.vectors import Array

_STRETCH_KNOTS = 40  # The path grows by 20 s at a time.
_GROWTH = 1.5  # All of it is fitted whenever it has grown by this factor, which takes linear time.
# Shares of a path's extent: its usual error, and the bend of a heading that drifts by a radian.
_ROUGH, _BEND = 0.02, 0.035
_USUAL_RISE_M, _HEIGHT_STEP_M, _HEIGHT_ROUNDS = 1.0, 0.5, 6
_EXACT = 1e-4
_FIRST_HEADING_RAD = 0.02  # A vehicle that tilts loses so much while its levelling settles.


class Map(NamedTuple):
    """`constants` are a BatchProblem's. A beacon that has no place yet is at NaN."""

    path: RoughPath
    constants: Values
    start: Start

    @property
    def beacons_map(self) -> Array:
        return self.constants[paths.BEACONS]

    @property
    def usual_z(self) -> float:
        return float(self.path.position[0, 2] + _USUAL_RISE_M)

    def solve(self, problem: BatchProblem, prior: Prior, **limits: int) -> Values:
        """A range is far from linear in a beacon's rise, so the heights move in short steps."""
        values = problem.values(prior.means) | self.constants
        heights = problem.unknowns.places(paths.BEACONS)[:, 2]
        for _ in range(_HEIGHT_ROUNDS):
            # The product of the prior and one about the present height.
            before, own = values[paths.BEACONS][:, 2], prior.stddevs[heights] ** -2
            means, stddevs, total = (
                prior.means.copy(),
                prior.stddevs.copy(),
                own + _HEIGHT_STEP_M**-2,
            )
            means[heights] = before + (prior.means[heights] - before) * own / total
            stddevs[heights] = total**-0.5
            values = problem.solve(values, Prior(means, stddevs), **limits)[0]
            if abs(values[paths.BEACONS][:, 2] - before).max() < 0.1 * _HEIGHT_STEP_M:
                break
        return problem.solve(values, prior, **limits)[0]


def open_stddevs(recording: Recording, known_z: Array) -> dict[str, Any]:
    """The prior of a site of which nothing is known."""
    settings, beacons = recording.settings, np.full((len(known_z), 3), 1e4)
    rise_m = height_stddev_m(recording.ranges["value"])
    beacons[:, 2] = np.where(np.isnan(known_z), rise_m, _EXACT)
    return {
        paths.BEACONS: beacons,
        paths.OFFSETS: settings.range.stddev,
        paths.BIAS: settings.range.bias_stddev,
        paths.LATENCY: 0.2,
        paths.SCALE: 0.1,
        paths.SPEED_SCALE: 0.1,
        paths.TURN_SCALE: 0.0 if settings.has_imu else max(settings.odometry.scale_stddev, 0.05),
        paths.YAW_OFFSET: 1.0 * recording.has_compass,
    }


def grow_map(recording: Recording, known_z: Array, least_spread_m: float) -> Map:
    """In the frame of the start pose."""
    found, known_knots, fitted = _at_the_start(recording), 0, 0
    reckoned = dead_reckoned(recording, np.zeros(3), 0.0, found.constants)
    if np.linalg.norm(np.ptp(reckoned.position, axis=0)) < least_spread_m:
        raise InputError(
            "the vehicle hardly moves in this recording; drive loops all over the site, and near "
            "each beacon"
        )
    last = recording.knots - 1
    while known_knots < last:
        end = min(known_knots + _STRETCH_KNOTS, last)
        found, known_knots = _extended(recording, found, known_knots, end), end
        if end >= _GROWTH * fitted or end == last:
            found, fitted = _refitted(recording.between(0, end), found, known_z, end == last), end
    return found


def side_is_unknown(recording: Recording, found: Map, known_z: Array) -> list[tuple[bool, bool]]:
    """For each beacon, whether a mirror image fits too: beside the path, and over or under it."""
    places = (_placed(recording, found, beacon, z) for beacon, z in enumerate(known_z))
    return [(True, True) if each is None else (each.beside, each.height) for each in places]


def _at_the_start(recording: Recording) -> Map:
    """The base is at the origin and faces along x. On a floor, z is that of the settings."""
    settings, level = recording.settings, recording.first_level
    turn_rad, (x, y, z) = -heading(level), rotate(level, settings.imu.mounting_position)
    arm = complex(x, y) * complex(math.cos(turn_rad), math.sin(turn_rad))
    position = np.array([[arm.real, arm.imag, settings.height if settings.two_d_mode else z]])
    if not settings.two_d_mode and len(recording.altitudes):
        position[0, 2] = np.median(recording.altitudes[:3, 1])
    constants = {name: np.zeros(()) for name in _SHARED}
    constants[paths.YAW_OFFSET] += turn_rad * recording.has_compass
    constants[paths.BEACONS] = np.full((len(recording.ids), 3), np.nan)
    path = RoughPath(position, np.zeros((1, 3)), np.array([turn_rad]))
    stddev_rad = _EXACT if settings.two_d_mode else _FIRST_HEADING_RAD
    return Map(path, constants, Start(turn_rad, stddev_rad, position[0]))


_SHARED = (
    paths.SCALE,
    paths.SPEED_SCALE,
    paths.TURN_SCALE,
    paths.LATENCY,
    paths.BIAS,
    paths.YAW_OFFSET,
)


def _extended(recording: Recording, found: Map, first: int, last: int) -> Map:
    """By dead reckoning, which is then fitted to the beacons that have a place."""
    stretch, old = recording.between(first, last), found.path
    new = dead_reckoned(stretch, old.position[-1], old.heading_rad[-1], found.constants)
    placed = np.isfinite(found.beacons_map[:, 0])
    stretch = stretch.of_beacons(
        [name for name, has in zip(stretch.ids, placed, strict=True) if has]
    )
    if len(stretch.ranges) >= LEAST_RANGES:
        problem = BatchProblem(
            stretch, new, start=Start(new.heading_rad[0], 0.05, new.position[0], 0.3)
        )
        constants = found.constants | {paths.BEACONS: found.beacons_map[placed]}
        values = problem.values(problem.prior(constants[paths.BEACONS], {}).means) | constants
        held = problem.prior(constants[paths.BEACONS], {})._replace(
            means=problem.unknowns.constants(values)
        )
        new = _path_of(problem.solve(values, held, iterations=5)[0])
    return found._replace(
        path=RoughPath(*(np.concatenate([a, b[1:]]) for a, b in zip(old, new, strict=True)))
    )


def _refitted(recording: Recording, found: Map, known_z: Array, final: bool) -> Map:
    """Each beacon is placed anew along the path. Until the end, it must be on a known side."""
    beacons_map = found.beacons_map.copy()
    for beacon, z in enumerate(known_z):
        new = _placed(recording, found, beacon, z)
        if new is not None and (not new.beside or (final and np.isnan(beacons_map[beacon, 0]))):
            beacons_map[beacon] = new.position
    placed = np.isfinite(beacons_map[:, 0])
    if not placed.any():
        return found
    recording = recording.of_beacons(
        [n for n, has in zip(recording.ids, placed, strict=True) if has]
    )
    problem, means = BatchProblem(recording, found.path, start=found.start), beacons_map[placed]
    means[:, 2] = np.where(np.isnan(known_z[placed]), found.usual_z, known_z[placed])
    prior = problem.prior(means, open_stddevs(recording, known_z[placed]))
    prior.means[problem.unknowns.places(paths.YAW_OFFSET)] = found.constants[paths.YAW_OFFSET]
    own = found._replace(constants=found.constants | {paths.BEACONS: beacons_map[placed]})
    values = own.solve(problem, prior, iterations=10)
    beacons_map[placed] = values[paths.BEACONS]
    constants = {name: values[name] for name in _SHARED} | {paths.BEACONS: beacons_map}
    return Map(_path_of(values), constants, found.start)


def _placed(recording: Recording, found: Map, beacon: int, known_z: float) -> Placement | None:
    own, constants = recording.ranges[recording.ranges["beacon"] == beacon], found.constants
    if len(own) < LEAST_RANGES:
        return None
    knots_s, time_s = np.arange(recording.knots) * KNOT_S, own["t"] - constants[paths.LATENCY]
    path = np.column_stack([np.interp(time_s, knots_s, axis) for axis in found.path.position.T])
    ranges_m = (own["value"] - constants[paths.BIAS]) / (1.0 + constants[paths.SCALE])
    extent_m = float(np.linalg.norm(np.ptp(path, axis=0)))
    stddev_m = math.hypot(recording.settings.range.stddev, _ROUGH * extent_m)
    return place(path, ranges_m, stddev_m, known_z, _BEND * extent_m)


def _path_of(values: Values) -> RoughPath:
    position = values[paths.POSITION]
    return RoughPath(position, np.zeros_like(position), values[paths.HEADING])
