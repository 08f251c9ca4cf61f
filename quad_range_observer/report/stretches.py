"""The stretches of a run in which the position cannot be used in full, each with its reason."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from quad_range_observer.navigation.health.trust import Reason
from quad_range_observer.navigation.settings.estimator import HealthSettings
from quad_range_observer.report.accuracy import PLAN, WHOLE
from quad_range_observer.report.collector import MAX_TEXTS, Collector, EstimateBlock
from quad_range_observer.report.truth import Truth
from quad_range_observer.report.wording import degrees

MAX_STRETCHES = 1000
_TRUSTED, _FLAT, _WRONG, _WRONG_PLAN, _WRONG_HEADING, _MISSING, _JUMP = range(-7, 0)
# Other states are the number of a reason, plus this for each of the plan and the height if known.
_PART = MAX_TEXTS + 1
_SHORTEST_GAP_S = 0.5
_GAP_STEPS = 2.5
NO_ESTIMATE, CLOCK_JUMP = "no estimate was made", "the clock jumped, and the jump is cut out"

Kind = Literal["untrusted", "plan", "unaligned", "wrong", "missing"]


class Stretch(NamedTuple):
    """It ends at the first estimate that is no longer part of it.

    Of the kind `plan` only the horizontal position is known, and of `unaligned` all but a
    heading that is required.
    """

    start_s: float
    end_s: float
    kind: Kind
    reason: str


def longest_step_s(collected: Collector) -> float:
    """Two estimates that are further apart than this have a gap between them."""
    return max(_SHORTEST_GAP_S, _GAP_STEPS * collected.duration_s / max(len(collected) - 1, 1))


def find_stretches(
    collected: Collector, truth: Truth | None, health: HealthSettings
) -> tuple[list[Stretch], float]:
    """If there are too many, those of one reason are joined over pauses up to the time returned."""
    pause_s = 0.0
    while (found := _joined(_each_stretch(collected, truth, health), pause_s)) is None:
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


def _each_stretch(
    collected: Collector, truth: Truth | None, health: HealthSettings
) -> Iterator[Stretch]:
    meanings = _meanings(list(collected.reasons), health)
    start_s, state = 0.0, _TRUSTED
    for time_s, following in _changes(collected, truth, health):
        if state != _TRUSTED:
            yield Stretch(start_s, time_s, *meanings[state])
        start_s, state = time_s, following


def shown_reason(reason: str, trusted_xy: bool, trusted_xyz: bool) -> str:
    """The reason of a stretch whose estimates have this reason and these flags."""
    flat = Reason.NO_HEIGHT.value
    if trusted_xyz or not trusted_xy or reason == flat:
        return reason
    rest = "not the heading" if reason == Reason.UNALIGNED.value else f"the rest: {reason}"
    return f"{flat} ({rest})"


def _meanings(reasons: list[str], health: HealthSettings) -> dict[int, tuple[Kind, str]]:
    off, flat = f"more than {health.max_position_error:g} m from the truth", Reason.NO_HEIGHT.value
    turned = f"more than {degrees(health.max_heading_error)} from the truth"
    meanings: dict[int, tuple[Kind, str]] = {
        _FLAT: ("plan", flat),
        _WRONG: ("wrong", f"trusted, but {off}"),
        _WRONG_PLAN: ("wrong", f"trusted horizontally, but {off}"),
        _WRONG_HEADING: ("wrong", f"the heading is trusted, but {turned}"),
        _MISSING: ("missing", NO_ESTIMATE),
        _JUMP: ("missing", CLOCK_JUMP),
    }
    for number, reason in enumerate(reasons):
        meanings[number] = ("untrusted", reason)
        meanings[number + _PART] = ("plan", shown_reason(reason, True, False))
        meanings[number + 2 * _PART] = ("unaligned", reason)
    return meanings


def _states(block: EstimateBlock, truth: Truth | None, health: HealthSettings) -> NDArray[np.int64]:
    doubted = block.reason + _PART * block.trusted_xy + _PART * block.trusted_xyz
    states = np.where(block.trusted, np.where(block.trusted_xyz, _TRUSTED, _FLAT), doubted)
    if truth is None:
        return states
    if health.require_heading:
        turned = abs(truth.heading_errors_rad(block)) > health.max_heading_error
        states[block.trusted_heading & turned] = _WRONG_HEADING
    errors = block.position_map - truth.positions_for(block)
    for promise, state in ((PLAN, _WRONG_PLAN), (WHOLE, _WRONG)):
        off = promise.distance_m(errors) > health.max_position_error
        states[promise.given(block) & off] = state
    return states


def _changes(
    collected: Collector, truth: Truth | None, health: HealthSettings
) -> Iterator[tuple[float, int]]:
    """Each time at which a new state begins."""
    last_s, last_stamp_s, last_state = 0.0, collected.first_stamp_s, _TRUSTED
    for block in collected.estimate_blocks():
        states = _states(block, truth, health)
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
