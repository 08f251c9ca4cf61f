"""PX4's resets of its heading, which turn its quaternion while the vehicle does not turn."""

from __future__ import annotations

import math

from quad_range_observer.geometry.rotation import (
    Quaternion,
    from_rotvec,
    inverse,
    multiply,
    twist,
)

_COUNTS = 256
_REBOOT_NS = 1_000_000_000


class YawResets:
    """PX4 reports q+ = delta q-. Once a position is `proven` with q-, that turn is undone."""

    def __init__(self) -> None:
        self.proven, self._undone_rad = False, 0.0
        self._last: tuple[int, int, Quaternion] | None = None

    def prove(self) -> None:
        self.proven = True

    def forget(self) -> None:
        """PX4's present heading applies from now on."""
        self.proven, self._undone_rad = False, 0.0

    def turn_rad(self, stamp_ns: int, q: Quaternion, count: int, delta: Quaternion) -> float:
        """That of a reset since the last message, about the down axis. Mostly it is 0."""
        last, self._last = self._last, (stamp_ns, count, q)
        if last is None or count == last[1]:
            return 0.0
        if abs(stamp_ns - last[0]) > _REBOOT_NS:
            self.forget()
            return 0.0
        if (count - last[1]) % _COUNTS > 1:  # The message holds only the last of them.
            delta = multiply(q, inverse(last[2]))
        turn_rad = twist(delta) if math.isfinite(sum(delta)) else 0.0
        self._undone_rad += turn_rad * self.proven
        return turn_rad

    def undone(self, q: Quaternion) -> Quaternion:
        return multiply(from_rotvec(0.0, 0.0, -self._undone_rad), q) if self._undone_rad else q
