"""The smoothed trajectory: a track run backward from its end, then a Rauch-Tung-Striebel pass."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from quad_range_observer.navigation.estimator import Supervisor
from quad_range_observer.navigation.geometry import Array, Vector, multiply
from quad_range_observer.navigation.health.trust import Reason, error_bound_m, near_mirror
from quad_range_observer.navigation.publication import base_covariance, estimate_of
from quad_range_observer.navigation.results import Estimate
from quad_range_observer.navigation.settings import Settings
from quad_range_observer.navigation.timeline.step import Step
from quad_range_observer.navigation.tracking.filter import State
from quad_range_observer.navigation.tracking.track import Track, published_covariance

_SNAPSHOT_STEPS = 25
_BLOCK_STEPS = 500
# The forward filter has seen the same data, so its result may only be a weak prior.
_PRIOR_INFLATION = 16.0


class _Entry(NamedTuple):
    step: Step
    estimate: Estimate | None
    mirror_plane: tuple[Vector, Vector] | None


@dataclass
class _Anchor:
    """A copy of a confirmed track, from just before the end of its life."""

    index: int
    track: Track
    lineage: int


@dataclass
class _Run:
    """From one restart to the next."""

    entries: list[_Entry] = field(default_factory=list)
    anchors: list[_Anchor] = field(default_factory=list)
    window_steps: int = 0


class _Filtered(NamedTuple):
    """One step of the backward filter. `gain` carries a correction to the step after it."""

    state: State
    covariance: Array
    predicted: Array
    correction: Array
    gain: Array
    heading_known: bool
    doubt: Reason | None


class History:
    """All that a Navigator's filters were given, and where its tracks ended."""

    def __init__(self) -> None:
        self._runs: list[_Run] = []

    def begin(self) -> None:
        self._runs.append(_Run())

    def append(self, step: Step, estimate: Estimate | None, supervisor: Supervisor) -> None:
        run, track, excitation = self._runs[-1], supervisor.track, supervisor.excitation
        run.window_steps = round(supervisor.window.span_s / step.increment.dt)
        index = len(run.entries)
        run.entries.append(_Entry(step, estimate, excitation.mirror_plane))
        if (
            index % _SNAPSHOT_STEPS
            or track is None
            or supervisor.lapse
            or track.unsettled
            or track.misaligned_s
        ):
            return
        if run.anchors and run.anchors[-1].lineage == supervisor.lineage:
            run.anchors.pop()
        run.anchors.append(_Anchor(index, copy.deepcopy(track), supervisor.lineage))

    def smoothed(self, settings: Settings) -> Iterator[Estimate]:
        """Where no track reaches, the filter's own estimate stands."""
        for run in self._runs:
            done = 0
            for anchor in run.anchors:
                for index, estimate in _Pass(run, anchor, done, settings).estimates():
                    yield from _unsmoothed(run.entries[done:index])
                    done = index + 1
                    if estimate is not None:
                        yield estimate
            yield from _unsmoothed(run.entries[done:])


def _unsmoothed(entries: list[_Entry]) -> Iterator[Estimate]:
    return (entry.estimate for entry in entries if entry.estimate is not None)


class _Pass:
    """Smooths from an anchor back to step `first`, or as far as the track holds.

    Only a copy of the track is kept for each block of steps. The block is filtered again when
    its turn comes, so that memory does not hold a covariance for every step.
    """

    def __init__(self, run: _Run, anchor: _Anchor, first: int, settings: Settings) -> None:
        self._run, self._last, self._settings = run, anchor.index, settings
        self._blocks: list[tuple[range, Track, Reason | None]] = []
        track = copy.deepcopy(anchor.track)
        track.turn_back(_PRIOR_INFLATION)
        lapse = None
        for start in range(anchor.index - 1, first - 1, -_BLOCK_STEPS):
            indices = range(start, max(start - _BLOCK_STEPS, first - 1), -1)
            before = (copy.deepcopy(track), lapse)
            count = 0
            for count, (_, lapse) in enumerate(self._filter(indices, track, before[1]), 1):  # noqa: B007
                pass
            self._blocks.append((indices[:count], *before))
            if count < len(indices):
                break

    def estimates(self) -> Iterator[tuple[int, Estimate | None]]:
        """With x+ the filtered state, G its gain and s the smoothed state of the step before,

        s' = x+ + G (s - x-),      P_s' = P+ + G (P_s - P-) G'.
        """
        earlier: tuple[_Filtered, Array, Array] | None = None
        for indices, track, lapse in reversed(self._blocks):
            block = [each for each, _ in self._filter(indices, track, lapse)]
            for index, filtered in zip(reversed(indices), reversed(block), strict=True):
                error, covariance = np.zeros(len(filtered.covariance)), filtered.covariance
                if earlier is not None:
                    last, last_error, last_covariance = earlier
                    gain = np.linalg.solve(last.predicted, last.gain).T
                    error = gain @ (last_error + last.correction)
                    covariance = covariance + gain @ (last_covariance - last.predicted) @ gain.T
                earlier = (filtered, error, covariance)
                yield index, self._estimate(index, filtered, error, covariance)

    def _filter(
        self, indices: range, track: Track, lapse: Reason | None
    ) -> Iterator[tuple[_Filtered, Reason | None]]:
        entries, filter_ = self._run.entries, track.filter
        for index in indices:
            later = entries[index + 1].step
            if later.blind or track.fault() is not None:
                return
            level = multiply(later.level_attitude, later.increment.rotation)
            step = entries[index].step
            step = step._replace(increment=later.increment.reversed(), level_attitude=level)
            track.prepare(step)
            before = filter_.covariance
            filter_.predict(step)
            predicted = filter_.covariance + np.diag(filter_.covariance.diagonal() * 1e-9 + 1e-20)
            gain = filter_.transition @ before
            track.update(step)
            if index % _SNAPSHOT_STEPS == 0 and self._last - index > self._run.window_steps:
                lapse = lapse or track.lapse() or self._mirror(index, track)
            doubt = (
                Reason.CONTRADICTED
                if track.unsettled
                else Reason.MISALIGNED
                if track.misaligned_s
                else lapse
            )
            copies = (filter_.covariance.copy(), predicted, filter_.correction.copy())
            yield _Filtered(filter_.state, *copies, gain, filter_.heading_known, doubt), lapse

    def _mirror(self, index: int, track: Track) -> Reason | None:
        """The excitation around a step is that of the windows that hold it."""
        entries, span = self._run.entries, self._run.window_steps
        planes = [
            entries[min(index + k * span // 2, len(entries) - 1)].mirror_plane for k in range(3)
        ]
        if None in planes:
            return None
        near = near_mirror(track.filter.state.position, track.filter.covariance, planes[1])
        return Reason.MIRROR if near else None

    def _estimate(
        self, index: int, filtered: _Filtered, error: Array, covariance: Array
    ) -> Estimate | None:
        step, forward, _ = self._run.entries[index]
        if forward is None or (filtered.doubt is not None and forward.trusted):
            return forward
        state, mounting = filtered.state.corrected(error), self._settings.imu.mounting_position
        motion = published_covariance(0.5 * (covariance + covariance.T), filtered.heading_known)
        motion = base_covariance(motion, state, mounting)
        certain = error_bound_m(motion) <= self._settings.health.max_position_error
        doubt = filtered.doubt or (None if certain else Reason.UNCERTAIN)
        return estimate_of(step, state, motion, mounting, (forward.pe_level, forward.pe_ok), doubt)
