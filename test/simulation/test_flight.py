"""A flight's samples agree with its truth, its grade and its parameters."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from quad_range_observer.errors import InputError
from quad_range_observer.navigation.samples import RangeSample
from quad_range_observer.simulation.flight import Flight
from quad_range_observer.simulation.imu import GRADES, ImuGrade
from quad_range_observer.simulation.range_errors import RangeErrors
from quad_range_observer.simulation.scenario import SCENARIOS, beacons_around

DRONE = replace(SCENARIOS["drone"], duration_s=5.0)


def orientation_error(flight):
    true = Rotation.from_quat(flight.orientation_at(flight.imu_stamps_ns))
    return (Rotation.from_quat(flight.imu.orientation_xyzw) * true.inv()).as_rotvec()


def test_samples_come_in_order_at_their_rates():
    samples = list(Flight(replace(DRONE, imu_rate_hz=1000.0, range_rate_hz=7.0)).samples())
    assert np.diff([sample.stamp_ns for sample in samples]).min() >= 0
    assert sum(isinstance(sample, RangeSample) for sample in samples) == 35
    assert len(samples) == 5035


def test_a_seed_fixes_the_samples():
    assert list(Flight(DRONE, 3).samples()) == list(Flight(DRONE, 3).samples())
    assert Flight(DRONE, 3).ranges != Flight(DRONE, 4).ranges
    assert next(Flight(DRONE, 3).imu_samples()) != next(Flight(DRONE, 4).imu_samples())


def test_clean_ranges_run_from_the_antenna_to_each_beacon_in_turn():
    beacons = beacons_around(DRONE.motion, 3)
    antenna = (0.3, -0.1, 0.2)
    clean = RangeErrors(stddev_m=0.0)
    flight = Flight(replace(DRONE, beacons=beacons, ranges=clean, antenna_offset_body=antenna))
    stamps, names, ranges, *_ = zip(*flight.ranges, strict=True)
    lever = Rotation.from_quat(flight.orientation_at(stamps)).apply(antenna)
    sight = flight.position_at(stamps) + lever - [beacons[name] for name in names]
    assert names[:4] == ("b0", "b1", "b2", "b0")
    np.testing.assert_allclose(ranges, np.linalg.norm(sight, axis=1), atol=1e-12)


@pytest.mark.parametrize("rate_hz", [50.0, 400.0])
def test_imu_noise_follows_the_density_about_the_drawn_bias(rate_hz):
    grade = GRADES["consumer"]
    flight = Flight(replace(DRONE, imu=grade, imu_rate_hz=rate_hz, duration_s=4000 / rate_hz))
    t, imu = flight.time_s(flight.imu_stamps_ns), flight.imu
    accel = imu.specific_force_body - DRONE.motion.specific_force_body(t) - imu.accel_bias_body
    gyro = imu.angular_rate_body - DRONE.motion.angular_rate_body(t) - imu.gyro_bias_body
    for noise, density in ((accel, grade.accel_noise_density), (gyro, grade.gyro_noise_density)):
        unit = noise / (density * np.sqrt(rate_hz))
        np.testing.assert_allclose(unit.std(axis=0), 1, atol=0.05)
        np.testing.assert_allclose(unit.mean(axis=0), 0, atol=0.06)


def test_biases_are_drawn_with_the_grades_spread():
    flights = [Flight(replace(DRONE, duration_s=0.1), seed) for seed in range(100)]
    assert np.std([f.imu.accel_bias_body for f in flights]) == pytest.approx(0.1, rel=0.15)
    assert np.std([f.imu.gyro_bias_body for f in flights]) == pytest.approx(1e-3, rel=0.15)


def test_the_orientation_error_has_the_grades_size_and_time():
    grade = ImuGrade(orientation_stddev=0.02, orientation_time_s=2.0)
    error = orientation_error(Flight(replace(DRONE, imu=grade, imu_rate_hz=5.0, duration_s=900.0)))
    assert error.std() == pytest.approx(0.02, rel=0.1)
    assert np.mean(error[10:] * error[:-10]) / error.var() == pytest.approx(1 / np.e, abs=0.08)


def test_a_heading_offset_turns_the_quaternion_and_is_not_given_away():
    flight = Flight(replace(DRONE, imu=ImuGrade(heading_offset_rad=1.0)))
    np.testing.assert_allclose(orientation_error(flight) - (0, 0, 1), 0, atol=1e-12)
    assert (flight.settings().imu.orientation, flight.settings().imu.yaw_offset) == ("tilt", 0)


def test_a_six_axis_imu_has_no_quaternion():
    flight = Flight(replace(DRONE, imu=ImuGrade(has_orientation=False)))
    assert {sample.orientation_xyzw for sample in flight.imu_samples()} == {None}
    assert flight.settings().imu.orientation == "none"


@pytest.mark.parametrize("grade", GRADES)
@pytest.mark.parametrize("name", SCENARIOS)
def test_every_scenario_and_grade_gives_valid_settings(name, grade):
    settings = Flight(replace(SCENARIOS[name], imu=GRADES[grade], duration_s=4.0)).settings()
    assert settings.beacons == SCENARIOS[name].beacons
    assert settings.two_d_mode == (name in ("rover", "wheeled", "warehouse"))
    assert settings.sensor_timeout > 1 / SCENARIOS[name].range_rate_hz


def test_parameters_tell_nothing_of_where_the_vehicle_is():
    moved = replace(DRONE, motion=DRONE.motion.centred((90.0, 3.0, 8.0)))
    assert moved.parameters() == DRONE.parameters()


def test_four_placed_beacons_do_not_lie_in_a_plane():
    places = np.array(list(beacons_around(DRONE.motion, 4).values()))
    assert np.linalg.svd(places - places.mean(axis=0), compute_uv=False)[-1] > 1


@pytest.mark.parametrize(
    "change",
    [
        {"duration_s": 0.0},
        {"duration_s": np.nan},
        {"duration_s": np.inf},
        {"imu_rate_hz": -1.0},
        {"range_rate_hz": 1e6},
        {"beacons": {}},
    ],
)
def test_an_impossible_scenario_is_refused(change):
    with pytest.raises(InputError):
        replace(DRONE, **change)
