"""A moving beacon's position from each of its sources gives what beacon_positions.csv gives."""

import numpy as np
import pytest
from links_rig import bag_of, circling, flight_of, folder_of
from replay_rig import START_S, command, header, read_rows, replay

from quad_range_observer.sensors.files.geodesy import TangentPlane

DATUM, TOPIC = (59.35, 18.07, 40.0), "beacons.9.topic=/boat"
PLANE, ON_EARTH = TangentPlane(DATUM), "datum=59.35,18.07,40"
QUARTER_TURN = {"z": 0.5**0.5, "w": 0.5**0.5}
PX4 = {
    "px4_msgs/msg/RangingBeacon": "uint64 timestamp\nuint64 timestamp_sample\nuint8 beacon_id\n"
    "float32 range\nfloat64 lat\nfloat64 lon\nfloat32 alt\nuint8 alt_type\nfloat32 hacc\n"
    "float32 vacc\nfloat32 range_accuracy"
}


def point(at):
    return dict(zip("xyz", at, strict=True))


def fix(at):
    return dict(zip(("latitude", "longitude", "altitude"), PLANE.to_geodetic(at), strict=True))


TYPES = {
    "geometry_msgs/msg/PoseStamped": lambda at: {"pose": {"position": point(at)}},
    "geometry_msgs/msg/PoseWithCovarianceStamped": lambda at: {
        "pose": {"pose": {"position": point(at)}}
    },
    "nav_msgs/msg/Odometry": lambda at: {"pose": {"pose": {"position": point(at)}}},
    "geometry_msgs/msg/PointStamped": lambda at: {"point": point(at)},
    "sensor_msgs/msg/NavSatFix": fix,
}
POSE, WITH_COVARIANCE, _, _, FIX = TYPES


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    run = replay(folder_of("moving", tmp_path_factory.mktemp("plain") / "in"))
    assert run.err == ""
    assert run.trusted(3).all()
    assert run.errors_m(flight_of("moving"))[-50:].max() < 0.3
    return run


def with_topic(folder, kind, fields=None, frame="map"):
    def message(sample):
        stamped = {"header": header(sample.stamp_ns / 1e9, frame)}
        return "/boat", kind, stamped | (fields or TYPES[kind])(sample.position_map)

    return bag_of("moving", folder / "bag", of_position=message)


def apart_m(run, other):
    """In the last second, since rounding can move the step at which a fit ends."""
    return abs(run.positions - other.positions)[-50:].max()


def place_at(sample):
    flight = flight_of("moving")
    moved = circling(np.array([sample.stamp_ns / 1e9 - START_S]))[0]
    return flight.scenario.beacons.get(sample.beacon, tuple(moved))


@pytest.mark.parametrize("kind", TYPES)
def test_each_type_of_topic(kind, plain, tmp_path):
    assert apart_m(replay(with_topic(tmp_path, kind), "--set", TOPIC, ON_EARTH), plain) < 2e-3


def test_the_antenna_turns_with_the_pose(plain, tmp_path):
    def turned(at):
        return {
            "pose": {"position": point(np.subtract(at, (0, 2, 1))), "orientation": QUARTER_TURN}
        }

    bag = with_topic(tmp_path, POSE, turned)
    assert apart_m(replay(bag, "--set", TOPIC, "beacons.9.antenna_offset=2,0,1"), plain) < 2e-3


def test_a_messages_covariance_counts_as_the_setting_does(plain, tmp_path):
    def vague(at):
        covariance = np.diag([0.25] * 3 + [9.0] * 3).ravel()
        return {"pose": {"pose": {"position": point(at)}, "covariance": covariance}}

    run = replay(with_topic(tmp_path, WITH_COVARIANCE, vague), "--set", TOPIC)
    stated = replay(folder_of("moving", tmp_path / "in"), "--set", "beacons.9.position_stddev=0.5")
    assert apart_m(run, stated) < 2e-3
    assert apart_m(run, plain) > 0.01


@pytest.mark.parametrize(
    ("kind", "fields", "frame", "words"),
    [
        (POSE, None, "odom", "its frame is 'odom', and not 'map'"),
        (FIX, lambda at: fix(at) | {"status": {"status": -1}}, "gps", "beacon '9' is missing"),
        (FIX, lambda _: {}, "gps", "beacon '9' is missing"),
    ],
    ids=["another frame", "no fix", "0 and 0"],
)
def test_a_position_that_cannot_be_used_is_named(kind, fields, frame, words, tmp_path):
    run = replay(with_topic(tmp_path, kind, fields, frame), "--set", TOPIC, ON_EARTH)
    assert words in run.err
    assert run.errors_m(flight_of("moving"))[-50:].max() < 0.3


