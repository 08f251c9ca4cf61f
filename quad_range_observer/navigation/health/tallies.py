"""The tallies of each sensor's samples, and what is wrong with it now, for the diagnostics."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace

from ..measurements.altitude import ALTITUDE
from ..measurements.velocity import VELOCITY
from ..results import BeaconStatus, RangeRecord, SensorStatus
from ..timeline.step import Step

_REFUSED = "refused"
_REFUSALS_TO_REPORT = 3  # Noise is seldom refused so many times in a row.
_REPORTED_S = 3.0  # A brief slip must outlast the interval between two diagnostics.
_TAG_MEMORY_S = 10.0
# Its name in the settings, and the likely cause where it is refused.
_WORDS = {
    VELOCITY: (
        "odometry",
        "wheels slip, the sensor has lost the ground, or odometry.stddev is too low",
    ),
    ALTITUDE: (
        "altitude",
        "something is under the sensor, or altitude.offset or altitude.stddev is wrong",
    ),
}


class AidTally:
    """That of the odometry or the altitude beside an IMU."""

    def __init__(self, kind: str) -> None:
        self.samples, self.fault = 0, ""
        self._kind, self._refused, self._in_a_row = kind, 0, 0
        self._silent_s = self._reported_s = 0.0
        self._name, cause = _WORDS[kind]
        self.disagreement = f"the {self._name} disagrees with the motion, and is not used: {cause}"

    def count(self) -> None:
        self.samples += 1

    def follow(self, step: Step, refused: bool) -> None:
        """`refused` is whether the latest sample was."""
        dt = step.increment.dt
        self._silent_s, self._reported_s = self._silent_s + dt, self._reported_s - dt
        if any(each.model.name == self._kind for each in (*step.measurements, *step.excluded)):
            self._silent_s, self._refused = 0.0, self._refused + refused
            self._in_a_row = (self._in_a_row + 1) * refused
            if self._in_a_row >= _REFUSALS_TO_REPORT:
                self._reported_s = _REPORTED_S
        if self._silent_s > 2.0 * step.settings.sensor_timeout:
            self.fault = f"no usable {self._name} arrives, and the estimate goes on without it"
        elif self._reported_s > 0:
            self.fault = self.disagreement
        else:
            self.fault = ""

    def status(self, drops: Counter[str], diagnosed: str | None) -> SensorStatus:
        return SensorStatus(
            self.samples, dict(drops + Counter({_REFUSED: self._refused})), diagnosed or self.fault
        )


@dataclass(slots=True)
class BeaconTally:
    last: RangeRecord
    used: int = 0
    rejected: int = 0
    residual_m: float = 0.0

    def add(self, record: RangeRecord) -> None:
        # A lone outlier says nothing of the beacon; a run of them does.
        if record.used or not self.last.used:
            self.residual_m += 0.1 * (record.innovation_m + record.own_error_m - self.residual_m)
        self.last = record
        self.used += record.used
        self.rejected += not record.used

    def status(self, now_ns: int, suspect: bool, blocked: float) -> BeaconStatus:
        age_s, range_m = abs(now_ns - self.last.stamp_ns) * 1e-9, self.last.range_m
        return BeaconStatus(
            self.used, self.rejected, age_s, range_m, self.residual_m, suspect, blocked
        )


class TagTallies:
    """A tag is silent or blocked only in comparison with another one."""

    def __init__(self, tags: Iterable[str]) -> None:
        self._tags, self._latest_ns = {name: _Tag() for name in tags if name}, 0

    def add(self, record: RangeRecord) -> None:
        if not self._latest_ns or abs(record.stamp_ns - self._latest_ns) > _TAG_MEMORY_S * 1e9:
            # No tag was heard meanwhile, so the silence of all begins anew.
            self._tags = {k: replace(t, last_ns=record.stamp_ns) for k, t in self._tags.items()}
        self._latest_ns = record.stamp_ns
        self._tags[record.tag].add(record)

    def status(self, timeout_s: float) -> dict[str, SensorStatus]:
        clearest = min((tag.refused_share for tag in self._tags.values() if tag.samples), default=0)
        found = {}
        for name, tag in self._tags.items():
            fault, silent_s = "", (self._latest_ns - tag.last_ns) * 1e-9
            if silent_s > 2.0 * timeout_s + _REFUSALS_TO_REPORT * tag.interval_s:
                fault = f"tag {name!r} is silent; check its power, its id and its topic"
            elif tag.refused_share > clearest + 0.5:
                fault = (
                    f"most ranges of tag {name!r} disagree with the other tags', and are not used; "
                    "check that nothing covers it, and its position and range_offset"
                )
            found[name] = SensorStatus(
                tag.samples, {_REFUSED: tag.refused} if tag.refused else {}, fault
            )
        return found


@dataclass(slots=True)
class _Tag:
    samples: int = 0
    refused: int = 0
    last_ns: int = 0
    interval_s: float = 0.0
    refused_share: float = 0.0

    def add(self, record: RangeRecord) -> None:
        """The share is a mean over a few seconds, or over the last few ranges if that is longer."""
        interval_s = min(abs(record.stamp_ns - self.last_ns) * 1e-9, _TAG_MEMORY_S)
        self.interval_s += (interval_s - self.interval_s) * max(0.02, 1 / (self.samples + 1))
        gain = min(self.interval_s / _REPORTED_S, 0.1)
        self.refused_share += gain * ((not record.used) - self.refused_share)
        self.samples, self.refused = self.samples + 1, self.refused + (not record.used)
        self.last_ns = record.stamp_ns
