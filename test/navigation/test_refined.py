"""The default estimator: accurate where it can be, and never confidently wrong."""

from dataclasses import replace

import numpy as np
import pytest
from faults import fly_carried, quaternion_jump
from flying import SIX_AXIS, feed, fly, scenario, seconds
from rule_cases import CEILING
from scipy.spatial.transform import Rotation

from quad_range_observer import InputError
from quad_range_observer.navigation import Navigator, PoseHint, RangeSample
from quad_range_observer.simulation import paths
from quad_range_observer.simulation.flight import Flight
from quad_range_observer.simulation.imu import GRADES
from quad_range_observer.simulation.range_errors import RangeErrors


def attitude_error_rad(run):
    last = run.estimates[-1]
    true = Rotation.from_quat(run.flight.orientation_at([last.stamp_ns])[0])
    return (Rotation.from_quat(last.orientation_xyzw) * true.inv()).magnitude()


def first_heading_rad(chosen):
    return float(chosen.motion.attitude(np.zeros(1)).as_euler("ZYX")[0, 0])


@pytest.fixture(scope="module")
def one_beacon():
    return fly(scenario(duration_s=90), keep_history=True)


def test_one_beacon_and_a_mems_imu(one_beacon):
    assert one_beacon.rmse(45) < 0.35
    assert one_beacon.trusted_share(45) > 0.7
    assert one_beacon.misleading_share() == 0
    last, imu = one_beacon.estimates[-1], one_beacon.flight.imu
    assert np.linalg.norm(last.accel_bias_body - imu.accel_bias_body) < 0.03
    assert np.linalg.norm(last.gyro_bias_body - imu.gyro_bias_body) < 5e-4


def test_the_smoother_beats_the_filter_and_covers_the_start(one_beacon):
    smooth = one_beacon.smoothed()
    assert (smooth.time_s == one_beacon.time_s).all()
    assert smooth.rmse(45) < 0.8 * one_beacon.rmse(45)
    assert smooth.rmse(0, 10) < 0.5 < 3 < one_beacon.rmse(0, 10)
    assert 0.3 < smooth.nees(0) < 2.5
    assert smooth.trusted_share(0) > 0.9
    assert smooth.misleading_share() == 0


def test_smoothing_needs_the_history(one_beacon):
    with pytest.raises(InputError, match="keep_history"):
        Navigator(one_beacon.navigator.settings).smoothed()


@pytest.mark.slow
def test_it_waits_through_a_hover_and_owns_up_when_the_motion_ends():
    run = fly(scenario(motion=paths.drone().between(20, 85, 6), duration_s=140), keep_history=True)
    assert run.reasons(1, 20) == {"too little excitation"}
    assert run.trusted_share(65, 85) > 0.5
    assert run.trusted_share(115) == 0
    assert run.nees(90) < 3
    assert max(run.misleading_share(), run.smoothed().misleading_share()) <= 0.01


@pytest.mark.parametrize(("beacon_count", "within_s"), [(1, 40), (4, 10)])
@pytest.mark.parametrize("shift_m", [(-12.0, 16.0, 0.0), (-16.0, 0.0, -12.0)])
@pytest.mark.slow
def test_it_recovers_after_being_carried_20_m(beacon_count, within_s, shift_m):
    here = scenario(beacon_count=beacon_count, duration_s=55 + within_s)
    filtered = [fly_carried(here, seed, 50, shift_m, keep_history=True) for seed in range(3)]
    for runs in (filtered, [run.smoothed() for run in filtered]):
        assert max(run.misleading_share() for run in runs) <= 0.01
        assert np.mean([run.trusted_share(50 + within_s - 10) for run in runs]) > 0.3
        assert max(run.rmse(50 + within_s) for run in runs) < 0.6
    assert all(run.reasons(50.5, 51.5) == {"the ranges disagree"} for run in filtered)


@pytest.mark.parametrize("shift_m", [(-1.7, -2.1, 0.3), (-1.3, -1.4, 1.0)])
@pytest.mark.slow
def test_a_carry_along_the_sphere_about_one_beacon_ends_trust_once_it_shows(shift_m):
    runs = [fly_carried(scenario(duration_s=80), seed, 60, shift_m) for seed in (9, 19)]
    noticed = [run for run in runs if "the ranges disagree" in run.reasons(60, 62)]
    assert noticed
    assert all(run.trusted_share(62, 72) == 0 for run in noticed)


