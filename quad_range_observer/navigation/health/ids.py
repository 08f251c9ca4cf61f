"""The mistake that would explain ranges which no single wrong beacon explains."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from ...geometry.vectors import Array
from ..settings import Settings
from .snapshot import Snapshot

_MOST_SUSPECTS = 8  # Swaps are tried among the beacons that fit worst.
_SCALES = np.arange(70, 131, 2) / 100  # Beyond these, the unit is wrong.
# In chi-squared, for how seldom each is met and how wide a span of ranges it would explain.
_BLOCKED_COST, _MISTAKE_COST, _WRONG_COST = 4.0, 14.0, 24.0
_EXPLAINED = 0.01  # A mistake explains the ranges if chance leaves more this often.


class Mistake(NamedTuple):
    """`owners` says whose range each beacon should have had. All are `scale` times too long."""

    advice: str
    owners: dict[str, str]
    scale: float = 1.0

    def undone(self, snapshot: Snapshot) -> Array:
        """The ranges as they would be without it."""
        ranges_m = dict(zip(snapshot.beacons, snapshot.ranges_m.tolist(), strict=True))
        corrected = [
            ranges_m.get(self.owners.get(name, name), own) for name, own in ranges_m.items()
        ]
        return np.divide(corrected, self.scale, dtype=float)


NO_MISTAKE = Mistake("", {})


def likeliest_mistake(snapshot: Snapshot, position: Array, settings: Settings) -> Mistake | None:
    """Of each swap of two ids, a shift of all ids, and each scale: the best, if only it fits."""
    mistakes = [NO_MISTAKE, *_candidates(snapshot, position)]
    costs = costs_without(mistakes, snapshot, position, settings)
    threshold = chdtri(max(snapshot.distances - settings.axes, 1), _EXPLAINED)
    explained = costs.min() < min(threshold, costs[0] - threshold)
    explained &= costs.min() + _MISTAKE_COST < blockage_cost(snapshot, position)
    return mistakes[int(costs.argmin())] if explained else None


def blockage_cost(snapshot: Snapshot, position: Array) -> float:
    """The chi-squared at this position, if any link may be blocked and one beacon be wrong."""
    residuals_m = snapshot.ranges_m - np.linalg.norm(snapshot.beacons_map - position, axis=1)
    costs = residuals_m**2 / snapshot.variances_m2
    costs = np.where(residuals_m > 0, np.minimum(costs, _BLOCKED_COST), costs)
    return float(costs.sum() - max(costs.max() - _WRONG_COST, 0.0))


def costs_without(
    mistakes: Sequence[Mistake], snapshot: Snapshot, position: Array, settings: Settings
) -> Array:
    """The chi-squared that is left when each mistake is undone."""
    beacons, weights = snapshot.beacons_map, 1.0 / snapshot.variances_m2
    # The estimate rests on the mistake, so each fit also starts amid the beacons.
    middle = np.where(np.arange(3) < settings.axes, beacons.mean(axis=0), position)
    starts = np.repeat([position, middle], len(mistakes), axis=0)
    ranges_m = np.tile([each.undone(snapshot) for each in mistakes], (2, 1))
    costs = snapshot.fit(ranges_m, weights, starts, settings).costs
    return np.asarray(costs.reshape(2, -1).min(axis=0))


def _candidates(snapshot: Snapshot, position: Array) -> Iterator[Mistake]:
    misfits_m = abs(snapshot.ranges_m - np.linalg.norm(snapshot.beacons_map - position, axis=1))
    worst = sorted(snapshot.beacons[index] for index in misfits_m.argsort()[-_MOST_SUSPECTS:])
    for a, b in combinations(worst, 2):
        found = f"the ids of the beacons {a!r} and {b!r} seem to be swapped"
        yield Mistake(f"{found}; exchange their positions", {a: b, b: a})
    names = sorted(snapshot.beacons, key=lambda name: (len(name), name))
    for shift in (-1, 1):
        owners = dict(zip(names, names[shift:] + names[:shift], strict=True))
        yield Mistake("the beacons' ids seem to be shifted by one; check their order", owners)
    if not snapshot.relative.all():  # With a free offset, some scale fits almost anything.
        yield from (Mistake("", {}, scale) for scale in _SCALES.tolist())
