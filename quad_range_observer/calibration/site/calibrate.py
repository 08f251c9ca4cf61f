"""Checks a site's beacons and settings against a whole recording, and corrects them."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from quad_range_observer.calibration.findings import Outcome, Progress, Site
from quad_range_observer.calibration.model import noise, paths
from quad_range_observer.calibration.model.clear_ranges import without_steps
from quad_range_observer.calibration.model.inertial_knots import QUATERNION_ERROR
from quad_range_observer.calibration.model.problem import BatchProblem, stated_start
from quad_range_observer.calibration.model.recording import (
    KNOT_S,
    LEAST_DURATION_S,
    STEPS_PER_KNOT,
    Recording,
)
from quad_range_observer.calibration.model.rough_path import (
    median_of_known,
    ranges_at_knots,
    require_a_fit,
)
from quad_range_observer.calibration.site.arrangement import (
    best_layout,
    doubt_the_maps_unit,
    in_the_maps_unit,
    name_beacons,
)
from quad_range_observer.calibration.site.corrections import Corrections
from quad_range_observer.calibration.site.fitting import (
    Fit,
    first_fit,
    first_guess,
    settled,
    surprise_under,
)
from quad_range_observer.calibration.site.imu_noise import imu_noise
from quad_range_observer.calibration.site.layouts import SiteLayout
from quad_range_observer.calibration.site.mistakes import selection_for
from quad_range_observer.errors import InputError
from quad_range_observer.geometry.vectors import UP, Array, Vector, as_vector
from quad_range_observer.navigation.acquisition.window_model import scatter

_LEAST_SWING_SIGMAS = 3.0


def calibrate(
    recording: Recording,
    range_scale: float,
    truth: Array | None = None,
    at: Vector | None = None,
    progress: Progress = lambda _: None,
) -> Site:
    """`truth` is the base's position at each knot, or NaN. It rests `at` a spot at the start."""
    site, settings = Site(), recording.settings
    recording = name_beacons(recording, site)
    ranges_m = ranges_at_knots(recording)
    rest_knots, moves = _knots_at_rest(recording, ranges_m), _has_moved(recording, ranges_m)
    known_path = truth is not None
    if at is not None:
        if rest_knots * KNOT_S < LEAST_DURATION_S / 2:
            raise InputError(
                "the vehicle does not stand still at the start; let it stand on the spot for 10 s"
            )
        truth = np.where(np.arange(recording.knots)[:, None] <= rest_knots, at, np.nan)
    elif not (moves or known_path):
        raise InputError(
            "the vehicle hardly moves in this recording; drive it all over the site, or give the "
            "spot on which it stands with --at X Y Z"
        )
    progress("ids and axes")
    layout = SiteLayout(np.array([site.beacons[name] for name in recording.ids]))
    if recording.paired.any():
        text = "differences are not checked for these here; `replay` names such mistakes"
        site.note("ids, axes and scale", Outcome.UNKNOWN, text)
    elif moves:
        whole_truth = truth if known_path else None
        recording = in_the_maps_unit(recording, layout, whole_truth, site)
        layout = best_layout(recording, layout, whole_truth, site)
    site.beacons.update(zip(recording.ids, map(as_vector, layout.beacons_map), strict=True))
    progress("path")
    try:
        path, constants, suspect = first_guess(
            recording, layout.beacons_map, truth, known_path or not moves
        )
    except InputError as error:
        if at is None or truth is None:
            raise
        cause = str(error).removesuffix(" or --at")
        site.note(
            "the drive", Outcome.UNKNOWN, f"only the standstill at the start is used, since {cause}"
        )
        recording, truth = recording.between(0, rest_knots), truth[: rest_knots + 1]
        path, constants, suspect = first_guess(recording, layout.beacons_map, truth, True)
    progress("mistakes")
    stepless = without_steps(recording)
    problem = BatchProblem(stepless, path, truth, stated_start(recording))
    fit = settled(first_fit(problem, layout.beacons_map, constants, suspect), recording, stepless)
    errors_m = fit.problem.range_errors_m(fit.values)
    frame = ", and that the truth is in their frame" if known_path else ""
    require_a_fit(recording, errors_m, f"check the beacons' units and ids{frame}")
    progress("noise")
    found: dict[str, float] = {}
    if settings.has_imu:
        errors_rad = _quaternion_errors(fit) if known_path and moves else None
        surprise = partial(surprise_under, fit) if moves else None
        found = imu_noise(recording, site, surprise, errors_rad, known_path)
    if more := noise.range_noise(errors_m, settings.range.stddev, verified=False):
        found[noise.RANGE] = more[0]
    if found:
        # What the data demand depends on their noise.
        problem = problem.of(noise.with_noise(recording, found))
        fit = fit._replace(selection=selection_for(problem, layout.beacons_map))
        fit = settled(fit, problem.recording, without_steps(problem.recording))
    corrections = Corrections(fit.problem, fit.selection, fit.evidence, fit.chosen, site)
    corrections.apply(range_scale)
    doubt_the_maps_unit(range_scale, settings.odometry.scale, site)
    _range_noise(fit, corrections, settings.range.stddev, known_path or not moves, site)
    return site


