"""Merging an IMU's topics, and telling a stuck axis from one that is rightly constant."""

import numpy as np
import pytest

from quad_range_observer import InputError
from quad_range_observer.navigation import ImuSample, Settings
from quad_range_observer.sensors.checks.stuck_check import StuckCheck
from quad_range_observer.sensors.inputs.imu_merging import GyroMerger

MS = 1_000_000
REST = np.array([0.0, 0.0, 9.81, 0.0, 0.0, 0.0])


def merged(accel_ns, gyro_ns, rate, gyro_delay_ns=0):
    unmatched, samples = [], []
    merger = GyroMerger(lambda: unmatched.append(1))
    arrivals = [(t, 0, t) for t in accel_ns] + [(t + gyro_delay_ns, 1, t) for t in gyro_ns]
    for _, is_gyro, t in sorted(arrivals):
        if is_gyro:
            samples += merger.add_gyro(t, (rate(t * 1e-9), 0.0, 0.0))
        else:
            samples += merger.add_accel(ImuSample(t, (0.0, 0.0, 9.8), (7.0, 7.0, 7.0)))
    return np.array([(s.stamp_ns * 1e-9, s.angular_rate_body[0]) for s in samples]), len(unmatched)


@pytest.mark.parametrize("delay_ms", [-100, 0, 100])
@pytest.mark.parametrize(("accel_ms", "gyro_ms"), [(16, 5), (4, 5), (10, 10), (5, 40)])
def test_the_rate_is_that_at_the_accelerometers_stamp(accel_ms, gyro_ms, delay_ms):
    accel_ns, gyro_ns = range(100 * MS, 900 * MS, accel_ms * MS), range(MS, 1000 * MS, gyro_ms * MS)
    rows, unmatched = merged(accel_ns, gyro_ns, lambda t: 3.0 * t, delay_ms * MS)
    assert (len(rows), unmatched) == (len(accel_ns), 0)
    np.testing.assert_allclose(rows[:, 1], 3.0 * rows[:, 0], atol=1e-9)


def test_vibration_in_a_faster_gyro_does_not_alias_into_a_bias():
    accel_ns, gyro_ns = range(100 * MS, 900 * MS, 10 * MS), range(0, 1000 * MS, 2500_000)
    rows, _ = merged(accel_ns, gyro_ns, lambda t: np.cos(2 * np.pi * 100 * t))
    assert abs(rows[1:, 1]).max() < 1e-6


def test_no_rate_is_made_up_across_a_gap_and_a_stray_stamp_locks_nothing_out():
    gyro_ns = [t for t in range(0, 3000 * MS, 10 * MS) if not 1000 * MS < t < 2000 * MS]
    rows, unmatched = merged(range(5 * MS, 2990 * MS, 10 * MS), gyro_ns, lambda t: t)
    assert (unmatched, len(rows)) == (100, 199)
    merger = GyroMerger(pytest.fail)
    for stamp_ns in (0, 10**18, 10 * MS):
        merger.add_gyro(stamp_ns, (1.0, 0.0, 0.0))
    assert merger.add_accel(ImuSample(5 * MS, (0, 0, 9.8), (0, 0, 0)))[0].angular_rate_body[0] == 1


def stuck_problems(values, moves=False, **flat):
    check, problems = StuckCheck(Settings.from_flat(flat)), []
    for count, row in enumerate(values.tolist()):
        if check.add(count * 10 * MS, tuple(row[:3]), tuple(row[3:]), moves=moves):
            problems.append(check.problem(disagreement=False))
    return list(filter(None, problems))


def driving(noise=0.02):
    t = np.arange(1000)[:, None] * 0.01
    swing = [1.5, 1.5, 0.0, 0.0, 0.0, 0.5] * np.sin(2.0 * t + np.arange(6))
    return REST + swing + noise * np.random.default_rng(0).normal(size=swing.shape)


def test_constant_values_that_are_no_fault():
    ideal, coarse, planar, deadband = driving(0.0), driving(), driving(), driving()
    ideal[500:] = ideal[500]
    coarse[500:] = REST
    planar[:, 2:5] = REST[2:5]
    deadband[500:] = (
        REST + [0.02, 0.02, 0.02, 0.002, 0.002, 0.0] * np.sin(np.arange(500) * 2.5)[:, None]
    )
    assert stuck_problems(ideal, moves=True) == []
    assert stuck_problems(coarse.round(2)) == []
    assert stuck_problems(planar, moves=True, two_d_mode=True) == []
    assert stuck_problems(deadband, moves=True) == []
    assert stuck_problems(np.repeat(driving()[::10], 10, axis=0), moves=True) == []


def test_a_reading_that_looks_like_rest_is_stuck_once_the_vehicle_moves():
    values = driving()
    values[500:] = REST + 0.001
    assert stuck_problems(values) == []
    assert {each.blocking for each in stuck_problems(values, moves=True)} == {True}


def test_an_axis_that_never_lived_is_named_but_costs_no_trust_by_itself():
    values = driving()
    values[:, 3] = 0.0
    (problem,) = set(stuck_problems(values))
    assert ("gyro's x axis" in problem.text, problem.blocking) == (True, False)


@pytest.mark.parametrize("flat", [{"imu.gyro_signs": [1, 0, 1]}, {"beacons_scale": [1, 1, 0]}])
def test_a_factor_that_would_erase_an_axis_is_refused(flat):
    with pytest.raises(InputError, match=next(iter(flat))):
        Settings.from_flat(flat)
