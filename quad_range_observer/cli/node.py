"""`node`: the ROS 2 node. `ros2 run quad_range_observer observer_node` is the same."""

from __future__ import annotations

import argparse
import importlib.util
import sys

from quad_range_observer.cli import main as program
from quad_range_observer.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [--ros-args [--params-file FILE] [-p NAME:=VALUE] [-r FROM:=TO] ...]"


def run(arguments: argparse.Namespace) -> int:
    if importlib.util.find_spec("rclpy") is None:
        raise InputError(
            "ROS 2 is not installed; source a ROS 2 installation, or on Linux x86_64 install its "
            'wheels, in the clone: python3 -m venv .venv && .venv/bin/pip install ".[ros]"'
        )
    from quad_range_observer.ros.parameter_files import parameter_files
    from quad_range_observer.ros.process import run_node

    def make_node() -> object:
        # Imported once the signals are handled, since it takes a moment.
        from quad_range_observer.ros.observer import ObserverNode

        return ObserverNode(parameter_files(arguments.ros_args))

    return run_node(make_node, arguments.ros_args)


def main() -> int:
    """The entry point `observer_node`."""
    return program.main(["node", *sys.argv[1:]])
