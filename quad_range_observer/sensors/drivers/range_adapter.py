"""The one adapter: a range message of any layout into readings in metres."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from contextlib import suppress
from itertools import repeat
from typing import Any, NamedTuple

from quad_range_observer.geometry.vectors import Vector
from quad_range_observer.navigation.settings import Settings
from quad_range_observer.sensors.drivers.beacon_drivers import Px4Beacons
from quad_range_observer.sensors.drivers.beacon_ids import listed_id
from quad_range_observer.sensors.drivers.field_paths import (
    FieldCondition,
    FieldPath,
    MissingFieldError,
    as_id,
    as_number,
)
from quad_range_observer.sensors.drivers.range_drivers import INDEX_AS_LISTED, last_name, layout_for
from quad_range_observer.sensors.problems import ProblemLog

# Drivers write 0, -1 or a huge number for "unknown".
_MAX_VARIANCE_M2 = 1e6
_UNKNOWN_COORDINATE = 99_999.0  # NTU's. Other drivers repeat some large number on every axis.
_LARGE_M = 999.0


class Reading(NamedTuple):
    """`beacon_position` is not finite where the driver says that it does not know it."""

    beacon: str
    range_m: float
    variance_m2: float | None
    tag: str | None
    beacon_position: Vector | None
    beacon_stddev_m: Vector | None = None
    reference: str = ""


def header_stamp_ns(message: Any) -> int | None:
    """The stamp in the header or, failing that, in a field `stamp`."""
    stamp = getattr(getattr(message, "header", message), "stamp", None)
    if stamp is None or not hasattr(stamp, "nanosec"):
        return None
    return int(stamp.sec) * 1_000_000_000 + int(stamp.nanosec)


def header_frame(message: Any) -> str:
    """Empty if it has no header."""
    return str(getattr(getattr(message, "header", None), "frame_id", ""))


def names_topic(name: str, topic: str) -> bool:
    """Whether a name from the settings, which may be relative, stands for a topic."""
    return f"/{topic.lstrip('/')}" == name or f"/{topic}".endswith(f"/{name}")


def reported_with_ranges(settings: Settings) -> list[str]:
    """The moving beacons whose topic is a range topic, so that its messages hold the position."""
    topics = settings.range.topics or ("range",)
    return [
        name
        for name in settings.moving_beacons
        if any(names_topic(settings.beacon_topics[name], topic) for topic in topics)
    ]


class RangeAdapter:
    """Reads the messages of one topic. What is no reading is counted in `log`."""

    def __init__(self, topic: str, type_name: str, settings: Settings, log: ProblemLog) -> None:
        self._topic, self._settings, self._log, self._drops = topic, settings.range, log, log.drops
        self._layout = layout = layout_for(type_name, settings)
        self._is_standard = last_name(type_name) == "range"
        self._values = [
            FieldPath(path, "range.value_field") for path in layout.value_field.split("|")
        ]
        id_fields = layout.id_field.split("|") if layout.id_source == "field" else []
        self._ids = [FieldPath(path, "range.id_field") for path in id_fields]
        self._parts: dict[str, FieldPath] = {
            part: (FieldCondition if part == "valid_if" else FieldPath)(path, f"range.{part}")
            for part in ("valid_if", "tag_field", "variance_field", "position_field")
            if (path := getattr(layout, part))
        }
        self._is_first = True
        self._first_index = {"index_from_0": 0, "index_from_1": 1}.get(layout.id_source)
        if settings.beacons and not reported_with_ranges(settings):
            self._parts.pop("position_field", None)
        self._px4 = Px4Beacons(settings, log) if layout.px4 else None
        self._tags = (settings.range.tag_id,) if settings.range.tag_id else tuple(settings.tags)
        # A message's own tag goes before one that the topic's name may only seem to hold.
        by_name = () if layout.tag_field or len(id_fields) > 1 else settings.tags
        self._topic_tag = self._named_by_topic(settings.range.topic_tags, by_name)
        self._single = bool(settings.tags) and len(settings.antennas_body) == 1

    def stamp_ns(self, message: Any) -> int | None:
        if self._px4 and (stamp_us := getattr(message, "timestamp_sample", None)) is not None:
            return 1000 * int(stamp_us)
        return header_stamp_ns(message)

    def read(self, message: Any, beacons: Collection[str]) -> list[Reading]:
        """Raises MissingFieldError if the layout does not fit the message."""
        try:
            if self._is_first:
                self._values, self._ids = (
                    _fitting(one, message) for one in (self._values, self._ids)
                )
                self._is_first = False
                if self._layout.id_source == INDEX_AS_LISTED:
                    self._choose_first_index(beacons)
            readings = self._read(message, beacons)
            if self._px4 is None:
                return readings
            variance_m2, position, stddev_m = self._px4.read(message)
            return [
                Reading(beacon, range_m, stated_m2 or variance_m2, tag, position, stddev_m)
                for beacon, range_m, stated_m2, tag, *_ in readings
            ]
        except MissingFieldError:
            raise
        except (TypeError, ValueError, AttributeError, IndexError, OverflowError):
            raise MissingFieldError(
                "a field path leads to a value of the wrong type; range.value_field must end at "
                "a number (write an array as name[]), and range.id_field at an integer or text"
            ) from None

    def _choose_first_index(self, beacons: Collection[str]) -> None:
        """The vendor counts from 0, and many users from 1."""
        self._first_index = first = int(listed_id("0", beacons) not in beacons)
        self._log.announce(
            "first index",
            f"the first range in {self._layout.value_field} is assigned to beacon {first}, since "
            f"{'no' if first else 'a'} beacon 0 is listed; to choose this yourself, set "
            "range.id_source to index_from_0 or index_from_1",
        )

    def _read(self, message: Any, beacons: Collection[str]) -> list[Reading]:
        scale = self._layout.scale
        for path in self._values:
            if any(values := path.read(message)):
                break  # a driver leaves the range that it does not compute at 0
        ends = zip(*(spread(path, message) for path in self._ids), strict=False)
        readings = []
        # Parallel arrays of unequal length give as many readings as the shortest.
        for index, (value, ids, valid, tag, variance, position) in enumerate(
            zip(
                values,
                ends if self._ids else repeat(()),
                self._part("valid_if", message, True),
                self._part("tag_field", message),
                self._part("variance_field", message),
                self._part("position_field", message),
                strict=False,
            )
        ):
            distance = as_number(value)
            names = [listed_id(as_id(each), beacons) for each in ids]
            beacon, tag = self._identify(names, index, tag, beacons)
            is_empty = distance == 0 or (beacon not in beacons and not (valid and distance > 0))
            if is_empty and self._first_index is not None:
                continue  # An array has a slot for each beacon that there could be.
            if not valid:
                self._drops["flagged invalid"] += 1
            elif self._is_standard and _outside_limits(distance, message):
                self._drops["outside the sensor's limits"] += 1
            elif beacon is None:
                self._drops["not between a tag and a beacon"] += 1
            elif self._settings.tag_id and not (
                self._is_own(tag) or (tag is None and self._single)
            ):
                self._drops["another tag"] += 1
            else:
                known = known_variance(variance, scale)
                readings.append(Reading(beacon, distance * scale, known, tag, _point(position)))
        return readings

    def _is_own(self, tag: str | None) -> bool:
        return tag is not None and listed_id(tag, self._tags) in self._tags

    def _part(self, part: str, message: object, absent: object = None) -> Any:
        """A preset's optional field may be missing in a port. One that the user named may not."""
        if part in self._parts:
            try:
                return spread(self._parts[part], message)
            except MissingFieldError:
                if getattr(self._settings, part) or (part == "tag_field" and self._settings.tag_id):
                    raise
                del self._parts[part]
        return repeat(absent)

    def _identify(
        self, ids: list[str], index: int, tag: object, beacons: Collection[str]
    ) -> tuple[str | None, str | None]:
        """The beacon's id and the tag's."""
        tag_id = self._topic_tag or (None if tag is None else as_id(tag))
        if self._first_index is not None:
            return listed_id(str(index + self._first_index), beacons), tag_id
        if self._layout.id_source == "topic":
            return self._topic_beacon(beacons) or self._unnamed(beacons), tag_id
        if len(ids) > 1:
            far = [end for end in ids if not self._is_own(end)]
            known = [end for end in far if end in beacons]
            if len(known) > 1 or not far:
                return None, None
            beacon = (known or far)[0]
            return beacon, self._topic_tag or next((end for end in ids if end != beacon), None)
        if ids[0] in beacons or not self._is_standard:
            return ids[0], tag_id
        if ids[0].lstrip("/") in beacons:
            return ids[0].lstrip("/"), tag_id
        return self._topic_beacon(beacons) or ids[0] or self._unnamed(beacons), tag_id

    def _topic_beacon(self, beacons: Collection[str]) -> str | None:
        return self._named_by_topic(self._settings.topic_ids, beacons)

    def _named_by_topic(self, ids: Sequence[str], listed: Collection[str]) -> str | None:
        """The one of `ids` that goes with this topic, or the listed id that is part of its name."""
        topics = self._settings.topics or (self._topic,)
        for name, given in zip(topics, ids, strict=False):
            if name == self._topic or names_topic(name, self._topic):
                return listed_id(given, listed)
        parts = {self._topic, self._topic.lstrip("/"), *self._topic.split("/")}
        found = [part for part in parts if part in listed]
        return found[0] if len(found) == 1 else None

    def _unnamed(self, beacons: Collection[str]) -> str:
        """One topic and one beacon belong together. Among several topics, nothing is assumed."""
        if len(beacons) == 1 and len(self._settings.topics) <= 1:
            return next(iter(beacons))
        return self._topic


