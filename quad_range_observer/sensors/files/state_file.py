"""The last trusted pose, in a JSON file that is written whole or not at all."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from quad_range_observer.errors import InputError
from quad_range_observer.geometry.vectors import Vector
from quad_range_observer.navigation import PoseHint, Settings
from quad_range_observer.navigation.settings import BEACON_POSITION

_FORMAT, _VERSION = "quad_range_observer state", 1
_LONGEST_BYTES = 100_000
_BEACONS_KEPT = 8  # The nearest ones tell the map from another.
_CLOCK_STEP_S = 60.0  # A clock that is being set may step back by so much.


class SavedState(NamedTuple):
    """`time_s` is on the computer's clock. In the pose, a stddev of 0 means unknown."""

    time_s: float
    map_frame: str
    beacons: Mapping[str, Vector]
    pose: PoseHint

    @classmethod
    def of(cls, pose: PoseHint, settings: Settings, time_s: float) -> SavedState:
        nearest = sorted(settings.beacons.items(), key=lambda k: math.dist(k[1], pose.position_map))
        return cls(time_s, settings.map_frame, dict(nearest[:_BEACONS_KEPT]), pose)

    def objection(self, settings: Settings, now_s: float) -> str:
        """Why it does not apply; empty if it does."""
        age_s, most_s = now_s - self.time_s, settings.state_max_age
        if most_s and age_s < -_CLOCK_STEP_S:
            return (
                "it is dated in the future; if this computer has no clock, set state_max_age to 0"
            )
        if most_s and age_s > most_s:
            return f"it is {age_s:.0f} s old, and state_max_age is {most_s:g} s"
        if self.map_frame != settings.map_frame:
            return f"it is from another map, whose frame is {self.map_frame!r}"
        limit_m = settings.health.max_position_error
        kept = sum(
            name in settings.beacons and math.dist(at, settings.beacons[name]) < limit_m
            for name, at in self.beacons.items()
        )
        if self.beacons and 2 * kept <= len(self.beacons):
            return "it is from another map, since the beacons around its pose have changed"
        return ""


def read_state(path: Path) -> SavedState:
    try:
        with path.open("rb") as file:
            saved = json.loads(file.read(_LONGEST_BYTES))
        if (saved["format"], saved["version"]) != (_FORMAT, _VERSION):
            raise InputError("it is in a format that this release does not know")
        pose = PoseHint(
            _vector(saved["position"]),
            _vector(saved["position_stddev"]),
            _number(saved["heading"]),
            _number(saved["heading_stddev"]),
        )
        beacons = {name: _vector(at) for name, at in saved["beacons"].items()}
        return SavedState(_number(saved["time"], 1e12), str(saved["map_frame"]), beacons, pose)
    except OSError as error:
        raise InputError(f"it cannot be read: {error.strerror}") from None
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError):
        raise InputError("it is damaged") from None


def write_state(path: Path, state: SavedState) -> None:
    """A power cut at any moment leaves the earlier file or this one."""
    keys = ("position", "position_stddev", "heading", "heading_stddev")
    saved = {"format": _FORMAT, "version": _VERSION, "time": state.time_s}
    saved |= {"map_frame": state.map_frame, **dict(zip(keys, state.pose, strict=True))}
    path.parent.mkdir(parents=True, exist_ok=True)
    with (partial := path.with_name(f"{path.name}.partial")).open("w", encoding="utf-8") as file:
        file.write(json.dumps(saved | {"beacons": state.beacons}) + "\n")
        file.flush()
        os.fsync(file.fileno())
    partial.replace(path)


def _number(value: Any, most: float = BEACON_POSITION.bounds[1]) -> float:
    if not abs(number := float(value)) <= most:
        raise ValueError
    return number


def _vector(values: Any) -> Vector:
    x, y, z = map(_number, values)
    return (x, y, z)