def _knots_at_rest(recording: Recording, ranges_m: Array) -> int:
    """Until a second before the IMU or the wheels show that it moves, or the ranges do."""
    moved = np.flatnonzero(recording.steps["still"][2 * STEPS_PER_KNOT :] == 0)
    knots = recording.knots - 1 if not len(moved) else int(moved[0]) // STEPS_PER_KNOT
    first_m = median_of_known(ranges_m[:6], 0)
    changes = median_of_known(abs(ranges_m - first_m)[:, first_m != 0], 1)
    far = changes > _LEAST_SWING_SIGMAS * math.sqrt(recording.range_variances_m2[0])
    gone = np.flatnonzero(far[2:] & far[1:-1] & far[:-2])
    return min(knots, int(gone[0]) // 2) if len(gone) else knots


def _has_moved(recording: Recording, ranges_m: Array) -> bool:
    """By the swing of the range that swings most."""
    swings_m = [
        np.ptp(np.nanpercentile(own, [5, 95])) for own in ranges_m.T if np.isfinite(own).any()
    ]
    noise_m = math.sqrt(recording.range_variances_m2[0])
    return bool(max(swings_m, default=0.0) > 1.5 * _LEAST_SWING_SIGMAS * noise_m)


def _range_noise(
    fit: Fit, corrections: Corrections, stated_m: float, known_path: bool, site: Site
) -> None:
    """With the beacons and the scale as they will be used, since what is wrong is noise then."""
    problem, unknowns = fit.problem, fit.problem.unknowns
    used = unknowns.of_constants(corrections.constants)
    kept = {name: used[name] for name in (paths.BEACONS, paths.OFFSETS)}
    errors_m = problem.range_errors_m(fit.values | kept) / corrections.range_per_distance
    errors_m -= np.median(errors_m)
    verified = known_path or problem.recording.in_reach > 2 * problem.recording.settings.axes
    if found := noise.range_noise(errors_m, stated_m, verified):
        site.change(noise.RANGE, stated_m, float(f"{found[0]:.3g}"), found[1], "m")
    elif verified or scatter(errors_m) > stated_m / 1.5:
        site.note(noise.RANGE, Outcome.SOUND, f"the ranges scatter by {scatter(errors_m):.2g} m")
    else:
        text = (
            f"the ranges scatter by {scatter(errors_m):.2g} m, but the fitted path may absorb "
            "some of their error"
        )
        site.note(noise.RANGE, Outcome.UNKNOWN, f"{text}; give --truth")


def _quaternion_errors(fit: Fit) -> Array | None:
    """About x, y and z at each knot. Odometry shows only that of the heading."""
    recording = fit.problem.recording
    if recording.odometric and recording.has_compass:
        return np.outer(fit.values[paths.HEADING], UP)
    return fit.values.get(QUATERNION_ERROR)
