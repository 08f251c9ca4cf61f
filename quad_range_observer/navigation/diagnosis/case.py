"""The data that one diagnosis is made on, and the hypotheses that they allow."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from ...geometry.vectors import ZERO
from ..acquisition.noise_budget import with_unproven_imu
from ..acquisition.scheduler import unblocked
from ..acquisition.window_model import FitProblem
from ..measurements.altitude import ALTITUDE
from ..measurements.range import RANGE
from ..measurements.velocity import VELOCITY
from ..motion.attitude_reference import AttitudeReference
from ..motion.model import MotionModel
from ..settings import Settings
from ..timeline import window as column
from ..timeline.window import FIT_WINDOWS, Batch, WindowBuffer
from .aid_faults import altitude_faults, odometry_faults
from .axis_faults import imu_faults, map_faults
from .hypothesis import Hypothesis
from .range_faults import range_faults, tag_faults

# Long enough for a few manoeuvres, and short enough for a MEMS gyro, alone or beside odometry.
_INERTIAL_SPAN_S, _AIDED_SPAN_S = 16.0, 25.0
_LEAST_RANGES, _LEAST_AIDS = 10, 5
_ROWS = {RANGE: 140, VELOCITY: 300, ALTITUDE: 100}  # Their errors are slow, so more add little.
_MOST_BEACONS, _LATEST = 10, 24


def recent_problem(
    settings: Settings,
    motion: MotionModel,
    buffer: WindowBuffer,
    reference: AttitudeReference,
    blocked_share: float | None,
    most_s: float,
) -> FitProblem | None:
    """All that every sensor has said within `most_s`, or None if that is too little.

    With a `blocked_share`, the ranges that seem blocked are left out.
    """
    span_s = min(FIT_WINDOWS * buffer.span_s, 2.0 * buffer.ranging_span_s)
    if settings.has_imu:
        span_s = _AIDED_SPAN_S if buffer.holds(VELOCITY) else _INERTIAL_SPAN_S
    window = buffer.whole(min(span_s, most_s), odometric=settings.driver == "odometry")
    if RANGE not in window.batches or len(window.batches[RANGE].at) < _LEAST_RANGES:
        return None
    batches = {k: batch for k, batch in window.batches.items() if len(batch.at) >= _LEAST_AIDS}
    batches[RANGE] = _most_heard(window.batches[RANGE])
    if blocked_share is not None:
        batches[RANGE] = unblocked(_with_few_blocked(batches[RANGE]), window.dt, blocked_share)
    if VELOCITY in batches and "odometry.stddev" not in settings.stated:
        batches[VELOCITY] = _with_measured_climb_noise(batches[VELOCITY])
    if len(batches[RANGE].at) < _LEAST_RANGES:
        return None
    batches |= {kind: _thinned(batches[kind], _ROWS[kind]) for kind in _ROWS if kind in batches}
    # Only one beacon needs a heading, and one that a faulty sensor has given must not bind.
    offset_rad, heading = reference.heading_offset_rad(), None
    alone = np.ptp(batches[RANGE].rows[:, [column.SOURCE, column.REFERENCE]]) == 0
    if alone and offset_rad is not None and not reference.absolute:
        heading = (offset_rad, reference.heading_variance_rad2(window))
    free = heading is None and not reference.absolute
    problem = FitProblem(settings, motion, replace(window, batches=batches), ZERO, heading, free, 1)
    return with_unproven_imu(problem) if batches[RANGE].paired.all() else problem


def has_aids(problem: FitProblem) -> bool:
    """Whether the estimate rests on odometry, an altitude or a floor."""
    return problem.settings.two_d_mode or bool({VELOCITY, ALTITUDE} & problem.window.batches.keys())


def hypotheses(problem: FitProblem) -> Iterator[Hypothesis]:
    """All but those of single beacons."""
    settings, window = problem.settings, problem.window
    yield from range_faults(window, settings)
    yield from tag_faults(window)
    if window.odometric or VELOCITY in window.batches:
        yield from odometry_faults(window, settings)
    if ALTITUDE in window.batches:
        yield from altitude_faults(window, settings)
    if settings.has_imu:
        yield from imu_faults(window, settings)
    if settings.driver != "ranges":  # Only the motion shows that a map is mirrored.
        yield from map_faults(window, settings)


def _with_few_blocked(ranges: Batch) -> Batch:
    """A track that takes half of the links for blocked may itself be what is wrong.

    Its echoes stay in, since they are just what would speak against it.
    """
    rows, links = ranges.rows.copy(), len(np.unique(ranges.links()))
    rows[:, column.BLOCKED] //= 1.0
    rows[:, column.BLOCKED] *= uniform_filter1d(rows[:, column.BLOCKED], 2 * links) < 0.5
    return replace(ranges, rows=rows)


def _with_measured_climb_noise(velocities: Batch) -> Batch:
    """A slow dive is lost in the default noise. As for the IMU, the measured one is doubled."""
    rows, own = velocities.rows.copy(), velocities.of("z")
    if own.sum() > _LATEST:
        measured = np.mean(np.diff(rows[own, column.VALUE], 2) ** 2) / 6
        default = rows[own, column.VARIANCE]
        rows[own, column.VARIANCE] = np.clip(2.0**2 * measured, default / 10.0, default)
    return replace(velocities, rows=rows)


def _most_heard(ranges: Batch) -> Batch:
    sources = ranges.by_link().rows[:, column.SOURCE].astype(int)
    counts = np.bincount(sources, minlength=len(ranges.sources))
    return ranges.among(np.argsort(-counts, kind="stable").argsort() < _MOST_BEACONS)


def _thinned(batch: Batch, most: int) -> Batch:
    """Evenly from each link. The last few stay, since a fault that begins shows only there."""
    sources, kept = batch.links(), np.zeros(len(batch.at), dtype=bool)
    for source in np.unique(sources):
        kept[np.flatnonzero(sources == source)[:: -math.ceil(len(kept) / most)]] = True
    kept[-_LATEST:] = True
    return batch.select(kept)
