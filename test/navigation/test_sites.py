"""Sites as users have them: shelves, robots that stand, and many beacons."""

from dataclasses import replace

import numpy as np
import pytest
from driving import first_heading
from faults import fly_carried
from flying import SIX_AXIS, fly, scenario
from scipy.spatial.transform import Rotation

from quad_range_observer.navigation.measurements.blockage import LEAST_SHARE
from quad_range_observer.navigation.measurements.range import WANDER
from quad_range_observer.simulation.imu import GRADES
from quad_range_observer.simulation.range_errors import RangeErrors
from quad_range_observer.simulation.scenario import SCENARIOS, beacon_grid

HALL = replace(SCENARIOS["warehouse"], imu=SIX_AXIS, duration_s=80)
POOR_GYRO = replace(GRADES["consumer"], has_orientation=False)


def heading_errors_deg(run):
    true = Rotation.from_quat(run.flight.orientation_at([each.stamp_ns for each in run.estimates]))
    ours = Rotation.from_quat([each.orientation_xyzw for each in run.estimates])
    return abs((ours * true.inv()).as_rotvec(degrees=True)[:, 2])


def track_of(run):
    return run.navigator._estimator.track


def crowded(count, seed, **options):
    places = np.random.default_rng(seed).uniform((-8, -20, 0), (22, 10, 8), (count, 3))
    beacons = {f"b{index}": tuple(place) for index, place in enumerate(places.tolist())}
    errors = RangeErrors(wander_stddev_m=0.12, wander_time_s=10.0)
    changes = {"ranges": errors, "range_rate_hz": 4 * count, "imu": SIX_AXIS, "duration_s": 30}
    return fly(scenario(beacons=beacons, **changes), seed, **options)


@pytest.fixture(scope="module")
def in_the_hall():
    return fly(replace(HALL, has_imu=False), keep_history=True)


def test_shelves_cost_neither_trust_nor_accuracy(in_the_hall):
    assert in_the_hall.trusted_share(5) > 0.97
    assert in_the_hall.rmse(5) < 0.12
    assert heading_errors_deg(in_the_hall)[in_the_hall.during(40)].max() < 5
    assert in_the_hall.navigator.status().range_faults == ()


def test_the_sites_share_of_blocked_ranges_is_learnt(in_the_hall):
    assert 0.1 < track_of(in_the_hall).monitor.share < 0.4
    clear = fly(replace(HALL, has_imu=False, ranges=replace(HALL.ranges, blocked_share=0.0)))
    assert track_of(clear).monitor.share < 1.5 * LEAST_SHARE


def test_the_smoother_leaves_the_blocked_ranges_out_too(in_the_hall):
    smooth = in_the_hall.smoothed()
    assert smooth.rmse(5) < in_the_hall.rmse(5)
    assert smooth.trusted_share(5) > 0.97


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_blocked_ranges_never_cost_the_odometry_its_place(seed):
    run = fly(HALL, seed)
    assert not [each for each in run.notices if "odometry" in each]
    assert run.trusted_share(5) > 0.95
    assert run.misleading_share() == 0


def test_standing_wheels_hold_a_given_heading_and_measure_the_gyros_bias():
    parked = replace(HALL, imu=POOR_GYRO, duration_s=19)
    run = fly(parked, 0, first_heading(parked))
    assert heading_errors_deg(run)[run.during(2)].max() < 1.5
    true_rad_s = run.flight.imu.gyro_bias_body
    assert np.linalg.norm(run.estimates[-1].gyro_bias_body - true_rad_s) < 1e-3
    assert np.linalg.norm(true_rad_s) > 5e-3


@pytest.mark.parametrize("has_imu", [True, False])
def test_ranges_overrule_standing_wheels_and_the_heading_carries_over(has_imu):
    parked = replace(HALL, has_imu=has_imu, duration_s=19, shelves=(), ranges=RangeErrors())
    run = fly_carried(parked, 0, 8, (2.5, 1.5, 0.0), first_heading(parked))
    assert run.misleading_share() < 0.03
    assert run.trusted_share(15) == 1
    assert run.rmse(15) < 0.2
    assert heading_errors_deg(run)[-1] < 3


@pytest.mark.slow
def test_many_beacons_beat_few_with_an_honest_covariance():
    few = [crowded(12, seed) for seed in range(4)]
    many = [crowded(32, seed, keep_history=True) for seed in range(4)]
    assert np.mean([run.rmse(10) for run in many]) < 0.8 * np.mean([run.rmse(10) for run in few])
    for runs in (many, [run.smoothed() for run in many]):
        assert 0.4 < np.mean([run.nees(10) for run in runs]) < 2.0


@pytest.mark.slow
def test_the_filter_holds_only_the_beacons_in_reach_and_so_does_the_smoother():
    site = beacon_grid(25, 20, 4.0, 4.5)
    errors = RangeErrors(stddev_m=0.05, wander_stddev_m=0.1, wander_time_s=10.0)
    chosen = replace(HALL, has_imu=False, beacons=site, shelves=(), ranges=errors)
    run = fly(chosen, keep_history=True)
    held = [key for key in track_of(run).filter.layout.places if key[0] == WANDER]
    assert 6 <= len(held) <= 16 < 24 < len(run.navigator.status().beacons)
    assert max(run.nees(5), run.smoothed().nees(5)) < 2.0
    assert run.smoothed().rmse(5) < run.rmse(5)
