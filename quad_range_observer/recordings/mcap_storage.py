"""MCAP files: whole ones through rosbags, and cut ones by a scan of what is left."""

from __future__ import annotations

import struct
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import BinaryIO

from rosbags.rosbag2 import ReaderError
from rosbags.rosbag2.storage_mcap import McapReader

from quad_range_observer.recordings.storage import (
    DECOMPRESSION_ERRORS,
    Chunk,
    Message,
    Storage,
    Topic,
    decompress,
    in_arrival_order,
)

MAGIC = b"\x89MCAP0\r\n"
_SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _DATA_END = 3, 4, 5, 6, 15
_RECORD, _MESSAGE_START = struct.Struct("<BQ"), struct.Struct("<H4xQ8x")
# What rosbags lets through from a corrupt file.
_DAMAGE: tuple[type[Exception], ...] = (
    *DECOMPRESSION_ERRORS, ReaderError, struct.error, AssertionError, LookupError, OverflowError,
    MemoryError, TypeError, ValueError,
)  # fmt: skip


def open_mcap(path: Path) -> Storage:
    try:
        return _IndexedMcap(path)
    except _DAMAGE:
        return _ScannedMcap(path)


class _IndexedMcap:
    def __init__(self, path: Path) -> None:
        self._path = path
        self.damaged = False
        reader = McapReader(path)
        reader.open()
        self.topics = [
            Topic(one.topic, one.msgtype, one.msgdef.data, one.msgcount)
            for one in reader.connections
        ]
        self.start_ns, self.end_ns = reader.metadata.start_time, reader.metadata.end_time
        indexed = any(chunk.channel_count for chunk in reader.chunks)
        reader.close()
        if not indexed:
            raise LookupError  # rosbags could not sort its messages

    def messages(self, topics: Collection[str]) -> Iterator[Message]:
        reader = McapReader(self._path)
        reader.open()
        last_ns = -1
        try:
            wanted = [one for one in reader.connections if one.topic in topics]
            for connection, last_ns, payload in reader.messages(wanted):
                yield last_ns, connection.topic, payload
        except _DAMAGE:
            self.damaged = True
            rest = _ScannedMcap(self._path).messages(topics)
            yield from (message for message in rest if message[0] > last_ns)
        finally:
            reader.close()


class _ScannedMcap:
    def __init__(self, path: Path) -> None:
        self._path, self._size = path, path.stat().st_size
        self._schemas: dict[int, tuple[str, str]] = {}
        self._channels: dict[int, Topic] = {}
        self._chunks: list[Chunk] = []
        self.end_ns = 0
        self.damaged = True
        with path.open("rb") as file:
            position = len(MAGIC)
            while position + _RECORD.size <= self._size:
                file.seek(position)
                opcode, length = _RECORD.unpack(file.read(_RECORD.size))
                if opcode in (0, _DATA_END):
                    self.damaged = opcode == 0
                    break
                if opcode in (_SCHEMA, _CHANNEL, _MESSAGE, _CHUNK):
                    self._scan(file, position)
                position += _RECORD.size + length
        self.topics = list(self._channels.values())
        self.start_ns = min((chunk.start_ns for chunk in self._chunks), default=0)

    def messages(self, topics: Collection[str]) -> Iterator[Message]:
        wanted = {key: one.name for key, one in self._channels.items() if one.name in topics}

        def read(position: int) -> Iterator[Message]:
            for opcode, body in self._records(file, position):
                if opcode == _MESSAGE and len(body) >= _MESSAGE_START.size:
                    channel, arrival_ns = _MESSAGE_START.unpack_from(body)
                    if channel in wanted:
                        yield arrival_ns, wanted[channel], bytes(body[_MESSAGE_START.size :])

        with self._path.open("rb") as file:
            yield from in_arrival_order(self._chunks, read)

    def _scan(self, file: BinaryIO, position: int) -> None:
        times_ns = []
        try:
            for opcode, body in self._records(file, position):
                key = int.from_bytes(body[:2], "little")
                if opcode == _SCHEMA:
                    name, _, definition = _strings(body, 2, 3)
                    self._schemas[key] = (name, definition)
                elif opcode == _CHANNEL:
                    schema = self._schemas.get(int.from_bytes(body[2:4], "little"), ("", ""))
                    self._channels.setdefault(key, Topic(_strings(body, 4, 1)[0], *schema))
                elif opcode == _MESSAGE and key in self._channels:
                    times_ns.append(_MESSAGE_START.unpack_from(body)[1])
                    self._channels[key].count += 1
        except struct.error:
            pass  # the messages before the damage are good
        if times_ns:
            self._chunks.append(Chunk(min(times_ns), position))
            self.end_ns = max(self.end_ns, *times_ns)

    def _records(self, file: BinaryIO, position: int) -> Iterator[tuple[int, memoryview]]:
        """The record at this position or, for a chunk, the whole records in it."""
        file.seek(position)
        head = file.read(_RECORD.size)
        opcode, length = _RECORD.unpack(head)
        data = file.read(min(length, self._size - file.tell()))
        if opcode != _CHUNK:
            data = head + data
        elif len(data) >= 32:
            (compression,) = _strings(memoryview(data), 28, 1)
            known = compression in ("", "lz4", "zstd")
            data = decompress(data[40 + len(compression) :], compression) if known else b""
        view, start = memoryview(data), _RECORD.size
        while start <= len(data):
            opcode, length = _RECORD.unpack_from(data, start - _RECORD.size)
            if not opcode or start + length > len(data):
                return
            yield opcode, view[start : start + length]
            start += length + _RECORD.size


def _strings(body: memoryview, offset: int, count: int) -> list[str]:
    texts = []
    for _ in range(count):
        end = offset + 4 + struct.unpack_from("<I", body, offset)[0]
        texts.append(str(body[offset + 4 : end], "utf-8", "replace"))
        offset = end
    return texts
