"""Replays one recording into one folder."""

from __future__ import annotations

import argparse
import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TextIO

from quad_range_observer.cli.settings_options import settings_files
from quad_range_observer.cli.sources import Warn, named_truth, open_source, require_beacons
from quad_range_observer.errors import InputError
from quad_range_observer.navigation import Estimate, Status
from quad_range_observer.recordings.csv_source import CsvSource
from quad_range_observer.recordings.estimate_files import CSV_HEADER, csv_row, tum_row
from quad_range_observer.recordings.output import staged_outputs
from quad_range_observer.report.collector import Collector
from quad_range_observer.report.scoring import Summary, summarise
from quad_range_observer.report.truth import Truth
from quad_range_observer.report.verdict import RunVerdict, judge
from quad_range_observer.sensors.inputs.pipeline import Pipeline
from quad_range_observer.sensors.outputs.diagnostics import sensor_statuses
from quad_range_observer.sensors.outputs.listing import first_few
from quad_range_observer.sensors.problems import RANGES, SAMPLES, TITLES

if TYPE_CHECKING:
    from quad_range_observer.recordings.bag_source import BagSource

ESTIMATE, SMOOTHED, REPORT = "estimate.csv", "smoothed.csv", "report.html"
ESTIMATE_TUM, TRUTH_TUM, BAG = "estimate.tum", "truth.tum", "estimate_bag"
_MAX_WARNINGS = 100
_BEACON_PERIOD_S = 0.2


class ReplayOutcome(NamedTuple):
    summary: Summary
    verdict: RunVerdict
    status: Status
    sources: Mapping[str, str]
    written: Sequence[str]


def replay_one(
    path: Path, out: Path, options: argparse.Namespace, *, warn: Warn, show_progress: bool = False
) -> ReplayOutcome:
    """All that can be checked is checked before the first sample is played."""
    with ExitStack() as stack:
        collected = stack.enter_context(Collector())
        notify = _notifier(collected, warn)
        source = open_source(path, options, notify, stack)
        require_beacons(path, source)
        settings = source.settings
        truth = _read_truth(path, source, options, notify)
        wanted = {
            ESTIMATE: True,
            REPORT: not options.no_report,
            SMOOTHED: options.smooth,
            ESTIMATE_TUM: options.tum,
            TRUTH_TUM: options.tum and truth is not None,
            BAG: options.bag,
        }
        names = [name for name in wanted if wanted[name]]
        inputs = [*source.files, *settings_files(options, settings)]
        inputs += [Path(options.truth)] if options.truth else []
        staging = stack.enter_context(staged_outputs(out, names, inputs=inputs))
        pipeline = Pipeline(
            settings,
            on_notice=notify,
            on_range=None if options.no_report else collected.add_range,
            keep_history=options.smooth,
        )
        _play(source, pipeline, collected, staging, names, show_progress)
        status = pipeline.status()
        if not len(collected):
            raise InputError(f"{path} gives no estimate: {_why_nothing(pipeline, status)}")
        _name_silent_beacons(pipeline, status, notify)
        collected.add_status(status)
        if options.smooth:
            with _create(staging / SMOOTHED, CSV_HEADER) as file:
                file.writelines(map(csv_row, pipeline.smoothed()))
        if options.align and truth is not None:
            truth = truth.aligned_to(collected, level=settings.two_d_mode)
        if options.tum and truth is not None:
            _write_truth(staging / TRUTH_TUM, collected, truth)
        summary = summarise(collected, truth, settings.health)
        if not options.no_report:
            from quad_range_observer.report.page import render_report

            page = render_report(
                collected,
                summary,
                title=path.resolve().name,
                truth=truth,
                status=status,
                settings=settings,
                beacons=pipeline.navigator.beacons,
                sources=source.names,
            )
            (staging / REPORT).write_text(page, encoding="utf-8", errors="replace")
    if stale := [name for name in wanted if name not in names and (out / name).exists()]:
        warn(f"{out} also holds {', '.join(stale)}, which this run did not write")
    return ReplayOutcome(
        summary, judge(summary, status, pipeline.navigator.beacons), status, source.names, names
    )


def _notifier(collected: Collector, warn: Warn) -> Warn:
    warned: set[str] = set()

    def notify(text: str) -> None:
        collected.add_notice(text)
        if text not in warned and len(warned) < _MAX_WARNINGS:
            warned.add(text)
            warn(text)

    return notify


