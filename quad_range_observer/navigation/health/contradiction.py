"""What a track knows of each link, and whether blockages or its own error explain that better."""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from statistics import median_low

from ..measurements.blockage import BLOCKED_S, LEAST_SHARE, Blockage
from ..measurements.link import ends_of
from ..measurements.model import GATE_SIGMAS, Innovation
from .aid_monitor import Trend

# The logarithms of the odds that the track is lost, for doubt and for certainty.
_DOUBT, _REFUTED = math.log(10.0), math.log(1e4)
# The chance that a link agrees with a lost track, where the geometry leaves room and where not.
_ROOM, _COINCIDENCE = 0.3, 0.05
_WRONG_BEACON = 1e-4  # The chance that one reads short by any amount.
_ALIKE = 5.0  # One obstacle blocks several links, so the site's share counts for only so many.
_SHARE_MEMORY_S = 60.0  # Summed over the links. An aisle is soon unlike the open floor.
_MULTIPATH_SIGMAS = 1.5  # Of a range. More is not allowed for, and twice as much is a misfit.
_TREND_S = 0.4  # A filter takes about so long to follow a misfit.
_SILENT_S = 10.0  # A link that the others outlast by so much is out of reach.


@dataclass(slots=True)
class LinkState(Blockage):
    """Times are on the track's clock. `misfit` is its offset over what multipath explains, or 0.

    `drift_m2` is the variance of its level, less the jitter's part: multipath that the filter has
    not allowed for.
    """

    heard_s: float = 0.0
    interval_s: float = 0.0
    blocked_s: float = math.inf
    misfit: float = 0.0
    drift_m2: float = 0.0
    drifts: bool = False
    trend: Trend = field(default_factory=Trend)

    def hear(
        self, y: float, innovation: Innovation, now_s: float, share: float, excuse: float = 0.0
    ) -> tuple[float, float]:
        """y is its part of the innovation. The rest is as for `update`."""
        self.interval_s, self.heard_s, R = now_s - self.heard_s, now_s, innovation.noise
        dt, usual_m = max(self.interval_s, 1e-3), _MULTIPATH_SIGMAS * math.sqrt(R)
        clear, sound = self.update(y, innovation.variance, R, dt, share, excuse)
        # It grows gradually, or it would swallow the start of a track's own drift.
        most_m2 = min(2.0 * (innovation.measurement.slow_variance + self.drift_m2), usual_m**2)
        drift_m2 = min(self.level_m**2 - self.jitter_m2 / 2, most_m2)
        self.drift_m2 += max((drift_m2 - self.drift_m2) * min(dt / BLOCKED_S, 1.0), -self.drift_m2)
        self.drifts = self.trend.drifts(y, innovation.variance, clear, min(dt / _TREND_S, 0.3))
        self.blocked_s = min(self.blocked_s, now_s) if self.blocked else math.inf
        if self.blocked:
            self.drifts = self.drifted_m**2 > 3.0**2 * innovation.variance
        misfit = self.offset_m / (2.0 * usual_m)
        self.misfit = 0.0 if abs(misfit) < 1.0 else 1.0 if self.blocked else misfit
        return clear, sound

    def lengthen(self, by_m: float, now_s: float) -> None:
        self.excess_m, self.probability, self.level_m = self.offset_m + by_m, 1.0, 0.0
        self.misfit, self.blocked_s = 1.0, min(self.blocked_s, now_s)

    def shorten(self, by_m: float) -> None:
        """Take off an excess that has turned out to be the usual one."""
        if self.blocked and self.excess_m < 1.5 * by_m:
            self.probability, self.misfit, self.blocked_s = 0.0, 0.0, math.inf
        self.excess_m -= by_m

    def alone_refutes(self) -> bool:
        """With no link to spare a drift may stand for any error, and a slight one is a misfit."""
        if not (refutes := self.drifts or self.misfit < 0) and abs(self.trend.sigmas) > GATE_SIGMAS:
            self.misfit = abs(self.trend.sigmas) / GATE_SIGMAS
        return refutes


