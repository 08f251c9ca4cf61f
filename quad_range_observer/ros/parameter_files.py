"""Lets the nodes take every parameter file that `replay` takes, with later arguments winning.

ROS's parser refuses a byte-order mark and a list like [0, 1.5], and reads the id 007 as 7. It
also merges the sections of all arguments by name, and applies them in the order in which they
were first named: `-p` joins a file's `/**`, and loses to the section below it. So files and `-p`
values are read and merged here, and ROS is given one file in a form that it reads right.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from quad_range_observer.navigation.settings import declarations
from quad_range_observer.ros.node_names import WITH_PARAMETERS, full_name, matches
from quad_range_observer.sensors.files.parameter_file import parse_assignment, read_sections

_FILE_FLAG = "--params-file"
_VALUE_FLAGS = ("-p", "--param")
_ASSIGNMENT = re.compile(r"(?:(?P<node>\w+):)?(?P<assignment>[^=]+:=(?P<text>.*))", re.DOTALL)


class ParameterFile(NamedTuple):
    """A `--params-file`, or a `-p` as a file of one value."""

    name: str
    sections: Mapping[str, Mapping[str, object]]

    def values_for(self, node: str) -> dict[str, object]:
        """As in ROS, a lower section wins."""
        applying = (values for section, values in self.sections.items() if matches(section, node))
        return merged(applying)


def parameter_files(ros_arguments: Sequence[str]) -> list[ParameterFile]:
    """In the order in which they apply."""
    return [file for pair in pairwise(ros_arguments) if (file := _read(*pair))]


def merged(layers: Iterable[Mapping[str, object]]) -> dict[str, object]:
    return {name: value for layer in layers for name, value in layer.items()}


def with_clean_parameters(ros_arguments: Sequence[str], folder: Path) -> list[str]:
    """The same arguments, with all their parameters in a new file in the folder."""
    files = {
        index: file for index, pair in enumerate(pairwise(ros_arguments)) if (file := _read(*pair))
    }
    if not files:
        return list(ros_arguments)
    nodes = (full_name(name, ros_arguments) for name in WITH_PARAMETERS)
    sections = {node: merged(file.values_for(node) for file in files.values()) for node in nodes}
    path = folder / "parameters.yaml"
    path.write_text(_as_yaml(sections), encoding="utf-8")
    others = [word for index, word in enumerate(ros_arguments) if not {index, index - 1} & {*files}]
    return [*others, "--ros-args", _FILE_FLAG, str(path)]


def _read(flag: str, word: str) -> ParameterFile | None:
    """None for any other argument, and for a malformed one, which ROS refuses."""
    if flag == _FILE_FLAG:
        return ParameterFile(word, read_sections(Path(word)))
    if flag not in _VALUE_FLAGS or not (found := _ASSIGNMENT.fullmatch(word)):
        return None
    name, value = parse_assignment(found["assignment"])
    if name not in declarations() and isinstance(value, list) and not set("[,") & {*found["text"]}:
        (value,) = value  # Not the observer's, so only the spelling tells a list.
    return ParameterFile("the command line", {f"/{found['node'] or '**'}": {name: value}})


def _as_yaml(sections: Mapping[str, Mapping[str, object]]) -> str:
    """JSON is YAML with all its text in quotes."""
    tree = {}
    for node, values in sections.items():
        kept = {name: _value(name, value) for name, value in values.items() if value is not None}
        if kept:
            tree[node] = {"ros__parameters": kept}
    return json.dumps(tree, ensure_ascii=False, indent=1)


def _value(name: str, value: object) -> object:
    if isinstance(value, list) and len(set(map(type, value))) != 1:
        # ROS has no empty or mixed list. As text, the declaration skips or refuses the items.
        return [str(item) for item in value] or [""]
    if name.endswith(".depth") and isinstance(value, float) and value.is_integer():
        return int(value)  # Of a QoS override, which must be an integer.
    return value
