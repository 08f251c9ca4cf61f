"""The messages of drivers that report range differences, and their one adapter."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from itertools import repeat
from typing import Any

from quad_range_observer.errors import InputError
from quad_range_observer.navigation.settings import UNUSED, Settings
from quad_range_observer.navigation.timeline.intake import NO_DIFFERENCES
from quad_range_observer.sensors.drivers.beacon_ids import listed_id
from quad_range_observer.sensors.drivers.field_paths import (
    FieldCondition,
    FieldPath,
    MissingFieldError,
    as_id,
    as_number,
)
from quad_range_observer.sensors.drivers.range_adapter import (
    RangeAdapter,
    Reading,
    header_stamp_ns,
    known_variance,
    names_topic,
    spread,
)
from quad_range_observer.sensors.drivers.range_drivers import by_last_name
from quad_range_observer.sensors.problems import ProblemLog

_LOG_VARIABLE = re.compile(r"(?:tdoa\w*\.d(?=\d))?(.+)-([^-]+)")


@dataclass(frozen=True)
class DifferenceLayout:
    """Where a message keeps what. The `difference.*` setting of the same name overrides each."""

    value_field: str = ""
    id_field: str = ""
    reference_field: str = ""
    valid_if: str = ""
    tag_field: str = ""
    variance_field: str = ""


# Crazyswarm2's log blocks hold whatever the user lists, so their type alone says nothing.
_TDOA, _LOG_BLOCK = DifferenceLayout("data", "idB", "idA"), DifferenceLayout("values[]")
PRESETS = {"Tdoa": _TDOA, "LogDataGeneric": _LOG_BLOCK, "GenericLogData": _LOG_BLOCK}


def check_takes_differences(settings: Settings) -> None:
    if settings.estimator == "augmented":
        raise InputError(NO_DIFFERENCES)


def difference_topics(settings: Settings) -> list[str]:
    return [name for name in settings.difference.topics if name != UNUSED]


def is_difference_type(type_name: str) -> bool:
    return by_last_name(PRESETS, type_name) is _TDOA


def is_log_block(type_name: str) -> bool:
    return by_last_name(PRESETS, type_name) is _LOG_BLOCK


def holds_differences(topic: str, type_name: str, settings: Settings) -> bool:
    named = any(name == topic or names_topic(name, topic) for name in difference_topics(settings))
    return named or is_difference_type(type_name)


def adapter_for(
    topic: str, type_name: str, settings: Settings, log: ProblemLog
) -> RangeAdapter | DifferenceAdapter:
    """Raises InputError if the settings do not say how to read the type."""
    kind = DifferenceAdapter if holds_differences(topic, type_name, settings) else RangeAdapter
    return kind(topic, type_name, settings, log)


class DifferenceAdapter:
    """Reads the messages of one topic. What is no reading is counted in `log`."""

    def __init__(self, topic: str, type_name: str, settings: Settings, log: ProblemLog) -> None:
        check_takes_differences(settings)
        chosen, self._drops = settings.difference, log.drops
        layout = by_last_name(PRESETS, type_name) or DifferenceLayout()
        layout = replace(layout, **{k: v for k in vars(layout) if (v := getattr(chosen, k))})
        if not (
            layout.value_field and (chosen.pairs or (layout.id_field and layout.reference_field))
        ):
            raise InputError(
                f"to read differences from {type_name}, set "
                f"{'' if layout.value_field else 'difference.value_field, and '}difference.pairs, "
                "or difference.id_field and difference.reference_field"
            )
        self._paths = {
            part: (FieldCondition if part == "valid_if" else FieldPath)(path, f"difference.{part}")
            for part, path in vars(layout).items()
            if path not in ("", UNUSED)
        }
        self.scale, self._tag = chosen.scale or 1.0, _tag_of(topic, settings)
        self._pairs = [_LOG_VARIABLE.fullmatch(name.strip()) for name in chosen.pairs]

    def stamp_ns(self, message: Any) -> int | None:
        return header_stamp_ns(message)

    def read(self, message: Any, beacons: Collection[str]) -> list[Reading]:
        """Raises MissingFieldError if the layout does not fit the message."""
        try:
            return self._read(message, beacons)
        except MissingFieldError:
            raise
        except (TypeError, ValueError, AttributeError, IndexError, OverflowError):
            raise MissingFieldError(
                "a field path leads to a value of the wrong type; difference.value_field must end "
                "at a number (write an array as name[]), and each id's at an integer or text"
            ) from None

    def _read(self, message: Any, beacons: Collection[str]) -> list[Reading]:
        def part(name: str, absent: object = None) -> Any:
            return spread(self._paths[name], message) if name in self._paths else repeat(absent)

        values, readings = self._paths["value_field"].read(message), []
        pairs: Iterable[Any] = zip(part("reference_field"), part("id_field"), strict=False)
        if self._pairs:
            if len(values) != len(self._pairs):
                raise MissingFieldError(
                    f"the message has {len(values)} values and difference.pairs "
                    f"{len(self._pairs)} entries; list one for each value, in their order"
                )
            # A log variable is 0 until its pair has been heard.
            pairs = (v and k and k.groups() for v, k in zip(values, self._pairs, strict=True))
        parts = (part("valid_if", True), part("tag_field", self._tag), part("variance_field"))
        for value, pair, valid, tag, variance in zip(values, pairs, *parts, strict=False):
            if pair and not valid:
                self._drops["flagged invalid"] += 1
            elif pair:
                reference, beacon = (listed_id(as_id(each), beacons) for each in pair)
                if not (reference and beacon):
                    self._drops["no beacon or no reference"] += 1
                    continue
                measured = (as_number(value) * self.scale, known_variance(variance, self.scale))
                tag = None if tag is None else as_id(tag)
                readings.append(Reading(beacon, *measured, tag, None, None, reference))
        return readings


def _tag_of(topic: str, settings: Settings) -> str | None:
    """The one that `difference.topic_tags` gives the topic, or that is part of its name."""
    topics, tags = difference_topics(settings), settings.difference.topic_tags
    if tags and len(tags) != len(topics):
        raise InputError(
            f"difference.topic_tags has {len(tags)} ids and difference.topics {len(topics)} "
            "topics; give one id for each topic"
        )
    given = (
        k
        for name, k in zip(topics, tags, strict=False)
        if name == topic or names_topic(name, topic)
    )
    return next(given, None) or next((k for k in topic.split("/") if k in settings.tags), None)
