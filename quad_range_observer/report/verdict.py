"""Whether to believe a run, in plain words."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator
from typing import Literal, NamedTuple

from quad_range_observer.navigation.health.trust import Reason, basis
from quad_range_observer.navigation.results import Status
from quad_range_observer.report.alignment import Alignment
from quad_range_observer.report.scoring import Accuracy, Summary
from quad_range_observer.report.wording import (
    exact_seconds,
    metres,
    percent,
    printable,
    seconds,
    sentence,
)
from quad_range_observer.sensors.diagnostics import sensor_statuses
from quad_range_observer.sensors.listing import first_few, triple
from quad_range_observer.sensors.problems import SAMPLES

Level = Literal["good", "partial", "bad"]

_STEADY_SHARE = 0.95  # of the time since it was first trusted
_MOST_BROKEN_SHARE = 0.01  # of the trusted rows
_NOTABLE_DROP_SHARE = 0.2
_SHORT_BREAK_S = 1.0


class Verdict(NamedTuple):
    """One sentence to act on, and the sentences that back it."""

    level: Level
    headline: str
    details: tuple[str, ...]


def judge(summary: Summary, status: Status, beacons: Collection[str] = ()) -> Verdict:
    """The truth, where there is one, overrules the estimator's own claim."""
    level, headline = _headline(summary)
    doubts = tuple(_doubts(summary, status, beacons))
    details = (*_trust(summary, status, level), *doubts, *_truth(summary), *_cautions(status))
    if _has_input_fault(status) and level != "bad":
        level, headline = (
            "partial",
            f"Correct the input before you believe this run: {status.reason}.",
        )
    elif (doubts or status.range_faults) and level != "bad":
        level, headline = "partial", "Check the beacons before you believe this run."
    return Verdict(level, headline, details)


def _has_input_fault(status: Status) -> bool:
    """Whether the run ends with a fault of units, axes or clocks, which explains the rest."""
    return status.reason not in ("", *(reason.value for reason in Reason))


def _headline(summary: Summary) -> tuple[Level, str]:
    if not summary.rows:
        return "bad", "No position was estimated."
    if summary.first_trusted_s is None or summary.last_trusted_s is None:
        return "bad", "Do not believe this run: the position was never known well enough."
    if _broken_share_of_trusted(summary) > _MOST_BROKEN_SHARE:
        return "bad", "Do not rely on this run: trusted positions disagree with the truth."
    if summary.held_share < _STEADY_SHARE:
        share = percent(summary.trusted_share)
        return "partial", f"Believe only the trusted stretches of this run, {share} of it."
    start = seconds(summary.first_trusted_s)
    if summary.duration_s - summary.last_trusted_s > _SHORT_BREAK_S:
        return "partial", f"Believe this run from {start} until {seconds(summary.last_trusted_s)}."
    but = ", except for short stretches" if summary.held_share < 1 else ""
    if summary.trusted_share < 0.5:
        return "partial", f"Believe only the end of this run, from {start} on{but}."
    return "good", f"You can believe this run from {start} on{but}."


def _broken_share_of_trusted(summary: Summary) -> float:
    accuracy = summary.accuracy
    if accuracy is None or not accuracy.trusted_rows:
        return 0.0
    return accuracy.broken_share * accuracy.rows / accuracy.trusted_rows


def _trust(summary: Summary, status: Status, level: Level) -> Iterator[str]:
    limit = f"{summary.max_position_error_m:g} m"
    if summary.first_trusted_s is not None:
        yield (
            f"For {percent(summary.trusted_share)} of its {seconds(summary.duration_s)} the "
            f"position is trusted, which means that it should be within {limit} of the truth."
        )
        yield _basis(summary)
    elif summary.rows:
        yield f"The estimator was never sure that the position was within {limit} of the truth."
    explained = level == "partial" or summary.first_trusted_s is None
    if _has_input_fault(status):
        explained = False  # What the estimator saw before the fault was found is only its effect.
    if explained and summary.main_reason:
        yield sentence(f"the most common reason for not trusting it was: {summary.main_reason}")
    if status.reason and not (explained and status.reason == summary.main_reason):
        yield sentence(f"the position is not trusted at the end: {status.reason}")
    if status.advice:
        yield sentence(f"advice: {status.advice}")


def _basis(summary: Summary) -> str:
    share, radius_m = summary.protected_share, summary.median_radius_m
    radius = "" if radius_m is None else f" The median protection radius is {metres(radius_m)}."
    if share <= 1.0 - _STEADY_SHARE:
        return f"This trust {basis(False)}.{radius}"
    partly = f" for {percent(share)} of that time, and otherwise {basis(False)}"
    return f"This trust is {basis(True)}{partly if share < _STEADY_SHARE else ''}.{radius}"


def _doubts(summary: Summary, status: Status, beacons: Collection[str]) -> Iterator[str]:
    """What is wrong with the beacons, and is not dealt with by leaving one out."""
    yield from (
        sentence(printable(text)) for text in status.range_faults if text not in status.advice
    )
    if summary.inconsistent and not _has_input_fault(status):
        yield "At times no single wrong beacon explained the ranges; check their ids and positions."
    if status.range_drops.get("unknown beacon"):
        yield "Some ranges have an id that is not among the beacons; check all the ids."
    if silent := [name for name in beacons if name not in status.beacons]:
        yield f"The estimator never heard {_beacons(silent)}. Check the ids."


