"""What is wrong with one sensor's input, and what was dropped because of it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable
from typing import NamedTuple


class Problem(NamedTuple):
    """`text` names the cause and the setting. While a `blocking` one lasts, nothing is trusted.

    One that was `shown` by a test of that very cause explains the others, and so goes first.
    """

    kind: str
    text: str
    blocking: bool = True
    shown: bool = False


# The sensors, as the diagnostics name them, and as people do.
IMU, RANGES, BEACONS = "imu", "ranges", "beacons"
TITLES = {
    IMU: "IMU",
    RANGES: "Ranges",
    "odometry": "Odometry",
    "altitude": "Altitude",
    BEACONS: "Beacon positions",
}
SAMPLES = {
    IMU: "IMU samples",
    RANGES: "ranges",
    "odometry": "odometry samples",
    "altitude": "altitudes",
    BEACONS: "beacon positions",
}


def likeliest_first(problems: Iterable[Problem]) -> list[Problem]:
    return sorted(problems, key=lambda problem: (not problem.blocking, not problem.shown))


class ProblemLog:
    """The current finding of each check. Each kind of problem is announced once."""

    def __init__(self, on_notice: Callable[[str], None]) -> None:
        self.drops: Counter[str] = Counter()
        self.blocking: Problem | None = None
        self._on_notice = on_notice
        self._findings: dict[str, Problem] = {}
        self.announced: dict[str, str] = {}

    @property
    def texts(self) -> list[str]:
        return [problem.text for problem in likeliest_first(self._findings.values())]

    @property
    def has_shown(self) -> bool:
        return any(problem.shown for problem in self._findings.values())

    def record(self, check: str, problem: Problem | None) -> None:
        """Replace what `check` found before. None means that it finds nothing wrong."""
        if problem is not None:
            self._findings[check] = problem
            self.announce(problem.kind, problem.text)
        elif self._findings.pop(check, None) is None:
            return
        ranked = likeliest_first(self._findings.values())
        self.blocking = next((found for found in ranked if found.blocking), None)

    def announce(self, kind: str, text: str) -> None:
        if kind not in self.announced:
            self.announced[kind] = text
            self._on_notice(text)
