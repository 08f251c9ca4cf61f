import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from quad_range_observer.sensors.inputs.frame_tree import FrameTree, Pose

SECOND = 10**9


def yawed(x, yaw_rad):
    return Pose((x, 0.0, 0.0), tuple(Rotation.from_euler("z", yaw_rad).as_quat()))


@pytest.fixture
def tree():
    tree = FrameTree()
    tree.add("odom", "footprint", 100 * SECOND, yawed(0.0, 0.0), static=False)
    tree.add("odom", "footprint", 101 * SECOND, yawed(4.0, 2.0), static=False)
    tree.add("footprint", "base", 0, yawed(1.0, 0.5), static=True)
    return tree


def test_a_chain_is_interpolated_and_composed(tree):
    pose = tree.lookup("odom", "base", 100 * SECOND + SECOND // 4)
    assert np.allclose(pose.translation, (1 + math.cos(0.5), math.sin(0.5), 0))
    assert np.allclose(Rotation.from_quat(pose.rotation_xyzw).as_rotvec(), (0, 0, 1.0))
    assert np.allclose(np.hstack(pose.then(pose.inverse())), np.hstack(Pose()))


@pytest.mark.parametrize("stamp_s", [99, 102, 106])
def test_nothing_is_extrapolated_or_drawn_across_a_gap(tree, stamp_s):
    tree.add("odom", "footprint", 105 * SECOND, Pose(), static=False)
    assert tree.lookup("odom", "base", stamp_s * SECOND) is None


def test_a_clock_that_goes_back_starts_a_new_history(tree):
    tree.add("odom", "footprint", 50 * SECOND, yawed(7.0, 0.0), static=False)
    assert tree.lookup("odom", "footprint", 50 * SECOND).translation == (7.0, 0.0, 0.0)
    assert tree.lookup("odom", "footprint", 101 * SECOND) is None


def test_old_poses_are_forgotten(tree):
    tree.add("odom", "footprint", 200 * SECOND, Pose(), static=False)
    assert tree.lookup("odom", "footprint", 101 * SECOND) is None


@pytest.mark.parametrize("bad", [Pose((math.nan, 0, 0)), Pose(rotation_xyzw=(0, 0, 0, 0))])
def test_what_is_no_rigid_motion_is_ignored(tree, bad):
    tree.add("footprint", "base", 0, bad, static=True)
    assert tree.lookup("footprint", "base", 0).translation == (1.0, 0.0, 0.0)


def test_a_loop_of_frames_leads_nowhere(tree):
    tree.add("base", "footprint", 0, Pose(), static=True)
    assert tree.lookup("odom", "base", 0) is None
