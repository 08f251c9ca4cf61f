"""Odometry and altitude as drivers send them and as users get them wrong."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from replay_rig import START_S, command, header, read_rows, replay, write_bag

from quad_range_observer.recordings import writers
from quad_range_observer.simulation import paths
from quad_range_observer.simulation.aiding import ODOMETERS
from quad_range_observer.simulation.flight import Flight
from quad_range_observer.simulation.scenario import SCENARIOS, beacons_around

ODOMETRY, POSE = "nav_msgs/msg/Odometry", "geometry_msgs/msg/PoseStamped"
DVL = "marine_acoustic_msgs/msg/Dvl"
# The fields of the real type that are read, in their order.
DEFINITIONS = {
    DVL: "std_msgs/Header header\nuint8 velocity_mode\nuint8 dvl_type\n"
    "geometry_msgs/Vector3 velocity\nfloat64[9] velocity_covar\nfloat64 altitude\n"
    "uint8 num_good_beams\nbool beam_velocities_valid",
    "base_msgs/msg/Wheels": "std_msgs/Header header\nfloat64 mm_s\nfloat64 deg_s\nuint8 status",
}


@cache
def flight_of(kind, beacons=4, duration_s=8.0):
    wheeled, auv = SCENARIOS["wheeled"], SCENARIOS["drone"]
    chosen = {
        "wheels": replace(wheeled, has_imu=False),
        "imu": wheeled,
        "stops": replace(wheeled, motion=paths.wheeled().pausing(3, 6).pausing(11, 14)),
        "dvl": replace(auv, odometry=replace(ODOMETERS["dvl"], rate_hz=20), altitude_stddev_m=0.03),
    }[kind]
    placed = beacons_around(chosen.motion, beacons)
    return Flight(replace(chosen, beacons=placed, duration_s=duration_s, imu_rate_hz=50.0))


def folder_of(flight, path, change=None):
    """`change` is given the columns of odometry.csv by name, and returns others."""
    writers.write_csv_folder(flight, path)
    if change:
        table = read_rows(path / "odometry.csv")
        columns = {"t": table["t"]} | change({name: table[name] for name in table.dtype.names})
        rows = np.column_stack(list(columns.values()))
        np.savetxt(path / "odometry.csv", rows, "%.9f", ",", header=",".join(columns), comments="")
    return path


def bag_of(flight, path, *streams, **options):
    """The flight's IMU and ranges, and for each (topic, type, samples, fields) a further topic."""
    messages = [
        (
            r.stamp_ns / 1e9,
            "/range",
            "sensor_msgs/msg/Range",
            {"header": header(r.stamp_ns / 1e9, r.beacon), "range": r.range_m},
        )
        for r in flight.ranges
    ]
    for one in flight.imu_samples() if flight.scenario.has_imu else ():
        fields = {
            "header": header(one.stamp_ns / 1e9),
            "linear_acceleration": xyz(one.specific_force_body),
            "angular_velocity": xyz(one.angular_rate_body),
            "orientation": dict(zip("xyzw", one.orientation_xyzw, strict=True)),
        }
        messages.append((one.stamp_ns / 1e9, "/imu/data", "sensor_msgs/msg/Imu", fields))
    for topic, kind, samples, fields in streams:
        messages += [
            (one.stamp_ns / 1e9, topic, kind, {"header": header(one.stamp_ns / 1e9)} | fields(one))
            for one in samples
        ]
    write_bag(path, messages, definitions=DEFINITIONS, **options)
    writers.write_setup(flight, path)
    return path


def xyz(values):
    return dict(zip("xyz", (value or 0.0 for value in values), strict=True))


def twist(sample):
    return {"linear": xyz(sample.velocity_m_s), "angular": {"z": sample.yaw_rate_rad_s or 0.0}}


