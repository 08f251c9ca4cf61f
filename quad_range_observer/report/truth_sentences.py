"""What a truth says of a run's promises, in plain words."""

from __future__ import annotations

import math
from collections.abc import Iterator

from quad_range_observer.report.accuracy import Accuracy
from quad_range_observer.report.alignment import Alignment
from quad_range_observer.report.scoring import Record, Summary
from quad_range_observer.report.wording import degrees, exact_seconds, metres, percent, seconds
from quad_range_observer.sensors.outputs.listing import triple


def truth_sentences(summary: Summary, main: Record) -> Iterator[str]:
    """`main` is the promise that the verdict speaks of."""
    if summary.truth_offset_s:
        yield f"The truth's stamps were offset by {exact_seconds(summary.truth_offset_s)} s."
    accuracy = main.accuracy
    if accuracy is None:
        if summary.truth_lead_s is not None and summary.rows:
            yield "The truth covers none of the run's times, so it checks nothing."
            yield from _other_clock(summary)
        elif main.share:
            yield "No truth was given, so this is the estimator's own judgement."
        return
    if accuracy.rows < 0.9 * summary.rows:
        yield f"The truth covers only {percent(accuracy.rows / summary.rows)} of the run."
        yield from _other_clock(summary)
    if summary.alignment:
        yield from _alignment(summary.alignment)
    yield _errors(summary, main, accuracy)
    yield from _causes(summary, main, accuracy)
    other = summary.plan if main.promise.has_height else summary.whole
    # Where both are given together and kept, the one sentence has said it all.
    if (second := other.accuracy) and second.trusted_rows:
        news = second.broken_share and not accuracy.broken_share
        if news or summary.lacks_height:
            yield _errors(summary, other, second)
    yield from _headings(summary)
    yield from _radii(summary)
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


def _truth(summary: Summary) -> str:
    return "the aligned truth" if summary.alignment else "the truth"


def _errors(summary: Summary, record: Record, accuracy: Accuracy) -> str:
    truth, whole = _truth(summary), record.promise.has_height
    if accuracy.trusted_rmse_m is None or accuracy.max_trusted_error_m is None:
        off = f"{metres(accuracy.rmse_m)} off{'' if whole else ' horizontally'}"
        return f"Against {truth}, the untrusted estimate is {off} (RMSE)."
    with_height = "positions with a trusted height" if summary.lacks_height else "trusted positions"
    errors = (
        f"{with_height if whole else 'trusted horizontal positions'} are "
        f"{metres(accuracy.trusted_rmse_m)} off (RMSE), "
        f"and {metres(accuracy.max_trusted_error_m)} at worst"
    )
    limit = f"{summary.health.max_position_error:g} m"
    return _finding(summary, errors, accuracy.broken_share_of_trusted, limit)


def _finding(summary: Summary, errors: str, broken_share: float, limit: str) -> str:
    against = f"Against {_truth(summary)}, {errors}"
    if broken_share:
        return f"{against}; {percent(broken_share)} of them are more than {limit} off."
    return f"{against}." if summary.alignment else f"The truth agrees: {errors}."


def _causes(summary: Summary, record: Record, accuracy: Accuracy) -> Iterator[str]:
    if not accuracy.broken_share:
        return
    offset_m, plan = accuracy.trusted_offset_m or 0.0, summary.plan.accuracy
    only_height = record.promise.has_height and plan is not None and not plan.broken_share
    if offset_m > 0.8 * (accuracy.trusted_rmse_m or 0.0):
        yield (
            f"Most of that is a constant offset of {metres(offset_m)}; check the beacons' "
            "positions, or give --align if the truth is not in their frame."
        )
    elif accuracy.broken_share_of_trusted > 0.5 and not only_height:
        frame = "" if summary.alignment else ", and if it is in another frame, --align"
        yield f"If the truth is on another clock, give --truth-offset{frame}."
    if only_height:
        yield "The horizontal position alone is within that limit wherever it is trusted."


def _headings(summary: Summary) -> Iterator[str]:
    if (accuracy := summary.heading_accuracy) is None:
        return
    errors = (
        f"trusted headings are {degrees(accuracy.rmse_rad)} off (RMSE), "
        f"and {degrees(accuracy.max_error_rad)} at worst"
    )
    limit_rad, broken_share = summary.health.max_heading_error, accuracy.broken_share_of_trusted
    yield _finding(summary, errors, broken_share, degrees(limit_rad))
    if broken_share > 0.5 and accuracy.scatter_rad < abs(accuracy.offset_rad) / 3:
        yield (
            f"Most of that is a constant turn of {degrees(accuracy.offset_rad)}; check that the "
            "truth and the estimate take the same side of the vehicle for its front."
        )


def _radii(summary: Summary) -> Iterator[str]:
    for record, name in ((summary.whole, "protection"), (summary.plan, "horizontal protection")):
        if record.accuracy and (share := record.accuracy.beyond_radius_share):
            yield (
                f"The error exceeds the {name} radius in {percent(share)} of the rows that "
                "have one."
            )
