"""Checks a site's beacons and settings against a whole recording, and corrects them."""

from __future__ import annotations

import cmath
import math
from functools import partial
from typing import NamedTuple

import numpy as np

from quad_range_observer.calibration import layouts, noise, paths
from quad_range_observer.calibration.findings import Outcome, Progress, Site, listed
from quad_range_observer.calibration.inertial_path import QUATERNION_ERROR
from quad_range_observer.calibration.layouts import Layout
from quad_range_observer.calibration.least_squares import Evidence, Values, scatter
from quad_range_observer.calibration.mistakes import Corrections, selection_for, shared_by_all
from quad_range_observer.calibration.paths import RoughPath
from quad_range_observer.calibration.placing import place
from quad_range_observer.calibration.problem import Problem, stated_start
from quad_range_observer.calibration.recording import (
    KNOT_S,
    LEAST_DURATION_S,
    LEAST_RANGES,
    STEPS_PER_KNOT,
    Recording,
)
from quad_range_observer.calibration.rough_path import (
    by_the_estimator,
    fixes_a_position,
    liveliest,
    median_of_known,
    multilaterate,
    ranges_at_knots,
    require_a_fit,
    through,
    turned,
)
from quad_range_observer.calibration.selection import Chosen, Selection
from quad_range_observer.errors import InputError
from quad_range_observer.geometry.vectors import UP, Array, Vector, as_vector

_EXCERPT_S = 90.0  # Layouts and noise settings are compared on so much of the recording.
_DECISIVE_COST = 30.0  # As for the estimator's own rivals, and for each change of the layout.
_LEAST_SWING_SIGMAS, _MOST_ROUNDS = 3.0, 6
_TRIAL_ITERATIONS = 8  # The right layout has converged by then.


class _Fit(NamedTuple):
    problem: Problem
    selection: Selection
    chosen: Chosen
    values: Values
    evidence: Evidence


def calibrate(
    recording: Recording,
    range_scale: float,
    truth: Array | None = None,
    at: Vector | None = None,
    progress: Progress = lambda _: None,
) -> Site:
    """`truth` is the base's position at each knot, or NaN. It rests `at` a spot at the start."""
    site, settings = Site(), recording.settings
    recording = _name_beacons(recording, site)
    rest_knots = _knots_at_rest(recording)
    moves = _has_moved(recording)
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
    layout = Layout(np.array([site.beacons[name] for name in recording.ids]))
    if moves:
        layout = _best_layout(recording, layout, truth if known_path else None, site)
    site.beacons.update(zip(recording.ids, map(as_vector, layout.beacons_map), strict=True))
    progress("path")
    try:
        path, constants, suspect = _rough(
            recording, layout.beacons_map, truth, known_path or not moves
        )
    except InputError as error:
        if at is None or truth is None:
            raise
        site.note(
            "the drive", Outcome.UNKNOWN, f"only the rest at the start is used, since {error}"
        )
        recording, truth = recording.between(0, rest_knots), truth[: rest_knots + 1]
        path, constants, suspect = _rough(recording, layout.beacons_map, truth, True)
    progress("mistakes")
    problem = Problem(recording, path, truth, stated_start(recording))
    fit = _select(_with_own_levels(_first_fit(problem, layout.beacons_map, constants, suspect)))
    errors_m = problem.range_errors_m(fit.values)
    frame = ", and that the truth is in their frame" if known_path else ""
    require_a_fit(recording, errors_m, f"check the beacons' units and ids{frame}")
    progress("noise")
    found: dict[str, float] = {}
    if settings.has_imu:
        errors_rad = _quaternion_errors(fit) if known_path and moves else None
        surprise = partial(_surprise, fit) if moves else None
        found = noise.imu_noise(recording, site, surprise, errors_rad, known_path)
    if more := noise.range_noise(errors_m, settings.range.stddev, verified=False):
        found[noise.RANGE] = more[0]
    if found:
        # What the data demand depends on their noise.
        problem = Problem(noise.with_noise(recording, found), path, truth, problem.start)
        fit = _select(_with_own_levels(_first_fit(problem, layout.beacons_map, constants, suspect)))
    corrections = Corrections(fit.problem, fit.selection, fit.evidence, fit.chosen, site)
    corrections.apply(range_scale)
    _range_noise(fit, corrections.constants, settings.range.stddev, known_path or not moves, site)
    return site


