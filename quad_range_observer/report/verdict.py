"""Whether to believe a run, in plain words."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import Literal, NamedTuple

from quad_range_observer.navigation.health.trust import Reason, basis
from quad_range_observer.navigation.results import Status
from quad_range_observer.report.accuracy import Accuracy, HeadingAccuracy
from quad_range_observer.report.exclusions import Exclusion
from quad_range_observer.report.scoring import Record, Summary, notably_less
from quad_range_observer.report.truth_sentences import truth_sentences
from quad_range_observer.report.wording import metres, percent, period, printable, seconds, sentence
from quad_range_observer.sensors.outputs.diagnostics import sensor_statuses
from quad_range_observer.sensors.outputs.listing import first_few
from quad_range_observer.sensors.problems import SAMPLES

Level = Literal["good", "partial", "bad"]

_STEADY_SHARE = 0.95  # of the time since it was first trusted
_MOST_BROKEN_SHARE = 0.01  # of the trusted rows
_NOTABLE_DROP_SHARE = 0.2
_SHORT_BREAK_S = 1.0
_MOST_EXCLUSIONS = 3  # that get a sentence each
_REASONS_FOR_THE_REST = {False: Reason.NO_HEIGHT.value, True: Reason.UNALIGNED.value}


class RunVerdict(NamedTuple):
    """One sentence to act on, and the sentences that back it."""

    level: Level
    headline: str
    details: tuple[str, ...]


def judge(summary: Summary, status: Status, beacons: Collection[str] = ()) -> RunVerdict:
    """The truth, where there is one, overrules the estimator's own claim."""
    main = _main_promise(summary)
    level, headline = _headline(summary, main)
    doubts = tuple(_doubts(summary, status, beacons))
    details = (
        *_trust(summary, main, status, level),
        *_height(summary, status),
        *doubts,
        *truth_sentences(summary, main),
        *_unused_beacons(summary, status),
        *_cautions(status),
    )
    if _has_input_fault(status) and level != "bad":
        level, headline = (
            "partial",
            f"Correct the input before you believe this run: {status.reason}.",
        )
    elif (doubts or status.range_faults) and level != "bad":
        level, headline = "partial", "Check the beacons before you believe this run."
    return RunVerdict(level, headline, details)


def _has_input_fault(status: Status) -> bool:
    """Whether the run ends with a fault of units, axes or clocks, which explains the rest."""
    others = (reason.value for reason in Reason if reason is not Reason.FAULTY)
    return status.reason not in ("", *others)


def _main_promise(summary: Summary) -> Record:
    """`trusted`, unless it waits for a height or a heading and so hides what else is known."""
    trusted, plan, whole = summary.trusted, summary.plan, summary.whole
    if _is_broken(trusted.accuracy) or (trusted.share >= 0.5 and _is_steady(summary, trusted)):
        return trusted
    known = plan if summary.lacks_height or not summary.health.require_height else whole
    hidden = notably_less(trusted.share, known.share)
    return known if hidden and not (trusted.share and _is_broken(known.accuracy)) else trusted


def _is_broken(accuracy: Accuracy | HeadingAccuracy | None) -> bool:
    return accuracy is not None and accuracy.broken_share_of_trusted > _MOST_BROKEN_SHARE


def _is_steady(summary: Summary, record: Record) -> bool:
    ends_s = summary.duration_s - (record.last_s or 0.0)
    return record.held_share >= _STEADY_SHARE and ends_s <= _SHORT_BREAK_S


def _headline(summary: Summary, main: Record) -> tuple[Level, str]:
    if not summary.rows:
        return "bad", "No position was estimated."
    if main.first_s is None or main.last_s is None:
        return "bad", "Do not believe this run: the position was never known well enough."
    if _is_broken(main.accuracy):
        return "bad", "Do not rely on this run: trusted positions disagree with the truth."
    if summary.health.require_heading and _is_broken(summary.heading_accuracy):
        return "bad", "Do not rely on this run: trusted headings disagree with the truth."
    start, share = seconds(main.first_s), percent(main.share)
    but = ", except for short stretches" if main.held_share < 1 else ""
    if main is not summary.trusted:
        when = f"from {start} on{but}" if _is_steady(summary, main) else f"for {share} of this run"
        flat = summary.health.require_height and not main.promise.has_height
        rest, known = (
            ("height", summary.whole.share) if flat else ("heading", summary.heading_share)
        )
        lack = f"is known for only {percent(known)} of the run" if known else "is never known"
        return "partial", f"Believe the {_subject(main)} {when}. The {rest} {lack}."
    run = "this run"
    if summary.lacks_height and not main.promise.has_height:
        run = "this run's horizontal position"
    if main.held_share < _STEADY_SHARE:
        return "partial", f"Believe only the trusted stretches of {run}, {share} of it."
    if not _is_steady(summary, main):
        return "partial", f"Believe {run} from {start} until {seconds(main.last_s)}."
    if main.share < 0.5:
        return "partial", f"Believe only the end of {run}, from {start} on{but}."
    return "good", f"You can believe {run} from {start} on{but}."


def _subject(record: Record) -> str:
    return "position" if record.promise.has_height else "horizontal position"


