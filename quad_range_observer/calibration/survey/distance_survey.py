"""Finds beacons from a table of the distances between them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import chdtri

from quad_range_observer.calibration.findings import Outcome, Progress, Site, listed
from quad_range_observer.calibration.survey.network import Frame, Network
from quad_range_observer.errors import InputError
from quad_range_observer.geometry.vectors import Array, Vector

MOST_BEACONS = 64
_STARTS, _FEWER_STARTS, _SUSPECTS, _TRIALS = 24, 4, 12, 60
# In -2 log(odds), as in `selection`. Heights that differ cost this, and 2 for each one.
_WRONG_PAIR, _NOT_LEVEL, _RIVAL = 9.2, 4.0, 9.2
_UNLIKELY, _SIGMAS = 0.01, 3.0
_WORST_SHARE = 0.05  # No radio or tape errs by this share of a distance.
_UNCHECKED = 0.02  # A fit leaves less than this share of an error of such a distance.


class _Candidate(NamedTuple):
    cost: float
    points: Array
    level: bool
    wrong: int | None
    chi_squared: float
    spare: int


def survey_distances(
    readings_m: dict[tuple[str, str], list[float]],
    known: dict[str, Vector],
    stddev_m: float,
    progress: Progress = lambda _: None,
) -> Site:
    """`known` has NaN for each coordinate that is not. Repeated readings share their error."""
    ids, site = list(dict.fromkeys(name for pair in readings_m for name in pair)), Site()
    if len(ids) > MOST_BEACONS:
        raise InputError(
            f"the table has {len(ids)} beacons; survey at most {MOST_BEACONS} at a time"
        )
    if strangers := [name for name in known if name not in ids]:
        raise InputError(
            f"coordinates are given for {listed(strangers[:8])}, but no distance; check the ids"
        )
    network = Network(
        np.array([[ids.index(name) for name in pair] for pair in readings_m]),
        np.array([np.median(each) for each in readings_m.values()]),
        stddev_m,
        np.array([known.get(name, (math.nan,) * 3) for name in ids]),
    )
    rng = np.random.default_rng(0)
    _require_rigid(network, ids, rng)
    progress("layouts")
    best, *rivals = _candidates(network, rng)
    if best.chi_squared > chdtri(max(best.spare, 1), _UNLIKELY):
        network = _noisier(network, best, site)
        best, *rivals = _candidates(network, rng)
    progress("uncertainty")
    frame, used = Frame(network.known, best.points, network.stddev_m), network.without(best.wrong)
    points = frame.applied(best.points)
    stddevs_m = _stddevs_m(used, points, frame, rng)
    stddevs_m = _with_rivals(network, ids, points, stddevs_m, rivals, frame, site)
    for name, position, stddev in zip(ids, points, stddevs_m, strict=True):
        site.place(name, position, stddev)
    if best.wrong is not None:
        miss_m = -network.misses_m(points)[best.wrong]
        text = f"left out, since it reads {miss_m:+.2f} m against the others; measure it again"
        site.note(_name(network, ids, best.wrong), Outcome.CHANGED, text, miss_m)
    _note_frame(network, ids, best._replace(points=points), frame, site)
    _note_checks(used, ids, best, site)
    return site


def _name(network: Network, ids: list[str], pair: int) -> str:
    return "the distance from {!r} to {!r}".format(*(ids[each] for each in network.pairs[pair]))


def _freedoms(network: Network, rng: np.random.Generator) -> int:
    """In how many ways the layout can flex in the plane, with no distance changed."""
    size, fixed = len(network.known), np.isfinite(network.known[:, 0])
    anywhere = np.pad(rng.normal(size=(size, 2)), ((0, 0), (0, 1)))
    held = np.flatnonzero(fixed)
    ties = np.array([(a, b) for a in held for b in held if a < b], dtype=int).reshape(-1, 2)
    J = network._replace(pairs=np.vstack([network.pairs, ties])).jacobian(anywhere)[..., :2]
    return int(2 * size - 3 - np.linalg.matrix_rank(J.reshape(len(J), -1)))


def _require_rigid(network: Network, ids: list[str], rng: np.random.Generator) -> None:
    graph = np.zeros((len(ids), len(ids)))
    graph[tuple(network.pairs.T)] = 1.0
    groups = connected_components(graph, directed=False)[1]
    if groups.any():
        apart = [name for name, group in zip(ids, groups, strict=True) if group]
        raise InputError(
            f"no distance joins {listed(apart[:8])} to {ids[0]!r}; measure some that do"
        )
    if (lacking := _freedoms(network, rng)) > 0:
        counts = np.bincount(network.pairs.ravel())
        loose = [ids[each] for each in np.flatnonzero(counts == counts.min())]
        raise InputError(
            f"the distances do not determine the layout; measure at least {lacking} more, "
            f"beginning with {listed(loose[:4])}, ideally four or more from each beacon"
        )


def _candidates(network: Network, rng: np.random.Generator) -> list[_Candidate]:
    """The likeliest layout and its rivals: level or not, and with one distance wrong or none."""
    found: list[_Candidate] = []
    for level in (True, False) if np.isnan(network.known[:, 2]).any() else (True,):
        found += (own := sorted(_fits(network, level, None, rng), key=lambda each: each.cost))
        if own[0].chi_squared > _WRONG_PAIR:
            for pair in _suspects(network, own[0].points, level):
                if not _freedoms(network.without(pair), rng):
                    found += _fits(network, level, pair, rng)
    found.sort(key=lambda each: each.cost)
    return [each for each in found if each.cost < found[0].cost + _RIVAL]


def _fits(
    network: Network, level: bool, wrong: int | None, rng: np.random.Generator
) -> Iterator[_Candidate]:
    used, heights = network.without(wrong), np.isnan(network.known[:, 2]).sum()
    heights = max(heights - max(3 - (len(network.known) - heights), 0), 1)
    cost = 0.0 if level else _NOT_LEVEL + 2.0 * heights
    cost += 0.0 if wrong is None else _WRONG_PAIR + 2.0 * math.log(len(network.pairs))
    for start in used.starts(_STARTS if wrong is None else _FEWER_STARTS, rng):
        points, chi_squared = used.fit(start, level)
        spare = round(_left(used, points, level).sum())
        yield _Candidate(cost + chi_squared, points, level, wrong, chi_squared, spare)


def _left(network: Network, points: Array, level: bool) -> Array:
    """The share of each distance's error that a fit leaves: the diagonal of I - J J^+."""
    J = network.jacobian(points)[:, network.free(level)]
    return (
        np.asarray(1.0 - (J * np.linalg.pinv(J, 1e-6).T).sum(axis=1)) if J.size else np.ones(len(J))
    )


