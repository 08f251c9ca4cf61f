"""`replay`: runs the estimator over recordings."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path

from quad_range_observer.cli.console import for_terminal, print_table, print_warning
from quad_range_observer.cli.replay_one import ReplayOutcome, replay_one
from quad_range_observer.cli.settings_options import add_message_path_option, add_settings_options
from quad_range_observer.cli.sources import add_truth_offset_option
from quad_range_observer.errors import InputError
from quad_range_observer.report.scoring import Summary
from quad_range_observer.report.wording import degrees, metres, percent, scales
from quad_range_observer.sensors.drivers.aid_drivers import ODOMETRY
from quad_range_observer.sensors.outputs.diagnostics import sensor_statuses
from quad_range_observer.sensors.outputs.listing import counted
from quad_range_observer.sensors.problems import IMU, TITLES


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs",
        nargs="+",
        type=Path,
        metavar="INPUT",
        help="a ROS 2 or ROS 1 bag, or a CSV folder",
    )
    parser.add_argument(
        "--out",
        required=True,
        type=Path,
        metavar="DIR",
        help="where to write the results; several inputs get a subfolder each",
    )
    add_settings_options(parser)
    add_message_path_option(parser)
    parser.add_argument(
        "--truth",
        metavar="FILE|TOPIC",
        help="ground truth to score against: a CSV file of t,x,y,z, a TUM file or a topic",
    )
    add_truth_offset_option(parser)
    for flag, text in (
        ("--align", "rotate and shift the ground truth onto the estimate before scoring"),
        ("--no-report", "do not write report.html"),
        ("--smooth", "also write smoothed.csv, which uses the whole recording"),
        ("--tum", "also write estimate.tum, and truth.tum if there is a ground truth"),
        ("--bag", "also write estimate_bag, with the odometry and the diagnostics"),
    ):
        parser.add_argument(flag, action="store_true", help=text)
    parser.add_argument(
        "--jobs", type=int, metavar="N", help="inputs to run at once (default: one per core)"
    )


def run(arguments: argparse.Namespace) -> int:
    if arguments.jobs is not None and arguments.jobs < 1:
        raise InputError(f"--jobs is {arguments.jobs}; give 1 or more")
    if not arguments.no_report:
        from quad_range_observer.report.scripts import plotting_library

        plotting_library()  # If it is missing, say so now and not after the replay.
    if len(arguments.inputs) > 1:
        from quad_range_observer.cli.replay_many import replay_many

        return replay_many(arguments)
    outcome = replay_one(
        arguments.inputs[0],
        arguments.out,
        arguments,
        warn=print_warning,
        show_progress=sys.stderr.isatty(),
    )
    _print_summary(outcome, arguments.out)
    return 0


def _print_summary(outcome: ReplayOutcome, folder: Path) -> None:
    summary, status = outcome.summary, outcome.status
    for sentence in (outcome.verdict.headline, *outcome.verdict.details):
        print(for_terminal(sentence))
    print()
    rows = []
    for name, source in outcome.sources.items():
        own = sensor_statuses(status)[name]
        dropped = f"; dropped: {counted(own.drops)}" if own.drops else ""
        rows.append((TITLES[name], f"{own.samples} from {source}{dropped}"))
    if not {IMU, ODOMETRY} & outcome.sources.keys():
        rows.append(("Motion", "there is no IMU and no odometry, so the ranges alone are used"))
    if status.tags:
        rows.append(("Tags", counted({name: tag.samples for name, tag in status.tags.items()})))
    if ODOMETRY in outcome.sources:
        rows.append(("Scales", scales(status)))
    shares = f"trusted {summary.trusted.share:.0%}, pe_ok {summary.pe_ok_share:.0%}"
    rows.append(("Estimates", f"{summary.rows} over {summary.duration_s:.1f} s; {shares}"))
    known = (
        f"horizontal position {percent(summary.plan.share)}, "
        f"whole position {percent(summary.whole.share)}, heading {percent(summary.heading_share)}"
    )
    rows += [("Known", known), *_error_rows(summary)]
    rows.append(("Wrote", ", ".join(str(folder / name) for name in outcome.written)))
    print_table(rows)


def _error_rows(summary: Summary) -> Iterator[tuple[str, str]]:
    aligned = ", once aligned" if summary.alignment else ""
    whole, ones = summary.trusted, "the trusted ones"
    if not summary.health.require_height:
        whole, ones = summary.whole, "those with a trusted height"
    for title, record, promised in (
        ("RMSE", whole, ones),
        ("Horizontal", summary.plan, "those with trusted_xy"),
    ):
        if (accuracy := record.accuracy) is not None:
            rmse_m = accuracy.trusted_rmse_m
            trusted = "" if rmse_m is None else f", {metres(rmse_m)} over {promised}"
            yield title, f"{metres(accuracy.rmse_m)} over all rows{trusted}{aligned}"
    if heading := summary.heading_accuracy:
        yield "Heading", f"{degrees(heading.rmse_rad)} over the rows with trusted_heading{aligned}"
