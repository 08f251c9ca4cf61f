"""`simulate`: a synthetic flight, written with its truth or published live."""

from __future__ import annotations

import argparse
import importlib.util
import math
import shlex
from collections.abc import Mapping
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

from quad_range_observer.cli.console import print_table, print_warning
from quad_range_observer.cli.settings_options import add_differences_option
from quad_range_observer.cli.waypoints import read_beacon_paths, read_waypoints
from quad_range_observer.errors import InputError
from quad_range_observer.geometry.vectors import Vector
from quad_range_observer.navigation.settings import Settings
from quad_range_observer.recordings import writers
from quad_range_observer.recordings.output import staged_outputs
from quad_range_observer.sensors.files.beacons import read_beacons, read_tags
from quad_range_observer.sensors.files.tables import Table
from quad_range_observer.sensors.problems import BEACONS, IMU, RANGES, SAMPLES
from quad_range_observer.simulation import paths
from quad_range_observer.simulation.aiding import ODOMETERS
from quad_range_observer.simulation.flight import Flight
from quad_range_observer.simulation.imu import GRADES
from quad_range_observer.simulation.range_errors import RangeErrors
from quad_range_observer.simulation.scenario import SCENARIOS, Scenario, beacons_around
from quad_range_observer.simulation.shelves import MAX_SHELVES, Shelf
from quad_range_observer.simulation.truth import TRUTH_TOPIC

