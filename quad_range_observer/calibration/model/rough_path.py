"""A first path, from which a fit can find its way."""

from __future__ import annotations

import cmath
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d, median_filter
from scipy.spatial.transform import Rotation

from quad_range_observer.calibration.model.noise import shown_densities
from quad_range_observer.calibration.model.paths import RoughPath
from quad_range_observer.calibration.model.recording import (
    KNOT_S,
    STEP_S,
    STEPS_PER_KNOT,
    Recording,
    groups,
)
from quad_range_observer.errors import InputError
from quad_range_observer.geometry.vectors import Array, as_vector
from quad_range_observer.navigation import Navigator, Settings
from quad_range_observer.navigation.acquisition.window_model import scatter
from quad_range_observer.navigation.navigator import deliver
from quad_range_observer.navigation.settings.estimator import HealthSettings

_FIX_ITERATIONS, _FIX_OUTLIER_SIGMAS = 8, 3.0
_LEAST_DEPTH = 0.04  # Of a layout's least spread over its greatest. A flatter one has a mirror.
_WORST_FIT = 0.05  # No radio errs by this share of its range, so a fit that does has gone astray.
_LATENCIES_S = np.arange(-0.5, 1.55, 0.1)
# Manoeuvres are slower than a fix's noise and faster than a bias. The heading drifts more slowly.
_NOISE_S, _BIAS_S, _DRIFT_S = 0.6, 6.0, 15.0


def ranges_at_knots(recording: Recording) -> Array:
    """Knots x beacons, less single outliers. NaN where a beacon is not heard.

    Each pair of beacons that has differences follows as a further column.
    """
    time_s, ranges, count = (
        np.arange(recording.knots) * KNOT_S,
        recording.ranges,
        len(recording.ids),
    )
    columns, pairs = ranges["beacon"].copy(), ranges[recording.paired]
    numbers = np.unique(pairs["beacon"] * count + pairs["reference"], return_inverse=True)[1]
    columns[recording.paired] = count + numbers
    table = np.full((len(time_s), columns.max(initial=count - 1) + 1), np.nan)
    for rows in groups(columns):
        beacon, own = columns[rows[0]], ranges[rows]
        if len(own) > 2:
            intervals_s = np.diff(own["t"])
            around = np.clip(own["t"].searchsorted(time_s) - 1, 0, len(intervals_s) - 1)
            heard = abs(time_s - own["t"][around]) + intervals_s[around] < max(
                2.0, 5.0 * np.median(intervals_s)
            )
            steady_m = median_filter(own["value"], 3, mode="nearest")
            table[heard, beacon] = np.interp(time_s[heard], own["t"], steady_m)
    return table


def median_of_known(table: Array, axis: int) -> Array:
    """Leaving out NaN. It is 0 where there is nothing else."""
    unknown = np.isnan(table).all(axis=axis, keepdims=True)
    return np.asarray(np.nanmedian(np.where(unknown, 0.0, table), axis=axis))


