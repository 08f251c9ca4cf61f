"""What a survey from a drive writes, and what it leaves in doubt."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from quad_range_observer.calibration.findings import Outcome, Site, listed
from quad_range_observer.calibration.model import paths
from quad_range_observer.calibration.model.least_squares import (
    Posterior,
    Values,
)
from quad_range_observer.calibration.model.problem import BatchProblem
from quad_range_observer.calibration.model.recording import STEP_S, groups
from quad_range_observer.calibration.setting_changes import correct_common
from quad_range_observer.errors import InputError
from quad_range_observer.geometry.rotation import heading
from quad_range_observer.geometry.vectors import Array

LEAST_RISE_M = 0.5
_WORST_SHARE = 0.2  # A position that is off by this share of its range is a guess.
_SIGMAS = 3.0
_LEAST_CHANGES = {paths.LATENCY: STEP_S}  # The fit has its odometry in such steps.
_FOLLOWS = 0.9  # Of an excess. The other passes would show a tenth of it, or less.


class DriveFit(NamedTuple):
    problem: BatchProblem
    values: Values
    posterior: Posterior

    def of(self, name: str) -> tuple[Any, Any]:
        """A constant's value and stddev."""
        return self.values[name], self.posterior.stddevs[self.problem.unknowns.places(name)]

    def with_doubt_of_scale(self, share: float) -> DriveFit:
        """The whole map may be larger by this share, about the start."""
        growth = np.zeros(len(self.posterior.means))
        offsets = self.values[paths.BEACONS] - self.values[paths.POSITION][0]
        growth[self.problem.unknowns.places(paths.BEACONS)] = share * offsets
        covariance = self.posterior.covariance + np.outer(growth, growth)
        return self._replace(posterior=self.posterior._replace(covariance=covariance))


def write_beacons(fit: DriveFit, given: Array, unsure: Any, site: Site) -> None:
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
            stddev[2] = max(rise_m, math.sqrt(2.0 * max(rise_m, LEAST_RISE_M) * stddev[2]))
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


def _resting_on_one_pass(fit: DriveFit, given: Array) -> set[str]:
    """The beacons that would follow a pass that was blocked throughout, with nothing to show it.

    With the path held, an excess of 1 m in the ranges J moves a beacon by (A' A)^-1 A_J' 1.
    """
    recording, found = fit.problem.recording, set[str]()
    sights, stddev_m = fit.problem.ranges.sights(fit.values), recording.settings.range.stddev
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


def note_layout(fit: DriveFit, site: Site) -> None:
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


def write_settings(fit: DriveFit, range_scale: float, site: Site) -> None:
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
