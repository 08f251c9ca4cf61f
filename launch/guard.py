"""Shared by the launch files: start nothing unless all can start, and say what is missing."""

import os
from collections.abc import Callable, Mapping

from ament_index_python.packages import PackageNotFoundError, get_package_prefix
from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction, TimerAction
from launch.substitutions import LaunchConfiguration

Arguments = Mapping[str, tuple[str | None, str]]
MakeActions = Callable[[LaunchContext, dict[str, str]], list[Action]]


def description(arguments: Arguments, make_actions: MakeActions) -> LaunchDescription:
    """`arguments` holds defaults and help. `make_actions` gets their values, and may raise."""

    def start(context: LaunchContext) -> list[Action]:
        given = {name: LaunchConfiguration(name).perform(context) for name in arguments}
        try:
            if is_on(given, "rviz"):
                require("rviz2", "rviz:=true", otherwise="give rviz:=false")
            return make_actions(context, given)
        except (RuntimeError, ValueError) as error:
            # Raised here, it would orphan the processes that an including file has just started.
            return [TimerAction(period=0.0, actions=[OpaqueFunction(function=fail, args=[error])])]

    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in arguments.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=start)])


def is_on(given: Mapping[str, str], name: str) -> bool:
    word = given[name].strip().lower()
    if word not in ("true", "1", "false", "0"):
        raise ValueError(f"{name} is {given[name]!r}; give {name}:=true or {name}:=false")
    return word in ("true", "1")


def require(package: str, purpose: str, otherwise: str = "") -> None:
    try:
        get_package_prefix(package)
    except PackageNotFoundError:
        binary = f"ros-{os.environ.get('ROS_DISTRO', '<distro>')}-{package.replace('_', '-')}"
        remedy = ", or ".join(filter(None, [f"install {binary}", otherwise]))
        raise RuntimeError(f"{purpose} needs the package {package}; {remedy}") from None


def fail(_: LaunchContext, error: Exception) -> None:
    raise error
