"""Whether a window has one solution, and if so, the track that starts from it."""

import math
from typing import NamedTuple

import numpy as np

from ...geometry.rotation import from_matrix, from_rotvec, to_matrix
from ...geometry.vectors import UP, Array, Vector, as_vector
from ..health.contradiction import TrackMonitor
from ..health.mirror import Mirror
from ..health.trust import UPRIGHT, Reason, outside_bounds
from ..layout import KINEMATICS, POSITION, TRANSLATION, Layout
from ..measurements.range import RANGE
from ..state import FLAT_VARIANCE, State
from ..timeline.window import TAG
from ..tracking.filter import ErrorStateFilter
from ..tracking.noise_gain import NoiseGain
from ..tracking.track import Track
from . import curve
from .fit import Solution, waypoint_rows
from .hidden_blockage import HiddenBlockages
from .plausibility import is_plausible
from .recall import Recall
from .window_model import WindowModel, scatter

# A rival counts as refuted if it is so much less likely. A wrong heading costs no trust at once.
_DECISIVE_COST, _DECISIVE_HEADING_COST = -2.0 * math.log(3e-7), -2.0 * math.log(2.5e-3)
# Slow errors make chi-squared overstate the evidence. So an image's odds are scaled to be these
# where it counts as refuted, which is the risk that the error bound takes.
_LEAST_ODDS = 0.005
_ELSEWHERE = 12.0  # In chi-squared, which chance exceeds once in a few hundred starts.
_KNOWN_HEADING_RAD = 0.25  # Three such stddevs stay within a filter's linear reach.
_TAGGED_HEADING_RAD = 0.5  # Several tags draw a filter to the heading from anywhere.


class Hint(NamedTuple):
    """A position at the step with this number. The user gave it, unless it is a `recall`."""

    step: int
    position_map: Array
    stddev_m: Array
    recall: Recall | None = None


def validate(model: WindowModel, solutions: list[Solution], hint: Hint | None) -> Track | Reason:
    """`solutions` are the local minima, best first.

    A rival that differs mainly in height is kept as the track's image. Any other forbids it.
    """
    allowed = [each for each in solutions if not _outside(model, each)]
    if not allowed:
        return Reason.OUT_OF_BOUNDS if solutions else Reason.NO_FIT
    ranked = sorted(((_cost(model, each, hint), each) for each in allowed), key=lambda e: e[0])
    cost, best = ranked[0]
    if not is_plausible(model, best):
        return Reason.NO_FIT
    # What the best solution leaves unexplained could in part hide a difference to a rival.
    decisive = _DECISIVE_COST + 0.2 * max(best.cost - len(model.stddevs), 0.0)
    if best.cost > solutions[0].cost + decisive and solutions[0] not in allowed:
        return Reason.OUT_OF_BOUNDS
    covariance, free = _covariance(model, best), model.problem.heading_free
    heading_stddev = math.sqrt(covariance[curve.HEADING, curve.HEADING])
    tagged = model.ranges.has_tags
    known_rad = _TAGGED_HEADING_RAD if tagged else _KNOWN_HEADING_RAD
    heading_known = not free or (model.problem.headings > 1 and heading_stddev < known_rad)
    if free and tagged and heading_known:  # A shelf may hide a beacon from one tag only.
        heading_known = HiddenBlockages(model, best).turn_rad() < heading_stddev
    spread, images = np.zeros((3, 3)), []
    for rival_cost, rival in ranked[1:]:
        excess = rival_cost - cost
        offset = rival.waypoints[-1] - best.waypoints[-1]
        if image := _is_image(model, best, rival):
            # Nearly level beacons tell the two sides apart by less than a blockage adds.
            excess = max(
                excess + min(HiddenBlockages(model, rival).costs.min() - rival.cost, 0.0), 0.0
            )
        if excess < decisive and _distinct(model, best, rival, excess):
            if not image:
                return Reason.MIRROR
            # A short horizontal offset is too noisy to give the mirror's tilt.
            mirrored = offset * [0.0, 0.0, 1.0] if _same_plan(model, offset) else offset
            images.append((mirrored, _LEAST_ODDS ** (excess / decisive)))
            offset = offset - mirrored
        turned = rival.heading_from(best.x) > 3.0 * heading_stddev + _KNOWN_HEADING_RAD
        if free and turned and excess < _DECISIVE_HEADING_COST:
            heading_known = False
        spread += math.exp(-excess / 2) * np.outer(offset, offset) / 2
    filter_ = _filter(model, best, spread, heading_known)
    share, relative = model.problem.blocked_share, bool(model.ranges.paired.all())
    monitor = TrackMonitor(model.settings.axes, model.ranges.links, share, relative)
    return Track(model.settings, filter_, monitor, _mirror(filter_.state.position, images))