WHEELS = {
    ODOMETRY: (lambda one: {"twist": {"twist": twist(one)}}, ()),
    "geometry_msgs/msg/TwistStamped": (lambda one: {"twist": twist(one)}, ()),
    "geometry_msgs/msg/TwistWithCovarianceStamped": (
        lambda one: {"twist": {"twist": twist(one)}},
        (),
    ),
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
    assert "160 from /odom; dropped: 20 no bottom lock\n" in run.out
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
    assert "dropped: 80 out of bounds" in run.out


def test_a_z_that_is_marked_as_not_measured_is_no_altitude(tmp_path):
    flight, covariance = flight_of("dvl"), np.diag([0.1, 0.1, 1e6, 1e6, 1e6, 0.1]).ravel().tolist()
    flat = ("/altitude", ODOMETRY, flight.altitudes, lambda _: {"pose": {"covariance": covariance}})
    run = replay(bag_of(flight, tmp_path / "bag", flat), "--set", "odometry.topic=none")
    assert "dropped: 80 flagged invalid" in run.out


def test_a_sound_tight_circle_with_a_long_arm_to_the_antenna_raises_no_alarm(tmp_path):
    loop = paths.wheeled(0.3).scaled(0.25)
    chosen = replace(flight_of("wheels").scenario, motion=loop, antenna_offset_body=(1.2, 0, 0.5))
    run = replay(folder_of(Flight(replace(chosen, duration_s=60.0)), tmp_path / "run"))
    assert run.err == ""


def test_a_bags_odometry_is_never_guessed_but_inspect_offers_it(tmp_path):
    flight = flight_of("imu")
    bag = bag_of(
        flight, tmp_path / "bag", ("/odom", ODOMETRY, flight.odometry, WHEELS[ODOMETRY][0])
    )
    assert "Odometry" not in replay(bag, "--set", "odometry.topic=''").out
    run = command("inspect", bag, "--out", tmp_path / "draft.yaml")
    assert "/odom could give the odometry" in run.out
    assert "topic: /odom" not in (tmp_path / "draft.yaml").read_text()


def test_inspect_checks_the_odometry_that_is_named(tmp_path):
    flight = flight_of("wheels", 4, 30.0)

    def in_km_h(one):
        return {
            "twist": {"twist": twist(one._replace(velocity_m_s=(3.6 * one.velocity_m_s[0], 0, 0)))}
        }

    bag = bag_of(flight, tmp_path / "bag", ("/odom", ODOMETRY, flight.odometry, in_km_h))
    setup = ("--params", bag / "params.yaml", "--beacons", bag / "beacons.csv")
    run = command("inspect", bag, *setup, "--out", tmp_path / "draft.yaml")
    assert "/odom: the odometry reads about 3." in run.out
    assert "has no IMU" not in run.out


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
            "yaw rate seems to have the wrong sign",
        ),
        ("wheels", 2, lambda own: own | {"wz": 1.5 * own["wz"]}, "turn_scale (about 0.67)"),
        ("imu", 1, lambda own: own | {"vx": -own["vx"]}, "odometry.scale to -1"),
        ("stops", 4, lambda own: own | {"vx": -own["vx"]}, "velocity has the wrong sign"),
        ("wheels", 2, in_a_fixed_frame, "fixed frame"),
        ("imu", 2, in_a_fixed_frame, "fixed frame"),
        ("wheels", 4, as_a_position, "like a position"),
        ("imu", 2, lambda own: own | {"vx": integral(own["vx"])}, "like a position"),
    ],
)
def test_wrong_odometry_is_named_and_not_trusted(tmp_path, vehicle, beacons, change, words):
    flight = flight_of(vehicle, beacons, 35.0)
    run = replay(folder_of(flight, tmp_path / "run", change))
    assert words in run.err
    if run.code == 0:
        assert not run.trusted(30).any()
        assert (run.errors_m(flight)[run.trusted()] > 1).sum() < 0.02 * len(run.rows)


def test_a_dvl_whose_z_points_down_is_named(tmp_path):
    def flipped(own):
        return own | {"vy": -own["vy"], "vz": -own["vz"]}

    folder = folder_of(flight_of("dvl", 4, 15.0), tmp_path / "run", flipped)
    assert "y axis is reversed" in replay(folder).err
    assert replay(folder, "--set", "odometry.mounting_rpy=[3.1416,0,0]").err == ""


def test_a_file_of_positions_is_named_and_only_stops_a_run_that_needs_it(tmp_path):
    def positions(own):
        return {"x": own["vx"], "y": own["vx"], "yaw": own["wz"]}

    words = "holds positions, where velocities belong"
    replay(folder_of(flight_of("wheels"), tmp_path / "alone", positions)).assert_refused(words)
    run = replay(folder_of(flight_of("imu"), tmp_path / "beside", positions))
    assert words in run.err
    assert run.trusted(5).all()


def test_a_column_in_another_unit_is_not_taken_to_be_absent(tmp_path):
    folder = folder_of(
        flight_of("wheels"), tmp_path / "run", lambda o: {"vx": o["vx"], "wz [deg/s]": o["wz"]}
    )
    replay(folder).assert_refused("wz [deg/s]", "SI units")


def test_with_no_imu_the_yaw_rate_is_needed(tmp_path):
    folder = folder_of(flight_of("wheels"), tmp_path / "run", lambda own: {"vx": own["vx"]})
    replay(folder).assert_refused("no column wz")


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("odometry.topic=pose", "holds a position and no velocity"),
        ("odometry.vx_field=pose.pose.position.x", "where a velocity belongs"),
        ("odometry.topic=''", "set odometry.topic"),
        ("odometry.topic=wheels", "no messages on wheels"),
        ("odometry.wz_field=none", "needs a forward speed and a yaw rate"),
        ("odometry.vx_field=speed", "odometry.vx_field"),
        ("altitude.topic=pressure", "water_pressure or air_pressure"),
    ],
)
def test_a_setting_that_cannot_work_is_refused(tmp_path, setting, words):
    flight = flight_of("wheels")
    streams = [("/odom", ODOMETRY, flight.odometry, WHEELS[ODOMETRY][0])]
    streams += [
        (name, kind, flight.odometry, lambda _: {})
        for name, kind in (("/pose", POSE), ("/pressure", "sensor_msgs/msg/FluidPressure"))
    ]
    replay(bag_of(flight, tmp_path / "bag", *streams), "--set", setting).assert_refused(words)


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
    assert "the odometry reads" in run.out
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
