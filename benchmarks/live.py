"""The live node's CPU, latency and endurance: the parts `live` and `soak`."""

from __future__ import annotations

import importlib
import math
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import rclpy

from benchmarks.live_feed import measure
from benchmarks.tables import Row
from quad_range_observer.navigation import RangeSample
from quad_range_observer.ros.demo import node_command
from quad_range_observer.ros.loopback import enter_private_domain
from quad_range_observer.ros.messages import header
from quad_range_observer.simulation.flight import Flight
from quad_range_observer.simulation.scenario import SCENARIOS, beacons_around

ROOT = Path(__file__).parents[1]
IDLE_NODE = [sys.executable, str(Path(__file__).with_name("live_idle_node.py"))]
DRONE = SCENARIOS["drone"]


def run(seconds: float, soak_minutes: float) -> list[Row]:
    """Takes three times `seconds` plus the soak, which 0 minutes leaves out."""
    enter_private_domain()
    rclpy.init(args=[])
    try:
        return (
            _cost(seconds)
            + _differences(seconds)
            + (_soak(soak_minutes) if soak_minutes > 0 else [])
        )
    finally:
        rclpy.try_shutdown()


def _cost(seconds: float) -> list[Row]:
    flight = Flight(replace(DRONE, duration_s=seconds, imu_rate_hz=200.0, range_rate_hz=20.0))
    ours = measure(node_command(flight.scenario.parameters()), flight)
    idle = measure(IDLE_NODE, flight)
    ratio = ours.core_share / idle.core_share
    median, p99, worst = np.percentile(ours.latencies_ms, [50, 99, 100])
    return [
        Row(
            "live node's CPU, compared with an rclpy node that computes nothing",
            f"{ratio:.2f} times ({ours.core_share:.1%} and {idle.core_share:.1%} of a core)",
            "at most 1.15 times",
            ratio <= 1.15,
        ),
        Row(
            "IMU message to odometry, 99th percentile",
            f"{p99:.1f} ms (median {median:.1f}, worst {worst:.1f}; final stage {ours.stage})",
            "under 10 ms, acquisition included",
            p99 < 10 and ours.stage == "refined",
        ),
    ]


def _differences(seconds: float) -> list[Row]:
    """The driver's message type is built as for the tests."""
    sys.path.append(str(ROOT / "test" / "ros"))
    generated = importlib.import_module("generated_messages")
    (cache := ROOT / ".pytest_cache" / "d" / "generated_messages").mkdir(
        parents=True, exist_ok=True
    )
    generated.load(prefix := generated.build(cache))
    tdoa = importlib.import_module("cf_msgs.msg").Tdoa

    def message(sample: RangeSample) -> Any:
        ids = {"id_a": int(sample.reference), "id_b": int(sample.beacon)}
        return tdoa(header=header(sample.stamp_ns), data=sample.range_m, **ids)

    beacons = {str(k): at for k, at in enumerate(beacons_around(DRONE.motion, 8).values())}
    scenario = replace(DRONE, beacons=beacons, differences="ring", range_rate_hz=400.0)
    flight = Flight(replace(scenario, duration_s=seconds, imu_rate_hz=200.0))
    command = node_command(scenario.parameters() | {"difference.type": "cf_msgs/msg/Tdoa"})
    ours = measure(command, flight, message, generated.environment(prefix))
    p99 = float(np.percentile(ours.latencies_ms, 99))
    return [
        Row(
            "400 differences a second: messages lost, and the 99th percentile",
            f"{ours.lost_share:.3%} and {p99:.1f} ms ({ours.core_share:.0%} of a core)",
            "none, and under 10 ms",
            ours.lost_share == 0 and p99 < 10 and ours.stage == "refined",
        )
    ]


def _soak(minutes: float) -> list[Row]:
    x, y, z = DRONE.motion.centre_map
    beacons = {
        f"b{index}": (
            x + 12 * math.cos(angle),
            y + 12 * math.sin(angle),
            z + 3 * math.sin(3 * angle),
        )
        for index, angle in enumerate(np.linspace(0, math.tau, 16, endpoint=False))
    }
    scenario = replace(DRONE, beacons=beacons, imu_rate_hz=1000.0, range_rate_hz=160.0)
    flight = Flight(replace(scenario, duration_s=60 * minutes))
    soak = measure(node_command(flight.scenario.parameters()), flight)
    # By half time the windows have filled.
    half, end = soak.allocated_mb[len(soak.allocated_mb) // 2], soak.allocated_mb[-1]
    load = f"1 kHz IMU and 16 beacons at 10 Hz for {minutes:g} min"
    return [
        Row(
            f"{load}: messages lost",
            f"{soak.lost_share:.3%} ({soak.core_share:.0%} of a core, "
            f"99th percentile {np.percentile(soak.latencies_ms, 99):.1f} ms)",
            "under 0.1%",
            soak.lost_share < 0.001,
        ),
        Row(
            f"{load}: memory",
            f"{half:.1f} MB at half time, {end:.1f} MB at the end",
            "grows by at most 2%",
            end <= 1.02 * half,
        ),
    ]
