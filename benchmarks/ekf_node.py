"""The node beside robot_localization's `ekf_node`: python -m benchmarks.ekf_node FOLDER

The folder holds a ground robot's CSV files and its truth. Both filters get its wheels and its IMU,
in real time. `ekf_node` gets trilaterated positions in place of the ranges.
"""

from __future__ import annotations

import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
import yaml
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from scipy.optimize import least_squares
from sensor_msgs.msg import Imu, Range

from quad_range_observer.geometry.rotation import heading
from quad_range_observer.geometry.vectors import Array
from quad_range_observer.navigation import ImuSample, RangeSample
from quad_range_observer.ros import messages
from quad_range_observer.ros.loopback import enter_private_domain
from quad_range_observer.ros.sim.messages import imu_message, range_message
from quad_range_observer.sensors.files.beacons import read_beacons

_RANGE_M, _SPEED_M_S, _RATE_RAD_S = 0.15, 0.03, 0.01  # The stddevs that ekf_node is told.
_ROUND_S, _FIRST_S = 0.15, 10.0
_X, _Y, _YAW, _VX, _VY, _VYAW = 0, 1, 5, 6, 7, 11  # In ekf_node's state of 15.


def _ekf_parameters(tuned: bool) -> dict[str, Any]:
    """`tuned` takes the pose to move only with the velocity, and not by the stock process noise."""

    def fused(*states: int) -> list[bool]:
        return [k in states for k in range(15)]

    start, noise = np.full(15, 1e-9), np.full(15, 0.02)
    start[[_X, _Y, _YAW]], noise[[_X, _Y, _YAW]] = (100.0, 100.0, 3.0), (1e-4, 1e-4, 1e-5)
    return {
        "two_d_mode": True, "world_frame": "map", "publish_tf": False,
        "odom0": "odom", "odom0_config": fused(_VX, _VY, _VYAW),
        "imu0": "imu/data", "imu0_config": fused(_VYAW),
        "pose0": "trilaterated", "pose0_config": fused(_X, _Y),
        "initial_estimate_covariance": np.diag(start).ravel().tolist(),
        **({"process_noise_covariance": np.diag(noise).ravel().tolist()} if tuned else {}),
    }  # fmt: skip


def _trilaterated(folder: Path, height_m: float) -> Iterator[tuple[float, Array, Array]]:
    """For each round of ranges: its time, a robust position in the plane, and its covariance."""
    beacons, ranges = read_beacons(folder / "beacons.csv").positions_map, _table(folder, "ranges")
    rounds, xy = np.floor(ranges["t"] / _ROUND_S), None
    for rows in np.split(ranges, np.flatnonzero(np.diff(rounds)) + 1):
        places = np.array([beacons[str(name)] for name in rows["beacon"]])
        if len(rows) < 4:
            continue

        def misses(xy: Array, places: Array = places, ranges_m: Array = rows["range"]) -> Array:
            distances_m = np.linalg.norm(places - (*xy, height_m), axis=1)
            return np.asarray((distances_m - ranges_m) / _RANGE_M)

        start: Array = places[:, :2].mean(axis=0) if xy is None else xy
        fit = least_squares(misses, start, loss="cauchy")
        xy, J = fit.x, np.asarray(fit.jac)
        yield float(rows["t"].mean()), xy, np.linalg.inv(J.T @ J + 1e-2 * np.eye(2))


def _messages(folder: Path, height_m: float) -> Iterator[tuple[float, str, Any]]:
    for t, ax, ay, az, gx, gy, gz in _table(folder, "imu")[
        ["t", "ax", "ay", "az", "gx", "gy", "gz"]
    ].tolist():
        imu = imu_message(ImuSample(0, (ax, ay, az), (gx, gy, gz), None), "base_link")
        imu.angular_velocity_covariance[8] = _RATE_RAD_S**2
        yield t, "imu/data", imu
    for t, beacon, range_m in _table(folder, "ranges")[["t", "beacon", "range"]].tolist():
        yield t, "range", range_message(RangeSample(0, str(beacon), range_m))
    for t, vx, wz in _table(folder, "odometry")[["t", "vx", "wz"]].tolist():
        wheels = Odometry(header=messages.header(0, "odom"), child_frame_id="base_link")
        wheels.twist.twist.linear.x, wheels.twist.twist.angular.z = vx, wz
        wheels.twist.covariance[[0, 7, 35]] = _SPEED_M_S**2, _SPEED_M_S**2, (3 * _RATE_RAD_S) ** 2
        yield t, "odom", wheels
    for t, xy, covariance in _trilaterated(folder, height_m):
        pose = PoseWithCovarianceStamped(header=messages.header(0, "map"))
        pose.pose.pose.position = messages.point((*xy, 0.0))
        pose.pose.covariance[[0, 1, 6, 7]] = covariance.ravel()
        yield t, "trilaterated", pose


