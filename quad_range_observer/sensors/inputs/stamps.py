"""Which time a sample gets, and whether the sensors' clocks can be believed."""

from __future__ import annotations

from quad_range_observer.navigation.settings.inputs import (
    AidInputSettings,
    ImuInputSettings,
    RangeInputSettings,
)
from quad_range_observer.sensors.problems import Problem, ProblemLog

_SECOND_NS = 1_000_000_000
# Repeats that make a stamp frozen: few if a second has passed, many if no clock tells.
_FROZEN_REPEATS, _FROZEN_REPEATS_UNTIMED = 5, 200
_MAX_LEAD_S = 1.0
_DISAGREEMENTS = 10


class StampSource:
    """Stamps one sensor's messages, by `time_source` and `latency`, and notices frozen stamps."""

    def __init__(
        self,
        group: str,
        settings: ImuInputSettings | RangeInputSettings | AidInputSettings,
        log: ProblemLog,
        *,
        blocking: bool = True,
        check: str = "stamps",
    ) -> None:
        """Its problems are not `blocking` if the estimate can do without the sensor.

        Sources that share a log each need their own name for the `check`.
        """
        self.blocking, self._check = blocking, check
        self.messages = 0
        self.stamp_ns = 0
        self.written_ns: int | None = None
        self.group, self._log = group, log
        self._by_arrival = settings.time_source == "arrival"
        self._latency_ns = round(settings.latency * _SECOND_NS)
        self._latest_ns: int | None = None
        self._since_ns = self._repeats = 0

    def stamp(self, written_ns: int | None, arrival_ns: int) -> int:
        chosen_ns = arrival_ns if self._by_arrival or written_ns is None else written_ns
        if chosen_ns != self._latest_ns:
            if self._repeats:
                self._log.record(self._check, None)
            self._latest_ns, self._since_ns, self._repeats = chosen_ns, arrival_ns, 0
        else:
            self._repeats += 1
            timed = arrival_ns - self._since_ns > _SECOND_NS
            if self._repeats >= (_FROZEN_REPEATS if timed else _FROZEN_REPEATS_UNTIMED):
                self._report_frozen(chosen_ns, from_clock=self._by_arrival or written_ns is None)
        self.messages += 1
        self.stamp_ns, self.written_ns = chosen_ns - self._latency_ns, written_ns
        return self.stamp_ns

    def _report_frozen(self, stamp_ns: int, *, from_clock: bool) -> None:
        state = f"frozen at {stamp_ns / _SECOND_NS:.3f} s" if stamp_ns else "all zero"
        remedy = (
            "they come from the node's clock, so if use_sim_time is set, publish /clock"
            if from_clock
            else f"fix the driver, or set {self.group}.time_source to arrival"
        )
        text = f"the {self.group} stamps are {state}; {remedy}"
        self._log.record(self._check, Problem("frozen stamps", text, self.blocking))


class ClockComparison:
    """A sample must bear about the stamp of the latest from the sensor that drives the filter."""

    def __init__(self, own: StampSource, driver: StampSource, log: ProblemLog) -> None:
        self._own, self._driver, self._log = own, driver, log
        self._driver_messages = self._disagreements = self._since_ns = 0

    def add(self, arrival_ns: int, max_delay_s: float) -> None:
        """Compare the latest stamps."""
        own, driver = self._own, self._driver
        if driver.messages == self._driver_messages:
            return  # a silent sensor says nothing of its clock
        self._driver_messages = driver.messages
        lead_s = (own.stamp_ns - driver.stamp_ns) / _SECOND_NS
        problem = clock_problem(lead_s, max_delay_s, own.group, driver.group)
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


def clock_problem(lead_s: float, max_delay_s: float, group: str, driver: str) -> Problem | None:
    """What follows if a sensor's stamps keep this far ahead of the driving sensor's."""
    if -max_delay_s - 0.01 <= lead_s <= _MAX_LEAD_S:
        return None
    text = (
        f"the {group} stamps are {abs(lead_s):.2f} s {'ahead of' if lead_s > 0 else 'behind'} the "
        f"{driver.replace('imu', 'IMU')}'s; if the clocks differ, set {group}.time_source and "
        f"{driver}.time_source to arrival"
    )
    if lead_s < 0 and group == "range":
        text += "; if the ranges are that late, raise range.max_delay"
    return Problem("clocks differ", text, blocking=lead_s > 0 and group == "range")
