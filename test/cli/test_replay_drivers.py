"""Each driver's layout, from a bag, gives what the same ranges give as CSV."""

import sqlite3
from contextlib import closing

import pytest
from replay_rig import RANGE, header, recording, replay, write_bag
from rosbags.typesys import Stores

HEADER = "std_msgs/Header header\n"
PARTS = {
    "kit/msg/Node": "uint8 id\nfloat32 dis",
    "kit/msg/Anchor": "string id\ngeometry_msgs/Point location\nfloat64 dist",
    "kit/msg/Item": "uint16 id\ngeometry_msgs/Point pos\nfloat32 range\nuint8 ra",
}
WRONG_M = 77.0


def only(place, value, others=0.0):
    return [value if index == place else others for index in range(8)]


# The type's name, its fields, and the messages for a range r to the beacon b. Any message
# after the first holds no reading.
LAYOUTS = {
    "LinktrackNodeframe2": ("Node[] nodes", lambda b, r: [{"nodes": [{"id": b, "dis": r}]}]),
    "LinktrackNodeframe3": ("Node[] nodes", lambda b, r: [{"nodes": [{"id": b, "dis": r}]}]),
    "LinktrackNodeframe5": ("Node[] nodes", lambda b, r: [{"nodes": [{"id": b, "dis": r}]}]),
    "LinktrackTagframe0": ("float32[8] dis_arr", lambda b, r: [{"dis_arr": only(b - 1, r)}]),
    "UWBMeas": (
        "Anchor[] measurements",
        lambda b, r: [{"measurements": [{"id": str(b), "dist": r}]}, {}],
    ),
    "BeaconDistance": (
        "uint8 address_hedge\nuint8 address_beacon\nfloat64 distance_m",
        lambda b, r: [{"address_hedge": 9, "address_beacon": b, "distance_m": r}],
    ),
    "RangeArray": (
        "float32[] ranges\nbool[] valid",
        lambda b, r: [{"ranges": only(b, r, WRONG_M), "valid": only(b, True, False)}],
    ),
    "RangeStamped": (
        HEADER + "float32 range\nuint16 from_id\nuint16 to_id",
        lambda b, r: [
            {"range": r, "from_id": b, "to_id": 9}
            if b % 2
            else {"range": r, "from_id": 9, "to_id": b},
            {"range": WRONG_M, "from_id": 9, "to_id": 10},
            {"range": WRONG_M, "from_id": 1, "to_id": 2},
        ],
    ),
    "UwbRange": (
        HEADER + "uint8 responder_id\nfloat32 distance",
        lambda b, r: [{"responder_id": b, "distance": r}],
    ),
    "TwoWayRangeStamped": (
        HEADER + "float32 range_raw\nfloat32 range_corr\nuint32 UWB_ID2\nbool LOS",
        lambda b, r: [
            {"UWB_ID2": b, "LOS": True}
            | ({"range_raw": r} if b % 2 else {"range_raw": WRONG_M, "range_corr": r}),
            {"UWB_ID2": b, "range_raw": WRONG_M},
        ],
    ),
    "Ranging": (
        "uint16 anchor_id\nuint16 tag_id\nint32 range",
        lambda b, r: [{"anchor_id": b, "tag_id": 1, "range": round(1000 * r)}],
    ),
    "RTLSStick": (
        HEADER + "Item[] ranges",
        lambda b, r: [{"ranges": [{"id": b, "range": WRONG_M}, {"id": b, "range": r, "ra": 1}]}],
    ),
    "AcousticRange": (
        HEADER + "uint8 src\nuint8 dest\nfloat64 range_m",
        lambda b, r: [{"src": b, "dest": 9, "range_m": r}],
    ),
    "ModemRec": (
        HEADER + "uint8 src_id\nbool includes_range\nfloat64 range_dist",
        lambda b, r: [
            {"src_id": b, "includes_range": True, "range_dist": 10 * r},
            {"src_id": b, "range_dist": WRONG_M},
        ],
    ),
    "MUSBLFix": (
        HEADER + "int8 type\nuint8 source_id\nfloat64 range",
        lambda b, r: [{"source_id": b, "range": r}, {"type": 1, "source_id": b, "range": WRONG_M}],
    ),
}


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return replay(recording().write_csv(tmp_path_factory.mktemp("plain") / "in"))


