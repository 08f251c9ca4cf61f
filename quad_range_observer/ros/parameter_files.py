"""Lets the node take every parameter file that `replay` takes.

ROS's parser refuses a byte-order mark and a list like [0, 1.5], and reads the id 007 as 7. So
files and `-p` values are read here first, and written out again in a form that it reads right.
Which section applies to which node is still for ROS to say.
"""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path

from quad_range_observer.navigation.settings import declarations
from quad_range_observer.sensors.parameter_file import parse_assignment, read_sections

_FILE_FLAG = "--params-file"
_VALUE_FLAGS = ("-p", "--param")


def parameter_files(ros_arguments: Sequence[str]) -> list[Path]:
    return [Path(word) for flag, word in pairwise(ros_arguments) if flag == _FILE_FLAG]


def with_clean_parameters(ros_arguments: Sequence[str], folder: Path) -> list[str]:
    """The same arguments in the same order, naming new files in the folder."""
    words = list(ros_arguments)
    for index, (flag, word) in enumerate(pairwise(ros_arguments)):
        name = word.partition(":=")[0]
        if flag == _FILE_FLAG:
            sections = read_sections(Path(word))
        elif flag in _VALUE_FLAGS and (name in declarations() or name.startswith("beacons.")):
            sections = {"/**": dict([parse_assignment(word)])}
        else:
            continue
        file = folder / f"{index}.yaml"
        file.write_text(_as_yaml(sections), encoding="utf-8")
        words[index : index + 2] = _FILE_FLAG, str(file)
    return words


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
