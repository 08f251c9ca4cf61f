"""The estimator's CPU time compared with filterpy's."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
from filterpy.kalman import KalmanFilter  # type: ignore[import-untyped]

from benchmarks import contenders
from benchmarks.tables import Row, Section, ratio_row
from quad_range_observer.geometry.vectors import UP, Array, Vector, add
from quad_range_observer.navigation import Navigator
from quad_range_observer.navigation.augmented.lifted_filter import LiftedFilter, navigation_forms
from quad_range_observer.simulation.flight import Flight
from quad_range_observer.simulation.scenario import SCENARIOS, beacon_grid, beacons_around

DRONE = replace(SCENARIOS["drone"], imu_rate_hz=200.0, range_rate_hz=20.0)
_STEP_RATE_HZ = 50.0
_CONVERGED_M, _SPACING_M = 2.0, 10.0

# Gives its last position.
Job = Callable[[], Array]


def run(quick: bool) -> Section:
    seconds, repeats = (30.0, 1) if quick else (120.0, 7)
    sites = [*(beacons_around(DRONE.motion, count) for count in (1, 4, 8)), _site(8, 4)]
    rows = [_whole_estimator(beacons, seconds, repeats) for beacons in sites]
    return Section(
        f"CPU time for {seconds:g} s of the drone's flight, best of {repeats} interleaved runs. "
        "The `Navigator` gets a 200 Hz MEMS IMU and 20 Hz ranges, starts with no guess, and is "
        "asked for its status once a second. The EKF has 15 error states, predicts at each IMU "
        "sample and is told its start. On the site of 500 the nearest eight answer, and these "
        "change as the drone flies. In the last row ours builds its matrices and its noise at "
        "each step, while filterpy's are ready-made.",
        [*rows, _large_site(seconds, repeats), _augmented_step(seconds, repeats)],
    )


def _site(columns: int, rows: int) -> dict[str, Vector]:
    """A grid about the flight, with beacons high and low."""
    grid = beacon_grid(columns, rows, _SPACING_M, DRONE.motion.centre_map[2])
    x, y, _ = DRONE.motion.centre_map
    corner = (x - _SPACING_M * (columns - 1) / 2, y - _SPACING_M * (rows - 1) / 2, 0.0)
    return {
        name: add(add(place, corner), UP, 4.0 * (-1) ** sum(divmod(index, rows)))
        for index, (name, place) in enumerate(grid.items())
    }


def _navigating(flight: Flight) -> Job:
    samples, settings = list(flight.samples()), flight.settings()

    def ours() -> Array:
        navigator, ticks_a_second = Navigator(settings), round(settings.frequency)
        for tick, estimate in enumerate(contenders.navigate(navigator, samples)):
            position_map = estimate.position_map
            if tick % ticks_a_second == 0:
                navigator.status()
        return np.array(position_map)

    return ours


def _true_end(flight: Flight) -> Array:
    return np.asarray(flight.position_at(flight.imu_stamps_ns[-1:])[0])


def _whole_estimator(beacons: Mapping[str, Vector], seconds: float, repeats: int) -> Row:
    flight = Flight(replace(DRONE, duration_s=seconds, beacons=beacons))
    samples, start = list(flight.samples()), contenders.true_start(flight)

    def theirs() -> Array:
        return deque(contenders.follow(contenders.new_ekf(flight, start), samples), maxlen=1)[0]

    times_s = race((_navigating(flight), theirs), repeats, _true_end(flight))
    heard = "one beacon" if len(beacons) == 1 else f"{len(beacons)} beacons"
    what = f"the whole estimator with {heard}, compared with the EKF on filterpy"
    return ratio_row(what, times_s[0], times_s[1], "s", 1.0)


def _large_site(seconds: float, repeats: int) -> Row:
    large, small = (
        Flight(replace(DRONE, duration_s=seconds, beacons=beacons, nearest=8))
        for beacons in (_site(25, 20), _site(4, 2))
    )
    times_s = race((_navigating(large), _navigating(small)), repeats, _true_end(large))
    what = "the whole estimator on a site of 500 beacons, compared with a site of eight"
    return ratio_row(what, times_s[0], times_s[1], "s", 1.2)


def _augmented_step(seconds: float, repeats: int) -> Row:
    """The paper's problem: the true acceleration, and one range at each step."""
    flight = Flight(replace(DRONE, duration_s=seconds, range_rate_hz=_STEP_RATE_HZ))
    dt, variance = 1 / _STEP_RATE_HZ, DRONE.ranges.stddev_m**2
    time_s = flight.time_s([one.stamp_ns for one in flight.ranges])
    inputs = DRONE.motion.acceleration(time_s - dt / 2).tolist()
    ranges_m = [one.range_m for one in flight.ranges]
    noise = np.zeros((7, 7))
    shape = np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]])
    noise[:6, :6] = DRONE.imu.accel_noise_density**2 * np.kron(shape, np.eye(3))
    system = contenders.paper_system()
    ready_made = [system.step(dt, u) for u in inputs]

    def ours() -> Array:
        lifted = LiftedFilter(navigation_forms(False), np.zeros(6), contenders.PAPER_M0 * np.eye(6))
        transition, half = np.eye(7), dt * dt / 2
        for (x, y, z), range_m in zip(inputs, ranges_m, strict=True):
            transition[0, 3] = transition[1, 4] = transition[2, 5] = dt
            transition[:6, 6] = (x * half, y * half, z * half, x * dt, y * dt, z * dt)
            lifted.predict(transition, noise)
            row = np.zeros(lifted.size)
            row[0] = 1.0
            output = np.array([(range_m**2 - variance) / 2])
            lifted.update(row, output, variance * (range_m**2 + variance / 2), np.inf)
        return lifted.columns[3:6, 0]

    def theirs() -> Array:
        kalman = KalmanFilter(dim_x=9, dim_z=1)
        kalman.x, kalman.B, kalman.H = np.zeros(9), np.eye(9), system.output_matrix
        kalman.P *= contenders.PAPER_M0
        kalman.Q *= contenders.PAPER_V * dt
        kalman.R *= contenders.PAPER_W / dt
        for (transition, offset), range_m in zip(ready_made, ranges_m, strict=True):
            kalman.predict(u=offset, F=transition)
            kalman.update(range_m**2 / 2)
        return np.asarray(kalman.x[3:6])

    times_s = race((ours, theirs), repeats, DRONE.motion.position(time_s[-1])[0])
    ours_us, theirs_us = (1e6 * total_s / len(inputs) for total_s in times_s)
    what = "one predict and update of the 9-state augmented filter, compared with filterpy's"
    return ratio_row(what, ours_us, theirs_us, "us", 1.0)


def race(jobs: tuple[Job, Job], repeats: int, true_end_map: Array) -> list[float]:
    """The least CPU time of each. The time of a filter that does not work would mean nothing."""
    best_s = [np.inf] * len(jobs)
    for _ in range(repeats):
        for index, job in enumerate(jobs):
            start_s = time.process_time()
            end_map = job()
            best_s[index] = min(best_s[index], time.process_time() - start_s)
            if not (error_m := np.linalg.norm(end_map - true_end_map)) < _CONVERGED_M:
                raise RuntimeError(f"{job.__qualname__} ends {error_m:.3g} m from the truth")
    return best_s
