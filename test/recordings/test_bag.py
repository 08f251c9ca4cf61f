"""Bags as recorders leave them: split, compressed, unsorted, and cut by a power loss."""

import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

from quad_range_observer import InputError
from quad_range_observer.recordings.bag import open_bag

TYPE = "std_msgs/msg/String"
_RNG = np.random.default_rng(0)
MESSAGES = [
    (10**9 + 1000 * index, "/a" if index % 3 else "/b", b"\0\1\0\0" + _RNG.bytes(1500))
    for index in range(1500)
]
FORMS = ["ros1", "ros1 bz2", "ros1 lz4", "mcap", "mcap storage", "mcap file", "mcap message"]
FORMS += ["sqlite3", "sqlite3 file", "sqlite3 message"]


def write(folder, form, messages=MESSAGES):
    """Gives the bag, and the file in it that holds the messages."""
    storage, _, compression = form.upper().partition(" ")
    if storage == "ROS1":
        path = folder.with_suffix(".bag")
        writer, store = rosbag1.Writer(path), get_typestore(Stores.ROS1_NOETIC)
        writer.chunk_threshold = 200_000
        if compression:
            writer.set_compression(writer.CompressionFormat[compression])
    else:
        path, store = folder, get_typestore(Stores.ROS2_HUMBLE)
        writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[storage])
        if compression:
            writer.set_compression(
                rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD
            )
    with writer:
        topics = {name: writer.add_connection(name, TYPE, typestore=store) for name in ("/a", "/b")}
        for arrival_ns, topic, payload in messages:
            writer.write(topics[topic], arrival_ns, payload)
    return path, path if path.is_file() else next(path.glob(f"{folder.name}.*"))


def read(path, topics=("/a", "/b")):
    notices = []
    with open_bag(path, on_notice=notices.append) as bag:
        return list(bag.messages(topics)), " ".join(notices)


@pytest.mark.parametrize("form", FORMS)
def test_a_bag_is_read_whole_and_when_cut_as_far_as_it_goes(tmp_path, form):
    path, file = write(tmp_path / "bag", form)
    assert read(path) == read(file) == (MESSAGES, "")
    assert read(path, ["/b"])[0] == MESSAGES[::3]
    whole = file.read_bytes()
    for tail in (b"", bytes(5000)):
        cut = whole[: int(0.9 * len(whole))] + tail
        file.write_bytes(cut)
        messages, notices = read(path)
        assert "truncated" in notices
        assert 0.75 * len(MESSAGES) < len(messages) < len(MESSAGES)
        # The zeros that a power loss leaves may fill out the last messages.
        assert messages[:-150] == MESSAGES[: len(messages) - 150]
        assert file.read_bytes() == cut
    for length in (0, 5, 30):
        file.write_bytes(whole[:length])
        with pytest.raises(InputError, match=r"truncated.*nothing in it is readable"):
            read(path)


@pytest.mark.parametrize("form", ["ros1", "ros1 lz4", "mcap", "mcap storage", "sqlite3"])
def test_corrupt_bytes_never_give_a_traceback(tmp_path, form):
    path, file = write(
        tmp_path / "bag", form, [(t, topic, b"\0\1") for t, topic, _ in MESSAGES[:60]]
    )
    whole, rng, read_some = file.read_bytes(), np.random.default_rng(1), 0
    for _ in range(60):
        spoilt = np.frombuffer(whole, np.uint8).copy()
        spoilt[rng.integers(len(whole), size=4)] = rng.integers(256, size=4)
        file.write_bytes(spoilt.tobytes())
        try:
            read_some += bool(read(path)[0])
        except InputError:
            continue
    assert read_some > 10


@pytest.mark.parametrize("form", ["ros1", "mcap", "sqlite3"])
def test_messages_written_topic_by_topic_come_in_the_order_of_arrival(tmp_path, form):
    path, _ = write(tmp_path / "bag", form, sorted(MESSAGES, key=lambda message: message[1]))
    assert read(path) == (MESSAGES, "")


@pytest.mark.parametrize("form", ["ros1", "mcap", "sqlite3 file"])
def test_splits_are_joined_without_metadata(tmp_path, form):
    folder = tmp_path / "joined"
    folder.mkdir()
    for number, first in ((8, 0), (9, 100), (10, 200)):
        shutil.move(
            write(tmp_path / f"run_{number}", form, MESSAGES[first : first + 100])[1], folder
        )
    assert read(folder) == (MESSAGES[:300], "")
    last = next(folder.glob("run_10.*"))
    last.write_bytes(b"")
    messages, notices = read(folder)
    assert messages == MESSAGES[:200]
    assert f"{last} is truncated" in notices


def test_a_missing_split_is_named(tmp_path):
    path, _ = write(tmp_path / "bag", "mcap", MESSAGES[:10])
    listing = "rosbag2_bagfile_information: {relative_file_paths: [bag.mcap, bag_1.mcap]}"
    (path / "metadata.yaml").write_text(listing)
    assert "lacks bag_1.mcap" in read(path)[1]


def test_a_ros1_bag_that_was_never_closed(tmp_path):
    path, _ = write(tmp_path / "bag", "ros1", MESSAGES[:50])
    data = bytearray(path.read_bytes())
    index = data.index(b"index_pos=") + 10
    end = int.from_bytes(data[index : index + 8], "little")
    data[index : index + 8] = bytes(8)
    size = data.index(b"size=") + 5
    length = bytes(data[size : size + 4])
    data[: size + 40] = data[: size + 40].replace(length, bytes(4))
    path.write_bytes(data[: end - 3000])
    messages, notices = read(path)
    assert "truncated" in notices
    assert messages == MESSAGES[:48]


def test_a_write_ahead_log_is_applied_to_a_copy(tmp_path):
    path, file = write(tmp_path / "bag", "sqlite3", MESSAGES[:1])
    with closing(sqlite3.connect(file)) as database:
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("INSERT INTO messages VALUES (2, 1, ?, ?)", MESSAGES[1][::2])
        database.commit()
        left = shutil.copytree(path, tmp_path / "left")
    before = {one.name: one.read_bytes() for one in left.iterdir()}
    assert read(left)[0] == MESSAGES[:2]
    assert {one.name: one.read_bytes() for one in left.iterdir()} == before


def test_the_folder_above_a_bag_is_refused_with_the_bags_name(tmp_path):
    (tmp_path / "drive").mkdir()
    (tmp_path / "drive/metadata.yaml").touch()
    with pytest.raises(InputError, match=r"there is a bag in .*drive"):
        read(tmp_path)


def test_what_is_no_bag_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"holds no \.mcap"):
        read(tmp_path)
    for name in ("monday.bag", "tuesday.bag"):
        (tmp_path / name).write_text("some text that is no bag")
    with pytest.raises(InputError, match="several bags"):
        read(tmp_path)
    with pytest.raises(InputError, match="not a bag"):
        read(tmp_path / "monday.bag")