_SETUP_FILES = ("beacons.csv", "params.yaml")
_CSV_FILES = (
    "imu.csv",
    "ranges.csv",
    "differences.csv",
    "odometry.csv",
    "altitude.csv",
    "truth.csv",
    "beacon_positions.csv",
    "tags.csv",
)
_BAG = "bag"
_RANGE_OPTIONS = {
    "stddev_m": ("--range-noise", "M", "white noise of a range, one sigma"),
    "bias_stddev_m": ("--range-bias", "M", "one sigma of a bias that all ranges share"),
    "wander_stddev_m": ("--range-wander", "M", "one sigma of each beacon's slow error"),
    "outlier_share": ("--outliers", "SHARE", "share of ranges that read 1 to 20 m too long"),
    "blocked_share": (
        "--blocked",
        "SHARE",
        "share of the time in which a beacon is out of sight and its ranges read too long",
    ),
    "dropout_share": ("--dropouts", "SHARE", "share of ranges that are lost"),
    "reach_m": ("--reach", "M", "distance beyond which a beacon gives no range"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("path", metavar="PATH", help=f"{', '.join(SCENARIOS)}, or a CSV file of t,x,y,z")
    add("--out", type=Path, metavar="DIR", help="the folder to write into")
    output = parser.add_mutually_exclusive_group().add_argument
    output("--format", choices=("csv", "mcap", "sqlite3"), help="csv by default, or a ROS 2 bag")
    output(
        "--live",
        action="store_true",
        help="publish on ROS topics; --out then gets only the beacons and parameters",
    )
    add(
        "--speed",
        type=float,
        metavar="FACTOR",
        help="with --live, the speed as a multiple of real time",
    )
    add("--duration", type=float, metavar="S", help="length of the run")
    add("--seed", type=int, default=0, help="random seed of the sensors' errors")

    add = parser.add_argument_group("IMU").add_argument
    add(
        "--imu",
        choices=(*GRADES, "none"),
        help="the IMU's grade (default: mems; for the path underwater, navigation)",
    )
    add("--imu-rate", type=float, metavar="HZ", help="samples per second")
    add(
        "--orientation",
        choices=("absolute", "tilt", "none"),
        default="absolute",
        help="the quaternion is in the map frame (default), has a wrong heading, or is absent",
    )

    add = parser.add_argument_group("odometry and altitude").add_argument
    add(
        "--odometry",
        choices=(*ODOMETERS, "none"),
        help="default: wheels for the path wheeled, dvl for auv, otherwise none",
    )
    add(
        "--slip",
        type=float,
        metavar="SHARE",
        help="share of the time in which the odometry slips and reads twice the speed",
    )
    add("--altitude", type=float, metavar="M", help="add an altitude with this noise, one sigma")

    add = parser.add_argument_group("ranges").add_argument
    add("--beacons", metavar="N|FILE", help="how many, or a CSV file of beacon,x,y,z")
    add("--nearest", type=int, metavar="N", help="only so many of the nearest beacons answer")
    add(
        "--shelves",
        type=Path,
        metavar="FILE",
        help=f"a CSV file of {','.join(Shelf._fields)}; --blocked then acts only behind these",
    )
    add_differences_option(parser)
    add("--range-rate", type=float, metavar="HZ", help="ranges per second, all beacons together")
    add(
        "--antenna",
        type=float,
        nargs=3,
        metavar=("X", "Y", "Z"),
        help="the antenna's offset from the IMU, in metres in the body frame",
    )
    add("--tags", type=Path, metavar="FILE", help="several antennas, as a CSV file of tag,x,y,z")
    add(
        "--beacon-positions",
        type=Path,
        metavar="FILE",
        help="further beacons that move, as a CSV file of t,beacon,x,y,z from t = 0 on",
    )
    for field, (option, unit, meaning) in _RANGE_OPTIONS.items():
        add(option, dest=field, type=float, metavar=unit, help=meaning)


def run(arguments: argparse.Namespace) -> int:
    if arguments.out is None and not arguments.live:
        raise InputError("no output is chosen; give --out DIR or --live")
    if arguments.speed is not None and not arguments.live:
        raise InputError("--speed applies only to a live flight; add --live or leave it out")
    if arguments.live and arguments.differences:
        raise InputError(
            "ROS has no message for differences, so they cannot be --live; write a bag"
        )
    if arguments.live and importlib.util.find_spec("rclpy") is None:
        raise InputError("--live needs ROS 2; source it, see docs/install.md, or write a bag")
    scenario = _scenario(arguments)
    Settings.from_flat(scenario.parameters())  # refuses what `replay` would refuse
    flight = Flight(scenario, arguments.seed)
    if not flight.ranges:
        raise InputError("no range would ever be received; raise --reach or lower --dropouts")
    if arguments.out is not None:
        _write(flight, arguments)
        _describe(flight, arguments)
    if not arguments.live:
        return 0
    from quad_range_observer.ros.sim.live import publish_flight

    return publish_flight(flight, 1.0 if arguments.speed is None else arguments.speed)


def _scenario(arguments: argparse.Namespace) -> Scenario:
    def given(**values: Any) -> dict[str, Any]:
        return {name: value for name, value in values.items() if value is not None}

    base = SCENARIOS.get(arguments.path) or _own_path(Path(arguments.path), arguments.duration)
    # Any angle would do, since the parameters do not tell it.
    heading_offset_rad = math.radians(110) if arguments.orientation == "tilt" else 0.0
    motion, ranges, shelves = base.motion, base.ranges, base.shelves
    if arguments.shelves is not None:
        shelves = _read_shelves(arguments.shelves)
        ranges = replace(ranges, blocked_share=SCENARIOS["warehouse"].ranges.blocked_share)
    odometry = ODOMETERS.get(arguments.odometry) if arguments.odometry else base.odometry
    if arguments.slip is not None:
        if odometry is None:
            raise InputError("--slip needs odometry; add --odometry wheels")
        odometry = replace(odometry, slip_share=arguments.slip)
    if odometry is not None and not odometry.measures[1]:
        if not motion.ground:
            raise InputError("wheels need a level path; choose --odometry dvl or flow")
        motion = motion if arguments.path in SCENARIOS else paths.steered(motion, base.duration_s)
    moving = base.moving_beacons
    if arguments.beacon_positions is not None:
        end_s = base.duration_s if arguments.duration is None else arguments.duration
        moving = read_beacon_paths(arguments.beacon_positions, 0.0, end_s)
    if arguments.tags and arguments.antenna:
        raise InputError("--tags and --antenna both place the antenna; give one of them")
    beacons = _beacons(base, arguments.beacons)
    return replace(
        base,
        tags=Settings.from_flat(read_tags(arguments.tags, print_warning)).tags
        if arguments.tags
        else {},
        moving_beacons=moving,
        motion=motion,
        odometry=odometry,
        has_imu=arguments.imu != "none",
        imu=replace(
            GRADES.get(arguments.imu, base.imu),
            has_orientation=arguments.orientation != "none",
            heading_offset_rad=heading_offset_rad,
        ),
        ranges=_range_errors(ranges, arguments),
        beacons={name: at for name, at in beacons.items() if name not in moving},
        shelves=shelves,
        differences=arguments.differences,
        **given(
            duration_s=arguments.duration,
            nearest=arguments.nearest,
            altitude_stddev_m=arguments.altitude,
            imu_rate_hz=arguments.imu_rate,
            range_rate_hz=arguments.range_rate,
            antenna_offset_body=arguments.antenna and tuple(arguments.antenna),
        ),
    )


def _beacons(base: Scenario, given: str | None) -> Mapping[str, Vector]:
    if given is None:
        return base.beacons
    if given.isdecimal():
        return beacons_around(base.motion, int(given), base.duration_s)
    return read_beacons(given, on_notice=print_warning).positions_map


def _read_shelves(file: Path) -> tuple[Shelf, ...]:
    rows = Table(file, Shelf._fields, on_notice=print_warning).rows()
    shelves = tuple(Shelf(*row) for row in islice(rows, MAX_SHELVES + 1))
    if not 0 < len(shelves) <= MAX_SHELVES:
        raise InputError(f"{file} must list 1 to {MAX_SHELVES} shelves, one in each row")
    for number, shelf in enumerate(shelves, start=1):
        if shelf.x_min >= shelf.x_max or shelf.y_min >= shelf.y_max:
            raise InputError(f"shelf {number} of {file} has no area; put each minimum first")
    return shelves


def _range_errors(errors: RangeErrors, arguments: argparse.Namespace) -> RangeErrors:
    for field, (option, _, _) in _RANGE_OPTIONS.items():
        if (value := getattr(arguments, field)) is not None:
            try:
                errors = replace(errors, **{field: value})
            except InputError as error:
                raise InputError(str(error).replace(field, option)) from None
    return errors


def _own_path(file: Path, duration_s: float | None) -> Scenario:
    if not file.exists():
        raise InputError(
            f"{file} is neither a file nor a built-in path; give a CSV file or one of "
            f"{', '.join(SCENARIOS)}"
        )
    points = read_waypoints(file)
    motion = paths.through_points(points[:, 0], points[:, 1:])
    length_s = float(points[-1, 0] - points[0, 0])
    if duration_s is not None and duration_s > length_s:
        raise InputError(f"{file} ends after {length_s:g} s; give a --duration of at most that")
    return Scenario(motion, length_s if duration_s is None else duration_s)


def _write(flight: Flight, arguments: argparse.Namespace) -> None:
    bag = arguments.format in ("mcap", "sqlite3")
    recording = () if arguments.live else (_BAG,) if bag else tuple(writers.csv_files(flight))
    written = (*recording, *writers.setup_files(flight))
    _refuse_to_mix(arguments.out, written)
    given = (
        arguments.path,
        arguments.beacons,
        arguments.shelves,
        arguments.tags,
        arguments.beacon_positions,
    )
    inputs = [Path(name) for name in given if name and Path(name).is_file()]
    with staged_outputs(arguments.out, written, inputs=inputs) as staging:
        if recording and not bag:
            writers.write_csv_folder(flight, staging)
        else:
            writers.write_setup(flight, staging)
        if bag:
            writers.write_bag(flight, staging / _BAG, arguments.format)


def _refuse_to_mix(folder: Path, written: tuple[str, ...]) -> None:
    """Only a simulated flight of the same form is replaced: a real recording has the same names."""
    parameters = folder / "params.yaml"
    mark = writers.SIMULATED_MARK.strip().encode()
    simulated = parameters.is_file() and parameters.read_bytes().startswith(mark)
    for name in (*_CSV_FILES, _BAG, *_SETUP_FILES):
        if (folder / name).exists() and not (simulated and name in written):
            raise InputError(f"{folder} already holds {name}; give --out another folder")


def _describe(flight: Flight, arguments: argparse.Namespace) -> None:
    folder: Path = arguments.out
    beacons, parameters = (str(folder / name) for name in _SETUP_FILES)
    fixed = bool(flight.scenario.beacons)
    if arguments.live:
        words = ["node", "--ros-args", "--params-file", parameters]
        words += ["-p", f"beacons_file:={beacons}"] * fixed
    elif arguments.format in (None, "csv"):
        words = ["replay", str(folder), "--out", str(folder / "result")]
    else:
        words = ["replay", str(folder / _BAG), "--params", parameters]
        words += ["--beacons", beacons] * fixed
        words += ["--truth", f"/{TRUTH_TOPIC}", "--out", str(folder / "result")]
    numbers = {
        IMU: len(flight.imu_stamps_ns) * flight.scenario.has_imu,
        RANGES: len(flight.ranges),
        "odometry": len(flight.odometry),
        "altitude": len(flight.altitudes),
        BEACONS: len(flight.beacon_positions),
    }
    counts = ", ".join(f"{number} {SAMPLES[kind]}" for kind, number in numbers.items() if number)
    print_table(
        [
            ("run", f"{flight.scenario.duration_s:g} s, {counts}"),
            ("written to", str(folder)),
            ("next", shlex.join(["quad-range-observer", *words])),
        ]
    )
