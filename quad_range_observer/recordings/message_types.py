"""Turns the bytes of a bag into messages, with rosbags and whatever definitions can be found."""

from __future__ import annotations

import os
import re
import struct
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from rosbags.interfaces import Nodetype
from rosbags.serde import SerdeError
from rosbags.typesys import (
    Stores,
    TypesysError,
    get_types_from_idl,
    get_types_from_msg,
    get_typestore,
)

from quad_range_observer.errors import InputError
from quad_range_observer.recordings.storage import ROS1, Topic
from quad_range_observer.sensors.drivers.cdr import decode_range
from quad_range_observer.sensors.drivers.range_drivers import STANDARD_RANGE_TYPE
from quad_range_observer.sensors.files.text_files import open_text

# Gives None for a payload that does not fit the type.
Decoder = Callable[[bytes], Any]
# The constants and the fields of each type, as rosbags gives them.
Typesdict = dict[str, Any]


def make_decoder(topic: Topic, *, message_paths: Sequence[Path]) -> Decoder:
    """The bag's own definition is used if it has one, else .msg files, else the standard ones."""
    is_ros1 = topic.encoding == ROS1
    if topic.type_name == STANDARD_RANGE_TYPE and not is_ros1:
        return _lenient(decode_range)
    store = get_typestore(Stores.EMPTY)
    try:
        types = _parse(topic.definition, topic.type_name) if topic.definition.strip() else {}
        _complete(types, topic.type_name, message_paths)
        store.register(types)
    except (TypesysError, KeyError, SyntaxError, AssertionError):
        raise InputError(
            f"the definition of {topic.type_name}, on {topic.name}, cannot be parsed; check it"
        ) from None
    deserialise = store.deserialize_ros1 if is_ros1 else store.deserialize_cdr
    return _lenient(lambda payload: deserialise(payload, topic.type_name))


def _lenient(decode: Decoder) -> Decoder:
    def decoder(payload: bytes) -> Any:
        try:
            return decode(payload)
        except (SerdeError, struct.error, ValueError, IndexError, AssertionError):
            return None

    return decoder


def _parse(definition: str, type_name: str) -> Typesdict:
    if not re.search(r"^\s*module\s+\w+\s*\{", definition, re.MULTILINE):
        return get_types_from_msg(definition, type_name)
    types: Typesdict = {}
    for part in re.split(r"^={80}\nIDL: .*\n", definition, flags=re.MULTILINE):
        if part.strip():
            types |= get_types_from_idl(re.sub(r"^\s*#.*", "", part, flags=re.MULTILINE))
    return types


def _complete(types: Typesdict, type_name: str, message_paths: Sequence[Path]) -> None:
    """Add the type, and those of its fields, where they are missing."""
    if type_name not in types:
        types |= _look_up(type_name, message_paths)
    for _, field in types[type_name][1]:
        if field[0] in (Nodetype.ARRAY, Nodetype.SEQUENCE):
            field = field[1][0]
        if field[0] == Nodetype.NAME:
            _complete(types, field[1], message_paths)


def _look_up(type_name: str, message_paths: Sequence[Path]) -> Typesdict:
    standard = get_typestore(Stores.ROS2_HUMBLE).fielddefs
    if type_name in standard:
        return {type_name: standard[type_name]}
    package, file_name = type_name.partition("/")[0], f"{type_name.rpartition('/')[2]}.msg"
    prefixes = filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep))
    found = [file for path in message_paths for file in sorted(path.rglob(file_name))]
    found.sort(key=lambda file: package not in file.parts)
    found += [Path(prefix, "share", package, "msg", file_name) for prefix in prefixes]
    for file in filter(Path.exists, found):
        with open_text(file) as text:
            return get_types_from_msg(text.read(), type_name)
    raise InputError(
        f"the bag has no definition of {type_name}; source the driver's workspace, or give "
        f"--msg-path with a folder that holds {file_name}"
    )
