"""When to diagnose, and which finding stands between one diagnosis and the next."""

import math
from collections.abc import Collection, Iterator

import numpy as np

from ..health.integrity import IntegrityMonitor
from ..motion.attitude_reference import AttitudeReference
from ..motion.model import MotionModel
from ..settings import Settings
from ..state import State
from ..timeline.window import WindowBuffer
from .case import has_aids, recent_problem
from .comparison import Report, diagnose
from .finding import CLEARLY, Finding
from .hypothesis import Culprit
from .range_faults import beacon_cause, proposed_faults

_PIECES_PER_SECOND = 400  # They are counted, not timed, so that every replay gives the same result.
# A pause is half of the run so far, within these. An aid's fault may show in nothing else.
_LEAST_PAUSE_S, _AIDED_PAUSE_S, _LONGEST_PAUSE_S = 0.5, 10.0, 32.0
_CURRENT_S = 2.0
_KEPT_S = 6.0  # Of the past, once a passing fault of the odometry has been found.
_HABIT_S = 30.0  # A doubt that a diagnosis has found idle is new again after half of this.
# A lesser gain is told only if a window with this share of new data shows the fault again.
_OVERWHELMING, _NEW_SHARE = 100.0, 0.3
_CLEARED = 3.0  # In chi-squared. A window that says nothing of a fault leaves less.


class Diagnosis:
    """`finding` is the latest, or an earlier one of a setting that the data have not yet cleared.

    It is `confirmed` once it may be told. A `suspicion` is that of a diagnosis under way.
    A `wrong_beacon` has led a track astray, and still fits worse than a sound one.
    """

    def __init__(self, motion: MotionModel, buffer: WindowBuffer, reference: AttitudeReference):
        self.finding: Finding | None = None
        self.suspicion: Finding | None = None
        self.confirmed, self.wrong_beacon = False, list[str]()
        self._motion, self._buffer, self._reference = motion, buffer, reference
        self._work: Iterator[Report | None] | None = None
        self._last = Report()
        self._suspected_s: dict[str, float] = {}
        self._doubts, self._wanted, self._aided, self._span_s = 0.0, False, False, 1.0
        # The ends of the windows of the diagnosis under way, of the last that gave any report, and
        # of the last that was completed; when that was; and where a passing fault was last seen.
        self._begun_s = self._judged_s = self._completed_s = self._ended_s = -math.inf
        self._first_s = self._found_s = 0.0

    @property
    def advice(self) -> str:
        """The finding's, if that may be told or is what withholds trust."""
        finding = self.finding
        told = finding and (self.confirmed or (finding.reach and finding.gain <= CLEARLY))
        return finding.text if finding and told else ""

    @property
    def told(self) -> dict[Culprit | None, str]:
        finding = self.finding
        return dict.fromkeys(finding.culprits, finding.text) if finding and self.confirmed else {}

    def excuses(self, beacon: str) -> bool:
        """Whether another fault explains why this beacon disagrees."""
        return self.finding is not None or bool({*self._last.beacons} - {beacon})

    def blamed(self, suspects: Collection[str]) -> list[str]:
        """The beacons or aids that were suspect before a diagnosis, which has not excused them."""
        self._suspected_s = dict.fromkeys(suspects, self._now_s) | self._suspected_s
        heard = [k for k, since_s in self._suspected_s.items() if since_s <= self._completed_s]
        self._suspected_s = {
            k: t for k, t in self._suspected_s.items() if k in suspects or k not in heard
        }
        return [name for name in heard if not self.excuses(name)]

    def is_current(self) -> bool:
        """Whether the latest data have been judged. If not, they soon are."""
        self._wanted = self._now_s - self._begun_s > _CURRENT_S
        return self._now_s - self._judged_s <= _CURRENT_S

    def expire(self) -> None:
        """The track has jumped, so what was said of it no longer holds."""
        self._judged_s = -math.inf
        self._begun_s = min(self._begun_s, self._now_s - _CURRENT_S) if self._work else -math.inf

    def is_due(self, doubts: int) -> bool:
        """`doubts` counts the sensors that the estimator finds at odds. Only a rise is urgent."""
        if self._wanted or self._work is not None:
            return self._wanted
        idle_s, worked_s = self._now_s - self._ended_s, self._ended_s - self._completed_s
        pause_s = min(self._ended_s / 2, _AIDED_PAUSE_S if self._aided else _LONGEST_PAUSE_S)
        unheard = any(since_s > self._completed_s for since_s in self._suspected_s.values())
        usual = max(self._doubts - idle_s / _HABIT_S, 0.0)
        if doubts > usual + 1.5:
            pause_s = 0.0
        elif self.finding:
            longest_s = _LONGEST_PAUSE_S if self.finding.lasts else _AIDED_PAUSE_S
            pause_s = min((self._ended_s - self._found_s) / 4, longest_s)
        elif unheard or doubts > usual + 0.5:
            pause_s = worked_s
        if due := idle_s >= max(pause_s, _LEAST_PAUSE_S):
            self._doubts = max(doubts, usual)
        return due

    def begin(
        self,
        settings: Settings,
        guess: State | None,
        blocked_share: float,
        integrity: IntegrityMonitor,
    ) -> None:
        # A swap makes one of two beacons seem blocked.
        share = None if integrity.separation.mistake else blocked_share
        sources = (self._motion, self._buffer, self._reference)
        problem = recent_problem(settings, *sources, share, self._now_s - self._first_s)
        self._begun_s, self._wanted, self._work = self._now_s, False, None
        if problem is None:
            self._judged_s = self._completed_s = self._ended_s = self._now_s
            return
        self._span_s, self._aided = problem.window.duration_s, has_aids(problem)
        self._work = diagnose(problem, guess, proposed_faults(integrity), self.finding)

    def advance(self, dt: float) -> Report | None:
        """Do this step's share of the work. Returns a report that has compared the sensors."""
        if self._work is None:
            return None
        try:
            for _ in range(max(round(_PIECES_PER_SECOND * dt), 3)):
                if (report := next(self._work)) is not None:
                    break
            else:
                return None
        except (StopIteration, np.linalg.LinAlgError):
            report = Report(compared=True, final=True)
        self._judged_s, self.suspicion = self._begun_s, None if report.final else report.finding
        if not report.final:
            return report if report.compared else None
        if report.explained:
            self._conclude(report)
        self._work, self._completed_s, self._ended_s = None, self._begun_s, self._now_s
        return report

    @property
    def _now_s(self) -> float:
        return self._buffer.count * self._buffer.dt

    def _conclude(self, report: Report) -> None:
        """A fault that lasts may hide for a window, so it stands until the data deny it."""
        new, old, self._last = report.finding, self.finding, report
        still = [k for k in self.wrong_beacon if report.gains.get(beacon_cause(k), 0.0) > 0]
        self.wrong_beacon = (report.astray and list(filter(None, report.beacons))) or still
        if old is not None and old.lasts:
            cleared = all(report.gains.get(cause, -math.inf) < -_CLEARED for cause in old.causes)
            vaguer = new is None or (self.confirmed and old.causes <= new.causes and not new.named)
            if not cleared and vaguer:
                return
        self.finding = new
        if new is None or old is None or not new.causes & old.causes:
            self._found_s, self.confirmed = self._begun_s, False
        if new is not None:
            again = self._begun_s - self._found_s >= _NEW_SHARE * self._span_s
            self.confirmed |= new.gain > (CLEARLY if again else _OVERWHELMING)
            if new.culprits == {Culprit.ODOMETRY} and not new.lasts and self.confirmed:
                self._first_s = self._begun_s - _KEPT_S  # Its past would hide its end.
