"""Paths to the fields of a message, such as `nodes[].dis`, and conditions on them."""

from __future__ import annotations

import dataclasses
import operator
import re
from collections.abc import Callable
from typing import Any

from quad_range_observer.errors import InputError

_STEP = re.compile(r"([A-Za-z]\w*)(\[(\d*)\])?")
_CONDITION = re.compile(r"\s*([^\s=!<>]+)\s*(?:(==|!=|<=|>=|<|>)\s*(\S.*?))?\s*")
_COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "==": operator.eq,
    "!=": operator.ne,
    "<=": operator.le,
    ">=": operator.ge,
    "<": operator.lt,
    ">": operator.gt,
}


class MissingFieldError(InputError):
    """A path does not fit the message."""


class FieldPath:
    """`a.b` is a nested field, `a[]` every item of an array and `a[2]` one of them.

    Names match whatever their case and underscores, since ROS 2 ports turn `anchorId` into
    `anchor_id`. `setting` is the parameter to name in an error.
    """

    def __init__(self, path: str, setting: str) -> None:
        self._path, self._setting = path, setting
        steps = [_STEP.fullmatch(step) for step in path.strip().split(".")]
        if not all(steps) or path.count("[]") > 1:
            raise InputError(
                f"{setting} is {path!r}; give a path such as range or nodes[].dis, "
                "with at most one []"
            )
        self._steps = [(step[1], step[3]) for step in steps if step]
        self.is_array = "[]" in path

    def read(self, message: object) -> list[Any]:
        """One value, or one for each item if the path has `[]`."""
        values: list[Any] = [message]
        for place, (name, index) in enumerate(self._steps):
            try:
                values = [getattr(value, name) for value in values]
            except AttributeError:
                name = self._spelling(name, values[0])
                self._steps[place] = (name, index)
                values = [getattr(value, name) for value in values]
            if index is not None and values:
                if isinstance(values[0], str) or not hasattr(values[0], "__len__"):
                    raise MissingFieldError(f"{name} is not an array; correct {self._setting}")
                if index:
                    values = [value[int(index)] for value in values if len(value) > int(index)]
                else:
                    values = list(values[0])
        return values

    def _spelling(self, name: str, message: object) -> str:
        names = field_names(message)
        for candidate in names:
            if candidate.replace("_", "").lower() == name.replace("_", "").lower():
                return candidate
        raise MissingFieldError(
            f"the message has no {self._path}; set {self._setting} to a path through its "
            f"fields ({', '.join(names)})"
        )


class FieldCondition(FieldPath):
    """A path whose value must be true or non-zero, or a comparison such as `type != 1`."""

    def __init__(self, text: str, setting: str) -> None:
        parts = _CONDITION.fullmatch(text)
        if parts is None:
            raise InputError(f"{setting} is {text!r}; write a path, or one such as `type != 1`")
        super().__init__(parts[1], setting)
        self._compare = _COMPARISONS[parts[2] or "!="]
        word = (parts[3] or "0").strip("'\"")
        self._operand: float | str
        try:
            self._operand = float({"true": "1", "false": "0"}.get(word.lower(), word))
        except ValueError:
            self._operand = word

    def read(self, message: object) -> list[Any]:
        convert = str if isinstance(self._operand, str) else as_number
        return [self._compare(convert(value), self._operand) for value in super().read(message)]


def as_number(value: Any) -> float:
    """rclpy gives a `byte` field as bytes."""
    return float(value[0] if isinstance(value, bytes) else value)


def as_id(value: Any) -> str:
    if isinstance(value, str):
        return value.strip()
    # Not through a float, which would round a 64-bit address.
    return str(int(value[0] if isinstance(value, bytes) else value))


def field_names(message: Any) -> list[str]:
    """The fields of a message of rclpy, of rosbags, or of a plain object."""
    if hasattr(message, "get_fields_and_field_types"):
        return list(message.get_fields_and_field_types())
    if dataclasses.is_dataclass(message):
        names = [field.name for field in dataclasses.fields(message)]
    else:
        names = list(getattr(message, "_fields", getattr(message, "__dict__", ())))
    return [name for name in names if not name.startswith("_")]
