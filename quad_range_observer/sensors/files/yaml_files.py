"""A YAML file as its keys and values, all as text.

It is composed but not constructed, so that ids such as `007`, `1E10` or `no` stay as they were
written.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import yaml

from quad_range_observer.errors import InputError
from quad_range_observer.sensors.files.text_files import UNDECODABLE, open_text

MAX_FILE_LENGTH = 1_000_000
MAX_ENTRIES = 20_000
_MAX_DEPTH = 16

Written = str | list[str]


def read_entries(path: Path) -> list[tuple[tuple[str, ...], Written]]:
    """Each value, with the keys that lead to it."""
    with open_text(path) as file:
        text = file.read(MAX_FILE_LENGTH + 1)
    if len(text) > MAX_FILE_LENGTH:
        raise InputError(f"{path} has over {MAX_FILE_LENGTH} characters; check that it is the file")
    try:
        # Text pasted from a web page has no-break spaces.
        documents = yaml.compose_all(text.replace("\xa0", " "), Loader=yaml.BaseLoader)
        leaves = (entry for root in documents for entry in _leaves(root, ()))
        if len(entries := list(islice(leaves, MAX_ENTRIES + 1))) > MAX_ENTRIES:
            raise InputError(f"it has over {MAX_ENTRIES} entries; check that it is the file")
    except yaml.YAMLError as error:
        raise InputError(f"{path}{_yaml_problem(error)}") from None
    except RecursionError:
        raise InputError(f"{path} is nested too deeply; check that it is the file") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return entries


def _leaves(node: yaml.Node, keys: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Written]]:
    where = f"line {node.start_mark.line + 1}"
    if len(keys) > _MAX_DEPTH:
        raise RecursionError
    if isinstance(node, yaml.MappingNode):
        if not node.value and "ros__parameters" not in keys[:-1]:
            yield keys, ""
        seen = set()
        for key, value in sorted(node.value, key=lambda pair: pair[0].value != "<<"):
            name = _scalar(key)
            if name in seen and not isinstance(value, yaml.MappingNode):
                line = key.start_mark.line + 1
                raise InputError(f"line {line} gives {name} a second time; keep one")
            seen.add(name)
            yield from _leaves(value, keys if name == "<<" else (*keys, name))
    elif isinstance(node, yaml.SequenceNode):
        if len(node.value) > MAX_ENTRIES:
            raise InputError(f"the list in {where} has over {MAX_ENTRIES} items; shorten it")
        yield keys, [_scalar(item) for item in node.value]
    else:
        yield keys, _scalar(node)


def _scalar(node: yaml.Node) -> str:
    where = f"line {node.start_mark.line + 1}"
    if not isinstance(node, yaml.ScalarNode):
        raise InputError(f"a list in {where} is nested; give plain values")
    if UNDECODABLE in node.value:
        raise InputError(f"{where} is not UTF-8; save the file as UTF-8")
    return str(node.value)


def _yaml_problem(error: yaml.YAMLError) -> str:
    if not isinstance(error, yaml.MarkedYAMLError) or error.problem_mark is None:
        return " is not text; give a YAML file"
    remedy = "indent with spaces, not tabs" if "\\t" in str(error.problem) else "fix the YAML there"
    return f", line {error.problem_mark.line + 1}: {error.problem}; {remedy}"
