"""One diagnosis: the hypotheses that are worth a fit, in the order in which they are tried."""

import math
from collections.abc import Generator, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..acquisition.window_model import FitProblem
from ..measurements.model import Evidence
from ..measurements.range import RANGE
from ..state import State
from .case import hypotheses
from .explanation import Explanation, explain, explain_from, explain_near
from .finding import CLEARLY, RIVAL, Finding, is_astray, judge, rivals_among
from .hypothesis import RARE, SOUND, Culprit, Hypothesis
from .range_faults import ANY_DELAY, LATE, LINEAR_DELAY_S, ONSETS, beacon_faults
from .screening import Screening

_WORTH_A_FIT = 3.0  # Chance gives such a gain to some hypothesis in one window of a hundred.
_HINT = 1.5**2  # In chi-squared.
_GROSS = 0.5  # For each range. A real IMU's own errors gain less.
_SUSPECT_BEACONS = 2


class Report(NamedTuple):
    """What the fits so far show.

    Once `compared`, every sensor has been heard, and once `final`, every setting. The track is
    `astray` if all the best explanations put the vehicle elsewhere. The data are `explained` if
    any hypothesis fits them. `gains` are by how much the data alone favour each cause over the
    sound model. `beacons` are among the best explanations, and `culprit` is that of the best.
    """

    finding: Finding | None = None
    compared: bool = False
    final: bool = False
    astray: bool = False
    explained: bool = False
    latency: Evidence = Evidence()
    gains: Mapping[str, float] = {}
    beacons: Sequence[str | None] = ()
    culprit: Culprit | None = None


Steps = Generator[Report | None, None, None]


class Comparison:
    """Sound data end after one fit and the screening.

    Otherwise the faults with no edit come first. They show which sensors could be to blame, and
    only those have their settings tried. An `earlier` fault that lasts is always fitted.
    """

    def __init__(self, problem: FitProblem, guess: State | None, earlier: Finding | None) -> None:
        self._problem, self._guess, self._earlier = problem, guess, earlier
        self._found: list[Explanation] = []  # The sound model's comes first.
        self._tried: set[Hypothesis] = set()
        self._doubted = False

    def run(self, proposed: Iterable[Hypothesis]) -> Steps:
        """It yields after each piece of work, and with a report whenever the fits show more."""
        if (sound := (yield from explain(self._problem, SOUND, self._guess))) is None:
            return
        self._found, catalogue = (
            [sound],
            [*hypotheses(self._problem), *_of_beacons(sound), *proposed],
        )
        yield None
        screening = Screening(sound, near := [each for each in catalogue if not each.edit])
        yield None
        gains = {each: screening.gain(each) for each in near}
        near.sort(key=lambda each: -gains[each])
        first, most = near[0], gains[near[0]]
        standing = self._earlier.causes if self._earlier and self._earlier.lasts else ()
        self._doubted = not sound.explains or _is_worth_fits(first, most, sound)
        if self._doubted and most > 0:
            yield Report(judge([sound, explain_near(sound, first)], self._guess))
            yield from self._fit([first])
        yield from self._fit(each for each in catalogue if each.subtle or each.cause in standing)
        # A long latency passes in part for a wrong heading, so the screening understates it.
        timed = any(each.cause == LATE for each in near)
        latency = screening.evidence(ANY_DELAY) if timed else Evidence()
        if latency.estimate > LINEAR_DELAY_S and latency.costs(np.zeros(1)) > _HINT:
            yield from self._fit(each for each in catalogue if each.cause == LATE)
        if self._doubted or self._best is not self._found[0]:
            self._doubted = True
            yield self._interim()
            yield from self._fit(each for each in near if gains[each] > most / 2 - RIVAL)
            if most > CLEARLY or not sound.explains:  # The screening is blind to outliers.
                yield from self._fit(filter(_may_hide, near))
            yield from self._defend_sound()
            yield self._interim()._replace(compared=True)
            yield from self._try_settings(catalogue)
            yield from self._defend_sound()
        by_cause = {each.cause: gains[each] + each.rarity for each in reversed(near)}
        yield self._final(by_cause, latency)

    @property
    def _best(self) -> Explanation:
        return min(self._found, key=lambda each: each.score)

    def _interim(self) -> Report:
        return Report(judge(self._found, self._guess))

    def _fit(self, chosen: Iterable[Hypothesis]) -> Steps:
        for each in (each for each in chosen if each not in self._tried):
            self._tried.add(each)
            new = yield from explain(self._problem, each, self._guess, best := self._best)
            if new is None or not new.is_credible:
                continue
            if new.score < best.score and not each.edit:
                self._found[0] = yield from explain_from(new, self._found[0])
            self._found.append(new)
            if self._doubted and new.score < min(best.score + RIVAL, self._found[0].score):
                yield self._interim()

    def _defend_sound(self) -> Steps:
        """A fault must not win because the sound model has stopped in a poor minimum.

        Beacons to spare draw every start to one place, and then a few more starts would not help.
        """
        sound = self._found[0]
        few = sound.model.ranges.distances <= self._problem.settings.axes
        # With beacons to spare, little rests on a fault of one.
        beaten = self._best.hypothesis.culprit not in (None, None if few else Culprit.BEACON)
        if beaten and (few or sound.explains) and SOUND not in self._tried:
            self._tried.add(SOUND)
            again = yield from explain(self._problem, SOUND, self._guess, thorough=True)
            self._found[0] = min(sound, again or sound, key=lambda each: each.cost)

    def _try_settings(self, catalogue: list[Hypothesis]) -> Steps:
        earlier = self._earlier
        if earlier and earlier.named and self._best.hypothesis.cause in earlier.causes:
            return  # It has beaten them all before.
        culprits = _suspects(self._found, self._best)
        suspected = [each for each in catalogue if each.edit and each.signature & culprits]
        yield from self._fit(each for each in suspected if each.rarity <= RARE)
        if not (self._best.hypothesis.setting and self._best.explains_most):
            yield from self._fit(suspected)  # Two mistakes at once.

    def _final(self, screened: dict[str, float], latency: Evidence) -> Report:
        found, sound, best = self._found, self._found[0], self._best
        late = min(
            (e for e in found if e.hypothesis.cause == LATE), key=lambda e: e.cost, default=None
        )
        if late and late.fits and late.cost < sound.cost and late.score < best.score + CLEARLY:
            # The charge for its unknown is given back, since the evidence is that of one size.
            gain = sound.cost - late.cost + math.log1p(latency.information * ANY_DELAY.stddev**2)
            latency = Evidence(gain / late.size**2, late.size)
        elif best.score < sound.score - CLEARLY or not sound.explains:
            latency = Evidence()  # The other fault has spoilt it.
        elif latency.information * LINEAR_DELAY_S**2 < 1.0:
            latency = Evidence()  # It leaves more room than that in which a delay acts linearly.
        worst_first = sorted(found, key=lambda each: -each.cost)
        rivals = [each.hypothesis for each in rivals_among(found)]
        beacons = [each.distortions[0].source for each in rivals if each.culprit is Culprit.BEACON]
        # With fewer, nothing would check a track that does without that beacon.
        spare = sound.model.ranges.distances > self._problem.settings.axes + 1
        return Report(
            judge(found, self._guess),
            compared=True,
            final=True,
            astray=(not beacons or (spare and len(rivals) == 1)) and is_astray(found, self._guess),
            explained=best.fits,
            latency=latency,
            gains=screened | {e.hypothesis.cause: sound.cost - e.cost for e in worst_first},
            beacons=beacons,
            culprit=best.hypothesis.culprit,
        )


