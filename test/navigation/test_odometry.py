"""Vehicles that measure their velocity."""

from dataclasses import replace

import numpy as np
import pytest
from driving import (
    changed,
    first_heading,
    flow_drone,
    rover,
    silent,
    slipping,
    speed_times,
    straight,
)
from faults import fly_carried, ranges_off, scaled
from flying import feed, fly, scenario, seconds
from scipy.spatial.transform import Rotation

from quad_range_observer.navigation import (
    AltitudeSample,
    ImuSample,
    Navigator,
    OdometrySample,
    PoseHint,
)
from quad_range_observer.simulation import paths
from quad_range_observer.simulation.flight import Flight
from quad_range_observer.simulation.imu import GRADES
from quad_range_observer.simulation.range_errors import RangeErrors

MODES = {
    "compass and wheels, one beacon": rover("compass", 1),
    "gyro and wheels, two beacons": rover("gyro", 2),
    "wheels alone, two beacons": rover("wheels", 2),
    "wheels alone, four beacons": rover("wheels", 4),
    "flow and altitude, two beacons": flow_drone(2),
}


def nees_per_axis(run, start_s):
    return run.nees(start_s) * 3 / run.navigator.settings.axes


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.slow
def test_few_beacons_give_the_position_with_no_guess(mode):
    run = fly(MODES[mode], keep_history=True)
    assert run.trusted_share(25) == 1
    assert run.rmse(30) < 0.2
    assert run.misleading_share() == run.unprotected_share() == 0
    assert run.notices == []
    smoothed = run.smoothed()
    assert smoothed.rmse(1) < min(0.2, run.rmse(1))
    assert smoothed.trusted_share(1) > 0.95


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ["refined", "augmented"])
@pytest.mark.parametrize("mode", MODES)
def test_the_covariance_matches_the_errors(mode, estimator):
    runs = [fly(MODES[mode], seed, {"estimator": estimator}) for seed in range(6)]
    assert 0.25 < np.mean([nees_per_axis(run, 30) for run in runs]) < 1.5
    assert max(run.misleading_share() for run in runs) == 0
    assert min(run.trusted_share(30) for run in runs) > 0.9


@pytest.mark.slow
def test_an_auv_with_a_dvl_and_a_depth_outlasts_a_lost_bottom_lock():
    runs = [fly(scenario("auv", duration_s=500), seed, edit=silent(300, 330)) for seed in range(3)]
    assert min(run.trusted_share(350) for run in runs) == 1
    assert max(run.rmse(250) for run in runs) < 1.5
    assert 0.2 < np.mean([run.nees(250) for run in runs]) < 2


@pytest.mark.parametrize("heading_rad", [0.0, 2.0, 4.0])
def test_the_augmented_filter_needs_no_heading(heading_rad):
    def turned(t):
        return Rotation.from_euler("z", heading_rad).apply(loop.displacement(t))

    loop = paths.wheeled()
    motion = replace(loop, displacement=turned, heading=lambda t: loop.heading(t) + heading_rad)
    run = fly(rover("wheels", 2, motion=motion, duration_s=40), 0, {"estimator": "augmented"})
    assert run.navigator.status().stage == "augmented"
    assert run.rmse(25) < 0.25
    true = Rotation.from_quat(run.flight.orientation_at(run.estimates[-1].stamp_ns)[0])
    assert (Rotation.from_quat(run.estimates[-1].orientation_xyzw) * true.inv()).magnitude() < 0.1


@pytest.mark.parametrize(("sensors", "count"), [("compass", 1), ("gyro", 2), ("wheels", 2)])
@pytest.mark.slow
def test_a_straight_line_leaves_a_mirror_image_and_the_advice_is_to_turn(sensors, count):
    beacons = dict(list({"a": (0, 0, 0), "b": (15, 1.5, 0)}.items())[:count])
    line = straight((-5.0, -4.5, -2.0), 0.1)
    run = fly(rover(sensors, count, motion=line, beacons=beacons, duration_s=40))
    assert not run.trusted.any()
    assert not any(each.pe_ok for each in run.estimates)
    assert "curve" in run.navigator.status().advice


