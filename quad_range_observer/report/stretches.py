"""The stretches of a run in which the position cannot be used, each with its reason."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from quad_range_observer.report.collector import Collector
from quad_range_observer.report.scoring import Truth

MAX_STRETCHES = 1000
_TRUSTED, _WRONG, _MISSING, _JUMP = -1, -2, -3, -4  # Other states are the numbers of reasons.
_SHORTEST_GAP_S = 0.5
_GAP_STEPS = 2.5


class Stretch(NamedTuple):
    """It ends at the first estimate that is no longer part of it."""

    start_s: float
    end_s: float
    kind: Literal["untrusted", "wrong", "missing"]
    reason: str


def longest_step_s(collected: Collector) -> float:
    """Two estimates that are further apart than this have a gap between them."""
    return max(_SHORTEST_GAP_S, _GAP_STEPS * collected.duration_s / max(len(collected) - 1, 1))


def find_stretches(
    collected: Collector, truth: Truth | None, limit_m: float
) -> tuple[list[Stretch], float]:
    """If there are too many, those of one reason are joined over pauses up to the time returned."""
    pause_s = 0.0
    while (found := _joined(_each_stretch(collected, truth, limit_m), pause_s)) is None:
        pause_s = 2 * pause_s or 0.25
    return found, pause_s


def _joined(stretches: Iterator[Stretch], pause_s: float) -> list[Stretch] | None:
    found: list[Stretch] = []
    latest: dict[str, int] = {}
    for stretch in stretches:
        index = latest.get(stretch.reason)
        if index is not None and stretch.start_s - found[index].end_s <= pause_s:
            found[index] = found[index]._replace(end_s=stretch.end_s)
        elif len(found) == MAX_STRETCHES:
            return None
        else:
            latest[stretch.reason] = len(found)
            found.append(stretch)
    return found


def _each_stretch(collected: Collector, truth: Truth | None, limit_m: float) -> Iterator[Stretch]:
    reasons = list(collected.reasons)
    start_s, state = 0.0, _TRUSTED
    for time_s, following in _changes(collected, truth, limit_m):
        if state == _WRONG:
            reason = f"trusted, but more than {limit_m:g} m from the truth"
            yield Stretch(start_s, time_s, "wrong", reason)
        elif state == _MISSING:
            yield Stretch(start_s, time_s, "missing", "no estimate was made")
        elif state == _JUMP:
            yield Stretch(start_s, time_s, "missing", "the clock jumped, and the jump is cut out")
        elif state != _TRUSTED:
            yield Stretch(start_s, time_s, "untrusted", reasons[state])
        start_s, state = time_s, following


def _changes(
    collected: Collector, truth: Truth | None, limit_m: float
) -> Iterator[tuple[float, int]]:
    """Each time at which a new state begins."""
    last_s, last_stamp_s, last_state = 0.0, collected.first_stamp_s, _TRUSTED
    for block in collected.estimate_blocks():
        states = np.where(block.trusted, _TRUSTED, block.reason)
        if truth is not None:
            distance_m = np.linalg.norm(block.position_map - truth.positions_for(block), axis=1)
            states[block.trusted & (distance_m > limit_m)] = _WRONG
        before_s = np.append(last_s, block.elapsed_s[:-1])
        after_gap = block.elapsed_s - before_s > longest_step_s(collected)
        stamp_step_s = np.diff(block.stamp_s, prepend=last_stamp_s)
        after_jump = (block.elapsed_s == before_s) & (np.abs(stamp_step_s) > _SHORTEST_GAP_S)
        changed = np.diff(states, prepend=last_state) != 0
        for row in np.flatnonzero(after_gap | after_jump | changed):
            if after_gap[row] or after_jump[row]:
                yield round(float(before_s[row]), 3), _MISSING if after_gap[row] else _JUMP
            yield round(float(block.elapsed_s[row]), 3), int(states[row])
        last_s, last_stamp_s, last_state = block.elapsed_s[-1], block.stamp_s[-1], states[-1]
    yield round(collected.duration_s, 3), _TRUSTED
