"""The headings of a truth that has them. They only score `trusted_heading`.

They are read apart from the positions, so that a bad orientation costs no position its score.
"""

from __future__ import annotations

from array import array
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from quad_range_observer.errors import InputError
from quad_range_observer.geometry.vectors import Array
from quad_range_observer.recordings.bag import Bag
from quad_range_observer.recordings.csv_source import MAX_TIME_S
from quad_range_observer.recordings.truth import tum_rows
from quad_range_observer.sensors.drivers.range_adapter import header_stamp_ns
from quad_range_observer.sensors.files.tables import Table

_STEPS_TO_A_QUATERNION = ("pose", "transform", "orientation", "rotation")


def headings_in_file(path: Path) -> tuple[Array, Array]:
    """Stamps in ns, and the body's x axis, n x 3, from a quaternion or else a column `yaw`."""
    for columns in (("qx", "qy", "qz", "qw"), ("yaw",)):
        with suppress(InputError):
            rows = Table(path, ("t", *columns)).rows(lambda _: None)
            if len((found := _forward(rows, len(columns)))[0]):
                return found
    try:
        Table(path, ("t", "x", "y", "z"))
    except InputError:
        poses = tum_rows(path, lambda _: None)
        return _forward(((row[0], *row[4:]) for row in poses), 4)
    return _forward((), 4)  # Eight columns under a header with no orientation are not TUM's.


def headings_in_topic(bag: Bag, topic: str) -> tuple[Array, Array]:
    """As `headings_in_file`, from any type that holds a pose or a transform."""
    decode = bag.decoder(topic)

    def rows() -> Iterator[Sequence[float]]:
        for arrival_ns, _, payload in bag.messages({topic}):
            if (message := decode(payload)) is None:
                continue
            if not hasattr(q := _innermost(message), "w"):
                return
            yield ((header_stamp_ns(message) or arrival_ns) / 1e9, q.x, q.y, q.z, q.w)

    return _forward(rows(), 4)


def _innermost(message: Any) -> Any:
    while step := next((name for name in _STEPS_TO_A_QUATERNION if hasattr(message, name)), None):
        message = getattr(message, step)
    return message


def _forward(rows: Iterable[Sequence[float]], width: int) -> tuple[Array, Array]:
    values = array("d")
    for row in rows:
        values.extend(row)
    table = np.array(values).reshape(-1, 1 + width)
    table = table[(abs(table) < MAX_TIME_S).all(axis=1)]
    if width == 1:
        forward = np.column_stack([np.cos(table[:, 1]), np.sin(table[:, 1]), 0.0 * table[:, 1]])
    else:
        table = table[abs(np.linalg.norm(table[:, 1:], axis=1) - 1.0) < 0.05]
        x, y, z, w = table[:, 1:].T
        forward = np.column_stack([0.5 - y * y - z * z, x * y + w * z, x * z - w * y]) * 2.0
    # A source that knows only positions fills the orientation in with no turn at all.
    kept = len(table) if forward[:, 1:].any() else 0
    return 1e9 * table[:kept, 0], forward[:kept]
