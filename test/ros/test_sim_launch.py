"""The Gazebo launch files under launch_ros, with the simulator in Gazebo's place.

Gazebo, its bridge and RViz are stand-ins that print their arguments.
"""

import os
import re
import shlex
import sys
from pathlib import Path

import pytest
import yaml
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Range

pytestmark = pytest.mark.launch

PRINT_AND_WAIT = '#!/bin/sh\necho "$(basename "$0") got: $*"\nexec sleep 600\n'
GZ_SIM_LAUNCH = """\
from launch import LaunchDescription
from launch.actions import LogInfo
from launch.substitutions import LaunchConfiguration

def generate_launch_description():
    return LaunchDescription([LogInfo(msg=["gz got: ", LaunchConfiguration("gz_args")])])
"""
USERS_LAUNCH = """\
from ament_index_python.packages import get_package_share_path
from launch import LaunchDescription
from launch.actions import IncludeLaunchDescription

def generate_launch_description():
    share = get_package_share_path("quad_range_observer")
    return LaunchDescription([IncludeLaunchDescription(
        str(share / "launch" / "gazebo_observer.launch.py"),
        launch_arguments=[
            ("namespace", "robot"),
            ("imu_topic", "/imu/data"),
            ("truth_topic", "/ground_truth"),
            ("range_topic", "uwb"),
        ],
    )])
"""


@pytest.fixture
def stand_ins(tmp_path):
    prefix = tmp_path / "stand_ins"
    files = {
        "share/ros_gz_sim/launch/gz_sim.launch.py": GZ_SIM_LAUNCH,
        "lib/ros_gz_bridge/parameter_bridge": PRINT_AND_WAIT,
        "lib/rviz2/rviz2": PRINT_AND_WAIT,
    }
    for name in list(files):
        files[f"share/ament_index/resource_index/packages/{name.split('/')[1]}"] = ""
    for name, text in files.items():
        (prefix / name).parent.mkdir(parents=True, exist_ok=True)
        (prefix / name).write_text(text)
        (prefix / name).chmod(0o755)
    return {"AMENT_PREFIX_PATH": f"{prefix}:{os.environ['AMENT_PREFIX_PATH']}"}


@pytest.fixture
def simulator(start_process):
    """IMU, truth and clock. Nobody listens to its own ranges."""
    start_process(sys.executable, "-m", "quad_range_observer", "simulate", "drone", "--live")


def ends_cleanly(launch, *executables):
    assert launch.stop() == 0
    assert "Traceback" not in launch.output
    for name in executables:
        assert re.search(rf"\[{name}-\d+\]: process has finished cleanly", launch.output)


@pytest.mark.parametrize("windows", [True, False])
def test_one_launch_file_starts_it_all(probe, start_process, stand_ins, windows):
    arguments = [] if windows else ["gui:=false", "rviz:=false"]
    command = ["ros2", "launch", "quad_range_observer", "gazebo.launch.py", *arguments]
    launch = start_process(*command, environment=stand_ins)
    ranges, commands = probe.listen(Range, "range"), probe.listen(Twist, "cmd_vel")
    truth = probe.publisher(Odometry, "ground_truth")
    pose = Odometry()
    pose.pose.pose.orientation.w = 1.0

    def all_answer():
        pose.header.stamp.sec += 1
        truth.publish(pose)
        probe.spin_for(0.05)
        return ranges and commands and probe.node.count_subscribers("/imu/data")

    probe.wait_until(all_answer, "the three nodes")
    assert ranges[0].header.frame_id == "b0"
    (gz_arguments,) = re.findall(r"gz got: (.*)", launch.output)
    *flags, world = shlex.split(gz_arguments)
    assert flags == (["-r"] if windows else ["-r", "-s"])
    assert Path(world).is_file()
    bridge_file = re.search(r"parameter_bridge got: .*--params-file (\S+)", launch.output)[1]
    (section,) = yaml.safe_load(Path(bridge_file).read_text()).values()
    assert Path(section["ros__parameters"]["config_file"]).is_file()
    assert bool(re.search(r"\[rviz2-\d+\]: process started", launch.output)) == windows
    ends_cleanly(launch, "observer_node", "sim_range_node", "sim_flight_node")


@pytest.mark.usefixtures("simulator")
def test_one_include_adds_ranges_and_the_observer_to_a_world(probe, start_process, tmp_path):
    (tmp_path / "mine.launch.py").write_text(USERS_LAUNCH)
    (tmp_path / "my beacons.csv").write_text("beacon,x,y,z\nmast,1,2,3\n")
    beacons = f"beacons_file:={tmp_path / 'my beacons.csv'}"
    launch = start_process("ros2", "launch", tmp_path / "mine.launch.py", beacons)
    ranges = probe.listen(Range, "/robot/uwb")
    estimates = probe.listen(Odometry, "/robot/quad_range_observer/odometry")
    probe.wait_until(lambda: ranges and len(estimates) > 50, "estimates")
    assert {message.header.frame_id for message in ranges} == {"mast"}
    assert "quad_range_observer" in [
        end.node_name for end in probe.node.get_subscriptions_info_by_topic("/clock")
    ]
    ends_cleanly(launch, "observer_node", "sim_range_node")
