"""Whether a track has taken in odometry or altitude that was wrong, and what then to leave out."""

import math
from collections.abc import Iterable

from ..measurements.model import Innovation

_SMOOTHING = 0.15  # The drift is that of about a dozen samples.
_DRIFT_SIGMAS = 5.5  # Sound innovations reach it about once a month.
_LASTING_S = 1.0  # A filter's gate hardly widens within less.
# A fit's window then holds none of it. The time doubles with each relapse, up to five minutes.
_FIRST_SUSPENSION_S, _LONGEST_SUSPENSION_S = 20.0, 320.0


class Trend:
    """Sound innovations y are white, so d' = (1 - g) d + y sqrt(g (2 - g) / S) has variance 1."""

    def __init__(self) -> None:
        self.sigmas = 0.0

    def drifts(self, y: float, S: float, weight: float, g: float) -> bool:
        """Whether they have clearly kept their sign, with this one."""
        gain = weight * math.sqrt(g * (2.0 - g) / S)
        self.sigmas = (1.0 - g) * self.sigmas + gain * y
        return abs(self.sigmas) > _DRIFT_SIGMAS


class AidMonitor:
    """Watches the innovations of one axis. A gate keeps a sudden fault out, but not for ever.

    The track is `misled` if the innovations that it used kept their sign, or if a fault that it
    refused for long came in when the gate had widened, without having ended.
    `refused_s` is when it last refused two in a row.
    """

    def __init__(self) -> None:
        self.misled, self.refused_s = False, -math.inf
        self._trend, self._refused = Trend(), 0.0
        self._used_s = math.inf

    def add(self, innovation: Innovation, used: bool, clock_s: float) -> None:
        y = innovation.value
        if not used:
            self.refused_s = clock_s if self._refused else self.refused_s
            self._refused = y
            return
        persists = clock_s - self._used_s > _LASTING_S and y * self._refused > self._refused**2 / 2
        self._refused, self._used_s = 0.0, clock_s
        self.misled |= self._trend.drifts(y, innovation.variance, 1.0, _SMOOTHING) or persists


class Suspensions:
    """The `kinds` of aid that are left out for a while, because they misled a track."""

    def __init__(self) -> None:
        self.kinds: dict[str, float] = {}  # Each with the time that is left.
        self._next_s: dict[str, float] = {}

    def advance(self, dt: float) -> None:
        self.kinds = {kind: left_s - dt for kind, left_s in self.kinds.items() if left_s > dt}

    def prolong(self, kinds: Iterable[str]) -> None:
        """Their fault is still there."""
        for kind in self.kinds.keys() & kinds:
            self.kinds[kind] = max(self.kinds[kind], _FIRST_SUSPENSION_S)

    def begin(self, kinds: Iterable[str]) -> list[str]:
        """Returns those that were in use until now."""
        new = [kind for kind in kinds if kind not in self.kinds]
        for kind in new:
            self.kinds[kind] = self._next_s.get(kind, _FIRST_SUSPENSION_S)
            self._next_s[kind] = min(2.0 * self.kinds[kind], _LONGEST_SUSPENSION_S)
        return new
