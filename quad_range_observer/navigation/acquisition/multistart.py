"""Every solution that a stretch may have: fits from seeds, from all around, and from mirrors."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from quad_range_observer.navigation.acquisition.fit import OUTLIER_SIGMAS, Solution, fit
from quad_range_observer.navigation.acquisition.window_model import (
    ATTITUDE_ERRORS,
    HEADING,
    IMU,
    MIDDLE,
    SLOPE,
    WANDER,
    Problem,
    WindowModel,
)
from quad_range_observer.navigation.geometry import Array, Vector, from_rotvec, to_matrix
from quad_range_observer.navigation.motion import dead_reckoning as errors
from quad_range_observer.navigation.motion.dead_reckoning import Work, reckon, rotation_matrices
from quad_range_observer.navigation.timeline.window import Stretch

Seed = tuple[Vector, Vector]

_CALM_SPREAD_M = 3.0
_CONTENDER_COST = 200.0
_MAX_LEFT_OUT = 6
_MOST_WANDER_GAIN = 25.0


def explore(
    problem: Problem, gyro_bias: Vector, seeds: Sequence[Seed], headings: int, thorough: bool
) -> Work[tuple[WindowModel, list[Solution]]]:
    """The local minima, best first. A seed is a position and a velocity at the stretch's end.

    Each start is tried at so many `headings`. If not `thorough`, only the seeds are starts.
    """
    stretch = problem.stretch
    first = rotation_matrices(stretch.steps[0, Stretch.ATTITUDE][None])[0]
    first = first @ rotation_matrices(stretch.steps[0, Stretch.TURN][None])[0].T
    reckoning = yield from reckon(stretch, first, np.array(gyro_bias), problem.settings.gravity)
    model = WindowModel(problem, reckoning, 1.0)
    yield
    model = yield from _relinearised(model, model.calmest(_CALM_SPREAD_M), 1.0)
    calm = model.calmest(_CALM_SPREAD_M)
    turns = [calm[HEADING] + math.tau * k / headings for k in range(headings)]
    found: list[Solution] = []

    def attempt(start: Array, used: Array | None = None) -> Work[None]:
        if used is not None:
            partial = yield from fit(model, start, (), used)
            start = start if partial is None else partial.x
        if (solution := (yield from fit(model, start, found))) is not None:
            found.append(solution)
            found.sort(key=lambda each: each.cost)

    for seed, turn in product(seeds, turns):
        yield from attempt(_seeded(model, calm, seed, turn))
    if thorough:
        for start in _around(model, calm, turns):
            yield from attempt(start)
    if thorough and found:
        for start in list(_mirrored(model, found[0], turns)):
            yield from attempt(start)
        best = found[0]
        for used in _leaving_one_out(model, best):
            yield from attempt(best.x, used)
    return (yield from _polished(model, found)) if found else (model, found)


def _relinearised(model: WindowModel, x: Array, wander_gain: float) -> Work[WindowModel]:
    """The model integrated anew, with the tilt and gyro bias of `x` taken out."""
    problem, old, own = model.problem, model.reckoning, x[IMU]
    start = to_matrix(from_rotvec(own[0], own[1], 0.0)) @ old.start_attitude
    gyro_bias = old.gyro_bias + own[errors.GYRO_BIAS]
    reckoning = yield from reckon(problem.stretch, start, gyro_bias, problem.settings.gravity)
    model = WindowModel(problem, reckoning, wander_gain)
    yield
    return model


def _polished(
    model: WindowModel, found: list[Solution]
) -> Work[tuple[WindowModel, list[Solution]]]:
    """The contenders, fitted again about the best one's attitude and with the wander it shows."""
    best = found[0]
    shown = float(np.mean((best.x[WANDER] / model.prior_stddevs[WANDER]) ** 2))
    model = yield from _relinearised(
        model, best.x, min(max(1.0, 2.0 * shown) ** 1.5, _MOST_WANDER_GAIN)
    )
    polished: list[Solution] = []
    for contender in found:
        if contender.cost <= 2.0 * best.cost + _CONTENDER_COST:
            start = contender.x.copy()
            start[ATTITUDE_ERRORS] -= best.x[ATTITUDE_ERRORS]
            if (solution := (yield from fit(model, start, polished))) is not None:
                polished.append(solution)
    return model, sorted(polished, key=lambda each: each.cost)


def _seeded(model: WindowModel, calm: Array, seed: Seed, turn: float) -> Array:
    start = calm.copy()
    start[HEADING] = turn
    start[SLOPE] = seed[1] - model.turned(start, model.reckoning.end_velocity)[0]
    end = model.position_map(start, model.reckoning.end_position, model.end_time_s)[0]
    start[MIDDLE] = (seed[0] - model.problem.origin_map - end) * model.free
    return start


def _around(model: WindowModel, calm: Array, turns: list[float]) -> Iterator[Array]:
    """Starts in each octant of the beacon that was heard most, at its typical range."""
    own = model.beacon_of == np.bincount(model.beacon_of).argmax()
    radius_m, axes = float(np.median(model.ranges_m[own])), model.problem.axes
    for number, signs in enumerate(product((-1.0, 1.0), repeat=3)):
        angle = math.tau * number / 8
        direction = np.array(signs) / 3**0.5 if axes == 3 else (math.cos(angle), math.sin(angle), 0)
        # Enough beacons draw every start to the same place, whatever its heading.
        for turn in turns if len(model.numbers) < axes else [turns[number % len(turns)]]:
            start = calm.copy()
            start[MIDDLE] = (model.places[own][0] + radius_m * np.asarray(direction)) * model.free
            start[HEADING] = turn
            yield start


def _mirrored(model: WindowModel, best: Solution, turns: list[float]) -> Iterator[Array]:
    """Ranges cannot see a reflection in a plane that holds the beacons and the swing."""
    axes = model.problem.axes
    centre = model.places.mean(axis=0)
    for cloud in (model.places - centre - model.antenna(best.x)[1], model.places - centre):
        spreads, normals = np.linalg.eigh(cloud[:, :axes].T @ cloud[:, :axes])
        if spreads[-1] < 1e-9:
            continue
        for normal in normals.T[: axes - 1]:
            reflection = np.eye(3)
            reflection[:axes, :axes] -= 2.0 * np.outer(normal, normal)
            for turn in turns[::2]:
                start = best.x.copy()
                start[MIDDLE] = centre + reflection @ (best.x[MIDDLE] - centre)
                start[SLOPE] = reflection @ best.x[SLOPE]
                start[HEADING] += turn - turns[0]
                yield start


def _leaving_one_out(model: WindowModel, best: Solution) -> Iterator[Array]:
    """If a beacon does not fit, the blame may lie with any one of a few."""
    count = len(model.numbers)
    misfits = np.bincount(model.beacon_of, abs(best.residuals) > 0.75 * OUTLIER_SIGMAS)
    if 2 < count <= _MAX_LEFT_OUT and (misfits > 0.3 * np.bincount(model.beacon_of)).any():
        for beacon in range(count):
            yield (model.beacon_of != beacon).astype(float)
