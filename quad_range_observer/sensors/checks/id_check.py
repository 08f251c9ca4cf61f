"""Notices beacons that the driver and the user count from different numbers, or spell apart."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection
from itertools import islice

from quad_range_observer.navigation.settings import MAX_BEACONS
from quad_range_observer.sensors.drivers.beacon_ids import look_alike
from quad_range_observer.sensors.problems import Problem, ProblemLog

_NUMBERED = re.compile(r"(.*?)(\d{1,18})", re.ASCII)
_ROUNDS = 3  # By then each beacon in reach has answered.
_ENOUGH_IDS = 3  # Fewer may fit the pattern by chance, unless they are all there are.


class IdCheck:
    """Each range then goes to its neighbour's position. With few beacons, only the ids show it."""

    def __init__(self, log: ProblemLog) -> None:
        self._log = log
        self._heard: Counter[str] = Counter()
        self._listed, self._ever_listed = 0, set[str]()

    def add(self, beacon: str, listed: Collection[str]) -> None:
        if beacon in listed:
            self._ever_listed.add(beacon)
        if beacon in self._heard or len(self._heard) <= MAX_BEACONS:
            self._heard[beacon] += 1
            if self._heard[beacon] in (1, _ROUNDS) or len(listed) != self._listed:
                self._listed = len(listed)
                self._log.record("ids", self._off_by_one(listed) or self._misspelt(listed))

    def _misspelt(self, listed: Collection[str]) -> Problem | None:
        silent = [name for name in listed if name not in self._heard]
        unknown = (n for n, count in self._heard.items() if n not in listed and count >= _ROUNDS)
        for sent in islice(unknown, _ENOUGH_IDS):
            if meant := look_alike(sent, silent):
                text = (
                    f"the driver sends the id {sent!r}, but the beacon seems to be listed as "
                    f"{meant!r}; write the beacons' ids exactly as the driver does, or in "
                    "hexadecimal with 0x"
                )
                return Problem("beacon ids spelt differently", text, blocking=False)
        return None

    def _off_by_one(self, listed: Collection[str]) -> Problem | None:
        unknown = [
            name for name, count in self._heard.items() if name not in listed and count >= _ROUNDS
        ]
        if self._ever_listed.intersection(unknown):  # The user has removed it.
            return None
        if len(unknown) != 1 or len(self._heard) < min(_ENOUGH_IDS, len(listed)):
            return None
        numbered = {shifted_id(name, 0) for name in listed} - {None}
        for shift, way in ((1, "higher"), (-1, "lower")):
            if {shifted_id(name, -shift) for name in self._heard} <= numbered:
                return Problem(
                    "beacon ids off by one",
                    f"the ids seem to be off by one: those in the ranges, such as {unknown[0]!r}, "
                    f"are one {way} than the beacons'; number the beacons as the driver does, or "
                    "if the ids are right, list the unknown beacon too",
                )
        return None


def shifted_id(name: str, shift: int) -> tuple[str, int] | None:
    """The prefix of an id that ends in a number, and that number plus `shift`."""
    parts = _NUMBERED.fullmatch(name)
    return (parts[1], int(parts[2]) + shift) if parts else None