def _mirror(position_map: Vector, images: list[tuple[Array, float]]) -> Mirror | None:
    """Each image is an offset from the position, and its odds. The mirror stands for them all."""
    if not images:
        return None
    offsets, odds = zip(*images, strict=True)
    d = max(offsets, key=lambda each: each.dot(each))
    normal = as_vector(d / np.linalg.norm(d)) if (tilted := bool(d[:2].any())) else UP
    probability = max(odds) / (1.0 + max(odds))
    return Mirror((as_vector(position_map + d / 2), normal), probability, tilted)


def _is_image(model: WindowModel, best: Solution, rival: Solution) -> bool:
    """Whether the two paths look alike from above, or at least differ mainly in height."""
    offsets = rival.waypoints - best.waypoints
    return all(_same_plan(model, d) or abs(d[2]) > UPRIGHT * math.hypot(*d) for d in offsets)


def _same_plan(model: WindowModel, offset: Array) -> bool:
    return math.hypot(*offset[:2]) < model.settings.health.max_position_error / 2


def _covariance(model: WindowModel, solution: Solution) -> Array:
    """The measurements count for less where they scatter more than they should."""
    prior, share = model.prior_information, max(1.0, scatter(solution.residuals)) ** -2
    information = prior + share * (solution.information - prior)
    scale = 1.0 / np.sqrt(np.diag(information))
    scales = np.outer(scale, scale)
    return np.asarray(np.linalg.inv(information * scales + 1e-13 * np.eye(len(scale))) * scales)


def _spread(model: WindowModel, along: curve.Curve, index: int, solution: Solution) -> Array:
    """The covariance of one point's position."""
    J = along.jacobian(index)[POSITION]
    return np.asarray(J @ _covariance(model, solution) @ J.T)


def _outside(model: WindowModel, solution: Solution) -> bool:
    settings = model.settings
    if not settings.bounds.given:
        return False
    covariance = _spread(model, model.end(solution.x), 0, solution)
    return any(outside_bounds(settings, place, covariance) for place in solution.waypoints)


def _cost(model: WindowModel, solution: Solution, hint: Hint | None) -> float:
    """A hint can decide between solutions, but cannot overrule what the ranges clearly say."""
    if hint is None or hint.step < model.window.first:
        return solution.cost
    if hint.recall:  # A vehicle that is not where it was may be anywhere.
        return solution.cost + 2.0 * _DECISIVE_COST * (not bears_out(model, solution, hint))
    along, row = model.ranges.predict(solution.x)[0], _row_of(model, hint)
    offset = along.position[:, row] - hint.position_map
    misses = offset / np.hypot(hint.stddev_m, model.settings.health.max_position_error / 2)
    return solution.cost + min(float(misses @ misses), 2.0 * _DECISIVE_COST)


