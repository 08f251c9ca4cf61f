"""When messages came in, where the middleware tells only when they were sent."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate


class SenderClock:
    """The clock of a topic's publisher, which on another machine may be off by any amount.

    A message came in after its queue was last seen empty, and before it was taken. The clock is
    held to be ours until that rules it out, and is then corrected by the least that fits.
    """

    def __init__(self) -> None:
        self._behind_ns = 0

    def arrivals_ns(self, sent_ns: Sequence[int], empty_ns: int, taken_ns: int) -> list[int]:
        """Of the messages that one queue held. They keep their order, whatever their times."""
        self._behind_ns = min(max(self._behind_ns, empty_ns - sent_ns[0]), taken_ns - sent_ns[-1])
        times_ns = (min(max(one + self._behind_ns, empty_ns), taken_ns) for one in sent_ns)
        return list(accumulate(times_ns, max))