def robust_fixes(beacons_map: Array, ranges_m: Array, settings: Settings) -> tuple[Array, Array]:
    """The position and the residuals for each row of ranges. A row has NaN if too few are heard.

    It starts from r^2 - |b|^2 = |p|^2 - 2 b . p, which is linear, and allows for a common bias.
    """
    axes, heard = settings.axes, np.isfinite(ranges_m) & np.isfinite(beacons_map[:, 0])
    # Each row keeps only as many columns as the most that are heard at once.
    own = np.argsort(~heard, axis=1, kind="stable")[:, : max(heard.sum(axis=1).max(), 1)]
    heard = np.take_along_axis(heard, own, axis=1)
    r = np.where(heard, np.take_along_axis(ranges_m, own, axis=1), 0.0)
    b = np.nan_to_num(beacons_map)[own] * heard[..., None]
    centre = b.sum(axis=1) / np.maximum(heard.sum(axis=1, keepdims=True), 1)
    centre[:, 2] = settings.height if settings.two_d_mode else centre[:, 2]
    b, size = b - centre[:, None], axes + 1
    A = np.dstack([-2.0 * b[..., :axes], np.ones(r.shape)]) * heard[..., None]
    x = _solved(A, (r * r - (b * b).sum(axis=2)), 1e-6 * np.eye(size))
    x[:, axes], stddev_m = 0.0, settings.range.stddev
    # In stddevs of a range: the bias has its prior, and the position is lightly damped.
    prior = np.diag([1e-3] * axes + [(stddev_m / max(settings.range.bias_stddev, 1e-3)) ** 2])
    for count in range(_FIX_ITERATIONS):
        offsets = np.pad(x[:, :axes], ((0, 0), (0, 3 - axes)))[:, None] - b
        distances_m = np.linalg.norm(offsets, axis=2) + 1e-9
        residuals_m = r - distances_m - x[:, axes:]
        width_m = _FIX_OUTLIER_SIGMAS * stddev_m * 2.0 ** max(_FIX_ITERATIONS - 4 - count, 0)
        weights = heard / np.sqrt(1.0 + (residuals_m / width_m) ** 2)
        J = np.dstack([offsets[..., :axes] / distances_m[..., None], np.ones(r.shape)])
        x += _solved(
            J * weights[..., None], residuals_m * weights, prior, x[:, axes] * prior[axes, axes]
        )
    positions = centre + np.pad(x[:, :axes], ((0, 0), (0, 3 - axes)))
    enough = heard.sum(axis=1, keepdims=True) > axes
    all_residuals_m = np.full(ranges_m.shape, np.nan)
    np.put_along_axis(all_residuals_m, own, np.where(heard & enough, residuals_m, np.nan), axis=1)
    return np.where(enough, positions, np.nan), all_residuals_m


def _solved(A: Array, b: Array, prior: Array, pull: Any = 0.0) -> Array:
    """Least squares for each of a stack, with a `pull` on the last unknown."""
    gradient = np.einsum("sna,sn->sa", A, b)
    gradient[:, -1] -= pull
    return np.asarray(np.linalg.solve(A.swapaxes(1, 2) @ A + prior, gradient[..., None])[..., 0])


def fixes_a_position(beacons_map: Array, axes: int) -> bool:
    """Whether ranges alone give one position, with no mirror image."""
    places = beacons_map[np.isfinite(beacons_map[:, 0]), :axes]
    if len(places) <= axes:
        return False
    spreads = np.linalg.svd(places - places.mean(axis=0), compute_uv=False)
    return bool(spreads[-1] > _LEAST_DEPTH * spreads[0])


def through(recording: Recording, positions: Array) -> tuple[RoughPath, float]:
    """The path through positions at the knots, some of them NaN, and by how much they trail.

    In complex numbers, the motion in the map is exp(i heading) times that in the level frame. So
    the heading is the angle of their product's running mean, which the right latency makes longest.
    """
    knots_s, known = np.arange(len(positions)) * KNOT_S, np.isfinite(positions[:, 0])
    positions = np.column_stack([np.interp(knots_s, knots_s[known], x) for x in positions[known].T])
    if recording.settings.two_d_mode:
        positions[:, 2] = recording.settings.height
    steps, steps_s = recording.steps, (np.arange(len(recording.steps)) + 0.5) * STEP_S
    in_map = np.gradient(_smooth(positions, _NOISE_S / KNOT_S), KNOT_S, axis=0)
    felt = steps["travel"]
    if not recording.odometric:
        felt = Rotation.from_quat(steps["level"]).apply(steps["velocity"]) / STEP_S
        felt -= _smooth(felt, _BIAS_S / STEP_S)
        in_map = np.gradient(in_map, KNOT_S, axis=0)
    level = _smooth(felt, _NOISE_S / STEP_S)[:, :2] @ [1.0, 1j]
    products = [
        in_map[:, :2] @ [1.0, 1j] * np.interp(knots_s - late_s, steps_s, level).conjugate()
        for late_s in _LATENCIES_S
    ]
    # Where the vehicle rests for long, the motion around that time decides.
    means: Any = sum(_smooth(np.array(products).T, k * _DRIFT_S / KNOT_S) / k for k in (1, 4))
    # A latency must earn its place, since on a steady circle any will do.
    best = int((abs(means).sum(axis=0) * (1.0 - 0.02 * abs(_LATENCIES_S))).argmax())
    heading_rad = np.unwrap(np.angle(means[:, best]))
    if recording.has_compass:
        heading_rad[:] = np.angle(products[best].sum())
    velocity = np.gradient(positions, KNOT_S, axis=0)
    return RoughPath(positions, velocity, heading_rad), float(_LATENCIES_S[best])


