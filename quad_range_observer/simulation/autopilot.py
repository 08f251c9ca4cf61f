"""Steers a vehicle that takes velocity commands along a path that excites all three axes."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from quad_range_observer.geometry.rotation import Quaternion, inverse, rotate
from quad_range_observer.geometry.vectors import Vector
from quad_range_observer.navigation.settings.declaration import setting
from quad_range_observer.navigation.settings.estimator import MAX_COORDINATE_M
from quad_range_observer.simulation.motion import Motion
from quad_range_observer.simulation.paths import sinusoids

_POSITION_GAIN_PER_S = 0.7
_MAX_CORRECTION_M_S = 2.0
_MEAN_APPROACH_M_S = 1.0
_SHORTEST_APPROACH_S = 4.0
_LONGEST_SILENCE_NS = 5_000_000_000


@dataclass(frozen=True, kw_only=True)
class AutopilotSettings:
    """The parameters of the node `sim_flight`."""

    centre: Vector = setting(
        (0.0, 0.0, 4.0),
        "The middle of the path, in the frame of the ground truth.",
        unit="m",
        bounds=(-MAX_COORDINATE_M, MAX_COORDINATE_M),
    )
    amplitude: Vector = setting(
        (4.0, 3.0, 1.2), "The amplitude along x, y and z.", unit="m", bounds=(0.0, 1000.0)
    )
    period: Vector = setting(
        (10.0, 6.5, 4.4),
        "The period along x, y and z. Keep the three different.",
        unit="s",
        bounds=(1.0, 1000.0),
    )
    yaw_rate: float = setting(0.1, "A constant yaw rate.", unit="rad/s", bounds=(-3.0, 3.0))
    velocity_lag: float = setting(
        0.34, "How long the vehicle takes to follow a command.", unit="s", bounds=(0.0, 5.0)
    )


class Autopilot:
    """Glides from where it finds the vehicle to the centre, then eases into the swing.

    It begins anew when the stamps jump back, as on a reset, or after a long silence.
    """

    def __init__(self, settings: AutopilotSettings) -> None:
        self._settings = settings
        self._path: Motion | None = None
        self._start_ns = self._last_ns = 0

    def velocity_body(
        self, stamp_ns: int, position_map: Vector, orientation_xyzw: Quaternion
    ) -> Vector:
        """R'(v + T a + k (p - position)) for the path's p, v and a; T a undoes the lag T."""
        if self._path is None or not 0 <= stamp_ns - self._last_ns <= _LONGEST_SILENCE_NS:
            self._path, self._start_ns = path_from(position_map, self._settings), stamp_ns
        self._last_ns = stamp_ns
        path, time_s = self._path, (stamp_ns - self._start_ns) / 1e9
        correction = _POSITION_GAIN_PER_S * (path.position(time_s)[0] - position_map)
        correction /= max(1.0, math.hypot(*correction) / _MAX_CORRECTION_M_S)
        lead = self._settings.velocity_lag * path.acceleration(time_s)[0]
        x, y, z = (path.velocity(time_s)[0] + lead + correction).tolist()
        return rotate(inverse(orientation_xyzw), (x, y, z))


def path_from(start_map: Vector, settings: AutopilotSettings) -> Motion:
    """The path for a vehicle that rests at `start_map` at time 0."""
    offset = np.subtract(start_map, settings.centre)
    approach_s = max(_SHORTEST_APPROACH_S, math.hypot(*offset) / _MEAN_APPROACH_M_S)
    at_start = Motion(lambda t: np.tile(offset, (len(t), 1)))
    approach = at_start.between(stop_s=0.0, ramp_s=approach_s)
    x_rate, y_rate, z_rate = (math.tau / period_s for period_s in settings.period)
    swing = Motion(sinusoids(settings.amplitude, (x_rate, y_rate, z_rate))).between(approach_s)
    return Motion(lambda t: approach.displacement(t) + swing.displacement(t), settings.centre)
