"""Finds beacons from the ranges along a drive with odometry."""

from __future__ import annotations

import cmath
import math
from typing import Any, NamedTuple

import numpy as np

from quad_range_observer.calibration.findings import Outcome, Progress, Site, listed
from quad_range_observer.calibration.model import noise, paths
from quad_range_observer.calibration.model.clear_ranges import without_blocked, without_steps
from quad_range_observer.calibration.model.least_squares import (
    Posterior,
    Prior,
    Values,
)
from quad_range_observer.calibration.model.problem import BatchProblem, Start
from quad_range_observer.calibration.model.recording import LEAST_RANGES, STEP_S, Recording, groups
from quad_range_observer.calibration.model.rough_path import require_a_fit, turned
from quad_range_observer.calibration.setting_changes import correct_common
from quad_range_observer.calibration.survey.mapping import (
    Map,
    grow_map,
    open_stddevs,
    side_is_unknown,
)
from quad_range_observer.errors import InputError
from quad_range_observer.geometry.rotation import heading
from quad_range_observer.geometry.vectors import Array, Vector

_LEAST_SPREAD_SIGMAS = 4.0  # Of the path, in stddevs of a range.
_WORST_SHARE = 0.2  # A position that is off by this share of its range is a guess.
_RANGE_SCALE = 0.003  # Radios are off by about so much, if they are right at all.
_AGREED = 0.04  # Wheels are seldom further off. A larger mismatch may be either sensor's.
_SIGMAS = 3.0
_LEAST_CHANGES = {paths.LATENCY: STEP_S}  # The fit has its odometry in such steps.
_FEW_ITERATIONS, _BLOCKAGE_ROUNDS = 3, 2
_KNOWN_M, _LEAST_RISE_M = 0.01, 0.5
_FOLLOWS = 0.9  # Of an excess. The other passes would show a tenth of it, or less.


class _Fit(NamedTuple):
    problem: BatchProblem
    values: Values
    posterior: Posterior

    def of(self, name: str) -> tuple[Any, Any]:
        """A constant's value and stddev."""
        return self.values[name], self.posterior.stddevs[self.problem.unknowns.places(name)]

    def with_doubt_of_scale(self, share: float) -> _Fit:
        """The whole map may be larger by this share, about the start."""
        growth = np.zeros(len(self.posterior.means))
        offsets = self.values[paths.BEACONS] - self.values[paths.POSITION][0]
        growth[self.problem.unknowns.places(paths.BEACONS)] = share * offsets
        covariance = self.posterior.covariance + np.outer(growth, growth)
        return self._replace(posterior=self.posterior._replace(covariance=covariance))


def survey_drive(
    recording: Recording,
    range_scale: float,
    known: dict[str, Vector],
    progress: Progress = lambda _: None,
) -> Site:
    """`known` has NaN for each coordinate that is not. `range_scale` is the one in force."""
    if recording.paired.any():
        raise InputError(
            "a survey needs ranges, and the recording has differences; set difference.topics to "
            "none, or survey from the distances between the beacons"
        )
    settings = recording.settings
    site = Site(range_offsets_m=dict(settings.range_offsets))
    if not recording.odometric:
        raise InputError(
            "a survey from a drive needs odometry for nearly all of it; set odometry.topic or add "
            "odometry.csv, or else give a table of the distances between the beacons"
        )
    recording = _heard(recording, known, site)
    given = np.array([known.get(name, (math.nan,) * 3) for name in recording.ids])
    progress("path")
    found = grow_map(
        without_steps(recording), given[:, 2], _LEAST_SPREAD_SIGMAS * settings.range.stddev
    )
    progress("beacons")
    ruler, doubt = _ruler(recording, found, given, site)
    if ruler == paths.SPEED_SCALE:
        found = found.enlarged(1.0 / (1.0 + float(found.constants[paths.SPEED_SCALE])))
    found, start = _in_frame(found, given)
    fit = _fit(recording, found, start, given, ruler)
    unsure = side_is_unknown(fit.problem.recording, found.at(fit.values), given[:, 2])
    errors_m = fit.problem.range_errors_m(fit.values)
    require_a_fit(recording, errors_m, "check the odometry's units and signs, and the ranges' ids")
    if more := noise.range_noise(errors_m, settings.range.stddev, verified=False):
        site.change(noise.RANGE, settings.range.stddev, float(f"{more[0]:.3g}"), more[1], "m")
        recording = noise.with_noise(recording, {noise.RANGE: more[0]})
        fit = _fit(recording, found, start, given, ruler)
    fit = fit.with_doubt_of_scale(doubt)
    _write_beacons(fit, given, unsure, site)
    _note_layout(fit, site)
    _write_settings(fit, range_scale, site)
    site.beacons |= {
        name: at
        for name, at in known.items()
        if name not in recording.ids and math.isfinite(sum(at))
    }
    return site


