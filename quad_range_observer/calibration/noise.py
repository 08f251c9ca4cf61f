"""The sensors' noise, from a stretch at rest and from what a fit leaves."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from quad_range_observer.calibration.findings import Outcome, Site
from quad_range_observer.calibration.recording import STEP_S, Recording
from quad_range_observer.geometry.vectors import Array
from quad_range_observer.navigation import ImuSample
from quad_range_observer.navigation.acquisition.window_model import scatter
from quad_range_observer.navigation.measurements import white_noise

ACCEL, GYRO = "imu.accel_noise_density", "imu.gyro_noise_density"
ORIENTATION, RANGE = "imu.orientation_stddev", "range.stddev"
_UNITS = {ACCEL: "m/s^2/sqrt(Hz)", GYRO: "rad/s/sqrt(Hz)", ORIENTATION: "rad", RANGE: "m"}
_LEAST = {ACCEL: 1e-5, GYRO: 1e-7, ORIENTATION: 1e-4, RANGE: 1e-3}
_AXES, _LEAST_BLOCKS = {ACCEL: slice(0, 3), GYRO: slice(3, 6)}, 30
_NOTABLE = 1.5  # The estimator does as well with a noise that is off by less than this factor.
_NOTABLE_RANGE = 1.75  # It measures the ranges' jitter itself, and so copes with more there.
_RUNG, _REFUTED = 2.0, 4.0  # The step between the values tried, and two sigma in chi-squared.

# -2 log(likelihood) of the recording under changed settings.
Surprise = Callable[[dict[str, float]], float]


def with_noise(recording: Recording, values: dict[str, float]) -> Recording:
    """As if it had been read with these settings. Vibration and gaps keep what they added."""
    old, new = recording.settings, recording.settings.updated(values)
    steps, (white_m2, slow_m2) = recording.steps.copy(), recording.range_variances_m2
    for column, name in (
        ("accel_noise", "accel_noise_density"),
        ("gyro_noise", "gyro_noise_density"),
    ):
        if (was := getattr(old.imu, name)) != (now := getattr(new.imu, name)):
            steps[column] = np.where(steps[column] > was**2, steps[column].clip(min=now**2), now**2)
    if RANGE in values:
        gain = (new.range.stddev / old.range.stddev) ** 2
        white_m2, slow_m2 = new.range.stddev**2, slow_m2 * min(gain, 1.0)
        slow_m2 += max(white_m2 - recording.range_variances_m2[0], 0.0)
    return replace(recording, settings=new, steps=steps, range_variances_m2=(white_m2, slow_m2))


def range_noise(errors_m: Array, stated_m: float, verified: bool) -> tuple[float, float] | None:
    """A new `range.stddev` and its stddev. It is lowered only if the errors are `verified`.

    Unless a known path or spare beacons verify them, the fit's own path hides some.
    """
    found_m = max(scatter(errors_m), _LEAST[RANGE])
    if found_m > _NOTABLE_RANGE * stated_m or (verified and found_m < stated_m / _NOTABLE_RANGE):
        # A median is 37% efficient, and a fit takes up a few per cent.
        return found_m, found_m * math.hypot(1.17 / math.sqrt(len(errors_m)), 0.05)
    return None


def imu_noise(
    recording: Recording,
    site: Site,
    surprise: Surprise | None,
    quaternion_errors: Array | None,
    known_path: bool,
) -> dict[str, float]:
    """The white noise at rest, raised to what the IMU shows in motion and what the fit demands.

    Returns the settings that change. `quaternion_errors` are about x, y and z at each knot.
    """
    (resting, moving), given = _differences(recording), recording.settings.to_flat()
    found: dict[str, float] = {}
    if quaternion_errors is not None:
        size = _orientation_noise(recording, quaternion_errors)
        _settle(ORIENTATION, given[ORIENTATION], *size, site, found)
    for name, axes in _AXES.items():
        measured = [part[:, axes] for part in (resting, moving) if len(part) >= _LEAST_BLOCKS]
        if len(resting) < _LEAST_BLOCKS and not (known_path and measured):
            site.note(
                name, Outcome.UNKNOWN, "let the vehicle stand still for 10 s, or give --truth"
            )
            continue
        densities = [max(float(np.sqrt(np.mean(part**2))), _LEAST[name]) for part in measured]
        density = max(densities[0], min(densities[-1], given[name]))
        # Neighbouring differences share most of their blocks.
        stddev = density / math.sqrt(2.0 * min(part.size for part in measured) / 2.6)
        if surprise and density < given[name] / _NOTABLE:
            rungs = _ladder(name, density, given[name], surprise, found)
            raised = min(value for value, cost in rungs.items() if cost < _REFUTED)
            density, stddev = (raised, raised / 2) if raised > density else (density, stddev)
        _settle(name, given[name], density, stddev, site, found)
    return found


def shown_densities(recording: Recording) -> dict[str, float]:
    """Those of the IMU's samples over the whole recording, where they are less than stated."""
    samples, given = np.vstack(_differences(recording)), recording.settings.to_flat()
    return {
        name: min(max(float(np.sqrt(np.mean(samples[:, axes] ** 2))), _LEAST[name]), given[name])
        for name, axes in _AXES.items()
    }


