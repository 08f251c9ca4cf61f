"""`check-path`: where a planned path is observable, and the accuracy to expect on it."""

from __future__ import annotations

import argparse
import csv
import math
import sys
from pathlib import Path

import numpy as np
from tqdm import tqdm

from quad_range_observer.cli.console import print_table, print_warning
from quad_range_observer.cli.settings_options import (
    add_differences_option,
    add_settings_options,
    settings_files,
    settings_from,
)
from quad_range_observer.cli.waypoints import read_beacon_paths, read_waypoints
from quad_range_observer.errors import InputError
from quad_range_observer.navigation import Settings
from quad_range_observer.recordings.output import staged_outputs
from quad_range_observer.report.path_verdict import advice, headline
from quad_range_observer.report.wording import metres, percent
from quad_range_observer.sensors.outputs.listing import triple
from quad_range_observer.simulation.path_check import Section, check_path

TABLE, PLOT = "path_check.csv", "path_check.png"
_COLUMNS = (
    "t,x,y,z,expected_error,pe_level,pe_ok,trusted,weak_x,weak_y,weak_z,reason,protection_radius,"
    "trusted_xy,trusted_xyz,expected_error_xy,expected_error_z,protection_radius_xy"
)
_HEADER = (
    "t (s)", "observable", "error", "trusted", "weakest direction", "why not trusted",
    "trusted_xy", "error in xy",
)  # fmt: skip
_MOST_PARTS_SHOWN = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("path", type=Path, metavar="PATH", help="a CSV file of t,x,y,z, in seconds and metres")
    add("--out", type=Path, required=True, metavar="DIR", help=f"where to write {TABLE} and {PLOT}")
    add_settings_options(parser)
    add_differences_option(parser)
    add(
        "--range-rate",
        type=float,
        default=20.0,
        metavar="HZ",
        help="ranges per second, all beacons together (default 20)",
    )
    add(
        "--range-wander",
        type=float,
        default=0.0,
        metavar="M",
        help="the part of range.stddev that changes slowly (default 0)",
    )
    add(
        "--odometry-rate",
        type=float,
        default=10.0,
        metavar="HZ",
        help="odometry samples per second, if odometry.topic is set (default 10)",
    )
    add(
        "--beacon-positions",
        type=Path,
        metavar="FILE",
        help="the beacons that move, as a CSV file of t,beacon,x,y,z on the path's clock",
    )


def run(arguments: argparse.Namespace) -> int:
    settings = settings_from(arguments)
    if not (settings.beacon_ids or arguments.beacon_positions):
        raise InputError("no beacon is known; give --beacons FILE, with the columns beacon,x,y,z")
    rows = read_waypoints(arguments.path)
    inputs = [arguments.path, *settings_files(arguments, settings)]
    moving = {}
    if arguments.beacon_positions is not None:
        moving = read_beacon_paths(arguments.beacon_positions, rows[:, 0].min(), rows[:, 0].max())
        inputs.append(arguments.beacon_positions)
    with staged_outputs(arguments.out, (TABLE, PLOT), inputs=inputs) as staging:
        with tqdm(unit="%", total=100, disable=not sys.stderr.isatty(), leave=False) as bar:
            outlook = check_path(
                rows[:, 0],
                rows[:, 1:],
                settings,
                range_rate_hz=arguments.range_rate,
                range_wander_m=arguments.range_wander,
                odometry_rate_hz=arguments.odometry_rate,
                on_progress=lambda share: bar.update(round(100 * share) - bar.n),
                moving_beacons=moving,
                differences=arguments.differences,
            )
        from quad_range_observer.report.path_plot import save_path_plot

        _write_table(outlook, staging / TABLE)
        time_s = np.array([point.time_s for point in outlook.points]) - rows[0, 0]
        ways = {name: path(time_s) for name, path in moving.items()}
        save_path_plot(outlook, settings, headline(outlook, settings), staging / PLOT, ways)
    last, level = outlook.points[-1], np.ptp(rows[:, 3]) == 0
    if level and not settings.two_d_mode and (last.lacks_height or not last.solved):
        remedy = f"--set two_d_mode=true height={rows[0, 3]:g}"
        print_warning(f"the path is level; for a ground vehicle add {remedy}")
    _print(outlook, settings, arguments.out)
    return 0


def _print(outlook: Section, settings: Settings, folder: Path) -> None:
    print(headline(outlook, settings), end="\n\n")
    parts = outlook.split()
    longest = sorted(parts, key=lambda part: -len(part.points))[:_MOST_PARTS_SHOWN]
    print_table([_HEADER, *map(_row, sorted(longest, key=lambda part: part.points[0].time_s))])
    if len(parts) > len(longest):
        print(f"and {len(parts) - len(longest)} shorter parts; see {TABLE}")
    print()
    files = [("plot", str(folder / PLOT)), ("table", str(folder / TABLE))]
    print_table([*advice(outlook, settings), *files])


def _row(part: Section) -> tuple[str, ...]:
    first, obstacle = part.points[0], part.main_obstacle()
    return (
        f"{first.time_s:.1f} to {part.points[-1].time_s:.1f}",
        "yes" if first.observable else "no",
        metres(part.error_m) if first.solved else "unknown",
        percent(part.share(lambda point: point.trusted)),
        triple(part.weak_direction_map),
        obstacle.reason if obstacle else "",
        percent(part.share(lambda point: point.trusted_xy)),
        metres(part.error_xy_m) if math.isfinite(part.error_xy_m) else "unknown",
    )


def _cell(error_m: float) -> str:
    return f"{error_m:.4g}" if math.isfinite(error_m) else ""


def _write_table(outlook: Section, file: Path) -> None:
    with file.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(_COLUMNS.split(","))
        writer.writerows(
            (
                *(f"{value:.3f}" for value in (point.time_s, *point.position_map)),
                _cell(point.error_m),
                f"{point.pe_level:.4g}",
                int(point.observable),
                int(point.trusted),
                *(f"{entry:.3f}" for entry in point.weak_direction_map),
                point.reason,
                f"{point.protection_radius_m:.4f}",
                int(point.trusted_xy),
                int(point.trusted_xyz),
                _cell(point.error_xy_m),
                _cell(point.error_z_m),
                f"{point.protection_radius_xy_m:.4f}",
            )
            for point in outlook.points
        )
