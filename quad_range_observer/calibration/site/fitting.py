"""Fits a recording to given beacons, and chooses the mistakes that it shows."""

from __future__ import annotations

import cmath
import math
from typing import NamedTuple

import numpy as np

from quad_range_observer.calibration.model import noise, paths
from quad_range_observer.calibration.model.clear_ranges import without_blocked
from quad_range_observer.calibration.model.least_squares import ReducedSystem, Values
from quad_range_observer.calibration.model.paths import RoughPath
from quad_range_observer.calibration.model.placing import place
from quad_range_observer.calibration.model.problem import BatchProblem
from quad_range_observer.calibration.model.recording import (
    KNOT_S,
    Recording,
)
from quad_range_observer.calibration.model.rough_path import (
    by_the_estimator,
    fixes_a_position,
    liveliest,
    ranges_at_knots,
    robust_fixes,
    through,
    turned,
)
from quad_range_observer.calibration.site import layouts
from quad_range_observer.calibration.site.mistakes import selection_for, shared_by_all
from quad_range_observer.calibration.site.selection import Chosen, Selection
from quad_range_observer.geometry.vectors import Array

EXCERPT_S = 90.0  # Layouts and noise settings are compared on so much of the recording.
_FIRST_ITERATIONS = 8  # The right layout has converged by then, but for its blocked ranges.
_MOST_ROUNDS, _BLOCKAGE_ROUNDS, _FEW_ITERATIONS = 6, 2, 2


class Fit(NamedTuple):
    problem: BatchProblem
    selection: Selection
    chosen: Chosen
    values: Values
    evidence: ReducedSystem


def first_guess(
    recording: Recording, beacons_map: Array, truth: Array | None, whole: bool
) -> tuple[RoughPath, Values, int | None]:
    """A path, some constants to start from, and a beacon that is far from its given place.

    The truth gives the `whole` path, or else only a spot at the start.
    """
    settings, ranges_m, stray = recording.settings, ranges_at_knots(recording), None
    constants: Values = {paths.SCALE: np.array(0.0)}
    if truth is not None and whole:
        path, _ = through(recording, truth)
    elif fixes_a_position(beacons_map, settings.axes) and not recording.paired.any():
        misfit = layouts.misfit_of(recording, None)
        if worst := layouts.stray_beacon(beacons_map, misfit, settings.axes):
            stray = worst.row
        sound = layouts.without(beacons_map, stray)
        positions = robust_fixes(sound, ranges_m, settings)[0]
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


def first_fit(
    problem: BatchProblem, beacons_map: Array, constants: Values, suspect: int | None
) -> Fit:
    selection = selection_for(problem, beacons_map)
    chosen = shared_by_all(selection) | {
        number
        for number, each in enumerate(selection.mistakes)
        if each.kind == paths.BEACONS and each.beacon == suspect
    }
    values = problem.values(selection.sound.means) | constants
    return Fit(
        problem,
        selection,
        chosen,
        *problem.solve(values, selection.prior(chosen), iterations=_FIRST_ITERATIONS),
    )


def settled(fit: Fit, whole: Recording, stepless: Recording) -> Fit:
    """With the likeliest mistakes, and with those of the `whole` recording's ranges that are clear.

    Blocked ranges bend the first path, and a mistake hides blockages, so each is sought twice.
    A beacon that is noisy for all to see is not easily taken to be misplaced. Its long ranges
    count towards that if they are among the `stepless`, or strong multipath would pass for none.
    """
    everything, with_multipath = fit.problem.of(whole), fit.problem.of(stepless)
    for _ in range(_BLOCKAGE_ROUNDS):
        clear, prior = without_blocked(everything, fit.values), fit.selection.prior(fit.chosen)
        problem = everything.of(clear)
        values = problem.fitted(fit.values, prior, iterations=_FEW_ITERATIONS)
        problem = everything.of(clear, with_multipath.shown_levels(values))
        fit = _selected(Fit(problem, fit.selection, fit.chosen, *problem.solve(values, prior)))
    return fit


def _selected(fit: Fit) -> Fit:
    """The choice rests on a linearisation, so each new one is fitted and chosen from again."""
    tried = {fit.chosen: fit}
    for _ in range(_MOST_ROUNDS):
        if (chosen := fit.selection.likeliest(fit.evidence, fit.chosen).chosen) in tried:
            break
        values, evidence = fit.problem.solve(fit.values, fit.selection.prior(chosen))
        tried[chosen] = fit = fit._replace(chosen=chosen, values=values, evidence=evidence)
    if len(tried) == 1:
        return fit
    return min(tried.values(), key=lambda f: f.selection.judged(f.evidence, f.chosen).cost)


def surprise_under(fit: Fit, settings: dict[str, float]) -> float:
    """Of an excerpt under other noise settings, with the constants as they were found."""
    whole = fit.problem
    first, last = liveliest(whole.recording, EXCERPT_S)
    recording = noise.with_noise(whole.recording.between(first, last), settings)
    problem = BatchProblem(
        recording,
        whole.rough.between(first, last),
        None if whole.truth is None else whole.truth[first : last + 1],
        levels=whole.ranges.levels,
    )
    prior = fit.selection.prior(fit.chosen)
    values = problem.values_like(whole, fit.values, first)
    evidence = problem.solve(values, prior, iterations=3)[1]
    return evidence.posterior(prior).surprise + evidence.log_volume
