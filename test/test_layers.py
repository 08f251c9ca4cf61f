"""The architecture, read from the source: no module is imported, so none of this needs ROS."""

import ast
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

PACKAGE = "quad_range_observer"
ROOT = Path(__file__).resolve().parents[1]
# Lowest first. "" is the package's own __init__.
ORDER = [
    "errors", "", "geometry", "theory", "navigation", "sensors", "calibration", "simulation",
    "recordings", "report", "ros", "cli", "__main__",
]  # fmt: skip
# The files and folders of navigation/, lowest first. "" is its __init__.
NAVIGATION_ORDER = [
    "settings", "samples", "results", "layout", "state", "measurements", "timeline", "motion",
    "health", "modes", "publication", "augmented", "tracking", "acquisition", "diagnosis",
    "estimator", "advice", "navigator", "",
]  # fmt: skip
NUMERICS = {"numpy", "scipy"}
ROS = {
    "rclpy", "builtin_interfaces", "diagnostic_msgs", "geometry_msgs", "nav_msgs", "rcl_interfaces",
    "rosgraph_msgs", "sensor_msgs", "std_msgs", "std_srvs", "tf2_msgs", "visualization_msgs",
    "bond", "lifecycle_msgs",
}  # fmt: skip
THIRD_PARTY = {
    "geometry": NUMERICS,
    "theory": NUMERICS,
    "navigation": NUMERICS,
    "sensors": NUMERICS | {"yaml", "pyproj"},
    "calibration": NUMERICS,
    "simulation": NUMERICS,
    # zstd is in `backports`, and in `compression` from Python 3.14 on.
    "recordings": NUMERICS | {"yaml", "rosbags", "lz4", "backports", "compression"},
    "report": NUMERICS | {"matplotlib", "plotly"},
    "ros": NUMERICS | ROS | {"yaml"},
    "cli": NUMERICS | {"tqdm"},
}
# The same samples must give the same numbers, so these layers get no clock, file or log.
PURE_LAYERS = {"errors", "geometry", "theory", "navigation"}
PURE_LIBRARY = {
    "__future__", "abc", "array", "bisect", "cmath", "collections", "contextlib", "copy",
    "dataclasses", "difflib", "enum", "functools", "heapq", "itertools", "math",
    "numbers", "operator", "statistics", "types", "typing",
}  # fmt: skip
IMPURE_BUILTINS = {"open", "print", "input", "__import__"}
IMPURE_NUMPY = {
    "load", "loadtxt", "genfromtxt", "fromfile", "memmap", "save", "savez", "savetxt", "tofile",
}  # fmt: skip
NODE_ENTRIES = ["__main__", "cli.node", "cli.sim_nodes"]
NOT_ON_A_ROBOT = {"rosbags", "matplotlib", "plotly", "tqdm"}


def parse_package():
    """Each module's syntax tree by its name. A package goes by the name of its __init__."""
    return {
        ".".join(path.relative_to(ROOT).with_suffix("").parts): ast.parse(path.read_bytes())
        for path in (ROOT / PACKAGE).rglob("*.py")
    }


MODULES = parse_package()


def layer_of(name):
    layer = [*name.split("."), ""][1]
    is_root_attribute = layer in ("__init__", "__version__", "InputError")
    return "" if is_root_attribute else layer


def part_of_navigation(name):
    part = [*name.split("."), ""][2]
    return "" if part == "__init__" or part[:1].isupper() else part


def rank(name):
    layer = layer_of(name)
    inner = NAVIGATION_ORDER.index(part_of_navigation(name)) if layer == "navigation" else 0
    return ORDER.index(layer), inner


def foreign_writes(tree):
    """Assignments to a field, or into one, of any object but `self`."""
    for node in ast.walk(tree):
        if isinstance(getattr(node, "ctx", None), (ast.Store, ast.Del)):
            while isinstance(node, ast.Subscript):
                node = node.value
            if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") != "self":
                yield ast.unparse(node)