class TrackMonitor:
    """Compares two hypotheses: the track is right and some links are blocked, or it is lost.

    The log of their odds is L for the links as they are now, plus the sum of L over the past,
    once for each `BLOCKED_S`, which stops at 0 (a CUSUM). The track is `contradicted` while the
    odds are against it, and `refuted` for good once they are decisive. `share` is the site's
    share of blocked ranges. While only differences are heard it is `relative`, and one beacon is
    not part of the `beacon_count`.
    """

    def __init__(self, axes: int, links: Iterable[str], share: float, relative: bool = False):
        self.relative, self._ranged_s = relative, -math.inf if relative else 0.0
        self.links = {link: LinkState(heard_s=-BLOCKED_S) for link in links}
        self._count_beacons()
        self.clock_s, self.share, self._axes = 0.0, share, axes
        self.contradicted = self.refuted = self._moved = False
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
        self._ranged_s = self.clock_s
        link = self._link(innovation.measurement.link_ids[0])
        return self._hear(link, innovation.value, innovation, 0.0)[0]

    def judge_pair(self, innovation: Innovation) -> tuple[float, list[float], list[bool]]:
        """The probability that a difference is clear; each link's residual, and if it is sound.

        Each link hears what is left if the other is as it was.
        """
        own, other = links = [*map(self._link, innovation.measurement.link_ids)]
        residuals_m = [other.offset_m + innovation.value, own.offset_m - innovation.value]
        excuses = [k.surprise(self.clock_s - k.heard_s, self.share) for k in (other, own)]
        heard = [
            self._hear(link, y, innovation, excuse)
            for link, y, excuse in zip(links, residuals_m, excuses, strict=True)
        ]
        for number, (clear, sound) in enumerate(heard):
            if sound - clear > 0.5:  # The other link has spoilt it, so it says nothing of this one.
                residuals_m[number] = links[number].offset_m
        return min(heard)[0], residuals_m, [sound > 0.5 for _, sound in heard]

    def review(self, changed: Collection[str] = ()) -> list[str]:
        """Forget the links that are silent or lead to `changed` beacons, and return them."""
        since_s = max((link.heard_s for link in self.links.values()), default=0.0) - _SILENT_S
        silent = [
            name
            for name, link in self.links.items()
            if link.heard_s + link.interval_s < since_s or self._beacons[name] in changed
        ]
        for source in silent:
            del self.links[source]
        self.relative = self._ranged_s < since_s
        if self.relative and self.links:
            # Differences do not show what all links share, so most of them count as clear.
            level_m = median_low(link.offset_m * link.blocked for link in self.links.values())
            for link in self.links.values() if level_m else ():
                link.shorten(level_m)
        self._count_beacons()
        self._weigh()
        return silent

    def block(self, name: str, excess_m: float) -> None:
        """The link has grown so long by degrees."""
        if name in self.links:
            self.links[name].lengthen(excess_m, self.clock_s)
            self._weigh()

    def refute(self) -> None:
        self.refuted = self._moved = True

    @property
    def lost_s(self) -> float:
        """For how long it has been lost, if the ranges before that may be of another path."""
        lost = self.refuted and (self._moved or self._now > 0)
        return self.clock_s - self._onset_s if lost else math.inf

    def disagreement_m(self) -> float:
        return max((abs(link.offset_m) for link in self._heard() if link.misfit), default=0.0)

    def unexplained_m2(self, most_m: float) -> float:
        """The mean square of the links' offsets. A blockage counts as `most_m`."""
        squares = [min(link.offset_m**2, most_m**2) for link in self.links.values()]
        return sum(squares) / max(len(squares), 1)

    def blocked(self, for_s: float = 0.0) -> Collection[str]:
        """The links whose ranges stepped up at least so long ago, if the others bear that out."""
        blocked = [k for k, link in self.links.items() if link.blocked_s + for_s <= self.clock_s]
        # A fit must be left enough beacons to replace a refuted track.
        return () if self.contradicted or (self.refuted and self.starved_by(blocked)) else blocked

    def starved_by(self, blocked: Collection[str]) -> bool:
        """Whether these links leave no beacon to spare."""
        clear = {beacon for link, beacon in self._beacons.items() if link not in blocked}
        return bool(blocked) and len(clear) - self.relative <= self._axes

    def blocked_beacons(self, for_s: float) -> list[str]:
        """Those that no tag has in sight."""
        if not (blocked := self.blocked(for_s)):
            return []
        seen = {beacon for link, beacon in self._beacons.items() if link not in blocked}
        return list(
            dict.fromkeys(self._beacons[k] for k in blocked if self._beacons[k] not in seen)
        )

    def blocked_probabilities(self) -> dict[str, float]:
        """For each beacon, that of its clearest link."""
        found: dict[str, float] = {}
        for name, link in self.links.items():
            probability = link.probability * (link.excess_m > 0)
            found[self._beacons[name]] = min(found.get(self._beacons[name], 1.0), probability)
        return found

    def _link(self, name: str) -> LinkState:
        if name not in self.links:
            self.links[name] = LinkState(heard_s=self.clock_s - BLOCKED_S)
            self._count_beacons()
        return self.links[name]

    def _hear(
        self, link: LinkState, y: float, innovation: Innovation, excuse: float
    ) -> tuple[float, float]:
        before, heard = link.misfit, link.hear(y, innovation, self.clock_s, self.share, excuse)
        if self.beacon_count - link.blocked <= self._axes and link.alone_refutes():
            self.refute()
        if not self.contradicted:
            gain = min(link.interval_s, BLOCKED_S) / _SHARE_MEMORY_S
            self.share = max(self.share + gain * ((link.misfit > 0) - self.share), LEAST_SHARE)
        if link.misfit != before:
            self._weigh()
        return heard

    def _count_beacons(self) -> None:
        self._beacons = {link: ends_of(link)[0] for link in self.links}
        self.beacon_count = len(set(self._beacons.values())) - self.relative

    def _heard(self) -> Collection[LinkState]:
        """Those that have not missed two ranges and a second more.

        A beacon's links err alike, so the one that fits best speaks for it.
        """
        best: dict[str, LinkState] = {}
        for name, link in self.links.items():
            if link.heard_s + 2 * link.interval_s + 1 > self.clock_s:
                other = best.setdefault(self._beacons[name], link)
                if abs(link.misfit) < abs(other.misfit):
                    best[self._beacons[name]] = link
        return best.values()

    def _weigh(self) -> None:
        """After k of n links were long, the next is with the chance (a s + k) / (a + n).

        That of a misfit m which is no blockage falls as m^-8.
        """
        self._now, long, agreeing, heard = 0.0, 0, 0, self._heard()
        for link in heard:
            blocked = (_ALIKE * self.share + long) / (_ALIKE + long + agreeing)
            if link.misfit:
                chance = (blocked if link.misfit > 0 else LEAST_SHARE) / link.misfit**8
                self._now += math.log((1.0 - _ROOM) / 2 / (chance + _WRONG_BEACON))
            else:
                chance = _ROOM if agreeing < self._axes - 1 + self.relative else _COINCIDENCE
                self._now += math.log(chance / (1.0 - blocked))
            long, agreeing = long + (link.misfit > 0), agreeing + (not link.misfit)
        self._moved |= self._now > 0 and any(link.misfit < 0 for link in heard)
