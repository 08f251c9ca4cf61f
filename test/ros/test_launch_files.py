"""The launch files under launch_ros, from a sourced workspace: pytest -m launch"""

import os
import shutil
import signal
import sys
from pathlib import Path

import pytest
from ament_index_python.packages import get_package_prefix
from nav_msgs.msg import Odometry
from rig import NAME, Rig, short_flight
from sensor_msgs.msg import Range
from std_msgs.msg import Bool

from quad_range_observer.recordings.writers import write_bag, write_setup

pytestmark = pytest.mark.launch

INDEX = "share/ament_index/resource_index/packages"
USERS_LAUNCH = """\
from ament_index_python.packages import get_package_share_path
from launch import LaunchDescription
from launch.actions import ExecuteProcess, IncludeLaunchDescription

def generate_launch_description():
    observer = get_package_share_path("quad_range_observer") / "launch" / "observer.launch.py"
    driver = ExecuteProcess(cmd=["sleep", "600"])
    return LaunchDescription([driver, IncludeLaunchDescription(str(observer))])
"""


def executable(path, command):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{command}\n")
    path.chmod(0o755)


def prepended(name, folder):
    return {name: f"{folder}{os.pathsep}{os.environ[name]}"}


def test_the_robots_launch_file_runs_the_node_and_rviz(probe, start_process, tmp_path):
    flight = short_flight()
    write_setup(flight, tmp_path)
    # In place of RViz, which needs a screen: a program that prints its arguments.
    executable(tmp_path / "lib/rviz2/rviz2", 'echo "$@" > "$0.arguments"')
    executable(tmp_path / INDEX / "rviz2", "")
    arguments = [f"beacons_file:={tmp_path}/beacons.csv", "namespace:=red", "range_topic:=/uwb"]
    launch = start_process(
        *("ros2", "launch", NAME, "observer.launch.py", "rviz:=true", *arguments),
        environment=prepended("AMENT_PREFIX_PATH", tmp_path),
    )
    rig = Rig(probe, "/red", range_type=None)
    rig.range = probe.node.create_publisher(Range, "/uwb", 100)
    rig.connect().play(flight.samples())
    assert rig.error_m(flight) < 0.5
    assert launch.stop() == 0
    assert launch.output.count("process has finished cleanly") == 2
    words = (tmp_path / "lib/rviz2/rviz2.arguments").read_text().split()
    assert Path(words[words.index("-d") + 1]).is_file()
    assert "__ns:=/red" in words


def test_a_parameter_file_that_is_missing_is_named(start_process):
    launch = start_process("ros2", "launch", NAME, "observer.launch.py", "params_file:=absent.yaml")
    launch.wait()
    assert "cannot read absent.yaml" in launch.output


def test_beacons_file_wins_over_a_section_below_the_wildcard(probe, start_process, tmp_path):
    (tmp_path / "params.yaml").write_text(
        "/**: {ros__parameters: {height: 1}}\n"
        f"{NAME}: {{ros__parameters: {{beacons_file: old.csv}}}}\n"
    )
    for name in ("old", "new"):
        (tmp_path / f"{name}.csv").write_text(f"beacon,x,y,z\n{name},0,0,0\n")
    files = [f"params_file:={tmp_path}/params.yaml", f"beacons_file:={tmp_path}/new.csv"]
    launch = start_process("ros2", "launch", NAME, "gazebo_observer.launch.py", *files)
    probe.wait_until(lambda: launch.output.count("; beacons: ") == 2, "both nodes")
    assert launch.output.count("; beacons: new") == 2
    assert launch.stop() == 0


def with_only(folder, *packages):
    """An environment in which no other package is installed but this one."""
    for package in packages:
        executable(folder / INDEX / package, "")
    return {"AMENT_PREFIX_PATH": f"{folder}{os.pathsep}{get_package_prefix(NAME)}"}


def assert_fails_and_leaves_nothing(launch, cause):
    code = launch.wait()
    with pytest.raises(ProcessLookupError):
        os.killpg(launch.process.pid, signal.SIGKILL)
    assert code == 1
    assert cause in launch.output
    assert "Traceback" not in launch.output


@pytest.mark.parametrize(
    ("words", "installed", "cause"),
    [
        ("observer.launch.py rviz:=true", "", "rviz2, or give rviz:=false"),
        ("observer.launch.py rviz:=maybe", "", "give rviz:=true or rviz:=false"),
        ("bag.launch.py bag:=. rviz:=true", "ros2bag", "needs the package rviz2"),
        ("bag.launch.py bag:=.", "", "needs the package ros2bag"),
        ("bag.launch.py bag:=absent rviz:=true", "ros2bag rviz2", "there is no bag"),
        ("gazebo_observer.launch.py rviz:=true", "", "needs the package rviz2"),
        ("gazebo.launch.py", "ros_gz_sim ros_gz_bridge", "needs the package rviz2"),
        ("gazebo.launch.py", "rviz2 ros_gz_bridge", "needs the package ros_gz_sim"),
        ("gazebo.launch.py", "rviz2 ros_gz_sim", "needs the package ros_gz_bridge"),
        ("gazebo.launch.py fly:=no", "rviz2 ros_gz_sim ros_gz_bridge", "fly is 'no'"),
    ],
)
def test_what_is_missing_is_named_and_nothing_starts(
    start_process, tmp_path, words, installed, cause
):
    environment = with_only(tmp_path, *installed.split())
    launch = start_process("ros2", "launch", NAME, *words.split(), environment=environment)
    assert_fails_and_leaves_nothing(launch, cause)
    assert "process started" not in launch.output


@pytest.mark.parametrize(
    ("argument", "cause"), [("rviz:=true", "rviz2"), ("use_sim_time:=maybe", "maybe")]
)
def test_the_processes_of_an_including_file_end_too(start_process, tmp_path, argument, cause):
    (mine := tmp_path / "mine.launch.py").write_text(USERS_LAUNCH)
    launch = start_process("ros2", "launch", mine, argument, environment=with_only(tmp_path))
    assert_fails_and_leaves_nothing(launch, cause)


def test_the_bags_launch_file_plays_on_its_clock_and_ends(probe, start_process, tmp_path):
    flight = short_flight(15.0)
    write_setup(flight, tmp_path)
    write_bag(flight, tmp_path / "bag")
    ros2, environment = shutil.which("ros2"), {}
    if start_process(ros2, "bag", "--help").wait() != 0:
        player = Path(__file__).with_name("bag_player.py")
        executable(tmp_path / "bin/ros2", f'shift 2; exec "{sys.executable}" "{player}" "$@"')
        executable(tmp_path / INDEX / "ros2bag", "")
        environment = prepended("PATH", tmp_path / "bin") | prepended("AMENT_PREFIX_PATH", tmp_path)
    odometry = probe.listen(Odometry, f"/{NAME}/odometry")
    trusted = probe.listen(Bool, f"/{NAME}/trusted")
    files = [f"bag:={tmp_path}/bag", f"beacons_file:={tmp_path}/beacons.csv", "rate:=2"]
    launch = start_process(ros2, "launch", NAME, "bag.launch.py", *files, environment=environment)
    probe.wait_until(lambda: any(one.data for one in trusted), "trust")
    assert probe.node.count_subscribers("/clock") == 1
    probe.wait_until(lambda: launch.process.poll() is not None, "the end of the bag")
    assert launch.wait() == 0
    assert launch.output.count("process has finished cleanly") == 2
    assert len(odometry) > 300
