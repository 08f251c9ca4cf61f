"""Odometry as users get it wrong: the message names the cause."""

from dataclasses import replace

import numpy as np
import pytest
from odometry_rig import (
    ODOMETRY,
    bag_of,
    flight_of,
    folder_of,
    odometry_fields,
)
from replay_rig import command, replay

from quad_range_observer.simulation import paths
from quad_range_observer.simulation.aiding import ODOMETERS
from quad_range_observer.simulation.flight import Flight

pytestmark = pytest.mark.slow


def test_a_sound_tight_circle_with_a_long_arm_to_the_antenna_raises_no_alarm(tmp_path):
    loop = paths.wheeled(0.3).scaled(0.25)
    chosen = replace(flight_of("wheels").scenario, motion=loop, antenna_offset_body=(1.2, 0, 0.5))
    run = replay(folder_of(Flight(replace(chosen, duration_s=60.0)), tmp_path / "run"))
    assert run.err == ""


def test_inspect_checks_the_odometry_that_is_named(tmp_path):
    flight = flight_of("wheels", 4, 30.0)

    def in_km_h(one):
        return odometry_fields(one._replace(velocity_m_s=(3.6 * one.velocity_m_s[0], 0, 0)))

    bag = bag_of(flight, tmp_path / "bag", ("/odom", ODOMETRY, flight.odometry, in_km_h))
    setup = ("--params", bag / "params.yaml", "--beacons", bag / "beacons.csv")
    run = command("inspect", bag, *setup, "--out", tmp_path / "draft.yaml")
    assert "/odom: the odometry reads about 3." in run.out
    assert "has no IMU" not in run.out


def test_inspect_reports_a_gyro_that_the_odometry_shows_to_be_reversed(tmp_path):
    flight = flight_of("imu", 4, 35.0)
    bag = bag_of(flight, tmp_path / "bag", ("/odom", ODOMETRY, flight.odometry, odometry_fields))
    setup = ("--params", bag / "params.yaml", "--beacons", bag / "beacons.csv", "--set")
    setup += ("imu.gyro_signs=1,1,-1", "imu.orientation=none", "odometry.wz_field=none")
    run = command("inspect", bag, *setup, "--out", tmp_path / "draft.yaml")
    assert "the IMU is reversed in the gyro's z axis (see imu.gyro_signs)" in run.out


def integral(values):
    return np.cumsum(values) / ODOMETERS["wheels"].rate_hz


def in_a_fixed_frame(own):
    velocity = own["vx"] * np.exp(1j * integral(own["wz"]))
    return {"vx": velocity.real, "vy": velocity.imag, "wz": own["wz"]}


def as_a_position(own):
    return {
        name: one if name == "wz" else integral(one) for name, one in in_a_fixed_frame(own).items()
    }


@pytest.mark.parametrize(
    ("vehicle", "beacons", "change", "words"),
    [
        ("wheels", 2, lambda own: own | {"vx": 1000 * own["vx"]}, "odometry.scale (about 0.00"),
        ("wheels", 4, lambda own: own | {"vx": 100 * own["vx"]}, "odometry.scale (about 0.0"),
        ("imu", 1, lambda own: own | {"vx": 3.6 * own["vx"]}, "odometry.scale (about 0.2"),
        ("imu", 4, lambda own: own | {"vx": own["vx"] / 3}, "reads about 0.3"),
        ("wheels", 2, lambda own: own | {"wz": np.degrees(own["wz"])}, "deg/s"),
        (
            "wheels",
            4,
            lambda own: own | {"wz": -own["wz"]},
            "the yaw rate is reversed (see odometry.turn_scale), or the map is mirrored",
        ),
        ("wheels", 2, lambda own: own | {"wz": 1.5 * own["wz"]}, "turn_scale (about 0.6"),
        ("imu", 1, lambda own: own | {"vx": -own["vx"]}, "odometry.scale to -1"),
        ("stops", 4, lambda own: own | {"vx": -own["vx"]}, "velocity has the wrong sign"),
        ("wheels", 2, in_a_fixed_frame, "fixed frame"),
        ("imu", 2, in_a_fixed_frame, "fixed frame"),
        ("wheels", 4, as_a_position, "like a position"),
        ("imu", 2, lambda own: own | {"vx": integral(own["vx"])}, "like a position"),
    ],
)
def test_wrong_odometry_is_named_and_misleads_nobody(tmp_path, vehicle, beacons, change, words):
    flight = flight_of(vehicle, beacons, 35.0)
    run = replay(folder_of(flight, tmp_path / "run", change))
    assert words in run.err
    if run.code == 0:
        # Four beacons and an IMU can do without the odometry.
        assert set(run.trusted(30)) == {vehicle != "wheels" and beacons == 4}
        assert (run.errors_m(flight)[run.trusted()] > 1).sum() < 0.02 * len(run.rows)


