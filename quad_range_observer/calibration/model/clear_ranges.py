"""Which ranges of a recording had a clear line of sight, by the estimator's model of a link."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from quad_range_observer.calibration.model.least_squares import Values
from quad_range_observer.calibration.model.problem import BatchProblem
from quad_range_observer.calibration.model.recording import Recording, groups, links
from quad_range_observer.geometry.vectors import Array
from quad_range_observer.navigation.acquisition.window_model import scatter
from quad_range_observer.navigation.measurements.blockage import (
    BLOCKED_S,
    LEAST_SHARE,
    Blockage,
    blocked_ranges,
)

_QUANTILE = 0.15  # It lies among the clear ranges, even if most are blocked.
_LONGEST_SCAN_S = 10.0 * BLOCKED_S  # A step that is missed spoils all the ranges after it.
_ITERATIONS, _MISPLACED_M = 20, 1.0
_LONG_SIGMAS, _USUAL_SHARE, _MOST_SHARE = 3.0, 0.2, 0.6


def without_steps(recording: Recording) -> Recording:
    """Less the blockages that show with no path, by a step in the ranges. It serves a first fit."""
    ranges, R = recording.ranges, recording.range_variances_m2[0]
    blocked, paired = np.zeros(len(ranges), dtype=bool), recording.paired
    for whole in (each for each in groups(ranges["pass"]) if not paired[each[0]]):
        for own in np.array_split(whole, int(np.ptp(ranges["t"][whole]) / _LONGEST_SCAN_S) + 1):
            blocked[own] = blocked_ranges(ranges["t"][own], ranges["value"][own], R, _USUAL_SHARE)
    return replace(recording, ranges=ranges[~blocked])


def without_blocked(problem: BatchProblem, values: Values) -> Recording:
    """The problem's recording, less the ranges that are blocked if the path is as fitted.

    A beacon that is misplaced or slow may read long too, but smoothly so. That part of its errors
    is taken out first, or the ranges that show such a mistake would be lost. The link's chain
    then runs over the rest, forward and backward.
    """
    recording, errors_m = problem.recording, problem.range_errors_m(values)
    ranges, paired, R = recording.ranges, recording.paired, recording.range_variances_m2[0]
    sights = problem.ranges.sights(values) - paired[:, None] * problem.ranges.sights(
        values, "reference"
    )
    each_link = links(ranges)
    for own in each_link:
        # Either link of a difference may be the blocked one.
        errors_m[own] -= _smooth_part(sights[own], errors_m[own], R, paired[own[0]])
    level_m, S = _clear_level(errors_m, R)
    errors_m -= level_m
    share = float(np.clip(np.mean(errors_m > _LONG_SIGMAS * S**0.5), LEAST_SHARE, _MOST_SHARE))
    blocked = np.zeros(len(ranges), dtype=bool)
    for own in each_link:
        time_s, y = ranges["t"][own], errors_m[own]
        forward = _clear_shares(time_s, y, S, R, share)
        backward = _clear_shares(-time_s[::-1], y[::-1], S, R, share)[::-1]
        blocked[own] = (np.minimum(forward, backward) < 0.5) & ((y > 0) | paired[own])
    stddevs_m = _unseen_excess_m(ranges, blocked, errors_m, len(recording.excess_stddevs_m))
    return replace(recording, ranges=ranges[~blocked], excess_stddevs_m=stddevs_m)


def _clear_level(errors_m: Array, R: float) -> tuple[float, float]:
    """The middle of the clear ranges' errors, and their variance as the short side shows it."""
    level_m, S = 0.0, R
    for _ in range(_ITERATIONS):
        level_m = float(np.median(errors_m[errors_m <= level_m + _LONG_SIGMAS * S**0.5]))
        S = R + scatter(level_m - errors_m[errors_m <= level_m]) ** 2
    return level_m, S


def _unseen_excess_m(ranges: Any, blocked: Any, errors_m: Array, count: int) -> Array:
    """The stddev of what a blockage that lasts a whole pass adds, and that no step gives away.

    If the share s of ranges is blocked for a time tau, a link that shows no step for a time T is
    blocked at the odds s exp(-T / tau) : (1 - s) exp(-T s / (1 - s) tau).
    """
    passes, lengths_s = groups(ranges["pass"]), np.zeros(count)
    lengths_s[np.unique(ranges["pass"])] = [np.ptp(ranges["t"][own]) for own in passes]
    order = np.concatenate(passes)
    run = np.cumsum(np.diff(2 * ranges["pass"][order] + blocked[order], prepend=-1) != 0)
    time_s, run = ranges["t"][order][blocked[order]], run[blocked[order]]
    runs_s = np.array([np.ptp(time_s[own]) for own in groups(run)])
    if not runs_s.any():
        return 0.0 * lengths_s
    # Weighted by their length, so that single outliers do not count.
    s, tau_s = min(runs_s.sum() / lengths_s.sum(), 0.5), runs_s @ runs_s / runs_s.sum()
    odds = s / (1.0 - s) * np.exp(-lengths_s / tau_s * (1.0 - s / (1.0 - s)))
    return np.asarray(np.median(abs(errors_m[blocked])) * np.sqrt(odds / (1.0 + odds)))


def _smooth_part(sights: Array, errors_m: Array, R: float, two_sided: bool) -> Array:
    """u . shift + offset, fitted to a low quantile of the errors by reweighted least squares."""
    A, quantile = np.column_stack([sights, np.ones(len(sights))]), 0.5 if two_sided else _QUANTILE
    prior, weights = np.diag([R**0.5 / _MISPLACED_M**2] * 3 + [1e-9]), np.ones(len(A))
    for _ in range(_ITERATIONS):
        weighted = A.T * weights
        misses_m = errors_m - A @ np.linalg.solve(weighted @ A + prior, weighted @ errors_m)
        weights = abs(quantile - (misses_m < 0)) / np.maximum(abs(misses_m), 0.1 * R**0.5)
    return np.asarray(errors_m - misses_m)


def _clear_shares(time_s: Array, y: Array, S: float, R: float, share: float) -> Any:
    link, intervals_s = Blockage(), np.diff(time_s, prepend=time_s[0] - BLOCKED_S).tolist()
    steps = zip(y.tolist(), intervals_s, strict=True)
    return np.array([link.update(each, S, R, dt, share)[0] for each, dt in steps])
