"""Every solution that a window may have: fits from guesses, and from all around."""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np

from ...geometry.rotation import from_matrix, inverse, multiply, twist
from ...geometry.vectors import ZERO, Array, as_vector
from ..measurements.model import Prediction
from ..motion.model import Work
from ..state import State
from .curve import HEADING, MIDDLE, SLOPE
from .fit import Solution, fit
from .window_model import FitProblem, WindowModel

Minima = tuple[WindowModel, list[Solution]]
_CONTENDER_COST = 200.0  # More than fitting again about a better attitude can gain.


def multistart(problem: FitProblem, guesses: list[State], thorough: bool) -> Work[Minima]:
    """The local minima, best first. The guesses are of the state at the window's end.

    If not `thorough`, only the guesses are starts. With odometry the augmented filter's guesses
    hold every solution, with its heading, and no starts from all around are needed.
    """
    path = yield from problem.motion.dead_reckon(problem.window, problem.gyro_bias)
    model = yield from WindowModel(problem, path).assembled()
    model = yield from model.relinearised(model.calmest())
    calm = model.calmest()
    turns = [calm[HEADING] + math.tau * k / problem.headings for k in range(problem.headings)]
    found: list[Solution] = []
    odometric = problem.window.odometric and not model.ranges.paired.any()
    for guess in guesses:
        for turn in [turn_of(model, calm, guess)] if odometric else turns:
            yield from fit(model, ending_at(model, calm, guess, turn), found)
    for start in _around(model, calm, turns) if thorough and not (odometric and guesses) else ():
        yield from fit(model, start, found)
    for start in _images(model, found):
        yield from fit(model, start, found)
    return (yield from _polished(model, found)) if found else (model, found)


def _polished(model: WindowModel, found: list[Solution]) -> Work[Minima]:
    """The contenders, fitted again about the best one's attitude."""
    best, taken_out = found[0], model.end(found[0].x).attitude_errors
    model = yield from model.relinearised(best.x)
    polished: list[Solution] = []
    for contender in found:
        if contender.cost <= 2.0 * best.cost + _CONTENDER_COST:
            start = contender.x.copy()
            start[taken_out] -= best.x[taken_out]
            yield from fit(model, start, polished)
    return model, polished


def turn_of(model: WindowModel, calm: Array, guess: State) -> float:
    """The heading with which the path ends in the guess's attitude, unless that is given."""
    if not model.problem.heading_free:
        return float(calm[HEADING])
    return twist(multiply(guess.attitude, inverse(from_matrix(model.end_sample.attitude[..., 0]))))


def ending_at(model: WindowModel, calm: Array, guess: State, turn: float) -> Array:
    start = calm.copy()
    start[HEADING] = turn
    if model.path.speed_stddev_m_s:
        start[SLOPE] += guess.velocity - model.end(start).velocity[:, 0]
    start[MIDDLE] += (guess.position - model.end(start).position[:, 0]) * model.free
    return start


def _images(model: WindowModel, found: list[Solution]) -> list[Array]:
    """Starts at the best path's mirror images in the beacons' mean height, if it leaves theirs.

    Where a path nears that height it may cross it or turn back, which no start from far off tells
    apart. So it is also reflected only before its nearest point, and only after it. The unknowns
    follow a shift d of the path by least squares: (J J' + prior) dx = J d.
    """
    ranges, count = model.ranges, len(model.ranges.at)
    if not found or len(ranges.sources) < 3 or model.settings.two_d_mode:
        return []
    curve, heights_m = ranges.predict(found[0].x)[0], ranges.geometry.beacon_map[2]
    over_m = curve.position[2] - heights_m.mean()
    if abs(over_m).max() < heights_m.std():
        return []
    J = np.zeros((3, model.size, count))
    for axis, unit in enumerate(np.eye(3)):
        curve.chain(Prediction(0.0, as_vector(unit), ZERO, ZERO), J[axis])
    J[:, HEADING] = 0.0
    J /= model.stddevs[:count]
    information = (J @ J.swapaxes(1, 2)).sum(axis=0) + model.prior_information
    information[HEADING, HEADING] += 1.0
    before = np.arange(count) < abs(over_m).argmin()
    nears = abs(over_m).min() < abs(over_m).max() / 2
    reflected = np.array([np.full(count, True), *[before, ~before] * int(nears)])
    d = -2.0 * over_m * reflected / model.stddevs[:count]
    return list(found[0].x + np.linalg.solve(information, J[2] @ d.T).T)


def _around(model: WindowModel, calm: Array, turns: list[float]) -> Iterator[Array]:
    """Starts in each octant of the beacon that was heard most, at its typical range.

    Differences give no range, so their starts surround all the beacons.
    """
    ranges, axes = model.ranges, model.settings.axes
    own = ranges.source_of == np.bincount(ranges.source_of).argmax()
    centre_map, radius_m = (
        ranges.geometry.beacon_map[:, own.argmax()],
        np.median(ranges.values[own]),
    )
    if ranges.paired.any():
        centre_map, radius_m = ranges.extent()
    for number, signs in enumerate(product((-1.0, 1.0), repeat=3)):
        angle = math.tau * number / 8
        direction = np.array(signs) / 3**0.5 if axes == 3 else (math.cos(angle), math.sin(angle), 0)
        # Enough beacons draw every start to the same place, whatever its heading.
        for turn in turns if ranges.distances < axes else [turns[number % len(turns)]]:
            start = calm.copy()
            start[MIDDLE] = (
                centre_map - model.origin_map + radius_m * np.asarray(direction)
            ) * model.free
            start[HEADING] = turn
            yield start
