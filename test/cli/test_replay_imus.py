"""Each layout of an IMU, from a bag, gives what the same samples give as CSV."""

import numpy as np
import pytest
import yaml
from replay_rig import FORCE, IMU, QUATERNION, RATE, T, command, header, recording, replay
from scipy.spatial.transform import Rotation

COMBINED, ATTITUDE = "px4_msgs/msg/SensorCombined", "px4_msgs/msg/VehicleAttitude"
VECTOR, OTHER = "geometry_msgs/msg/Vector3Stamped", "kit/msg/Inertial"
DEFINITIONS = {
    COMBINED: "uint64 timestamp\nfloat32[3] gyro_rad\nuint32 gyro_integral_dt\n"
    "int32 accelerometer_timestamp_relative\nfloat32[3] accelerometer_m_s2",
    ATTITUDE: "uint64 timestamp\nuint64 timestamp_sample\nfloat32[4] q\n"
    "float32[4] delta_q_reset\nuint8 quat_reset_counter",
    OTHER: "uint64 millis\nfloat64 ax\nfloat64 ay\nfloat64 az\nfloat64[3] rates\nfloat64[4] q",
}
DOWN = np.array([1.0, -1.0, -1.0])
SPLIT = ("--set", "imu.topic=accel/sample", "imu.gyro_topic=gyro/sample")


def xyz(values, axes="xyz"):
    return dict(zip(axes, values, strict=True))


def as_csv(data, tmp_path, columns=11):
    data.imu = data.imu[:, :columns]
    return replay(data.write_csv(tmp_path / "csv"))


def px4_messages(data, attitude_every=0, attitude_topic="/fmu/out/vehicle_attitude"):
    """Forward-right-down in a north-east-down world, with w first and microseconds."""
    ned, frd = Rotation.from_quat([1, 1, 0, 0]), Rotation.from_quat([1, 0, 0, 0])
    for count, row in enumerate(data.imu):
        stamp_us = round(row[T] * 1e6)
        if attitude_every and count % attitude_every == 0:
            q = np.roll((ned * Rotation.from_quat(row[QUATERNION]) * frd).as_quat(), 1)
            fields = {"timestamp": stamp_us + 900, "timestamp_sample": stamp_us, "q": q}
            yield row[T], attitude_topic, ATTITUDE, fields
        fields = {"gyro_rad": DOWN * row[RATE], "accelerometer_m_s2": DOWN * row[FORCE]}
        yield row[T], "/fmu/out/sensor_combined", COMBINED, fields | {"timestamp": stamp_us}


def split_messages(data, gyro_stamp=lambda t: t):
    for row in data.imu:
        t, absent = row[T], {"orientation_covariance": [-1.0] * 9}
        force = {"header": header(t), "linear_acceleration": xyz(row[FORCE])}
        rate = {"header": header(gyro_stamp(t)), "angular_velocity": xyz(row[RATE])}
        yield t, "/camera/accel/sample", IMU, force | absent
        yield t, "/camera/gyro/sample", IMU, rate | absent


def bag_with(data, tmp_path, messages):
    return data.write_bag(tmp_path / "bag", imu=list(messages), definitions=DEFINITIONS)


def test_sensor_combined_is_found_by_its_type(tmp_path):
    data = recording()
    data.parameters["imu.orientation"] = "none"
    run = replay(bag_with(data, tmp_path, px4_messages(data)))
    assert run.err == ""
    run.assert_same_as(as_csv(data, tmp_path, 7), 1e-3)


@pytest.mark.parametrize("topic", ["/fmu/out/vehicle_attitude", "/fmu/out/vehicle_attitude_v1"])
def test_vehicle_attitude_gives_one_beacon_its_heading(tmp_path, topic):
    data = recording(8, beacons=1)
    bag = bag_with(data, tmp_path, px4_messages(data, 1, topic))
    run = replay(bag)
    assert (run.err, topic in run.out) == ("", True)
    run.assert_same_as(as_csv(data, tmp_path), 0.02)
    assert "no orientation" in replay(bag, "--set", "imu.attitude_topic=none").err


@pytest.mark.parametrize("counted", [1, 2])
def test_the_heading_is_kept_across_a_reset_in_px4(tmp_path, counted):
    data = recording(8)
    data.parameters["imu.orientation"] = "absolute"
    delta = Rotation.from_euler("z", 0.7)

    def reset(t, topic, kind, fields):
        if kind == ATTITUDE and t > 1005:
            q = delta * Rotation.from_quat(np.roll(fields["q"], -1))
            fields |= {"q": np.roll(q.as_quat(), 1), "quat_reset_counter": counted}
            fields["delta_q_reset"] = np.roll((delta if counted == 1 else delta.inv()).as_quat(), 1)
        return t, topic, kind, fields

    run = replay(bag_with(data, tmp_path, (reset(*each) for each in px4_messages(data, 1))))
    assert run.err.count("warning") == 1
    assert "reset its heading by 40 degrees, and the earlier one is kept" in run.err
    run.assert_same_as(as_csv(data, tmp_path), 0.02)
    assert run.rows["trusted_heading"][-100:].all()


def test_a_slow_attitude_is_carried_to_each_sample_by_the_gyro(tmp_path):
    data = recording(8)
    run, plain = replay(bag_with(data, tmp_path, px4_messages(data, 5))), as_csv(data, tmp_path)
    turns = [
        Rotation.from_quat([[row[f"q{a}"] for a in "xyzw"] for row in each.rows])
        for each in (run, plain)
    ]
    assert (turns[0] * turns[1].inv()).magnitude()[100:].max() < 0.01


