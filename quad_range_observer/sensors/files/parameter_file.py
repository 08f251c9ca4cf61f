"""ROS 2 parameter files, as flat names and values. A value takes the type of its declaration."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from itertools import product
from pathlib import Path
from typing import Any

import yaml

from quad_range_observer.errors import InputError
from quad_range_observer.navigation.settings import Settings, declaration_of, declarations
from quad_range_observer.sensors.files.yaml_files import Written, read_entries

NODE_NAME = "quad_range_observer"
QOS_PREFIX = "qos_overrides."
_SECTION = "ros__parameters"
_RCLPY_NAMES = ("use_sim_time", "start_type_description_service", "qos_overrides")
_BOOLEANS = dict.fromkeys(("true", "yes", "on"), True) | dict.fromkeys(
    ("false", "no", "off"), False
)


def belongs_to_ros(name: str) -> bool:
    """Whether the parameter is one that rclpy itself reads."""
    return name.partition(".")[0] in _RCLPY_NAMES


def read_sections(path: Path) -> dict[str, dict[str, object]]:
    """The parameters of each node that the file names, such as `/**` or `/a/observer`.

    A relative `beacons_file` or `tags_file` is sought beside the file first.
    """
    sections: dict[str, dict[str, object]] = {}
    for keys, written in read_entries(path):
        if not keys and not written:
            continue
        if _SECTION not in keys[1:]:
            raise InputError(
                f"{path}: {'.'.join(keys) or 'its text'} is outside a node's section; "
                f"indent the parameters under `/**:` and `{_SECTION}:`"
            )
        split = keys.index(_SECTION)
        section = sections.setdefault("/" + "/".join(k.strip("/") for k in keys[:split]), {})
        if name := ".".join(keys[split + 1 :]):
            section[name] = _typed(name, written)
    for section, name in product(sections.values(), ("beacons_file", "tags_file")):
        given = section.get(name)
        if given and isinstance(given, str) and (path.parent / given).exists():
            section[name] = str(path.parent / given)
    return sections


def read_parameter_file(
    path: Path, *, on_notice: Callable[[str], None] = lambda _: None
) -> dict[str, object]:
    """The observer's parameters, checked."""
    sections = read_sections(path)
    shared = [node for node in sections if node.endswith("*")]
    own = [node for node in sections if node.rpartition("/")[2] == NODE_NAME]
    others = [node for node in sections if node not in shared + own]
    if len(own) > 1 or (len(others) > 1 and not own and not shared):
        raise InputError(
            f"{path} has sections for the nodes {', '.join(own or others)}; "
            f"keep one, under the name {NODE_NAME} or /**"
        )
    if others and not own:
        if not shared:
            own = others
        on_notice(
            f"{path} names the node {', '.join(others)}, not {NODE_NAME}. "
            + ("Only /** is used" if shared else "It is used here")
            + "; a live node reads only a section with its own name, or /**"
        )
    values = {
        name: value
        for node in shared + own
        for name, value in sections[node].items()
        if not belongs_to_ros(name)
    }
    try:
        Settings.from_flat(values)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    by_ros = {
        name: value
        for node, section in sections.items()
        if node in shared + own
        for name, value in section.items()
    }
    if differing := [name for name in values if by_ros[name] != values[name]]:
        on_notice(
            f"{path} gives {differing[0]} under {own[0]} and again under a wildcard below it. The "
            "first is used here, but a live node takes the second; put /** at the top"
        )
    if not any(sections.values()):
        on_notice(f"{path} sets no parameter, so the defaults apply")
    return values


def parse_assignment(assignment: str) -> tuple[str, object]:
    """`NAME=VALUE` of a command line. A list is written `[1, 2, 3]` or `1,2,3`."""
    name, equals, text = (part.strip() for part in assignment.partition("="))
    if not equals:
        raise InputError(f"--set {assignment!r} has no value; write NAME=VALUE")
    name = name.removesuffix(":")
    try:
        kind = declaration_of(name).kind
    except InputError:  # Settings refuses the name later, and offers the nearest one.
        kind = "floats"
    if kind in ("floats", "texts"):
        items = text.removeprefix("[").removesuffix("]").split(",")
        return name, _typed(name, [item.strip(" '\"") for item in items] if text else "")
    return name, _typed(name, text.strip("'\""))


def format_parameter_file(values: Mapping[str, Any]) -> str:
    """A file for any node name. Text is quoted, so that ROS's parser too keeps ids as text."""

    def spelt(value: object) -> str:
        if isinstance(value, (list, tuple)):
            return f"[{', '.join(map(spelt, value))}]"
        style = '"' if isinstance(value, str) else None
        dumped = yaml.safe_dump(value, default_style=style, allow_unicode=True, width=1 << 20)
        return dumped.partition("\n")[0]

    lines = [
        f"    {spelt(name) if name.startswith('beacons.') else name}: {spelt(value)}\n"
        for name, value in values.items()
    ]
    return f"/**:\n  {_SECTION}:\n" + "".join(lines)


def _typed(name: str, written: Written) -> object:
    """What cannot be converted stays as it is, for the declaration to refuse by name."""
    declared = declarations().get(name)
    if declared is not None and declared.kind in ("text", "texts"):
        return written
    if isinstance(written, list):
        return [_typed(name, item) for item in written]
    if declared is not None and declared.default is None and written in ("", "~", "null"):
        return None
    try:
        return _BOOLEANS[written.lower()] if written.lower() in _BOOLEANS else float(written)
    except ValueError:
        return written
