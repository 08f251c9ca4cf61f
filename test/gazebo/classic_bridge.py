"""Publishes the IMU, the true pose, the clock and any wheels of a worlds/classic_*.world to ROS 2.

It reads what `gz topic` prints, so that Gazebo Classic needs no ROS plugin. The arguments are the
world's name, the model's, and perhaps a command that `gz` runs under, such as `chroot FOLDER`.
"""

import math
import re
import subprocess
import sys
import threading
import time

import numpy as np
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu

from quad_range_observer.geometry.rotation import inverse, multiply, rotate
from quad_range_observer.navigation.samples import ImuSample
from quad_range_observer.ros.messages import header, point, quaternion
from quad_range_observer.ros.process import ros_session
from quad_range_observer.ros.sim.messages import imu_message
from quad_range_observer.simulation.truth import TRUTH_TOPIC

TRUTH_PERIOD_NS = 20_000_000
# The robot's driver takes its wheels to be 2% larger than they are, and counts whole steps.
WHEEL_RADIUS_M, TRACK_M, ENCODER_STEP_RAD = 0.102, 0.4, math.tau / 4096


def field(text, name):
    """The numbers of the first `name { ... }` in a protobuf message printed on one line."""
    return tuple(map(float, re.search(rf"\b{name} {{(.*?)}}", text)[1].split()[1::2]))


def stamp_ns(line, name):
    sec, nsec = field(line, name)
    return int(sec) * 10**9 + int(nsec)


def pose(line, name):
    text = line.partition(f'name: "{name}"')[2]
    return field(text, "position"), field(text, "orientation")


class Bridge(Node):
    def __init__(self, model):
        super().__init__("classic_bridge")
        self._model, self._counted = model, None
        self._wheels = self.create_publisher(Odometry, "odom", 200)
        self._imu = self.create_publisher(Imu, "imu/data", 200)
        self._truth = self.create_publisher(Odometry, TRUTH_TOPIC, 200)
        self._sim_time = self.create_publisher(Clock, "/clock", 10)

    def on_imu(self, line):
        names = ("linear_acceleration", "angular_velocity", "orientation")
        sample = ImuSample(stamp_ns(line, "stamp"), *(field(line, name) for name in names))
        self._imu.publish(imu_message(sample, "base_link"))

    def on_poses(self, line):
        now_ns = stamp_ns(line, "time")
        if now_ns % TRUTH_PERIOD_NS or f'"{self._model}::base_link"' not in line:
            return
        # A link's pose is relative to its model.
        model_position, model_turn = pose(line, self._model)
        link_position, link_turn = pose(line, f"{self._model}::base_link")
        truth = Odometry(header=header(now_ns, "map"), child_frame_id="base_link")
        truth.pose.pose.position = point(np.add(model_position, rotate(model_turn, link_position)))
        truth.pose.pose.orientation = quaternion(multiply(model_turn, link_turn))
        self._sim_time.publish(Clock(clock=truth.header.stamp))
        self._truth.publish(truth)
        if "_wheel" in line:
            self._count_wheels(line, now_ns, link_turn)

    def _count_wheels(self, line, now_ns, base_turn):
        steps = []
        for side in ("left", "right"):
            _, y, _, w = multiply(inverse(base_turn), pose(line, f"{self._model}::{side}_wheel")[1])
            steps.append(round(2 * math.atan2(y, w) / ENCODER_STEP_RAD))
        before, self._counted = self._counted, (now_ns, steps)
        if before is None or not 0 < (dt := (now_ns - before[0]) / 1e9) < 0.3:
            return
        left, right = (
            WHEEL_RADIUS_M * math.remainder((now - then) * ENCODER_STEP_RAD, math.tau) / dt
            for now, then in zip(steps, before[1], strict=True)
        )
        odometry = Odometry(header=header(now_ns, "odom"), child_frame_id="base_link")
        odometry.twist.twist.linear.x = (left + right) / 2
        odometry.twist.twist.angular.z = (right - left) / TRACK_M
        self._wheels.publish(odometry)


def relay(lines, handle):
    for line in lines:
        if line.endswith("}\n") and line.startswith(("stamp {", "time {")):
            handle(line)


def main(world, model, *prefix):
    with ros_session([]) as running:
        bridge = Bridge(model)
        topics = {f"{model}/base_link/imu/imu": bridge.on_imu, "pose/local/info": bridge.on_poses}
        echoes, relays = [], []
        for topic, handle in topics.items():
            echo = [*prefix, "stdbuf", "-oL", "gz", "topic", "-u", "-e", f"/gazebo/{world}/{topic}"]
            echoes.append(subprocess.Popen(echo, stdout=subprocess.PIPE, text=True))
            relays.append(threading.Thread(target=relay, args=(echoes[-1].stdout, handle)))
            relays[-1].start()
        while running() and all(thread.is_alive() for thread in relays):
            time.sleep(0.1)
        for echo, thread in zip(echoes, relays, strict=True):
            echo.kill()
            echo.wait()
            thread.join()
        return 1 if running() else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