def _heard(recording: Recording, known: dict[str, Vector], site: Site) -> Recording:
    ids = without_steps(recording).well_heard()
    if not ids:
        raise InputError(f"no beacon has {LEAST_RANGES} ranges in the recording; record for longer")
    site.note_unheard([name for name in dict.fromkeys([*recording.ids, *known]) if name not in ids])
    return recording.of_beacons(ids)


def _in_frame(found: Map, given: Array) -> tuple[Map, Start | None]:
    """That of the start pose, unless beacons with a known x and y say otherwise."""
    fixed, start = np.isfinite(given[:, 0]), found.start
    if not fixed.any():
        return found, start
    ours, theirs = (each[fixed, :2] @ [1.0, 1j] for each in (found.beacons_map, given))
    if (spread_m := ours.std()) > 0 and theirs.std() > 0:
        found = found.enlarged(theirs.std() / spread_m)
        ours = found.beacons_map[fixed, :2] @ [1.0, 1j]
    turn_rad = cmath.phase(np.vdot(ours - ours.mean(), theirs - theirs.mean())) * (fixed.sum() > 1)
    shift = theirs.mean() - ours.mean() * cmath.rect(1.0, turn_rad)
    position = turned(found.path.position, turn_rad, shift)
    path = found.path._replace(position=position, heading_rad=found.path.heading_rad + turn_rad)
    offset = {paths.YAW_OFFSET: found.constants[paths.YAW_OFFSET] + turn_rad}
    beacons = {paths.BEACONS: turned(found.beacons_map, turn_rad, shift)}
    found = found._replace(path=path, constants=found.constants | offset | beacons)
    loose = start._replace(level_stddev_m=1e3, heading_rad=start.heading_rad + turn_rad)
    return found, loose._replace(heading_stddev_rad=math.pi) if fixed.sum() > 1 else loose


def _ruler(recording: Recording, found: Map, given: Array, site: Site) -> tuple[str | None, float]:
    """A drive shows only how the scales of ranges and odometry differ, so one must be the ruler.

    Returns the scale that is held, unless known beacons are the ruler, and the stddev of the map's.
    """
    constants, settings = found.constants, recording.settings
    mismatch = float((1 + constants[paths.SCALE]) * (1 + constants[paths.SPEED_SCALE]) - 1)
    if np.isfinite(given[:, 0]).sum() > 1:
        return None, 0.0
    if abs(mismatch) < _AGREED or settings.range.scale is not None:
        return paths.SCALE, _RANGE_SCALE
    # Wheels on a floor keep their scale. Optical flow does not.
    ruler = "the odometry" if settings.two_d_mode else "the ranges"
    text = (
        f"the ranges read {abs(mismatch):.1%} {'longer' if mismatch > 0 else 'shorter'} than the "
        f"odometry, and the map follows {ruler}; check one distance with a tape, and survey again "
        "with the right range.scale, which is 1 if the ranges are correct"
    )
    site.note("the map's scale", Outcome.UNKNOWN, text)
    return paths.SPEED_SCALE if settings.two_d_mode else paths.SCALE, abs(mismatch) / 2