def _orientation_noise(recording: Recording, errors_rad: Array) -> tuple[float, float]:
    """A time T holds n = T / tau samples of a slow error, and its mean takes 2 / (2 + n) of it.

    The heading's mean may be an offset. So few samples call for the upper end of one sigma.
    """
    samples = recording.duration_s / recording.settings.imu.orientation_time
    heading_rad2 = errors_rad[:, 2].var() * (2.0 + samples) / samples * recording.has_compass
    tilt_rad2 = np.mean(errors_rad[:, :2] ** 2)
    size = math.sqrt(max(heading_rad2, (heading_rad2 + 2.0 * tilt_rad2) / 3))
    stddev = size / math.sqrt(2.0 * samples)
    return min(max(size + stddev, _LEAST[ORIENTATION]), 1.0), stddev


def _ladder(
    name: str, least: float, most: float, surprise: Surprise, found: dict[str, float]
) -> dict[float, float]:
    """The chi-squared of values from `least` to `most`, over that of the best."""
    values = np.geomspace(least, most, max(round(math.log(most / least, _RUNG)), 1) + 1).tolist()
    costs = [surprise(found | {name: max(value, _LEAST[name])}) for value in values]
    return {value: cost - min(costs) for value, cost in zip(values, costs, strict=True)}


def _settle(
    name: str, stated: float, value: float, stddev: float, site: Site, found: dict[str, float]
) -> None:
    if stated / _NOTABLE < value < stated * _NOTABLE:
        site.note(name, Outcome.SOUND, f"the recording shows {value:.2g} {_UNITS[name]}")
    else:
        found[name] = float(f"{value:.3g}")
        site.change(name, stated, found[name], stddev, _UNITS[name])


def _differences(recording: Recording) -> tuple[Array, Array]:
    """Samples of the noise densities of force and rate, at rest and in motion."""
    rows: Any = [
        ((s.stamp_ns - recording.start_ns) * 1e-9, *s.specific_force_body, *s.angular_rate_body)
        for s in recording.samples
        if isinstance(s, ImuSample)
    ]
    table = np.array(rows)
    period_s = (table[-1, 0] - table[0, 0]) / (len(table) - 1)
    differences = white_noise.noise_samples(table[:, 1:], period_s)
    times_s = white_noise.block_means(table[:, :1], period_s)[:, 0]
    steps = np.clip((times_s / STEP_S).astype(int), 0, len(recording.steps) - 1)
    # The flag comes a second late, so the motion may have begun that much earlier.
    reach = white_noise.ORDER + 1 + round(1.0 / (times_s[1] - times_s[0]))
    moves = np.convolve(1.0 - recording.steps["still"][steps], np.ones(reach))[reach - 1 :]
    resting = moves[: len(differences)] == 0
    return differences[resting], differences[~resting]
