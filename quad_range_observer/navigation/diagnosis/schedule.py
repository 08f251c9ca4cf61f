"""When the next diagnosis is due. Times are on the clock of the window's steps."""

import math

# A pause is half of the run so far, within these. An aid's fault may show in nothing else.
_LEAST_PAUSE_S, _AIDED_PAUSE_S, _LONGEST_PAUSE_S = 0.5, 10.0, 32.0
_CURRENT_S = 2.0
_HABIT_S = 30.0  # A doubt that a diagnosis has found idle is new again after half of this.


class Schedule:
    """Each time is the end of a window: that of the diagnosis `begun` last, and of the last that
    was `completed`.
    """

    def __init__(self) -> None:
        self.begun_s = self.completed_s = -math.inf
        self._judged_s, self._ended_s, self._worked_s = -math.inf, 0.0, 0.0
        self._doubts, self._longest_s = 0.0, _LONGEST_PAUSE_S
        self._working = self._wanted = self._expired = False

    def is_current(self, now_s: float) -> bool:
        """Whether the latest data have been judged. If not, they soon are."""
        self._wanted = self._expired or now_s - self.begun_s > _CURRENT_S
        return not self._expired and now_s - self._judged_s <= _CURRENT_S

    def expire(self) -> None:
        """The track has jumped, so what was said of it no longer holds."""
        self._expired, self._judged_s = True, -math.inf

    def is_due(self, now_s: float, doubts: int, asked: bool, found_s: float | None) -> bool:
        """`doubts` counts the sensors that the estimator finds at odds. Only a rise is urgent.

        It is `asked` to hear a new suspect. A fault that was `found` is watched ever more seldom.
        """
        if self._wanted or self._working:
            return self._wanted
        idle_s = now_s - self._ended_s
        usual, pause_s = max(self._doubts - idle_s / _HABIT_S, 0.0), self._ended_s / 2
        if found_s is not None:
            pause_s = (self._ended_s - found_s) / 4
        elif asked or doubts > usual + 0.5:
            pause_s = self._worked_s
        pause_s = min(max(pause_s, _LEAST_PAUSE_S), self._longest_s)
        if due := idle_s >= pause_s or doubts > usual + 1.5:
            self._doubts = max(doubts, usual)
        return due

    def begin(self, now_s: float, aided: bool) -> None:
        self.begun_s, self._longest_s = now_s, _AIDED_PAUSE_S if aided else _LONGEST_PAUSE_S
        self._working, self._wanted, self._expired = True, False, False

    def report(self, now_s: float, final: bool) -> None:
        self._judged_s = -math.inf if self._expired else self.begun_s
        if final:
            self.completed_s, self._working = self.begun_s, False
            self._ended_s, self._worked_s = now_s, now_s - self.begun_s
