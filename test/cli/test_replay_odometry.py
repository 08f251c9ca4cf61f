"""Odometry and altitude as drivers send them."""

import numpy as np
import pytest
from odometry_rig import (
    DVL,
    ODOMETRY,
    POSE,
    bag_of,
    flight_of,
    folder_of,
    odometry_fields,
    twist,
    xyz,
)
from replay_rig import START_S, command, read_rows, replay

from quad_range_observer.simulation import paths

WHEELS = {
    ODOMETRY: (odometry_fields, ()),
    "geometry_msgs/msg/TwistStamped": (lambda one: {"twist": twist(one)}, ()),
    "geometry_msgs/msg/TwistWithCovarianceStamped": (odometry_fields, ()),
    "base_msgs/msg/Wheels": (
        lambda one: {"mm_s": 1000 * one.velocity_m_s[0], "deg_s": np.degrees(one.yaw_rate_rad_s)},
        (
            *("odometry.vx_field=mm_s", "odometry.wz_field=deg_s", "odometry.valid_if=status == 0"),
            *("odometry.scale=0.001", f"odometry.turn_scale={np.pi / 180}"),
        ),
    ),
}


@pytest.mark.parametrize("vehicle", ["wheels", "imu"])
@pytest.mark.parametrize("kind", WHEELS)
def test_each_type_of_wheels_gives_the_same_as_the_csv_file(tmp_path, kind, vehicle):
    flight, (fields, options) = flight_of(vehicle), WHEELS[kind]
    bag = bag_of(flight, tmp_path / "bag", ("/odom", kind, flight.odometry, fields))
    run = replay(bag, "--set", "estimator=refined", *options)
    from_csv = replay(folder_of(flight, tmp_path / "csv"))
    np.testing.assert_allclose(run.positions[150:], from_csv.positions[150:], atol=1e-3)
    assert run.trusted(5).all()
    assert "80 from /odom" in run.out


def dvl(sample):
    x, y, z = sample.velocity_m_s
    lost = 4 < sample.stamp_ns / 1e9 - START_S < 5
    return {
        "velocity": xyz((0, 0, 0) if lost else (x, -y, -z)),
        "velocity_mode": 1,
        "num_good_beams": 1 if lost else 4,
        "velocity_covar": [-1.0] * 9,
    }


ALTITUDES = {
    "pose": (POSE, lambda z: {"pose": {"position": {"z": z}}}, ()),
    "water": (
        "sensor_msgs/msg/FluidPressure",
        lambda z: {"fluid_pressure": 101325 + 998 * 9.80665 * (10 - z)},
        ("altitude.sensor=water_pressure", "altitude.water_density=998", "altitude.offset=10"),
    ),
    "gauge": (
        "sensor_msgs/msg/FluidPressure",
        lambda z: {"fluid_pressure": 1025 * 9.80665 * (10 - z)},
        ("altitude.sensor=water_pressure", "altitude.surface_pressure=0", "altitude.offset=10"),
    ),
    "air": (
        "sensor_msgs/msg/FluidPressure",
        lambda z: {"fluid_pressure": 954.61 - 0.11447 * z},  # The standard atmosphere at 500 m.
        ("altitude.sensor=air_pressure", "altitude.scale=100"),
    ),
}


@pytest.mark.parametrize("sensor", ALTITUDES)
def test_a_dvl_that_loses_the_bottom_and_each_kind_of_altitude(tmp_path, sensor):
    flight, (kind, fields, options) = flight_of("dvl"), ALTITUDES[sensor]
    altitude = ("/altitude", kind, flight.altitudes, lambda one: fields(one.altitude_m))
    bag = bag_of(flight, tmp_path / "bag", ("/odom", DVL, flight.odometry, dvl), altitude)
    run = replay(bag, "--set", "odometry.stddev=0.1", *options)
    assert run.trusted(3).all()
    assert run.errors_m(flight)[-100:].max() < 0.2
    assert "160 from /odom; dropped: no bottom lock (20)\n" in run.out
    assert "80 from /altitude\n" in run.out


