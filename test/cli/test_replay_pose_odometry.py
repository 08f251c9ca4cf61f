"""Odometry that comes as a pose, in a frame that drifts and is reset."""

import numpy as np
import pytest
from odometry_rig import ODOMETRY, POSE, bag_of, flight_of, folder_of, odometry_fields, xyz
from replay_rig import command, replay
from scipy.spatial.transform import Rotation

pytestmark = pytest.mark.slow


def poses(flight, reset_s=9.0):
    """Their frame turns by 0.002 rad a second, and starts anew at the vehicle after `reset_s`."""
    stamps_ns = [each.stamp_ns for each in flight.odometry]
    time_s, places = flight.time_s(stamps_ns), flight.position_at(stamps_ns)
    first = np.where(time_s > reset_s, np.argmax(time_s > reset_s), 0)
    attitudes = Rotation.from_quat(flight.orientation_at(stamps_ns))
    to_frame = Rotation.from_euler("z", (1.0 + 0.002 * time_s + 2.0 * (first > 0))[:, None])
    way = to_frame.apply(np.diff(places, axis=0, prepend=places[:1])).cumsum(axis=0)
    return stamps_ns, way - way[first], (to_frame * attitudes).as_quat()


def pose_fields(flight, wrap):
    table = {stamp: (p, q) for stamp, p, q in zip(*poses(flight), strict=True)}

    def fields(sample):
        p, q = table[sample.stamp_ns]
        return wrap({"position": xyz(p), "orientation": dict(zip("xyzw", q, strict=True))})

    return fields


def assert_works(run, flight):
    assert run.trusted(15).all()
    assert run.errors_m(flight)[run.trusted()].max() < 0.7


@pytest.mark.parametrize("vehicle", ["wheels", "imu", "dvl"])
@pytest.mark.parametrize("kind", [POSE, ODOMETRY])
def test_a_bag_of_poses_serves_two_beacons(tmp_path, vehicle, kind):
    flight = flight_of(vehicle, 2, 20.0)
    fields = pose_fields(flight, lambda pose: {"pose": pose if kind == POSE else {"pose": pose}})
    bag = bag_of(flight, tmp_path / "bag", ("/odom", kind, flight.odometry, fields))
    run = replay(bag, "--set", "altitude.topic=none")
    assert ("the pose is used" in run.err) == (kind == ODOMETRY)
    assert run.err.count("\n") == (kind == ODOMETRY)
    assert "the pose jumped (1)" in run.out
    assert_works(run, flight)


def test_a_twist_that_is_given_goes_before_the_pose(tmp_path):
    flight = flight_of("wheels")
    pose = pose_fields(flight, lambda pose: {"pose": {"pose": pose}})
    both, plain = (
        replay(bag_of(flight, tmp_path / name, ("/odom", ODOMETRY, flight.odometry, fields)))
        for name, fields in (("a", lambda s: pose(s) | odometry_fields(s)), ("b", odometry_fields))
    )
    both.assert_same_as(plain)


@pytest.mark.parametrize(
    ("vehicle", "names"), [("wheels", "x y yaw"), ("dvl", "x y z qx qy qz qw")]
)
def test_a_file_of_poses_serves_two_beacons(tmp_path, vehicle, names):
    flight = flight_of(vehicle, 2, 20.0)
    _, places, quaternions = poses(flight)
    columns = dict(
        zip(["x", "y", "z", "qx", "qy", "qz", "qw"], np.c_[places, quaternions].T, strict=True)
    )
    columns["yaw"] = Rotation.from_quat(quaternions).as_euler("ZYX")[:, 0]
    run = replay(
        folder_of(flight, tmp_path / "run", lambda _: {k: columns[k] for k in names.split()})
    )
    assert run.err == ""
    assert_works(run, flight)


def test_inspect_does_not_offer_a_pose_since_it_may_be_the_truth(tmp_path):
    flight = flight_of("imu")
    fields = pose_fields(flight, lambda pose: {"pose": pose})
    bag = bag_of(flight, tmp_path / "bag", ("/mocap", POSE, flight.odometry, fields))
    run = command("inspect", bag, "--out", tmp_path / "draft.yaml")
    assert "/mocap" in run.out
    assert "could give the odometry" not in run.out
