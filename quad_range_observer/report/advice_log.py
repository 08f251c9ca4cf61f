"""The advice that the estimator gave, and when it gave it."""

from __future__ import annotations

import re
from typing import NamedTuple

from quad_range_observer.navigation.results import Estimate, Status

_MOST_ENTRIES = 8000
_QUOTED_OR_DECIMAL = re.compile(r"('[^' ]*')|[-+]?\d+\.\d+")


class TrustState(NamedTuple):
    """Why a position is not trusted, and which of its parts are known all the same."""

    reason: str
    trusted_xy: bool
    trusted_xyz: bool


class HeldAdvice(NamedTuple):
    """Advice whose words stayed the same for a time. `text` has its last numbers."""

    start_s: float
    end_s: float
    state: TrustState
    text: str

    @property
    def length_s(self) -> float:
        return self.end_s - self.start_s

    @property
    def wording(self) -> str:
        """Without the measured numbers. A quoted id stays, even if it looks like one."""
        return _QUOTED_OR_DECIMAL.sub(r"\1", self.text)


class AdviceLog:
    """`entries` are in the order of time. Of too many, the longest are kept.

    `is_behind` is true while no status has been added in the present state of trust.
    """

    def __init__(self) -> None:
        self.entries: list[HeldAdvice] = []
        self.is_behind = False
        self._state, self._since_s, self._is_open = TrustState("", False, False), 0.0, False

    def add_estimate(self, time_s: float, estimate: Estimate) -> None:
        state = (estimate.reason, estimate.trusted_xy, estimate.trusted_xyz)
        if state != self._state:
            self._close(time_s)
            self._state, self.is_behind = TrustState(*state), True

    def add_status(self, time_s: float, status: Status) -> None:
        """One that speaks of another reason than the newest estimate's is not its advice."""
        if status.reason != self._state.reason:
            return
        self.is_behind = False
        entry = HeldAdvice(self._since_s, time_s, self._state, status.advice)
        if self._is_open and entry.wording != self.entries[-1].wording:
            self._close(time_s)
            entry = entry._replace(start_s=time_s)
        if self._is_open:
            self.entries[-1] = entry
        elif status.advice:
            self._make_room()
            self.entries.append(entry)
            self._is_open = True

    def longest(self, reason: str) -> HeldAdvice | None:
        own = (each for each in self.entries if each.state.reason == reason)
        return max(own, key=lambda each: each.length_s, default=None)

    def _close(self, time_s: float) -> None:
        if self._is_open:
            self.entries[-1] = self.entries[-1]._replace(end_s=time_s)
        self._since_s, self._is_open = time_s, False

    def _make_room(self) -> None:
        if len(self.entries) >= _MOST_ENTRIES:
            by_length = sorted(self.entries, key=lambda each: each.length_s)
            self.entries = sorted(by_length[_MOST_ENTRIES // 2 :])
