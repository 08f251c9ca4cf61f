"""With no IMU and no odometry: the grid follows the ranges' stamps."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from ...geometry.vectors import ZERO
from ..settings import Settings
from ..state import Increment
from .grid import Grid, Tick
from .intake import SAMPLES_TO_BELIEVE_A_LEAP, SUSPECT_LEAP_S

_MISSED_RANGES = 3


class RangeClock:
    """A range completes the ticks before its stamp, so all ranges of one stamp share a tick.

    A stamp that leaps is believed once the next ones follow it. `on_start` is as for a Clock.
    """

    def __init__(self, on_start: Callable[[int, int | None], None]) -> None:
        self.last_ns: int | None = None
        self._grid: Grid | None = None
        self._on_start, self._interval_ns, self._leapt_ns = on_start, 0, list[int]()

    @property
    def now_ns(self) -> int | None:
        return self._grid.start_ns if self._grid else None

    def stop(self) -> None:
        self._grid = None

    def ticks(self, stamp_ns: int, settings: Settings) -> Iterator[Tick]:
        if self._grid is None or self.last_ns is None:
            self._start(stamp_ns, None, settings)
            return
        ahead_ns, gap_ns = stamp_ns - self._grid.start_ns, settings.restart_gap * 1e9
        usual_ns = min(
            max(settings.sensor_timeout * 1e9, _MISSED_RANGES * self._interval_ns), gap_ns
        )
        late_ns = max(SUSPECT_LEAP_S, settings.range.max_delay) * 1e9
        if stamp_ns < self.last_ns - late_ns or ahead_ns > usual_ns:
            before_ns = self._leapt_ns[-1] if self._leapt_ns else stamp_ns
            if not self._follows(stamp_ns, gap_ns):
                return
            if not 0 < ahead_ns <= gap_ns + stamp_ns - self._leapt_ns[0]:
                self._start(stamp_ns, ahead_ns, settings)
            self.last_ns = before_ns
        self._leapt_ns.clear()
        if stamp_ns > self.last_ns:
            # Ranges may come in bursts, so a long interval is forgotten only as time passes.
            interval_ns = stamp_ns - self.last_ns
            self._interval_ns = max(interval_ns, self._interval_ns - interval_ns)
            self.last_ns = stamp_ns
        yield from self.ticks_after(-1)

    def ticks_after(self, elapsed_ns: int) -> Iterator[Tick]:
        """Those up to so long after the latest range."""
        grid = self._grid
        while grid and self.last_ns is not None and grid.next_ns <= self.last_ns + elapsed_ns:
            stamp_ns = grid.next_ns
            yield Tick(stamp_ns, Increment(grid.advance()), ZERO, None, 0.0, 0.0, 0.0, False)

    def _follows(self, stamp_ns: int, gap_ns: float) -> bool:
        leapt = self._leapt_ns
        if leapt and not -SUSPECT_LEAP_S * 1e9 <= stamp_ns - leapt[-1] <= gap_ns:
            leapt.clear()
        if not leapt or stamp_ns > leapt[-1]:
            leapt.append(stamp_ns)
        return len(leapt) >= SAMPLES_TO_BELIEVE_A_LEAP

    def _start(self, stamp_ns: int, leap_ns: int | None, settings: Settings) -> None:
        self._on_start(stamp_ns, leap_ns)
        self._grid, self.last_ns = Grid(settings, stamp_ns), stamp_ns
