"""How a setting is declared, and how a user's value is checked against its declaration."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, Literal, TypeVar

from ...errors import InputError

Value = TypeVar("Value")
Kind = Literal["bool", "float", "text", "floats", "texts"]
ANGLE_BOUNDS = (-2 * math.pi, 2 * math.pi)


@dataclass(frozen=True)
class Declaration:
    """All that is known of one setting. A default of None means that it may stay unset."""

    default: Any
    kind: Kind
    description: str
    unit: str = ""
    bounds: tuple[float, float] = (-math.inf, math.inf)
    choices: tuple[str, ...] = ()
    length: int | None = None
    tunable: bool = False

    def checked(self, name: str, value: object) -> object:
        """The value in its declared type, or an InputError that says what would do."""
        if value is None and self.default is None:
            return None
        if self.kind == "bool":
            if not isinstance(value, bool):
                raise InputError(f"{name} is {value!r}; set it to true or false")
            return value
        if self.kind == "float":
            return self._number(name, value)
        if self.kind == "text":
            return self._text(name, value)
        if self.kind == "texts":
            return tuple(self._text(name, item) for item in _items(value) if item != "")
        items = _items(value)
        if self.length is not None and len(items) != self.length:
            raise InputError(f"{name} is {value!r}; give a list of {self.length} numbers")
        return tuple(self._number(name, item) for item in items)

    def _number(self, name: str, value: object) -> float:
        try:
            # YAML 1.1 reads 1e-3 as text, so text that spells a number is one.
            if isinstance(value, bool) or not isinstance(value, (Real, str)):
                raise ValueError
            number = float(value)
        except (ValueError, OverflowError):
            raise InputError(f"{name} is {value!r}; give a number, with a decimal point") from None
        low, high = self.bounds
        if not (math.isfinite(number) and low <= number <= high):
            wanted = f"a value from {low:g} to {high:g} {self.unit}".rstrip()
            raise InputError(f"{name} is {number:g}; give {wanted}")
        return number

    def _text(self, name: str, value: object) -> str:
        if isinstance(value, bool) or not isinstance(value, (str, int)):
            raise InputError(f"{name} is {value!r}; give text, in quotes")
        if self.choices and value not in self.choices:
            raise InputError(f"{name} is {value!r}; choose one of {', '.join(self.choices)}")
        return str(value)


def _items(value: Any) -> list[object]:
    return list(value) if hasattr(value, "__iter__") and not isinstance(value, str) else [value]


def setting(
    default: Value,
    description: str,
    *,
    unit: str = "",
    bounds: tuple[float, float] = (-math.inf, math.inf),
    choices: tuple[str, ...] = (),
    kind: Kind | None = None,
    length: int | None = None,
    tunable: bool = False,
) -> Value:
    """A dataclass field that carries its Declaration.

    `kind` and `length` follow from the default, unless that is None or an empty tuple.
    A `tunable` setting may change while the node runs.
    """
    if kind is None:
        kinds: dict[type, Kind] = {bool: "bool", float: "float", str: "text", tuple: "floats"}
        kind = kinds[type(default)]
    if kind == "floats" and isinstance(default, tuple) and default:
        length = len(default)
    declared = Declaration(default, kind, description, unit, bounds, choices, length, tunable)
    return field(default=default, metadata={"declaration": declared})
