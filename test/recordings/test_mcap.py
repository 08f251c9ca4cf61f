"""MCAP files as other tools than rosbag2 write them, built here record by record."""

import json
import struct
import tracemalloc
import zlib

import numpy as np
import pytest
from rosbags.typesys import Stores, get_typestore

from quad_range_observer import InputError
from quad_range_observer.cli.main import main
from quad_range_observer.recordings.bag import open_bag
from quad_range_observer.recordings.mcap_storage import MAGIC, McapStorage

IMU = "sensor_msgs/msg/Imu"
CHANNELS = dict.fromkeys(("/a", "/b"), ("std_msgs/msg/String", "string data", "cdr"))
MESSAGES = [(1000 + n, "/a" if n < 150 else "/b", b"\0\1\0\0%d" % n) for n in range(200)]


def record(opcode, *parts):
    return struct.pack("<BQ", opcode, sum(map(len, parts))) + b"".join(parts)


def sized(data):
    data = data.encode() if isinstance(data, str) else data
    return struct.pack("<I", len(data)) + data


def numbers(by_channel):
    return sized(b"".join(struct.pack("<HQ", *pair) for pair in by_channel.items()))


def write_mcap(path, channels, messages, *, profile="ros2", without=()):
    """`channels` give each topic's type, definition and encoding. Parts can be left out."""
    keys = {name: key for key, name in enumerate(channels, start=1)}
    schemas = topics = b""
    for name, (type_name, definition, encoding) in channels.items():
        key = struct.pack("<H", keys[name])
        schemas += record(3, key, sized(type_name), sized(f"{profile}msg"), sized(definition))
        topics += record(4, key, key, sized(name.strip()), sized(encoding), sized(b""))
    data = bytearray(MAGIC + record(1, sized(profile), sized("test")) + schemas + topics)
    parts = [messages[first : first + 50] for first in range(0, len(messages), 50)]
    index = b""
    for part in parts:
        rows = b"".join(record(5, struct.pack("<HIQQ", keys[n], 0, t, t), p) for t, n, p in part)
        if "chunks" not in without:
            times = struct.pack("<QQ", part[0][0], part[-1][0])
            check = struct.pack("<QI", len(rows), zlib.crc32(rows))
            size = struct.pack("<Q", len(rows))
            rows = record(6, times, check, sized(""), size, rows)
            held = {} if "message index" in without else {keys[n]: 0 for _, n, _ in part}
            place = struct.pack("<QQ", len(data), len(rows))
            index += record(8, times, place, numbers(held), bytes(8), sized(""), size, size)
        data += rows
    data += record(15, bytes(4))
    counts = {key: sum(one[1] == name for one in messages) for name, key in keys.items()}
    totals = struct.pack("<QH4IQQ", len(messages), 0, 0, 0, 0, len(parts), 0, 0)
    summary = {
        "schemas": schemas,
        "channels": topics,
        "chunk index": index,
        "statistics": record(11, totals, numbers(counts)),
    }
    start = 0 if "summary" in without else len(data)
    data += b"".join(part for name, part in summary.items() if start and name not in without)
    path.write_bytes(data + record(2, struct.pack("<QQI", start, 0, 0)) + MAGIC)
    return path


def read(path, topics=None):
    notices = []
    with open_bag(path, on_notice=notices.append) as bag:
        counts = {name: topic.count for name, topic in bag.topics.items()}
        return counts, list(bag.messages(topics or counts)), " ".join(notices)


@pytest.mark.parametrize(
    "part",
    ["", "summary", "schemas", "channels", "chunk index", "message index", "statistics", "chunks"],
)
def test_each_optional_part_may_be_absent(tmp_path, part):
    path = write_mcap(tmp_path / "a.mcap", CHANNELS, MESSAGES, without=[part])
    assert read(path) == ({"/a": 150, "/b": 50}, MESSAGES, "")
    assert read(path, ["/b"])[1] == MESSAGES[150:]