def test_a_dvl_whose_z_points_down_is_named(tmp_path):
    def flipped(own):
        return own | {"vy": -own["vy"], "vz": -own["vz"]}

    folder = folder_of(flight_of("dvl", 4, 15.0), tmp_path / "run", flipped)
    assert "y and z axes seem reversed" in replay(folder).err
    assert replay(folder, "--set", "odometry.mounting_rpy=[3.1416,0,0]").err == ""


@pytest.mark.parametrize("vehicle", ["wheels", "imu"])
def test_a_speed_that_freezes_is_named_and_with_an_imu_is_left_out(tmp_path, vehicle):
    def frozen(own):
        return own | {"vx": np.where(abs(own["t"] - own["t"][0] - 14) < 4, 0.8, own["vx"])}

    run = replay(folder_of(flight_of(vehicle, 4, 28.0), tmp_path / "run", frozen))
    assert "the odometry's speed seems stuck: it repeats 0.8" in run.err
    assert set(run.trusted(15, 17)) == {vehicle == "imu"}
    assert run.trusted(26).all()


def test_a_file_of_positions_is_named_and_only_stops_a_run_that_needs_it(tmp_path):
    def positions(own):
        return {"x": own["vx"], "y": own["vx"]}

    words = "holds positions with no orientation"
    replay(folder_of(flight_of("wheels"), tmp_path / "alone", positions)).assert_refused(words)
    run = replay(folder_of(flight_of("imu"), tmp_path / "beside", positions))
    assert words in run.err
    assert run.trusted(5).all()


def test_a_column_in_another_unit_is_not_taken_to_be_absent(tmp_path):
    folder = folder_of(
        flight_of("wheels"), tmp_path / "run", lambda o: {"vx": o["vx"], "wz [rpm]": o["wz"]}
    )
    replay(folder).assert_refused("wz [rpm]", "rad/s, deg/s")


def test_with_no_imu_the_yaw_rate_is_needed(tmp_path):
    folder = folder_of(flight_of("wheels"), tmp_path / "run", lambda own: {"vx": own["vx"]})
    replay(folder).assert_refused("no column wz")


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("odometry.topic=point", "neither a velocity nor an orientation"),
        ("odometry.vx_field=pose.pose.position.x", "but a velocity is needed"),
        ("odometry.topic=wheels", "no messages on wheels"),
        ("odometry.wz_field=none", "needs a forward speed and a yaw rate"),
        ("odometry.vx_field=speed", "odometry.vx_field"),
        ("altitude.topic=pressure", "water_pressure or air_pressure"),
    ],
)
def test_a_setting_that_cannot_work_is_refused(tmp_path, setting, words):
    flight = flight_of("wheels")
    streams = [("/odom", ODOMETRY, flight.odometry, odometry_fields)]
    streams += [
        (name, kind, flight.odometry, lambda _: {})
        for name, kind in (
            ("/point", "geometry_msgs/msg/PointStamped"),
            ("/pressure", "sensor_msgs/msg/FluidPressure"),
        )
    ]
    replay(bag_of(flight, tmp_path / "bag", *streams), "--set", setting).assert_refused(words)