@pytest.mark.slow
def test_it_recovers_after_losing_its_ranges():
    chosen = scenario(ranges=RangeErrors(outages_s=((45, 70),)), duration_s=125)
    runs = [fly(chosen, seed) for seed in range(3)]
    for run in runs:
        assert run.reasons(48, 70) == {"no usable ranges"}
        assert run.nees(45, 70) < 3
        assert run.misleading_share() <= 0.01
    assert np.mean([run.trusted_share(110) for run in runs]) > 0.5


@pytest.mark.parametrize("beacon_count", [2, 4])
@pytest.mark.parametrize("turn_rad", [0.0, 1.9, 3.1, -1.0])
def test_several_beacons_find_the_heading(beacon_count, turn_rad):
    drone = paths.drone()
    turned = replace(drone, heading=lambda time_s: drone.heading(time_s) + turn_rad)
    run = fly(scenario("drone", beacon_count, motion=turned, imu=SIX_AXIS, duration_s=40))
    assert attitude_error_rad(run) < 0.05
    assert run.trusted_share(32) > 0.9
    assert run.misleading_share() == 0


@pytest.mark.parametrize("mode", ["auto", "tilt"])
def test_an_arbitrary_heading_does_no_harm(mode):
    imu = replace(GRADES["mems"], heading_offset_rad=2.0)
    run = fly(scenario(beacon_count=4, imu=imu, duration_s=25), 0, {"imu.orientation": mode})
    assert attitude_error_rad(run) < 0.05
    assert run.rmse(10) < 0.12


def test_yaw_offset_turns_the_quaternion_into_the_map():
    imu = replace(GRADES["tactical"], heading_offset_rad=2.0)
    parameters = {"imu.orientation": "absolute", "imu.yaw_offset": -2.0}
    assert fly(scenario(imu=imu, duration_s=30), 0, parameters).rmse(20) < 0.3


def test_one_beacon_without_a_heading_says_so():
    run = fly(scenario(imu=SIX_AXIS, duration_s=40))
    assert run.reasons(1) == {"the heading is unknown"}
    assert not any(each.pe_ok for each in run.estimates)
    assert "initial_heading" in run.navigator.status().advice


@pytest.mark.parametrize("source", ["setting", "hint", "early hint"])
def test_one_beacon_with_an_initial_heading(source):
    chosen = scenario(imu=replace(GRADES["tactical"], has_orientation=False), duration_s=40)
    heading_rad, flight = first_heading_rad(chosen), Flight(chosen, 0, start_ns=0)
    parameters = {"initial_heading": heading_rad} if source == "setting" else {}
    navigator, samples = Navigator(flight.settings().updated(parameters)), list(flight.samples())
    split = 5 if source == "hint" else 0
    feed(navigator, samples[:split])
    if source != "setting":
        navigator.set_pose(PoseHint((0, 0, 0), (0, 0, 0), heading_rad, 0.02))
    last = feed(navigator, samples[split:])[-1]
    assert last.trusted
    assert np.linalg.norm(last.position_map - flight.position_at([last.stamp_ns])[0]) < 0.6
    # No range shows a turn about the beacon, so the heading's error stays in the covariance.
    assert last.covariance[8, 8] > 0.9 * 0.02**2


@pytest.mark.parametrize("name", ["circle", "hover"])
def test_a_mirror_image_is_not_trusted_until_bounds_rule_it_out(name):
    chosen = scenario(name, beacons=CEILING, range_rate_hz=40, imu=SIX_AXIS, duration_s=25)
    run = fly(chosen)
    assert not run.trusted.any()
    assert "bounds.z" in run.navigator.status().advice
    bounded = fly(chosen, 0, {"bounds.z": [0, 5.5]})
    assert bounded.trusted_share(10) > 0.9
    assert bounded.rmse(10) < 0.4


def test_a_hint_decides_between_mirror_images():
    flight = Flight(scenario("hover", beacons=CEILING, range_rate_hz=40, duration_s=12), start_ns=0)
    navigator, true = Navigator(flight.settings()), flight.position_at([0])[0]
    assert not feed(navigator, [s for s in flight.samples() if seconds(s) < 6])[-1].trusted
    navigator.set_pose(PoseHint(tuple(true + 0.2), (0.3, 0.3, 0.3), 0.0, 0.0))
    last = feed(navigator, [s for s in flight.samples() if seconds(s) >= 6])[-1]
    assert last.trusted
    assert np.linalg.norm(last.position_map - true) < 0.5


def test_bounds_that_the_ranges_contradict_are_named():
    run = fly(scenario(beacon_count=5, duration_s=10), 0, {"bounds.z": [20, 30]})
    assert not run.trusted.any()
    assert run.navigator.status().reason == "outside the bounds"


