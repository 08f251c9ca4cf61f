"""The nodes `sim_range` and `sim_flight` as processes, over DDS."""

import math
import signal
import sys

import pytest
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Range

from quad_range_observer.geometry.rotation import IDENTITY
from quad_range_observer.ros.messages import header, point, quaternion, xyz

pytestmark = pytest.mark.slow

BEACON = ("-p", "beacons.b0.position:=[3,4,0]")
SHARED_FILE = """\
/**:
  ros__parameters:
    range: {stddev: 5, antenna_offset: [0, 0, 9]}
/**/quad_range_observer:
  ros__parameters:
    beacons_file: beacons.csv
    range.antenna_offset: [0, 0, 1.5]
    beacons: {moved: {position: [1, 0, 1.5]}}
/another/quad_range_observer:
  ros__parameters:
    beacons: {foreign: {position: [1, 1, 1]}}
/**/sim_range:
  ros__parameters:
    stddev: 0
    beacons: {moved: {position: [2, 0, 1.5]}}
"""


@pytest.fixture
def start_node(start_process):
    def start(kind, *ros_arguments):
        program = f"import quad_range_observer.cli.sim_nodes as m; exit(m.{kind}_main())"
        return start_process(sys.executable, "-c", program, "--ros-args", *ros_arguments)

    return start


def truth(time_s, position=(0, 0, 0), orientation=IDENTITY):
    message = Odometry(header=header(round(time_s * 1e9), "map"))
    message.pose.pose.position = point(position)
    message.pose.pose.orientation = quaternion(orientation)
    return message


def feed_until(probe, publisher, condition, what, first_s=100):
    """Poses a second apart. The first may be lost, since the nodes listen best-effort."""
    seconds = iter(range(first_s, 10**6))

    def fed():
        publisher.publish(truth(next(seconds)))
        probe.spin_for(0.02)
        return condition()

    probe.wait_until(fed, what)


def test_ranges_follow_the_truth_through_bad_poses_and_a_reset(probe, start_node):
    child = start_node("range", *BEACON, "-p", "stddev:=0")
    ranges, poses = probe.listen(Range, "range"), probe.publisher(Odometry, "ground_truth")
    feed_until(probe, poses, lambda: ranges, "a range")
    for message in (
        truth(1, (3, 4, 2)),
        truth(2, (math.nan, 0, 0)),
        truth(3, (1e300, 0, 0)),
        truth(4, orientation=(0, 0, 0, 0)),
        truth(5, (3, 4, 7)),
    ):
        poses.publish(message)
    probe.wait_until(lambda: ranges[-1].header.stamp.sec == 5, "the last range")

    readings = [(m.header.stamp.sec, m.header.frame_id, m.range) for m in ranges]
    assert readings[0][1:] == ("b0", 5.0)
    assert [reading for reading in readings if reading[0] < 100] == [(1, "b0", 2), (5, "b0", 7)]
    assert child.stop(signal.SIGTERM) == 0


def test_takes_beacons_and_antenna_from_the_observers_section(probe, start_node, tmp_path):
    (tmp_path / "robot.yaml").write_text(SHARED_FILE, encoding="utf-8-sig")
    (tmp_path / "beacons.csv").write_text("beacon,x,y,z\n007,0,3,1.5\n")
    child = start_node("range", "--params-file", tmp_path / "robot.yaml", "-r", "__ns:=/mine")
    ranges = probe.listen(Range, "/mine/range")
    poses = probe.publisher(Odometry, "/mine/ground_truth")
    feed_until(probe, poses, lambda: len(ranges) >= 6, "ranges")
    assert {(m.header.frame_id, m.range) for m in ranges} == {("007", 3.0), ("moved", 2.0)}
    assert child.stop(signal.SIGINT) == 0


def test_a_later_argument_wins_over_every_section(probe, start_node, tmp_path):
    (tmp_path / "robot.yaml").write_text("""\
/**: {ros__parameters: {beacons.b0.position: [0, 0, 7]}}
quad_range_observer: {ros__parameters: {beacons.b0.position: [9, 9, 9]}}
sim_range: {ros__parameters: {stddev: 5, dropout_share: 1}}
""")
    later = ("-p", "beacons.b0.position:=[0, 0, 7]", "-p", "stddev:=0", "-p", "dropout_share:=0")
    start_node("range", "--params-file", tmp_path / "robot.yaml", *later)
    ranges, poses = probe.listen(Range, "range"), probe.publisher(Odometry, "ground_truth")
    feed_until(probe, poses, lambda: ranges, "a range")
    assert ranges[0].range == 7


def test_names_a_silent_truth_topic(probe, start_node):
    child = start_node("range", *BEACON, "-r", "ground_truth:=misspelt")
    probe.wait_until(lambda: "no ground truth on /misspelt: nothing" in child.output, "a warning")


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM])
def test_the_flight_heads_for_its_centre_and_ends_in_a_hover(probe, start_node, ending):
    child = start_node("flight", "-p", "centre:=[0,0,900]", "-p", "yaw_rate:=1")
    commands, poses = probe.listen(Twist, "cmd_vel"), probe.publisher(Odometry, "ground_truth")

    def climbing():
        return commands and commands[-1].linear.z > 1e-3

    feed_until(probe, poses, climbing, "a climb")
    assert xyz(commands[-1].linear)[:2] == (0, 0)
    assert xyz(commands[-1].angular) == (0, 0, 1)
    child.process.send_signal(ending)
    probe.wait_until(lambda: commands[-1] == Twist(), "a hover")
    assert child.wait() == 0


@pytest.mark.parametrize(
    ("kind", "arguments", "cause"),
    [
        ("range", (), "no beacon is given"),
        ("range", (*BEACON, "-p", "outlier_shar:=0.1"), "the nearest is 'outlier_share'"),
        ("range", ("--params-file", "absent.yaml"), "absent.yaml"),
        ("flight", ("-p", "period:=[0,1,2]"), "period is 0; give a value from 1"),
    ],
)
def test_a_mistake_gives_one_line_and_exit_code_2(start_node, kind, arguments, cause):
    child = start_node(kind, *arguments)
    assert child.wait() == 2
    (line,) = child.output.splitlines()
    assert cause in line
