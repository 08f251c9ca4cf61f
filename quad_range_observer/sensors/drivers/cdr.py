"""`sensor_msgs/Imu` and `Range` straight from their CDR bytes.

This costs a fraction of building the message. A payload that is cut short raises ValueError.
"""

from __future__ import annotations

import struct
from typing import NamedTuple

# Indexed by the last bit of the encapsulation kind, which is 1 for little-endian.
_HEADER = (struct.Struct(">iII"), struct.Struct("<iII"))
_IMU_BODY = (struct.Struct(">5d64x3d72x3d72x"), struct.Struct("<5d64x3d72x3d72x"))
_RANGE_BODY = (struct.Struct(">4x3f"), struct.Struct("<4x3f"))
_FLOAT = (struct.Struct(">f"), struct.Struct("<f"))
_FRAME_ID_OFFSET = 16


class Stamp(NamedTuple):
    sec: int
    nanosec: int


class Header(NamedTuple):
    stamp: Stamp
    frame_id: str


class Range(NamedTuple):
    """The fields of `sensor_msgs/Range` that matter here. Humble's has no variance: 0."""

    header: Header
    min_range: float
    max_range: float
    range: float
    variance: float


def decode_imu(payload: bytes) -> tuple[int, tuple[float, ...]]:
    """The stamp in ns, then: quaternion, its first covariance entry, rate, acceleration."""
    try:
        order = payload[1] & 1
        sec, nanosec, length = _HEADER[order].unpack_from(payload, 4)
        end = _FRAME_ID_OFFSET + length
        # Alignment counts from byte 4. XCDR2 aligns doubles to 4 bytes instead of 8.
        start = end + (4 - end) % (8 if payload[1] < 6 else 4)
        return sec * 1_000_000_000 + nanosec, _IMU_BODY[order].unpack_from(payload, start)
    except (IndexError, struct.error):
        raise ValueError("not a sensor_msgs/Imu") from None


def decode_frame(payload: bytes) -> str:
    """That of any message which starts with a header."""
    try:
        length = _HEADER[payload[1] & 1].unpack_from(payload, 4)[2]
    except (IndexError, struct.error):
        raise ValueError("no header") from None
    return str(payload[_FRAME_ID_OFFSET : _FRAME_ID_OFFSET + length - 1], "utf-8", "replace")


def decode_range(payload: bytes) -> Range:
    try:
        order = payload[1] & 1
        sec, nanosec, length = _HEADER[order].unpack_from(payload, 4)
        end = _FRAME_ID_OFFSET + length
        frame_id = str(payload[_FRAME_ID_OFFSET : end - 1], "utf-8", "replace")
        start = (end + 4) & ~3  # past the one byte of radiation_type
        least, greatest, distance = _RANGE_BODY[order].unpack_from(payload, start)
    except (IndexError, struct.error):
        raise ValueError("not a sensor_msgs/Range") from None
    has_variance = len(payload) >= start + 20
    variance = _FLOAT[order].unpack_from(payload, start + 16)[0] if has_variance else 0.0
    return Range(Header(Stamp(sec, nanosec), frame_id), least, greatest, distance, variance)
