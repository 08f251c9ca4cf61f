"""Which of the mistakes that a site may have the data demand."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from quad_range_observer.calibration.model.least_squares import Posterior, Prior, ReducedSystem

# In -2 log(odds). A mistake must make the data a hundred times likelier, and be seven times
# likelier than any other that would explain them.
_DEMAND, _CLEARLY = 9.2, 4.0


class SiteMistake(NamedTuple):
    """If it is present, the constants at `places` may be off by `stddev`, and not by their prior.

    `tolerance` is the error that would matter. `beacon` is the one that it concerns, if any.
    """

    kind: str
    places: Any
    stddev: float
    tolerance: float
    beacon: int | None = None


Chosen = frozenset[int]


class Selection:
    """A choice is a set of numbers of `mistakes`. `sound` is the prior of a site with none."""

    def __init__(self, mistakes: Sequence[SiteMistake], sound: Prior) -> None:
        self.mistakes, self.sound = mistakes, sound

    def prior(self, chosen: Chosen) -> Prior:
        stddevs = self.sound.stddevs.copy()
        for _, places, stddev, _, _ in map(self.mistakes.__getitem__, chosen):
            stddevs[places] = stddevs[places].clip(min=stddev)
        return Prior(self.sound.means, stddevs)

    def posterior(self, evidence: ReducedSystem, chosen: Chosen) -> Posterior:
        return evidence.posterior(self.prior(chosen))

    def likeliest(self, evidence: ReducedSystem, chosen: Chosen) -> Chosen:
        """From this choice on, by adding, dropping or exchanging one mistake at a time."""
        everything = range(len(self.mistakes))
        while True:
            cost = self.cost(evidence, chosen)
            for moves in (
                [chosen ^ {each} for each in everything],
                [chosen ^ {old, new} for old in chosen for new in everything if new not in chosen],
            ):
                best = min(moves, key=lambda each: self.cost(evidence, each), default=chosen)
                if self.cost(evidence, best) < cost - 1e-6:
                    break
            else:
                return chosen
            chosen = best

    def rivals(self, evidence: ReducedSystem, chosen: Chosen, number: int) -> list[SiteMistake]:
        """The mistakes that would explain the data about as well as this one does."""
        limit = self.cost(evidence, chosen) + _CLEARLY
        return [
            other
            for place, other in enumerate(self.mistakes)
            if place not in chosen and self.cost(evidence, chosen ^ {number, place}) < limit
        ]

    def suspects(self, evidence: ReducedSystem, chosen: Chosen, number: int) -> bool:
        """Whether the data clearly favour this further mistake, though they do not demand it."""
        excess = self.cost(evidence, chosen | {number}) - self.cost(evidence, chosen)
        return number not in chosen and excess < _DEMAND - _CLEARLY

    def cost(self, evidence: ReducedSystem, chosen: Chosen) -> float:
        return self.posterior(evidence, chosen).surprise + _DEMAND * len(chosen)