def test_a_downward_range_is_no_beacon_and_keeps_to_its_limits(tmp_path):
    flight = flight_of("dvl")

    def fields(one):
        cosine = flight.scenario.motion.attitude(flight.time_s([one.stamp_ns])).apply((0, 0, 1))[
            0, 2
        ]
        return {"range": min(one.altitude_m / cosine, 5.0), "min_range": 0.1, "max_range": 5.0}

    bag = bag_of(
        flight, tmp_path / "bag", ("/down", "sensor_msgs/msg/Range", flight.altitudes, fields)
    )
    run = replay(bag, "--set", "odometry.topic=none", "altitude.topic=down")
    assert "outside the sensor's limits" in run.out
    assert "refused" not in run.out
    assert (
        np.abs(run.positions - flight.position_at(np.round(run.rows["t"] * 1e9)))[-200:, 2].max()
        < 0.1
    )


def test_a_gauge_pressure_stays_unused_however_deep_the_dive(tmp_path):
    flight = flight_of("dvl")
    depths = (
        "/depth",
        "sensor_msgs/msg/FluidPressure",
        flight.altitudes,
        lambda one: {"fluid_pressure": 2e4 * (one.stamp_ns / 1e9 - START_S)},
    )
    options = ("odometry.topic=none", "altitude.topic=depth", "altitude.sensor=water_pressure")
    run = replay(bag_of(flight, tmp_path / "bag", depths), "--set", *options)
    assert "altitude.surface_pressure" in run.err
    assert "dropped: out of bounds (80)" in run.out


def test_a_z_that_is_marked_as_not_measured_is_no_altitude(tmp_path):
    flight, covariance = flight_of("dvl"), np.diag([0.1, 0.1, 1e6, 1e6, 1e6, 0.1]).ravel().tolist()
    flat = ("/altitude", ODOMETRY, flight.altitudes, lambda _: {"pose": {"covariance": covariance}})
    run = replay(bag_of(flight, tmp_path / "bag", flat), "--set", "odometry.topic=none")
    assert "dropped: flagged invalid (80)" in run.out


def test_a_bags_odometry_is_never_guessed_but_inspect_offers_it(tmp_path):
    flight = flight_of("imu")
    bag = bag_of(flight, tmp_path / "bag", ("/odom", ODOMETRY, flight.odometry, odometry_fields))
    assert "Odometry" not in replay(bag, "--set", "odometry.topic=''").out
    run = command("inspect", bag, "--out", tmp_path / "draft.yaml")
    assert "/odom could give the odometry" in run.out
    assert 'topic: "/odom"' not in (tmp_path / "draft.yaml").read_text()


def test_a_latency_is_taken_off_the_stamps(tmp_path):
    flight = flight_of("wheels")
    late = folder_of(flight, tmp_path / "late", lambda own: own | {"t": own["t"] + 0.2})
    run = replay(late, "--set", "odometry.latency=0.2")
    run.assert_same_as(replay(folder_of(flight, tmp_path / "plain")), 1e-3)


@pytest.mark.parametrize("form", ["csv", "mcap"])
@pytest.mark.parametrize("words", [("wheeled", "--imu", "none"), ("auv", "--range-rate", "10")])
@pytest.mark.slow
def test_what_the_simulator_writes_replays_with_a_report_and_a_bag(tmp_path, words, form):
    made = command(
        "simulate", *words, "--beacons", 4, "--duration", 20, "--format", form, "--out", tmp_path
    )
    next_words = made.out.partition("quad-range-observer")[2].split()
    run = command(*next_words, "--smooth", "--bag")
    assert "You can believe this run" in run.out
    assert "the odometry seems to read" in run.out
    assert "odometry samples" in (tmp_path / "result" / "report.html").read_text()


@pytest.mark.slow
def test_check_path_counts_on_the_odometry(tmp_path):
    time_s = np.arange(0, 60.1, 0.5)
    rows = np.column_stack([time_s, paths.wheeled(0.4).position(time_s)])
    np.savetxt(tmp_path / "plan.csv", rows, "%.4f", ",", header="t,x,y,z", comments="")
    site = ("beacons.b0.position=[0,0,0]", "two_d_mode=true", "height=-2")
    site += ("imu.orientation_stddev=0.01",)

    def trusted(*settings):
        run = command(
            "check-path", tmp_path / "plan.csv", "--out", tmp_path, "--set", *site, *settings
        )
        assert run.code == 0, run.err
        return read_rows(tmp_path / "path_check.csv")["trusted"][-40:].mean()

    assert trusted() == 0
    assert trusted("odometry.topic=odom") == 1
    assert trusted("odometry.topic=odom", "imu.topic=none") == 0
    assert trusted("odometry.topic=odom", "imu.topic=none", "beacons.b1.position=[12,4,0]") == 1
