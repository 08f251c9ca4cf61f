"""A quadcopter in Gazebo Harmonic or later, with its bridge, its ranges, the observer and RViz."""

import shlex
from pathlib import Path
from runpy import run_path
from types import SimpleNamespace

from ament_index_python.packages import get_package_share_path
from launch import Action, LaunchContext, LaunchDescription
from launch.actions import IncludeLaunchDescription
from launch_ros.actions import Node

guard = SimpleNamespace(**run_path(str(Path(__file__).with_name("guard.py"))))
SHARE = get_package_share_path("quad_range_observer")
CONFIG = SHARE / "config"
ARGUMENTS = {
    "params_file": (str(CONFIG / "gazebo.yaml"), "Parameters of the observer and of sim_range."),
    "beacons_file": (str(CONFIG / "gazebo_one_beacon.csv"), "A CSV file of beacon,x,y,z."),
    "gui": ("true", "Open Gazebo's window."),
    "rviz": ("true", "Open RViz on the estimate."),
    "fly": (
        "true",
        "Fly a path that makes the position observable; otherwise the vehicle waits for cmd_vel.",
    ),
}


def nodes(_: LaunchContext, given: dict[str, str]) -> list[Action]:
    for package in ("ros_gz_sim", "ros_gz_bridge"):
        guard.require(package, "gazebo.launch.py")
    flags = "-r" if guard.is_on(given, "gui") else "-r -s"
    # ros_gz_sim hands gz_args to a shell.
    world = shlex.quote(str(SHARE / "worlds" / "multicopter.sdf"))
    gazebo = IncludeLaunchDescription(
        str(get_package_share_path("ros_gz_sim") / "launch" / "gz_sim.launch.py"),
        launch_arguments=[("gz_args", f"{flags} {world}"), ("on_exit_shutdown", "true")],
    )
    bridge = Node(
        package="ros_gz_bridge",
        executable="parameter_bridge",
        parameters=[{"config_file": str(CONFIG / "gazebo_bridge.yaml")}],
        output="screen",
    )
    flight = Node(package="quad_range_observer", executable="sim_flight_node", output="screen")
    # It inherits params_file, beacons_file and rviz.
    observer = IncludeLaunchDescription(str(SHARE / "launch" / "gazebo_observer.launch.py"))
    return [gazebo, bridge, *([flight] if guard.is_on(given, "fly") else []), observer]


def generate_launch_description() -> LaunchDescription:
    return guard.description(ARGUMENTS, nodes)
