"""How much motion one beacon needs, for each IMU grade and distance."""

from __future__ import annotations

from bisect import bisect_left
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache, partial
from statistics import mean, median

import numpy as np

from benchmarks.contenders import navigate, trajectory_of
from benchmarks.tables import Section
from quad_range_observer.navigation import Navigator
from quad_range_observer.simulation.flight import Flight
from quad_range_observer.simulation.imu import GRADES
from quad_range_observer.simulation.scenario import SCENARIOS, Scenario

DRONE = SCENARIOS["drone"]
GRADE_NAMES = ("tactical", "industrial", "mems", "consumer")
DISTANCES_M = (5.0, 10.0, 30.0, 100.0)
# Much above the last, the drone would have to fall faster than gravity pulls it.
SWINGS_M = (0.125, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0, 12.0)
_TIMES_S = np.arange(0.0, DRONE.duration_s, 0.01)
_AMPLITUDES_M = np.abs(DRONE.motion.displacement(_TIMES_S)).max(axis=0)


def run(quick: bool) -> Section:
    seeds = range(1 if quick else 3)
    distances_m, swings_m = (DISTANCES_M[1:2], SWINGS_M[1::2]) if quick else (DISTANCES_M, SWINGS_M)
    with ProcessPoolExecutor() as pool:
        pending = {
            grade: pool.map(partial(_least_swing, grade, swings_m, seeds), distances_m)
            for grade in GRADE_NAMES
        }
        grid = [[grade, *cells] for grade, cells in pending.items()]
    _, along_y, along_z = _AMPLITUDES_M / _AMPLITUDES_M[0]
    peak_m_s2 = np.linalg.norm(DRONE.motion.acceleration(_TIMES_S), axis=1).max()
    return Section(
        "The least swing at which the position is trusted, to within the default "
        f"{Flight(DRONE).settings().health.max_position_error:g} m, for most of the second half "
        f"of {DRONE.duration_s:g} s in each of {len(seeds)} seeds; in brackets the median RMSE "
        f"of that half. The swing is the drone's amplitude along x, with {along_y:.2g} of it "
        f"along y and {along_z:.2g} along z; each metre of it takes up to "
        f"{peak_m_s2 / _AMPLITUDES_M[0]:.1f} m/s^2. It is found by bisection among "
        f"{', '.join(f'{swing_m:g}' for swing_m in swings_m)} m. The distance is from the beacon "
        f"to the centre of the motion. Ranges come at {DRONE.range_rate_hz:g} Hz with "
        f"{DRONE.ranges.stddev_m:g} m of noise, and the IMU gives an absolute heading.",
        grid=[["IMU grade", *(f"at {distance_m:g} m" for distance_m in distances_m)], *grid],
    )


def _least_swing(grade: str, swings_m: tuple[float, ...], seeds: range, distance_m: float) -> str:
    centre_map = np.array(DRONE.motion.centre_map)
    x, y, z = (centre_map * distance_m / np.linalg.norm(centre_map)).tolist()

    @cache
    def errors_m(swing_m: float) -> list[float]:
        motion = DRONE.motion.centred((x, y, z)).scaled(swing_m / _AMPLITUDES_M[0])
        return _errors_if_trusted_m(replace(DRONE, motion=motion, imu=GRADES[grade]), seeds)

    rung = bisect_left(swings_m, True, key=lambda swing_m: bool(errors_m(swing_m)))
    if rung == len(swings_m):
        return "none"
    return f"{swings_m[rung]:g} m ({median(errors_m(swings_m[rung])):.2f} m)"


def _errors_if_trusted_m(scenario: Scenario, seeds: range) -> list[float]:
    """The RMSE of each seed, or nothing once one of them is mostly untrusted."""
    errors_m = []
    for seed in seeds:
        flight = Flight(scenario, seed)
        estimates = list(navigate(Navigator(flight.settings()), flight.samples()))
        if mean(one.trusted for one in estimates[len(estimates) // 2 :]) <= 0.5:
            return []
        errors_m.append(trajectory_of(estimates).rmse_m(flight))
    return errors_m
