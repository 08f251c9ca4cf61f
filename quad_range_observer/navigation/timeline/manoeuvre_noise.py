"""With ranges alone: how briskly the vehicle moves, as the setting states or its track shows."""

from __future__ import annotations

import math
from collections import deque

from ..settings import Settings

_MANOEUVRE_S = 1.0  # How long an acceleration keeps its direction.
_MEMORY_S, _AXES = 5.0, 3
_CHANCE = 3.0  # One change in thirty is so many times the mean square.
_LEAST, _MOST = 0.1**2, 5.0**2  # Of the default. A vehicle at rest may start at any time.
TURNING_RADIUS_M = 1.0  # At this distance, a change of the turn is as brisk as one of velocity.


def stated_noise(settings: Settings) -> float:
    """The squared density of the acceleration."""
    return settings.typical_acceleration**2 * _MANOEUVRE_S


class ManoeuvreNoise:
    """A squared density q changes the velocity by q T in the mean square, on each axis.

    A rise beyond chance counts at once, and a fall slowly. The track's own noise adds to the
    changes, which errs on the safe side.
    """

    def __init__(self, settings: Settings) -> None:
        self._mean, self._latest = stated_noise(settings), 0.0
        self._speeds: deque[tuple[float, ...]] = deque()

    def squared_density(
        self, speeds: tuple[float, ...] | None, dt: float, settings: Settings
    ) -> float:
        """`speeds` are the track's velocity and turn, or None if no track follows the ranges."""
        stated = stated_noise(settings)
        if "typical_acceleration" in settings.stated:
            return stated
        if speeds is None:
            self._speeds.clear()
            self._mean, self._latest = max(self._mean, stated), 0.0
        else:
            self._speeds.append(speeds)
            if len(self._speeds) * dt > _MANOEUVRE_S:
                change_m2_s2 = math.dist(speeds, self._speeds.popleft()) ** 2
                self._latest = min(change_m2_s2 / (_AXES * _MANOEUVRE_S), _MOST * stated)
                self._mean += (self._latest - self._mean) * dt / _MEMORY_S
        return max(self._mean, self._latest / _CHANCE, _LEAST * stated)
