"""Which noise settings of the IMU a recording calls for."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from quad_range_observer.calibration.findings import Outcome, Site
from quad_range_observer.calibration.model.noise import (
    ACCEL,
    AXES,
    GYRO,
    LEAST,
    ORIENTATION,
    density_samples,
)
from quad_range_observer.calibration.model.recording import Recording
from quad_range_observer.geometry.vectors import Array

_UNITS = {ACCEL: "m/s^2/sqrt(Hz)", GYRO: "rad/s/sqrt(Hz)", ORIENTATION: "rad"}
_NOTABLE = 1.5  # The estimator does as well with a noise that is off by less than this factor.
_RUNG, _REFUTED = 2.0, 4.0  # The step between the values tried, and two sigma in chi-squared.
_LEAST_BLOCKS = 30

# -2 log(likelihood) of the recording under changed settings.
Surprise = Callable[[dict[str, float]], float]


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
    (resting, moving), given = density_samples(recording), recording.settings.to_flat()
    found: dict[str, float] = {}
    if quaternion_errors is not None:
        size = _orientation_noise(recording, quaternion_errors)
        _settle(ORIENTATION, given[ORIENTATION], *size, site, found)
    for name, axes in AXES.items():
        measured = [part[:, axes] for part in (resting, moving) if len(part) >= _LEAST_BLOCKS]
        if len(resting) < _LEAST_BLOCKS and not (known_path and measured):
            site.note(
                name, Outcome.UNKNOWN, "let the vehicle stand still for 10 s, or give --truth"
            )
            continue
        densities = [max(float(np.sqrt(np.mean(part**2))), LEAST[name]) for part in measured]
        density = max(densities[0], min(densities[-1], given[name]))
        # Neighbouring differences share most of their blocks.
        stddev = density / math.sqrt(2.0 * min(part.size for part in measured) / 2.6)
        if surprise and density < given[name] / _NOTABLE:
            rungs = _ladder(name, density, given[name], surprise, found)
            raised = min(value for value, cost in rungs.items() if cost < _REFUTED)
            density, stddev = (raised, raised / 2) if raised > density else (density, stddev)
        _settle(name, given[name], density, stddev, site, found)
    return found


def _orientation_noise(recording: Recording, errors_rad: Array) -> tuple[float, float]:
    """A time T holds n = T / tau samples of a slow error, and its mean takes 2 / (2 + n) of it.

    The heading's mean may be an offset. So few samples call for the upper end of one sigma.
    """
    samples = recording.duration_s / recording.settings.imu.orientation_time
    heading_rad2 = errors_rad[:, 2].var() * (2.0 + samples) / samples * recording.has_compass
    tilt_rad2 = np.mean(errors_rad[:, :2] ** 2)
    size = math.sqrt(max(heading_rad2, (heading_rad2 + 2.0 * tilt_rad2) / 3))
    stddev = size / math.sqrt(2.0 * samples)
    return min(max(size + stddev, LEAST[ORIENTATION]), 1.0), stddev


def _ladder(
    name: str, least: float, most: float, surprise: Surprise, found: dict[str, float]
) -> dict[float, float]:
    """The chi-squared of values from `least` to `most`, over that of the best."""
    values = np.geomspace(least, most, max(round(math.log(most / least, _RUNG)), 1) + 1).tolist()
    costs = [surprise(found | {name: max(value, LEAST[name])}) for value in values]
    return {value: cost - min(costs) for value, cost in zip(values, costs, strict=True)}


def _settle(
    name: str, stated: float, value: float, stddev: float, site: Site, found: dict[str, float]
) -> None:
    if stated / _NOTABLE < value < stated * _NOTABLE:
        site.note(name, Outcome.SOUND, f"the recording shows {value:.2g} {_UNITS[name]}")
    else:
        found[name] = float(f"{value:.3g}")
        site.change(name, stated, found[name], stddev, _UNITS[name])
