"""A run's figures, from every row. The terminal's summary and the page share them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from quad_range_observer.navigation.health.trust import Reason
from quad_range_observer.navigation.results import NO_BOUND_M
from quad_range_observer.navigation.settings.estimator import HealthSettings
from quad_range_observer.report.accuracy import (
    PLAN,
    WHOLE,
    Accuracy,
    HeadingAccuracy,
    Promise,
    heading_accuracy,
    position_accuracy,
)
from quad_range_observer.report.advice_log import HeldAdvice
from quad_range_observer.report.alignment import Alignment
from quad_range_observer.report.collector import Collector
from quad_range_observer.report.exclusions import Exclusion, Period
from quad_range_observer.report.truth import Truth

_RADII_M = np.geomspace(1e-3, NO_BOUND_M, 4000)  # Bins give the median to 0.5%, in flat memory.
# The plan is often found a moment before the height, and no setting is at fault for that.
_NOTABLE_SHARE = 0.1


def notably_less(share: float, than: float) -> bool:
    """Whether one promise is given for so much less time than another that it is worth a word."""
    return share < (1.0 - _NOTABLE_SHARE) * than


@dataclass(frozen=True)
class Record:
    """How one promise about the position fared. Times count from the first estimate.

    `held_share` is its share once first given. `protected_share` of its rows have a protection
    radius within the limit. That radius's median is None where most rows have none.
    `accuracy` is None if no row has a truth.
    """

    promise: Promise
    share: float
    first_s: float | None
    last_s: float | None
    held_share: float
    protected_share: float
    median_radius_m: float | None
    accuracy: Accuracy | None


@dataclass(frozen=True)
class Summary:
    """`trusted` is what `health` requires, `plan` the horizontal position and `whole` all of it.

    `main_reason` is the commonest reason for distrust, and `main_advice` the advice that held
    longest with it. `height_advice` is the latest one. `exclusions` has the worst beacon first.
    `truth_lead_s` is how long before the first estimate the truth starts, if one was given.
    `inconsistent` reaches from the first to the last time that the beacons failed to fit.
    `truth_offset_s` and `alignment` say how the truth was moved before all this.
    """

    rows: int
    duration_s: float
    health: HealthSettings
    trusted: Record
    plan: Record
    whole: Record
    heading_share: float
    heading_accuracy: HeadingAccuracy | None
    pe_ok_share: float
    main_reason: str
    height_advice: str
    truth_lead_s: float | None
    inconsistent: Period | None
    truth_offset_s: float = 0.0
    alignment: Alignment | None = None
    main_advice: HeldAdvice | None = None
    exclusions: tuple[Exclusion, ...] = ()

    @property
    def lacks_height(self) -> bool:
        return notably_less(self.whole.share, self.plan.share)


def summarise(collected: Collector, truth: Truth | None, health: HealthSettings) -> Summary:
    pe_ok = headings = 0
    for block in collected.estimate_blocks():
        pe_ok += int(block.pe_ok.sum())
        headings += int(block.trusted_heading.sum())
    trusted, plan, whole = (
        _record(collected, truth, promise, health.max_position_error)
        for promise in (Promise("trusted", health.require_height), PLAN, WHOLE)
    )
    limit_rad = health.max_heading_error
    main_reason = "".join(reason for reason, _ in collected.reasons.most_common(1))
    return Summary(
        rows=len(collected),
        duration_s=collected.duration_s,
        health=health,
        trusted=trusted,
        plan=plan,
        whole=whole,
        heading_share=headings / max(len(collected), 1),
        heading_accuracy=None if truth is None else heading_accuracy(collected, truth, limit_rad),
        pe_ok_share=pe_ok / max(len(collected), 1),
        main_reason=main_reason,
        height_advice=collected.height_advice,
        truth_lead_s=None if truth is None else collected.first_stamp_s - truth.first_stamp_s,
        inconsistent=_extent(collected, Reason.INCONSISTENT.value),
        truth_offset_s=0.0 if truth is None else truth.offset_s,
        alignment=None if truth is None else truth.alignment,
        main_advice=collected.advice.longest(main_reason),
        exclusions=tuple(collected.exclusions.worst_first(collected.notices)),
    )


def _extent(collected: Collector, reason: str) -> Period | None:
    if reason not in collected.reasons:
        return None
    number, edges_s = list(collected.reasons).index(reason), []
    for block in collected.estimate_blocks():
        if len(time_s := block.elapsed_s[~block.trusted & (block.reason == number)]):
            edges_s += [float(time_s[0]), float(time_s[-1])]
    return Period(edges_s[0], edges_s[-1])


def _record(collected: Collector, truth: Truth | None, promise: Promise, limit_m: float) -> Record:
    count = since_first = protected = 0
    radii = np.zeros(len(_RADII_M))
    first_s = last_s = None
    for block in collected.estimate_blocks():
        given, radius_m = promise.given(block), promise.radius_m(block)
        count += int(given.sum())
        protected += int((given & (radius_m <= limit_m)).sum())
        radii += np.bincount(_RADII_M[:-1].searchsorted(radius_m), minlength=len(radii))
        if given.any():
            last_s = float(block.elapsed_s[given][-1])
        if first_s is not None:
            since_first += len(given)
        elif given.any():
            first = int(given.argmax())
            first_s, since_first = float(block.elapsed_s[first]), len(given) - first
    median_m = float(_RADII_M[radii.cumsum().searchsorted(len(collected) / 2)])
    return Record(
        promise=promise,
        share=count / max(len(collected), 1),
        first_s=first_s,
        last_s=last_s,
        held_share=count / max(since_first, 1),
        protected_share=protected / max(count, 1),
        median_radius_m=median_m if len(collected) and median_m < _RADII_M[-2] else None,
        accuracy=None if truth is None else position_accuracy(collected, truth, promise, limit_m),
    )
