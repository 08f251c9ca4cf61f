"""What may be wrong with the ranges, with a beacon or a tag, or with the floor of `two_d_mode`."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import combinations

from ..health.integrity import IntegrityMonitor
from ..health.sign import SETTLED
from ..measurements.model import Evidence
from ..measurements.range import FREE_SCALE, RANGE
from ..settings import Settings
from ..timeline.window import TAG_ID, Window
from .distortion import DELAY, LOG_GAIN, OFFSET, Distortion
from .edits import earlier, renamed, reversed_differences, swapped_tags
from .hypothesis import COMMON, RARE, Culprit, Hypothesis

LATE, REVERSED = "the ranges are late", "the differences are reversed"
ANY_DELAY = Distortion(RANGE, DELAY, 0.3)
ONSETS = (0.0, 0.7)  # A fault that has just begun has fewer unknowns to pay for.
LINEAR_DELAY_S = 0.2  # Over so long, a vehicle keeps its velocity.
_LATENCIES_S = (0.0, 2.0 * LINEAR_DELAY_S, 4.0 * LINEAR_DELAY_S)
_SNAPSHOT_ODDS = 2000.0  # What two snapshots must show before they propose a mistake.
_HARMLESS_LATENCY_S, _HARMLESS_SCALE = 0.15, 0.03


def range_faults(window: Window, settings: Settings) -> Iterator[Hypothesis]:
    """The published covariance covers a latency and a scale, so they do not mislead."""
    if settings.driver != "ranges":  # Only another sensor's clock shows a latency.
        yield from map(_late, _LATENCIES_S)
    if FREE_SCALE not in window.batches[RANGE].model.errors:
        yield _scaled(Distortion(RANGE, LOG_GAIN, 0.1), window)
    if settings.two_d_mode:
        cause = "the vehicle is not on the floor"
        yield Hypothesis(cause, Culprit.FLOOR, RARE, (Distortion(RANGE, "z", 3.0),))
        for onset in (*ONSETS, 0.9):  # A lift is quick, and no other check sees it.
            climb = Distortion(RANGE, "z", 3.0 * (not onset), 4.0, onset)
            yield Hypothesis(cause, Culprit.FLOOR, RARE, (climb,))


def beacon_faults(beacon: str, onsets: Sequence[float]) -> Iterator[Hypothesis]:
    """Solution separation excludes a wrong beacon. Here it keeps the blame from other sensors."""
    errors = [Distortion(RANGE, OFFSET, 2.0, source=beacon)]
    errors += [Distortion(RANGE, OFFSET, 2.0 * (not at), 2.0, at, beacon) for at in onsets]
    for error in errors:
        yield Hypothesis(beacon_cause(beacon), Culprit.BEACON, COMMON, (error,))


def tag_faults(window: Window) -> Iterator[Hypothesis]:
    """Two tags that are swapped look like a half turn, until the vehicle moves."""
    batch = window.batches[RANGE]
    heard = {int(k): batch.tags[int(k)] for k in sorted(set(batch.rows[:, TAG_ID].tolist()))}
    for name in heard.values() if len(heard) > 1 else ():
        for error in (
            Distortion(RANGE, OFFSET, 2.0 * (not at), 2.0, at, tag=name) for at in ONSETS
        ):
            yield Hypothesis(f"tag {name!r} is wrong", Culprit.TAG, COMMON, (error,))
    for pair in combinations(heard, 2):
        yield _swapped(pair, *sorted(heard[each] for each in pair))


def _swapped(numbers: tuple[int, int], one: str, other: str) -> Hypothesis:
    found = f"the tags {one!r} and {other!r}"
    advice = f"{found} seem to be swapped; exchange their positions"
    edit = swapped_tags(*numbers)
    return Hypothesis(
        f"{found} are swapped", Culprit.TAG, COMMON, (), edit, "tags", lambda _: advice
    )


def seems_late(latency: Evidence) -> bool:
    """By two sigma. Nothing else follows a latency, so it is watched before it is certain."""
    chi_squared = latency.information * latency.estimate**2
    return abs(latency.estimate) > _HARMLESS_LATENCY_S and chi_squared > 2.0**2


def beacon_cause(beacon: str) -> str:
    return f"beacon {beacon!r} is wrong"


def proposed_faults(
    integrity: IntegrityMonitor, window: Window, settings: Settings
) -> Iterator[Hypothesis]:
    """There are too many pairs of ids to try, so a snapshot of the ranges proposes one.

    A slight scale shows only over more than a window, so the track's evidence is its prior. With
    ranges alone it is not, since only the beacons' own errors stand against it.
    """
    of_ranges = partial(Hypothesis, culprit=Culprit.RANGES, subtle=True)
    if (mistake := integrity.separation.mistake) is not None and mistake.owners:
        cause, advice = mistake.advice.partition(";")[0], mistake.advice
        for onset in (0.0, 0.35, 0.7):
            edit = renamed(mistake.owners, onset)
            yield of_ranges(
                cause, rarity=COMMON, edit=edit, setting="beacons", advice=lambda _: advice
            )
    size, odds = integrity.common.scale_error()
    odds *= settings.driver != "ranges"
    if mistake is not None and not mistake.owners:
        size, odds = mistake.scale - 1.0, _SNAPSHOT_ODDS
    if odds > 1:
        error = Distortion(RANGE, LOG_GAIN, _HARMLESS_SCALE / 10, mean=math.log1p(size))
        yield _scaled(error, window)._replace(
            rarity=-min(2.0 * math.log(odds), 3.0 * RARE), subtle=True
        )


def reversed_sign(settings: Settings, denial: float) -> Hypothesis:
    """No driver changes its sign, so the `denial` of the run so far is part of its prior."""
    advice = (
        "the differences seem to have the wrong sign: each must be the distance to its beacon less "
        f"that to its reference; set difference.scale to {-(settings.difference.scale or 1.0):g}"
    )
    return Hypothesis(
        REVERSED,
        Culprit.RANGES,
        COMMON + min(max(denial, -SETTLED), SETTLED),
        edit=reversed_differences,
        setting="difference.scale",
        advice=lambda _: advice,
        subtle=denial < SETTLED,
    )


def _scaled(error: Distortion, window: Window) -> Hypothesis:
    """Ranges and differences each have their own setting."""
    paired = window.batches[RANGE].paired
    kinds = ["range"] * (not paired.all()) + ["difference"] * bool(paired.any())
    subject, setting = (" and ".join(each + end for each in kinds) for end in ("s", ".scale"))

    def advice(size: float) -> str:
        truth = "their true size" if paired.any() else "the distance"
        found = f"the {subject} seem to be {math.exp(size):.2f} times {truth}"
        remedy = f"multiply {setting} by {math.exp(-size):.3f}"
        return f"{found}; {remedy}" * (abs(size) > _HARMLESS_SCALE)

    cause = f"the {subject} have a wrong scale"
    return Hypothesis(cause, Culprit.RANGES, COMMON, (error,), None, setting, advice, False)


def _late(start_s: float) -> Hypothesis:
    def advice(late_s: float) -> str:
        return (
            f"the ranges seem to be {abs(late_s):.2f} s {'late' if late_s > 0 else 'early'}; "
            f"add {late_s:.2f} to range.latency, or turn off any smoothing in the radios"
        ) * (abs(late_s) > _HARMLESS_LATENCY_S)

    edit = earlier(start_s) if start_s else None
    rarity = COMMON + (start_s / 0.5) ** 2
    return Hypothesis(
        LATE,
        Culprit.RANGES,
        rarity,
        (ANY_DELAY,),
        edit,
        "range.latency",
        advice,
        False,
        start_s,
    )
