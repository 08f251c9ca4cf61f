"""The observer beside `ros2 bag play --clock`. It takes all arguments of observer.launch.py."""

from pathlib import Path

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, ExecuteProcess, IncludeLaunchDescription, Shutdown
from launch.conditions import UnlessCondition
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration


def generate_launch_description() -> LaunchDescription:
    observer = IncludeLaunchDescription(
        PythonLaunchDescriptionSource(str(Path(__file__).with_name("observer.launch.py"))),
        launch_arguments=[("use_sim_time", "true")],
    )
    # The delay lets the observer subscribe before the first message.
    options = ["--clock", "100", "--delay", "3", "--rate", LaunchConfiguration("rate")]
    player = ExecuteProcess(
        cmd=["ros2", "bag", "play", LaunchConfiguration("bag"), *options],
        name="bag",
        output="screen",
        on_exit=Shutdown(condition=UnlessCondition(LaunchConfiguration("rviz"))),
    )
    return LaunchDescription(
        [
            DeclareLaunchArgument("bag", description="The ROS 2 bag to play."),
            DeclareLaunchArgument("rate", default_value="1.0", description="Speed of playback."),
            observer,
            player,
        ]
    )
