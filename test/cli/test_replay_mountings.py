"""Mountings from a bag's /tf_static give what the same ones give as parameters."""

import math
from dataclasses import replace

import numpy as np
import pytest
from odometry_rig import ODOMETRY, odometry_fields, xyz
from replay_rig import IMU, RANGE, command, header, recording, replay, write_bag
from scipy.spatial.transform import Rotation

from quad_range_observer.navigation import Settings
from quad_range_observer.recordings import writers
from quad_range_observer.sensors.inputs.frame_tree import Pose
from quad_range_observer.sensors.inputs.mountings import Mountings
from quad_range_observer.simulation.flight import Flight
from quad_range_observer.simulation.scenario import SCENARIOS, beacons_around

TAGS = {"front": (0.5, 0.0, 0.3), "rear": (-0.5, 0.1, 0.3)}  # From the IMU.
IMU_BASE, WHEELS_BASE, TURN_RAD = (0.1, 0.0, 0.2), (0.1, 0.0, 0.0), math.pi / 2
FROM_TF = ("--set", "mountings_from_tf=true")
TOPICS = ("--set", "range.topics=[front,rear]", "range.topic_tags=[front,rear]")


def joint(parent, child, at, yaw_rad=0.0):
    turn = {"z": math.sin(yaw_rad / 2), "w": math.cos(yaw_rad / 2)}
    pose = {"translation": xyz(at), "rotation": turn}
    return {"header": header(0, parent), "child_frame_id": child, "transform": pose}


JOINTS = [
    joint("base_footprint", "base_link", (0.0, 0.0, 0.3)),
    joint("base_footprint", "axle", np.add(WHEELS_BASE, (0.0, 0.0, 0.3))),
    joint("base_link", "mast", (0.0, 0.0, 0.4)),
    *(joint("mast", name, np.add(at, IMU_BASE) - (0.0, 0.0, 0.4)) for name, at in TAGS.items()),
    joint("base_link", "imu_link", IMU_BASE, TURN_RAD),
]


def bag_with(joints, path):
    wheeled = SCENARIOS["wheeled"]
    changes = {"tags": TAGS, "duration_s": 5.0, "range_rate_hz": 50.0, "imu_rate_hz": 50.0}
    flight = Flight(replace(wheeled, beacons=beacons_around(wheeled.motion, 5), **changes))
    to_imu, messages = Rotation.from_euler("z", -TURN_RAD), []
    for one in flight.imu_samples():
        force, rate = (xyz(to_imu.apply(each)) for each in one[1:3])
        fields = {"linear_acceleration": force, "angular_velocity": rate}
        messages.append((one, "/imu/data", IMU, "imu_link", fields))
    messages += [(r, f"/{r.tag}", RANGE, r.beacon, {"range": r.range_m}) for r in flight.ranges]
    messages += [
        (one, "/odom", ODOMETRY, "odom", odometry_fields(one) | {"child_frame_id": "axle"})
        for one in flight.odometry
    ]
    timed = [
        (t := one.stamp_ns / 1e9, topic, kind, {"header": header(t, frame)} | fields)
        for one, topic, kind, frame, fields in messages
    ]
    # Each publisher sends a message of its own, and a recorder may get it late.
    timed += [(1002.0, "/tf_static", "tf2_msgs/msg/TFMessage", {"transforms": [k]}) for k in joints]
    write_bag(path, timed)
    writers.write_setup(Flight(replace(flight.scenario, tags={})), path)
    return path


def test_the_imu_the_tags_and_the_odometry(tmp_path):
    bag = bag_with(JOINTS, tmp_path / "bag")
    stated = [f"tags.{name}.position={list(at)}" for name, at in TAGS.items()]
    stated += [f"imu.mounting_position={list(IMU_BASE)}", f"imu.mounting_rpy=[0,0,{TURN_RAD}]"]
    stated += [f"odometry.mounting_position={list(WHEELS_BASE)}"]
    run = replay(bag, *TOPICS, *FROM_TF)
    assert run.rows["trusted_heading"][-1]
    same = replay(bag, *TOPICS, "--set", *stated)
    np.testing.assert_allclose(run.positions[-150:], same.positions[-150:], atol=1e-3)

    options = (
        "inspect",
        bag,
        "--params",
        bag / "params.yaml",
        "--out",
        tmp_path / "draft.yaml",
        *TOPICS,
    )
    assert "set mountings_from_tf to true" in command(*options).out
    assert "tags.rear.position [-0.5, 0.1, 0.3]" in command(*options, *FROM_TF).out


def test_what_is_missing_is_named(tmp_path):
    bag = bag_with(JOINTS[:-1], tmp_path / "bag")
    replay(bag, *TOPICS, *FROM_TF).assert_refused("no transform from base_link to imu_link")
    found = command("inspect", bag, "--out", tmp_path / "draft.yaml", *TOPICS, *FROM_TF)
    assert "the mountings are not read: /tf_static has no transform" in found.out
    replay(bag_with([], tmp_path / "none"), *TOPICS, *FROM_TF).assert_refused("has no /tf_static")
    replay(recording().write_csv(tmp_path / "csv"), *FROM_TF).assert_refused("CSV folder")


class Message:
    def __init__(self, frame):
        self.header, self.frame_id = self, frame


@pytest.mark.parametrize(
    ("links", "stated", "expected"),
    [
        ([("", "uwb")], {}, {"range.antenna_offset": (1, 0, 0)}),
        ([("", "A1"), ("", "A2")], {"range.frame": "uwb"}, {"range.antenna_offset": (1, 0, 0)}),
        ([("7", "uwb"), ("8", "other_robot")], {}, {"tags.7.position": (1, 0, 0)}),
        ([("7", "uwb"), ("8", "uwb")], {}, {"range.antenna_offset": (1, 0, 0)}),
        ([("", "uwb")], {"range.antenna_offset": [0, 0, 1]}, {}),
        ([("", "uwb")], {"imu.mounting_position": [1, 1, 0]}, {"range.antenna_offset": (0, -1, 0)}),
    ],
)
def test_which_frame_is_the_antennas(links, stated, expected):
    mountings = Mountings()
    mountings.tree.add("base_link", "uwb", 0, Pose((1.0, 0.0, 0.0)), static=True)
    mountings.tree.add("odom", "base_link", 0, Pose(), static=False)
    mountings.tree.add("odom", "other_robot", 0, Pose(), static=True)
    mountings.note_frame("imu", "")
    for tag, frame in links:
        mountings.note_tag(tag, Message(frame))
    assert mountings.values(Settings.from_flat(stated)) == expected
