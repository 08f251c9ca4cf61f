"""Include this beside your own simulation: ranges from its ground truth, and the observer."""

from pathlib import Path
from runpy import run_path
from types import SimpleNamespace

from ament_index_python.packages import get_package_share_path
from launch import Action, LaunchContext, LaunchDescription
from launch.actions import GroupAction, IncludeLaunchDescription
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

guard = SimpleNamespace(**run_path(str(Path(__file__).with_name("guard.py"))))
SHARE = get_package_share_path("quad_range_observer")
ARGUMENTS = {
    "params_file": (str(SHARE / "config" / "observer.yaml"), "Parameters for both nodes."),
    "beacons_file": ("", "A CSV file of beacon,x,y,z, in the frame of the ground truth."),
    "namespace": ("", "The namespace, for one robot among several."),
    "imu_topic": ("imu/data", "The bridged sensor_msgs/Imu."),
    "truth_topic": ("ground_truth", "The bridged nav_msgs/Odometry with the true pose."),
    "range_topic": ("range", "Where the ranges go from one node to the other."),
    "rviz": ("false", "Open RViz on the estimate."),
}


def nodes(_: LaunchContext, given: dict[str, str]) -> list[Action]:
    truth_topic = given.pop("truth_topic")
    overrides = []
    if given["beacons_file"]:
        path = Path(given["beacons_file"]).expanduser().absolute()
        overrides.append({"beacons_file": ParameterValue(str(path), value_type=str)})
    # It takes its time from the truth's stamps, so it is spared the cost of /clock.
    ranges = Node(
        package="quad_range_observer",
        executable="sim_range_node",
        namespace=given["namespace"],
        ros_arguments=["--params-file", str(Path(given["params_file"]).expanduser())],
        parameters=overrides,
        remappings=[("ground_truth", truth_topic), ("range", given["range_topic"])],
        output="screen",
    )
    observer = IncludeLaunchDescription(
        str(SHARE / "launch" / "observer.launch.py"),
        launch_arguments=[*given.items(), ("use_sim_time", "true")],
    )
    # The group keeps use_sim_time from leaking into the including file.
    return [ranges, GroupAction([observer])]


def generate_launch_description() -> LaunchDescription:
    return guard.description(ARGUMENTS, nodes)
