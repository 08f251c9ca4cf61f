"""Which of the mistakes that a site may have the data demand."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from quad_range_observer.calibration.model.least_squares import Prior, ReducedSystem
from quad_range_observer.geometry.vectors import Array

# In -2 log(odds). A mistake must make the data a hundred times likelier, and be seven times
# likelier than any other that would explain them.
_DEMAND, _CLEARLY = 9.2, 4.0


class SiteMistake(NamedTuple):
    """If it is present, the constants at `places` may be off by `stddev`, and not by their prior.

    `tolerance` is the error that would matter. `beacon` is the one that it concerns, if any.
    """

    kind: str
    places: Any
    stddev: Any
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

    def judged(self, evidence: ReducedSystem, chosen: Chosen) -> Choice:
        return Choice(self, evidence, chosen)

    def likeliest(self, evidence: ReducedSystem, chosen: Chosen) -> Choice:
        """From this choice on, by adding, dropping or exchanging one mistake at a time."""
        choice = self.judged(evidence, chosen)
        while (better := choice.better()) is not None:
            # Rounding may promise a gain that is none, and would then lead in a circle.
            if (following := self.judged(evidence, better)).cost >= choice.cost:
                break
            choice = following
        return choice


class Choice:
    """The posterior under some mistakes, from which that under a few others follows cheaply."""

    def __init__(self, selection: Selection, evidence: ReducedSystem, chosen: Chosen) -> None:
        self._selection, self.chosen, self.prior = selection, chosen, selection.prior(chosen)
        self.posterior = evidence.posterior(self.prior)
        self.cost = self.posterior.surprise + _DEMAND * len(chosen)

    def better(self) -> Chosen | None:
        chosen, everything = self.chosen, range(len(self._selection.mistakes))
        for moves in (
            [chosen ^ {each} for each in everything],
            [chosen ^ {old, new} for old in chosen for new in everything if new not in chosen],
        ):
            if moves and self._cost(best := min(moves, key=self._cost)) < self.cost - 1e-6:
                return best
        return None

    def rivals(self, number: int) -> list[SiteMistake]:
        """The mistakes that would explain the data about as well as this one does."""
        return [
            other
            for place, other in enumerate(self._selection.mistakes)
            if place not in self.chosen
            and self._cost(self.chosen ^ {number, place}) < self.cost + _CLEARLY
        ]

    def errors_with(self, number: int) -> tuple[Array, Array]:
        """How far its constants would be from the given ones with this mistake, and the stddevs."""
        prior = self._selection.prior(self.chosen | {number})
        means, stddevs = self.posterior.marginals_under(self.prior, prior)
        places = self._selection.mistakes[number].places
        return abs(means - prior.means)[places], stddevs[places]

    def _cost(self, chosen: Chosen) -> float:
        surprise = self.posterior.surprise_under(self.prior, self._selection.prior(chosen))
        return surprise + _DEMAND * len(chosen)
