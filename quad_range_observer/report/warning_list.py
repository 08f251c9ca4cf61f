"""The warnings of a run, each with its time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from quad_range_observer.navigation.health.trust import beacon_warning
from quad_range_observer.report.collector import Collector
from quad_range_observer.report.exclusions import Exclusion
from quad_range_observer.report.wording import moment, period


class TimedWarning(NamedTuple):
    """`when` is such as `at 5.0 s`. The verdict tells of a warning that is `of_a_beacon`."""

    when: str
    text: str
    times: int
    of_a_beacon: bool


def timed_warnings(collected: Collector, exclusions: Sequence[Exclusion]) -> list[TimedWarning]:
    """The worst first.

    A fault of the input, such as wrong units, is often the cause of all that follows it. So those
    come in the order of time, and then the beacons in the order of `exclusions`.
    """
    duration_s, others, of_beacons = collected.duration_s, [], {}
    for text, times in collected.notices.items():
        if own := next((each for each in exclusions if text == beacon_warning(each.beacon)), None):
            of_beacons[own] = TimedWarning(period(*own.extent, duration_s), text, times, True)
            continue
        first_s, last_s = collected.notice_times_s[text]
        once = first_s == last_s
        when = f"at {moment(first_s, duration_s)}" if once else period(first_s, last_s, duration_s)
        others.append(TimedWarning(when, text, times, False))
    return others + [of_beacons[each] for each in exclusions if each in of_beacons]
