"""The observer on a robot, with RViz on request."""

from pathlib import Path
from runpy import run_path
from types import SimpleNamespace

from ament_index_python.packages import get_package_share_path
from launch import LaunchContext, LaunchDescription
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

guard = SimpleNamespace(**run_path(str(Path(__file__).with_name("guard.py"))))
CONFIG = get_package_share_path("quad_range_observer") / "config"
ARGUMENTS = {
    "params_file": (str(CONFIG / "observer.yaml"), "A ROS 2 parameter file."),
    "beacons_file": ("", "A CSV file of beacon,x,y,z; overrides the one in params_file."),
    "namespace": ("", "The namespace, for one robot among several."),
    "imu_topic": ("imu/data", "Where the IMU's driver publishes."),
    "range_topic": ("range", "Where the range driver publishes."),
    "use_sim_time": ("false", "Follow /clock."),
    "rviz": ("false", "Open RViz on the estimate."),
}


def nodes(context: LaunchContext, given: dict[str, str]) -> list[Node]:
    use_sim_time = ParameterValue(LaunchConfiguration("use_sim_time"), value_type=bool)
    clock = {"use_sim_time": use_sim_time.evaluate(context)}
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
    )
    return [observer, rviz] if guard.is_on(given, "rviz") else [observer]


def generate_launch_description() -> LaunchDescription:
    return guard.description(ARGUMENTS, nodes)
