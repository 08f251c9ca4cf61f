"""What the estimate does without, and whether a fault can still mislead it."""

from collections.abc import Iterable, Set

from ..health.aid_monitor import Suspensions
from ..health.integrity import IntegrityMonitor
from ..measurements.altitude import ALTITUDE
from ..measurements.blockage import LEAST_SHARE
from ..measurements.velocity import VELOCITY
from ..timeline.step import Step
from ..timeline.window import WindowBuffer
from ..tracking.odometer import Odometer
from ..tracking.track import Track
from .finding import CLEARLY, Finding
from .hypothesis import Culprit
from .monitor import Diagnosis

AIDS: dict[Culprit | None, str] = {Culprit.ODOMETRY: VELOCITY, Culprit.ALTITUDE: ALTITUDE}
_CONSULTED_EVERY = 5  # Steps.
_SUSPECT_AFTER_S = 2.0  # A person walks through a line of sight in less.
_REFUSAL_COUNTS_S = 16.0  # A diagnosis may take so long to see that a fault has ended.


class Isolation:
    """Leaves out the beacons that are `excluded`, and the aids under `suspensions`.

    `suspects` are those beacons, and the ones that have long been blocked. An aid is left out only
    if the beacons are `enough` to do without it.
    """

    def __init__(
        self,
        diagnosis: Diagnosis,
        integrity: IntegrityMonitor,
        buffer: WindowBuffer,
        odometer: Odometer,
    ) -> None:
        self.excluded, self.suspects, self.suspensions = list[str](), list[str](), Suspensions()
        self._diagnosis, self._integrity = diagnosis, integrity
        self._buffer, self._odometer = buffer, odometer
        self._diagnosed: Track | None = None

    def advance(self, step: Step, track: Track | None, no_fit: bool, enough: bool) -> None:
        """Runs the diagnosis, and acts on what it finds. With `no_fit`, acquisition has failed."""
        diagnosis, integrity = self._diagnosis, self._integrity
        self.suspensions.advance(step.increment.dt)
        if self._buffer.count % _CONSULTED_EVERY == 0 and diagnosis.is_due(
            integrity.doubts() + (track.doubts() if track else no_fit)
        ):
            guess, share = (track.state(), track.monitor.share) if track else (None, LEAST_SHARE)
            diagnosis.begin(step.settings, guess, share, integrity)
            self._diagnosed = track
        if (report := diagnosis.advance(step.increment.dt)) is None:
            return
        found = report.finding
        if found and found.gain > 2.0 * CLEARLY and enough and step.settings.driver != "odometry":
            kinds = (AIDS[each] for each in found.culprits if each in AIDS)
            self._suspend(kinds if self._misleads(found, track) else (), track)
        if report.final:
            standing = diagnosis.finding.culprits if diagnosis.finding else ()
            self.suspensions.prolong(AIDS.get(each, "") for each in {report.culprit, *standing})
            integrity.common.learn_latency(report.latency)
            self._exclude(track)
        if report.astray and track is not None and track is self._diagnosed:
            track.monitor.refute()

    def follow_separation(self, track: Track | None, enough: bool) -> None:
        """Where the beacons agree on another position, any aid may have taken the track there."""
        separation = self._integrity.separation
        self._exclude(track)
        if track and enough:
            self._suspend(track.aids(not (separation.separated and separation.calm)), track)
        # A track that is contradicted may be right to refuse several blocked beacons at once.
        if track and separation.separated and not track.monitor.contradicted:
            track.monitor.refute()

    def forget(self, beacons: Set[str], track: Track | None) -> None:
        """Beacons that the user has changed start with a clean record."""
        self._integrity.forget(beacons)
        self._diagnosis.forget_beacons(beacons)
        self._exclude(track)

    def misleads(self, confirmed: Track | None) -> bool:
        """Whether the diagnosis's finding does, or its suspicion."""
        findings = filter(None, (self._diagnosis.finding, self._diagnosis.suspicion))
        return any(self._misleads(each, confirmed) for each in findings)

    def _misleads(self, finding: Finding, track: Track | None) -> bool:
        """A fault does no harm while its sensor is left out, or if the track has refused it."""
        unused = set(self.suspensions.kinds)
        if track is not None and not (finding.lasts or finding.moves):
            unused.update(track.refused_within(_REFUSAL_COUNTS_S))
        spared = all(AIDS.get(each) in unused for each in finding.culprits)
        return finding.misleads and not spared

    def _exclude(self, track: Track | None) -> None:
        wrong = [self._integrity.separation.excluded, *self._diagnosis.wrong_beacon]
        self.excluded = [name for name in dict.fromkeys(wrong) if name is not None]
        self.suspects = [
            *self.excluded,
            *(track.monitor.blocked_beacons(_SUSPECT_AFTER_S) if track else ()),
        ]

    def _suspend(self, kinds: Iterable[str], track: Track | None) -> None:
        for kind in self.suspensions.begin(kinds):
            self._buffer.leave_out(kind)
            self._odometer.restart()
            if track is not None:
                track.monitor.refute()
