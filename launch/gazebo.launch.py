"""A quadcopter in Gazebo Harmonic or later, with its bridge, its ranges, the observer and RViz."""

import shlex

from ament_index_python.packages import get_package_share_path
from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription
from launch.conditions import IfCondition, UnlessCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

SHARE = get_package_share_path("quad_range_observer")
CONFIG = SHARE / "config"
ARGUMENTS = {
    "params_file": (str(CONFIG / "gazebo.yaml"), "Parameters of the observer and of sim_range."),
    "beacons_file": (str(CONFIG / "gazebo_one_beacon.csv"), "The beacons that answer."),
    "gui": ("true", "Open Gazebo's window."),
    "rviz": ("true", "Open RViz on the estimate."),
    "fly": ("true", "Fly the exciting path; otherwise the vehicle waits for cmd_vel."),
}


def gazebo(flags: str, condition: IfCondition) -> IncludeLaunchDescription:
    # ros_gz_sim hands gz_args to a shell.
    world = shlex.quote(str(SHARE / "worlds" / "multicopter.sdf"))
    return IncludeLaunchDescription(
        str(get_package_share_path("ros_gz_sim") / "launch" / "gz_sim.launch.py"),
        launch_arguments=[("gz_args", f"{flags} {world}"), ("on_exit_shutdown", "true")],
        condition=condition,
    )


def generate_launch_description() -> LaunchDescription:
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in ARGUMENTS.items()
    ]
    bridge = Node(
        package="ros_gz_bridge",
        executable="parameter_bridge",
        parameters=[{"config_file": str(CONFIG / "gazebo_bridge.yaml")}],
        output="screen",
    )
    flight = Node(
        package="quad_range_observer",
        executable="sim_flight_node",
        output="screen",
        condition=IfCondition(LaunchConfiguration("fly")),
    )
    return LaunchDescription(
        [
            *declared,
            gazebo("-r", IfCondition(LaunchConfiguration("gui"))),
            gazebo("-r -s", UnlessCondition(LaunchConfiguration("gui"))),
            bridge,
            flight,
            # It inherits params_file, beacons_file and rviz.
            IncludeLaunchDescription(str(SHARE / "launch" / "gazebo_observer.launch.py")),
        ]
    )
