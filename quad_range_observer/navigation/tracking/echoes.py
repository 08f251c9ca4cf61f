"""The multipath of the links in differences, which lengthens each one in brief, large swells."""

from __future__ import annotations

import math
from statistics import median_low

from ..measurements.model import SIGNS, Innovation
from ..measurements.range import ECHO
from .filter import ErrorStateFilter

# In sigmas: an innovation between these is a swell. Beyond them it is a blockage or an outlier.
_SUDDEN, _BLOCKED = 3.0, 6.0
_SUDDEN_SHARE = 0.3  # Of its square. The next differences of that link show the rest.


def is_usual(innovation: Innovation) -> bool:
    """Whether the echoes account for it. To refuse it then could lock a drifting track out."""
    return innovation.value**2 < _SUDDEN**2 * innovation.variance


class Echoes:
    """A link's echo e is a Gauss-Markov error whose variance grows as it reads long:

        var e = s^2 + max(e - median e, 0)^2.

    That gives it the one-sided, heavy tail of multipath. The link that swells then takes up its
    own error, and the other link of each of its pairs stays in use.
    """

    def __init__(self, filter_: ErrorStateFilter) -> None:
        self._filter, self._stddev_m = filter_, math.inf
        self._heard_s: dict[str, float] = {}

    def excesses_m(self) -> dict[str, float]:
        """By how much each link's echo exceeds the median."""
        echoes_m = self._filter.estimates(ECHO.name)
        level_m = median_low(echoes_m.values()) if echoes_m else 0.0
        return {link: each - level_m for link, each in echoes_m.items()}

    def swollen(self, stddev_m: float) -> list[str]:
        """The links that read clearly long."""
        return [link for link, each in self.excesses_m().items() if each > _SUDDEN * stddev_m]

    def shed(self) -> dict[str, float]:
        """Give up the echoes that have grown into blockages. Returns the excess of each.

        Otherwise half of the links could give way to a lost track, and no test would see it.
        """
        if not self._heard_s:
            return {}
        most_m = _BLOCKED * self._stddev_m
        shed = {link: each for link, each in self.excesses_m().items() if each > most_m}
        self._filter.marginalise(map(ECHO.key, shed))
        return shed

    def allow_for(self, innovation: Innovation, now_s: float) -> Innovation:
        """The innovation, once its links' echoes have had their time to change."""
        links, excesses_m = innovation.measurement.link_ids, self.excesses_m()
        self._stddev_m, added_m2 = math.sqrt(innovation.measurement.variance), []
        for link in links:
            dt, self._heard_s[link] = now_s - self._heard_s.get(link, now_s), now_s
            share = -math.expm1(-2.0 * dt / ECHO.correlation_s)
            added_m2.append(share * max(excesses_m[link], 0.0) ** 2)
        y = innovation.value
        if _SUDDEN**2 < y * y / innovation.variance < _BLOCKED**2:
            # One link has grown longer, unless the other one's swell has ended.
            longer = int(y < 0)
            ended = excesses_m[links[1 - longer]] > abs(y) / 2
            added_m2[longer ^ ended] += _SUDDEN_SHARE * y * y
        for link, sign, variance_m2 in zip(links, SIGNS, added_m2, strict=True):
            if variance_m2:
                innovation = self._filter.widen(ECHO.key(link), variance_m2, innovation, sign)
        return innovation
