"""White noise is measured, so that the defaults serve. A setting that the user states binds."""

from dataclasses import replace

import numpy as np
import pytest
from driving import WHEELS, flow_drone, rover
from flying import Run, feed, fly, scenario

from quad_range_observer.navigation import Navigator, Settings
from quad_range_observer.navigation.measurements.white_noise import ReadingNoise
from quad_range_observer.navigation.timeline import window as column
from quad_range_observer.simulation.flight import Flight
from quad_range_observer.simulation.imu import GRADES
from quad_range_observer.simulation.range_errors import RangeErrors

ACCEL, GYRO = "imu.accel_noise_density", "imu.gyro_noise_density"


def fly_without(chosen, *names):
    """With those parameters left at their defaults."""
    flight, notices = Flight(chosen, 0, start_ns=0), []
    kept = {name: value for name, value in chosen.parameters().items() if name not in names}
    navigator = Navigator(Settings.from_flat(kept), on_notice=notices.append)
    return Run(flight, navigator, feed(navigator, flight.samples()), notices)


def densities(run):
    steps = run.navigator._estimator.buffer.last(1.0).steps
    return np.sqrt(steps[:, [column.ACCEL_NOISE, column.GYRO_NOISE]].mean(axis=0))


def test_a_density_that_is_not_stated_is_about_twice_the_imus_own():
    grade = GRADES["mems"]
    run = fly_without(scenario(beacon_count=4, duration_s=10), ACCEL, GYRO)
    ratios = densities(run) / (grade.accel_noise_density, grade.gyro_noise_density)
    assert ratios == pytest.approx([2.0, 2.0], abs=0.6)


def test_a_stated_density_binds_even_if_it_is_the_default():
    defaults = {name: Settings().to_flat()[name] for name in (ACCEL, GYRO)}
    run = fly(scenario(beacon_count=4, duration_s=10), 0, defaults)
    assert densities(run) == pytest.approx(list(defaults.values()))


def test_a_setting_counts_as_stated_however_it_is_given():
    assert Settings().stated == frozenset()
    assert Settings.from_flat({ACCEL: 0.05}).updated({"frequency": 20}).stated >= {ACCEL}
    assert Settings(imu=replace(Settings().imu, gyro_noise_density=0.01)).stated == {GYRO}


@pytest.mark.slow
def test_odometry_shows_the_noise_of_ranges_that_come_seldom():
    chosen = rover("wheels", 4, ranges=RangeErrors(stddev_m=0.5), range_rate_hz=4, duration_s=120)
    run = fly_without(chosen, "range.stddev")
    assert run.rmse(60) < 1.25 * fly(chosen).rmse(60)
    assert run.nees(60) < 2.5


def test_noisy_flow_is_not_taken_for_slipping():
    run = fly_without(flow_drone(4, duration_s=20), "odometry.stddev")
    odometry = run.navigator.status().odometry
    assert odometry.drops.get("refused", 0) < 0.02 * odometry.samples
    assert run.notices == []
    assert run.trusted_share(5) == 1


def test_noisy_wheels_leave_the_covariance_honest():
    noisy = replace(WHEELS, stddev=0.3, turn_stddev=0.15)
    run = fly_without(rover("wheels", 4, odometry=noisy), "odometry.stddev", "odometry.turn_stddev")
    assert run.nees(15) < 2.0
    assert run.trusted_share(15) == 1


def test_neither_motion_nor_steps_pass_for_noise():
    time_s, meter = np.arange(400) / 20, ReadingNoise()
    speeds = np.sin(time_s) + time_s // 3 + np.random.default_rng(0).normal(0, 0.05, len(time_s))
    variances = [meter.measured(speed, 0.01**2) for speed in speeds.tolist()]
    assert np.sqrt(variances[-1]) == pytest.approx(0.05, rel=0.25)
    assert meter.measured(speeds[-1], 0.2**2) == 0.2**2
