"""ROS 1 bags, chunk by chunk.

The reader of rosbags holds an index entry for every message, and refuses a bag that was not
closed. This one needs neither. Decoding is still left to rosbags.
"""

from __future__ import annotations

import struct
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import BinaryIO

from quad_range_observer.errors import InputError
from quad_range_observer.recordings.storage import (
    ROS1,
    Chunk,
    Message,
    Topic,
    decompress,
    full_type_name,
    in_arrival_order,
)

MAGIC = b"#ROSBAG V2.0\n"
_MESSAGE, _CHUNK, _CHUNK_INFO, _CONNECTION = b"\x02", b"\x05", b"\x06", b"\x07"
_LENGTH, _PAIR = struct.Struct("<I"), struct.Struct("<II")
_MAX_HEADER_BYTES = 1 << 20
_MAX_OPEN_CHUNK_BYTES = 1 << 28
_DAMAGE = (struct.error, KeyError, UnicodeDecodeError, EOFError)

Fields = dict[bytes, bytes]


class Ros1Storage:
    def __init__(self, path: Path) -> None:
        self._path, self._size = path, path.stat().st_size
        self._connections: dict[bytes, Topic] = {}
        self._chunks: list[Chunk] = []
        self.end_ns = 0
        self.damaged = False
        with path.open("rb") as file:
            try:
                self._read_index(file)
            except _DAMAGE:
                self.damaged = True
                self._connections, self._chunks = {}, []
                self._scan(file)
        self.topics = list(self._connections.values())
        self.start_ns = min((chunk.start_ns for chunk in self._chunks), default=0)

    def messages(self, topics: Collection[str]) -> Iterator[Message]:
        wanted = {key: one.name for key, one in self._connections.items() if one.name in topics}

        def read(position: int) -> Iterator[Message]:
            try:
                for fields, data in self._chunk_records(file, position):
                    if fields[b"op"] == _MESSAGE and fields[b"conn"] in wanted:
                        yield _time_ns(fields[b"time"]), wanted[fields[b"conn"]], bytes(data)
            except _DAMAGE:
                self.damaged = True

        with self._path.open("rb") as file:
            yield from in_arrival_order(self._chunks, read)

    def _read_index(self, file: BinaryIO) -> None:
        header, _ = _read_header(file, len(MAGIC))
        if header.get(b"encryptor"):
            raise InputError("it is encrypted; run `rosbag decrypt` on it")
        position = int.from_bytes(header[b"index_pos"], "little")
        if not 0 < position <= self._size:
            raise EOFError
        file.seek(position)
        for fields, data in _records(file.read()):
            if fields[b"op"] == _CONNECTION:
                self._add_connection(fields, data)
            elif fields[b"op"] == _CHUNK_INFO:
                start = int.from_bytes(fields[b"chunk_pos"], "little")
                self._chunks.append(Chunk(_time_ns(fields[b"start_time"]), start))
                self.end_ns = max(self.end_ns, _time_ns(fields[b"end_time"]))
                for connection, count in struct.iter_unpack("<4sI", data):
                    self._connections[connection].count += count
        if len(self._chunks) != _LENGTH.unpack(header[b"chunk_count"])[0]:
            raise EOFError

    def _scan(self, file: BinaryIO) -> None:
        """Rebuild the index from the chunks that are there."""
        position = len(MAGIC)
        while position < self._size:
            try:
                fields, length = _read_header(file, position)
            except _DAMAGE:
                return
            following = file.tell() + length
            if fields.get(b"op") == _CHUNK:
                self._scan_chunk(file, position)
                if not length:
                    return
            position = following

    def _scan_chunk(self, file: BinaryIO, position: int) -> None:
        times_ns = []
        try:
            for fields, data in self._chunk_records(file, position):
                if fields[b"op"] == _CONNECTION:
                    self._add_connection(fields, data)
                elif fields[b"op"] == _MESSAGE and fields[b"conn"] in self._connections:
                    times_ns.append(_time_ns(fields[b"time"]))
                    self._connections[fields[b"conn"]].count += 1
        except _DAMAGE:
            pass  # the messages before the cut are good
        if times_ns:
            self._chunks.append(Chunk(min(times_ns), position))
            self.end_ns = max(self.end_ns, *times_ns)

    def _chunk_records(self, file: BinaryIO, position: int) -> Iterator[tuple[Fields, memoryview]]:
        fields, length = _read_header(file, position)
        # The chunk that was being written has the length 0, and runs to the end of the file.
        stored = file.read(min(length or _MAX_OPEN_CHUNK_BYTES, self._size - file.tell()))
        data = decompress(stored, fields[b"compression"].decode())
        yield from _records(data)
        if len(data) < _LENGTH.unpack(fields[b"size"])[0]:
            raise EOFError

    def _add_connection(self, fields: Fields, data: memoryview) -> None:
        details = _fields(bytes(data))
        type_name = full_type_name(details[b"type"].decode())
        definition = details[b"message_definition"].decode(errors="replace")
        topic = Topic(fields[b"topic"].decode(), type_name, definition, encoding=ROS1)
        self._connections.setdefault(fields[b"conn"], topic)


def _read_header(file: BinaryIO, position: int) -> tuple[Fields, int]:
    """A record's fields and the length of its data, at which the file then stands."""
    file.seek(position)
    (length,) = _LENGTH.unpack(file.read(4))
    if not 0 < length < _MAX_HEADER_BYTES:
        raise EOFError
    return _fields(file.read(length)), _LENGTH.unpack(file.read(4))[0]


def _records(data: bytes) -> Iterator[tuple[Fields, memoryview]]:
    view, position = memoryview(data), 0
    while position < len(data):
        middle = position + 4 + _LENGTH.unpack_from(data, position)[0]
        end = middle + 4 + _LENGTH.unpack_from(data, middle)[0]
        if end > len(data):
            raise EOFError
        yield _fields(data[position + 4 : middle]), view[middle + 4 : end]
        position = end


def _fields(header: bytes) -> Fields:
    fields, position = {}, 0
    while position < len(header):
        end = position + 4 + _LENGTH.unpack_from(header, position)[0]
        name, _, value = header[position + 4 : end].partition(b"=")
        fields[name], position = value, end
    return fields


def _time_ns(field: bytes) -> int:
    sec, nanosec = _PAIR.unpack(field)
    return int(sec * 1_000_000_000 + nanosec)