def _trust(summary: Summary, main: Record, status: Status, level: Level) -> Iterator[str]:
    limit, subject = f"{summary.health.max_position_error:g} m", _subject(main)
    if main.share:
        yield (
            f"For {percent(main.share)} of its {seconds(summary.duration_s)} the {subject} is "
            f"trusted, which means that it should be within {limit} of the truth."
        )
        yield _basis(main)
    elif summary.rows:
        yield f"The estimator was never sure that the {subject} was within {limit} of the truth."
    explained = level == "partial" or not summary.trusted.share
    if _has_input_fault(status):
        explained = False  # What the estimator saw before the fault was found is only its effect.
    # The headline has named what is missing, and "it" would seem to be the part that is known.
    told = "" if main is summary.trusted else _REASONS_FOR_THE_REST[main.promise.has_height]
    if explained and summary.main_reason not in ("", told):
        it = "all of it" if told else "it"
        yield sentence(f"the most common reason for not trusting {it} was: {summary.main_reason}")
        yield from _earlier_advice(summary, status)
    if status.reason not in ("", told) and not (explained and status.reason == summary.main_reason):
        pose = "pose" if status.reason == Reason.UNALIGNED.value else "position"
        yield sentence(f"the {pose} is not trusted at the end: {status.reason}")
    if status.advice:
        yield sentence(f"advice: {status.advice}")


def _earlier_advice(summary: Summary, status: Status) -> Iterator[str]:
    """For the commonest reason, unless the advice at the end or for the height speaks of it."""
    held = summary.main_advice
    if held and held.state.reason not in (status.reason, Reason.NO_HEIGHT.value):
        when = period(held.start_s, held.end_s, summary.duration_s)
        yield sentence(f"the advice {when} was: {printable(held.text)}")


def height_remedy(summary: Summary, status: Status) -> str:
    """The setting that gives the height, if a notable part of the run lacks only that."""
    if not summary.lacks_height or _has_input_fault(status):
        return ""
    return status.height_advice or summary.height_advice


def _height(summary: Summary, status: Status) -> Iterator[str]:
    if not (remedy := height_remedy(summary, status)):
        return
    if not summary.health.require_height:
        yield sentence(f"the height is not required. In case you want it too: {remedy}")
        return
    if remedy not in status.advice:
        share = percent(summary.plan.share - summary.whole.share)
        yield sentence(f"advice for the {share} of the run that lacks only the height: {remedy}")
    yield "If you need only the horizontal position, set health.require_height to false."


def _basis(record: Record) -> str:
    share, radius_m = record.protected_share, record.median_radius_m
    name = "protection radius" if record.promise.has_height else "horizontal protection radius"
    radius = "" if radius_m is None else f" The median {name} is {metres(radius_m)}."
    if share <= 1.0 - _STEADY_SHARE:
        return f"This trust {basis(False)}.{radius}"
    partly = f" for {percent(share)} of that time, and otherwise {basis(False)}"
    return f"This trust is {basis(True)}{partly if share < _STEADY_SHARE else ''}.{radius}"


def _doubts(summary: Summary, status: Status, beacons: Collection[str]) -> Iterator[str]:
    """What is wrong with the beacons, and is not dealt with by leaving one out."""
    yield from (
        sentence(printable(text)) for text in status.range_faults if text not in status.advice
    )
    if status.range_scale == 1.0 and any("range.scale" in text for text in status.range_faults):
        yield "The estimate is not corrected for a wrong scale of the ranges; set range.scale."
    if summary.inconsistent and not _has_input_fault(status):
        yield (
            f"At times {period(*summary.inconsistent, summary.duration_s)}, no single wrong beacon "
            "explained the ranges; check their ids and positions."
        )
    if status.range_drops.get("unknown beacon"):
        yield "Some ranges have an id that is not among the beacons; check all the ids."
    if status.range_drops.get("unknown tag"):
        yield "Some ranges come from a tag that is not listed; check the tags' ids."
    if silent := [name for name in beacons if name not in status.beacons]:
        yield f"The estimator never heard {_beacons(silent)}. Check the ids."


def _beacons(ids: list[str]) -> str:
    """A bare list of ids that are numbers would read as a count."""
    return f"beacon{'s' * (len(ids) > 1)} {first_few(map(printable, ids))}"


def exclusions_to_tell(summary: Summary, status: Status) -> list[Exclusion]:
    """A fault of another kind that stands at the end explains why beacons disagreed before."""
    if not (_has_input_fault(status) or status.range_faults or status.imu_fault):
        return list(summary.exclusions)
    return [each for each in summary.exclusions if each.beacon in suspects(status)]


def suspects(status: Status) -> list[str]:
    return [name for name, beacon in status.beacons.items() if beacon.suspect]


def _unused_beacons(summary: Summary, status: Status) -> list[str]:
    exclusions = exclusions_to_tell(summary, status)
    told = [
        f"Beacon {printable(each.beacon)} disagreed with the others and was not used "
        f"{each.when(summary.duration_s)}."
        for each in exclusions[:_MOST_EXCLUSIONS]
    ]
    names = [each.beacon for each in exclusions]
    if rest := names[_MOST_EXCLUSIONS:]:
        told.append(f"For less time, the same holds for {_beacons(rest)}.")
    if rest := [name for name in suspects(status) if name not in names]:
        told.append(f"At the end, the ranges of {_beacons(rest)} disagree with the others.")
    return told and [*told, "Check such a beacon for a wrong position or a blocked line of sight."]


def _cautions(status: Status) -> Iterator[str]:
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
