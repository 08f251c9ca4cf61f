"""Whether a search found one solution, and if so, the track that starts from it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from quad_range_observer.navigation.acquisition.fit import (
    Solution,
    landmark_rows,
    scatter,
)
from quad_range_observer.navigation.acquisition.plausibility import is_plausible
from quad_range_observer.navigation.acquisition.window_model import (
    HEADING,
    IMU,
    RANGE_BIAS,
    SLOPE,
    WANDER,
    WindowModel,
    about_z,
)
from quad_range_observer.navigation.augmented.vehicle_filter import FLAT_VARIANCE
from quad_range_observer.navigation.geometry import Array, from_matrix, from_rotvec, multiply
from quad_range_observer.navigation.health.beacon_monitor import FLUTTER_SHARE
from quad_range_observer.navigation.health.trust import Reason, curvature_is_mild, outside_bounds
from quad_range_observer.navigation.motion import dead_reckoning as imu
from quad_range_observer.navigation.timeline.window import as_vector
from quad_range_observer.navigation.tracking import filter as errors
from quad_range_observer.navigation.tracking.filter import ErrorStateFilter, State
from quad_range_observer.navigation.tracking.track import Track

# A rival must cost this much more, in units of chi-squared, to count as refuted.
_DECISIVE_COST = 30.0
_DECISIVE_HEADING_COST = 12.0
_KNOWN_HEADING_RAD = 0.25


@dataclass(frozen=True)
class PositionHint:
    """The user's word on the position at the step with this number, from the stretch's start."""

    step: int
    position_map: Array
    stddev_m: Array


def judge(
    model: WindowModel,
    solutions: Sequence[Solution],
    beacon_names: Sequence[str],
    hint: PositionHint | None,
    headings_tried: int,
) -> Track | Reason:
    """`beacon_names` are those of all known beacons, by their number in the window."""
    if not solutions:
        return Reason.NO_FIT
    allowed = [each for each in solutions if not _outside(model, each)]
    if not allowed:
        return Reason.OUT_OF_BOUNDS
    ranked = sorted(((_cost(model, each, hint), each) for each in allowed), key=lambda e: e[0])
    cost, best = ranked[0]
    if not is_plausible(model, best):
        return Reason.NO_FIT
    # What the best solution leaves unexplained could as well hide a difference to a rival.
    decisive = _DECISIVE_COST + 0.2 * max(best.cost - len(best.residuals), 0.0)
    if best.cost > solutions[0].cost + decisive and solutions[0] not in allowed:
        return Reason.OUT_OF_BOUNDS
    covariance = _covariance(best)
    end, end_jacobian = model.position_map(best.x, model.reckoning.end_position, model.end_time_s)
    end_covariance = end_jacobian @ covariance @ end_jacobian.T
    nearest_m = float(np.linalg.norm(model.places - end, axis=1).mean())
    if not curvature_is_mild(2.0 * np.trace(end_covariance), nearest_m, model.stddevs_m.mean()):
        return Reason.UNCERTAIN
    heading_stddev = math.sqrt(covariance[HEADING, HEADING])
    heading_known = not model.problem.heading_free or (
        headings_tried > 1 and heading_stddev < _KNOWN_HEADING_RAD
    )
    spread = np.zeros((3, 3))
    for rival_cost, rival in ranked[1:]:
        excess = rival_cost - cost
        if excess < decisive and _distinct(model, best, rival, covariance, excess):
            return Reason.MIRROR
        turned = rival.heading_from(best) > 3.0 * heading_stddev + 0.2
        if excess < _DECISIVE_HEADING_COST and turned and model.problem.heading_free:
            heading_known = False
        offset = rival.landmarks[-1] - best.landmarks[-1]
        spread += math.exp(-excess / 2) * np.outer(offset, offset) / 2
    return _track(model, best.x, covariance, spread, heading_known, beacon_names)


def _covariance(solution: Solution) -> Array:
    scale = 1.0 / np.sqrt(np.diag(solution.information))
    scales = np.outer(scale, scale)
    inverse = np.linalg.inv(solution.information * scales + 1e-13 * np.eye(len(scale))) * scales
    return np.asarray(max(1.0, scatter(solution.residuals)) ** 2 * inverse)


def _outside(model: WindowModel, solution: Solution) -> bool:
    settings = model.problem.settings
    if not any((settings.bounds.x, settings.bounds.y, settings.bounds.z)):
        return False
    jacobian = model.position_map(solution.x, model.reckoning.end_position, model.end_time_s)[1]
    variances = np.diag(jacobian @ _covariance(solution) @ jacobian.T)
    places = solution.landmarks + model.problem.origin_map
    return any(outside_bounds(settings, place, variances) for place in places)


def _cost(model: WindowModel, solution: Solution, hint: PositionHint | None) -> float:
    """A hint can decide between solutions, but cannot overrule what the ranges clearly say."""
    if hint is None:
        return solution.cost
    row = int(abs(model.problem.stretch.at - hint.step).argmin())
    offset = model.antenna(solution.x)[0][row] + model.problem.origin_map - hint.position_map
    slack_m = model.problem.settings.health.max_position_error / 2
    misses = offset / np.hypot(hint.stddev_m, slack_m)
    return solution.cost + min(float(misses @ misses), 2.0 * _DECISIVE_COST)


def _distinct(
    model: WindowModel, best: Solution, rival: Solution, covariance: Array, excess: float
) -> bool:
    """Whether a rival is far off, and likelier than the best one's covariance allows for."""
    offsets = rival.landmarks - best.landmarks
    distances = np.linalg.norm(offsets, axis=1)
    farthest = int(distances.argmax())
    if distances[farthest] < 0.5 * model.problem.settings.health.max_position_error:
        return False
    row = landmark_rows(model)[farthest]
    jacobian = model.position_map(best.x, model.reckoning.antenna[row], model.time_s[row, 0])[1]
    local = jacobian @ covariance @ jacobian.T + 1e-12 * np.eye(3)
    return float(offsets[farthest] @ np.linalg.solve(local, offsets[farthest])) > 2 * excess + 4


