"""The observer on a robot, with RViz on request."""

from pathlib import Path

from ament_index_python.packages import get_package_share_path
from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

CONFIG = get_package_share_path("quad_range_observer") / "config"
ARGUMENTS = {
    "params_file": (str(CONFIG / "observer.yaml"), "A ROS 2 parameter file."),
    "beacons_file": ("", "A CSV file of beacon,x,y,z; overrides the one in params_file."),
    "namespace": ("", "For a robot among others."),
    "imu_topic": ("imu/data", "Where the IMU's driver publishes."),
    "range_topic": ("range", "Where the range driver publishes."),
    "use_sim_time": ("false", "Follow /clock."),
    "rviz": ("false", "Open RViz on the estimate."),
}


def nodes(context: LaunchContext) -> list[Node]:
    given = {name: LaunchConfiguration(name).perform(context) for name in ARGUMENTS}
    clock = {"use_sim_time": ParameterValue(LaunchConfiguration("use_sim_time"), value_type=bool)}
    overrides = dict(clock)
    if given["beacons_file"]:
        path = Path(given["beacons_file"]).expanduser().absolute()
        overrides["beacons_file"] = ParameterValue(str(path), value_type=str)
    observer = Node(
        package="quad_range_observer",
        executable="observer_node",
        namespace=given["namespace"],
        # launch_ros would skip a file that is missing; the node refuses it.
        ros_arguments=["--params-file", str(Path(given["params_file"]).expanduser())],
        parameters=[overrides],
        remappings=[("imu/data", given["imu_topic"]), ("range", given["range_topic"])],
        output="screen",
    )
    rviz = Node(
        package="rviz2",
        executable="rviz2",
        namespace=given["namespace"],
        arguments=["-d", str(CONFIG / "observer.rviz")],
        parameters=[clock],
        condition=IfCondition(given["rviz"]),
    )
    return [observer, rviz]


def generate_launch_description() -> LaunchDescription:
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in ARGUMENTS.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=nodes)])
