"""`survey`: finds beacons whose positions nobody measured."""

from __future__ import annotations

import argparse
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from quad_range_observer.calibration.model.tabulation import tabulate
from quad_range_observer.calibration.survey.distance_survey import survey_distances
from quad_range_observer.calibration.survey.drive_survey import survey_drive
from quad_range_observer.cli import site
from quad_range_observer.cli.console import print_warning
from quad_range_observer.cli.settings_options import (
    add_message_path_option,
    add_settings_options,
    given_parameters,
)
from quad_range_observer.cli.sources import open_recording
from quad_range_observer.geometry.vectors import Vector
from quad_range_observer.navigation import Settings
from quad_range_observer.recordings.bag import is_bag_file
from quad_range_observer.sensors.files.beacons import (
    read_known_coordinates,
    scaled_position,
)
from quad_range_observer.sensors.files.distances import read_distances


def add_arguments(parser: argparse.ArgumentParser) -> None:
    site.add_input_and_output(
        parser, "a bag or a CSV folder with odometry, or a CSV table of distances"
    )
    add_settings_options(
        parser, "known coordinates: a CSV file with the columns beacon and z, or beacon,x,y,z"
    )
    add_message_path_option(parser)


def run(arguments: argparse.Namespace) -> int:
    path: Path = arguments.input
    given = given_parameters(arguments, path, print_warning)
    settings, known = _with_known_beacons(Settings.from_flat(given), arguments.beacons)
    source = None
    with ExitStack() as stack:
        if not path.is_file() or is_bag_file(path):
            source = open_recording(path, settings, arguments, print_warning, stack)
            settings = source.settings
        inputs = source.files if source else [path]
        folder = stack.enter_context(site.site_folder(arguments, settings, inputs))
        if source is None:
            stddev_m = settings.range.stddev
            with site.stages() as progress:
                found = survey_distances(
                    read_distances(path, stddev_m, print_warning), known, stddev_m, progress
                )
            found.range_offsets_m = dict(settings.range_offsets)
        else:
            recorder = site.record(source)
            with site.stages() as progress:
                progress("samples")
                recording = tabulate(recorder, print_warning)
                found = survey_drive(recording, source.range_scale, known, progress)
        report = site.write_site(found, settings, given, folder)
    site.print_report(report, arguments.out)
    return 0


def _with_known_beacons(
    settings: Settings, path: Path | None
) -> tuple[Settings, dict[str, Vector]]:
    """The settings with the file's range offsets, and the coordinates that are known.

    Only a file that is named is read: a folder's own beacons.csv is what is in doubt.
    """
    known = settings.beacons
    if path is not None:
        positions, offsets_m, _ = read_known_coordinates(path, print_warning)
        known = {**positions, **settings.beacons}
        settings = replace(settings, range_offsets={**offsets_m, **settings.range_offsets})
    return settings, {name: scaled_position(position, settings) for name, position in known.items()}
