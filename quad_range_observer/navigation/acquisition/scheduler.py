"""When to search, over which stretch, and the search's share of each tick."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from quad_range_observer.navigation.acquisition.multistart import Seed, explore
from quad_range_observer.navigation.acquisition.validation import PositionHint, judge
from quad_range_observer.navigation.acquisition.window_model import Problem
from quad_range_observer.navigation.health.excitation import ExcitationMonitor
from quad_range_observer.navigation.health.trust import Reason
from quad_range_observer.navigation.measurements.blockage import without_blockages
from quad_range_observer.navigation.motion.attitude_reference import Reference
from quad_range_observer.navigation.motion.dead_reckoning import Work
from quad_range_observer.navigation.samples import PoseHint
from quad_range_observer.navigation.settings import Settings
from quad_range_observer.navigation.settings.estimator import BoundsSettings
from quad_range_observer.navigation.timeline.step import Step
from quad_range_observer.navigation.timeline.window import SEARCH_STRETCH, Stretch, Window
from quad_range_observer.navigation.tracking.track import Track

# Counted in pieces, not seconds, so that a replay gives the same numbers on any machine.
_PIECES_PER_SECOND = 300
_FIRST_PAUSE_S, _LONGEST_PAUSE_S, _PAUSE_GROWTH = 0.5, 6.0, 1.4
_IMPROVE_PAUSE_S = 8.0
_SHORT_SPAN_S = 3.0
_LEAST_SIGHTINGS = 12
_HEADINGS = 4


class Aim(Enum):
    """Find a position; or confirm a track's, improve on a vague one, or only add its heading."""

    FIND, CONFIRM, IMPROVE, HEADING = range(4)


@dataclass(frozen=True)
class Finding:
    """A search's outcome. A track has caught up with the present."""

    outcome: Track | Reason
    aim: Aim


class Finder:
    """Runs one search at a time. `since` is the first step that a search may use."""

    def __init__(self, settings: Settings, window: Window, reference: Reference) -> None:
        self.settings = settings
        self.since = 0
        self._window, self._reference = window, reference
        self._work: Work[Track | Reason] | None = None
        self._aim = Aim.FIND
        self._backlog: deque[Step] = deque()
        self._pause_s = _FIRST_PAUSE_S
        self._wait_s = 0.0
        self._attempts = 0
        self._hint: PositionHint | None = None

    def hurry(self) -> None:
        """Abandon the search under way, and start the next one soon."""
        self._work, self._pause_s, self._wait_s, self._attempts = None, _FIRST_PAUSE_S, 0.0, 0

    def take_hint(self, hint: PoseHint) -> None:
        stddev_m = [each if 0 < each < 1e9 else math.inf for each in hint.position_stddev_m]
        self._hint = PositionHint(
            self._window.count, np.array(hint.position_map), np.array(stddev_m)
        )
        self.hurry()

    def consider(
        self, step: Step, excitation: ExcitationMonitor, seeds: Sequence[Seed], aim: Aim
    ) -> None:
        """Start a search, if one is due and can succeed."""
        axes = 2 if self.settings.two_d_mode else 3
        beacons, span_s = excitation.beacons_heard, self._window.span_s
        # One beacon leaves a mirror image unless every direction is excited, or the user helps.
        unaided = beacons < 2 and self._hint is None and self.settings.bounds == BoundsSettings()
        if (
            self._work is not None
            or self._wait_s > (-_IMPROVE_PAUSE_S if aim is Aim.IMPROVE else 0.0)
            or (excitation.directions < axes - 1 and not excitation.ok)
            or (unaided and not excitation.ok)
            or (beacons < 2 and self._reference.heading_offset_rad() is None)
            or (aim is Aim.HEADING and not excitation.moves_horizontally)
        ):
            return
        # Enough beacons fix the position in a short stretch, which is less likely to be spoilt.
        short = beacons >= axes and aim is Aim.FIND and self._attempts % 2 == 0
        short_s = max(_SHORT_SPAN_S, 2 * _LEAST_SIGHTINGS * self._window.range_interval_s)
        stretch = self._window.last(short_s if short else SEARCH_STRETCH * span_s, self.since)
        whole, stretch = stretch, without_blockages(stretch)
        recent = min(whole.at[-_LEAST_SIGHTINGS:], default=0)
        if beacons <= axes + 1 and (stretch.at >= recent).sum() < 0.75 * (whole.at >= recent).sum():
            return  # A new track would take the rest of the blockage for the truth.
        # With no beacon to spare, a blocked line of sight looks like a new position for a while.
        rash = (
            self.since
            and beacons <= axes
            and self._window.count - self.since < (0.5 * span_s / stretch.dt)
        )
        if rash or len(stretch.at) < _LEAST_SIGHTINGS or stretch.duration_s < 0.5:
            self._attempts += short
            return
        problem = self._problem(stretch, step)
        headings = _HEADINGS if problem.heading_free and excitation.moves_horizontally else 1
        self._attempts, self._wait_s = self._attempts + 1, 0.0
        self._aim = aim
        self._backlog.clear()
        self._work = self._search(problem, seeds, headings, self._window.count - len(stretch.steps))

    def advance(self, step: Step) -> Finding | None:
        """Do this step's share of the work."""
        dt = step.increment.dt
        self._wait_s -= dt
        if self._work is None:
            return None
        self._backlog.append(step)
        try:
            for _ in range(max(round(_PIECES_PER_SECOND * dt), 3)):
                next(self._work)
        except StopIteration as done:
            outcome = done.value
        except np.linalg.LinAlgError:
            outcome = Reason.NO_FIT
        else:
            return None
        # Searches that keep failing rest twice as long as they work.
        self._work, self._wait_s = None, max(self._pause_s, -2.0 * self._wait_s)
        self._pause_s = min(self._pause_s * _PAUSE_GROWTH, _LONGEST_PAUSE_S)
        return Finding(outcome, self._aim)

    def _problem(self, stretch: Stretch, step: Step) -> Problem:
        reference, heading = self._reference, None
        if reference.fix is not None and reference.heading_offset_rad() is not None:
            start_ns = step.stamp_ns - round(stretch.duration_s * 1e9)
            heading = (reference.fix.offset_rad, reference.fix.variance_at(start_ns))
        origin = stretch.sightings[0, Stretch.PLACE].copy()
        if self.settings.two_d_mode:
            origin[2] = self.settings.height
        wander_m2 = step.wander_variance_m2
        return Problem(self.settings, stretch, origin, reference.absolute, heading, wander_m2)

    def _search(
        self, problem: Problem, seeds: Sequence[Seed], headings: int, first_step: int
    ) -> Work[Track | Reason]:
        yield
        gyro_bias, thorough = self._reference.gyro_bias, self._aim is not Aim.HEADING
        model, solutions = yield from explore(problem, gyro_bias, seeds, headings, thorough)
        hint = self._hint and replace(self._hint, step=self._hint.step - first_step)
        hint = hint if hint and hint.step >= 0 else None
        outcome = judge(model, solutions, list(self._window.beacon_numbers), hint, headings)
        while self._backlog and isinstance(outcome, Track):
            yield
            outcome.advance(self._backlog.popleft())
        return outcome
