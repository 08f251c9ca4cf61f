"""Opens the recording and the truth that a command names."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from quad_range_observer.cli.settings_options import settings_from
from quad_range_observer.errors import InputError
from quad_range_observer.navigation import Settings
from quad_range_observer.recordings.csv_source import MAX_TIME_S, CsvSource, is_csv_folder
from quad_range_observer.report.truth import Truth

if TYPE_CHECKING:
    from quad_range_observer.recordings.bag_source import BagSource

Warn = Callable[[str], None]


def open_source(
    path: Path, options: argparse.Namespace, notify: Warn, stack: ExitStack
) -> CsvSource | BagSource:
    """With the settings of the options, and of the recording's own folder."""
    return open_recording(path, settings_from(options, path, warn=notify), options, notify, stack)


def open_recording(
    path: Path, settings: Settings, options: argparse.Namespace, notify: Warn, stack: ExitStack
) -> CsvSource | BagSource:
    if is_csv_folder(path):
        return CsvSource(path, settings, notify)
    from quad_range_observer.recordings.bag import open_bag
    from quad_range_observer.recordings.bag_source import BagSource

    bag = open_bag(path, on_notice=notify, message_paths=options.msg_path)
    return BagSource(stack.enter_context(bag), settings)


def require_beacons(path: Path, source: CsvSource | BagSource) -> None:
    if not source.settings.beacon_ids and not source.sends_beacon_positions:
        raise InputError(
            f"no beacon position is given for {path}; give --beacons FILE with the columns "
            "beacon,x,y,z (a folder's beacons.csv serves too), or set beacons.<id>.position"
        )


def add_truth_offset_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--truth-offset",
        type=_offset_s,
        default=0.0,
        metavar="SECONDS",
        help="add this to the truth's stamps, to bring them onto the input's clock",
    )


def named_truth(
    name: str,
    offset_s: float,
    source: CsvSource | BagSource,
    notify: Warn,
    *,
    headings: bool = False,
) -> Truth:
    """From a file, or from a topic of the bag."""
    from quad_range_observer.recordings.topic_choice import find_topic
    from quad_range_observer.recordings.true_headings import headings_in_file, headings_in_topic
    from quad_range_observer.recordings.truth import read_truth_file, read_truth_topic

    file = Path(name)
    if isinstance(source, CsvSource) or file.is_file() or file.suffix:
        truth = Truth(*read_truth_file(file, notify), offset_s)
        if headings:
            truth.set_headings(*headings_in_file(file))
    else:
        truth = Truth(*read_truth_topic(source.bag, name), offset_s)
        if headings:
            truth.set_headings(
                *headings_in_topic(source.bag, find_topic(source.bag, name, "--truth"))
            )
    return truth


def _offset_s(text: str) -> float:
    with suppress(ValueError):
        if abs(float(text)) < MAX_TIME_S:
            return float(text)
    raise argparse.ArgumentTypeError(f"{text} is not a time in seconds")
