"""Which time a sample gets, and whether the sensors' clocks can be believed."""

from __future__ import annotations

from quad_range_observer.navigation.settings.inputs import ImuInputSettings, RangeInputSettings
from quad_range_observer.sensors.problems import Problem, ProblemLog

_SECOND_NS = 1_000_000_000
# Repeats that make a stamp frozen: few if a second has passed, many if no clock tells.
_FROZEN_REPEATS, _FROZEN_REPEATS_UNTIMED = 5, 200
_MAX_LEAD_S = 1.0
_DISAGREEMENTS = 10


class StampSource:
    """Stamps one sensor's messages, by `time_source` and `latency`, and notices frozen stamps."""

    def __init__(
        self, group: str, settings: ImuInputSettings | RangeInputSettings, log: ProblemLog
    ) -> None:
        self.messages = 0
        self.stamp_ns = 0
        self._group, self._log = group, log
        self._by_arrival = settings.time_source == "arrival"
        self._latency_ns = round(settings.latency * _SECOND_NS)
        self._latest_ns: int | None = None
        self._since_ns = self._repeats = 0

    def stamp(self, written_ns: int | None, arrival_ns: int) -> int:
        chosen_ns = arrival_ns if self._by_arrival or written_ns is None else written_ns
        if chosen_ns != self._latest_ns:
            if self._repeats:
                self._log.record("stamps", None)
            self._latest_ns, self._since_ns, self._repeats = chosen_ns, arrival_ns, 0
        else:
            self._repeats += 1
            timed = arrival_ns - self._since_ns > _SECOND_NS
            if self._repeats >= (_FROZEN_REPEATS if timed else _FROZEN_REPEATS_UNTIMED):
                self._report_frozen(chosen_ns, from_clock=self._by_arrival or written_ns is None)
        self.messages += 1
        self.stamp_ns = chosen_ns - self._latency_ns
        return self.stamp_ns

    def _report_frozen(self, stamp_ns: int, *, from_clock: bool) -> None:
        state = f"frozen at {stamp_ns / _SECOND_NS:.3f} s" if stamp_ns else "all zero"
        mend = (
            "they are arrival times, so with use_sim_time, publish /clock"
            if from_clock
            else f"mend the driver, or set {self._group}.time_source to arrival"
        )
        text = f"the {self._group} stamps are {state}; {mend}"
        self._log.record("stamps", Problem("frozen stamps", text))


class ClockComparison:
    """Ranges and IMU samples that arrive together must bear about the same stamp."""

    def __init__(self, imu: StampSource, log: ProblemLog) -> None:
        self._imu, self._log = imu, log
        self._imu_messages = self._disagreements = self._since_ns = 0

    def add(self, stamp_ns: int, arrival_ns: int, max_delay_s: float) -> None:
        if self._imu.messages == self._imu_messages:
            return  # a silent IMU says nothing of its clock
        self._imu_messages = self._imu.messages
        problem = clock_problem((stamp_ns - self._imu.stamp_ns) / _SECOND_NS, max_delay_s)
        if problem is None:
            self._disagreements = 0
            self._log.record("clocks", None)
            return
        if not self._disagreements:
            self._since_ns = arrival_ns
        self._disagreements += 1
        # A backlog in a queue passes within a moment; a clock's offset does not.
        lasting = not 0 < arrival_ns - self._since_ns < _SECOND_NS
        if self._disagreements >= _DISAGREEMENTS and lasting:
            self._log.record("clocks", problem)


def clock_problem(lead_s: float, max_delay_s: float) -> Problem | None:
    """What follows if the ranges' stamps keep this far ahead of the IMU's."""
    if -max_delay_s - 0.01 <= lead_s <= _MAX_LEAD_S:
        return None
    text = (
        f"the range stamps are {abs(lead_s):.2f} s {'ahead of' if lead_s > 0 else 'behind'} the "
        "IMU's; if the clocks differ, set range.time_source and imu.time_source to arrival"
    )
    if lead_s > 0:
        return Problem("clocks differ", text)
    late = "if the ranges are that late, raise range.max_delay"
    return Problem("clocks differ", f"{text}; {late}", blocking=False)
