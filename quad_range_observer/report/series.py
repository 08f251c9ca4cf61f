"""The lines that the page plots, by the names that its scripts know them under."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from quad_range_observer.geometry.vectors import Array
from quad_range_observer.navigation.settings.estimator import HealthSettings
from quad_range_observer.report.accuracy import PLAN, WHOLE
from quad_range_observer.report.collector import Collector, EstimateBlock
from quad_range_observer.report.thinning import ThinLine
from quad_range_observer.report.truth import Truth

# For each quantity: the precision that is kept, and how many times longer its spans are.
_DETAIL = {
    "position": (1e-3, 1),
    "truth": (1e-3, 1),
    "error": (1e-3, 1),
    "distance": (1e-3, 1),
    "velocity": (1e-3, 1),
    "attitude": (1e-2, 1),
    "radius": (1e-3, 1),
    "promise": (1.0, 1),
    "heading_error": (1e-2, 1),
    "bound": (1e-3, 2),
    "excitation": (1e-3, 2),
    "enough": (1.0, 2),
    "accel_bias": (1e-5, 5),
    "gyro_bias": (1e-6, 5),
    "range_bias": (1e-4, 5),
    "scale": (1e-4, 1),
    "range": (1e-3, 1),
    "residual": (1e-3, 1),
    "refused_range": (1e-3, 1),
    "refused_residual": (1e-3, 1),
    "expected": (1e-3, 5),
}


def thinned_lines(
    collected: Collector,
    truth: Truth | None,
    beacons: Sequence[str],
    span_s: float,
    health: HealthSettings,
) -> dict[str, ThinLine]:
    """Names are such as `radius`, `position.x`, or `range.0` for the first of `beacons`."""
    lines: dict[str, ThinLine] = {}
    for name, time_s, values in _columns(collected, truth, beacons, health):
        if name not in lines:
            unit, longer = _DETAIL[name.partition(".")[0]]
            lines[name] = ThinLine(span_s * longer, unit)
        lines[name].add(time_s, values)
    return lines


def _columns(
    collected: Collector, truth: Truth | None, beacons: Sequence[str], health: HealthSettings
) -> Iterator[tuple[str, Array, Array]]:
    for block in collected.estimate_blocks():
        for name, values in (*_estimate_columns(block, truth), *_promises(block, truth, health)):
            yield name, block.elapsed_s, values
    for ranges in collected.range_blocks():
        for number, beacon in enumerate(beacons):
            own = ranges.beacon == collected.beacons[beacon]
            yield f"expected.{number}", ranges.elapsed_s[own], 3 * ranges.stddev_m[own]
            for prefix, rows in (("", own & ranges.used), ("refused_", own & ~ranges.used)):
                yield f"{prefix}range.{number}", ranges.elapsed_s[rows], ranges.range_m[rows]
                yield f"{prefix}residual.{number}", ranges.elapsed_s[rows], ranges.residual_m[rows]
    for scales in collected.scale_blocks():
        yield "scale.odometry", scales[:, 0], scales[:, 1]
        yield "scale.ranges", scales[:, 0], scales[:, 2]


def _estimate_columns(block: EstimateBlock, truth: Truth | None) -> Iterator[tuple[str, Array]]:
    vectors = {
        "position": block.position_map,
        "velocity": block.velocity_map,
        "attitude": _roll_pitch_yaw_deg(block.orientation_xyzw),
        "bound": 3 * block.stddev_m,
        "accel_bias": block.biases[:, :3],
        "gyro_bias": block.biases[:, 3:6],
    }
    if truth is not None:
        vectors["truth"] = truth.positions_for(block)
        vectors["error"] = block.position_map - vectors["truth"]
        yield "distance", WHOLE.distance_m(vectors["error"])
        yield "distance.xy", PLAN.distance_m(vectors["error"])
        yield "heading_error", np.degrees(truth.heading_errors_rad(block))
    for name, vector in vectors.items():
        yield from zip((f"{name}.{axis}" for axis in "xyz"), vector.T, strict=True)
    yield "radius", block.protection_radius_m
    yield "radius.xy", block.protection_radius_xy_m
    yield "excitation", block.pe_level
    yield "enough", block.pe_ok.astype(float)
    yield "range_bias", block.biases[:, 6]


def _promises(
    block: EstimateBlock, truth: Truth | None, health: HealthSettings
) -> Iterator[tuple[str, Array]]:
    """0 where a promise is not given, 1 where it is, and 2 where the truth shows it broken."""
    errors, turn_rad = np.zeros_like(block.position_map), np.zeros_like(block.stamp_s)
    if truth is not None:
        errors = block.position_map - truth.positions_for(block)
        turn_rad = abs(truth.heading_errors_rad(block))
    for name, promise in (("xy", PLAN), ("xyz", WHOLE)):
        broken = promise.distance_m(errors) > health.max_position_error
        yield f"promise.{name}", promise.given(block) * (1.0 + broken)
    yield "promise.heading", block.trusted_heading * (1.0 + (turn_rad > health.max_heading_error))


def _roll_pitch_yaw_deg(orientation_xyzw: Array) -> Array:
    with warnings.catch_warnings():
        # Pointing straight up, roll and yaw are one turn. SciPy warns, and gives it to the roll.
        warnings.filterwarnings("ignore", "Gimbal lock")
        return np.asarray(Rotation.from_quat(orientation_xyzw).as_euler("xyz", degrees=True))
