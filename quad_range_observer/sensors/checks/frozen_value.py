"""Notices a reading that had noise, and now repeats one value under fresh stamps."""

from __future__ import annotations

import math
from collections import deque
from itertools import pairwise

_KEPT, _LEAST_LEVELS, _LEAST_REVERSALS = 20, 12, 5  # A coarse or a smooth signal has fewer.
_REST_SHARE = 0.1  # Of the largest reading. Calibrated encoders at rest give a small constant.
_LEAST_REPEATS, _LEAST_NS = 10, 1_000_000_000


class FrozenValue:
    """A reading may rest near 0, and saturate at the largest or the least value that it had."""

    def __init__(self) -> None:
        self._recent: deque[float] = deque([math.nan], maxlen=_KEPT)
        self._least, self._most = math.inf, -math.inf
        self._repeats = self._changed_ns = 0

    def add(self, stamp_ns: int, value: float) -> bool:
        """Whether it is frozen."""
        if value != (last := self._recent[-1]):
            self._least, self._most = min(self._least, last), max(self._most, last)
            if self._repeats >= _LEAST_REPEATS:
                self._recent.clear()
            self._recent.append(value)
            self._repeats, self._changed_ns = 0, stamp_ns
            return False
        self._repeats += 1
        lasts = self._repeats >= _LEAST_REPEATS and stamp_ns - self._changed_ns >= _LEAST_NS
        moving = abs(value) > _REST_SHARE * max(-self._least, self._most)
        return lasts and moving and self._least < value < self._most and self._had_noise()

    def _had_noise(self) -> bool:
        rises = [after > before for before, after in pairwise(self._recent)]
        reversals = sum(one != other for one, other in pairwise(rises))
        return len(set(self._recent)) >= _LEAST_LEVELS and reversals >= _LEAST_REVERSALS
