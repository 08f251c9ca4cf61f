"""The launch files under launch_ros, from a sourced workspace: pytest -m launch"""

import os
import shutil
import sys
from pathlib import Path

import pytest
from nav_msgs.msg import Odometry
from rig import NAME, Rig, short_flight
from sensor_msgs.msg import Range
from std_msgs.msg import Bool

from quad_range_observer.recordings.writers import write_bag, write_setup

pytestmark = pytest.mark.launch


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
    executable(tmp_path / "share/ament_index/resource_index/packages/rviz2", "")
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


def test_the_bags_launch_file_plays_on_its_clock_and_ends(probe, start_process, tmp_path):
    flight = short_flight(15.0)
    write_setup(flight, tmp_path)
    write_bag(flight, tmp_path / "bag")
    ros2, environment = shutil.which("ros2"), {}
    if start_process(ros2, "bag", "--help").wait() != 0:
        player = Path(__file__).with_name("bag_player.py")
        executable(tmp_path / "bin/ros2", f'shift 2; exec "{sys.executable}" "{player}" "$@"')
        environment = prepended("PATH", tmp_path / "bin")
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
