"""The options that several commands share."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

from quad_range_observer.cli.console import print_warning
from quad_range_observer.navigation.settings import Settings
from quad_range_observer.sensors.files.beacons import with_beacons_file
from quad_range_observer.sensors.files.parameter_file import parse_assignment, read_parameter_file

_IN_A_FILE = (".position", ".range_offset")  # What --beacons replaces.


def add_settings_options(
    parser: argparse.ArgumentParser, beacons: str = "a CSV file with the columns beacon,x,y,z"
) -> None:
    parser.add_argument("--params", type=Path, metavar="FILE", help="a ROS 2 parameter file")
    parser.add_argument("--beacons", type=Path, metavar="FILE", help=beacons)
    parser.add_argument(
        "--set",
        action="extend",
        nargs="+",
        default=[],
        metavar="NAME=VALUE",
        help="set parameters; these override those of any file",
    )


def add_differences_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--differences",
        nargs="?",
        const="ring",
        default="",
        choices=("ring", "star"),
        help="range differences (TDoA) in place of ranges: each beacon against the one before it "
        "(ring, the default), or against the first (star)",
    )


def add_message_path_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--msg-path",
        action="append",
        default=[],
        type=Path,
        metavar="DIR",
        help="where to look for .msg files, if a bag lacks a driver's definitions",
    )


def settings_from(
    arguments: argparse.Namespace,
    folder: Path | None = None,
    *,
    warn: Callable[[str], None] = print_warning,
) -> Settings:
    return with_beacons_file(Settings.from_flat(given_parameters(arguments, folder, warn)), warn)


def given_parameters(
    arguments: argparse.Namespace, folder: Path | None, warn: Callable[[str], None]
) -> dict[str, object]:
    """Later wins: the folder's beacons.csv, tags.csv and params.yaml, --params, --beacons, --set.

    `folder` may also be a bag's single file, which has none of them.
    """
    values: dict[str, object] = {}
    for name in ("beacons", "tags"):
        if folder is not None and (folder / f"{name}.csv").exists():
            values[f"{name}_file"] = str(folder / f"{name}.csv")
    if folder is not None and (folder / "params.yaml").exists():
        values |= _read(folder / "params.yaml", warn)
    if arguments.params is not None:
        values |= _read(arguments.params, warn)
    if arguments.beacons is not None:
        values = {
            name: value
            for name, value in values.items()
            if not (name.startswith("beacons.") and name.endswith(_IN_A_FILE))
        }
        values["beacons_file"] = str(arguments.beacons)
    return values | dict(map(parse_assignment, arguments.set))


def settings_files(arguments: argparse.Namespace, settings: Settings) -> list[Path]:
    """The files that these options name, which no output may replace."""
    named = (arguments.params, arguments.beacons, settings.beacons_file, settings.tags_file)
    return [Path(name) for name in named if name]


def _read(path: Path, warn: Callable[[str], None]) -> dict[str, object]:
    values = read_parameter_file(path, on_notice=warn)
    # The empty default, as a template has it, must not hide the folder's beacons.csv.
    return {
        name: value
        for name, value in values.items()
        if value != "" or name not in ("beacons_file", "tags_file")
    }


def stated_parameters(settings: Settings) -> dict[str, Any]:
    """The beacons, and the parameters that are given: a stated default is not measured."""
    flat = settings.to_flat().items()
    return {
        k: value for k, value in flat if k in settings.stated or k.startswith(("beacons.", "tags."))
    }
