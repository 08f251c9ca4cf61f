"""The log's account of the diagnostics: a line for each change, as severe as the change."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from quad_range_observer.sensors.outputs.diagnostics import Diagnostic, Level


class HealthLog:
    """A dead sensor is an error. What follows from it, and all else that is not OK, a warning."""

    def __init__(self, logger: Any) -> None:
        self._logger = logger
        self._levels: dict[str, Level] = {}
        self._trust_was_lost = False

    def note_distrust(self) -> None:
        """Trust may be lost and back again between two reports."""
        self._trust_was_lost = True

    def write(self, report: Iterable[Diagnostic]) -> None:
        for entry in report:
            part = entry.name.rpartition(" ")[2]
            if self._levels.get(part) != entry.level:
                self._levels[part] = entry.level
                self._say(entry.level, f"{part}: {entry.message}")
            elif part == "estimate" and entry.level == Level.OK and self._trust_was_lost:
                self._say(Level.WARN, f"{part}: trust was lost for a moment, and is back")
        self._trust_was_lost = False

    def _say(self, level: Level, text: str) -> None:
        # rclpy raises if one line of code logs at two severities.
        if level == Level.OK:
            self._logger.info(text)
        elif level == Level.ERROR:
            self._logger.error(text)
        else:
            self._logger.warning(text)