def imports(module, tree):
    """Every dotted name that is imported, within functions too."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            yield from (f"{source}.{alias.name}" for alias in node.names)


def breaches(module, tree):
    layer = layer_of(module)
    standard = PURE_LIBRARY if layer in PURE_LAYERS else sys.stdlib_module_names
    for name in imports(module, tree):
        top = name.partition(".")[0]
        if top == PACKAGE:
            if rank(name) > rank(module):
                yield f"{module} imports upward: {name}"
        elif top not in standard and top not in THIRD_PARTY.get(layer, ()):
            yield f"{module} may not import {top}"
    if layer == "navigation":
        yield from (f"{module} changes another's field: {each}" for each in foreign_writes(tree))
    if layer in PURE_LAYERS:
        for call in (node.func for node in ast.walk(tree) if isinstance(node, ast.Call)):
            if (
                getattr(call, "id", "") in IMPURE_BUILTINS
                or getattr(call, "attr", "") in IMPURE_NUMPY
            ):
                yield f"{module} may not call {ast.unparse(call)}"


def libraries_reached(entries, modules):
    """All from outside the package that these modules can import, directly or through others."""
    waiting, seen, libraries = list(entries), set(), set()
    while waiting:
        parts = waiting.pop().split(".")
        if parts[0] != PACKAGE:
            libraries.add(parts[0])
            continue
        for parent in (".".join(parts[: end + 1]) for end in range(len(parts))):
            for module in {parent, f"{parent}.__init__"} & (modules.keys() - seen):
                seen.add(module)
                waiting += imports(module, modules[module])
    return libraries


def node_libraries(modules):
    entries = [f"{PACKAGE}.{name}" for name in NODE_ENTRIES]
    assert set(entries) <= modules.keys()
    return libraries_reached(entries, modules)


def test_each_module_has_a_layer():
    assert {layer_of(module) for module in MODULES} == set(ORDER)
    inner = {part_of_navigation(module) for module in MODULES if layer_of(module) == "navigation"}
    assert inner == set(NAVIGATION_ORDER)


def test_each_layer_keeps_to_what_it_may_use():
    assert [text for module, tree in MODULES.items() for text in breaches(module, tree)] == []


def test_the_nodes_need_nothing_that_a_robot_lacks():
    libraries = node_libraries(MODULES)
    assert {"rclpy", "numpy", "yaml"} <= libraries
    assert not libraries & NOT_ON_A_ROBOT


@pytest.mark.parametrize(
    ("module", "source", "complaint"),
    [
        ("theory.a", f"from {PACKAGE}.navigation import Navigator", "imports upward"),
        ("sensors.a", f"from {PACKAGE} import ros", "imports upward"),
        ("navigation.state", f"def late():\n    import {PACKAGE}.cli.main", "imports upward"),
        ("navigation.__init__", "from ..sensors import pipeline", "imports upward"),
        ("navigation.measurements.a", "from ..tracking import filter", "imports upward"),
        ("navigation.tracking.a", "from ..acquisition.fit import fit", "imports upward"),
        ("navigation.health.a", "from .. import Navigator", "imports upward"),
        ("navigation.estimator", "self.track.age_s += 1", "changes another's field"),
        ("navigation.estimator", "a, track.P[0, 0] = 1, 2", "changes another's field"),
        ("sensors.a", "import rclpy.node", "may not import rclpy"),
        ("ros.a", "from matplotlib import figure", "may not import matplotlib"),
        ("navigation.state", "from time import monotonic", "may not import time"),
        ("navigation.state", "import logging", "may not import logging"),
        ("navigation.state", "open('beacons.csv')", "may not call open"),
        ("navigation.state", "np.loadtxt('beacons.csv')", "may not call np.loadtxt"),
    ],
)
def test_a_breach_is_found(module, source, complaint):
    (found,) = breaches(f"{PACKAGE}.{module}", ast.parse(source))
    assert complaint in found


def test_a_library_that_the_node_reaches_through_other_modules_is_found():
    planted = {f"{PACKAGE}.ros.outputs": ast.parse(f"from {PACKAGE}.recordings.bag import Bag")}
    assert "rosbags" in node_libraries(MODULES | planted)
