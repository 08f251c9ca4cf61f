"""Runs one diagnosis after another, and keeps the finding that stands between them."""

import math
from collections.abc import Collection, Iterator

import numpy as np

from ..health.integrity import IntegrityMonitor
from ..measurements.range import RANGE
from ..motion.attitude_reference import AttitudeReference
from ..motion.model import MotionModel
from ..settings import Settings
from ..state import State
from ..timeline.window import WindowBuffer
from .case import has_aids, recent_problem
from .comparison import Comparison, Report
from .finding import CLEARLY, Finding
from .hypothesis import Culprit
from .range_faults import REVERSED, beacon_cause, proposed_faults, reversed_sign, seems_late
from .schedule import Schedule

_PIECES_PER_SECOND = 400  # They are counted, not timed, so that every replay gives the same result.
_KEPT_S = 6.0  # Of the past, once a passing fault of the odometry has been found.
# A lesser gain is told only if a window with this share of new data shows the fault again.
_OVERWHELMING, _NEW_SHARE = 100.0, 0.3
_CLEARED = 3.0  # In chi-squared. A window that says nothing of a fault leaves less.


class Diagnosis:
    """`finding` is the latest, or an earlier one of a setting that the data have not yet cleared.

    It is `confirmed` once it is certain. A `suspicion` is that of a diagnosis under way.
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
        self.schedule, self._span_s = Schedule(), 1.0
        self._first_s = self._found_s = 0.0  # Of the data that count, and of the finding.
        self._sign_denial: float | None = None  # With differences: how clearly it is not reversed.
        self._late_s: float | None = None  # Since when the ranges have seemed late.

    @property
    def told(self) -> Finding | None:
        """The finding, if it is confirmed. One with rivals waits for the data to decide."""
        finding, waited_s = self.finding, self.schedule.completed_s - self._found_s
        decided = finding is not None and (finding.named or waited_s > self._span_s / 2)
        return finding if self.confirmed and decided else None

    @property
    def advice(self) -> str:
        """That of the finding which is told, or of one that withholds trust and advises nothing."""
        finding = self.finding
        return (
            finding.text
            if finding and (self.told or (finding.misleads and not finding.named))
            else ""
        )

    def excuses(self, beacon: str) -> bool:
        """Whether another fault explains why this beacon disagrees."""
        return self.finding is not None or bool({*self._last.beacons} - {beacon})

    def blamed(self, suspects: Collection[str]) -> list[str]:
        """The beacons or aids that were suspect before a diagnosis, which has not excused them."""
        self._suspected_s = dict.fromkeys(suspects, self._now_s) | self._suspected_s
        heard = [
            k for k, since_s in self._suspected_s.items() if since_s <= self.schedule.completed_s
        ]
        self._suspected_s = {
            k: t for k, t in self._suspected_s.items() if k in suspects or k not in heard
        }
        return [name for name in heard if not self.excuses(name)]

    def forget(self, kept_s: float) -> None:
        """Drop the data that are older, and all that is not yet confirmed of them."""
        self._first_s, self.suspicion, self._sign_denial = self._now_s - kept_s, None, None
        self._work = None if self._work is None else iter(())
        self.finding = self.finding if self.confirmed else None

    def forget_beacons(self, beacons: Collection[str]) -> None:
        self.wrong_beacon = [name for name in self.wrong_beacon if name not in beacons]
        self._suspected_s = {k: t for k, t in self._suspected_s.items() if k not in beacons}
        self.forget(self._now_s - self._first_s)  # The comparison under way holds their ranges.

    def is_current(self) -> bool:
        return self.schedule.is_current(self._now_s)

    def is_due(self, doubts: int) -> bool:
        asked = any(since_s > self.schedule.completed_s for since_s in self._suspected_s.values())
        watched_s = self._found_s if self.finding else self._late_s
        if watched_s is None and self._sign_denial is not None and self._sign_denial < 2 * CLEARLY:
            watched_s = self._first_s
        return self.schedule.is_due(self._now_s, doubts, asked, watched_s)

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
        self.schedule.begin(self._now_s, problem is not None and has_aids(problem))
        self._work = iter(())
        if problem is not None:
            self._span_s = problem.window.duration_s
            proposed = [*proposed_faults(integrity, problem.window, settings)]
            if problem.window.batches[RANGE].paired.any():
                self._sign_denial = self._sign_denial or 0.0
                proposed.append(
                    reversed_sign(settings, self._sign_denial - integrity.sign.evidence)
                )
            self._work = Comparison(problem, guess, self.finding).run(proposed)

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
        self.schedule.report(self._now_s, report.final)
        self.suspicion = None if report.final else report.finding
        if not report.final:
            return report if report.compared else None
        if not seems_late(report.latency):
            self._late_s = None
        elif self._late_s is None:
            self._late_s = self.schedule.begun_s
        if report.explained:
            self._conclude(report)
        self._work = None
        return report

    @property
    def _now_s(self) -> float:
        return self._buffer.count * self._buffer.dt

    def _conclude(self, report: Report) -> None:
        """A fault that lasts may hide for a window, so it stands until the data deny it."""
        new, old, self._last = report.finding, self.finding, report
        if self._sign_denial is not None and report.culprit is None:
            self._sign_denial = max(self._sign_denial, -report.gains.get(REVERSED, 0.0))
        still = [k for k in self.wrong_beacon if report.gains.get(beacon_cause(k), 0.0) > 0]
        self.wrong_beacon = (report.astray and list(filter(None, report.beacons))) or still
        if old is not None and old.lasts and (self.confirmed or old.moves):
            cleared = any(report.gains.get(cause, -math.inf) < -_CLEARED for cause in old.causes)
            vaguer = new is None or (self.confirmed and old.causes <= new.causes and not new.named)
            if not cleared and vaguer:
                return
        if (
            new
            and old
            and self.confirmed
            and old.named
            and not new.named
            and old.causes <= new.causes
        ):
            new = new._replace(text=old.text, causes=old.causes, named=True)
        self.finding = new
        if new is None or old is None or not new.causes & old.causes:
            self._found_s, self.confirmed = self.schedule.begun_s, False
        if new is not None:
            again = self.schedule.begun_s - self._found_s >= _NEW_SHARE * self._span_s
            self.confirmed |= new.gain > (CLEARLY if again else _OVERWHELMING)
            if new.culprits == {Culprit.ODOMETRY} and not new.lasts and self.confirmed:
                self._first_s = self.schedule.begun_s - _KEPT_S  # Its past would hide its end.
