"""What to do about each stretch, from the advice that held in it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from quad_range_observer.navigation.health.trust import Reason, advice
from quad_range_observer.report.advice_log import HeldAdvice
from quad_range_observer.report.collector import Collector
from quad_range_observer.report.exclusions import Period
from quad_range_observer.report.stretches import CLOCK_JUMP, NO_ESTIMATE, Stretch, shown_reason
from quad_range_observer.report.wording import period, sentence
from quad_range_observer.sensors.outputs.listing import first_few

_BRIEF_S = 5.0
_MOST_ADVICE = 2
_FEWEST_REFUSED = 3
_ROUNDING_S = 1e-3  # A stretch's times are rounded to this.
_WAITING = {each.value: advice(each, "") for each in (Reason.SEARCHING, Reason.CHECKING)}
# At the start, and after a gap, these pass as the first samples arrive.
_STARTING = {
    reason.value
    for reason in (
        *(Reason.SEARCHING, Reason.CHECKING, Reason.UNEXCITED, Reason.UNCERTAIN, Reason.MIRROR),
        *(Reason.NO_HEADING, Reason.NO_HEIGHT, Reason.UNALIGNED, Reason.UNPROTECTED),
    )
}
_LINK = "Check its driver and its connection, and whether the recorder dropped messages."
# The estimator only learns of these when they are over, so it has no advice while they last.
_AFTERWARDS = {
    Reason.IMU_GAP.value: f"The IMU's samples are missing here. {_LINK}",
    Reason.ODOMETRY_GAP.value: f"The odometry's samples are missing here. {_LINK}",
    NO_ESTIMATE: "Check that the sensors kept sending, and that the recording has no gap here.",
    CLOCK_JUMP: "Nothing need be done if recordings were joined or looped here. Otherwise, check "
    "the clock that stamps the samples.",
}
_WRONG = (
    "Do not use these rows, although they are trusted. Check the beacons' ids and positions, the "
    "noise settings, and that the truth has the same frame and clock."
)


def advise_stretches(collected: Collector, stretches: Sequence[Stretch]) -> list[list[str]]:
    """The sentences for each of `stretches`, which are in the order of time."""
    by_reason = defaultdict(list)
    for entry in collected.advice.entries:
        by_reason[shown_reason(*entry.state)].append(entry)
    found, started_s = [], 0.0
    for stretch, trusted_s, refusals in zip(
        stretches,
        _next_trusted_s(stretches, collected.duration_s),
        _refusals(collected, stretches),
        strict=True,
    ):
        held = [each for each in by_reason[stretch.reason] if _lies_in(each, stretch)]
        started_s = stretch.end_s if stretch.reason in _AFTERWARDS else started_s
        if _needs_nothing(stretch, held, Period(started_s, trusted_s)):
            found.append([f"Nothing need be done. The position is trusted at {trusted_s:.2f} s."])
        else:
            found.append([*_advice(stretch, held, collected.duration_s), *refusals])
    return found


def _lies_in(entry: HeldAdvice, stretch: Stretch) -> bool:
    start_s, end_s = round(entry.start_s, 3), round(entry.end_s, 3)
    inside = stretch.start_s <= start_s and end_s <= stretch.end_s  # Either may have no length.
    return inside or (start_s < stretch.end_s and end_s > stretch.start_s)


def _next_trusted_s(stretches: Sequence[Stretch], duration_s: float) -> list[float]:
    """When each stretch gives way to a position that is trusted and not wrong, or infinity."""
    found, following_s, trusted_s = [], duration_s - _ROUNDING_S, np.inf
    for stretch in reversed(stretches):
        trusted_s = stretch.end_s if stretch.end_s < following_s else trusted_s
        trusted_s = np.inf if stretch.kind == "wrong" else trusted_s
        following_s = stretch.start_s
        found.append(trusted_s)
    return found[::-1]


def _needs_nothing(stretch: Stretch, held: Sequence[HeldAdvice], search: Period) -> bool:
    """Whether trust came soon, and the estimator was only starting or asked only for patience.

    `search` reaches from the estimator's latest start until the position is next trusted.
    """
    if search.end_s - stretch.start_s > _BRIEF_S:
        return False
    reasons = {each.state.reason for each in held} or {stretch.reason}
    if search.length_s <= _BRIEF_S and reasons <= _STARTING:
        return True
    texts = {each.text for each in held} or {_WAITING.get(stretch.reason, "")}
    return texts <= set(_WAITING.values())


def _advice(stretch: Stretch, held: Sequence[HeldAdvice], duration_s: float) -> Iterator[str]:
    if stretch.kind == "wrong":
        yield _WRONG
    elif stretch.reason in _AFTERWARDS:
        yield _AFTERWARDS[stretch.reason]
    elif not held:
        yield "It passed before any advice was recorded. If it is brief and rare, ignore it."
    elif len({each.wording for each in held}) == 1:
        yield sentence(held[-1].text)
    else:
        for each in _most_telling(held):
            start_s, end_s = max(each.start_s, stretch.start_s), min(each.end_s, stretch.end_s)
            yield sentence(f"{period(start_s, end_s, duration_s)}: {each.text}")


def _most_telling(held: Sequence[HeldAdvice]) -> list[HeldAdvice]:
    """The last advice, which rests on the most data, and the other that held for longest."""
    chosen = {held[-1].wording: held[-1]}
    for each in sorted(held, key=lambda each: -each.length_s):
        chosen.setdefault(each.wording, each)
    return sorted(list(chosen.values())[:_MOST_ADVICE])


def _refusals(collected: Collector, stretches: Sequence[Stretch]) -> Iterator[list[str]]:
    """For each stretch, the beacons of which most ranges were refused. That is no blame."""
    names = list(collected.beacons)
    counts = np.zeros((len(stretches), 2, len(names)), dtype=np.int64)
    starts_s, ends_s = np.reshape([each[:2] for each in stretches], (-1, 2)).T
    for block in collected.range_blocks():
        time_s = block.elapsed_s
        for index in np.flatnonzero((starts_s <= time_s.max()) & (ends_s > time_s.min())):
            inside = (starts_s[index] <= time_s) & (time_s < ends_s[index])
            for total, rows in zip(counts[index], (inside & ~block.used, inside), strict=True):
                total += np.bincount(block.beacon[rows], minlength=len(names))
    for refused, heard in counts:
        listed = first_few(
            f"beacon {names[i]} ({refused[i]:,} of {heard[i]:,})"
            for i in np.argsort(-refused, kind="stable")
            if refused[i] >= _FEWEST_REFUSED and 2 * refused[i] > heard[i]
        )
        yield [f"Most ranges were refused from {listed}."] if listed else []
