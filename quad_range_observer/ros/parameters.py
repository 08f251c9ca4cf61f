"""ROS parameters from declared settings: read the user's values, and describe them all."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node

from quad_range_observer.navigation.settings import Declaration, declaration_of
from quad_range_observer.sensors.files.parameter_file import belongs_to_ros


def take_overrides(node: Node) -> dict[str, Any]:
    """What the user set, by name, left undeclared.

    The node is made with `automatically_declare_parameters_from_overrides=True`, rclpy's one
    public way to learn names that the node does not know: beacons, and misspellings.
    """
    given = {}
    for name, parameter in node.get_parameters_by_prefix("").items():
        if not belongs_to_ros(name):
            node.undeclare_parameter(name)
            # ROS reads an empty list as no value.
            if parameter.value is not None:
                given[name] = parameter.value
    return given


def declare(node: Node, values: Mapping[str, Any], declared: Mapping[str, Declaration]) -> None:
    """Declare checked values with descriptors. An undeclared name is a beacon's or a tag's."""
    parameters = [
        (name, ros_value(value), _descriptor(declared.get(name) or declaration_of(name)))
        for name, value in values.items()
    ]
    node.declare_parameters("", parameters, ignore_override=True)


def ros_value(value: object) -> object:
    # ROS has no empty list, and a list of texts skips empty ones.
    return (list(value) or [""]) if isinstance(value, tuple) else value


def _descriptor(declaration: Declaration) -> ParameterDescriptor:
    low, high = declaration.bounds
    constraints = ""
    if declaration.choices:
        constraints = "one of " + ", ".join(declaration.choices)
    elif high - low < float("inf"):
        constraints = f"from {low:g} to {high:g}"
    unit = f" Unit: {declaration.unit}." if declaration.unit else ""
    return ParameterDescriptor(
        description=declaration.description + unit,
        additional_constraints=constraints,
        read_only=not declaration.tunable,
        # A static type would refuse an integer for a float, and a value that is unset.
        dynamic_typing=True,
    )