def _fitting(alternatives: list[FieldPath], message: object) -> list[FieldPath]:
    """Those that the message has. If it has none they all stay, and reading names the fault."""
    fitting = []
    for path in alternatives:
        with suppress(MissingFieldError):
            path.read(message)
            fitting.append(path)
    return fitting or alternatives


def known_variance(stated: Any, scale: float) -> float | None:
    """In square metres."""
    variance_m2 = 0.0 if stated is None else as_number(stated) * scale**2
    return variance_m2 if 0.0 < variance_m2 < _MAX_VARIANCE_M2 else None


def spread(path: FieldPath, message: object) -> Any:
    """A field outside the array holds for each of its items."""
    values = path.read(message)
    return values if path.is_array or not values else repeat(values[0])


def _outside_limits(distance: float, message: Any) -> bool:
    """By REP 117. Limits of 0 and 0 mean none."""
    least, greatest = getattr(message, "min_range", 0.0), getattr(message, "max_range", 0.0)
    return bool(distance < least or 0.0 < greatest < distance)


def _point(position: Any) -> Vector | None:
    if position is None:
        return None
    x, y, z = (position.x, position.y, position.z) if hasattr(position, "x") else position
    unknown = _UNKNOWN_COORDINATE in (x, y, z) or (x == y == z and abs(x) >= _LARGE_M)
    return (math.nan,) * 3 if unknown else (float(x), float(y), float(z))