def _name_beacons(recording: Recording, site: Site) -> Recording:
    """Puts the given beacons into the Site under the ids that are heard, and drops other ranges."""
    settings, heard = recording.settings, recording.well_heard()
    site.beacons, site.range_offsets_m = dict(settings.beacons), dict(settings.range_offsets)
    if (shifted := layouts.shifted_ids(heard, list(site.beacons))) and _fits_better(
        recording, {name: settings.beacons[own] for name, own in shifted.items()}
    ):
        site.beacons = {name: settings.beacons[own] for name, own in shifted.items()}
        new, old = next(iter(shifted.items()))
        text = f"they were off by one, so each is renamed, as {old!r} is to {new!r}"
        site.note("ids", Outcome.CHANGED, text)
    if unknown := [name for name in heard if name not in site.beacons]:
        text = "these ids have no position; give one, or find it with `survey`"
        site.note(f"beacons {listed(unknown)}", Outcome.UNKNOWN, text)
    if silent := [name for name in site.beacons if name not in heard]:
        text = "they are hardly heard; check their ids and their power, or drive nearer"
        site.note(f"beacons {listed(silent)}", Outcome.UNKNOWN, text)
    if not (ids := [name for name in site.beacons if name in heard]):
        raise InputError(
            f"the recording has too few ranges to the given beacons; its ids are "
            f"{listed(recording.ids[:8])}, and each needs {LEAST_RANGES} ranges"
        )
    return recording.of_beacons(ids)


def _fits_better(recording: Recording, shifted: dict[str, Vector]) -> bool:
    """Unless the ids as given fit clearly better. With too few beacons to tell, the ids decide."""
    misfit, given = layouts.misfit_of(recording, None), recording.settings.beacons
    ours, theirs = (
        np.array([each.get(name, (math.nan,) * 3) for name in recording.ids])
        for each in (shifted, given)
    )
    spare = np.isfinite(theirs[:, 0]).sum() > recording.settings.axes + 1
    return not (spare and misfit(theirs) < misfit(ours) / 2)


