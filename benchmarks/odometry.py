"""Vehicles with odometry, and what the augmented filter contributes in each mode."""

from __future__ import annotations

import math
import time
from collections import deque
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from statistics import median
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

from benchmarks.contenders import navigate, trajectory_of
from benchmarks.speed import race
from benchmarks.tables import Row, Section, ratio_row
from quad_range_observer.geometry.vectors import Array
from quad_range_observer.navigation import Navigator
from quad_range_observer.navigation.augmented.odometry_filter import OdometryFilter
from quad_range_observer.navigation.augmented.vehicle_filter import AugmentedFilter
from quad_range_observer.simulation import paths
from quad_range_observer.simulation.aiding import ODOMETERS
from quad_range_observer.simulation.flight import Flight
from quad_range_observer.simulation.imu import GRADES
from quad_range_observer.simulation.range_errors import RangeErrors
from quad_range_observer.simulation.scenario import SCENARIOS, Scenario, beacons_around

SLOW_M_S, MOST_TRAVEL_M = 0.3, 10.0
# The ranges share a bias as large as the default setting allows for.
ROVER = replace(
    SCENARIOS["wheeled"], motion=paths.wheeled(SLOW_M_S), ranges=RangeErrors(bias_stddev_m=0.2)
)
DRONE, SIX_AXIS = SCENARIOS["drone"], replace(GRADES["mems"], has_orientation=False)
FLOW = replace(
    DRONE,
    motion=paths.drone((3.0, 2.0, 0.5), (0.25, 0.4, 0.3)),
    imu=SIX_AXIS,
    odometry=ODOMETERS["flow"],
    altitude_stddev_m=0.03,
)


def _with_beacons(scenario: Scenario, count: int) -> Scenario:
    return replace(scenario, beacons=beacons_around(scenario.motion, count))


MODES = {
    "IMU, 1 beacon": DRONE,
    "IMU, 4 beacons": _with_beacons(DRONE, 4),
    "wheels and compass, 1 beacon": ROVER,
    "wheels and gyro, 2 beacons": _with_beacons(replace(ROVER, imu=SIX_AXIS), 2),
    "wheels alone, 2 beacons": _with_beacons(replace(ROVER, has_imu=False), 2),
    "flow and altitude, 2 beacons": _with_beacons(FLOW, 2),
    "DVL, depth and compass, 1 beacon": replace(SCENARIOS["auv"], duration_s=400.0),
}


class Outcome(NamedTuple):
    """Until the first trusted estimate: the time, the way and the CPU time. Then the RMSE."""

    time_s: float
    travel_m: float
    cpu_s: float
    rmse_m: float


def run(quick: bool) -> Section:
    seeds = range(1 if quick else 9)
    with ProcessPoolExecutor() as pool:
        pending = {
            (mode, variant): pool.map(partial(_outcome, mode, variant), seeds)
            for mode in MODES
            for variant in ("on", "off", "augmented")
        }
        outcomes = {key: list(each) for key, each in pending.items()}
    grid = [["mode", "trusted after", "CPU until then", "RMSE", "RMSE of the augmented filter"]]
    for mode in MODES:
        on, off, alone = (
            Outcome(*map(median, zip(*outcomes[mode, v], strict=True)))
            for v in ("on", "off", "augmented")
        )
        cells = [f"{on.time_s:.1f} s ({off.time_s:.1f})", f"{on.cpu_s:.2f} s ({off.cpu_s:.2f})"]
        grid.append(
            [mode, *cells, f"{on.rmse_m:.3f} m ({off.rmse_m:.3f})", f"{alone.rmse_m:.3f} m"]
        )
    travels_m = [each.travel_m for each in outcomes["wheels and compass, 1 beacon", "on"]]
    travel = Row(
        f"travel of a rover at {SLOW_M_S:g} m/s, with a compass and one beacon, until trust",
        f"{median(travels_m):.1f} m, at worst {max(travels_m):.1f} m",
        f"at most {MOST_TRAVEL_M:g} m",
        max(travels_m) <= MOST_TRAVEL_M,
    )
    return Section(
        f"Medians of {len(seeds)} seeds, with no guess; the RMSE is that of the second half. In "
        "brackets the augmented filter gives the fit no start, which then starts from all around. "
        "The cost is the CPU time of the same drive with two beacons, best of interleaved runs: "
        f"with wheels alone, and with a {ROVER.imu_rate_hz:g} Hz IMU and no wheels.",
        [travel, _cost(1 if quick else 7)],
        grid,
    )


def _outcome(mode: str, variant: str, seed: int) -> Outcome:
    flight = Flight(MODES[mode], seed)
    settings = flight.settings().updated(
        {"estimator": "augmented"} if variant == "augmented" else {}
    )
    samples, estimates, first = list(flight.samples()), [], (math.inf, math.inf)
    with ExitStack() as stack:
        for kind in (AugmentedFilter, OdometryFilter) if variant == "off" else ():
            stack.enter_context(patch.object(kind, "guesses", return_value=[]))
        start_s = time.process_time()
        for estimate in navigate(Navigator(settings), samples):
            estimates.append(estimate)
            if estimate.trusted and first[0] == math.inf:
                first = ((estimate.stamp_ns - flight.start_ns) / 1e9, time.process_time() - start_s)
    way = flight.scenario.motion.position(
        np.arange(0.0, min(first[0], flight.scenario.duration_s), 0.05)
    )
    travel_m = float(np.linalg.norm(np.diff(way, axis=0), axis=1).sum())
    return Outcome(first[0], travel_m, first[1], trajectory_of(estimates).rmse_m(flight))


def _cost(repeats: int) -> Row:
    """On the brisk figure of eight, where the IMU alone finds the position too."""
    drive = _with_beacons(SCENARIOS["rover"], 2)
    planar, inertial = (
        Flight(replace(drive, has_imu=False, odometry=ODOMETERS["wheels"])),
        Flight(drive),
    )
    samples = {flight: list(flight.samples()) for flight in (planar, inertial)}

    def follow(flight: Flight) -> Array:
        (last,) = deque(navigate(Navigator(flight.settings()), samples[flight]), maxlen=1)
        return np.array(last.position_map)

    def by_wheels() -> Array:
        return follow(planar)

    def by_imu() -> Array:
        return follow(inertial)

    ours_s, theirs_s = race(
        (by_wheels, by_imu), repeats, drive.motion.position(drive.duration_s)[0]
    )
    return ratio_row(
        "the planar mode with no IMU, compared with the inertial one", ours_s, theirs_s, "s", 1.0
    )