def _may_hide(hypothesis: Hypothesis) -> bool:
    """A beacon's constant offset is among its errors that change."""
    return hypothesis.culprit is not Culprit.BEACON or hypothesis.distortions[0].walk > 0


def _is_worth_fits(best: Hypothesis, gain: float, sound: Explanation) -> bool:
    if best.culprit is Culprit.IMU:
        return gain > _GROSS * len(sound.model.ranges.at)
    return gain > _WORTH_A_FIT


def _suspects(found: list[Explanation], best: Explanation) -> set[Culprit | None]:
    """Those with a fault that gains at least half as much as the best one, or all if none fits."""
    if not best.explains_most:
        return set(Culprit)
    sound, suspects = found[0], set[Culprit | None]()
    for each in found:
        gain = sound.score - each.score
        slight = each.hypothesis.culprit is Culprit.IMU and not _is_worth_fits(
            each.hypothesis, gain, sound
        )
        if gain > (sound.score - best.score) / 2 and not slight:
            suspects.add(each.hypothesis.culprit)
    return suspects


def _of_beacons(sound: Explanation) -> Iterable[Hypothesis]:
    """Any may have an offset. Only those that fit worst are tried with an error that changes."""
    model, ranges = sound.model, sound.model.ranges
    h = model.predict(ranges, model.with_path_errors(sound.x))[1]
    errors_m = ranges.values - h.value + model.offsets(RANGE, sound.x)
    own = abs(ranges.of_sources())
    worst = (own @ (errors_m - np.median(errors_m)) ** 2 / own.sum(axis=1)).argsort()[
        -_SUSPECT_BEACONS:
    ]
    for number, name in enumerate(ranges.sources):
        yield from beacon_faults(name, ONSETS * (number in worst))
