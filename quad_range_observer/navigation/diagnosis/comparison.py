"""One diagnosis: the hypotheses that are worth a fit, in the order in which they are tried."""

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


def diagnose(
    problem: FitProblem,
    guess: State | None,
    proposed: Iterable[Hypothesis],
    earlier: Finding | None,
) -> Generator[Report | None, None, None]:
    """It yields after each piece of work. An `earlier` fault that lasts is always fitted.

    Sound data end after one fit and the screening. Otherwise the faults with no edit come first.
    They show which sensors could be to blame, and only those have their settings tried.
    """
    if (sound := (yield from explain(problem, SOUND, guess))) is None:
        return
    standing = earlier.causes if earlier and earlier.lasts else frozenset()
    catalogue = [*hypotheses(problem), *_of_beacons(sound), *proposed]
    yield None
    screening = Screening(sound, near := [each for each in catalogue if not each.edit])
    yield None
    gains, latency = (
        {each: screening.gain(each) for each in near},
        screening.evidence(ANY_DELAY, LINEAR_DELAY_S),
    )
    near.sort(key=lambda each: -gains[each])
    most, found, tried = gains[near[0]], [sound], set[Hypothesis]()

    def fit(chosen: Iterable[Hypothesis]) -> Generator[Report | None, None, None]:
        for each in (each for each in chosen if each not in tried):
            tried.add(each)
            if (new := (yield from explain(problem, each, guess, best := _best(found)))) is None:
                continue
            if new.score < best.score and not each.edit and not found[0].explains:
                found[0] = yield from explain_from(new, found[0])
            found.append(new)
            if doubted and new.score < min(best.score + RIVAL, found[0].score):
                yield Report(judge(found, guess))

    if doubted := not sound.explains or _is_worth_fits(near[0], most, sound):
        yield Report(judge([sound, *(explain_near(sound, k) for k in near[: most > 0])], guess))
    yield from fit(each for each in near[: int(doubted)] if most > 0)
    yield from fit(each for each in catalogue if each.subtle or each.cause in standing)
    if doubted := doubted or _best(found) is not found[0]:
        yield Report(judge(found, guess))
        yield from fit(each for each in near if gains[each] > most / 2 - RIVAL)
        if most > CLEARLY or not sound.explains:  # The screening is blind to outliers.
            yield from fit(filter(_may_hide, near))
        yield Report(judge(found, guess), compared=True)
        # A fault that has beaten every setting's once need not do so again.
        known = earlier and earlier.named and _best(found).hypothesis.cause in earlier.causes
        culprits = set() if known else _suspects(found)
        suspected = [each for each in catalogue if each.edit and each.signature & culprits]
        yield from fit(each for each in suspected if each.rarity <= RARE)
        if not ((best := _best(found)).hypothesis.setting and best.explains_most):
            yield from fit(suspected)  # Two mistakes at once.
    sound = found[0]
    best = _best(found)
    if best.hypothesis.cause == LATE:
        latency = Evidence(max(sound.cost - best.cost, 0.0) / best.size**2, best.size)
    elif best.score < sound.score - CLEARLY or not sound.explains:
        latency = Evidence()  # The other fault has spoilt it.
    worst_first = sorted(found, key=lambda each: -each.cost)
    by_cause = {each.cause: gains[each] + each.rarity for each in reversed(near)}
    by_cause |= {each.hypothesis.cause: sound.cost - each.cost for each in worst_first}
    causes = [each.hypothesis for each in rivals_among(found)]
    beacons = [each.distortions[0].source for each in causes if each.culprit is Culprit.BEACON]
    # With fewer, nothing would check a track that does without that beacon.
    checked = len(causes) == 1 and len(sound.model.ranges.sources) > problem.settings.axes + 1
    astray = (checked or not beacons) and is_astray(found, guess)
    yield Report(
        judge(found, guess),
        True,
        True,
        astray,
        best.fits,
        latency,
        by_cause,
        beacons,
        best.hypothesis.culprit,
    )


def _best(found: list[Explanation]) -> Explanation:
    return min(found, key=lambda each: each.score)


def _may_hide(hypothesis: Hypothesis) -> bool:
    """A beacon's constant offset is among its errors that change."""
    return hypothesis.culprit is not Culprit.BEACON or hypothesis.distortions[0].walk > 0


def _is_worth_fits(best: Hypothesis, gain: float, sound: Explanation) -> bool:
    if best.culprit is Culprit.IMU:
        return gain > _GROSS * len(sound.model.ranges.at)
    return gain > _WORTH_A_FIT


def _suspects(found: list[Explanation]) -> set[Culprit | None]:
    """Those with a fault that gains at least half as much as the best one, or all if none fits."""
    sound, best = found[0], _best(found)
    if not best.explains_most:
        return set(Culprit)
    least = max((sound.score - best.score) / 2, 0.0)
    gross = max(least, _GROSS * len(sound.model.ranges.at))
    return {
        culprit
        for each in found
        if sound.score - each.score
        > (gross if (culprit := each.hypothesis.culprit) is Culprit.IMU else least)
    }


def _of_beacons(sound: Explanation) -> Iterable[Hypothesis]:
    """Any may have an offset. Only those that fit worst are tried with an error that changes."""
    model, ranges = sound.model, sound.model.ranges
    h = model.predict(ranges, model.with_path_errors(sound.x))[1]
    errors_m = ranges.values - h.value + model.offsets(RANGE, sound.x)
    squares = np.bincount(ranges.source_of, (errors_m - np.median(errors_m)) ** 2)
    worst = (squares / np.bincount(ranges.source_of)).argsort()[-_SUSPECT_BEACONS:]
    for number, name in enumerate(ranges.sources):
        yield from beacon_faults(name, ONSETS * (number in worst))
