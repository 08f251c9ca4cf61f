"""The observer beside `ros2 bag play --clock`, always on simulation time."""

import shutil
from pathlib import Path
from runpy import run_path
from types import SimpleNamespace

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import ExecuteProcess, IncludeLaunchDescription, Shutdown

guard = SimpleNamespace(**run_path(str(Path(__file__).with_name("guard.py"))))
OBSERVER = str(Path(__file__).with_name("observer.launch.py"))
ARGUMENTS = {
    "bag": (None, "The ROS 2 bag to play."),
    "rate": ("1.0", "Speed of playback."),
    **run_path(OBSERVER)["ARGUMENTS"],
}
del ARGUMENTS["use_sim_time"]


def nodes(_: LaunchContext, given: dict[str, str]) -> list[Action]:
    guard.require("ros2bag", "playing a bag", otherwise="use `quad-range-observer replay`")
    if shutil.which("ros2") is None:
        raise RuntimeError("playing a bag needs `ros2` on the PATH; source ROS 2")
    bag = Path(given["bag"]).expanduser()
    if not bag.exists():
        raise RuntimeError(f"there is no bag {bag.absolute()}; give bag:= its folder or file")
    observer = IncludeLaunchDescription(OBSERVER, launch_arguments=[("use_sim_time", "true")])
    # The delay lets the observer subscribe before the first message.
    options = ["--clock", "100", "--delay", "3", "--rate", given["rate"]]
    player = ExecuteProcess(
        cmd=["ros2", "bag", "play", str(bag), *options],
        name="bag",
        output="screen",
        on_exit=None if guard.is_on(given, "rviz") else Shutdown(),
    )
    return [observer, player]


def generate_launch_description() -> LaunchDescription:
    return guard.description(ARGUMENTS, nodes)