@pytest.mark.parametrize("sensors", ["gyro", "wheels"])
def test_one_beacon_and_no_heading_is_never_trusted(sensors):
    run = fly(rover(sensors, 1, duration_s=30))
    assert not run.trusted.any()
    assert run.reasons(5) == {"the heading is unknown"}


def test_a_pose_gives_one_beacon_its_heading():
    flight = Flight(rover("wheels", 1, duration_s=40), start_ns=0)
    samples, navigator = list(flight.samples()), Navigator(flight.settings())
    feed(navigator, samples[:200])
    heading_rad = flight.scenario.motion.heading(flight.time_s([samples[200].stamp_ns]))[0]
    navigator.set_pose(PoseHint((0.0, 0.0, 0.0), (0.0, 0.0, 0.0), heading_rad, 0.02))
    trusted = [each for each in feed(navigator, samples[200:]) if each.trusted]
    errors = [each.position_map - flight.position_at(each.stamp_ns)[0] for each in trusted]
    assert len(errors) > 100
    assert np.linalg.norm(errors, axis=1).max() < 1


@pytest.mark.slow
def test_with_no_compass_the_covariance_shows_the_turn_about_one_beacon():
    chosen = rover("wheels", 1, duration_s=400)
    runs = [fly(chosen, seed, first_heading(chosen)) for seed in range(4)]
    assert max(run.misleading_share() for run in runs) == 0
    assert 0.1 < np.mean([nees_per_axis(run, 300) for run in runs]) < 2
    for run in runs:
        spreads, axes = np.linalg.eigh(run.covariances[-1][:2, :2])
        radial = run.positions[-1, :2] / np.linalg.norm(run.positions[-1, :2])
        assert spreads[1] > 20 * spreads[0]
        assert abs(axes[:, 1] @ radial) < 0.1
        assert "the heading has drifted" in run.reasons(300)
        assert any("turns about the beacon" in text for text in run.notices)


@pytest.mark.parametrize(("sensors", "count"), [("compass", 1), ("gyro", 1), ("wheels", 1)])
def test_a_robot_that_stands_does_not_drift(sensors, count):
    chosen = rover(sensors, count, motion=paths.wheeled().pausing(35, 200), duration_s=110)
    run = fly(chosen, 1, {} if sensors == "compass" else first_heading(chosen))
    standing = run.during(50)
    assert run.trusted[standing].all()
    assert np.ptp(run.positions[standing], axis=0).max() < 0.05
    first, last = (run.estimates[index] for index in np.flatnonzero(standing)[[0, -1]])
    assert last.covariance[8, 8] <= first.covariance[8, 8] * 1.001
    np.testing.assert_allclose(last.orientation_xyzw, first.orientation_xyzw, atol=0.005)


def test_slipping_wheels_do_no_harm_and_are_reported():
    clean, run = (fly(rover("compass", 1, odometry=slipping(share))) for share in (0, 0.1))
    assert run.rmse(30) < clean.rmse(30) + 0.05
    assert run.trusted_share(25) == 1
    assert run.navigator.status().odometry.drops["refused"] == pytest.approx(60, abs=3)
    assert ["wheels slip" in text for text in run.notices] == [True]


def test_wheels_that_spin_against_a_wall_do_not_move_the_robot():
    spin = changed(OdometrySample, 30, 60, lambda one: one._replace(velocity_m_s=(0.8, None, None)))
    run = fly(rover("gyro", 2, motion=paths.wheeled().pausing(30, 100), duration_s=50), edit=spin)
    assert run.rmse(30) < 0.2
    assert "wheels slip" in run.navigator.status().odometry.fault


def test_with_no_imu_enough_beacons_see_the_slip():
    run = fly(rover("wheels", 4, odometry=slipping(0.07)))
    assert run.misleading_share() == 0
    assert run.trusted_share(38, 50) > 0.95


