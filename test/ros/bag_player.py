"""Plays a real bag over DDS. It stands in for `ros2 bag play`, which has no wheel."""

import argparse
import time
from pathlib import Path

import rclpy
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu, Range

from quad_range_observer.recordings.bag import open_bag
from quad_range_observer.ros import messages

TYPES = {"/imu/data": Imu, "/range": Range}


def sensor_messages(path):
    """(arrival_ns, topic, payload) of the IMU and the ranges, as they were recorded."""
    with open_bag(path, on_notice=print) as bag:
        return [(at_ns, topic, bytes(payload)) for at_ns, topic, payload in bag.messages(TYPES)]


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("bag", type=Path)
    for option in ("--clock", "--delay", "--rate"):
        parser.add_argument(option, type=float, required=True)
    arguments = parser.parse_args()
    recorded = sensor_messages(arguments.bag)
    rclpy.init(args=[])
    node = rclpy.create_node("player")
    publishers = {topic: node.create_publisher(kind, topic, 100) for topic, kind in TYPES.items()}
    clock = node.create_publisher(Clock, "/clock", 1)
    time.sleep(arguments.delay)
    start_s = time.monotonic()
    for at_ns, topic, payload in recorded:
        due_s = start_s + (at_ns - recorded[0][0]) / 1e9 / arguments.rate
        time.sleep(max(0.0, due_s - time.monotonic()))
        clock.publish(Clock(clock=messages.header(at_ns).stamp))
        publishers[topic].publish(payload)


if __name__ == "__main__":
    main()
