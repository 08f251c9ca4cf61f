"""Finds beacons from the ranges along a drive with odometry."""

from __future__ import annotations

import cmath
import math

import numpy as np

from quad_range_observer.calibration.findings import Outcome, Progress, Site
from quad_range_observer.calibration.model import noise, paths
from quad_range_observer.calibration.model.clear_ranges import without_blocked, without_steps
from quad_range_observer.calibration.model.least_squares import Prior
from quad_range_observer.calibration.model.problem import BatchProblem, Start
from quad_range_observer.calibration.model.recording import LEAST_RANGES, Recording
from quad_range_observer.calibration.model.rough_path import require_a_fit, turned
from quad_range_observer.calibration.survey.drive_findings import (
    LEAST_RISE_M,
    DriveFit,
    note_layout,
    write_beacons,
    write_settings,
)
from quad_range_observer.calibration.survey.mapping import (
    Map,
    grow_map,
    open_stddevs,
    side_is_unknown,
)
from quad_range_observer.errors import InputError
from quad_range_observer.geometry.vectors import Array, Vector

_LEAST_SPREAD_SIGMAS = 4.0  # Of the path, in stddevs of a range.
_RANGE_SCALE = 0.003  # Radios are off by about so much, if they are right at all.
_AGREED = 0.04  # Wheels are seldom further off. A larger mismatch may be either sensor's.
_FEW_ITERATIONS, _BLOCKAGE_ROUNDS = 3, 2
_KNOWN_M = 0.01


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
    stepless = without_steps(recording)
    ids = _heard(stepless, known, site)
    recording, stepless = recording.of_beacons(ids), stepless.of_beacons(ids)
    given = np.array([known.get(name, (math.nan,) * 3) for name in recording.ids])
    progress("path")
    found = grow_map(stepless, given[:, 2], _LEAST_SPREAD_SIGMAS * settings.range.stddev)
    progress("beacons")
    ruler, doubt = _ruler(recording, found, given, site)
    if ruler == paths.SPEED_SCALE:
        found = found.enlarged(1.0 / (1.0 + float(found.constants[paths.SPEED_SCALE])))
    found, start = _in_frame(found, given)
    fit = _fit(recording, stepless, found, start, given, ruler)
    unsure = side_is_unknown(fit.problem.recording, found.at(fit.values), given[:, 2])
    errors_m = fit.problem.range_errors_m(fit.values)
    require_a_fit(recording, errors_m, "check the odometry's units and signs, and the ranges' ids")
    if more := noise.range_noise(errors_m, settings.range.stddev, verified=False):
        site.change(noise.RANGE, settings.range.stddev, float(f"{more[0]:.3g}"), more[1], "m")
        recording = noise.with_noise(recording, {noise.RANGE: more[0]})
        fit = _fit(recording, without_steps(recording), found, start, given, ruler)
    fit = fit.with_doubt_of_scale(doubt)
    write_beacons(fit, given, unsure, site)
    note_layout(fit, site)
    write_settings(fit, range_scale, site)
    site.beacons |= {
        name: at
        for name, at in known.items()
        if name not in recording.ids and math.isfinite(sum(at))
    }
    return site


def _heard(recording: Recording, known: dict[str, Vector], site: Site) -> list[str]:
    ids = recording.well_heard()
    if not ids:
        raise InputError(f"no beacon has {LEAST_RANGES} ranges in the recording; record for longer")
    site.note_unheard([name for name in dict.fromkeys([*recording.ids, *known]) if name not in ids])
    return ids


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
    recording: Recording,
    stepless: Recording,
    found: Map,
    start: Start | None,
    given: Array,
    ruler: str | None,
) -> DriveFit:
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
    values = found.solve(problem.of(stepless), prior, iterations=_FEW_ITERATIONS)
    for _ in range(_BLOCKAGE_ROUNDS):
        problem = everything.of(without_blocked(everything, values))
        values = found.at(values).solve(problem, prior)
    raised, level_z = values[paths.BEACONS].copy(), found.path.position[:, 2].mean()
    flat = ~fixed[:, 2] & (abs(raised[:, 2] - level_z) < LEAST_RISE_M)
    raised[flat, 2] = level_z + LEAST_RISE_M
    evidence = problem.solve(values | {paths.BEACONS: raised}, prior, iterations=0)[1]
    return DriveFit(problem, values, evidence.posterior(prior))
