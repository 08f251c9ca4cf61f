"""Whether the differences have the right sign, from all the snapshots of a run."""

import math
from collections import defaultdict

import numpy as np

from ...geometry.vectors import Array
from ..settings import Settings
from .multilateration import all_and_all_but_one
from .snapshot import Snapshot

# In chi-squared. The first outweighs the prior odds of one in ten.
_LIKELY, SETTLED = 4.5, 60.0
_MEMORY_S, _SPOT_M = 2.5, 0.7  # Snapshots share their errors within these.

# For both signs. Under None is the cost with all beacons, and under each what leaving it out adds.
_Costs = defaultdict[str | None, Array]


class SignTest:
    """Amid the beacons, reversed differences fit nearly as well on the far side of their middle.

    So no short window can tell. But a driver keeps its sign, and the evidence adds up over the
    spots that are visited. Each counts once, since its multipath is the same at every visit.

    A snapshot with n beacons to spare and an unknown level of noise, of which a fit leaves the
    chi-squared T, costs n ln(T + n / 2). Each sign has the least sum that it reaches without one
    beacon, so that a wrong beacon does not pass for a wrong sign. `evidence` is by how much that
    sum is less for the opposite sign.
    """

    def __init__(self) -> None:
        self.evidence, self._sums = 0.0, _no_costs()
        self._spot = (math.inf,) * 3
        self._means: dict[tuple[float, ...], _Costs] = defaultdict(_no_costs)

    @property
    def seems_reversed(self) -> bool:
        return self.evidence > _LIKELY

    def add(self, snapshot: Snapshot, position: Array, settings: Settings, dt: float) -> None:
        spare = snapshot.distances - settings.axes - 1
        if spare < 1 or not snapshot.relative.any() or self.evidence < -SETTLED:
            return
        if math.dist(position, self._spot) > 1.25 * _SPOT_M:  # No jitter at its edge leaves it.
            self._spot = tuple(_SPOT_M * np.rint(position / _SPOT_M))
        opposite = snapshot._replace(ranges_m=snapshot.ranges_m * (1 - 2 * snapshot.relative))
        left = np.column_stack([_left(each, position, settings) for each in (snapshot, opposite)])
        costs, means = spare * np.log(left + spare / 2), self._means[self._spot]
        costs[1:] -= costs[0]
        for beacon, cost in zip([None, *snapshot.beacons], costs, strict=True):
            change = min(dt / _MEMORY_S, 1.0) * (cost - means[beacon])
            means[beacon] += change
            self._sums[beacon] += change
        without_one = [each for beacon, each in self._sums.items() if beacon is not None]
        as_given, reversed_ = self._sums[None] + np.min(without_one, axis=0)
        self.evidence = float(as_given - reversed_)


def _no_costs() -> _Costs:
    return defaultdict(lambda: np.zeros(2))


def _left(snapshot: Snapshot, position: Array, settings: Settings) -> Array:
    """The least chi-squared with all beacons, and with all but each one."""
    used = all_and_all_but_one(len(snapshot.beacons))
    middle = np.where(np.arange(3) < settings.axes, snapshot.beacons_map.mean(axis=0), position)
    guesses = np.broadcast_to(np.array([position, middle])[:, None], (2, len(used), 3))
    starts = np.concatenate([guesses, snapshot.intersections(used, settings)])
    weights = np.tile(used / snapshot.variances_m2, (len(starts), 1))
    costs = snapshot.fit(snapshot.ranges_m, weights, starts.reshape(-1, 3), settings).costs
    return np.asarray(costs.reshape(len(starts), -1).min(axis=0))
