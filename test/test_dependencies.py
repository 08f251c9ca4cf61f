"""What the package imports is declared, and is what the libraries offer to their users."""

import ast
import importlib
import re
import sys

from test_layers import MODULES, PACKAGE, ROOT, ROS, imports

DISTRIBUTIONS = {"yaml": "PyYAML", "backports": "backports.zstd"}
# These stand in no `__all__`, but are part of what rosbags' exported functions return.
UNLISTED = {"rosbags.interfaces.Nodetype", "rosbags.typesys.store.Typestore"}
IMPORTED = {name for module, tree in MODULES.items() for name in imports(module, tree)}


def test_each_library_is_declared():
    setup = ast.walk(ast.parse((ROOT / "setup.py").read_bytes()))
    (required,) = (node.value for node in setup if getattr(node, "arg", "") == "install_requires")
    declared = {re.match(r"[\w.-]+", text)[0] for text in ast.literal_eval(required)}
    libraries = {name.partition(".")[0] for name in IMPORTED}
    libraries -= {PACKAGE, "compression", *ROS, *sys.stdlib_module_names}
    assert {DISTRIBUTIONS.get(name, name) for name in libraries} <= declared


def test_only_exported_names_of_rosbags_are_used():
    for name in sorted(IMPORTED - UNLISTED):
        module, _, attribute = name.rpartition(".")
        if module.startswith("rosbags."):
            assert attribute in getattr(importlib.import_module(module), "__all__", ()), name
