"""Whether a track is lost: whether so many beacons disagree that the fault must be its own."""

from collections.abc import Iterable

from ..layout import ErrorKey
from ..measurements.model import Innovation
from ..measurements.range import MULTIPATH, WANDER
from .beacon_monitor import BeaconMonitor

_LONGEST_PROBATION_S = 1.5  # A wrong track's innovation passes through zero within this time.
_FORGOTTEN_S = 30.0  # A beacon that is silent for so long is out of reach.


class TrackMonitor:
    """`contradicted_s` is how long the beacons that agree have been too few to fix the position.

    `unanimous_s` is how long none has disagreed. A contradicted track is still `supported` if
    any beacon agrees, and `refuted` for good if one reads short, or if it has drifted with no
    beacon to spare: it has then taken in whatever contradicted it.
    """

    def __init__(self, axes: int, beacons: Iterable[str], wander_gain: float) -> None:
        self.beacons = {beacon: BeaconMonitor(0.0) for beacon in beacons}
        self.clock_s = self.contradicted_s = self.unanimous_s = self.disagreement_m = 0.0
        self.supported, self.refuted = True, False
        # Contradicted, or only just not.
        self.unsettled = False
        self._axes, self._wander_gain, self._settles_at_s = axes, wander_gain, 0.0

    def advance(self, dt: float) -> None:
        self.clock_s += dt
        self.unanimous_s += dt
        if self.contradicted_s:
            self.contradicted_s += dt
            self._settles_at_s = self.clock_s + min(self.contradicted_s / 2, _LONGEST_PROBATION_S)
        self.unsettled = self.clock_s < self._settles_at_s

    def admits(self, innovation: Innovation, in_gate: bool) -> bool:
        if (beacon := innovation.measurement.source) not in self.beacons:
            self.beacons[beacon] = BeaconMonitor(self.clock_s)
        coasting = self.contradicted_s > 0
        return self.beacons[beacon].admits(innovation, in_gate, coasting, self.clock_s)

    def gain(self, key: ErrorKey) -> float:
        """How much larger than its model a sensor error has shown itself to be."""
        if key[0] == MULTIPATH and key[1] in self.beacons:
            return self.beacons[key[1]].multipath_gain
        return self._wander_gain if key[0] == WANDER else 1.0

    def count(self) -> None:
        """A beacon counts unless it has missed two ranges and a second more."""
        agreeing, dissenters = 0, []
        for monitor in self.beacons.values():
            if self.clock_s - monitor.heard_s <= 1.0 + 2.0 * min(monitor.interval_s, 10.0):
                if monitor.disagrees:
                    dissenters.append(monitor)
                else:
                    agreeing += 1
        if dissenters:
            self.unanimous_s = 0.0
        if not dissenters or agreeing >= max(self._axes, len(dissenters) + 1):
            self.contradicted_s = 0.0
            return
        self.supported, self.unsettled = agreeing > 0, True
        self.contradicted_s = self.contradicted_s or 1e-9
        self.disagreement_m = max(abs(monitor.offset_m) for monitor in dissenters)
        unchecked = agreeing + len(dissenters) <= self._axes
        self.refuted |= any(each.reads_short or (unchecked and each.drifts) for each in dissenters)

    def forget_silent(self) -> None:
        since_s = self.clock_s - _FORGOTTEN_S
        self.beacons = {k: each for k, each in self.beacons.items() if each.heard_s > since_s}

    def refute(self) -> None:
        self.refuted = True

    def blocked(self, for_s: float = 0.0) -> list[str]:
        """The beacons whose ranges stepped up at least so long ago, while the others hold."""
        return [
            name
            for name, each in self.beacons.items()
            if each.blocked and each.heard_s - each.agreed_s >= for_s and not self.contradicted_s
        ]
