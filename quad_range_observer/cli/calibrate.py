"""`calibrate`: checks the beacons and the settings against a recording, and corrects them."""

from __future__ import annotations

import argparse
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from quad_range_observer.calibration.model.recording import (
    KNOT_S,
    LEAST_DURATION_S,
    Recording,
)
from quad_range_observer.calibration.model.tabulation import tabulate
from quad_range_observer.calibration.site.calibrate import calibrate
from quad_range_observer.cli import site
from quad_range_observer.cli.console import print_warning
from quad_range_observer.cli.settings_options import (
    add_message_path_option,
    add_settings_options,
    given_parameters,
)
from quad_range_observer.cli.sources import (
    add_truth_offset_option,
    named_truth,
    open_recording,
    require_beacons,
)
from quad_range_observer.errors import InputError
from quad_range_observer.geometry.vectors import Array
from quad_range_observer.navigation.settings import BEACON_POSITION, Settings
from quad_range_observer.report.truth import Truth
from quad_range_observer.sensors.files.beacons import with_beacons_file


def add_arguments(parser: argparse.ArgumentParser) -> None:
    site.add_input_and_output(parser, "a ROS 2 or ROS 1 bag, or a CSV folder")
    add_settings_options(parser)
    add_message_path_option(parser)
    known = parser.add_mutually_exclusive_group()
    known.add_argument(
        "--truth",
        metavar="FILE|TOPIC",
        help="ground truth: a CSV file of t,x,y,z, a TUM file or a topic",
    )
    known.add_argument(
        "--at",
        nargs=3,
        type=float,
        metavar=("X", "Y", "Z"),
        help="the map position at which the vehicle's base stands still at the start",
    )
    add_truth_offset_option(parser)


def run(arguments: argparse.Namespace) -> int:
    if arguments.truth_offset and not arguments.truth:
        raise InputError("--truth-offset needs a ground truth; give --truth FILE|TOPIC")
    if arguments.at:
        BEACON_POSITION.checked("a coordinate of --at", arguments.at)
    given = given_parameters(arguments, arguments.input, print_warning)
    settings = with_beacons_file(Settings.from_flat(given), print_warning)
    with ExitStack() as stack:
        source = open_recording(arguments.input, settings, arguments, print_warning, stack)
        require_beacons(arguments.input, source)
        truth = None
        if arguments.truth:
            truth = named_truth(arguments.truth, arguments.truth_offset, source, print_warning)
        inputs = [*source.files, *([Path(arguments.truth)] if arguments.truth else [])]
        folder = stack.enter_context(site.site_folder(arguments, source.settings, inputs))
        recorder = site.record(source)
        with site.stages() as progress:
            progress("samples")
            recording = tabulate(recorder, print_warning)
            known = None if truth is None else _at_knots(truth, recording)
            found = calibrate(recording, source.range_scale, known, arguments.at, progress)
        report = site.write_site(found, source.settings, given, folder)
    site.print_report(report, arguments.out)
    return 0


def _at_knots(truth: Truth, recording: Recording) -> Array:
    start_s = recording.start_ns * 1e-9
    positions = truth.positions_at(start_s + np.arange(recording.knots) * KNOT_S)
    if (
        np.isfinite(positions[:, 0]).sum() * KNOT_S
        < max(LEAST_DURATION_S, recording.duration_s / 2) - 1
    ):
        raise InputError(
            f"the truth covers under half of the recording, which runs from {start_s:.1f} s for "
            f"{recording.duration_s:.1f} s; give it for all of that time, and with "
            "--truth-offset if it is not on the same clock"
        )
    return positions
