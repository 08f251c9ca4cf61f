"""Holds back what blames the ranges, until it is clear that the IMU is not the cause."""

from __future__ import annotations

from collections.abc import Callable

from quad_range_observer.navigation.health.trust import Inference

_LONGEST_HOLD_NS = 20_000_000_000


class HeldNotices:
    """Takes the Navigator's notices. `on_hold` is called for each one that waits."""

    def __init__(self, on_notice: Callable[[str], None], on_hold: Callable[[], None]) -> None:
        self._on_notice, self._on_hold = on_notice, on_hold
        self._held: list[str] = []
        self._since_ns: int | None = None

    def __bool__(self) -> bool:
        return bool(self._held)

    def add(self, text: str) -> None:
        if isinstance(text, Inference):
            self._held.append(str(text))
            self._on_hold()
        else:
            self._on_notice(text)

    def is_overdue(self, stamp_ns: int) -> bool:
        self._since_ns = stamp_ns if self._since_ns is None else self._since_ns
        return abs(stamp_ns - self._since_ns) > _LONGEST_HOLD_NS

    def release(self, *, explained: bool) -> None:
        """Those that another problem has `explained` are dropped."""
        held, self._held, self._since_ns = self._held, [], None
        for text in () if explained else held:
            self._on_notice(text)