def _table(folder: Path, name: str) -> Any:
    return np.genfromtxt(
        folder / f"{name}.csv", delimiter=",", names=True, dtype=None, encoding="utf-8"
    )


def _start(folder: Path, scratch: Path, stack: ExitStack) -> None:
    given = ["-p", f"beacons_file:={folder / 'beacons.csv'}", "-p", "odometry.topic:=odom"]
    node = [sys.executable, "-m", "quad_range_observer", "node", "--ros-args"]
    commands = [
        [*node, "--params-file", str(folder / "params.yaml"), *given, "-r", "~/odometry:=observer"]
    ]
    for name in ("stock", "tuned"):
        parameters = {"/**": {"ros__parameters": _ekf_parameters(name == "tuned")}}
        (file := scratch / f"{name}.yaml").write_text(yaml.safe_dump(parameters))
        remapped = ["-r", f"__node:={name}", "-r", f"odometry/filtered:={name}"]
        commands.append(
            [
                "ros2",
                "run",
                "robot_localization",
                "ekf_node",
                "--ros-args",
                "--params-file",
                str(file),
                *remapped,
            ]
        )
    for command in commands:
        child = stack.enter_context(subprocess.Popen(command, start_new_session=True))
        stack.callback(os.killpg, child.pid, signal.SIGINT)


def _note(rows: list[tuple[float, ...]], message: Odometry) -> None:
    pose = message.pose.pose
    heading_rad = heading(messages.xyzw(pose.orientation))
    rows.append(
        (messages.stamp_ns(message.header) * 1e-9, pose.position.x, pose.position.y, heading_rad)
    )


def main(folder: Path) -> None:
    truth = _table(folder, "truth")
    timed = sorted(_messages(folder, float(truth["z"][0])), key=lambda each: each[0])
    enter_private_domain()
    rclpy.init()
    node, heard = rclpy.create_node("sensors"), dict[str, list[tuple[float, ...]]]()
    kinds = {
        "imu/data": Imu,
        "range": Range,
        "odom": Odometry,
        "trilaterated": PoseWithCovarianceStamped,
    }
    publishers = {topic: node.create_publisher(kind, topic, 100) for topic, kind in kinds.items()}
    for name in ("observer", "stock", "tuned"):
        node.create_subscription(Odometry, name, partial(_note, heard.setdefault(name, [])), 100)
    with ExitStack() as stack:
        _start(folder, Path(stack.enter_context(tempfile.TemporaryDirectory())), stack)
        while publishers["odom"].get_subscription_count() < len(heard):
            time.sleep(0.1)
        zero_s = time.time() + 1.0 - timed[0][0]
        for t, topic, message in timed:
            while (wait_s := zero_s + t - time.time()) > 0:
                rclpy.spin_once(node, timeout_sec=wait_s)
            message.header = messages.header(round((zero_s + t) * 1e9), message.header.frame_id)
            publishers[topic].publish(message)
    for name, rows in heard.items():
        stamp_s, x, y, heading_rad = np.array(
            [k for k in rows if k[0] > zero_s + timed[0][0] + _FIRST_S]
        ).T
        true = [
            np.interp(stamp_s - zero_s, truth["t"], k)
            for k in (truth["x"], truth["y"], np.unwrap(truth["yaw"]))
        ]
        errors_m = np.hypot(x - true[0], y - true[1])
        turns_deg = np.angle(np.exp(1j * (heading_rad - true[2])), deg=True)[len(x) // 2 :]
        print(
            f"{name}: RMSE {np.sqrt(np.mean(errors_m**2)):.3f} m, worst {errors_m.max():.2f} m; "
            f"heading in the second half {np.sqrt(np.mean(turns_deg**2)):.1f} degrees"
        )


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
