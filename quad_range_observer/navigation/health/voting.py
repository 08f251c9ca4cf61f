"""Whether the beacons, taken together, contradict a track."""

from collections.abc import Iterable

from ..layout import ErrorKey
from ..measurements.model import Innovation
from ..measurements.range import MULTIPATH, WANDER
from .beacon_monitor import BeaconMonitor

_YOUNG_S = 10.0  # So young a track may owe its place to the very beacon that it believes.
_LONGEST_PROBATION_S = 1.5  # A wrong track's innovation passes through zero within this time.
_FORGOTTEN_S = 30.0  # A beacon that is silent for so long is out of reach.
_SUSPECT_AFTER_S = 2.0  # A person walks through a line of sight in less.


class BeaconVote:
    """`contradicted_s` is how long too many beacons have disagreed for the rest to outvote them.

    `unanimous_s` is how long none has disagreed. A contradicted track is still `supported` if
    any beacon agrees, and `refuted` for good if one reads short.
    """

    def __init__(self, axes: int, beacons: Iterable[str], wander_gain: float) -> None:
        self.monitors = {beacon: BeaconMonitor(0.0, wander_gain) for beacon in beacons}
        self.clock_s = self.contradicted_s = self.unanimous_s = self.disagreement_m = 0.0
        self.supported, self.refuted = True, False
        # Contradicted, or only just not.
        self.unsettled = False
        self._axes, self._settles_at_s = axes, 0.0

    def advance(self, dt: float) -> None:
        self.clock_s += dt
        self.unanimous_s += dt
        if self.contradicted_s:
            self.contradicted_s += dt
            self._settles_at_s = self.clock_s + min(self.contradicted_s / 2, _LONGEST_PROBATION_S)
        self.unsettled = self.clock_s < self._settles_at_s

    def admits(self, innovation: Innovation, in_gate: bool) -> bool:
        if (beacon := innovation.measurement.source) not in self.monitors:
            self.monitors[beacon] = BeaconMonitor(self.clock_s, 1.0)
        coasting = self.contradicted_s > 0
        return self.monitors[beacon].admits(innovation, in_gate, coasting, self.clock_s)

    def gain(self, key: ErrorKey) -> float:
        """How much larger than its model a sensor error has shown itself to be."""
        if key[0] not in (WANDER, MULTIPATH) or (monitor := self.monitors.get(key[1])) is None:
            return 1.0
        return (monitor.wander if key[0] == WANDER else monitor.multipath).gain

    def count(self) -> None:
        """A beacon votes unless it has missed two ranges and a second more."""
        agreeing, dissenters = 0, []
        for monitor in self.monitors.values():
            if self.clock_s - monitor.heard_s <= 1.0 + 2.0 * min(monitor.interval_s, 10.0):
                if monitor.disagrees:
                    dissenters.append(monitor)
                else:
                    agreeing += 1
        if dissenters:
            self.unanimous_s = 0.0
        quorum = self._axes + (self.clock_s < _YOUNG_S)
        if not dissenters or agreeing >= max(quorum, len(dissenters) + 1):
            self.contradicted_s = 0.0
            return
        self.supported, self.unsettled = agreeing > 0, True
        self.contradicted_s = self.contradicted_s or 1e-9
        self.disagreement_m = max(abs(monitor.offset_m) for monitor in dissenters)
        self.refuted = self.refuted or any(monitor.reads_short for monitor in dissenters)

    def forget_silent(self) -> None:
        since_s = self.clock_s - _FORGOTTEN_S
        self.monitors = {k: each for k, each in self.monitors.items() if each.heard_s > since_s}

    def suspects(self, wander_sigmas: dict[str, float]) -> list[str]:
        """The beacons that have long disagreed, or need a large error of their own to agree."""
        if self.contradicted_s or len(self.monitors) < 3:
            return []
        return [
            beacon
            for beacon, monitor in self.monitors.items()
            if monitor.heard_s - monitor.agreed_s > _SUSPECT_AFTER_S
            or abs(wander_sigmas[beacon]) > 4.0
        ]