def _read_truth(
    path: Path, source: CsvSource | BagSource, options: argparse.Namespace, notify: Warn
) -> Truth | None:
    """Unless a flag asks for it, the folder's own truth.csv is only for the report.

    A bad one then does not stop the run.
    """
    own = path / "truth.csv"
    flag = "--align" if options.align else "--truth-offset" if options.truth_offset else ""
    if options.truth or (flag and own.exists()):
        name = options.truth or str(own)
        return named_truth(name, options.truth_offset, source, notify, headings=True)
    if flag:
        raise InputError(f"{flag} has no truth to move for {path}; give --truth FILE|TOPIC")
    if options.no_report or not own.exists():
        return None
    try:
        return named_truth(str(own), 0.0, source, notify, headings=True)
    except InputError as error:
        notify(f"the truth is left out: {error}")
        return None


def _play(
    source: CsvSource | BagSource,
    pipeline: Pipeline,
    collected: Collector,
    staging: Path,
    names: Sequence[str],
    show_progress: bool,
) -> None:
    with ExitStack() as stack:
        rows = stack.enter_context(_create(staging / ESTIMATE, CSV_HEADER))
        sinks: list[Callable[[Estimate], object]] = [
            collected.add_estimate,
            lambda one: rows.write(csv_row(one)),
        ]
        if ESTIMATE_TUM in names:
            tum = stack.enter_context(_create(staging / ESTIMATE_TUM))
            sinks.append(
                lambda one: tum.write(tum_row(one.stamp_ns, one.position_map, one.orientation_xyzw))
            )
        navigator = pipeline.navigator
        if REPORT in names:
            sinks.append(
                _every(
                    _BEACON_PERIOD_S, collected, lambda: collected.add_beacons(navigator.beacons)
                )
            )
        if BAG in names:
            from quad_range_observer.recordings.estimate_bag import EstimateBag

            sinks.append(
                stack.enter_context(EstimateBag(staging / BAG, pipeline, source.names)).add
            )
        steps: Iterable[Sequence[Estimate]] = source.play(pipeline)
        if show_progress:
            from tqdm import tqdm

            steps = stack.enter_context(tqdm(steps, total=source.length(), unit="msg", leave=False))
        for estimates in steps:
            for estimate in estimates:
                for sink in sinks:
                    sink(estimate)
            if estimates and collected.wants_status:
                collected.add_status(pipeline.status())


def _every(
    period_s: float, collected: Collector, take: Callable[[], None]
) -> Callable[[Estimate], None]:
    """A sink for what no estimate holds, and what costs too much to ask at each of them."""
    due_s = 0.0

    def sample(_: Estimate) -> None:
        nonlocal due_s
        if collected.duration_s >= due_s:
            due_s = collected.duration_s + period_s
            take()

    return sample


def _name_silent_beacons(pipeline: Pipeline, status: Status, notify: Warn) -> None:
    heard = {name for name, one in status.beacons.items() if one.used or one.rejected}
    if silent := [repr(name) for name in pipeline.navigator.beacon_ids if name not in heard]:
        names = first_few(silent)
        notify(
            f"no usable range came from the beacons {names}; "
            "unless they were out of reach, check their ids"
        )


def _why_nothing(pipeline: Pipeline, status: Status) -> str:
    if problems := [text for sensor in TITLES for text in pipeline.problems(sensor)]:
        return problems[0]
    if not pipeline.navigator.beacon_ids:
        return "the range messages hold no beacon position; give --beacons FILE"
    sensors = sensor_statuses(status)
    driver = pipeline.navigator.settings.driver
    for name in (driver, RANGES):
        kind, count, drops = SAMPLES[name], sensors[name].samples, sensors[name].drops
        if sum(drops.values()) > 0.5 * count:
            reason, dropped = Counter(drops).most_common(1)[0]
            fix = {
                "unknown beacon": "give the positions of the ids in the ranges",
                "not finite": "look for a column that is empty or NaN",
                "unknown tag": "list the ranges' tags, or set range.tag_field",
                "no position of the beacon": "check the beacons' topics and their stamps",
                "another tag": "check range.tag_id",
                "flagged invalid": "check range.valid_if",
            }.get(reason, "check their stamps and units")
            return f"{dropped} of {count} {kind} were dropped as: {reason}; {fix}"
    if driver == RANGES:
        return f"its {status.range_samples} ranges span too little time; give t in seconds"
    return (
        f"its {sensors[driver].samples} {SAMPLES[driver]} and {status.range_samples} ranges "
        "hardly overlap; if their stamps are on different clocks, set range.time_source to "
        "arrival"
    )


def _write_truth(path: Path, collected: Collector, truth: Truth) -> None:
    """At the estimates' own stamps, so that any tool pairs the rows as the summary does."""
    with _create(path) as file:
        for block in collected.estimate_blocks():
            positions = truth.positions_for(block).tolist()
            for stamp_s, (x, y, z) in zip(block.stamp_s.tolist(), positions, strict=True):
                if math.isfinite(x):
                    file.write(tum_row(round(stamp_s * 1e9), (x, y, z)))


def _create(path: Path, header: str = "") -> TextIO:
    file = path.open("w", encoding="ascii", newline="")
    file.write(header)
    return file
