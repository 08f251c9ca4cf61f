"""What the chosen mistakes call for, and what is known of the others."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from quad_range_observer.calibration.findings import Outcome, Site, listed
from quad_range_observer.calibration.model import paths
from quad_range_observer.calibration.model.least_squares import (
    HELD_STDDEV,
    Posterior,
    Prior,
    ReducedSystem,
)
from quad_range_observer.calibration.model.problem import BatchProblem
from quad_range_observer.calibration.setting_changes import NAMES, correct_common
from quad_range_observer.calibration.site.mistakes import COMMON, OFFSET_M
from quad_range_observer.calibration.site.selection import Chosen, Selection, SiteMistake
from quad_range_observer.geometry.vectors import as_vector
from quad_range_observer.navigation.health.trust import SIGMAS
from quad_range_observer.sensors.outputs.listing import triple

_KNOWN_PATH = "give --truth, or stand on a known spot and give --at"
_MOTIONS = {
    paths.SCALE: "drive from near each beacon to far from it, or give --truth",
    paths.LATENCY: "speed up, stop and turn quickly, several times",
    paths.SPEED_SCALE: "drive towards a beacon and away from it",
    paths.TURN_SCALE: "drive loops both to the left and to the right",
    paths.YAW_OFFSET: "start on a known spot and give --at, or give --truth",
    paths.ANTENNA: "turn on the spot both ways, and for z tilt the vehicle",
    paths.TAG_OFFSETS: "drive among the beacons, and turn both ways",
    paths.BEACONS: "cover more of the site and more heights, or give --truth",
    paths.OFFSETS: _KNOWN_PATH,
    paths.BIAS: _KNOWN_PATH,
}


class Corrections:
    """Writes what the chosen mistakes call for into a Site, and what is known of the others."""

    def __init__(
        self,
        problem: BatchProblem,
        selection: Selection,
        evidence: ReducedSystem,
        chosen: Chosen,
        site: Site,
    ) -> None:
        self._problem, self._selection, self._evidence = problem, selection, evidence
        self._chosen, self._site, self._ids = chosen, site, problem.recording.ids
        self._places, self._settings = problem.unknowns.places, problem.recording.settings
        self._choice = selection.judged(evidence, chosen)
        self.posterior = self._choice.posterior
        # The constants as they will be used: the given ones, but for those that are corrected.
        self.constants = selection.sound.means.copy()

    @property
    def range_per_distance(self) -> float:
        """1 + s, where a range reads (1 + s) d + b. The written scale takes this factor out."""
        return 1.0 + float(self.constants[self._places(paths.SCALE)])

    def apply(self, range_scale: float) -> None:
        """`range_scale` is the one in force, which may be a preset's."""
        mistakes, certain = self._selection.mistakes, []
        for number in sorted(self._chosen):
            own = mistakes[number]
            if rivals := [each for each in self._choice.rivals(number) if not _overlap(own, each)]:
                names = " or ".join(dict.fromkeys(map(self._subject, rivals)))
                text = (
                    f"this seems wrong, but the cause may be {names} instead; {_MOTIONS[own.kind]}"
                )
                self._site.note(self._subject(own), Outcome.UNKNOWN, text)
            else:
                certain.append(own)
                self.constants[own.places] = self.posterior.means[own.places]
        self._keep_what_helps(certain)
        self._suit_the_others(certain)
        for own in certain:
            self._correct(own, range_scale)
        self._correct_offsets(certain)
        self._note_the_rest()
        if self._settings.two_d_mode:
            text = "a level drive cannot tell above from below; measure the heights"
            self._site.note("the beacons' side of the floor", Outcome.UNKNOWN, text)

    def _keep_what_helps(self, certain: list[SiteMistake]) -> None:
        """The sizes were fitted together. With one left out for its rivals, another may do harm.

        So the recording must fit the settings as they are written better with each than without.
        """
        given, stddevs = self._selection.sound

        def surprise(undone: Any) -> float:
            constants = self.constants.copy()
            constants[undone] = given[undone]
            return self._evidence.posterior(Prior(constants, stddevs)).surprise

        while certain:
            worst = min(certain, key=lambda each: surprise(each.places))
            if surprise([]) < min(surprise(worst.places), surprise(slice(None))):
                return
            certain[:] = [each for each in certain if each is not worst]
            self.constants[worst.places] = given[worst.places]
            text = (
                f"this seems wrong, but to change it alone would not help; {_MOTIONS[worst.kind]}"
            )
            self._site.note(self._subject(worst), Outcome.UNKNOWN, text)

    def _suit_the_others(self, certain: list[SiteMistake]) -> None:
        """A beacon is put where it fits the others as they are written, not as they were fitted."""
        moved = [place for each in certain if each.kind == paths.BEACONS for place in each.places]
        kinds = (paths.BEACONS, paths.OFFSETS, paths.SCALE)
        used = np.concatenate([self._places(kind).ravel() for kind in kinds])
        held, prior = np.setdiff1d(used, moved), self._selection.prior(self._chosen)
        means, stddevs = prior.means.copy(), prior.stddevs.copy()
        means[held], stddevs[held] = self.constants[held], HELD_STDDEV
        self.constants[moved] = self._evidence.posterior(Prior(means, stddevs)).means[moved]

    def _subject(self, mistake: SiteMistake) -> str:
        name = NAMES[mistake.kind]
        if mistake.kind in (paths.ANTENNA, paths.TAG_OFFSETS):
            _, tag, *axis = self._tag_of(mistake)
            if mistake.kind == paths.TAG_OFFSETS:
                return f"tags.{tag}.{name}"
            return f"{f'tags.{tag}.position' if tag else name} {'xyz'[axis[0]]}"
        return name if mistake.beacon is None else f"beacons.{self._ids[mistake.beacon]}.{name}"

    def _tag_of(self, mistake: SiteMistake) -> tuple[Any, ...]:
        """The number and the id of the tag that it concerns, and any axis."""
        number, *axis = np.argwhere(self._places(mistake.kind) == mistake.places[0])[0]
        settings = self._settings
        tag = list(settings.antennas_body)[number] or settings.single_tag
        return number, tag, *axis

    def _correct(self, mistake: SiteMistake, range_scale: float) -> None:
        site, settings, name = self._site, self._settings, self._subject(mistake)
        size, stddev = self.constants[mistake.places], self.posterior.stddevs[mistake.places]
        if mistake.kind == paths.SCALE:
            gain = self._problem.recording.range_gain
            size, stddev = (1.0 + size) / gain - 1.0, stddev / gain
        if mistake.kind in COMMON:
            correct_common(mistake.kind, size.item(0), stddev.item(0), settings, range_scale, site)
        elif mistake.kind == paths.ANTENNA:
            site.change(
                name, self._selection.sound.means[mistake.places[0]], size[0], stddev[0], "m"
            )
            del site.parameters[name]
            arm = self.constants[self._places(paths.ANTENNA)[self._tag_of(mistake)[0]]]
            site.parameters[name.rpartition(" ")[0]] = as_vector(arm.round(3))
        elif mistake.kind == paths.TAG_OFFSETS:
            old_m = settings.tag_offsets.get(self._tag_of(mistake)[1], 0.0)
            site.change(name, old_m, old_m + size[0], stddev[0], "m")
        elif mistake.kind == paths.BEACONS and mistake.beacon is not None:
            beacon, places = self._ids[mistake.beacon], self._places(paths.BEACONS)[mistake.beacon]
            old, new = site.beacons[beacon], as_vector(self.constants[places].round(3))
            stddevs, site.beacons[beacon] = self.posterior.stddevs[places], new
            text = f"moved by {math.dist(old, new):.2f} m, from {triple(old)} to {triple(new)}"
            site.note(name, Outcome.CHANGED, f"{text} +- {triple(stddevs)} m", new, stddevs)

    def _correct_offsets(self, certain: list[SiteMistake]) -> None:
        """A range read (1 + s) d + b after its offset o, so the new offset is (o + b) / (1 + s)."""
        own_places, bias = self._places(paths.OFFSETS), self._places(paths.BIAS)
        corrected = {place for each in certain for place in each.places}
        if set(own_places) <= corrected:
            corrected.add(int(bias))
        posterior = self.posterior
        if self._problem.truth is not None:
            posterior, corrected = self._on_a_known_path(corrected)
        gain, site = self.range_per_distance, self._site
        for beacon, place in zip(self._ids, own_places, strict=True):
            parts, old_m = (
                sorted({int(bias), place} & corrected),
                site.range_offsets_m.get(beacon, 0.0),
            )
            self.constants[parts] = posterior.means[parts]
            taken_off_m = self._problem.recording.range_gain * old_m
            new_m = round(float((taken_off_m + posterior.means[parts].sum()) / gain), 3)
            site.range_offsets_m[beacon] = new_m
            if parts:
                stddev_m = math.sqrt(
                    posterior.covariance[np.ix_([bias, place], [bias, place])].sum()
                )
                text = f"from {old_m:.3f} to {new_m:.3f} +- {stddev_m:.3f} m"
                site.note(f"beacons.{beacon}.range_offset", Outcome.CHANGED, text, new_m, stddev_m)

    def _on_a_known_path(self, corrected: set[int]) -> tuple[Posterior, set[int]]:
        """A known path shows even small offsets, for the positions and scale that will be used."""
        own = np.append(self._places(paths.OFFSETS), self._places(paths.BIAS))
        held = np.append(self._places(paths.BEACONS), self._places(paths.SCALE))
        held = np.append(held, self._places(paths.ANTENNA))
        prior = self._selection.prior(self._chosen)
        means, stddevs = prior.means.copy(), prior.stddevs.copy()
        means[held], stddevs[held] = self.constants[held], HELD_STDDEV
        stddevs[own] = 0.1 * self._settings.range.stddev
        exact = Selection(
            [
                SiteMistake(
                    paths.OFFSETS, own, max(OFFSET_M, abs(self.posterior.means[own]).max()), 0.0
                )
            ],
            prior._replace(means=means, stddevs=stddevs),
        )
        if (choice := exact.likeliest(self._evidence, frozenset())).chosen:
            return choice.posterior, corrected | set(own)
        return self.posterior, corrected

    def _note_the_rest(self) -> None:
        """Each is tried as if it were a mistake, to see how well the data show it."""
        noted, groups = {each.subject for each in self._site.findings}, dict[Any, list[Any]]()
        for number, each in enumerate(self._selection.mistakes):
            whole = each.beacon is None and each.kind in (paths.BIAS, paths.OFFSETS)
            subject = self._subject(each)
            if whole and len(self._ids) == 1:
                each, subject = each._replace(beacon=0), f"beacons.{self._ids[0]}.range_offset"
            elif whole:
                continue
            if subject in noted:
                continue
            axes = self._settings.axes if each.kind == paths.BEACONS else None
            errors, stddevs = (part[:axes] for part in self._choice.errors_with(number))
            if (
                number not in self._chosen
                and (errors > np.maximum(SIGMAS * stddevs, each.tolerance)).any()
            ):
                text = (
                    f"this may be wrong, but the recording does not prove it; {_MOTIONS[each.kind]}"
                )
                self._site.note(subject, Outcome.UNKNOWN, text)
            else:
                stddev = float(stddevs.max())
                key = (subject if each.beacon is None else each.kind, stddev < each.tolerance)
                groups.setdefault(key, []).append((each, stddev))
        for (_, shown), members in groups.items():
            (first, _), worst = members[0], max(stddev for _, stddev in members)
            subject = self._subject(first)
            if first.beacon is not None:
                level = first.kind == paths.BEACONS and self._settings.two_d_mode
                name = "x and y" if level else NAMES[first.kind]
                subject = f"{name} of {listed(self._ids[m.beacon] for m, _ in members)}"
            unit = {paths.LATENCY: " s", paths.YAW_OFFSET: " rad"}.get(first.kind, " m")
            error = f"{100 * worst:.2g}%" if "scale" in first.kind else f"{worst:.2g}{unit}"
            if shown:
                self._site.note(subject, Outcome.SOUND, f"the recording confirms it to +- {error}")
            else:
                self._site.note(subject, Outcome.UNKNOWN, _MOTIONS[first.kind])


def _overlap(one: SiteMistake, other: SiteMistake) -> bool:
    """Whether two explanations call for much the same correction."""
    offsets = (paths.OFFSETS, paths.BIAS)
    general = None in (one.beacon, other.beacon) and {one.kind, other.kind} <= set(offsets)
    return general or (one.beacon is not None and one.beacon == other.beacon)