def test_a_topic_that_cannot_serve_is_refused(tmp_path):
    bag = with_topic(tmp_path, FIX)
    replay(bag, "--set", TOPIC).assert_refused("set datum")
    replay(bag, "--set", "beacons.9.topic=/ship").assert_refused("beacons.9.topic", "/ship")
    other = with_topic(tmp_path / "other", "sensor_msgs/msg/Temperature", lambda _: {})
    replay(other, "--set", TOPIC).assert_refused("NavSatFix")


@pytest.mark.parametrize("listed", [True, False])
def test_the_range_message_holds_the_position(listed, plain, tmp_path):
    def ntu(sample):
        at = point(place_at(sample))
        fields = {"responder_id": int(sample.beacon), "distance": sample.range_m}
        stamped = {"header": header(sample.stamp_ns / 1e9), "responder_location": at}
        return "/uwb", "kit/msg/UwbRange", stamped | fields

    text = "std_msgs/Header header\nuint8 responder_id\nfloat32 distance\n"
    definitions = {"kit/msg/UwbRange": text + "geometry_msgs/Point responder_location"}
    bag = bag_of("moving", tmp_path / "bag", ntu, definitions=definitions)
    if not listed:
        (bag / "beacons.csv").unlink()
    run = replay(bag, *["--set", "beacons.9.topic=/uwb", "range.topics=/uwb"] * listed)
    assert apart_m(run, plain) < 0.05
    assert "disagrees" not in run.err


def test_px4_sends_latitudes_with_its_ranges(plain, tmp_path):
    def px4(sample):
        place = dict(zip(("lat", "lon", "alt"), PLANE.to_geodetic(place_at(sample)), strict=True))
        fields = {"timestamp_sample": sample.stamp_ns // 1000, "beacon_id": int(sample.beacon)}
        return "/fmu/in/ranging_beacon", *PX4, fields | place | {"range": sample.range_m}

    bag = bag_of("moving", tmp_path / "bag", px4, definitions=PX4)
    (bag / "beacons.csv").unlink()
    replay(bag).assert_refused("set datum")
    run = replay(bag, "--set", ON_EARTH)
    assert apart_m(run, plain) < 0.05


def test_inspect_offers_the_topic_and_then_lists_it(tmp_path):
    bag = with_topic(tmp_path, POSE)
    options = ["--beacons", bag / "beacons.csv", "--out", tmp_path / "draft.yaml"]
    assert "/boat could give the position" in command("inspect", bag, *options).out
    told = command("inspect", bag, *options, "--set", TOPIC).out
    assert "beacon 9" in told
    assert "could give the position" not in told
    assert "from /boat" in replay(bag, "--params", tmp_path / "draft.yaml").out


def test_calibrate_refuses_a_beacon_that_moves(tmp_path):
    command("simulate", "escort", "--duration", 20, "--out", tmp_path / "in")
    command("calibrate", tmp_path / "in", "--out", tmp_path / "site").assert_refused("moves")


def write_rows(path, head, time_s, places, name=""):
    rows = (f"{t}{name},{x},{y},{z}\n" for t, (x, y, z) in zip(time_s, places, strict=True))
    path.write_text(head + "\n" + "".join(rows))
    return path


@pytest.mark.slow
@pytest.mark.parametrize("keeps_station", [False, True])
def test_check_path_counts_the_relative_motion(keeps_station, tmp_path):
    time_s = np.arange(0.0, 30.1, 0.5)
    path = np.column_stack([0.5 * time_s, 3 * np.sin(0.3 * time_s), 0 * time_s])
    boat = path + np.array([3.0, 4.0, 1.0]) if keeps_station else circling(time_s)
    plan = write_rows(tmp_path / "plan.csv", "t,x,y,z", time_s, path)
    ways = write_rows(tmp_path / "boat.csv", "t,beacon,x,y,z", time_s, boat, ",boat")
    options = ["--set", "two_d_mode=true", "odometry.topic=odom", "--out", tmp_path / "out"]
    run = command("check-path", plan, "--beacon-positions", ways, *options)
    rows = read_rows(tmp_path / "out" / "path_check.csv")
    assert rows["pe_ok"].any() != keeps_station
    assert "do not keep station" in " ".join(run.out.split()) or not keeps_station


def test_a_beacons_path_must_cover_the_flight(tmp_path):
    ways = write_rows(tmp_path / "boat.csv", "t,beacon,x,y,z", [0, 5], [(0, 0, 0)] * 2, ",boat")
    options = ["--beacon-positions", ways, "--out", tmp_path / "out", "--duration"]
    command("simulate", "drone", *options, 6).assert_refused("give it from 0 to 6")
    assert command("simulate", "drone", *options, 5).code == 0
    assert "Beacon positions  50 from" in replay(tmp_path / "out").out