@pytest.mark.slow
def test_silent_odometry_leaves_what_the_imu_alone_gives_and_is_reported():
    run, alone = fly(flow_drone(4), edit=silent(20, 99)), fly(flow_drone(4, odometry=None))
    assert run.trusted_share(5) == 1
    assert run.rmse(30) < 1.2 * alone.rmse(30)
    assert "no usable odometry" in run.navigator.status().odometry.fault


@pytest.mark.parametrize("count", [2, 4])
def test_with_no_imu_a_gap_in_the_odometry_ends_trust_until_the_position_is_found_again(count):
    run = fly(rover("wheels", count), edit=silent(20, 28))
    assert run.reasons(20.2, 27.9) == {"a gap in the odometry"}
    assert run.misleading_share() == 0
    assert run.trusted_share(50) == 1


@pytest.mark.parametrize("sensors", ["gyro", "wheels"])
def test_both_scales_are_estimated(sensors):
    longer = changed(
        OdometrySample,
        -1,
        99,
        lambda s: s._replace(velocity_m_s=(0.92 * s.velocity_m_s[0], None, None)),
    )
    chosen = rover(sensors, 3, odometry=replace(slipping(0), scale_stddev=0))
    run = fly(chosen, 0, {"odometry.scale_stddev": 0.05}, lambda s: longer(scaled(1.06)(s)))
    status = run.navigator.status()
    assert (status.odometry_scale, status.range_scale) == pytest.approx((0.92, 1.06), abs=0.01)
    assert run.trusted_share(15) == 1
    assert run.rmse(30) < 0.1


@pytest.mark.parametrize("sensors", ["gyro", "wheels"])
@pytest.mark.slow
def test_a_sensor_on_an_arm_and_turned(sensors):
    arm, turn = np.array([0.6, -0.4, 0.1]), Rotation.from_euler("xyz", (np.pi, 0, 0.7))

    def mounted(sample):
        rate = np.array([0.0, 0.0, sample.yaw_rate_rad_s])
        velocity = turn.apply(np.add([sample.velocity_m_s[0], 0, 0], np.cross(rate, arm)), True)
        return OdometrySample(sample.stamp_ns, tuple(velocity.tolist()), -sample.yaw_rate_rad_s)

    pose = {"odometry.mounting_position": arm, "odometry.mounting_rpy": (np.pi, 0, 0.7)}
    edit = changed(OdometrySample, -1, 99, mounted)
    plain, run = fly(rover(sensors, 2)), fly(rover(sensors, 2), 0, pose, edit)
    assert run.rmse(30) < plain.rmse(30) + 0.02
    assert fly(rover(sensors, 2), 0, {}, edit).rmse(30) > 0.5


@pytest.mark.slow
@pytest.mark.parametrize("mode", list(MODES)[:4])
def test_outliers_a_blockage_and_a_carry_mislead_for_moments_at_most(mode):
    errors = RangeErrors(outlier_share=0.05, blocked_share=0.1, blocked_time_s=2.0)
    assert fly(replace(MODES[mode], ranges=errors)).misleading_share() == 0
    run = fly_carried(replace(MODES[mode], duration_s=100), 0, 40, (4.0, -3.0, 0.0))
    assert not (run.trusted & (np.linalg.norm(run.errors, axis=1) > 1))[run.during(43)].any()
    assert run.trusted_share(80) == 1


@pytest.mark.parametrize("sensors", ["gyro", "wheels"])
def test_a_wrong_beacon_is_not_taken_for_a_scale(sensors):
    run = fly(rover(sensors, 4), edit=ranges_off(15, 99, lambda t: 0.05 * t, {"b1"}))
    assert run.suspects() == ["b1"]
    assert run.misleading_share() == run.unprotected_share() == 0