def _suspects(network: Network, points: Array, level: bool) -> list[int]:
    """A fit may have folded to suit the wrong distance, so in a small table all are tried."""
    sigmas = abs(network.misses_m(points)) / np.sqrt(_left(network, points, level).clip(_UNCHECKED))
    count = len(sigmas) if len(sigmas) <= 3 * _SUSPECTS else _SUSPECTS
    return [int(pair) for pair in sigmas.argsort()[::-1][:count]]


def _noisier(network: Network, best: _Candidate, site: Site) -> Network:
    shown_m = network.stddev_m * math.sqrt(best.chi_squared / max(best.spare, 1))
    if shown_m > _WORST_SHARE * network.distances_m.mean() + network.stddev_m:
        raise InputError(
            f"no layout fits the distances better than to {shown_m:.2g} m, even with one left out; "
            "check their ids and units, and any known coordinates"
        )
    text = (
        f"they fit only to {shown_m:.2g} m, which is worse than range.stddev; several may be wrong"
    )
    site.note("the distances", Outcome.UNKNOWN, text)
    return network._replace(stddev_m=shown_m)


def _stddevs_m(network: Network, points: Array, frame: Frame, rng: np.random.Generator) -> Array:
    """From fits to distances with new noise, since a nearly level layout is far from linear."""
    errors = []
    for _ in range(_TRIALS):
        noise_m = network.stddev_m * rng.normal(size=len(network.pairs))
        start = points + network.stddev_m * rng.normal(size=points.shape) * [0.0, 0.0, 3.0]
        trial = network._replace(distances_m=network.distances_m + noise_m).fit(start, False)[0]
        errors.append(frame.applied(trial) - points)
    return np.asarray(np.sqrt(np.mean(np.square(errors), axis=0)))


