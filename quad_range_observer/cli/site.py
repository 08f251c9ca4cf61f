"""What `calibrate` and `survey` share: reading a whole recording, and writing a site's files."""

from __future__ import annotations

import argparse
import csv
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from tqdm import tqdm

from quad_range_observer.calibration.findings import Outcome, Progress, Site
from quad_range_observer.calibration.model.tabulation import Recorder
from quad_range_observer.cli.console import for_terminal, print_warning
from quad_range_observer.cli.settings_options import settings_files, stated_parameters
from quad_range_observer.errors import InputError
from quad_range_observer.navigation.settings import Settings
from quad_range_observer.recordings.output import staged_outputs
from quad_range_observer.report.wording import printable
from quad_range_observer.sensors.checks.layout_check import SMALL_FACTOR
from quad_range_observer.sensors.files.cells import as_text
from quad_range_observer.sensors.files.parameter_file import format_parameter_file
from quad_range_observer.sensors.inputs.pipeline import Pipeline

if TYPE_CHECKING:
    from quad_range_observer.recordings.bag_source import BagSource
    from quad_range_observer.recordings.csv_source import CsvSource

BEACONS, PARAMETERS, REPORT = "beacons.csv", "params.yaml", "report.txt"
_IN_OTHER_FILES = re.compile(r"beacons_\w+|tags_file|beacons\..+\.(position|range_offset)")
# The front end's problems that a fit to the whole recording settles.
_SETTLED = (
    "beacon ids off by one", "beacon positions unknown", "the heading may be relative",
    "the yaw rate has a wrong scale", SMALL_FACTOR,
)  # fmt: skip


def add_input_and_output(parser: argparse.ArgumentParser, text: str) -> None:
    parser.add_argument("input", type=Path, metavar="INPUT", help=text)
    parser.add_argument(
        "--out",
        required=True,
        type=Path,
        metavar="DIR",
        help=f"where to write {BEACONS}, {PARAMETERS} and {REPORT}",
    )


@contextmanager
def site_folder(
    arguments: argparse.Namespace, settings: Settings, inputs: Iterable[Path]
) -> Iterator[Path]:
    """Where to write the three files, which then appear together or not at all."""
    own = [arguments.input / name for name in (BEACONS, PARAMETERS)]
    inputs = [*inputs, *own, *settings_files(arguments, settings)]
    with staged_outputs(arguments.out, (BEACONS, PARAMETERS, REPORT), inputs=inputs) as staging:
        yield staging


@contextmanager
def stages() -> Iterator[Progress]:
    """Shows on a terminal which stage is under way, and for how long the fit has run."""
    form = "fitting: {desc} [{elapsed}]"
    with tqdm(bar_format=form, leave=False, disable=not sys.stderr.isatty()) as bar:
        yield bar.set_description_str


def record(source: CsvSource | BagSource) -> Recorder:
    """Through the front end of the node, so in its units and with its checks."""
    recorder, warnings = Recorder(source.settings), list[str]()
    pipeline = Pipeline(source.settings, on_notice=warnings.append, navigator=recorder)
    shown = sys.stderr.isatty()
    steps = source.play(pipeline)
    for _ in tqdm(steps, total=source.length(), unit="msg", leave=False) if shown else steps:
        pass
    problems = pipeline.blocking_problems()
    for problem in problems:
        if problem.kind not in _SETTLED:
            raise InputError(problem.text)
    for text in warnings:
        if text not in [problem.text for problem in problems if "ids" in problem.kind]:
            print_warning(text)
    return recorder


def write_site(site: Site, settings: Settings, given: Iterable[str], folder: Path) -> str:
    """Returns the report. The parameters that were `given` are written even at their defaults."""
    with (folder / BEACONS).open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        stddevs = ["stddev_x", "stddev_y", "stddev_z"] if site.stddevs_m else []
        writer.writerow(["beacon", "x", "y", "z", "range_offset", *stddevs])
        for name, position in site.beacons.items():
            figures = (
                *position,
                site.range_offsets_m.get(name, 0.0),
                *site.stddevs_m.get(name, [0.0] * len(stddevs)),
            )
            writer.writerow([as_text(name), *(round(each, 6) + 0.0 for each in figures)])
    named = {*given, *stated_parameters(settings)}
    parameters = {
        name: value
        for name, value in settings.to_flat().items()
        if name in named and not _IN_OTHER_FILES.fullmatch(name) and value not in (None, ())
    }
    if "beacons_scale" in named:  # The beacons that are written here have been scaled.
        parameters["beacons_scale"] = Settings().beacons_scale
    text = format_parameter_file(parameters | site.parameters | {"beacons_file": BEACONS})
    (folder / PARAMETERS).write_text(text, encoding="utf-8")
    lines = []
    for outcome in Outcome:
        if found := [each for each in site.findings if each.outcome is outcome]:
            lines += [outcome.value, *(f"  {each.subject}: {each.text}" for each in found), ""]
    if not any(each.outcome in (Outcome.CHANGED, Outcome.FOUND) for each in site.findings):
        lines = ["Nothing was changed: the recording proves no setting wrong.", "", *lines]
    report = "".join(
        printable(line) + "\n" for line in [*lines, "Each +- is one standard deviation."]
    )
    (folder / REPORT).write_text(report, encoding="utf-8")
    return report


def print_report(report: str, out: Path) -> None:
    for line in report.splitlines():
        print(for_terminal(line))
    print(
        for_terminal(
            f"Wrote {', '.join(str(out / name) for name in (BEACONS, PARAMETERS, REPORT))}"
        )
    )