def test_the_first_heading_is_not_taken_again_after_a_long_silence():
    chosen = rover("wheels", 1, motion=paths.wheeled().pausing(15, 32), duration_s=70)
    run = fly(chosen, 0, first_heading(chosen), silent(18, 30))
    assert run.navigator.status().restarts == 1
    assert run.trusted[run.during(0, 18)].any()
    assert run.reasons(35) == {"the heading is unknown"}


def test_missing_samples_widen_the_covariance_by_what_may_have_happened():
    chosen = rover("wheels", 1, motion=paths.wheeled().pausing(14, 20, ramp_s=0.5), duration_s=17)
    seen, missed = (
        fly(chosen, 0, first_heading(chosen), edit) for edit in (list, silent(13.7, 14.6))
    )
    assert missed.estimates[-1].covariance[8, 8] > 10 * seen.estimates[-1].covariance[8, 8]
    assert missed.misleading_share() == 0


def test_a_beacon_that_is_never_heard_does_not_free_the_scale():
    run = fly(rover("compass", 1, duration_s=30), 0, {"beacons.far.position": (90, 0, 0)})
    assert run.navigator.status().range_scale == 1
    assert run.trusted_share(20) == 1


def test_an_antenna_on_an_arm_is_no_latency():
    run = fly(rover("wheels", 4, antenna_offset_body=(0.5, -0.3, 0.4)))
    assert run.trusted_share(10) == 1
    assert run.notices == []


@pytest.mark.parametrize(("count", "within_s"), [(1, 10), (2, 3)])
@pytest.mark.slow
def test_flow_that_freezes_ends_trust_where_no_beacon_is_spare(count, within_s):
    run = fly(flow_drone(count, imu=GRADES["mems"]), edit=speed_times(0.0, 30))
    assert run.trusted_share(25, 30) == 1
    assert run.trusted_share(30 + within_s) == 0


def sinking(sample):
    return sample._replace(altitude_m=sample.altitude_m - 0.08 * (seconds(sample) - 20))


@pytest.mark.parametrize(
    ("edit", "name"),
    [(speed_times(0.0, 25), "odometry"), (changed(AltitudeSample, 20, 99, sinking), "altitude")],
)
@pytest.mark.slow
def test_enough_beacons_do_without_an_aid_that_misled_the_track(edit, name):
    run = fly(flow_drone(4), edit=edit)
    assert run.trusted_share(20) > 0.75
    assert np.linalg.norm(run.errors[run.trusted], axis=1).max() < 1.3
    assert run.unprotected_share() == 0
    assert run.rmse(50) < 0.3
    assert any(f"the {name} disagrees" in text for text in run.notices)


@pytest.mark.slow
def test_the_scale_does_not_shrink_at_a_steady_speed():
    """The accelerometer then shows nothing but its noise."""
    chosen = rover("gyro", 2, 0.3, duration_s=200, range_rate_hz=5)
    parameters = {"range.bias_stddev": 0.2, "odometry.scale_stddev": 0.05, "frequency": 20}
    scales = [fly(chosen, seed, parameters).navigator.status().range_scale for seed in range(8)]
    assert np.mean(scales) == pytest.approx(1, abs=0.005)


def test_bad_samples_are_dropped_and_counted():
    navigator = Navigator(Flight(rover("wheels", 2)).settings())
    for index, velocity in enumerate([(np.nan, 0, 0), (1e3, 0, 0), (None, 1, 0), (1, None, None)]):
        assert navigator.add_odometry(OdometrySample(index, velocity, 0.0)) == []
    navigator.add_altitude(AltitudeSample(0, 1.0))
    assert navigator.add_imu(ImuSample(0, (0, 0, 9.8), (0, 0, 0))) == []
    status = navigator.status()
    assert status.odometry.drops == dict.fromkeys(
        ["not finite", "out of bounds", "no speed or no yaw rate"], 1
    )
    assert (status.altitude.drops, status.imu_drops) == (
        {"two_d_mode is on": 1},
        {"imu.topic is none": 1},
    )
