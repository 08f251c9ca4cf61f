"""Stands in for ros_gz_bridge, which has no wheel, and reads the same configuration file.

The arguments are that file, and the command of a Python that has Gazebo's bindings.
"""

import json
import subprocess
import sys
import threading
from functools import partial
from pathlib import Path

import rclpy
import yaml
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu

from quad_range_observer.ros.process import ros_session


def time(fields):
    """Protobuf leaves out a field that is zero."""
    return Time(sec=int(fields.get("sec", 0)), nanosec=fields.get("nsec", 0))


def fill(target, fields):
    for axis in target.get_fields_and_field_types():
        setattr(target, axis, float(fields.get(axis, 0)))


def stamped(kind, fields):
    message, header = kind(), fields["header"]
    frames = {entry["key"]: entry["value"][0] for entry in header["data"]}
    message.header.stamp, message.header.frame_id = (
        time(header.get("stamp", {})),
        frames["frame_id"],
    )
    if "child_frame_id" in frames:
        message.child_frame_id = frames["child_frame_id"]
    return message


def clock(fields):
    return Clock(clock=time(fields.get("sim", {})))


def imu(fields):
    message = stamped(Imu, fields)
    for name in ("orientation", "angular_velocity", "linear_acceleration"):
        fill(getattr(message, name), fields[name])
        if covariance := fields.get(f"{name}_covariance", {}).get("data"):
            setattr(message, f"{name}_covariance", covariance)
    return message


def odometry(fields):
    message = stamped(Odometry, fields)
    for part, names in {
        "pose": ("position", "orientation"),
        "twist": ("linear", "angular"),
    }.items():
        for name in names:
            fill(getattr(getattr(getattr(message, part), part), name), fields[part][name])
    return message


def twist(message):
    parts = {"linear": message.linear, "angular": message.angular}
    return {name: {axis: getattr(part, axis) for axis in "xyz"} for name, part in parts.items()}


# By the name of the ROS type: the type, and the conversion in the direction that is needed.
TYPES = {
    "rosgraph_msgs/msg/Clock": (Clock, clock),
    "sensor_msgs/msg/Imu": (Imu, imu),
    "nav_msgs/msg/Odometry": (Odometry, odometry),
    "geometry_msgs/msg/Twist": (Twist, twist),
}


def to_gazebo(relay, topic, convert, message):
    print(json.dumps([topic, convert(message)]), file=relay.stdin, flush=True)


def to_ros(relay, publishers):
    for topic, fields in map(json.loads, relay.stdout):
        publisher, convert = publishers[topic]
        publisher.publish(convert(fields))


def main(config_file, *python):
    entries = yaml.safe_load(Path(config_file).read_text())
    command = [*python, Path(__file__).with_name("gz_relay.py"), json.dumps(entries)]
    with ros_session([]) as running:
        relay = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        node, publishers = rclpy.create_node("gz_bridge"), {}
        for entry in entries:
            kind, convert = TYPES[entry["ros_type_name"]]
            gz_topic, ros_topic = entry["gz_topic_name"], entry["ros_topic_name"]
            if entry["direction"] == "GZ_TO_ROS":
                depth = entry.get("publisher_queue", 10)
                publishers[gz_topic] = node.create_publisher(kind, ros_topic, depth), convert
            else:
                forward = partial(to_gazebo, relay, gz_topic, convert)
                node.create_subscription(kind, ros_topic, forward, 10)
        reader = threading.Thread(target=to_ros, args=(relay, publishers))
        reader.start()
        while running() and reader.is_alive():
            rclpy.spin_once(node, timeout_sec=0.1)
        relay.kill()
        relay.wait()
        reader.join()
        return 1 if running() else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
