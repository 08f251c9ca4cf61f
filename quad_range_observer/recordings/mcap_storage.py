"""MCAP files of either ROS: by their summary, or by a scan of what is left if they were cut.

The reader of rosbags refuses a file that was not closed, and any profile but `ros2`.
"""

from __future__ import annotations

import struct
import zlib
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

from quad_range_observer.recordings.storage import (
    ENCODINGS,
    Chunk,
    Message,
    Topic,
    decompress,
    full_type_name,
    in_arrival_order,
)

MAGIC = b"\x89MCAP0\r\n"
_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK = 2, 3, 4, 5, 6
_CHUNK_INDEX, _STATISTICS, _DATA_END = 8, 11, 15
_RECORD, _MESSAGE_START = struct.Struct("<BQ"), struct.Struct("<H4xQ8x")
_TAIL = struct.Struct("<B8xQ8xI8s")  # The footer's opcode, the summary's place and CRC, the magic.
_SPAN_BYTES = 1 << 19
_DAMAGE = (struct.error, KeyError, EOFError)

Records = Iterator[tuple[int, memoryview]]


class _Span(NamedTuple):
    """Records that are read together. `channels` is empty where the file does not tell them."""

    start_ns: int
    length: int
    channels: tuple[int, ...]


class McapStorage:
    def __init__(self, path: Path) -> None:
        self._path, self._size = path, path.stat().st_size
        self._schemas: dict[int, tuple[str, str]] = {}
        self._channels: dict[int, Topic] = {}
        self._spans: dict[int, _Span] = {}
        self.end_ns = 0
        self.damaged = False
        with path.open("rb") as file:
            try:
                self._read_summary(file)
            except _DAMAGE:
                self._schemas, self._channels, self._spans, self.end_ns = {}, {}, {}, 0
                self._scan(file)
        self.topics = list(self._channels.values())
        self.start_ns = min((span.start_ns for span in self._spans.values()), default=0)

    def messages(self, topics: Collection[str]) -> Iterator[Message]:
        wanted = {
            key: one.name
            for key, one in self._channels.items()
            if one.name in topics and one.encoding in ENCODINGS
        }
        chunks = [
            Chunk(span.start_ns, position)
            for position, span in self._spans.items()
            if not span.channels or not wanted.keys().isdisjoint(span.channels)
        ]

        def read(position: int) -> Iterator[Message]:
            for opcode, body in self._unpacked(file, position, self._spans[position].length):
                if opcode == _MESSAGE and len(body) >= _MESSAGE_START.size:
                    channel, arrival_ns = _MESSAGE_START.unpack_from(body)
                    if channel in wanted:
                        yield arrival_ns, wanted[channel], bytes(body[_MESSAGE_START.size :])

        with self._path.open("rb") as file:
            yield from in_arrival_order(chunks, read)

    def _read_summary(self, file: BinaryIO) -> None:
        """Every part of it is optional, so one that lacks something counts as none."""
        file.seek(max(self._size - _TAIL.size, 0))
        opcode, position, crc, magic = _TAIL.unpack(file.read())
        if (opcode, magic) != (_FOOTER, MAGIC) or not 0 < position < self._size:
            raise EOFError
        file.seek(position)
        summary = memoryview(file.read())
        if crc not in (0, zlib.crc32(summary[: -len(MAGIC) - 4])):
            raise EOFError
        counts: dict[int, int] = {}
        chunk_count = 0
        for opcode, body in self._records(summary[: -_TAIL.size]):
            self._define(opcode, body)
            if opcode == _CHUNK_INDEX:
                start_ns, end_ns, position, length = struct.unpack_from("<4Q", body)
                self._spans[position] = _Span(start_ns, length, tuple(_map(body, 32)))
                self.end_ns = max(self.end_ns, end_ns)
            elif opcode == _STATISTICS:
                chunk_count, counts = struct.unpack_from("<I", body, 22)[0], _map(body, 42)
        if not counts or not 0 < len(self._spans) == chunk_count or max(self._spans) > self._size:
            raise EOFError
        for key, count in counts.items():
            self._channels[key].count = count

    def _scan(self, file: BinaryIO) -> None:
        """Cuts the data into spans, since a recorder may write its messages outside any chunk."""
        start = position = len(MAGIC)
        opcode = 0
        while position + _RECORD.size <= self._size:
            file.seek(position)
            opcode, length = _RECORD.unpack(file.read(_RECORD.size))
            if opcode in (0, _DATA_END):
                break
            position += _RECORD.size + length
            if position - start > _SPAN_BYTES or opcode == _CHUNK:
                self._scan_span(file, start, position - start)
                start = position
        self._scan_span(file, start, position - start)
        self.damaged |= opcode != _DATA_END

    def _scan_span(self, file: BinaryIO, position: int, length: int) -> None:
        times_ns, channels = [], set()
        for opcode, body in self._unpacked(file, position, length):
            try:
                if opcode == _MESSAGE:
                    key, arrival_ns = _MESSAGE_START.unpack_from(body)
                    self._channels[key].count += 1
                    times_ns.append(arrival_ns)
                    channels.add(key)
                else:
                    self._define(opcode, body)
            except _DAMAGE:
                self.damaged = True
        if times_ns:
            self._spans[position] = _Span(min(times_ns), length, tuple(channels))
            self.end_ns = max(self.end_ns, *times_ns)

    def _define(self, opcode: int, body: memoryview) -> None:
        key = int.from_bytes(body[:2], "little")
        if opcode == _SCHEMA:
            name, _, definition = _strings(body, 2, 3)
            self._schemas[key] = (full_type_name(name), definition)
        elif opcode == _CHANNEL:
            schema = int.from_bytes(body[2:4], "little")
            type_name, definition = self._schemas[schema] if schema else ("", "")
            name, encoding = _strings(body, 4, 2)
            self._channels.setdefault(key, Topic(name, type_name, definition, encoding=encoding))

    def _unpacked(self, file: BinaryIO, position: int, length: int) -> Records:
        """The records of a span, with each chunk replaced by those in it."""
        if position >= self._size or not length:
            return
        file.seek(position)
        data = memoryview(file.read(min(length, self._size - position)))
        for opcode, body in self._records(data):
            if opcode == _CHUNK:
                yield from self._records(self._content(body))
            else:
                yield opcode, body

    def _content(self, chunk: memoryview) -> memoryview:
        with suppress(struct.error):
            size, crc = struct.unpack_from("<QI", chunk, 16)
            (compression,) = _strings(chunk, 28, 1)
            if compression in ("", "lz4", "zstd"):
                data = chunk[40 + len(compression) :]
                data = memoryview(decompress(data, compression)) if compression else data
                self.damaged |= len(data) != size or bool(crc and crc != zlib.crc32(data))
                return data
        self.damaged = True
        return chunk[:0]

    def _records(self, data: memoryview) -> Records:
        """Those that are whole, and a chunk that is cut, whose start may still be good."""
        end = 0
        while (start := end + _RECORD.size) <= len(data):
            opcode, length = _RECORD.unpack_from(data, end)
            end = start + length
            if not opcode or (end > len(data) and opcode != _CHUNK):
                self.damaged = True
                return
            yield opcode, data[start:end]


def _strings(body: memoryview, offset: int, count: int) -> list[str]:
    texts = []
    for _ in range(count):
        end = offset + 4 + struct.unpack_from("<I", body, offset)[0]
        texts.append(str(body[offset + 4 : end], "utf-8", "replace"))
        offset = end
    return texts


def _map(body: memoryview, offset: int) -> dict[int, int]:
    """A number for each channel."""
    (length,) = struct.unpack_from("<I", body, offset)
    return dict(struct.iter_unpack("<HQ", body[offset + 4 : offset + 4 + length]))
