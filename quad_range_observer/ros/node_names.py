"""The package's nodes, and the names that they have once ROS has remapped them."""

from __future__ import annotations

import re
from collections.abc import Sequence

from quad_range_observer.sensors.files.parameter_file import NODE_NAME

SIM_RANGE, SIM_FLIGHT = "sim_range", "sim_flight"
WITH_PARAMETERS = (NODE_NAME, SIM_RANGE, SIM_FLIGHT)


def full_name(name: str, ros_arguments: Sequence[str]) -> str:
    """As rcl finds it: the first rule that fits applies, and the namespace's sees the new name."""
    name = _remapped(rf"(?:{name}:)?__(?:node|name):=(\w+)", ros_arguments) or name
    namespace = _remapped(rf"(?:{name}:)?__ns:=(/.*)", ros_arguments)
    return f"{namespace.rstrip('/')}/{name}"


def matches(section: str, node: str) -> bool:
    """Whether a section such as `/**/observer` of a parameter file is for this full name."""
    wildcards = {"**": r"(/\w+)*", "*": r"/\w+"}
    parts = (wildcards.get(part, re.escape(f"/{part}")) for part in section.split("/")[1:])
    return re.fullmatch("".join(parts), node) is not None


def _remapped(rule: str, ros_arguments: Sequence[str]) -> str:
    return next((found[1] for word in ros_arguments if (found := re.fullmatch(rule, word))), "")
