"""What the readers of the three bag formats have in common."""

from __future__ import annotations

import bz2
import heapq
import sys
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import lz4.frame  # type: ignore[import-untyped]

from quad_range_observer.errors import InputError

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_DECOMPRESSORS: dict[str, Callable[[], Any]] = {
    "bz2": bz2.BZ2Decompressor,
    "lz4": lz4.frame.LZ4FrameDecompressor,
    "zstd": zstd.ZstdDecompressor,
}
_DECOMPRESSION_ERRORS: tuple[type[Exception], ...] = (OSError, RuntimeError, zstd.ZstdError)
_BLOCK_BYTES = 1 << 16
# The encodings of messages that can be read, by the names that bags give them.
ENCODINGS = CDR, ROS1 = "cdr", "ros1"

# The time of arrival in ns, the topic, and the serialised message.
Message = tuple[int, str, bytes]


@dataclass
class Topic:
    """`definition` is the type's text, as .msg or IDL; empty if the bag has none."""

    name: str
    type_name: str
    definition: str
    count: int = 0
    encoding: str = CDR


class Storage(Protocol):
    """One file of a bag. `damaged` may also turn true while its messages are read."""

    topics: list[Topic]
    start_ns: int
    end_ns: int
    damaged: bool

    def messages(self, topics: Collection[str]) -> Iterator[Message]: ...


class Chunk(NamedTuple):
    """A run of messages that is read as a whole. None arrived before `start_ns`."""

    start_ns: int
    position: int


def full_type_name(name: str) -> str:
    """`pkg/msg/Type`, which ROS 1 writes as `pkg/Type`."""
    return name.replace("/", "/msg/") if name.count("/") == 1 else name


def in_arrival_order(
    chunks: Iterable[Chunk], read: Callable[[int], Iterable[Message]]
) -> Iterator[Message]:
    """Chunks may overlap in time. Only those that do are in memory together."""
    waiting: list[tuple[int, int, Message]] = []
    serial = 0
    for chunk in sorted(chunks):
        while waiting and waiting[0][0] <= chunk.start_ns:
            yield heapq.heappop(waiting)[2]
        for message in read(chunk.position):
            serial += 1
            heapq.heappush(waiting, (message[0], serial, message))
    while waiting:
        yield heapq.heappop(waiting)[2]


def decompressed(blocks: Iterable[bytes | memoryview], compression: str) -> Iterator[bytes]:
    """As much as can be had: data that is cut short or corrupt just ends early."""
    if compression not in _DECOMPRESSORS:
        raise InputError(f"its compression {compression!r} is unknown; use zstd, lz4 or bz2")
    decompressor = _DECOMPRESSORS[compression]()
    try:
        for block in blocks:
            yield decompressor.decompress(block)
            while decompressor.eof:
                rest, decompressor = decompressor.unused_data, _DECOMPRESSORS[compression]()
                yield decompressor.decompress(rest or b"")
    except _DECOMPRESSION_ERRORS:
        return


def decompress(data: bytes | memoryview, compression: str) -> bytes:
    if compression in ("", "none"):
        return bytes(data)
    if compression == "lz4":  # In one piece it is much quicker, but gives nothing of a cut frame.
        with suppress(*_DECOMPRESSION_ERRORS):
            whole, used = lz4.frame.decompress(data, return_bytes_read=True)
            if used == len(data):
                return bytes(whole)
    blocks = (data[start : start + _BLOCK_BYTES] for start in range(0, len(data), _BLOCK_BYTES))
    return b"".join(decompressed(blocks, compression))
