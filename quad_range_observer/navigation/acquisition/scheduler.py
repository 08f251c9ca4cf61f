"""When to fit, over which window, and the fit's share of each tick."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from enum import Enum

import numpy as np

from ..health.contradiction import TrackMonitor
from ..health.excitation import ExcitationMonitor
from ..health.trust import Reason
from ..measurements.blockage import LEAST_SHARE, blocked_ranges
from ..measurements.orientation import ORIENTATION
from ..measurements.range import RANGE
from ..measurements.velocity import VELOCITY
from ..motion.attitude_reference import AttitudeReference
from ..motion.model import MotionModel, Work
from ..samples import PoseHint
from ..settings import Settings
from ..state import State
from ..timeline import window as column
from ..timeline.step import Step
from ..timeline.window import FIT_WINDOWS, Batch, WindowBuffer
from ..tracking.track import Track
from .fit import Solution
from .multistart import multistart
from .noise_budget import error_factors, with_shown_noise, with_unproven_imu
from .recall import Recall
from .validation import Hint, bears_out, rivals, validate
from .window_model import FitProblem, WindowModel

# A tenth of a core. Pieces are counted, not timed, so that every replay gives the same numbers.
_PIECES_PER_SECOND = 300
# The pause after a fit grows until it lets a quarter of the window be new.
_FIRST_PAUSE_S, _LONGEST_PAUSE_S, _PAUSE_GROWTH = 0.5, 6.0, 1.4
_IMPROVE_PAUSE_S = 8.0  # Added where a fit cannot bring trust.
_LEAST_RANGES, _LEAST_SPAN_S = 12, 0.5  # Two ranges for each unknown of a straight line.
_FIRST_MOVE_S = 1.0  # A shorter disturbance takes a vehicle nowhere.
_HEADINGS = 4  # A fit finds its way from 45 degrees off.


class Goal(Enum):
    """Find a position, confirm or improve a doubtful track, or align a sound one."""

    FIND, CONFIRM, IMPROVE, HEADING = range(4)


class Acquisition:
    """Runs one multistart fit at a time, on the steps from number `first_step` on."""

    def __init__(self, motion: MotionModel, buffer: WindowBuffer, excitation: ExcitationMonitor):
        self._motion, self._buffer, self._excitation = motion, buffer, excitation
        self.goal, self._first_step = Goal.FIND, 0
        self._sound_step = self._fitted_step = 0
        self._backlog, self._blocked_share = deque[Step](), LEAST_SHARE
        self._hint: Hint | None = None
        self.error_factors: dict[str, float] = {}
        self.restart()

    def restart(self) -> None:
        """Abandon the fit under way, and start the next one soon."""
        self._work: Work[Track | Reason] | None = None
        self._pause_s, self._wait_s = _FIRST_PAUSE_S, 0.0

    def learn_from(self, monitor: TrackMonitor) -> None:
        """The site's share of blocked ranges, and since when the ranges are of the present path."""
        self._first_step = int(max(self._buffer.count - monitor.lost_s / self._buffer.dt, 0))
        self._blocked_share = monitor.share

    def forget_earlier(self) -> float:
        """No fit reaches further back than the last one. Returns the time since that began."""
        self._sound_step = self._fitted_step
        return (self._buffer.count - self._sound_step) * self._buffer.dt

    def take_hint(self, hint: PoseHint, recall: Recall | None = None) -> None:
        stddev_m = [each if 0 < each < 1e9 else math.inf for each in hint.position_stddev_m]
        self._hint = Hint(
            self._buffer.count, np.array(hint.position_map), np.array(stddev_m), recall
        )

    def drops_recall(self, still: bool, confirmed: Track | None) -> bool:
        """Whether a recalled pose has just been refuted. It lasts while the vehicle is `still`.

        It then moves on with the track, so that no later fit doubts the side that it has decided.
        """
        hint, count = self._hint, self._buffer.count
        if hint is None or hint.recall is None:
            return False
        if hint.recall.refuted:
            self._hint = None
            return True
        unbroken = (count - hint.step) * self._buffer.dt < _FIRST_MOVE_S
        if confirmed is not None and hint.recall.pending:
            hint.recall.confirm()
            unbroken = confirmed.mirror is None
        if unbroken:
            if confirmed is not None and confirmed.mirror is None:
                position_map = np.array(confirmed.filter.state.position)
                self._hint = hint._replace(step=count, position_map=position_map)
            elif still:
                self._hint = hint._replace(step=count)
        return False

    def consider(
        self,
        settings: Settings,
        goal: Goal,
        sources: Sequence[Callable[[], list[State]]],
        reference: AttitudeReference,
        ignored: list[str],
    ) -> None:
        """Start a fit if one is due and can succeed. The `sources` give its starts."""
        buffer, offset_rad = self._buffer, reference.heading_offset_rad()
        waiting = self._wait_s > -_IMPROVE_PAUSE_S * (goal is Goal.IMPROVE)
        if self._work or waiting or not self._can_succeed(settings, offset_rad is not None):
            return
        window = buffer.last(FIT_WINDOWS * buffer.span_s, max(self._first_step, self._sound_step))
        ranges = unblocked(window.batches[RANGE].without(ignored), window.dt, self._blocked_share)
        scant = len(ranges.at) < _LEAST_RANGES or window.duration_s < _LEAST_SPAN_S
        if scant or self._may_be_a_blockage(settings):
            return
        # The fit outlasts the buffer's views, so it gets copies.
        spent = (VELOCITY, ORIENTATION) if window.odometric else ()  # The path is made of these.
        batches = {
            kind: batch.select(batch.at >= 0)
            for kind, batch in window.batches.items()
            if len(batch.at) and kind not in spent
        }
        heading, free = None, offset_rad is None
        if offset_rad is not None and (window.odometric or not reference.absolute):
            heading = (offset_rad, reference.heading_variance_rad2(window))
        headings = _HEADINGS if free and self._excitation.shows_heading else 1
        if free and headings == 1:  # Nothing shows which way the antenna's arm points.
            tags_body = ranges.rows[:, column.TAG]
            tags_body[:, :2] = 0.0
        window = replace(window, steps=window.steps.copy(), batches=batches | {RANGE: ranges})
        known = (reference.gyro_bias, heading, free, headings, self._blocked_share)
        standing_rate = (reference.standing_rate, reference.gyro_bias_rad2_s2)
        problem = FitProblem(settings, self._motion, window, *known, standing_rate)
        problem = with_unproven_imu(problem) if self._excitation.differenced else problem
        guesses = [guess for source in sources for guess in source()]
        self._pause_s = self._pause_s if goal is self.goal else _FIRST_PAUSE_S
        self.goal, self._wait_s, self._work = goal, 0.0, self._acquire(problem, guesses)
        self._backlog.clear()
        self._fitted_step = window.first

    def advance(self, step: Step) -> Track | Reason | None:
        """Do this step's share of the work. A track that it gives has caught up with the step."""
        self._wait_s -= step.increment.dt
        if self._work is None:
            return None
        self._backlog.append(step)
        try:
            for _ in range(max(round(_PIECES_PER_SECOND * step.increment.dt), 3)):
                next(self._work)
        except StopIteration as done:
            outcome: Track | Reason = done.value
        except np.linalg.LinAlgError:
            outcome = Reason.NO_FIT
        else:
            return None
        # Fits that keep failing rest twice as long as they work.
        self._work, self._wait_s = None, max(self._pause_s, -2.0 * self._wait_s)
        self._pause_s = min(self._pause_s * _PAUSE_GROWTH, _LONGEST_PAUSE_S)
        return outcome

    def _can_succeed(self, settings: Settings, heading_known: bool) -> bool:
        excitation, alone = self._excitation, self._excitation.lone_beacon
        if not excitation.beacons_heard or (alone and not heading_known):
            return False
        # One direction without excitation leaves a mirror image, which the user can rule out.
        helped = not alone or self._hint is not None or settings.bounds.given
        return excitation.ok or (helped and excitation.directions >= settings.axes - 1)

    def _may_be_a_blockage(self, settings: Settings) -> bool:
        """With no beacon to spare, a blockage looks like a new position for a while."""
        new_s = (self._buffer.count - self._first_step) * self._buffer.dt
        spare = self._excitation.beacons_heard > settings.axes
        return self._first_step > 0 and not spare and new_s < self._buffer.ranging_span_s / 2

    def _acquire(self, problem: FitProblem, guesses: list[State]) -> Work[Track | Reason]:
        yield
        # With beacons to spare, a track that only lacks a heading has no rival to look for.
        # Nor have differences, whose guesses are their two intersections.
        spare = self._excitation.beacons_heard > problem.settings.axes + 1
        thorough = not (spare and (self.goal is Goal.HEADING or self._excitation.differenced))
        model, solutions = yield from multistart(problem, guesses, thorough)
        while solutions and (noisier := with_shown_noise(model, solutions[0])):
            model, solutions = yield from multistart(noisier, guesses, thorough)
        outcome = validate(model, solutions, self._hint)
        self._test_recall(model, solutions, outcome)
        if outcome is Reason.NO_FIT and spare and self.goal is Goal.FIND:
            # These beacons need no long window, and what fits no path may lie in its older half.
            self._sound_step = problem.window.first + len(problem.window.steps) // 2
        if isinstance(outcome, Track):
            self.error_factors = error_factors(model, solutions[0])
            outcome.reflect_on(self._excitation.mirror_plane)  # Catching up makes it surer.
        while self._backlog and isinstance(outcome, Track):
            yield
            outcome.advance(self._backlog.popleft())
        return outcome

    def _test_recall(
        self, model: WindowModel, solutions: list[Solution], outcome: Track | Reason
    ) -> None:
        """A heading that is wrong turns the whole path about a lone beacon, or lets none fit."""
        if (hint := self._hint) is None or hint.recall is None or not hint.recall.pending:
            return
        if hint.step < model.window.first:
            refuted = hint.recall.headed
        elif outcome is Reason.NO_FIT:
            refuted = hint.recall.headed and self._excitation.moves_horizontally
        else:
            refuted = not any(bears_out(model, each, hint) for each in rivals(solutions))
        if refuted:
            hint.recall.refute()


def unblocked(ranges: Batch, dt: float, share: float) -> Batch:
    """A robust loss is not enough: a fit would rather bend the path than pay for a whole burst."""
    rows, blocked = ranges.rows, np.zeros(len(ranges.at), dtype=bool)
    time_s = ranges.at * dt + rows[:, column.LAG_DT]
    links = ranges.links()
    for link in np.unique(links[~ranges.paired]):  # A step in a difference does not say whose.
        own = links == link
        variance_m2 = float(rows[own, column.VARIANCE].mean())
        blocked[own] = blocked_ranges(time_s[own], rows[own, column.VALUE], variance_m2, share)
    return ranges.select(~blocked & (rows[:, column.BLOCKED] == 0))
