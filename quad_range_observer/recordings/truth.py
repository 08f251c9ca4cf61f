"""True positions, from a CSV or TUM file or a bag's topic. They never reach the estimator."""

from __future__ import annotations

from array import array
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from quad_range_observer.errors import InputError
from quad_range_observer.geometry.vectors import Array
from quad_range_observer.recordings.bag import Bag
from quad_range_observer.recordings.csv_source import MAX_TIME_S, first_times, timed_rows
from quad_range_observer.recordings.topic_choice import find_topic
from quad_range_observer.sensors.drivers.range_adapter import header_stamp_ns
from quad_range_observer.sensors.files.csv_records import MAX_LINE_LENGTH
from quad_range_observer.sensors.files.headers import MAX_TITLE_ROWS
from quad_range_observer.sensors.files.tables import Table
from quad_range_observer.sensors.files.text_files import open_text

_STEPS_TO_A_POSITION = ("pose", "transform", "position", "translation", "point")


def read_truth_file(path: Path, on_notice: Callable[[str], None]) -> tuple[Array, Array]:
    """Stamps in ns, and positions, n x 3."""
    problems: list[str] = []

    def skip(text: str) -> None:
        problems.extend([] if problems else [text])

    try:
        table = Table(path, ("t", "x", "y", "z"))
    except InputError:
        if not any(_tum_row(words) for _, words in islice(_lines(path), MAX_TITLE_ROWS)):
            raise
        rows: Iterable[Iterable[float]] = (row[:4] for row in tum_rows(path, skip))
    else:
        first_times(table)
        rows = timed_rows(table, skip)
    columns = _columns((1e9 * t, x, y, z) for t, x, y, z in rows)
    if problems and not len(columns[0]):
        raise InputError(problems[0])
    if problems:
        on_notice(f"{problems[0]}. Such rows are left out")
    return columns


def read_truth_topic(bag: Bag, name: str) -> tuple[Array, Array]:
    """As `read_truth_file`, from any type that holds a pose, a transform or a point."""
    topic = find_topic(bag, name, "--truth, which is not a file either,")
    decode = bag.decoder(topic)

    def rows() -> Iterator[tuple[float, ...]]:
        for arrival_ns, _, payload in bag.messages({topic}):
            if (message := decode(payload)) is not None:
                yield (header_stamp_ns(message) or arrival_ns, *_position(message, topic))

    return _columns(rows())


def tum_rows(path: Path, skip: Callable[[str], None]) -> Iterator[list[float]]:
    for number, words in _lines(path):
        if not (row := _tum_row(words)):
            skip(f"{path}, line {number}: a TUM row is t x y z qx qy qz qw; fix or remove it")
        elif abs(row[0]) < MAX_TIME_S:
            yield row
        else:
            skip(f"{path}, line {number}: t is {row[0]:g}; give it in seconds")


def _lines(path: Path) -> Iterator[tuple[int, list[str]]]:
    """The number and the words of each line that is neither blank nor a comment."""
    with open_text(path) as file:
        for number, line in enumerate(iter(partial(file.readline, MAX_LINE_LENGTH), ""), start=1):
            if words := line.partition("#")[0].replace("\0", "").split():
                yield number, words


def _tum_row(words: list[str]) -> list[float]:
    with suppress(ValueError):
        return [float(word) for word in words] if len(words) == 8 else []
    return []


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
