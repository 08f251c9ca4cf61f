"""The entry points `sim_range_node` and `sim_flight_node`, which serve another simulator."""

from __future__ import annotations

import sys
from collections.abc import Callable
from typing import Any

from quad_range_observer.cli.console import describe, print_error
from quad_range_observer.errors import InputError


def range_main() -> int:
    def make_node() -> Any:
        from quad_range_observer.ros.parameter_files import parameter_files
        from quad_range_observer.ros.sim.range_node import RangeNode

        return RangeNode(parameter_files(sys.argv))

    return _run(make_node)


def flight_main() -> int:
    def make_node() -> Any:
        from quad_range_observer.ros.sim.flight_node import FlightNode

        return FlightNode()

    return _run(make_node)


def _run(make_node: Callable[[], Any]) -> int:
    """`make_node` does its slow imports once the signals are handled."""
    try:
        from quad_range_observer.ros.process import run_node
    except ModuleNotFoundError as error:
        print_error(f"{error}; source a ROS 2 installation")
        return 2
    try:
        return run_node(make_node, sys.argv[1:])
    except (InputError, OSError) as error:
        print_error(describe(error))
        return 2
