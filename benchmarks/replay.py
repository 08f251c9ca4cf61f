"""What camera images and length cost `replay`."""

from __future__ import annotations

import contextlib
import io
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
from rosbags import rosbag2
from rosbags.typesys import Stores, get_typestore

from benchmarks.tables import Row, Section, ratio_row
from quad_range_observer.cli.main import main
from quad_range_observer.recordings.bag import Bag
from quad_range_observer.recordings.storage import Message
from quad_range_observer.recordings.writers import write_bag, write_setup
from quad_range_observer.simulation.flight import Flight
from quad_range_observer.simulation.scenario import SCENARIOS

_IMAGE_TYPE, _IMAGE_TOPIC = "sensor_msgs/msg/Image", "/camera/image_raw"
_WIDTH, _HEIGHT, _FRAME_NS = 640, 480, 50_000_000
# The child reports on itself, since the peak that wait4 gives includes its parent's.
_MEASURED_COMMAND = """
import pathlib, re, sys, time
from quad_range_observer.cli.main import main
code = main(sys.argv[1:])
status = pathlib.Path("/proc/self/status").read_text()
print(time.process_time(), re.search(r"VmHWM:\\s*(\\d+)", status)[1])
sys.exit(code)
"""


class Cost(NamedTuple):
    cpu_s: float
    peak_mb: float


def run(quick: bool) -> Section:
    seconds, repeats = (5.0, 1) if quick else (60.0, 3)
    with tempfile.TemporaryDirectory() as scratch:
        short, long, camera = bags = [Path(scratch, name) for name in ("short", "long", "camera")]
        for bag, duration_s in ((short, seconds), (long, 10 * seconds)):
            flight = Flight(replace(SCENARIOS["drone"], duration_s=duration_s, imu_rate_hz=200.0))
            write_bag(flight, bag)
        image_count = _copy_with_images(short, camera)
        for bag in bags:
            write_setup(flight, bag)
        runs = [[measure(_words(bag)) for bag in bags] for _ in range(repeats)]
        of_short, of_long, of_camera = (Cost(*best) for best in np.min(runs, axis=0))
        read = _payloads_read(camera)
        same = _estimates(camera) == _estimates(short)
        size_mb = sum(file.stat().st_size for file in camera.iterdir()) / 1e6
    decoded = read.pop(_IMAGE_TOPIC, 0)
    return Section(
        f"`replay --no-report` as a process, start-up included: CPU time and peak resident memory, "
        f"best of {repeats} interleaved runs. The MCAP bag holds {seconds:g} s of the drone's "
        f"flight with a 200 Hz IMU. Its copy with {_WIDTH} x {_HEIGHT} images at "
        f"{1e9 / _FRAME_NS:g} Hz is {size_mb:.0f} MB, read from the page cache. A payload can be "
        "decoded only if the bag reader hands it on, so those are counted.",
        [
            Row(
                "a bag with camera images, compared with the same without",
                f"{decoded} of {image_count} images handed on, and {read.total()} other messages; "
                f"{'the same' if same else 'other'} estimates in "
                f"{of_camera.cpu_s / of_short.cpu_s:.2f} times the time",
                "no image is decoded",
                decoded == 0 and read.total() > 0 and same,
            ),
            ratio_row("10 times the length: time", of_long.cpu_s, of_short.cpu_s, "s", 11),
            ratio_row("10 times the length: memory", of_long.peak_mb, of_short.peak_mb, "MB", 1.2),
        ],
    )


def _copy_with_images(source: Path, target: Path) -> int:
    """Gives the number of images."""
    store = get_typestore(Stores.ROS2_JAZZY)
    pixels = np.random.default_rng(0).integers(256, size=_WIDTH * _HEIGHT, dtype=np.uint8)
    stamp = store.types["builtin_interfaces/msg/Time"](0, 0)
    header = store.types["std_msgs/msg/Header"](stamp, "camera")
    image = store.types[_IMAGE_TYPE](header, _HEIGHT, _WIDTH, "mono8", 0, _WIDTH, pixels)
    payload, count = store.serialize_cdr(image, _IMAGE_TYPE), 0
    writer = rosbag2.Writer(target, version=8, storage_plugin=rosbag2.StoragePlugin.MCAP)
    with rosbag2.Reader(source) as reader, writer:
        camera = writer.add_connection(_IMAGE_TOPIC, _IMAGE_TYPE, typestore=store)
        copies = {
            one.id: writer.add_connection(one.topic, one.msgtype, typestore=store)
            for one in reader.connections
        }
        for connection, stamp_ns, data in reader.messages():
            if stamp_ns >= reader.start_time + count * _FRAME_NS:
                writer.write(camera, stamp_ns, payload)
                count += 1
            writer.write(copies[connection.id], stamp_ns, data)
    return count


def _words(bag: Path) -> list[str]:
    return ["replay", str(bag), "--no-report", "--out", str(bag.with_suffix(".out"))]


def _estimates(bag: Path) -> bytes:
    return (bag.with_suffix(".out") / "estimate.csv").read_bytes()


def measure(words: list[str]) -> Cost:
    command = [sys.executable, "-c", _MEASURED_COMMAND, *words]
    *_, cpu_s, peak_kib = subprocess.check_output(command, text=True).split()
    return Cost(float(cpu_s), int(peak_kib) * 1024 / 1e6)


def _payloads_read(bag: Path) -> Counter[str]:
    """How many payloads of each topic the bag reader hands on during a replay."""
    counts: Counter[str] = Counter()
    messages = Bag.messages

    def counted(self: Bag, topics: Collection[str]) -> Iterator[Message]:
        for message in messages(self, topics):
            counts[message[1]] += 1
            yield message

    with patch.object(Bag, "messages", counted), contextlib.redirect_stdout(io.StringIO()):
        if main(_words(bag)) != 0:
            raise RuntimeError(f"the replay of {bag} failed")
    return counts
