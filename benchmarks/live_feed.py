"""Feeds a flight to a node in real time over DDS, and measures that node from outside. Linux."""

from __future__ import annotations

import os
import re
import struct
import subprocess
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import Imu
from std_msgs.msg import Bool, Float64

from quad_range_observer.geometry.vectors import Array
from quad_range_observer.navigation import ImuSample, RangeSample
from quad_range_observer.ros.executor import ArrivalOrderExecutor, WithReceiptTime
from quad_range_observer.ros.sim.messages import imu_message, range_message
from quad_range_observer.simulation.flight import Flight

NODE = "/quad_range_observer"


@dataclass
class Measurement:
    """`received` and `stage` are what the node's last diagnostics said."""

    flight: Flight
    core_share: float = 0.0
    allocated_mb: list[float] = field(default_factory=list)  # one for each second
    imu_sent_ns: list[int] = field(default_factory=list)
    odometry_ns: list[tuple[int, int]] = field(default_factory=list)  # stamp, time of receipt
    received: int = 0
    stage: str = ""

    @property
    def latencies_ms(self) -> Array:
        """From sending the first IMU sample at or after a tick, to receiving its odometry."""
        stamps_ns, received_ns = np.array(self.odometry_ns).T
        completing = np.searchsorted(self.flight.imu_stamps_ns, stamps_ns)
        return np.asarray((received_ns - np.array(self.imu_sent_ns)[completing]) / 1e6)

    @property
    def lost_share(self) -> float:
        return 1 - self.received / (len(self.imu_sent_ns) + len(self.flight.ranges))

    def on_odometry(self, payload: bytes, received_ns: int) -> None:
        sec, nanosec = struct.unpack_from("<iI", payload, 4)
        self.odometry_ns.append((sec * 10**9 + nanosec, received_ns))

    def on_diagnostics(self, message: DiagnosticArray) -> None:
        pairs = [(pair.key, pair.value) for status in message.status for pair in status.values]
        self.received = sum(int(value) for key, value in pairs if key == "messages")
        self.stage = dict(pairs).get("stage", "")


def measure(
    command: Sequence[str],
    flight: Flight,
    ranging: Callable[[RangeSample], Any] = range_message,
    environment: Mapping[str, str] | None = None,
) -> Measurement:
    """Start the node, play the flight with a listener on each output, and stop the node.

    `ranging` makes the message of a range.
    """
    result = Measurement(flight)
    probe = rclpy.create_node("benchmark")
    qos = QoSProfile(depth=200, reliability=ReliabilityPolicy.BEST_EFFORT)
    imu = probe.create_publisher(Imu, "imu/data", qos)
    ranges = probe.create_publisher(
        type(ranging(flight.ranges[0])), flight.scenario.range_topic(""), qos
    )
    on_odometry = WithReceiptTime(result.on_odometry)
    probe.create_subscription(Odometry, f"{NODE}/odometry", on_odometry, 1000, raw=True)
    probe.create_subscription(Float64, f"{NODE}/pe_level", lambda _: None, 100, raw=True)
    probe.create_subscription(Bool, f"{NODE}/trusted", lambda _: None, 100, raw=True)
    probe.create_subscription(DiagnosticArray, "/diagnostics", result.on_diagnostics, 10)
    node = subprocess.Popen(
        command, stderr=subprocess.DEVNULL, env={**os.environ, **(environment or {})}
    )
    try:
        with _in_background(ArrivalOrderExecutor(probe).spin_once):
            deadline_s = time.monotonic() + 60
            while not (imu.get_subscription_count() and ranges.get_subscription_count()):
                if node.poll() is not None or time.monotonic() > deadline_s:
                    raise RuntimeError(f"this node did not subscribe: {' '.join(command)}")
                time.sleep(0.1)
            time.sleep(2)
            start_s, start_cpu_s = time.monotonic(), _cpu_s(node.pid)
            for sample in flight.samples():
                if isinstance(sample, ImuSample):
                    publisher, message = imu, imu_message(sample, "base_link")
                elif isinstance(sample, RangeSample):
                    publisher, message = ranges, ranging(sample)
                due_s = (sample.stamp_ns - flight.start_ns) / 1e9
                if due_s >= len(result.allocated_mb):
                    result.allocated_mb.append(_allocated_mb(node.pid))
                time.sleep(max(0.0, start_s + due_s - time.monotonic()))
                if publisher is imu:
                    result.imu_sent_ns.append(time.time_ns())
                publisher.publish(message)
            result.core_share = (_cpu_s(node.pid) - start_cpu_s) / (time.monotonic() - start_s)
            time.sleep(3)  # for diagnostics that count the last message
    finally:
        node.terminate()
        node.wait()
        probe.destroy_node()
    return result


@contextmanager
def _in_background(step: Callable[[], None]) -> Iterator[None]:
    done = threading.Event()

    def repeat() -> None:
        while not done.is_set():
            step()

    thread = threading.Thread(target=repeat)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def _cpu_s(pid: int) -> float:
    """User and system time of all threads, the middleware's included."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def _allocated_mb(pid: int) -> float:
    """Less the pages of libraries, which the kernel drops at will: that would hide a leak."""
    status = Path(f"/proc/{pid}/status").read_text()
    kibibytes = re.findall(r"^(?:RssAnon|VmSwap):\s*(\d+)", status, re.MULTILINE)
    return sum(map(int, kibibytes)) * 1024 / 1e6