def _smooth(values: Any, width: float) -> Any:
    return gaussian_filter1d(values, width, axis=0, mode="reflect", truncate=3.0)


def by_the_estimator(recording: Recording, beacons_map: Array) -> RoughPath:
    """For beacons that are too few, or too flat, to fix a position without the motion."""
    settings = recording.settings
    if settings.has_imu and not recording.odometric:
        settings = settings.updated(shown_densities(recording))
    beacons = dict(zip(recording.ids, map(as_vector, beacons_map), strict=True))
    # A rough path will do, even where the settings leave it too uncertain for trust.
    limit_m = max(settings.health.max_position_error, 0.25 * usual_range_m(recording))
    health = HealthSettings(max_position_error=float(limit_m), window=settings.health.window)
    settings = replace(settings, beacons=beacons, health=health, estimator="refined")
    navigator = Navigator(replace(settings, frequency=1.0 / STEP_S), keep_history=True)
    for sample in recording.samples:
        deliver(navigator, sample)
    rows = np.array(
        [
            (each.stamp_ns - recording.start_ns, *each.position_map, *each.orientation_xyzw)
            for each in navigator.smoothed()
            if each.trusted
        ]
    )
    if len(rows) < len(recording.steps) / 4:
        status = navigator.status()
        cause = f" ({status.reason}: {status.advice})" if status.reason else ""
        raise InputError(
            f"these beacons and this motion do not give the vehicle's path{cause}; record it with "
            "more motion, or give --truth or --at"
        )
    time_s, knots_s = rows[:, 0] * 1e-9, np.arange(recording.knots) * KNOT_S
    attitude = Rotation.from_quat(rows[:, 4:])
    of_imu = rows[:, 1:4] + attitude.apply(settings.imu.mounting_position)
    step = np.clip(np.rint(time_s / STEP_S).astype(int) - 1, 0, len(recording.steps) - 1)
    _, _, z, w = (attitude * Rotation.from_quat(recording.steps["level"][step]).inv()).as_quat().T
    columns = (*of_imu.T, np.unwrap(2.0 * np.arctan2(z, w)))
    path = np.column_stack([np.interp(knots_s, time_s, column) for column in columns])
    return RoughPath(path[:, :3], np.gradient(path[:, :3], KNOT_S, axis=0), path[:, 3])


def liveliest(recording: Recording, span_s: float, weights: Any = 1.0) -> tuple[int, int]:
    """The first and the last knot of the span in which the vehicle turns and swerves the most.

    Each stretch from one knot to the next counts by its weight.
    """
    steps, count = recording.steps, min(round(span_s / KNOT_S), recording.knots - 1)
    activity = (
        (1.0 - steps["still"]) * steps["moving"] * (1.0 + np.minimum(abs(steps["rate"][:, 2]), 0.5))
    )
    sums = np.append(0.0, (weights * activity.reshape(-1, STEPS_PER_KNOT).sum(axis=1)).cumsum())
    first = int((sums[count:] - sums[:-count]).argmax())
    return first, first + count


def turned(positions: Array, turn_rad: float, shift: complex) -> Array:
    """About z, and then shifted by x + i y."""
    level = positions[:, :2] @ [1.0, 1j] * cmath.rect(1.0, turn_rad) + shift
    return np.column_stack([level.real, level.imag, positions[:, 2]])


def usual_range_m(recording: Recording) -> float:
    return float(np.median(abs(recording.ranges["value"])))


def require_a_fit(recording: Recording, errors_m: Array, advice: str) -> None:
    usual_m = usual_range_m(recording)
    if scatter(errors_m) > _WORST_FIT * usual_m + 3.0 * recording.settings.range.stddev:
        raise InputError(
            f"no path fits the ranges better than to {scatter(errors_m):.2g} m; {advice}"
        )