def _beacons(ids: list[str]) -> str:
    """A bare list of ids that are numbers would read as a count."""
    return f"beacon{'s' * (len(ids) > 1)} {first_few(map(printable, ids))}"


def _truth(summary: Summary) -> Iterator[str]:
    if summary.truth_offset_s:
        yield f"The truth's stamps were offset by {exact_seconds(summary.truth_offset_s)} s."
    accuracy = summary.accuracy
    if accuracy is None:
        if summary.truth_lead_s is not None and summary.rows:
            yield "The truth covers none of the run's times, so it checks nothing."
            yield from _other_clock(summary)
        elif summary.first_trusted_s is not None:
            yield "No truth was given, so this is the estimator's own judgement."
        return
    if accuracy.rows < 0.9 * summary.rows:
        yield f"The truth covers only {percent(accuracy.rows / summary.rows)} of the run."
        yield from _other_clock(summary)
    if summary.alignment:
        yield from _alignment(summary.alignment)
    yield from _errors(summary, accuracy)
    if summary.alignment:
        yield (
            "An aligned truth checks only the shape of the path. It cannot confirm where the "
            "path lies in the map, or which way it faces."
        )


def _other_clock(summary: Summary) -> Iterator[str]:
    lead_s = summary.truth_lead_s or 0.0
    if abs(lead_s) > 0.1 * summary.duration_s:
        when = f"{seconds(abs(lead_s))} {'before' if lead_s > 0 else 'after'}"
        offset = exact_seconds(round(lead_s + summary.truth_offset_s, 2))
        yield (
            f"It starts {when} the run. If it is not on the same clock, give --truth-offset; "
            f"{offset} would make both start together."
        )


def _alignment(alignment: Alignment) -> Iterator[str]:
    rows = f"the {alignment.rows:,} trusted" if alignment.on_trusted else "the untrusted"
    turn = alignment.turn_rad
    about = f" about {triple(turn / math.hypot(*turn), 3)}" if alignment.turn_deg >= 0.05 else ""
    yield (
        f"The truth was aligned to {rows} positions: turned by {alignment.turn_deg:.1f} degrees"
        f"{about}, and then shifted by {triple(alignment.shift_m, 3)} m."
    )
    if alignment.turn_is_open:
        yield "Those positions are too near a line or a point to determine the whole rotation."
    if alignment.mirrored:
        yield (
            "A mirror image of the truth would fit far better; check that the beacons' frame and "
            "the truth's are both right-handed, with z up."
        )
    elif alignment.upside_down:
        yield "That turns the truth upside down; unless its z points down, the map is mirrored."


def _errors(summary: Summary, accuracy: Accuracy) -> Iterator[str]:
    truth = "the aligned truth" if summary.alignment else "the truth"
    if accuracy.trusted_rmse_m is None or accuracy.max_trusted_error_m is None:
        yield f"Against {truth}, the untrusted estimate is {metres(accuracy.rmse_m)} off (RMSE)."
        return
    errors = (
        f"trusted positions are {metres(accuracy.trusted_rmse_m)} off (RMSE), "
        f"and {metres(accuracy.max_trusted_error_m)} at worst"
    )
    if not accuracy.broken_share:
        yield f"Against {truth}, {errors}." if summary.alignment else f"The truth agrees: {errors}."
        return
    share = _broken_share_of_trusted(summary)
    limit = f"{summary.max_position_error_m:g} m"
    yield f"Against {truth}, {errors}; {percent(share)} of them are more than {limit} off."
    offset_m = accuracy.trusted_offset_m or 0.0
    if offset_m > 0.8 * accuracy.trusted_rmse_m:
        yield (
            f"Most of that is a constant offset of {metres(offset_m)}; check the beacons' "
            "positions, or give --align if the truth is not in their frame."
        )
    elif share > 0.5:
        frame = "" if summary.alignment else ", and if it is in another frame, --align"
        yield f"If the truth is on another clock, give --truth-offset{frame}."


def _cautions(status: Status) -> Iterator[str]:
    if suspects := [name for name, beacon in status.beacons.items() if beacon.suspect]:
        yield (
            f"The ranges of {_beacons(suspects)} disagree with the others and are not used. "
            "Check for a wrong position or a blocked line of sight."
        )
    for name, sensor in sensor_statuses(status).items():
        if (dropped := sum(sensor.drops.values())) > _NOTABLE_DROP_SHARE * sensor.samples:
            commonest = max(sensor.drops, key=sensor.drops.__getitem__)
            yield (
                f"Many {SAMPLES[name]} were dropped, {dropped:,} in all. "
                f"The most common reason was: {commonest}."
            )
        if sensor.fault:
            yield sentence(f"at the end {sensor.fault}")
    if status.restarts:
        times = "once" if status.restarts == 1 else f"{status.restarts} times"
        which = "reason" if status.restarts == 1 else "last reason"
        yield sentence(f"the estimate restarted {times}. The {which} was: {status.last_restart}")