def bears_out(model: WindowModel, solution: Solution, hint: Hint) -> bool:
    """Whether a solution passes through a recalled position, on the axes that it states.

    Slow errors of the ranges, and the antenna's unknown side, differ between two runs.
    """
    settings, stated = model.settings, np.isfinite(hint.stddev_m) * model.free > 0
    along, row = model.ranges.predict(solution.x)[0], _row_of(model, hint)
    d = (along.position[:, row] - hint.position_map)[stated]
    arm_m = math.hypot(*settings.imu.mounting_position[:2]) + math.hypot(*settings.antenna_body[:2])
    variances_m2 = hint.stddev_m**2 + (settings.health.max_position_error / 5) ** 2 + arm_m**2 / 4
    P = _spread(model, along, row, solution)[np.ix_(stated, stated)] + np.diag(variances_m2[stated])
    return bool(d @ np.linalg.solve(P, d) < _ELSEWHERE)


def rivals(solutions: list[Solution]) -> list[Solution]:
    """The best one, and those that the ranges do not refute."""
    return [each for each in solutions if each.cost < solutions[0].cost + _DECISIVE_COST]


def _row_of(model: WindowModel, hint: Hint) -> int:
    return int(abs(model.window.first + model.ranges.at - hint.step).argmin())


def _distinct(model: WindowModel, best: Solution, rival: Solution, excess: float) -> bool:
    """Whether a rival is far off, and likelier than the best one's covariance allows for."""
    offsets = rival.waypoints - best.waypoints
    farthest = int(np.linalg.norm(offsets, axis=1).argmax())
    offset = offsets[farthest]
    if np.linalg.norm(offset) < model.settings.health.max_position_error / 2:
        return False
    local = _spread(model, model.ranges.predict(best.x)[0], waypoint_rows(model)[farthest], best)
    return float(offset @ np.linalg.solve(local + 1e-12 * np.eye(3), offset)) > 2 * excess + 4


def _filter(
    model: WindowModel, solution: Solution, spread: Array, heading_known: bool
) -> ErrorStateFilter:
    """The solution and its covariance, carried to the window's end by a Jacobian J."""
    settings, path, end = model.settings, model.path, model.end(solution.x)
    motion, errors = model.problem.motion.with_heading(heading_known), model.errors
    layout = Layout(motion.biases)
    J = np.zeros((layout.motion.stop + len(errors), model.size))
    J[KINEMATICS] = end.jacobian(0)
    for name, block in layout.biases.items():
        J[block, model.path_errors][:, path.biases[name][1]] = np.eye(3)
    # What the fit leaves out is worst at the window's end: fast noise, and the errors' last walk.
    slack = np.zeros(len(J))
    slack[KINEMATICS] = 2.0 * np.append(np.repeat(path.unmodelled[:2], 3), path.unmodelled[2])
    slack[TRANSLATION] = np.where(np.tile(model.free, 2), slack[TRANSLATION], FLAT_VARIANCE)
    for row, (_, columns, variance, correlation_s) in enumerate(errors, layout.motion.stop):
        count = columns.stop - columns.start
        J[row, columns] = (-1.0) ** np.arange(count)
        slack[row] = variance * min(model.window.duration_s / count / correlation_s, 1.0)
    values, P = J @ solution.x, J @ _covariance(model, solution) @ J.T + np.diag(slack)
    P[POSITION, POSITION] += spread
    R = end.Rz @ to_matrix(from_rotvec(*end.theta[:, 0])) @ model.end_sample.attitude[..., 0]
    position = np.where(model.free, end.position[:, 0], settings.height)
    if not heading_known:  # Such a track follows the antenna.
        position[:2] += R[:2] @ model.window.batches[RANGE].rows[:, TAG].mean(axis=0)
    biases = {k: as_vector(path.biases[k][0] + values[block]) for k, block in layout.biases.items()}
    velocity = as_vector(end.velocity[:, 0] * model.free)
    state = State(as_vector(position), velocity, from_matrix(R), biases, values[layout.errors])
    processes = {error.key: (error.variance, error.correlation_s) for error in errors}
    gain = model.problem.noise_gain
    adapted = NoiseGain(gain) if gain is not None and heading_known else None
    return ErrorStateFilter(motion, state, (P + P.T) / 2, processes, adapted)
