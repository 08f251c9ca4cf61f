"""The smoothed trajectory: a track run backward from its end, then a Rauch-Tung-Striebel pass."""

import copy
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...geometry.rotation import multiply, rotate
from ...geometry.vectors import Array, subtract
from ..health.common_faults import FaultLevels
from ..health.mirror import Mirror, Plane
from ..health.trust import Doubts, Radii, Reason
from ..layout import Layout
from ..measurements.range import RANGE_BIAS
from ..modes import Mode, transition
from ..publication import base_covariance, estimate_of, heading_bound_rad, spread_of
from ..results import Estimate
from ..state import State
from ..timeline.step import Step
from .track import Track, published_covariance

_SNAPSHOT_STEPS = 25  # So many steps at a track's end may stay unsmoothed.
_BLOCK_STEPS = 500  # Their covariances take a few MB.
_PRIOR_INFLATION = 16.0  # The forward filter has seen the same data, so it is only a weak prior.
_UNTRUSTED: dict[str, Any] = dict.fromkeys(
    ("trusted", "trusted_xy", "trusted_xyz", "trusted_heading"), False
)


class Entry(NamedTuple):
    """One step, what was published for it, its window, and what the integrity monitor found.

    A sensor that is at fault may have been so for `faulty_s`, which is infinite for a setting.
    """

    step: Step
    estimate: Estimate | None
    window_s: float
    mirror_plane: Plane | None
    height_m2: float
    objections: Doubts
    faults: FaultLevels
    faulty_s: float


class _Filtered(NamedTuple):
    """One step of the backward filter. `carried` is F P, of the step filtered before it."""

    state: State
    covariance: Array
    predicted: Array
    correction: Array
    carried: Array
    layout: Layout
    heading_known: bool
    mirror: Mirror | None
    objection: Reason | None
    lasting: Doubts


class History:
    """All that a Navigator's filters were given, and where its tracks ended."""

    def __init__(self) -> None:
        # From one restart to the next: the entries, and each track's last confirmed step and copy.
        self._runs: list[tuple[list[Entry], dict[int, tuple[int, Track]]]] = []

    def begin(self) -> None:
        self._runs.append(([], {}))

    def append(self, entry: Entry, confirmed: Track | None, track_id: int) -> None:
        entries, ends = self._runs[-1]
        if len(entries) % _SNAPSHOT_STEPS == 0 and confirmed and _can_start(confirmed):
            ends[track_id] = (len(entries), copy.deepcopy(confirmed))
        entries.append(entry)

    def smoothed(self) -> Iterator[Estimate]:
        """Where no track reaches, or a sensor may have been at fault, the filter's estimate stands.

        None is trusted from before a wrong setting was last seen.
        """
        for entries, ends in self._runs:
            reaches = (
                k - e.faulty_s / e.step.increment.dt if e.faulty_s else math.inf
                for k, e in enumerate(entries)
            )
            faulty_from = np.minimum.accumulate([*reaches][::-1])[::-1]
            for index, estimate in _smoothed(entries, ends.values()):
                if faulty_from[index] <= index:
                    estimate = entries[index].estimate
                if estimate is not None:
                    yield (
                        estimate._replace(**_UNTRUSTED, reason=Reason.FAULTY.value)
                        if faulty_from[index] == -math.inf
                        else estimate
                    )


def _can_start(track: Track) -> bool:
    """With its prior inflated, a track needs clear links to hold it."""
    return not (track.objection() or track.monitor.starved_by(track.monitor.blocked()))


def _smoothed(
    entries: list[Entry], ends: Iterable[tuple[int, Track]]
) -> Iterator[tuple[int, Estimate | None]]:
    done = 0
    for last, track in ends:
        for index, estimate in _Pass(entries, done, last, track).estimates():
            yield from ((k, entries[k].estimate) for k in range(done, index))
            yield index, estimate
            done = index + 1
    yield from ((k, entries[k].estimate) for k in range(done, len(entries)))