@pytest.mark.parametrize(
    "errors",
    [
        RangeErrors(outlier_share=0.15),
        RangeErrors(blocked_share=0.1, outlier_share=0.02),
        RangeErrors(wander_stddev_m=0.1, bias_stddev_m=0.2),
    ],
    ids=["outliers", "blocked", "wandering"],
)
@pytest.mark.parametrize("beacon_count", [1, 4])
@pytest.mark.slow
def test_it_withstands_bad_ranges(errors, beacon_count):
    run = fly(scenario(beacon_count=beacon_count, ranges=errors, duration_s=80), 2)
    assert run.misleading_share() <= 0.01
    assert run.rmse(45) < 0.6
    # One beacon that wanders leaves a MEMS IMU at the limit of 1 m, where trust comes and goes.
    assert run.trusted_share(45) > (0.05 if beacon_count == 1 and errors.wander_stddev_m else 0.4)


def test_repeated_values_are_skipped():
    def stale(samples):
        last = {}
        for sample in samples:
            if isinstance(sample, RangeSample):
                if int(seconds(sample) * 2) % 2 or sample.beacon not in last:
                    last[sample.beacon] = sample.range_m
                sample = sample._replace(range_m=last[sample.beacon])
            yield sample

    run = fly(scenario(beacon_count=4, duration_s=30), edit=stale)
    assert run.navigator.status().range_drops["repeated value"] > 500
    assert run.rmse(15) < 0.15


@pytest.mark.parametrize("freeze_s", [5, 20])
def test_ranges_that_hang_are_not_taken_for_a_standstill(freeze_s):
    def drive_off(time_s):
        return np.outer(0.25 * np.logaddexp(0, 2 * (time_s - 12)), (1.0, 0.0, 0.0))

    def hung(samples):
        last = {}
        for sample in samples:
            if isinstance(sample, RangeSample):
                if seconds(sample) < freeze_s:
                    last[sample.beacon] = sample.range_m
                sample = sample._replace(range_m=last[sample.beacon])
            yield sample

    motion = replace(paths.rover(), displacement=drive_off, heading=np.zeros_like)
    chosen = replace(scenario("rover", 4, imu=SIX_AXIS, duration_s=35), motion=motion)
    run = fly(chosen, edit=hung)
    assert run.trusted_share(2, 5) == 1
    assert run.trusted_share(25) == 0
    assert run.misleading_share() == 0


@pytest.mark.parametrize(("beacon_count", "reason"), [(1, "the heading is unknown"), (4, "")])
def test_a_quaternion_that_jumps_is_set_aside(beacon_count, reason):
    chosen = scenario(beacon_count=beacon_count, imu=GRADES["tactical"], duration_s=55)
    run = fly(chosen, edit=quaternion_jump(25, 0.4), keep_history=True)
    assert run.trusted_share(22, 25) == 1
    assert run.reasons(45) == {reason}
    assert any("quaternion disagrees" in notice for notice in run.notices)
    assert run.misleading_share() == run.smoothed().misleading_share() == 0


def test_a_wrong_beacon_is_found_among_many():
    places = np.random.default_rng(0).uniform(-15, 15, (24, 3))
    beacons = {f"b{number}": tuple(place) for number, place in enumerate(places)}
    chosen = scenario(beacons=beacons, range_rate_hz=80, imu=SIX_AXIS, duration_s=15)
    away = places[3] - chosen.motion.centre_map
    run = fly(chosen, 0, {"beacons.b3.position": places[3] + 3 * away / np.linalg.norm(away)})
    assert run.suspects() == ["b3"]
    assert run.trusted_share(5) == 1
    assert run.rmse(5) < 0.15


@pytest.mark.slow
def test_an_acoustic_transponder_serves_where_the_motion_allows():
    weaving = scenario("underwater", duration_s=700, imu_rate_hz=20)
    run = fly(weaving)
    assert run.rmse(400) < 8
    assert run.trusted_share(400) > 0.5
    assert run.misleading_share() == 0
    small = fly(replace(weaving, motion=weaving.motion.scaled(0.05), duration_s=400))
    assert not small.trusted.any()


def test_the_base_is_published_not_the_imu():
    chosen, mounting = scenario(beacon_count=4, duration_s=15), np.array([0.4, -0.2, 0.3])
    imu, base = fly(chosen), fly(chosen, 0, {"imu.mounting_position": mounting})
    attitudes = Rotation.from_quat([each.orientation_xyzw for each in base.estimates])
    np.testing.assert_allclose(base.positions + attitudes.apply(mounting), imu.positions, atol=1e-9)
    assert np.trace(base.covariances[-1]) != np.trace(imu.covariances[-1])
