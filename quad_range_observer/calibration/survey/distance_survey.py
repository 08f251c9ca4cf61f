"""Finds beacons from a table of the distances between them."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import chdtri

from quad_range_observer.calibration.findings import Outcome, Progress, Site, listed
from quad_range_observer.calibration.survey.candidates import (
    UNCHECKED,
    Candidate,
    candidates,
    freedoms,
)
from quad_range_observer.calibration.survey.frame import Frame
from quad_range_observer.calibration.survey.network import Network
from quad_range_observer.errors import InputError
from quad_range_observer.geometry.vectors import Array, Vector

MOST_BEACONS = 500
_TRIALS, _UNLIKELY, _SIGMAS = 60, 0.01, 3.0
_WORST_SHARE = 0.05  # No radio or tape errs by this share of a distance.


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
    numbers = {name: number for number, name in enumerate(ids)}
    values = [(p, v) for p, own in readings_m.items() for v in _distinct(p, own, stddev_m, site)]
    network = Network(
        np.array([[numbers[name] for name in pair] for pair, _ in values]),
        np.array([value for _, value in values]),
        stddev_m,
        np.array([known.get(name, (math.nan,) * 3) for name in ids]),
    )
    rng = np.random.default_rng(0)
    _require_rigid(network, ids, rng)
    progress("layouts")
    best, *rivals = candidates(network, rng)
    if best.chi_squared > chdtri(max(best.spare, 1), _UNLIKELY):
        network = _noisier(network, best, site)
        best, *rivals = candidates(network, rng)
    progress("uncertainty")
    frame, used = Frame(network.known, best.points, network.stddev_m), network.without(best.wrong)
    points = frame.applied(best.points)
    stddevs_m = _stddevs_m(used, points, frame, rng)
    stddevs_m = _with_rivals(
        network, ids, best._replace(points=points), stddevs_m, rivals, frame, site
    )
    for name, position, stddev in zip(ids, points, stddevs_m, strict=True):
        site.place(name, position, stddev)
    for pair in sorted(best.wrong):
        miss_m = -network.misses_m(points)[pair]
        text = f"left out, since it reads {miss_m:+.2f} m against the others; measure it again"
        site.note(_name(network, ids, pair), Outcome.CHANGED, text, miss_m)
    _note_frame(network, ids, best._replace(points=points), frame, site)
    _note_checks(used, ids, best, site)
    return site


def _distinct(
    pair: tuple[str, str], own_m: list[float], stddev_m: float, site: Site
) -> list[float]:
    """The median of a pair's readings. If as many say otherwise, the other pairs must decide."""
    ordered_m = np.sort(own_m)
    gaps = np.flatnonzero(np.diff(ordered_m) > _SIGMAS * math.sqrt(2.0) * stddev_m)
    parts = sorted(np.split(ordered_m, gaps + 1), key=len, reverse=True)[:2]
    if 2 * len(parts[0]) > len(own_m):
        return [float(np.median(parts[0]))]
    values_m = [float(np.median(part)) for part in parts]
    text = "they differ ({:g} and {:g} m), and are not averaged; measure it again".format(*values_m)
    site.note("the readings from {!r} to {!r}".format(*pair), Outcome.UNKNOWN, text)
    return values_m


def _name(network: Network, ids: list[str], pair: int) -> str:
    return "the distance from {!r} to {!r}".format(*(ids[each] for each in network.pairs[pair]))


def _require_rigid(network: Network, ids: list[str], rng: np.random.Generator) -> None:
    groups = connected_components(network.graph, directed=False)[1]
    if groups.any():
        apart = [name for name, group in zip(ids, groups, strict=True) if group]
        raise InputError(
            f"no distance joins {listed(apart[:8])} to {ids[0]!r}; measure some that do"
        )
    if (lacking := freedoms(network, rng)[0]) > 0:
        counts = np.bincount(network.pairs.ravel())
        loose = [ids[each] for each in np.flatnonzero(counts == counts.min())]
        raise InputError(
            f"the distances do not determine the layout; measure at least {lacking} more, "
            f"beginning with {listed(loose[:4])}, ideally four or more from each beacon"
        )


def _noisier(network: Network, best: Candidate, site: Site) -> Network:
    shown_m = network.stddev_m * math.sqrt(best.chi_squared / max(best.spare, 1))
    if shown_m > _WORST_SHARE * network.distances_m.mean() + network.stddev_m:
        raise InputError(
            f"no layout fits the distances better than to {shown_m:.2g} m, even with some left "
            "out; check their ids and units, and any known coordinates"
        )
    text = (
        f"they fit only to {shown_m:.2g} m, which is worse than range.stddev; several may be wrong"
    )
    site.note("the distances", Outcome.UNKNOWN, text)
    return replace(network, stddev_m=shown_m)


def _stddevs_m(network: Network, points: Array, frame: Frame, rng: np.random.Generator) -> Array:
    """From fits to distances with new noise, since a nearly level layout is far from linear."""
    errors = []
    for _ in range(_TRIALS):
        noise_m = network.stddev_m * rng.normal(size=len(network.pairs))
        start = points + network.stddev_m * rng.normal(size=points.shape) * [0.0, 0.0, 3.0]
        trial = replace(network, distances_m=network.distances_m + noise_m).fit(start, False)[0]
        errors.append(frame.applied(trial) - points)
    return np.asarray(np.sqrt(np.mean(np.square(errors), axis=0)))


def _with_rivals(
    network: Network,
    ids: list[str],
    best: Candidate,
    stddevs_m: Array,
    rivals: list[Candidate],
    frame: Frame,
    site: Site,
) -> Array:
    """The stddevs, widened so that each rival lies within two of them."""
    offsets_m = np.array(
        [abs(frame.applied(each.points) - best.points) for each in [best, *rivals]]
    )
    far = offsets_m[1:] > _SIGMAS * np.maximum(stddevs_m, network.stddev_m)
    if far.any():
        moved = [ids[each] for each in np.flatnonzero(far.any(axis=(0, 2)))]
        wrong = {k for r, own in zip(rivals, far, strict=True) if own.any() for k in r.wrong}
        wrong -= best.wrong
        cause = f", for example if {_name(network, ids, min(wrong))} were wrong" if wrong else ""
        text = (
            f"a mirror image or another place up to {offsets_m.max():.1f} m away fits too{cause}; "
            "measure more distances, or give heights with --beacons"
        )
        site.note(f"position of {listed(moved)}", Outcome.UNKNOWN, text)
    return np.asarray(np.maximum(stddevs_m, offsets_m.max(axis=0) / 2))


def _note_frame(
    network: Network, ids: list[str], best: Candidate, frame: Frame, site: Site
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


def _note_checks(network: Network, ids: list[str], best: Candidate, site: Site) -> None:
    left = network.shares_left(best.points, network.free(best.level))
    unchecked = np.flatnonzero(left < UNCHECKED)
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
