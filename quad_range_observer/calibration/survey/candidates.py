"""The layouts that may explain a table of distances: level or not, and with some wrong or none."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from quad_range_observer.calibration.survey.network import Network
from quad_range_observer.geometry.vectors import Array
from quad_range_observer.navigation.acquisition.window_model import scatter

UNCHECKED = 0.02  # A fit leaves less than this share of an error of such a distance.
_STARTS, _FEWER_STARTS, _SUSPECTS = 24, 4, 12
# In -2 log(odds), as in `selection`. Heights that differ cost this, and 2 for each one.
_WRONG_PAIR, _NOT_LEVEL, _RIVAL = 9.2, 4.0, 9.2
# In stddevs. A blockage only lengthens a distance, so a long one loses its weight sooner.
_LONG_WIDTH, _SHORT_WIDTH, _OUTLIER, _ROUNDS = 1.5, 6.0, 3.0, 12
_NEEDED = 1e-7  # The share that is left of a distance without which the layout would flex.


class Candidate(NamedTuple):
    """`spare` is how many more distances it fits than it needs."""

    cost: float
    points: Array
    level: bool
    wrong: frozenset[int]
    chi_squared: float
    spare: int


def candidates(network: Network, rng: np.random.Generator) -> list[Candidate]:
    """The likeliest layout, and then its rivals."""
    found: list[Candidate] = []
    for level in (True, False) if np.isnan(network.known[:, 2]).any() else (True,):
        starts = list(network.starts(_STARTS, rng))
        found += (own := _fits(network, level, frozenset(), starts))
        bases = [own[0]]
        if own[0].chi_squared > _WRONG_PAIR:
            points, wrong = _outliers(network, own[0])
            if len(wrong) > 1 and not freedoms(network.without(wrong), rng)[0]:
                found += (own := _fits(network, level, wrong, [points, *starts[:_FEWER_STARTS]]))
                bases.append(own[0])
        for base in (each for each in bases if each.chi_squared > _WRONG_PAIR):
            some = [base.points, *starts[:: _STARTS // _FEWER_STARTS]]
            for pair in _suspects(network, base, rng):
                found += _fits(network, level, base.wrong | {pair}, some, base.spare - 1)
    found.sort(key=lambda each: each.cost)
    return [each for each in found if each.cost < found[0].cost + _RIVAL]


def freedoms(network: Network, rng: np.random.Generator) -> tuple[int, Any]:
    """In how many ways the layout can flex in the plane, and which distances it cannot spare."""
    size, held = len(network.known), np.flatnonzero(np.isfinite(network.known[:, 0]))
    anywhere = np.pad(rng.normal(size=(size, 2)), ((0, 0), (0, 1)))
    ties = np.array([(a, b) for a in held[:2] for b in held if a < b], dtype=int).reshape(-1, 2)
    tied = replace(network, pairs=np.vstack([network.pairs, ties]))
    left = tied.shares_left(anywhere, anywhere != 0)
    return 2 * size - 3 - round(float((1.0 - left).sum())), left[: len(network.pairs)] < _NEEDED


def _fits(
    network: Network,
    level: bool,
    wrong: frozenset[int],
    starts: list[Array],
    spare: int | None = None,
) -> list[Candidate]:
    """The best first."""
    used, heights = network.without(wrong), np.isnan(network.known[:, 2]).sum()
    heights = max(heights - max(3 - (len(network.known) - heights), 0), 1)
    cost = 0.0 if level else _NOT_LEVEL + 2.0 * heights
    cost += _WRONG_PAIR * len(wrong) + 2.0 * math.log(math.comb(len(network.pairs), len(wrong)))
    fits = sorted((used.fit(start, level) for start in starts), key=lambda fit: fit[1])
    if spare is None:
        spare = round(float(used.shares_left(fits[0][0], used.free(level)).sum()))
    return [Candidate(cost + chi2, at, level, wrong, chi2, max(spare, 0)) for at, chi2 in fits]


def _outliers(network: Network, first: Candidate) -> tuple[Array, frozenset[int]]:
    """By a robust fit, whose loss narrows as the distances agree. Shelves spoil many at once."""
    points, excess_m, stddev_m = first.points, np.zeros(0), network.stddev_m
    for _ in range(_ROUNDS):
        excess_m = -network.misses_m(points)
        # A fit leaves only a part of the noise.
        shown_m = scatter(excess_m) * math.sqrt(len(excess_m) / max(first.spare, 1))
        stddev_m = max(network.stddev_m, shown_m)
        widths_m = stddev_m * np.where(excess_m > 0, _LONG_WIDTH, _SHORT_WIDTH)
        points = network.fit(points, first.level, 1.0 / (1.0 + (excess_m / widths_m) ** 2))[0]
    return points, frozenset(np.flatnonzero(abs(excess_m) > _OUTLIER * stddev_m).tolist())


def _suspects(network: Network, base: Candidate, rng: np.random.Generator) -> list[int]:
    """A fit may have folded to suit the wrong distance, so in a small table all are tried."""
    used, numbers = network.without(base.wrong), np.delete(range(len(network.pairs)), [*base.wrong])
    left = used.shares_left(base.points, used.free(base.level))
    sigmas = abs(used.misses_m(base.points)) / np.sqrt(left.clip(UNCHECKED))
    count, needed = (
        len(sigmas) if len(sigmas) <= 3 * _SUSPECTS else _SUSPECTS,
        freedoms(used, rng)[1],
    )
    return [int(numbers[pair]) for pair in sigmas.argsort()[::-1][:count] if not needed[pair]]
