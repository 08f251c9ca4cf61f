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

_STRETCH_KNOTS, _RECENT_KNOTS = 40, 120  # The path grows by 20 s, and its last minute is fitted.
_SETTLED_M = 0.3  # What went before holds a pose or a beacon to about this.
_GROWTH = 1.5  # All of it is fitted whenever it has grown by this factor, which takes linear time.
# Shares of a path's extent: its usual error, and the bend of a heading that drifts by a radian.
_ROUGH, _BEND = 0.02, 0.035
_USUAL_RISE_M, _HEIGHT_STEP_M = 1.0, 0.5
_ELSEWHERE_M = 1.0  # A fit finds its way from a place that is nearer than this.
_EXACT, _ITERATIONS = 1e-4, 5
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

    def enlarged(self, gain: float) -> Map:
        """About the start, with scales of the ranges and the odometry that fit as well."""
        origin, scale, speed = self.path.position[0], paths.SCALE, paths.SPEED_SCALE
        changed = {
            paths.BEACONS: origin + gain * (self.beacons_map - origin),
            scale: (1.0 + self.constants[scale]) / gain - 1.0,
            speed: (1.0 + self.constants[speed]) * gain - 1.0,
        }
        path = self.path._replace(position=origin + gain * (self.path.position - origin))
        return Map(path, self.constants | changed, self.start)

    def at(self, values: Values) -> Map:
        """As a fit with all its beacons left it."""
        return Map(_path_of(values), values, self.start)

    def solve(self, problem: BatchProblem, prior: Prior, **limits: int) -> Values:
        """A range is far from linear in a beacon's rise, so the heights move in short steps."""
        damping = np.zeros(len(prior.means))
        damping[problem.unknowns.places(paths.BEACONS)[:, 2]] = _HEIGHT_STEP_M**-2
        values = problem.values(prior.means) | self.constants
        return problem.fitted(values, prior, damping=damping, **limits)


def open_stddevs(recording: Recording, known_z: Array, ruler: str | None) -> dict[str, Any]:
    """The prior of a site of which nothing is known. The scale that is the `ruler` is held."""
    settings, beacons = recording.settings, np.full((len(known_z), 3), 1e4)
    rise_m = height_stddev_m(recording.ranges["value"])
    beacons[:, 2] = np.where(np.isnan(known_z), rise_m, _EXACT)
    wheels = {paths.TURN_SCALE: max(settings.odometry.scale_stddev, 0.05)}
    stddevs = ({} if settings.has_imu else wheels) | {
        paths.BEACONS: beacons,
        paths.OFFSETS: settings.range.stddev,
        paths.BIAS: settings.range.bias_stddev,
        paths.LATENCY: 0.2,
        paths.SCALE: 0.1,
        paths.SPEED_SCALE: 0.1,
        paths.YAW_OFFSET: 1.0 * recording.has_compass,
    }
    return stddevs | ({ruler: 0.0} if ruler else {})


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
        else:
            found = _with_new_beacons(recording.between(0, end), found, known_z)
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
    stretch, used = _to_placed(stretch, found.beacons_map)
    if len(stretch.ranges) >= LEAST_RANGES:
        problem = BatchProblem(stretch, new, start=_held_at(new))
        held = _held(problem, found, used)
        new = _path_of(problem.fitted(problem.values(held.means), held, iterations=_ITERATIONS))
    return found._replace(path=_joined(old, first, new))


def _with_new_beacons(recording: Recording, found: Map, known_z: Array) -> Map:
    """Those whose side has just become known, fitted with the end of the path."""
    first, beacons_map = max(recording.knots - 1 - _RECENT_KNOTS, 0), found.beacons_map.copy()
    recent = recording.between(first, recording.knots - 1)
    for beacon in np.unique(recent.ranges["beacon"]):
        if np.isnan(beacons_map[beacon, 0]):
            new = _placed(recording, found, beacon, float(known_z[beacon]))
            beacons_map[beacon] = np.nan if new is None or new.beside else new.position
    if np.isnan(beacons_map).sum() == np.isnan(found.beacons_map).sum():
        return found
    found = found._replace(constants=found.constants | {paths.BEACONS: beacons_map})
    recent, used = _to_placed(recent, beacons_map)
    path = found.path.between(first, recording.knots - 1)
    problem = BatchProblem(recent, path, start=_held_at(path) if first else found.start)
    prior, places = _held(problem, found, used), problem.unknowns.places(paths.BEACONS)
    prior.stddevs[places] = _SETTLED_M
    prior.stddevs[places[np.isfinite(known_z[used]), 2]] = _EXACT
    values = problem.fitted(problem.values(prior.means), prior, iterations=_ITERATIONS)
    beacons_map[used] = values[paths.BEACONS]
    return found._replace(path=_joined(found.path, first, _path_of(values)))


def _refitted(recording: Recording, found: Map, known_z: Array, final: bool) -> Map:
    """Each beacon is placed anew along the path. Until the end, it must be on a known side."""
    beacons_map = found.beacons_map.copy()
    for beacon, z in enumerate(known_z):
        new = _placed(recording, found, beacon, z)
        usable = new is not None and (
            not new.beside or (final and np.isnan(beacons_map[beacon, 0]))
        )
        if new and usable and not math.dist(new.position, beacons_map[beacon]) < _ELSEWHERE_M:
            beacons_map[beacon] = new.position
    recording, used = _to_placed(recording, beacons_map)
    if not len(used):
        return found
    problem, means = BatchProblem(recording, found.path, start=found.start), beacons_map[used]
    means[:, 2] = np.where(np.isnan(known_z[used]), found.usual_z, known_z[used])
    prior = problem.prior(means, open_stddevs(recording, known_z[used], paths.SCALE))
    prior.means[problem.unknowns.places(paths.YAW_OFFSET)] = found.constants[paths.YAW_OFFSET]
    own = found._replace(constants=found.constants | {paths.BEACONS: beacons_map[used]})
    values = own.solve(problem, prior, iterations=_ITERATIONS)
    beacons_map[used] = values[paths.BEACONS]
    constants = {name: values[name] for name in _SHARED} | {paths.BEACONS: beacons_map}
    return Map(_path_of(values), constants, found.start)


def _to_placed(recording: Recording, beacons_map: Array) -> tuple[Recording, Any]:
    """With only the beacons that it hears and that have a place, and their numbers."""
    heard = np.unique(recording.ranges["beacon"])
    used = heard[np.isfinite(beacons_map[heard, 0])]
    return recording.of_beacons([recording.ids[each] for each in used]), used


def _held(problem: BatchProblem, found: Map, used: Any) -> Prior:
    """The constants as they were found."""
    prior = problem.prior(found.beacons_map[used], {})
    for name in _SHARED:
        prior.means[problem.unknowns.places(name)] = found.constants[name]
    return prior


def _held_at(path: RoughPath) -> Start:
    return Start(path.heading_rad[0], 0.05, path.position[0], _SETTLED_M)


def _joined(old: RoughPath, first: int, new: RoughPath) -> RoughPath:
    pairs = zip(old, new, strict=True)
    return RoughPath(*(np.concatenate([a[: first + 1], b[1:]]) for a, b in pairs))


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
