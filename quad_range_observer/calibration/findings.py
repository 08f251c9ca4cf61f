"""What a fit to a recording gives: beacons, parameters, and what it found of each."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum
from typing import Any

from quad_range_observer.geometry.vectors import Array, Vector, as_vector
from quad_range_observer.sensors.outputs.listing import triple

Progress = Callable[[str], None]


class Outcome(Enum):
    """The values are the headings of the report."""

    CHANGED = "Changed"
    FOUND = "Found"
    UNKNOWN = "Not determined"
    SOUND = "Checked, and left as given"


@dataclass(frozen=True)
class Finding:
    """`subject` is a parameter's name where there is one. `stddev` is that of `value`."""

    subject: str
    outcome: Outcome
    text: str
    value: Any = None
    stddev: Any = None


@dataclass
class Site:
    """`parameters` are those that change. `stddevs_m` are those of surveyed positions."""

    beacons: dict[str, Vector] = field(default_factory=dict)
    range_offsets_m: dict[str, float] = field(default_factory=dict)
    parameters: dict[str, Any] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)
    stddevs_m: dict[str, Vector] = field(default_factory=dict)

    def note(self, subject: str, outcome: Outcome, text: str, *figures: Any) -> None:
        self.findings.append(Finding(subject, outcome, text, *figures))

    def note_unheard(self, ids: list[str]) -> None:
        if ids:
            text = "they gave too few ranges; check their ids and their power, or drive nearer"
            self.note(f"beacons {listed(ids)}", Outcome.UNKNOWN, text)

    def place(self, name: str, position: Array, stddevs_m: Array) -> None:
        self.beacons[name] = at = as_vector(position.round(3))
        self.stddevs_m[name] = stddevs = as_vector(stddevs_m.round(3))
        text = f"{triple(at)} +- {triple(stddevs)} m"
        self.note(f"beacons.{name}.position", Outcome.FOUND, text, at, stddevs)

    def change(self, name: str, old: float, new: float, stddev: float, unit: str = "") -> None:
        self.parameters[name] = new = float(f"{new:.5g}")
        text = f"from {old:.4g} to {new:.4g} +- {stddev:.2g} {unit}".rstrip()
        self.note(name, Outcome.CHANGED, text, new, stddev)


def listed(ids: Any) -> str:
    return ", ".join(map(repr, ids))
