"""Whether a link is clear or blocked: two states, joined by a Markov chain."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ...geometry.vectors import Array

BLOCKED_S = 3.0  # About how long a person or a shelf stays in the way.
LEAST_SHARE = 0.02  # Of blocked ranges, on any site. As many of a clear link's are outliers.
_UNSTEADY_SHARE = 0.2  # Of a blocked link's ranges, which take another path than the last.
_TAIL_SIGMAS, _LONG_SHARE = 10.0, 0.85
_FOLLOWING = 0.3  # A level is the mean of about five ranges, and the jitter that of twenty.
_NEIGHBOURS = 4  # The median of so many rates on each side withstands two outliers.


@dataclass(slots=True)
class Blockage:
    """The `probability` that a link is blocked, and the excess e that its ranges then have.

    About every `BLOCKED_S` a link's state is drawn anew: blocked, with the site's share as its
    probability, or clear. A blockage is a step, whereas multipath drifts. So the innovation y of a
    clear link stays within its jitter of the last ones' level, and that of a blocked one near e.
    An outlier, and a new e, come from a Cauchy density that is mostly positive. `drifted_m` is
    by how much e has changed without a step, since its first few ranges.
    """

    jitter_m2: float = 0.0
    probability: float = 0.0
    excess_m: float = 0.0
    drifted_m: float = 0.0
    level_m: float = 0.0
    _last_m: float = 0.0
    _newness: float = 0.0

    @property
    def blocked(self) -> bool:
        """A step down is followed in the same way, but is no blockage."""
        return self.probability > 0.5 and self.excess_m > 0

    @property
    def offset_m(self) -> float:
        """By how much its ranges read long."""
        return self.excess_m if self.probability > 0.5 else self.level_m

    def surprise(self, dt: float, share: float) -> float:
        """The probability that its next range is not near `offset_m`."""
        kept = math.exp(-dt / BLOCKED_S)
        still, anew = self.probability * kept, share * (1.0 - kept)
        if self.probability > 0.5:
            return 1.0 - still * (1.0 - _UNSTEADY_SHARE)
        return 1.0 - (1.0 - still - anew) * (1.0 - LEAST_SHARE)

    def update(
        self, y: float, S: float, R: float, dt: float, share: float, excuse: float = 0.0
    ) -> tuple[float, float]:
        """The probabilities that y is a clear range's, and that the link is not what spoils it.

        S is the variance of y, and R its stated noise. In a difference, y has the other link's
        offset taken out. That link may surprise with the probability `excuse`, and then y falls.
        """
        kept, width_m2 = math.exp(-dt / BLOCKED_S), _TAIL_SIGMAS**2 * R + S
        jitter_m2 = self.jitter_m2 or R
        self.level_m *= kept
        d, V = y - self.level_m, S - R + (1.0 + 2.0 * _FOLLOWING) * jitter_m2
        tail = _tail(d, V, width_m2)
        still, anew = self.probability * kept, share * (1.0 - kept)
        clear = (1.0 - still - anew) * (1.0 - LEAST_SHARE) * _gaussian(d, V)
        outlier = (1.0 - still - anew) * LEAST_SHARE * tail
        steady = _gaussian(y - self.excess_m, 2.0 * R) * (1.0 - _UNSTEADY_SHARE)
        excused = hidden = 0.0
        following = _FOLLOWING
        if excuse:
            clear, steady = (1.0 - excuse) * clear, (1.0 - excuse) * steady
            excused = excuse * (1.0 - still - anew) * _tail(-d, V, width_m2)
            hidden = excuse * _tail(self.excess_m - y, V, width_m2)
            following /= 2  # The other link follows the rest.
        blocked = anew * tail + still * (steady + hidden + _UNSTEADY_SHARE * tail) + 1e-300
        new, total = anew * tail / blocked, clear + excused + outlier + blocked
        followed_m = following * still * steady / blocked * (y - self.excess_m)
        self.excess_m += new * (y - self.excess_m) + followed_m
        self._newness = new + (1.0 - new) * (1.0 - _FOLLOWING) * self._newness
        self.drifted_m = (1.0 - new) * self.drifted_m + (1.0 - self._newness) * followed_m
        self.level_m += following * clear / total * d
        seen_m2 = min((y - self._last_m) ** 2 / 2, 3.0**2 * jitter_m2)
        jitter_m2 += _FOLLOWING / 3 * (1.0 - self.probability) * (seen_m2 - jitter_m2)
        self.jitter_m2, self._last_m = min(max(jitter_m2, R / _TAIL_SIGMAS**2), R), y
        self.probability = blocked / total
        return clear / total, (clear + excused) / total

    def undrift(self, excess_m: float, probability: float) -> float:
        """Take out, and return, the drift since it had this excess with this probability."""
        of_level_m, of_excess_m = self.level_m, probability * (self.excess_m - excess_m)
        self.level_m, self.excess_m = 0.0, self.excess_m - of_excess_m
        return of_level_m + of_excess_m


def _tail(d: float, variance: float, width_m2: float) -> float:
    side = 1.0 + (2.0 * _LONG_SHARE - 1.0) * math.tanh(d / math.sqrt(variance))
    return side * math.sqrt(width_m2) / (math.pi * (width_m2 + d * d))


def _gaussian(x: float, variance: float) -> float:
    return math.exp(-x * x / (2.0 * variance)) / math.sqrt(math.tau * variance)


def blocked_ranges(time_s: Array, ranges_m: Array, R: float, share: float) -> NDArray[np.bool_]:
    """Which of one link's ranges are blocked, where no track predicts them.

    The chain runs on what the local rate of change does not explain. A blockage that began
    before the first range shows when time runs backward.
    """
    if len(ranges_m) <= _NEIGHBOURS + 1:
        return np.zeros(len(ranges_m), dtype=bool)
    intervals_s, rises_m = np.maximum(np.diff(time_s), 1e-3), np.diff(ranges_m)
    rates = np.pad(rises_m / intervals_s, _NEIGHBOURS, mode="reflect")
    nearby = np.sort(sliding_window_view(rates, 2 * _NEIGHBOURS + 1))
    low, usual, high = nearby[:, _NEIGHBOURS // 2 :: _NEIGHBOURS // 2].T[:3] * intervals_s
    R = max(R, (float(np.median(high - low)) / 2) ** 2)  # Noise, and how the rate changes.
    # In a mean of rates the noise cancels, which in their median it does not.
    sound = abs(nearby * intervals_s[:, None] - usual[:, None]) <= 5.0 * math.sqrt(R)
    usual = (nearby * sound).sum(axis=1) / sound.sum(axis=1) * intervals_s
    # Across a dropout the range may have done anything.
    steps_m = (rises_m - usual) * (intervals_s < 3.5 * np.median(intervals_s))
    if (steps_m**2).max() <= _TAIL_SIGMAS**2 * R / 3:  # The chain would find nothing.
        return np.zeros(len(ranges_m), dtype=bool)
    forward = _scan(intervals_s, steps_m, R, share)
    backward = _scan(intervals_s[::-1], -steps_m[::-1], R, share)[::-1]
    return np.asarray(np.append(False, forward) | np.minimum.accumulate(np.append(backward, False)))


def _scan(intervals_s: Array, steps_m: Array, R: float, share: float) -> NDArray[np.bool_]:
    """The innovation is the sum of the steps. Its slow changes are errors of the rate."""
    link, y, blocked = Blockage(), 0.0, []
    for dt, step_m in zip(intervals_s.tolist(), steps_m.tolist(), strict=True):
        y, before = y + step_m, (link.excess_m, link.probability)
        blocked.append(link.update(y, 5.0 * R, 2.0 * R, dt, share)[0] < 0.5 and y > 0)
        y -= link.undrift(*before)
        if link.probability > 0.5 and link.excess_m < 0:  # What went before was the blockage.
            link, y = Blockage(), 0.0
    return np.array(blocked)