def _fit(
    recording: Recording, found: Map, start: Start | None, given: Array, ruler: str | None
) -> _Fit:
    """A beacon that is level with the path seems to have no effect on its ranges when it rises.

    So the uncertainty is worked out with each at some height.
    """
    problem, fixed = BatchProblem(recording, found.path, start=start), np.isfinite(given)
    stddevs = open_stddevs(recording, given[:, 2], ruler)
    stddevs[paths.BEACONS] = np.where(fixed, _KNOWN_M, stddevs[paths.BEACONS])
    means = found.beacons_map.copy()
    means[:, 2] = found.usual_z
    prior: Prior = problem.prior(np.where(fixed, given, means), stddevs)
    prior.means[problem.unknowns.places(paths.YAW_OFFSET)] = found.constants[paths.YAW_OFFSET]
    everything = problem
    values = found.solve(problem.of(without_steps(recording)), prior, iterations=_FEW_ITERATIONS)
    for _ in range(_BLOCKAGE_ROUNDS):
        problem = everything.of(without_blocked(everything, values))
        values = found.at(values).solve(problem, prior)
    raised, level_z = values[paths.BEACONS].copy(), found.path.position[:, 2].mean()
    flat = ~fixed[:, 2] & (abs(raised[:, 2] - level_z) < _LEAST_RISE_M)
    raised[flat, 2] = level_z + _LEAST_RISE_M
    evidence = problem.solve(values | {paths.BEACONS: raised}, prior, iterations=0)[1]
    return _Fit(problem, values, evidence.posterior(prior))


def _write_beacons(fit: _Fit, given: Array, unsure: Any, site: Site) -> None:
    recording, (positions, stddevs) = fit.problem.recording, fit.of(paths.BEACONS)
    path, ranges = fit.values[paths.POSITION], recording.ranges
    doubts, unchecked = dict[str, list[str]](), _resting_on_one_pass(fit, given)
    for beacon, name in enumerate(recording.ids):
        position, stddev, (beside, mirrored) = positions[beacon], stddevs[beacon], unsure[beacon]
        reach_m = float(np.median(ranges["value"][ranges["beacon"] == beacon]))
        if np.isfinite(given[beacon, 0]):
            stddev[:2] = 0.0
        elif beside or max(stddev[:2]) > _WORST_SHARE * reach_m:
            doubts.setdefault("side", []).append(name)
            continue
        if np.isfinite(given[beacon, 2]):
            stddev[2] = 0.0
        elif (rise_m := abs(position[2] - path[:, 2].mean())) < _SIGMAS * stddev[2]:
            # The ranges show the square of the rise, whose stddev is 2 rise stddev.
            stddev[2] = max(rise_m, math.sqrt(2.0 * max(rise_m, _LEAST_RISE_M) * stddev[2]))
            doubts.setdefault("height", []).append(name)
        elif mirrored:
            position[2] = path[:, 2].mean() + rise_m
            doubts.setdefault("above", []).append(name)
        if name in unchecked and not np.isfinite(given[beacon, 0]):
            doubts.setdefault("pass", []).append(name)
        site.place(name, np.where(np.isfinite(given[beacon]), given[beacon], position), stddev)
        site.range_offsets_m.setdefault(name, 0.0)
    if not site.beacons:
        raise InputError(
            "the drive is too short or too straight to tell a beacon from its mirror image beside "
            "the path; drive loops all over the site, and near each beacon"
        )
    for kind, ids in doubts.items():
        subject, text = _DOUBTS[kind]
        site.note(f"{subject} of {listed(ids)}", Outcome.UNKNOWN, text)


def _resting_on_one_pass(fit: _Fit, given: Array) -> set[str]:
    """The beacons that would follow a pass that was blocked throughout, with nothing to show it.

    With the path held, an excess of 1 m in the ranges J moves a beacon by (A' A)^-1 A_J' 1.
    """
    recording, found = fit.problem.recording, set[str]()
    sights, stddev_m = fit.problem.sights(fit.values), recording.settings.range.stddev
    for own in groups(recording.ranges["beacon"]):
        beacon, passes = recording.ranges["beacon"][own[0]], recording.ranges["pass"][own]
        A = sights[own][:, np.isnan(given[beacon]) | [True, True, False]]
        doubtful = np.unique(passes[recording.excess_stddevs_m[passes] > stddev_m / 2])
        shifts = np.linalg.pinv(A) @ (passes[:, None] == doubtful)
        if (np.hypot(*shifts[:2]) > _FOLLOWS).any():
            found.add(recording.ids[beacon])
    return found