def test_a_simulators_true_attitude_is_never_taken(tmp_path):
    data = recording()
    messages = px4_messages(data, 1, "/fmu/out/vehicle_attitude_groundtruth")
    assert "groundtruth" not in replay(bag_with(data, tmp_path, messages)).out


def test_a_standard_imu_goes_before_a_sensor_combined(tmp_path):
    data = recording()
    run = replay(bag_with(data, tmp_path, [*px4_messages(data), *data.imu_messages()]))
    assert "from /imu/data" in run.out


def test_a_split_imu_is_merged_and_its_setting_is_named(tmp_path):
    data = recording()
    bag = bag_with(data, tmp_path, split_messages(data))
    replay(bag).assert_refused("imu.gyro_topic", "/camera/accel/sample has only an acceleration")
    replay(bag, *SPLIT).assert_same_as(as_csv(data, tmp_path, 7))
    assert "set imu.gyro_topic" in replay(bag, *SPLIT[:2]).err
    assert "make it imu.gyro_topic" in replay(bag, "--set", "imu.topic=gyro/sample").err
    replay(bag, *SPLIT[:2], "imu.gyro_topic=accel/sample").assert_refused("give each once")


def test_inspect_drafts_the_topics_of_a_split_imu(tmp_path):
    data = recording()
    bag = bag_with(data, tmp_path, split_messages(data))
    run = command("inspect", bag, "--out", tmp_path / "draft.yaml")
    assert "imu.gyro_topic" in run.out
    assert "several IMU" not in run.out
    draft = yaml.safe_load((tmp_path / "draft.yaml").read_text())["/**"]["ros__parameters"]
    assert draft["imu.gyro_topic"] == "/camera/gyro/sample"
    replay(bag, "--params", tmp_path / "draft.yaml").assert_same_as(replay(bag, *SPLIT))


def test_a_gyro_on_another_clock_is_named(tmp_path):
    data = recording()
    bag = bag_with(data, tmp_path, split_messages(data, lambda t: t + 30.0))
    replay(bag, *SPLIT).assert_refused("gyro/sample", "imu.time_source")
    replay(bag, *SPLIT, "imu.time_source=arrival").assert_same_as(as_csv(data, tmp_path, 7))


def test_three_topics_of_plain_vectors_and_quaternions(tmp_path):
    data = recording()
    parts = (
        ("/q", "geometry_msgs/msg/QuaternionStamped", "quaternion", QUATERNION, "xyzw"),
        ("/a", VECTOR, "vector", FORCE, "xyz"),
        ("/w", VECTOR, "vector", RATE, "xyz"),
    )
    messages = [
        (row[T], topic, kind, {"header": header(row[T]), field: xyz(row[part], axes)})
        for row in data.imu
        for topic, kind, field, part, axes in parts
    ]
    bag = bag_with(data, tmp_path, messages)
    replay(bag, "--set", "imu.topic=a").assert_refused("imu.gyro_topic")
    run = replay(bag, "--set", "imu.topic=a", "imu.gyro_topic=w", "imu.attitude_topic=q")
    run.assert_same_as(as_csv(data, tmp_path))


PATHS = {
    "imu.topic": "inertial",
    "imu.accel_field": "ax,ay,az",
    "imu.gyro_field": "rates",
    "imu.orientation_field": "q[1],q[2],q[3],q[0]",
    "imu.stamp_field": "millis",
    "imu.stamp_scale": "0.001",
}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({}, None),
        ({"imu.topic": ""}, "imu.accel_field"),
        ({"imu.accel_field": ""}, "imu.accel_field"),
        ({"imu.accel_field": "ax"}, "one path for each"),
        ({"imu.gyro_field": "gyro"}, "millis, ax, ay, az, rates, q"),
        ({"imu.orientation_field": "q"}, "if w comes first"),
        ({"imu.orientation_field": "q[]"}, "if w comes first"),
        ({"imu.stamp_scale": ""}, "imu.stamp_scale"),
    ],
)
def test_any_other_type_is_read_by_field_paths(tmp_path, change, words):
    data = recording()
    messages = [
        (
            row[T] + 0.001,
            "/inertial",
            OTHER,
            xyz(row[FORCE], ("ax", "ay", "az"))
            | {"millis": round(row[T] * 1e3), "rates": row[RATE], "q": np.roll(row[QUATERNION], 1)},
        )
        for row in data.imu
    ]
    settings = [f"{name}={value}" for name, value in (PATHS | change).items()]
    run = replay(bag_with(data, tmp_path, messages), "--set", *settings)
    if words:
        run.assert_refused(words)
    else:
        assert run.err == ""
        run.assert_same_as(as_csv(data, tmp_path), 0.01)


def test_rows_that_are_stamped_in_bunches_are_read_but_milliseconds_are_not(tmp_path):
    data = recording(8)
    count, sound_s = np.arange(len(data.imu)), data.imu[:, T].copy()
    data.imu[:, T] = sound_s[0] + (count // 4 * 4 + 3) * 0.02 + count % 4 * 2e-5
    run = replay(data.write_csv(tmp_path / "in"))
    assert run.trusted(5).all()
    assert run.errors_m(data.flight)[run.trusted()].max() < 1.0
    data.imu[:, T] *= 1000
    replay(data.write_csv(tmp_path / "ms")).assert_refused("give t in seconds")
