"""Which files of a bag's folder make up its recording, and in which order."""

from __future__ import annotations

import re
from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import yaml

from quad_range_observer.errors import InputError
from quad_range_observer.sensors.outputs.listing import first_few

_FILE_NAME = re.compile(r"(.*)\.(mcap|db3|bag)(\.zstd|\.active)?", re.IGNORECASE)
_ROS2_TIME, _ROS1_TIME = r"\d{4}_\d\d_\d\d-\d\d_\d\d_\d\d", r"\d{4}(?:-\d\d){5}"
# Each split has its own time in its name: from ROS 2 Lyrical on, and with `rosbag record`.
_COUNTER_FIRST = re.compile(rf"(?P<counter>\d+)_(?P<prefix>.*)_{_ROS2_TIME}")
_COUNTER_LAST = re.compile(rf"(?!.*{_ROS2_TIME}$)(?P<prefix>.*?)(?:{_ROS1_TIME})?_(?P<counter>\d+)")


class Splits(NamedTuple):
    """If `numbered`, one recorder wrote the files in this order, whatever their times say."""

    files: list[Path]
    numbered: bool


class _Name(NamedTuple):
    whole: str
    prefix: str
    counter: int | None
    counter_first: bool


def find_splits(folder: Path, on_notice: Callable[[str], None]) -> Splits:
    """The files themselves say all that is needed, so metadata.yaml may be missing or stale."""
    present = {file.name for file in folder.iterdir() if file.is_file()}
    # A recorder that was stopped while it compressed a file leaves both forms.
    present -= {f"{name}.zstd" for name in present}
    found = [name for name in map(_parse, sorted(present)) if name]
    if not found:
        inside = sorted(str(file.parent) for file in folder.glob("*/metadata.yaml"))
        hint = f"; there is a bag in {first_few(inside)}" if inside else ""
        raise InputError(
            f"{folder} holds no .mcap, .db3 or .bag file, and no imu.csv; "
            f"give a bag, or a folder with ranges.csv and imu.csv or odometry.csv{hint}"
        )
    listed = {_plain(name): name for name in _listed_files(folder / "metadata.yaml")}
    names = _one_recording(folder, found, set(listed))
    if others := [name.whole for name in found if name not in names]:
        on_notice(f"{folder} also holds {first_few(others)}, which its metadata.yaml leaves out")
    counters = {name.counter for name in names if name.counter is not None}
    numbered = len(counters) == len(names) and len({name.prefix for name in names}) == 1
    plain = set(map(_plain, present))
    missing = [listed[name] for name in listed if name not in plain]
    if numbered:
        names.sort(key=lambda name: name.counter or 0)
        named = {one.counter for one in map(_parse, missing) if one and one.counter is not None}
        missing += _gaps(counters | named)
    elif not listed and len(names) > 1:
        files = first_few([name.whole for name in names])
        on_notice(f"{files} are read as one recording; if they are not, name each one")
    if missing:
        on_notice(f"{folder} lacks {first_few(missing)}, so the recording is truncated or has gaps")
    return Splits([folder / name.whole for name in names], numbered)


def _one_recording(folder: Path, found: list[_Name], listed: set[str]) -> list[_Name]:
    """The files that are listed, and the splits that were written after the list."""
    known = [name for name in found if _plain(name.whole) in listed]
    prefixes = {name.prefix for name in known}
    rest = [name for name in found if name not in known]
    if known:
        rest = [name for name in rest if name.prefix in prefixes and name.counter is not None]
    else:
        rest = [name for name in rest if listed and name.counter is not None] or rest
    names = known + rest
    for name in rest:
        for other in names:
            if other is not name and not _may_follow(name, other):
                raise InputError(
                    f"{folder} holds several bags, such as {name.whole} and {other.whole}; "
                    "name each one, or give each recording a folder of its own"
                )
    return names


def _may_follow(name: _Name, other: _Name) -> bool:
    if name.counter is None or name.counter == other.counter:
        return False
    return name.prefix == other.prefix or not (name.counter_first or other.counter_first)


def _parse(name: str) -> _Name | None:
    if name.startswith("._") or not (file := _FILE_NAME.fullmatch(name)):
        return None
    if split := _COUNTER_FIRST.fullmatch(file[1]) or _COUNTER_LAST.fullmatch(file[1]):
        return _Name(name, split["prefix"], int(split["counter"]), split.re is _COUNTER_FIRST)
    return _Name(name, file[1], None, False)


def _gaps(counters: set[int]) -> list[str]:
    """The first need not be 0, since a recorder may keep only its newest splits."""
    return [
        f"split {low + 1}" if high - low == 2 else f"splits {low + 1} to {high - 1}"
        for low, high in pairwise(sorted(counters))
        if high - low > 1
    ]


def _listed_files(metadata: Path) -> list[str]:
    with suppress(OSError, yaml.YAMLError, LookupError, TypeError):
        information = yaml.safe_load(metadata.read_bytes())["rosbag2_bagfile_information"]
        return [Path(name).name for name in information["relative_file_paths"]]
    return []


def _plain(name: str) -> str:
    return name.removesuffix(".zstd")
