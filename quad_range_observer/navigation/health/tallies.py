"""The tallies of each sensor's samples, and what is wrong with it now, for the diagnostics."""

from collections import Counter
from dataclasses import dataclass

from ..measurements.altitude import ALTITUDE
from ..measurements.velocity import VELOCITY
from ..results import BeaconStatus, RangeRecord, SensorStatus
from ..timeline.step import Step

_REFUSED = "refused"
_REFUSALS_TO_REPORT = 3  # Noise is seldom refused so many times in a row.
_REPORTED_S = 3.0  # A brief slip must outlast the interval between two diagnostics.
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

    def status(self, now_ns: int, suspect: bool) -> BeaconStatus:
        age_s, range_m = abs(now_ns - self.last.stamp_ns) * 1e-9, self.last.range_m
        return BeaconStatus(self.used, self.rejected, age_s, range_m, self.residual_m, suspect)