def driver_bag(folder, name, fields, make, data=None, topic=lambda b: "/uwb", **options):
    data = data or recording()
    type_name = name if "/" in name else f"kit/msg/{name}"
    ranges = [
        (t, topic(int(beacon)), type_name, {"header": header(t)} | message)
        for t, beacon, range_m in data.ranges.tolist()
        for message in make(int(beacon), range_m)
    ]
    definitions = PARTS | ({type_name: fields} if fields else {})
    return data.write_bag(folder, ranges=ranges, definitions=definitions, **options)


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_preset_is_found_by_type(tmp_path, plain, name):
    run = replay(driver_bag(tmp_path / "bag", name, *LAYOUTS[name]))
    run.assert_same_as(plain, 1e-3)


@pytest.mark.parametrize(
    ("name", "fields", "make"),
    [
        ("std_msgs/msg/Float64", "", lambda b, r: [{"data": r}]),
        (RANGE, "", lambda b, r: [{"range": r}]),
        (
            "DeviceRange",
            "uint32 timestamp\nuint32 distance",
            lambda b, r: [{"timestamp": 12, "distance": round(1000 * r)}],
        ),
    ],
)
def test_one_topic_a_beacon(tmp_path, plain, name, fields, make):
    named = driver_bag(tmp_path / "a", name, fields, make, topic=lambda b: f"/uwb/{b}/distance")
    replay(named).assert_same_as(plain, 1e-3)
    unnamed = driver_bag(tmp_path / "b", name, fields, make, topic=lambda b: f"/distance_{6 - b}")
    replay(unnamed).assert_refused("range.topics", "range.topic_ids", "/distance_3")
    topics = ",".join(f"distance_{number}" for number in range(1, 6))
    mapped = replay(unnamed, "--set", f"range.topics={topics}", "range.topic_ids=[5,4,3,2,1]")
    mapped.assert_same_as(plain, 1e-3)


def test_an_unknown_type_is_described_by_parameters(tmp_path):
    fields = "string state\nuint8 robot\nNode[] links\nfloat32 spread"

    def make(b, r):
        good = {"state": "ok", "robot": 2, "links": [{"id": b, "dis": 64 * r}], "spread": 1024.0}
        wrong = good | {"links": [{"id": b, "dis": WRONG_M}]}
        return [good, wrong | {"state": "lost"}, wrong | {"robot": 3}]

    bag = driver_bag(tmp_path / "bag", "Links", fields, make)
    replay(bag).assert_refused("range.value_field", "/uwb (kit/msg/Links)")
    described = (
        "range.type=Links range.value_field=links[].dis range.id_field=links[].id "
        "range.scale=0.015625 range.valid_if=state==ok range.tag_field=robot range.tag_id=2 "
        "range.variance_field=spread"
    )
    run = replay(bag, "--set", *described.split())
    assert "another tag (160), flagged invalid (160)" in run.out
    data = recording()
    standard = data.write_bag(tmp_path / "same", ranges=data.range_messages(variance=0.25))
    run.assert_same_as(replay(standard))
    assert run.rows["cov_xx"][-1] > replay(data.write_csv(tmp_path / "csv")).rows["cov_xx"][-1]
    misspelt = replay(bag, "--set", *described.replace("[].dis", "[].dist").split())
    misspelt.assert_refused("range.value_field", "id, dis")


def test_two_tags_are_not_trusted_until_one_is_chosen(tmp_path):
    fields, one = LAYOUTS["BeaconDistance"]

    def make(b, r):
        return [*one(b, r), {"address_hedge": 8, "address_beacon": b, "distance_m": r + 0.01}]

    bag = driver_bag(tmp_path / "bag", "BeaconDistance", fields, make, recording(12))
    mixed = replay(bag)
    assert "range.tag_id" in mixed.err
    assert not mixed.trusted().any()
    assert replay(bag, "--set", "range.tag_id=9").trusted(10).all()


def test_positions_come_from_the_messages_only_if_the_user_gave_none(tmp_path, plain):
    data = recording(12)

    def sending(shift_m):
        def make(b, r):
            x, y, z = data.beacons[str(b)]
            location = {"x": x + shift_m, "y": y, "z": z}
            return [{"measurements": [{"id": str(b), "dist": r, "location": location}]}]

        return make

    bag = driver_bag(tmp_path / "a", "UWBMeas", LAYOUTS["UWBMeas"][0], sending(50.0))
    replay(bag).assert_same_as(plain)
    bag = driver_bag(tmp_path / "b", "UWBMeas", LAYOUTS["UWBMeas"][0], sending(0.0), data)
    (bag / "beacons.csv").unlink()
    run = replay(bag)
    assert "taken from the range messages" in run.err
    assert run.errors_m(data.flight)[-1] < 0.5


def test_a_driver_that_sends_zeros_for_positions_is_not_believed(tmp_path):
    bag = driver_bag(tmp_path / "bag", "UWBMeas", *LAYOUTS["UWBMeas"])
    (bag / "beacons.csv").unlink()
    run = replay(bag)
    assert "several beacons at [0.0, 0.0, 0.0]" in run.err
    assert not run.trusted().any()


