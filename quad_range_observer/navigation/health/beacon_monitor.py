"""How one beacon's ranges compare with a track, and what that says of the beacon's errors."""

from __future__ import annotations

import math
from dataclasses import dataclass

# A beacon's own error is a slow wander (its delay and survey) and a quick flutter (multipath).
FLUTTER_TIME_S = 1.0
WANDER_SHARE, FLUTTER_SHARE = 0.4, 0.3

_STRIKES_TO_DISAGREE = 3.0
_DRIFT_TO_DISAGREE = 5.0
_TOLERATED_POWER = 1.4
_FLUTTER_SPAN_S, _WANDER_SPAN_S = 0.4, 4.0
_FLUTTER_LEARNING, _WANDER_LEARNING = 0.15, 0.25
# The most that either may grow to, in variances of the range. Else drift of the IMU would be blamed
# on the ranges, which alone can mend it.
_MOST_FLUTTER, _MOST_WANDER = 9.0, 2.25


@dataclass(slots=True)
class Persistence:
    """Innovations are white if the model is right. Where they persist, an error is too small.

    `drift` is the low-passed normalised innovation, of unit variance if all is well. `gain`
    multiplies the error's variance, and grows until that holds.
    """

    gain: float = 1.0
    drift: float = 0.0

    def add(self, ratio: float, share: float, learning: float, most: float) -> None:
        self.drift = (1.0 - share) * self.drift + math.sqrt(share * (2.0 - share)) * ratio
        excess = min(self.drift * self.drift, 12.0) - _TOLERATED_POWER
        self.gain = max(min(self.gain * math.exp(excess * share * learning), most), 1.0)


@dataclass(slots=True)
class Witness:
    """`slot` numbers the beacon's pair of states. Times are on the track's own clock.

    `offset_m` follows the innovations that strike, and `onset_m` is where they began.
    """

    slot: int
    wander: Persistence
    flutter: Persistence
    heard_s: float = 0.0
    agreed_s: float = 0.0
    interval_s: float = 0.0
    strikes: float = 0.0
    offset_m: float = 0.0
    onset_m: float = 0.0
    steps_down: int = 0

    @property
    def refused(self) -> bool:
        return self.strikes >= _STRIKES_TO_DISAGREE

    @property
    def disagrees(self) -> bool:
        return self.refused or abs(self.flutter.drift) > _DRIFT_TO_DISAGREE

    @property
    def reads_short(self) -> bool:
        """No blocked line of sight explains that: the track or the beacon's position is wrong."""
        return (self.offset_m if self.refused else self.flutter.drift) < 0

    def still_blocked(self, innovation_m: float, noise_m: float) -> bool:
        """A blockage ends as it began, with a step, which noise does not fake twice in a row.

        One that seems to fade may be the track's own drift.
        """
        step_m = min(max(0.6 * self.onset_m, 3.0 * noise_m), 6.0 * noise_m)
        self.steps_down = self.steps_down + 1 if self.offset_m - innovation_m > step_m else 0
        return self.refused and self.onset_m > 0 and self.steps_down < 2

    def hear(self, clock_s: float) -> None:
        self.interval_s, self.heard_s = clock_s - self.heard_s, clock_s

    def accept(self, ratio: float, white_over_own: float) -> None:
        """`ratio` is the innovation in sigmas; `white_over_own` is a ratio of variances."""
        self.strikes = max(self.strikes - 1.0, 0.0)
        self.steps_down *= self.refused
        interval_s = max(self.interval_s, 0.01)
        self.flutter.add(
            ratio,
            min(interval_s / _FLUTTER_SPAN_S, 0.3),
            _FLUTTER_LEARNING,
            _MOST_FLUTTER * white_over_own / FLUTTER_SHARE,
        )
        self.wander.add(
            ratio,
            min(interval_s / _WANDER_SPAN_S, 0.1),
            _WANDER_LEARNING,
            _MOST_WANDER * white_over_own / WANDER_SHARE,
        )

    def strike(self, innovation_m: float) -> None:
        innovation_m = max(min(innovation_m, 1e3), -1e3)
        # An outlier on top of a lasting offset must not pass for a part of it.
        if not self.refused:
            self.offset_m = min(innovation_m, self.offset_m if self.strikes else math.inf, key=abs)
            self.onset_m = self.offset_m
        else:
            change_m = min(innovation_m - self.offset_m, 0.3 * abs(self.offset_m))
            self.offset_m += (0.05 if self.steps_down else 0.3) * change_m
        # Slow ranges strike harder, or a wrong position would stay trusted for long.
        self.strikes = min(self.strikes + (1.5 if self.interval_s > 0.5 else 1.0), 8.0)

    def variances_m2(self, own_m2: float) -> tuple[float, float]:
        """Those of the wander and the flutter, where a beacon's error is expected at `own_m2`."""
        return own_m2 * WANDER_SHARE * self.wander.gain, own_m2 * FLUTTER_SHARE * self.flutter.gain
