"""What a track knows of each link, and whether blockages or its own error explain that better."""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from ..measurements.blockage import BLOCKED_S, LEAST_SHARE, Blockage
from ..measurements.model import Innovation

# The logarithms of the odds that the track is lost, for doubt and for certainty.
_DOUBT, _REFUTED = math.log(10.0), math.log(1e4)
# No blockage explains a link that reads short. Multipath does, with a chance that falls with this
# power of the size, down to the chance of a wrong beacon.
_MULTIPATH_TAIL, _WRONG_BEACON = 6, 1e-4
# The chance that a link agrees with a lost track, where the geometry leaves room and where not.
_ROOM, _COINCIDENCE = 0.3, 0.05
_ALIKE = 5.0  # One obstacle blocks several links, so the site's share counts for only so many.
_SHARE_MEMORY_S = 60.0  # Summed over the links. An aisle is soon unlike the open floor.
_DISAGREES_SIGMAS = 3.0
_SILENT_S = 10.0  # A link that the others outlast by so much is out of reach.


@dataclass(slots=True)
class LinkState(Blockage):
    """Times are on the track's clock. `side` is 1 while it clearly reads long.

    While it clearly reads short, `side` is its offset in units of what is clear, so below -1.
    `drift_m2` is the mean square of its level, less the jitter's part:
    multipath that the filter has not allowed for.
    """

    heard_s: float = 0.0
    interval_s: float = 0.0
    side: float = 0.0
    drift_m2: float = 0.0


class TrackMonitor:
    """Compares two hypotheses: the track is right and some links are blocked, or it is lost.

    The log of their odds is L for the links as they are now, plus the sum of L over the past,
    once for each `BLOCKED_S`, which stops at 0 (a CUSUM). The track is `contradicted` while the
    odds are against it, and `refuted` for good once they are decisive. `share` is the site's
    share of blocked ranges.
    """

    def __init__(self, axes: int, sources: Iterable[str], share: float) -> None:
        self.links = {source: LinkState(heard_s=-BLOCKED_S) for source in sources}
        self.clock_s, self.share, self._axes = 0.0, share, axes
        self.contradicted = self.refuted = self._moved = False
        self._blocked_since_s: dict[str, float] = {}
        self._now = self._past = self._onset_s = 0.0

    def advance(self, dt: float) -> None:
        self.clock_s += dt
        if self._past or self._now > 0:
            self._past = min(max(self._past + self._now * dt / BLOCKED_S, 0.0), _REFUTED)
            self.contradicted = self._now + self._past > _DOUBT
            self.refuted |= self._now + self._past > _REFUTED
        elif not self.refuted:
            self._onset_s, self._moved, self.contradicted = self.clock_s, False, False

    def judge(self, innovation: Innovation) -> float:
        """The probability that a range is clear."""
        source, R = innovation.measurement.source, innovation.noise
        link = self.links.get(source) or self.links.setdefault(
            source, LinkState(heard_s=self.clock_s - BLOCKED_S)
        )
        dt = link.interval_s = self.clock_s - link.heard_s
        link.heard_s = self.clock_s
        clear = link.update(innovation.value, innovation.variance, R, max(dt, 1e-3), self.share)
        link.drift_m2 += (link.level_m**2 - link.jitter_m2 / 2 - link.drift_m2) * min(
            dt / BLOCKED_S, 1.0
        )
        side = link.offset_m / (_DISAGREES_SIGMAS * math.sqrt(R))
        side = min(side, 1.0) * (abs(side) > 1.0)
        if link.probability > 0.5 and link.excess_m > 0:
            self._blocked_since_s.setdefault(source, self.clock_s)
        else:
            self._blocked_since_s.pop(source, None)
        if not self.contradicted:
            gain = min(dt, BLOCKED_S) / _SHARE_MEMORY_S
            self.share = max(self.share + gain * ((side > 0) - self.share), LEAST_SHARE)
        if side != link.side:
            link.side = side
            self._weigh()
        return clear

    def review(self) -> list[str]:
        """Forget the links that have fallen silent, and return them."""
        since_s = max((link.heard_s for link in self.links.values()), default=0.0) - _SILENT_S
        silent = [k for k, link in self.links.items() if link.heard_s + link.interval_s < since_s]
        for source in silent:
            del self.links[source]
            self._blocked_since_s.pop(source, None)
        self._weigh()
        return silent

    def refute(self) -> None:
        self.refuted = self._moved = True

    @property
    def lost_s(self) -> float:
        """For how long it has been lost, if the ranges before that may be of another path."""
        lost = self.refuted and (self._moved or self._now > 0)
        return self.clock_s - self._onset_s if lost else math.inf

    def disagreement_m(self) -> float:
        return max((abs(link.offset_m) for link in self._heard() if link.side), default=0.0)

    def blocked(self, for_s: float = 0.0) -> Collection[str]:
        """The links whose ranges stepped up at least so long ago, while the track holds."""
        if self.contradicted or not self._blocked_since_s:
            return ()
        return [
            k for k, since_s in self._blocked_since_s.items() if since_s + for_s <= self.clock_s
        ]

    def _heard(self) -> list[LinkState]:
        """Those that have not missed two ranges and a second more."""
        since_s = self.clock_s - 1.0
        return [
            each for each in self.links.values() if each.heard_s + 2 * each.interval_s > since_s
        ]

    def _weigh(self) -> None:
        """After k of n links were long, the next is with the chance (a s + k) / (a + n)."""
        self._now, long, agreeing = 0.0, 0, 0
        for link in self._heard():
            blocked = (_ALIKE * self.share + long) / (_ALIKE + long + agreeing)
            if link.side:
                short = max(LEAST_SHARE / link.side**_MULTIPATH_TAIL, _WRONG_BEACON)
                self._now += math.log((1.0 - _ROOM) / 2 / (blocked if link.side > 0 else short))
            else:
                chance = _ROOM if agreeing < self._axes - 1 else _COINCIDENCE
                self._now += math.log(chance / (1.0 - blocked))
            long, agreeing = long + (link.side > 0), agreeing + (not link.side)
        self._moved |= self._now > 0 and any(link.side < 0 for link in self._heard())