def _with_rivals(
    network: Network,
    ids: list[str],
    points: Array,
    stddevs_m: Array,
    rivals: list[_Candidate],
    frame: Frame,
    site: Site,
) -> Array:
    """The stddevs, widened so that each rival lies within two of them."""
    offsets_m = np.array(
        [abs(frame.applied(each.points) - points) for each in rivals] or [0.0 * points]
    )
    far = offsets_m > _SIGMAS * np.maximum(stddevs_m, network.stddev_m)
    if far.any():
        moved = [ids[each] for each in np.flatnonzero(far.any(axis=(0, 2)))]
        wrong = {
            r.wrong for r, own in zip(rivals, far, strict=True) if own.any() and r.wrong is not None
        }
        cause = f", for example if {_name(network, ids, min(wrong))} were wrong" if wrong else ""
        text = (
            f"a mirror image or another place up to {offsets_m.max():.1f} m away fits too{cause}; "
            "measure more distances, or give heights with --beacons"
        )
        site.note(f"position of {listed(moved)}", Outcome.UNKNOWN, text)
    return np.asarray(np.maximum(stddevs_m, offsets_m.max(axis=0) / 2))


def _note_frame(
    network: Network, ids: list[str], best: _Candidate, frame: Frame, site: Site
) -> None:
    rules = [f"{ids[frame.origin]!r} is at x = y = 0"] if frame.origin is not None else []
    rules += [f"x points towards {ids[frame.ahead]!r}"] if frame.ahead is not None else []
    if rules:
        site.note("the frame", Outcome.FOUND, " and ".join(rules))
    if frame.left is not None:
        text = (
            f"seen from above, {ids[frame.left]!r} is taken to be on the left of the axis, but the "
            "other side fits too; check that, or let `calibrate` check it on a drive"
        )
        site.note("the mirror image", Outcome.UNKNOWN, text)
    unknown = [name for name, z in zip(ids, network.known[:, 2], strict=True) if math.isnan(z)]
    remedy = "measure heights, at least three, and give them with --beacons"
    if unknown and best.level:
        text = f"the distances show no difference, so each is put at z = {network.level_z:g}"
        site.note(f"height of {listed(unknown)}", Outcome.UNKNOWN, f"{text}; {remedy}")
    elif unknown and (frame.flips or len(ids) - len(unknown) < 3):
        tilt = "tilted or " * (len(ids) - len(unknown) < 3)
        text = f"the layout fits equally well if it is {tilt}mirrored upside down"
        site.note(f"height of {listed(unknown)}", Outcome.UNKNOWN, f"{text}; {remedy}")


def _note_checks(network: Network, ids: list[str], best: _Candidate, site: Site) -> None:
    unchecked = np.flatnonzero(_left(network, best.points, best.level) < _UNCHECKED)
    if len(unchecked):
        pairs = ", ".join(
            "{!r} to {!r}".format(*(ids[n] for n in network.pairs[each])) for each in unchecked
        )
        text = "no other distance would show an error in these; measure them twice, or add others"
        site.note(f"the distances {pairs}", Outcome.UNKNOWN, text)
    if best.spare:
        fit_m = network.stddev_m * math.sqrt(best.chi_squared / best.spare)
        site.note(
            "the distances",
            Outcome.SOUND,
            f"they fit to {fit_m:.2g} m, with {best.spare} more than the layout needs",
        )
