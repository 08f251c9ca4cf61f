"""Mistakes that no small step corrects: swapped or shifted ids, a mirrored map, a wrong unit."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from quad_range_observer.calibration.findings import listed
from quad_range_observer.calibration.model.placing import evenly
from quad_range_observer.calibration.model.recording import Recording
from quad_range_observer.calibration.model.rough_path import (
    median_of_known,
    ranges_at_knots,
    robust_fixes,
)
from quad_range_observer.geometry.vectors import Array
from quad_range_observer.navigation import Settings
from quad_range_observer.sensors.checks.id_check import shifted_id

_SNAPSHOTS, _MOST_SWAPS, _MOST_RIVALS, _SUSPECTS = 60, 4, 6, 8
_HALVED = 0.5  # A mistake in the ids at least doubles the misfit.
_OUTLIER_SIGMAS = 3.0
_GAINS = np.geomspace(1 / 12, 12, 81)  # Feet, decimetres, and sound in air or in water.


class SiteLayout(NamedTuple):
    """A position for each id, and in words how that differs from what was given."""

    beacons_map: Array
    changes: tuple[str, ...] = ()


class Stray(NamedTuple):
    """A beacon that is far from its given place, and the share of the misfit that others leave."""

    row: int
    share: float


@dataclass(frozen=True)
class Misfit:
    """The mean robust cost of a layout, over rows of ranges at the true positions or the best."""

    ranges_m: Array
    truth: Array | None
    settings: Settings

    def __call__(self, beacons_map: Array, gain: float = 1.0) -> float:
        """With the ranges multiplied by the gain."""
        costs = self._costs(beacons_map, gain)
        # The floor is the noise's share, so that a few lucky residuals halve nothing.
        return 0.05 + float(np.nanmean(costs)) if np.isfinite(costs).any() else np.inf

    def share(self, old: Array, new: Array) -> float:
        """Of the old layout's misfit that the new one has, where they differ.

        On a large site a mistake spoils the ranges near it, and hardly the mean of all.
        """
        near = self.near(old, new)
        return near(new) / before if (before := near(old)) < np.inf else 1.0

    def near(self, old: Array, new: Array) -> Misfit:
        """Of the rows with a beacon in which the layouts differ."""
        return self._of(np.isfinite(self.ranges_m[:, (old != new).any(axis=1)]).any(axis=1))

    def thinned(self) -> Misfit:
        return self._of(evenly(np.arange(len(self.ranges_m)), _SNAPSHOTS))

    def suspects(self, beacons_map: Array) -> list[int]:
        """The beacons whose own ranges fit worst, in their order."""
        costs = self._costs(beacons_map, 1.0)
        means = np.nansum(costs, axis=0) / np.maximum(np.isfinite(costs).sum(axis=0), 1)
        return sorted(np.argsort(-means, kind="stable")[:_SUSPECTS].tolist())

    def _of(self, rows: Any) -> Misfit:
        truth = None if self.truth is None else self.truth[rows]
        return Misfit(self.ranges_m[rows], truth, self.settings)

    def _costs(self, beacons_map: Array, gain: float) -> Array:
        if not len(self.ranges_m):
            return self.ranges_m
        if self.truth is None:
            residuals_m = robust_fixes(beacons_map, gain * self.ranges_m, self.settings)[1]
        else:
            distances_m = np.linalg.norm(self.truth[:, None] - beacons_map, axis=2)
            residuals_m = gain * self.ranges_m - distances_m
            # A beacon's offset is no mistake in the layout, but a small one is likelier.
            residuals_m = residuals_m - 0.9 * median_of_known(residuals_m, 0)
        # The noise scales with the ranges, or shrinking them to nothing would pass for a fit.
        sigmas = residuals_m / (gain * self.settings.range.stddev)
        return np.asarray(np.log1p((sigmas / _OUTLIER_SIGMAS) ** 2))


def shifted_ids(heard: list[str], given: list[str]) -> dict[str, str]:
    """The given id for each one that is heard, if only a shift of their numbers matches them."""
    numbered = {shifted_id(name, 0): name for name in given}
    for shift in (1, -1):
        found = {name: numbered.get(shifted_id(name, shift) or ("", -1)) for name in heard}
        if set(heard) - set(given) and None not in found.values():
            return {name: own for name, own in found.items() if own}
    return {}


def misfit_of(recording: Recording, truth: Array | None) -> Misfit:
    """Over so many rows that each beacon is in about `_SNAPSHOTS` of them."""
    ranges_m = ranges_at_knots(recording)
    usable = np.flatnonzero(np.isfinite(ranges_m if truth is None else truth).any(axis=1))
    chosen = evenly(usable, _SNAPSHOTS * max(round(len(recording.ids) / recording.in_reach), 1))
    return Misfit(ranges_m[chosen], None if truth is None else truth[chosen], recording.settings)


def best_gain(beacons_map: Array, misfit: Misfit) -> float:
    """The factor on the ranges that fits best, if it halves the misfit, and otherwise 1."""
    misfit_at = partial(misfit.thinned(), beacons_map)
    # The right gain lies in a narrow dip, which need not be the deepest on the grid.
    costs = np.array([misfit_at(gain) for gain in _GAINS])
    dips = np.flatnonzero(costs[1:-1] < np.minimum(costs[:-2], costs[2:]))
    tried = [minimize_scalar(misfit_at, tuple(_GAINS[dip : dip + 3]), tol=1e-3) for dip in dips]
    return min([(_HALVED * misfit_at(1.0), 1.0), *((each.fun, float(each.x)) for each in tried)])[1]


def renumberings(given: SiteLayout, ids: list[str], misfit: Misfit, axes: int) -> list[SiteLayout]:
    """The layouts that explain the ranges about as well as any, with the simplest first.

    Several remain where the beacons stand symmetrically, and then the motion must decide.
    """
    costs = [(1.0, given)]  # As shares of the given one's misfit.
    cost, best = costs[0]
    for _ in range(_MOST_SWAPS):
        tried = [
            (cost * misfit.share(best.beacons_map, each.beacons_map), each)
            for each in _renumbered(best, ids, misfit.suspects(best.beacons_map))
        ]
        before, (cost, best) = cost, min(tried or costs, key=lambda pair: pair[0])
        costs += tried
        if cost > 0.9 * before:
            break
    least = min(cost for cost, _ in costs)
    # One misplaced beacon is as simple a mistake as one swap, and simpler than any other.
    cost, swap = min((pair for pair in costs if _moved(given, pair[1]) <= 2), key=lambda p: p[0])
    near = misfit if swap is given else misfit.near(given.beacons_map, swap.beacons_map)
    if (stray := stray_beacon(given.beacons_map, near, axes)) and stray.share < cost:
        costs[0] = (stray.share, given)
    rivals = [pair for pair in costs if _HALVED * pair[0] <= least]
    rivals.sort(key=lambda pair: (len(pair[1].changes), pair[0]))
    distinct = {each.beacons_map.tobytes(): each for _, each in reversed(rivals)}
    order = {id(each): place for place, (_, each) in enumerate(rivals)}
    return sorted(distinct.values(), key=lambda each: order[id(each)])[:_MOST_RIVALS]


def _renumbered(layout: SiteLayout, ids: list[str], suspects: list[int]) -> Iterator[SiteLayout]:
    places, changes = layout
    for a, b in combinations(suspects, 2):
        swapped = places.copy()
        swapped[[a, b]] = places[[b, a]]
        yield SiteLayout(swapped, (*changes, f"the ids {listed([ids[a], ids[b]])} were swapped"))
    for shift, way in ((1, "before"), (-1, "after")) if len(ids) > 2 else ():
        text = f"each id had the position that belongs to the one {way} it"
        yield SiteLayout(np.roll(places, -shift, axis=0), (*changes, text))


def reflections(layout: SiteLayout, axes: int, every: bool) -> Iterator[SiteLayout]:
    """Unless `every` one is wanted, those that differ by more than a turn about z."""
    for exchanged, x, y, z in product((False, True), (1, -1), (1, -1), (1, -1)):
        if (z < 0 and axes == 2) or (not every and (exchanged or x < 0)):
            continue
        places = layout.beacons_map[:, [1, 0, 2] if exchanged else [0, 1, 2]] * [x, y, z]
        words = ["x and y are exchanged"] * exchanged
        words += [
            f"{name} is negated" for name, sign in zip("xyz", (x, y, z), strict=True) if sign < 0
        ]
        if words:
            text = f"the map's axes were mirrored or reversed, so {' and '.join(words)}"
            yield SiteLayout(places + 0.0, (*layout.changes, text))


def stray_beacon(beacons_map: Array, misfit: Misfit, axes: int) -> Stray | None:
    """The one without which the rest fit far better, if enough are left to tell."""
    if len(beacons_map) < axes + 3:
        return None
    rows = misfit.suspects(beacons_map)
    strays = [Stray(row, misfit.share(beacons_map, without(beacons_map, row))) for row in rows]
    stray = min(strays, key=lambda each: each.share)
    return stray if stray.share < _HALVED else None


def _moved(one: SiteLayout, other: SiteLayout) -> int:
    return int((one.beacons_map != other.beacons_map).any(axis=1).sum())


def without(beacons_map: Array, row: int | None) -> Array:
    """The positions with that row, if any, as NaN."""
    return np.where(np.arange(len(beacons_map))[:, None] == row, np.nan, beacons_map)