def _knots_at_rest(recording: Recording) -> int:
    """Until a second before the IMU or the wheels show that it moves, or the ranges do."""
    moved = np.flatnonzero(recording.steps["still"][2 * STEPS_PER_KNOT :] == 0)
    knots = recording.knots - 1 if not len(moved) else int(moved[0]) // STEPS_PER_KNOT
    ranges_m = ranges_at_knots(recording)
    first_m = median_of_known(ranges_m[:6], 0)
    changes = median_of_known(abs(ranges_m - first_m)[:, first_m > 0], 1)
    far = changes > _LEAST_SWING_SIGMAS * math.sqrt(recording.range_variances_m2[0])
    gone = np.flatnonzero(far[2:] & far[1:-1] & far[:-2])
    return min(knots, int(gone[0]) // 2) if len(gone) else knots


def _has_moved(recording: Recording) -> bool:
    """By the swing of the range that swings most."""
    table = ranges_at_knots(recording)
    swings_m = [np.ptp(np.nanpercentile(own, [5, 95])) for own in table.T if np.isfinite(own).any()]
    noise_m = math.sqrt(recording.range_variances_m2[0])
    return bool(max(swings_m, default=0.0) > 1.5 * _LEAST_SWING_SIGMAS * noise_m)


def _best_layout(recording: Recording, given: Layout, truth: Array | None, site: Site) -> Layout:
    axes, misfit = recording.settings.axes, layouts.misfit_of(recording, truth)
    if truth is None and not fixes_a_position(given.beacons_map, axes):
        if len(recording.ids) > 1:
            text = "these beacons are too few or too flat to check each other; give --truth"
            site.note("ids and axes", Outcome.UNKNOWN, text)
        return given
    rivals = layouts.renumberings(given, recording.ids, misfit)
    swaps = len(rivals)
    rivals += layouts.reflections(rivals[0], axes, truth is not None)
    changes = np.array([len(each.changes) for each in rivals])
    penalties = _DECISIVE_COST * changes
    if truth is None:
        excerpt = recording.between(*liveliest(recording, _EXCERPT_S))
        costs = np.array([_cost_of_layout(excerpt, each.beacons_map) for each in rivals])
        costs /= max(1.0, costs.min() / len(excerpt.ranges))
        # Multipath may favour a swap, which must therefore halve the cost. It favours no mirror.
        penalties[:swaps] += costs.min() * (changes - changes[0])[:swaps]
    else:
        costs = np.array([_DECISIVE_COST * math.log2(misfit(each.beacons_map)) for each in rivals])
    best = int((costs + penalties).argmin())
    close = costs < costs[best] + _DECISIVE_COST / 3
    # Of two that fit alike, a swap is the likelier mistake, and it keeps the user's map.
    best = int((close & (changes <= changes[best])).argmax())
    for text in rivals[best].changes:
        site.note("ids and axes", Outcome.CHANGED, text)
    doubts = [
        rivals[number]
        for number in np.flatnonzero(close & (changes <= max(changes[best], 1)))
        if not np.allclose(rivals[number].beacons_map, rivals[best].beacons_map, atol=0.01)
    ]
    if doubts:
        other = "; ".join(doubts[0].changes) or "nothing is changed"
        text = f"it fits as well if {other}; drive brisk curves both ways, and climb and sink"
        site.note("ids and axes", Outcome.UNKNOWN, text)
    elif not rivals[best].changes:
        site.note("ids and axes", Outcome.SOUND, "no swap, shift or mirror image fits as well")
    return rivals[best]


def _cost_of_layout(excerpt: Recording, beacons_map: Array) -> float:
    """Ranges cannot tell a map from its mirror image, but the IMU or the wheels can."""
    path, constants, suspect = _rough(excerpt, beacons_map, None, False)
    fit = _first_fit(
        Problem(excerpt, path), beacons_map, constants, suspect, iterations=_TRIAL_ITERATIONS
    )
    return fit.evidence.posterior(fit.selection.prior(fit.chosen)).surprise


def _rough(
    recording: Recording, beacons_map: Array, truth: Array | None, whole: bool
) -> tuple[RoughPath, Values, int | None]:
    """A path, some constants to start from, and a beacon that is far from its given place.

    The truth gives the `whole` path, or else only a spot at the start.
    """
    settings, ranges_m, stray = recording.settings, ranges_at_knots(recording), None
    constants: Values = {}
    if truth is not None and whole:
        path, _ = through(recording, truth)
    elif fixes_a_position(beacons_map, settings.axes):
        stray = layouts.stray_beacon(beacons_map, layouts.misfit_of(recording, None), settings.axes)
        sound = np.where(np.arange(len(beacons_map))[:, None] == stray, np.nan, beacons_map)
        positions = multilaterate(sound, ranges_m, settings)[0]
        if np.isfinite(positions[:, 0]).mean() < 0.5:
            return by_the_estimator(recording, beacons_map), constants, None
        path, latency_s = through(recording, positions)
        constants[paths.LATENCY] = np.array(latency_s)
    else:
        path = by_the_estimator(recording, beacons_map)
        if truth is not None and len(beacons_map) == 1:
            path = _turned_to(path, beacons_map[0], truth[0])
    if stray is not None and (heard := np.isfinite(ranges_m[:, stray])).any():
        constants[paths.BEACONS] = beacons_map.copy()
        known_z = beacons_map[stray, 2] if settings.two_d_mode else math.nan
        found = place(path.position[heard], ranges_m[heard, stray], settings.range.stddev, known_z)
        if not (found.beside or found.height):
            constants[paths.BEACONS][stray] = found.position
    if recording.has_compass:
        constants[paths.YAW_OFFSET] = np.array(
            math.remainder(np.median(path.heading_rad), math.tau)
        )
        path = path._replace(heading_rad=np.full(recording.knots, constants[paths.YAW_OFFSET]))
    return path, constants, stray


def _turned_to(path: RoughPath, beacon_map: Array, start_map: Array) -> RoughPath:
    """About the only beacon, which changes no range, until it starts where it is known to."""
    beacon, ours, theirs = (
        complex(*each[:2]) for each in (beacon_map, path.position[0], start_map)
    )
    turn_rad = cmath.phase((theirs - beacon) * (ours - beacon).conjugate())
    position = turned(path.position, turn_rad, beacon * (1.0 - cmath.rect(1.0, turn_rad)))
    return RoughPath(position, np.gradient(position, KNOT_S, axis=0), path.heading_rad + turn_rad)


def _first_fit(
    problem: Problem, beacons_map: Array, constants: Values, suspect: int | None, **limits: int
) -> _Fit:
    selection = selection_for(problem, beacons_map)
    chosen = shared_by_all(selection) | {
        number
        for number, each in enumerate(selection.mistakes)
        if each.kind == paths.BEACONS and each.beacon == suspect
    }
    values = problem.values(selection.sound.means) | constants
    return _Fit(
        problem, selection, chosen, *problem.solve(values, selection.prior(chosen), **limits)
    )


def _with_own_levels(fit: _Fit) -> _Fit:
    """A beacon that is noisy for all to see is not easily taken to be misplaced."""
    old = fit.problem
    levels = old.shown_levels(fit.values)
    problem = Problem(old.recording, old.rough, old.truth, old.start, levels)
    values, evidence = problem.solve(fit.values, fit.selection.prior(fit.chosen))
    return fit._replace(problem=problem, values=values, evidence=evidence)


def _select(fit: _Fit) -> _Fit:
    """The choice rests on a linearisation, so each new one is fitted and chosen from again."""
    tried = {fit.chosen: fit}
    for _ in range(_MOST_ROUNDS):
        if (chosen := fit.selection.likeliest(fit.evidence, fit.chosen)) in tried:
            break
        values, evidence = fit.problem.solve(fit.values, fit.selection.prior(chosen))
        tried[chosen] = fit = fit._replace(chosen=chosen, values=values, evidence=evidence)
    return min(tried.values(), key=lambda each: each.selection.cost(each.evidence, each.chosen))


def _range_noise(
    fit: _Fit, constants: Array, stated_m: float, known_path: bool, site: Site
) -> None:
    """With the beacons as they will be used, since what is wrong with them is noise then."""
    problem, unknowns = fit.problem, fit.problem.unknowns
    used = unknowns.of_constants(constants)
    kept = {name: used[name] for name in (paths.BEACONS, paths.OFFSETS)}
    errors_m = problem.range_errors_m(fit.values | kept)
    errors_m -= np.median(errors_m)
    verified = known_path or len(problem.recording.ids) > 2 * problem.recording.settings.axes
    if found := noise.range_noise(errors_m, stated_m, verified):
        site.change(noise.RANGE, stated_m, float(f"{found[0]:.3g}"), found[1], "m")
    elif verified or scatter(errors_m) > stated_m / 1.5:
        site.note(noise.RANGE, Outcome.SOUND, f"the ranges scatter by {scatter(errors_m):.2g} m")
    else:
        text = f"the ranges scatter by {scatter(errors_m):.2g} m, but the path may hide more"
        site.note(noise.RANGE, Outcome.UNKNOWN, f"{text}; give --truth")


def _quaternion_errors(fit: _Fit) -> Array | None:
    """About x, y and z at each knot. Odometry shows only that of the heading."""
    recording = fit.problem.recording
    if recording.odometric and recording.has_compass:
        return np.outer(fit.values[paths.HEADING], UP)
    return fit.values.get(QUATERNION_ERROR)


def _surprise(fit: _Fit, settings: dict[str, float]) -> float:
    """Of an excerpt under other noise settings, with the constants as they were found."""
    whole = fit.problem
    first, last = liveliest(whole.recording, _EXCERPT_S)
    recording = noise.with_noise(whole.recording.between(first, last), settings)
    problem = Problem(
        recording,
        whole.rough.between(first, last),
        None if whole.truth is None else whole.truth[first : last + 1],
        levels=whole.levels,
    )
    prior = fit.selection.prior(fit.chosen)
    values = problem.values_like(whole, fit.values, first)
    evidence = problem.solve(values, prior, iterations=3)[1]
    return evidence.posterior(prior).surprise + evidence.log_volume
