"""The observer's side of docs/stacks.md: its commands and files, run as they stand there."""

import math

import numpy as np
import pytest
import yaml
from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped
from nav_msgs.msg import Odometry
from rig import BEST_EFFORT, NAME, PAGE, Rig, level_flight, short_flight
from sensor_msgs.msg import Imu
from std_msgs.msg import Bool
from visualization_msgs.msg import MarkerArray

from quad_range_observer.geometry.rotation import from_rotvec, heading
from quad_range_observer.navigation import ImuSample, RangeSample
from quad_range_observer.recordings.writers import write_setup
from quad_range_observer.ros import messages

pytestmark = pytest.mark.slow

ROOM = {"a": (0, 0, 2.5), "b": (8, 0, 0.3), "c": (8, 6, 2.5), "d": (0, 6, 0.3)}


def test_mavros_gets_the_horizontal_position_from_beacons_at_one_height(
    probe, start_recipe, tmp_path
):
    flight = level_flight()
    write_setup(flight, tmp_path)
    poses = probe.listen(PoseWithCovarianceStamped, "/mavros/vision_pose/pose_cov", 10)
    start_recipe("drone.yaml")
    rig = Rig(probe)
    rig.imu = probe.node.create_publisher(Imu, "/mavros/imu/data_raw", BEST_EFFORT)
    rig.connect().play(flight.samples())
    probe.wait_until(lambda: poses and poses[-1].header == rig.odometry[-1].header, "a pose")
    truth = flight.position_at(messages.stamp_ns(poses[-1].header))[0]
    assert math.dist(messages.xyz(poses[-1].pose.pose.position)[:2], truth[:2]) < 0.5
    assert poses[-1].pose.covariance[14] > 1.0  # The height is unknown, and says so.


def test_the_filter_takes_the_pose_and_has_a_set_pose_of_its_own(probe, start_recipe, tmp_path):
    flight = short_flight()
    write_setup(flight, tmp_path)
    example = (tmp_path / "robot_localization.yaml").read_text()
    topic = yaml.safe_load(example)["ekf_map"]["ros__parameters"]["pose0"]
    poses = probe.listen(PoseWithCovarianceStamped, topic)
    start_recipe("robot_localization.yaml")
    Rig(probe).connect().play(flight.samples())
    probe.wait_until(lambda: poses, "a pose")
    for text in (example, PAGE):
        assert "-r __node:=ekf_map -r set_pose:=ekf_map/set_pose" in text


def test_nav2_gets_map_to_odom_only_once_the_heading_is_known(
    probe, start_recipe, generated_environment, tmp_path
):
    from tf2_msgs.msg import TFMessage

    rows = [",".join(map(str, (name, *place))) for name, place in ROOM.items()]
    (tmp_path / "beacons.csv").write_text("\n".join(["beacon,x,y,z", *rows]))
    node = start_recipe("ground.yaml", generated_environment, "-p", "autostart:=true")
    rig, heard = Rig(probe), probe.listen(TFMessage, "/tf")
    poses = probe.listen(PoseWithCovarianceStamped, f"/{NAME}/pose")
    placed, aligned = (probe.listen(Bool, f"/{NAME}/trusted_{part}") for part in ("xy", "heading"))
    arrays = probe.listen(MarkerArray, f"/{NAME}/markers")
    wheels, tf = (
        probe.publisher(Odometry, "odom"),
        probe.node.create_publisher(TFMessage, "/tf", 99),
    )
    clicks = probe.publisher(PoseWithCovarianceStamped, "initialpose")
    rig.connect()
    noise = np.random.default_rng(0).normal

    def at_rest(from_s, to_s, ranging=True):
        """The base is at (3, 2, 0), which is also the origin of odom."""
        for step in range(from_s * 100, to_s * 100):
            stamp_ns = step * 10_000_000
            if step % 5 == 0:
                header = messages.header(stamp_ns, "odom")
                odometry = Odometry(header=header, child_frame_id="base_link")
                wheels.publish(odometry)
                still = TransformStamped(header=header, child_frame_id="base_link")
                tf.publish(TFMessage(transforms=[still]))
                if ranging:
                    name = list(ROOM)[step // 5 % 4]
                    range_m = math.dist(ROOM[name], (3, 2, 0.2)) + noise(0, 0.05)
                    yield RangeSample(stamp_ns, name, range_m)
            yield ImuSample(stamp_ns, tuple(noise((0, 0, 9.81), 0.03)), tuple(noise(0, 0.003, 3)))

    def corrections():
        return [t for one in heard for t in one.transforms if t.header.frame_id == "map"]

    def newest(after_s):
        def is_there():
            return corrections() and messages.stamp_ns(corrections()[-1].header) > after_s * 1e9

        probe.wait_until(is_there, "map -> odom")
        return corrections()[-1].transform

    def shown(namespace):
        return [one for array in arrays for one in array.markers if one.ns == namespace]

    rig.play(at_rest(1, 6))
    probe.wait_until(lambda: any(one.data for one in placed), "the position")
    probe.wait_until(lambda: any("not the heading" in m.text for m in shown("trust")), "the label")
    assert not any(one.data for one in (*aligned, *rig.trusted))
    assert (corrections(), poses, shown("heading")) == ([], [], [])

    # RViz's variances, and a click that is a metre off.
    click = PoseWithCovarianceStamped(header=messages.header(0, "map"))
    click.pose.pose.position = messages.point((4, 2, 0))
    click.pose.pose.orientation = messages.quaternion(from_rotvec(0.0, 0.0, 2.0))
    click.pose.covariance[[0, 7, 35]] = 0.25, 0.25, 0.0685
    clicks.publish(click)
    probe.wait_until(lambda: "taken as a hint" in node.output, "the hint")
    rig.play(at_rest(6, 12))
    assert heading(messages.xyzw(newest(11.9).rotation)) == pytest.approx(2.0, abs=0.15)
    assert messages.xyz(newest(11.9).translation) == pytest.approx((3, 2, 0), abs=0.2)
    assert poses[-1].pose.pose.position.z == pytest.approx(0, abs=0.01)
    first_ns = [messages.stamp_ns(each[0].header) for each in (poses, corrections())]
    assert 6e9 <= first_ns[0] <= first_ns[1] - 100_000_000
    probe.wait_until(lambda: any(one.data for one in aligned), "the heading")
    arrow = probe.wait_until(lambda: shown("heading"), "its arrow")[-1].points[1]
    assert math.atan2(arrow.y, arrow.x) == pytest.approx(2.0, abs=0.15)

    rig.play(at_rest(12, 20, ranging=False))
    assert newest(19.9) == corrections()[-50].transform
    assert messages.stamp_ns(poses[-1].header) < 19e9
