"""Decides which id belongs to which position, and whether the map is mirrored or rescaled."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from quad_range_observer.calibration.findings import Outcome, Site, listed
from quad_range_observer.calibration.model.clear_ranges import without_steps
from quad_range_observer.calibration.model.problem import BatchProblem
from quad_range_observer.calibration.model.recording import (
    LEAST_RANGES,
    Recording,
)
from quad_range_observer.calibration.model.rough_path import (
    fixes_a_position,
    liveliest,
    ranges_at_knots,
)
from quad_range_observer.calibration.site import layouts
from quad_range_observer.calibration.site.fitting import EXCERPT_S, first_fit, first_guess
from quad_range_observer.calibration.site.layouts import SiteLayout
from quad_range_observer.errors import InputError
from quad_range_observer.geometry.vectors import Array, Vector

_UNIT = "the map's unit"
_DECISIVE_COST = 30.0  # As for the estimator's own rivals, and for each change of the layout.
_ALIKE_COST = 4.0  # Odds of seven to one.
_CLEARLY_WORSE = 1.25  # Costs in two units differ by up to a fifth, as the priors are in metres.


def name_beacons(recording: Recording, site: Site) -> Recording:
    """Puts the given beacons into the Site under the ids that are heard, and drops other ranges."""
    settings, heard = recording.settings, recording.well_heard()
    site.beacons, site.range_offsets_m = dict(settings.beacons), dict(settings.range_offsets)
    shifted = layouts.shifted_ids(heard, list(site.beacons))
    renamed = {name: settings.beacons[own] for name, own in shifted.items()}
    if renamed and (recording.paired.any() or _fits_better(recording, renamed)):
        site.beacons = renamed
        new, old = next(iter(shifted.items()))
        text = f"they were off by one, so each is renamed, for example {old!r} to {new!r}"
        site.note("ids", Outcome.CHANGED, text)
    if unknown := [name for name in heard if name not in site.beacons]:
        text = "these ids have no position; give one, or find it with `survey`"
        site.note(f"beacons {listed(unknown)}", Outcome.UNKNOWN, text)
    site.note_unheard([name for name in site.beacons if name not in heard])
    if not (ids := [name for name in site.beacons if name in heard]):
        raise InputError(
            f"the recording has too few ranges to the given beacons; its ids are "
            f"{listed(recording.ids[:8])}, and each needs {LEAST_RANGES} ranges"
        )
    return recording.of_beacons(ids)


def _fits_better(recording: Recording, shifted: dict[str, Vector]) -> bool:
    """Unless the ids as given fit clearly better. With too few beacons to tell, the ids decide."""
    misfit, given = layouts.misfit_of(recording, None), recording.settings.beacons
    ours, theirs = (
        np.array([each.get(name, (math.nan,) * 3) for name in recording.ids])
        for each in (shifted, given)
    )
    spare = np.isfinite(theirs[:, 0]).sum() > recording.settings.axes + 1
    return not (spare and misfit(theirs) < misfit(ours) / 2)


def in_the_maps_unit(
    recording: Recording, given: SiteLayout, truth: Array | None, site: Site
) -> Recording:
    """Rescales ranges whose scale is so wrong that it would pass for mistakes in the layout.

    That only gives the fit its start. Ranges alone fit as well if it is the map's unit that is
    wrong. The IMU can tell which it is, but odometry has a scale of its own.
    """
    if truth is None and not fixes_a_position(given.beacons_map, recording.settings.axes):
        return recording
    gain = layouts.best_gain(given.beacons_map, layouts.misfit_of(recording, truth))
    if gain == 1.0:
        return recording

    def cost(own: Recording, layout: SiteLayout) -> float:
        misfit = layouts.misfit_of(own, truth)
        simplest = layouts.renumberings(layout, own.ids, misfit, own.settings.axes)[0]
        penalty = _DECISIVE_COST * len(simplest.changes)
        if truth is not None:
            return penalty + _cost_by_truth(misfit(simplest.beacons_map))
        return penalty + _cost_by_motion(_excerpt(own), simplest.beacons_map)

    rescaled = recording.rescaled(gain)
    as_given, by_ranges = cost(recording, given), cost(rescaled, given) + _DECISIVE_COST
    if truth is None and not recording.odometric:
        by_map = cost(recording, SiteLayout(given.beacons_map / gain))
        by_others = min(as_given, by_ranges)
        if _CLEARLY_WORSE * by_map < by_others:
            raise InputError(
                f"the ranges and the IMU agree that the beacons' coordinates are about {gain:.2g} "
                "times the true ones; give them in metres"
            )
        if by_map < by_others:
            text = (
                "the recording fits equally well if the beacons' coordinates are about "
                f"{gain:.2g} times the true ones; measure one distance to check"
            )
            site.note(_UNIT, Outcome.UNKNOWN, text)
    return rescaled if by_ranges < as_given else recording


def doubt_the_maps_unit(range_scale: float, odometry_scale: float, site: Site) -> None:
    """Given the scales before their correction. One wrong map is likelier than two like errors."""
    of_ranges = site.parameters.get("range.scale", range_scale) / range_scale
    of_odometry = site.parameters.get("odometry.scale", odometry_scale) / odometry_scale
    if abs(of_ranges - of_odometry) < abs(of_ranges - 1.0) / 4:
        text = (
            "the scales of the ranges and the odometry change alike, so it may be the beacons' "
            f"coordinates that are {of_ranges:.3g} times the true ones; measure one distance to "
            "check"
        )
        site.note(_UNIT, Outcome.UNKNOWN, text)


def best_layout(
    recording: Recording, given: SiteLayout, truth: Array | None, site: Site
) -> SiteLayout:
    axes, misfit = recording.settings.axes, layouts.misfit_of(recording, truth)
    if truth is None and not fixes_a_position(given.beacons_map, axes):
        if len(recording.ids) > 1:
            text = (
                "these beacons are too few, or too close to one plane, to check each other; give "
                "--truth"
            )
            site.note("ids and axes", Outcome.UNKNOWN, text)
        return given
    rivals = layouts.renumberings(given, recording.ids, misfit, axes)
    swaps = len(rivals)
    rivals += layouts.reflections(rivals[0], axes, truth is not None)
    changes = np.array([len(each.changes) for each in rivals])
    penalties = _DECISIVE_COST * changes
    if truth is None:
        maps = np.array([each.beacons_map for each in rivals])
        excerpt = _excerpt(recording, (maps[:swaps] != given.beacons_map).any(axis=(0, 2)))
        costs = np.array([_cost_by_motion(excerpt, each) for each in maps])
        costs /= max(1.0, costs.min() / len(excerpt.ranges))
        # Multipath may favour a swap, which must therefore halve the cost. It favours no mirror.
        penalties[:swaps] += costs.min() * (changes - changes[0])[:swaps]
    else:
        shares = [misfit.share(given.beacons_map, each.beacons_map) for each in rivals]
        costs = np.array([_cost_by_truth(share) for share in shares])
    best = int((costs + penalties).argmin())
    close = costs < costs[best] + _DECISIVE_COST / 3
    # Of two that fit alike, a swap is the likelier mistake, and it keeps the user's map.
    best = int(((costs < costs[best] + _ALIKE_COST) & (changes <= changes[best])).argmax())
    for text in rivals[best].changes:
        site.note("ids and axes", Outcome.CHANGED, text)
    doubts = [
        rivals[number]
        for number in np.flatnonzero(close & (changes <= max(changes[best], 1)))
        if not np.allclose(rivals[number].beacons_map, rivals[best].beacons_map, atol=0.01)
    ]
    if doubts:
        other = "; ".join(doubts[0].changes) or "nothing is changed"
        text = (
            f"the recording fits equally well if {other}; drive fast curves both ways, and climb "
            "and descend"
        )
        site.note("ids and axes", Outcome.UNKNOWN, text)
    elif not rivals[best].changes:
        text = "they fit better as given than with any swap, shift or mirrored map"
        site.note("ids and axes", Outcome.SOUND, text)
    return rivals[best]


def _excerpt(recording: Recording, in_doubt: Any = False) -> Recording:
    """From where the beacons `in_doubt` are heard, if there are any."""
    weights: Any = 1.0
    if np.any(in_doubt):
        weights = 0.01 + np.isfinite(ranges_at_knots(recording)[1:, in_doubt]).any(axis=1)
    return recording.between(*liveliest(recording, EXCERPT_S, weights))


def _cost_by_truth(misfit: float) -> float:
    """Halving the misfit is decisive."""
    return _DECISIVE_COST * math.log2(misfit)


def _cost_by_motion(excerpt: Recording, beacons_map: Array) -> float:
    """Ranges cannot tell a map from its mirror image, but the IMU or the wheels can."""
    heard = np.unique(excerpt.ranges["beacon"])
    excerpt, beacons_map = excerpt.of_beacons([excerpt.ids[k] for k in heard]), beacons_map[heard]
    path, constants, suspect = first_guess(excerpt, beacons_map, None, False)
    fit = first_fit(BatchProblem(without_steps(excerpt), path), beacons_map, constants, suspect)
    return fit.evidence.posterior(fit.selection.prior(fit.chosen)).surprise
