"""The positions of moving beacons, as messages or rows, into samples for the Navigator."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from quad_range_observer.errors import InputError
from quad_range_observer.navigation import BeaconSample, Navigator
from quad_range_observer.sensors.drivers.beacon_drivers import BeaconAdapter
from quad_range_observer.sensors.drivers.range_adapter import header_stamp_ns
from quad_range_observer.sensors.problems import Problem, ProblemLog


class BeaconInput:
    """A beacon whose position cannot be read is soon stale, so no problem here costs trust."""

    def __init__(self, navigator: Navigator, on_notice: Callable[[str], None]) -> None:
        self.log, self._navigator = ProblemLog(on_notice), navigator
        self._adapters: dict[tuple[str, str], BeaconAdapter] = {}

    def add_message(self, beacon: str, type_name: str, message: Any, arrival_ns: int) -> None:
        settings, key = self._navigator.settings, (beacon, type_name)
        try:
            if key not in self._adapters:
                self._adapters[key] = BeaconAdapter(beacon, type_name, settings)
            found = self._adapters[key].read(message)
        except InputError as error:
            self.log.drops["unreadable"] += 1
            text = f"the position of beacon {beacon!r} is not used: {error}"
            self.log.record(beacon, Problem(beacon, text, blocking=False))
            return
        self.log.record(beacon, None)
        if found is None:
            self.log.drops["no fix"] += 1
            return
        written_ns = header_stamp_ns(message) if settings.range.time_source == "header" else None
        self._navigator.add_beacon_position(BeaconSample(written_ns or arrival_ns, beacon, *found))