class _Pass:
    """Smooths from the track at step `last` back to step `first`, or as far as the track holds.

    Only a copy of the track is kept for each block of steps. The block is filtered again when
    its turn comes, so that memory does not hold a covariance for every step.
    """

    def __init__(self, entries: list[Entry], first: int, last: int, track: Track) -> None:
        self._entries, self._last, self._arm_m = entries, last, track.unknown_arm_m
        self._window_steps = round(entries[-1].window_s / entries[-1].step.increment.dt)
        self._blocks: list[tuple[range, Track, Doubts]] = []
        track, doubts = copy.deepcopy(track), Doubts()
        track.inflate(_PRIOR_INFLATION)
        for start in range(last - 1, first - 1, -_BLOCK_STEPS):
            indices = range(start, max(start - _BLOCK_STEPS, first - 1), -1)
            before = copy.deepcopy(track)
            block = list(self._filter(indices, track, doubts))
            self._blocks.append((indices[: len(block)], before, doubts))
            if len(block) < len(indices):
                break
            doubts = block[-1].lasting

    def estimates(self) -> Iterator[tuple[int, Estimate | None]]:
        """With dx the filtered error, G its gain and s the smoothed error of the step before,

        s' = dx + G s,      P_s' = P+ + G (P_s - P-) G'.
        """
        earlier: tuple[_Filtered, Array, Array] | None = None
        for indices, track, doubts in reversed(self._blocks):
            block = list(self._filter(indices, track, doubts))
            for index, filtered in zip(reversed(indices), reversed(block), strict=True):
                error, P = filtered.correction, filtered.covariance
                if earlier is not None:
                    last, last_error, last_P = earlier
                    G = np.linalg.solve(last.predicted, last.carried).T
                    shared = slice(len(last.predicted))  # States that joined since say nothing.
                    error = error + G @ last_error[shared]
                    P = P + G @ (last_P[shared, shared] - last.predicted) @ G.T
                earlier = (filtered, error, P)
                yield index, self._estimate(index, filtered, error, (P + P.T) / 2)

    def _filter(self, indices: range, track: Track, doubts: Doubts) -> Iterator[_Filtered]:
        """No fit confirms this track again, so its `doubts` last."""
        filter_ = track.filter
        for index in indices:
            step, later = self._entries[index].step, self._entries[index + 1].step
            review = index % _SNAPSHOT_STEPS == 0
            conditions = track.conditions(self._plane(index)) if review else set()
            row = transition(Mode.VERIFYING, conditions)
            if later.gap or (row and row.targets[Mode.VERIFYING] is Mode.ACQUIRING):
                return
            # Within the last window, the doubt would only be that of the inflated prior.
            settled = self._last - index > self._window_steps
            reason, found = row.reason if row and settled else None, self._entries[index].objections
            doubts = Doubts(doubts.xy or reason or found.xy, doubts.xyz or reason or found.xyz)
            level = multiply(later.level_attitude, later.increment.rotation)
            back = later.increment.reversed()
            step = replace(step, increment=back, level_attitude=level, standing=later.standing)
            before = filter_.P
            track.keep_time(step)
            filter_.predict(step)
            carried = filter_.propagate() @ before
            predicted = filter_.P + np.diag(filter_.P.diagonal() * 1e-9 + 1e-20)
            track.update(step)
            for k in filter_.widened.keys() & range(len(predicted)):
                predicted[k, k] += filter_.widened[k]
            forward = self._entries[index].estimate
            if review and (settled or (forward is not None and not forward.trusted_xyz)):
                track.reflect_on(self._plane(index))
            yield _Filtered(
                filter_.state, filter_.P, predicted, filter_.correction, carried, filter_.layout,
                filter_.motion.heading_known, track.mirror, track.objection(), doubts,
            )  # fmt: skip

    def _plane(self, index: int) -> Plane | None:
        """The excitation around a step is that of the windows that hold it."""
        ends = [min(index + k * self._window_steps // 2, len(self._entries) - 1) for k in range(3)]
        planes = [self._entries[end].mirror_plane for end in ends]
        return None if None in planes else planes[1]

    def _estimate(self, index: int, filtered: _Filtered, error: Array, P: Array) -> Estimate | None:
        step, forward, *_, height_m2, _, faults, _ = self._entries[index]
        xy, xyz = (filtered.objection or doubt for doubt in filtered.lasting)
        if forward is None or (xy and forward.trusted_xy):
            return forward
        if forward.trusted_xyz and (xyz or filtered.mirror):
            return forward
        state, known = filtered.state.corrected(error, filtered.layout), self._entries[-1].faults
        unseen = known.latency_s2 * np.outer(state.velocity, state.velocity)
        unseen += known.scale2 * faults.by_scale_m2
        P = base_covariance(step, state, published_covariance(P, filtered.heading_known), unseen)
        P, bounds, _ = spread_of(P, state.position, self._arm_m, filtered.mirror, height_m2)
        health = step.settings.health
        aligned = xy is None and heading_bound_rad(P) <= health.max_heading_error
        if bounds.xy_m > health.max_position_error:
            xy = xy or Reason.UNCERTAIN
        if bounds.xyz_m > health.max_position_error or filtered.mirror:
            xyz = xyz or xy or Reason.NO_HEIGHT
        bias_m = state.errors.item(filtered.layout.places[RANGE_BIAS, ""])
        # The filter's ball holds the truth, so any ball around that one does.
        base = subtract(state.position, rotate(state.attitude, step.settings.imu.mounting_position))
        apart_m = math.dist(base[: (axes := 2 + forward.trusted_xyz)], forward.position_map[:axes])
        if forward.trusted_xy and apart_m > 2.0 * health.max_position_error:
            # One of the two breaks its promise, and a pass notices late that it is lost.
            return forward._replace(**_UNTRUSTED, reason=Reason.CONTRADICTED.value)
        radii = Radii(
            forward.protection_radius_xy_m + math.dist(base[:2], forward.position_map[:2]),
            forward.protection_radius_m + math.dist(base, forward.position_map),
        )
        pe = (forward.pe_level, forward.pe_ok)
        return estimate_of(step, state, P, bias_m, pe, Doubts(xy, xyz), aligned, radii)
