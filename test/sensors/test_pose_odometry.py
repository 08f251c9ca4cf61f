"""Poses give the twist that made them, whatever happens to their frame."""

from collections import Counter

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

from quad_range_observer.geometry.vectors import cross_matrix
from quad_range_observer.sensors.inputs.pose_odometry import PoseOdometry

VELOCITY, RATE = (1.2, 0.0, 0.0), (0.0, 0.0, 1.5)


def pose_after(time_s, velocity=VELOCITY, rate=RATE):
    twist = np.zeros((4, 4))
    twist[:3, :3], twist[:3, 3] = cross_matrix(rate), velocity
    return expm(twist * time_s)


def twists(poses, rate_hz=10):
    drops = Counter()
    odometry = PoseOdometry(drops, 1.0, 1.0)
    found = [
        odometry.add(round(k * 1e9 / rate_hz), T[:3, 3], Rotation.from_matrix(T[:3, :3]).as_quat())
        for k, T in enumerate(poses)
    ]
    return np.array([each for each in found if each]), drops


@pytest.mark.parametrize("rate_hz", [2, 10, 100])
def test_an_arc_gives_its_twist_in_any_frame_at_about_ten_hertz_at_most(rate_hz):
    frame = pose_after(1.0, (5, -3, 2), (0.3, 0.5, 2.0))
    found, drops = twists([frame @ pose_after(k / rate_hz) for k in range(5 * rate_hz)], rate_hz)
    assert 4 * min(rate_hz, 10) <= len(found) <= 56
    np.testing.assert_allclose(found, np.broadcast_to([VELOCITY, RATE], found.shape), atol=1e-9)
    assert not drops


@pytest.mark.parametrize("at", [1, 2, 20])
@pytest.mark.parametrize("reset", [((0.5, 0, 0), (0, 0, 0)), ((0, 0, 0), (0, 0, 0.5))])
def test_a_reset_of_the_frame_is_counted_and_gives_no_motion(reset, at):
    frames = [pose_after(float(k >= at), *reset) for k in range(40)]
    found, drops = twists([frame @ pose_after(k / 10) for k, frame in enumerate(frames)])
    assert len(found) >= 36
    np.testing.assert_allclose(found, np.broadcast_to([VELOCITY, RATE], found.shape), atol=1e-9)
    assert drops == {"the pose jumped": 1}


@pytest.mark.parametrize("pose", [((np.nan, 0, 0), (0, 0, 0, 1)), ((0, 0, 0), (0, 0, 0, 0))])
def test_the_pose_of_a_tracker_that_is_lost_is_dropped(pose):
    drops = Counter()
    assert PoseOdometry(drops, 1.0, 1.0).add(0, *pose) is None
    assert drops == {"no valid pose": 1}