_DOUBTS = {
    "pass": (
        "position",
        "it rests on a single pass, and is further off than stated if the line of sight was "
        "blocked throughout that; drive past it on another side too",
    ),
    "side": (
        "position",
        "left out, since a mirror image beside the path or another bearing fits too; drive a "
        "loop within the beacon's range",
    ),
    "height": (
        "height",
        "the drive hardly determines it; pass closer, or measure it and give it with --beacons",
    ),
    "above": (
        "mirror image",
        "assumed to be above the path, but the same distance below it fits too; if that is so, "
        "give the height with --beacons",
    ),
}


def _note_layout(fit: _Fit, site: Site) -> None:
    """Much of each position's error is a shift and a turn of all, which navigation never feels."""
    kept = [name in site.beacons for name in fit.problem.recording.ids]
    if sum(kept) > 1:
        x, y, _ = fit.values[paths.BEACONS][kept].T
        places = fit.problem.unknowns.places(paths.BEACONS)[kept, :2].ravel()
        moves = np.column_stack([np.tile(np.eye(2), (len(x), 1)), np.column_stack([-y, x]).ravel()])
        rest = np.eye(len(places)) - moves @ np.linalg.pinv(moves)
        covariance = rest @ fit.posterior.covariance[np.ix_(places, places)] @ rest
        stddev_m = math.sqrt(covariance.trace() / len(x))
        text = (
            "apart from a shift and a rotation of the whole map, x and y are known to +- "
            f"{stddev_m:.2f} m"
        )
        site.note("the layout", Outcome.FOUND, text, None, stddev_m)


def _write_settings(fit: _Fit, range_scale: float, site: Site) -> None:
    """Those that the positions were found with, where they clearly differ from the given ones."""
    recording, settings = fit.problem.recording, fit.problem.recording.settings
    gain = 1.0 + float(fit.values[paths.SCALE])
    for name in (paths.SCALE, paths.SPEED_SCALE, paths.TURN_SCALE, paths.LATENCY):
        size, stddev = map(float, fit.of(name))
        of_gyro = (
            name == paths.TURN_SCALE and settings.has_imu
        )  # The estimator needs no such setting.
        if abs(size) > max(_SIGMAS * stddev, _LEAST_CHANGES.get(name, 0.005)) and not of_gyro:
            correct_common(name, size, stddev, settings, range_scale, site)
    bias_m, stddev_m = map(float, fit.of(paths.BIAS))
    demanded = abs(bias_m) > _SIGMAS * stddev_m
    for name, old_m in site.range_offsets_m.items():
        site.range_offsets_m[name] = round((old_m + bias_m * demanded) / gain, 3)
    if demanded:
        text = (
            f"all ranges read {bias_m:+.2f} +- {stddev_m:.2f} m, which is added to each beacon's "
            "offset"
        )
        site.note("range_offset", Outcome.CHANGED, text, bias_m, stddev_m)
    if recording.has_compass:
        size, stddev = map(float, fit.of(paths.YAW_OFFSET))
        correct_common(paths.YAW_OFFSET, size, stddev, settings, range_scale, site)
    elif len(site.beacons) == 1 or settings.initial_heading is not None:
        level_rad = heading(recording.first_level)
        first_rad = round(math.remainder(fit.values[paths.HEADING][0] + level_rad, math.tau), 4)
        site.parameters["initial_heading"] = first_rad + 0.0
        text = f"{first_rad + 0.0:g} rad, so start each run facing as this one did, or set another"
        site.note("initial_heading", Outcome.CHANGED, text, first_rad)