def test_a_chunk_is_checked_and_is_read_only_for_its_own_topics(tmp_path):
    path = write_mcap(tmp_path / "a.mcap", CHANNELS, MESSAGES)
    path.write_bytes(path.read_bytes().replace(b"\0\1\0\x00120", b"\0\1\0\x00999"))
    assert read(path, ["/b"])[1:] == (MESSAGES[150:], "")
    assert "damaged" in read(path)[2]


def test_a_file_without_chunks_needs_no_memory_for_each_message(tmp_path):
    many = [(n, "/a", bytes(200)) for n in range(20_000)]
    path = write_mcap(tmp_path / "a.mcap", CHANNELS, many, without=["chunks"])
    tracemalloc.start()
    storage = McapStorage(path)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < len(many)
    assert list(storage.messages(["/a"])) == many


@pytest.mark.parametrize("without", [(), ("summary",)])
def test_other_encodings_are_named_and_never_taken_for_ros_messages(tmp_path, without):
    foreign = {"/imu": (IMU, "{}", "json"), "/a ": ("foxglove.Pose", "\x0a\x03", "protobuf")}
    strays = [(2000, "/imu", json.dumps({"x": "0" * 400}).encode()), (2001, "/a ", b"\x08\x01")]
    path = write_mcap(tmp_path / "a.mcap", foreign | CHANNELS, MESSAGES + strays, without=without)
    counts, messages, notices = read(path, ["/a", "/b", "/imu"])
    assert (counts, messages) == ({"/a": 150, "/b": 50}, MESSAGES)
    assert "/a (protobuf), /imu (json)" in notices
    with pytest.raises(InputError, match=r"no ROS messages.*/imu \(json\)"):
        read(write_mcap(path, foreign, strays, without=without))


@pytest.mark.parametrize("converted", [("/imu/data", "/range"), ("/range",)])
def test_the_ros1_profile_replays_as_the_ros2_one_also_when_cut(tmp_path, capsys, converted):
    def run(*words):
        assert main([str(word) for word in words]) == 0
        return capsys.readouterr()

    def positions(bag):
        setup = ["--beacons", tmp_path / "beacons.csv", "--params", tmp_path / "params.yaml"]
        said = run("replay", bag, *setup, "--no-report", "--out", tmp_path / "out").err
        return np.loadtxt(tmp_path / "out/estimate.csv", delimiter=",", skiprows=1)[:, :4], said

    run("simulate", "drone", "--duration", 3, "--format", "mcap", "--out", tmp_path)
    ros1, ros2 = get_typestore(Stores.ROS1_NOETIC), get_typestore(Stores.ROS2_HUMBLE)
    with open_bag(tmp_path / "bag", on_notice=pytest.fail) as bag:
        channels = {
            name: (one.type_name, one.definition, "cdr") for name, one in bag.topics.items()
        }
        messages = list(bag.messages(["/imu/data", "/range"]))
    for number, (t, name, payload) in enumerate(messages):
        if name in converted:
            # Jazzy's Range ends in a variance, which ROS 1 does not have.
            payload = payload[:-4] if name == "/range" else payload
            messages[number] = (t, name, bytes(ros2.cdr_to_ros1(payload, channels[name][0])))
    for name in converted:
        full = channels[name][0]
        channels[name] = (full.replace("/msg", ""), ros1.generate_msgdef(full)[0], "ros1")
    path = write_mcap(tmp_path / "old.mcap", channels, messages, profile="ros1")
    expected, _ = positions(tmp_path / "bag")
    np.testing.assert_array_equal(positions(path)[0], expected)
    listing = run("inspect", path, "--out", tmp_path / "draft.yaml").out
    assert "ROS 1 bag" in listing
    assert IMU in listing

    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    found, said = positions(path)
    assert "truncated" in said
    assert len(found) > len(expected) / 2
    np.testing.assert_array_equal(found[:-2], expected[: len(found) - 2])
    assert "truncated" in run("inspect", path, "--out", tmp_path / "draft.yaml").err