def test_the_limits_of_a_standard_range_apply(tmp_path):
    data = recording()
    ranges = data.range_messages(min_range=12.0, max_range=15.0)
    outside = ((data.ranges[:, 2] < 12) | (data.ranges[:, 2] > 15)).sum()
    run = replay(data.write_bag(tmp_path / "bag", ranges=ranges))
    assert f"outside the sensor's limits ({outside})" in run.out


def test_an_empty_id_means_the_only_beacon(tmp_path):
    data = recording(beacons=1)
    bag = driver_bag(tmp_path / "bag", RANGE, "", lambda b, r: [{"range": r}], data)
    replay(bag).assert_same_as(replay(data.write_csv(tmp_path / "in")))


def test_an_altimeter_and_a_battery_raise_no_doubt(tmp_path, plain):
    data = recording()
    others = [
        (t, topic, kind, {"header": header(t, "sonar"), "range": 1.0, "data": 12.0})
        for t in data.imu[::10, 0]
        for topic, kind in (("/altitude", RANGE), ("/battery/1/volts", "std_msgs/msg/Float64"))
    ]
    bag = data.write_bag(tmp_path / "bag", ranges=[*data.range_messages(), *others])
    replay(bag).assert_same_as(plain)


def test_two_imus_or_two_tags_are_a_doubt(tmp_path, plain):
    data = recording()
    imu = [*data.imu_messages(), *data.imu_messages(topic="/camera/imu")]
    ranges = [*data.range_messages(), *data.range_messages(topic="/other/uwb")]
    bag = data.write_bag(tmp_path / "bag", imu, ranges)
    replay(bag).assert_refused("imu.topic", "/camera/imu", "/imu/data")
    replay(bag, "--set", "imu.topic=imu/date").assert_refused(
        "no messages on imu/date", "/imu/data"
    )
    replay(bag, "--set", "imu.topic=imu/data").assert_refused(
        "range.topics", "/other/uwb", "/range"
    )
    replay(bag, "--set", "imu.topic=imu/data", "range.topics=uwb").assert_same_as(plain)


def forget_definitions(bag):
    (bag / "metadata.yaml").unlink()
    with closing(sqlite3.connect(bag / "bag.db3")) as database:
        database.execute("DROP TABLE message_definitions")


@pytest.mark.parametrize("base", [Stores.ROS2_HUMBLE, Stores.ROS2_JAZZY])
def test_standard_types_need_no_definitions_or_metadata(tmp_path, plain, base):
    bag = recording().write_bag(tmp_path / "bag", storage="sqlite3", base=base)
    forget_definitions(bag)
    replay(bag).assert_same_as(plain)


def test_missing_definitions_of_a_driver_come_from_msg_files(tmp_path, plain, monkeypatch):
    name = "LinktrackNodeframe2"
    bag = driver_bag(tmp_path / "bag", name, *LAYOUTS[name], storage="sqlite3")
    forget_definitions(bag)
    replay(bag).assert_refused(f"kit/msg/{name}", "--msg-path")
    folder = tmp_path / "install/share/kit/msg"
    folder.mkdir(parents=True)
    (folder / f"{name}.msg").write_text(LAYOUTS[name][0])
    (folder / "Node.msg").write_text(PARTS["kit/msg/Node"])
    replay(bag, "--msg-path", tmp_path / "install").assert_same_as(plain)
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path / "install"))
    replay(bag).assert_same_as(plain)


def test_a_ros1_bag_gives_the_same_numbers(tmp_path, plain):
    data = recording()
    bag = write_bag(
        tmp_path / "a.bag", [*data.range_messages(), *data.imu_messages()], storage="ros1"
    )
    data.write_setup(tmp_path)
    setup = ("--beacons", tmp_path / "beacons.csv", "--params", tmp_path / "params.yaml")
    replay(bag, *setup).assert_same_as(plain)


def test_images_are_never_decoded_and_corrupt_messages_are_counted(tmp_path, plain):
    data = recording()
    junk = [
        (1002.0, "/camera", "sensor_msgs/msg/Image", b"no decoder would take this"),
        (1002.0, "/range", RANGE, b"\0\1\0\0short"),
        (1002.0, "/imu/data", "sensor_msgs/msg/Imu", b""),
    ]
    run = replay(data.write_bag(tmp_path / "bag", ranges=[*data.range_messages(), *junk]))
    assert run.out.count("unreadable (1)") == 2
    run.assert_same_as(plain)
