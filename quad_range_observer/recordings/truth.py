"""True positions, from a CSV file or a bag's topic. They serve the report, never the estimate."""

from __future__ import annotations

from array import array
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from quad_range_observer.errors import InputError
from quad_range_observer.geometry.vectors import Array
from quad_range_observer.recordings.bag import Bag
from quad_range_observer.recordings.csv_source import first_times, timed_rows
from quad_range_observer.recordings.topic_choice import find_topic
from quad_range_observer.sensors.range_adapter import header_stamp_ns
from quad_range_observer.sensors.tables import Table

_STEPS_TO_A_POSITION = ("pose", "transform", "position", "translation", "point")


def read_truth_file(path: Path, on_notice: Callable[[str], None]) -> tuple[Array, Array]:
    """Stamps in ns, and positions, n x 3."""
    table = Table(path, ("t", "x", "y", "z"))
    first_times(table)
    problems: list[str] = []
    rows = timed_rows(table, lambda text: problems.extend([] if problems else [text]))
    columns = _columns((1e9 * t, x, y, z) for t, x, y, z in rows)
    if problems:
        on_notice(f"{problems[0]}. Such rows are left out")
    return columns


def read_truth_topic(bag: Bag, name: str) -> tuple[Array, Array]:
    """As `read_truth_file`, from any type that holds a pose, a transform or a point."""
    topic = find_topic(bag, name, "--truth, which is no file either,")
    decode = bag.decoder(topic)

    def rows() -> Iterator[tuple[float, ...]]:
        for arrival_ns, _, payload in bag.messages({topic}):
            if (message := decode(payload)) is not None:
                yield (header_stamp_ns(message) or arrival_ns, *_position(message, topic))

    return _columns(rows())


def _position(message: Any, topic: str) -> tuple[float, float, float]:
    while step := next((name for name in _STEPS_TO_A_POSITION if hasattr(message, name)), None):
        message = getattr(message, step)
    if not all(hasattr(message, axis) for axis in "xyz"):
        raise InputError(
            f"{topic} holds no position; give --truth a topic of odometry, poses or transforms"
        )
    return (message.x, message.y, message.z)


def _columns(rows: Iterable[Iterable[float]]) -> tuple[Array, Array]:
    values = array("d")
    for row in rows:
        values.extend(row)
    table = np.array(values).reshape(-1, 4)
    return table[:, 0], table[:, 1:]
