"""A table of floats in a temporary file, so that memory does not grow with a recording."""

from __future__ import annotations

import tempfile
from array import array
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from quad_range_observer.geometry.vectors import Array
from quad_range_observer.recordings.scratch import temporary_space

BLOCK_ROWS = 4096


class Spool:
    """Rows are appended one by one, and read back in blocks as often as needed."""

    def __init__(self, width: int) -> None:
        self._width = width
        with temporary_space():
            self._file = tempfile.TemporaryFile()  # noqa: SIM115 (open until close())
        self._pending = array("d")
        self.rows = 0

    def append(self, row: list[float]) -> None:
        self._pending.fromlist(row)
        self.rows += 1
        if self.rows % BLOCK_ROWS == 0:
            self._flush()

    def blocks(self) -> Iterator[Array]:
        self._flush()
        row_bytes = self._width * self._pending.itemsize
        for first in range(0, self.rows, BLOCK_ROWS):
            self._file.seek(first * row_bytes)
            yield np.frombuffer(self._file.read(BLOCK_ROWS * row_bytes)).reshape(-1, self._width)

    def close(self) -> None:
        with suppress(OSError):  # It would try again to write what found no room.
            self._file.close()

    def _flush(self) -> None:
        with temporary_space():
            self._file.seek(0, 2)
            self._file.write(self._pending)
            self._file.flush()
        del self._pending[:]
