"""The sensors' noise, from a stretch at rest and from what a fit leaves."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from quad_range_observer.calibration.model.recording import STEP_S, Recording
from quad_range_observer.geometry.vectors import Array
from quad_range_observer.navigation import ImuSample
from quad_range_observer.navigation.acquisition.window_model import scatter
from quad_range_observer.navigation.measurements import white_noise

ACCEL, GYRO = "imu.accel_noise_density", "imu.gyro_noise_density"
ORIENTATION, RANGE = "imu.orientation_stddev", "range.stddev"
LEAST = {ACCEL: 1e-5, GYRO: 1e-7, ORIENTATION: 1e-4, RANGE: 1e-3}
AXES = {ACCEL: slice(0, 3), GYRO: slice(3, 6)}
_NOTABLE_RANGE = 1.75  # The estimator measures the jitter, and copes with such a factor.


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
    found_m = max(scatter(errors_m), LEAST[RANGE])
    if found_m > _NOTABLE_RANGE * stated_m or (verified and found_m < stated_m / _NOTABLE_RANGE):
        # A median is 37% efficient, and a fit takes up a few per cent.
        return found_m, found_m * math.hypot(1.17 / math.sqrt(len(errors_m)), 0.05)
    return None


def shown_densities(recording: Recording) -> dict[str, float]:
    """Those of the IMU's samples over the whole recording, where they are less than stated."""
    samples, given = np.vstack(density_samples(recording)), recording.settings.to_flat()
    return {
        name: min(max(float(np.sqrt(np.mean(samples[:, axes] ** 2))), LEAST[name]), given[name])
        for name, axes in AXES.items()
    }


def density_samples(recording: Recording) -> tuple[Array, Array]:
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