def _track(
    model: WindowModel,
    x: Array,
    covariance: Array,
    spread: Array,
    heading_known: bool,
    beacon_names: Sequence[str],
) -> Track:
    """The solution and its covariance, carried to the stretch's end."""
    problem, reckoning = model.problem, model.reckoning
    settings, turn = problem.settings, about_z(x[HEADING])
    slots = min(len(beacon_names), errors.MAX_SLOTS)
    carry = np.zeros((errors.FIRST_WANDER + 2 * slots, model.size))
    position, carry[errors.POSITION] = model.position_map(
        x, reckoning.end_position, model.end_time_s
    )
    swing_velocity, carry[errors.VELOCITY] = model.turned(x, reckoning.end_velocity)
    carry[errors.VELOCITY, SLOPE] = np.eye(3)
    tilting = np.zeros((3, imu.ERROR_COUNT))
    tilting[:2, imu.TILT], tilting[:, imu.GYRO_BIAS] = np.eye(2), -reckoning.turned[-1]
    carry[errors.ATTITUDE, IMU], carry[errors.HEADING, HEADING] = turn @ tilting, 1.0
    carry[errors.ACCEL_BIAS, IMU][:, imu.ACCEL_BIAS] = np.eye(3)
    carry[errors.GYRO_BIAS, IMU][:, imu.GYRO_BIAS] = np.eye(3)
    carry[errors.RANGE_BIAS, RANGE_BIAS] = 1.0
    heard = [beacon_names[int(number)] for number in model.numbers[:slots]]
    at_end = np.kron(
        np.eye(len(heard), len(model.numbers)), (-1.0) ** np.arange(model.wander_modes)
    )
    carry[errors.FIRST_WANDER :: 2, WANDER][: len(heard)] = at_end
    values = carry @ x

    # What the model leaves out: the fastest noise, and the walk of the attitude and the wander.
    slack = np.zeros(len(carry))
    cutoff = imu.mode_rates(model.duration_s)[-1]
    slack[errors.POSITION] = 2.0 * model.unresolved_m2() * model.free
    slack[errors.VELOCITY] = 6.0 * model.unresolved_m2() * cutoff**2 * model.free
    slack[2:6:3] += FLAT_VARIANCE * (1.0 - model.free[2])
    slack[errors.ATTITUDE] = model.gyro_noise * model.duration_s / 3
    slack[errors.ORIENTATION_ERROR : errors.FIRST_WANDER] = settings.imu.orientation_stddev**2
    walked = min(model.duration_s / settings.range.wander_time / model.wander_modes, 1.0)
    slack[errors.FIRST_WANDER :: 2] = problem.wander_m2 * model.wander_gain * walked / 2
    slack[errors.FIRST_WANDER + 1 :: 2] = problem.wander_m2 * FLUTTER_SHARE
    carried = carry @ covariance @ carry.T + np.diag(slack)
    carried[:3, :3] += spread

    tilt = from_rotvec(*(tilting @ x[IMU]).tolist())
    attitude = multiply(
        multiply(from_rotvec(0.0, 0.0, x.item(HEADING)), tilt), from_matrix(reckoning.attitudes[-1])
    )
    state = State(
        as_vector(position * model.free + problem.origin_map),
        as_vector((swing_velocity + x[SLOPE]) * model.free),
        attitude,
        as_vector(values[errors.ACCEL_BIAS]),
        as_vector(values[errors.GYRO_BIAS] + reckoning.gyro_bias),
        values[errors.RANGE_BIAS :],
    )
    filter_ = ErrorStateFilter(settings, state, 0.5 * (carried + carried.T), heading_known)
    return Track(filter_, heard, problem.wander_m2, model.wander_gain)
