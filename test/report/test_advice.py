"""Advice is shown only for the time in which it held, and a beacon only for its own periods."""

import numpy as np
import pytest
from report_cases import HEALTH, advised_run, status, truth

from quad_range_observer.navigation.health.trust import Reason, advice, beacon_warning
from quad_range_observer.navigation.results import BeaconStatus
from quad_range_observer.report import advice_log
from quad_range_observer.report.scoring import summarise
from quad_range_observer.report.stretch_advice import advise_stretches
from quad_range_observer.report.stretches import find_stretches
from quad_range_observer.report.verdict import judge
from quad_range_observer.report.warning_list import timed_warnings

SEARCHING = (Reason.SEARCHING.value, advice(Reason.SEARCHING, ""))
UNEXCITED = (Reason.UNEXCITED.value, "drive a curve")
GAP = (Reason.IMU_GAP.value, "")
NOTHING = "Nothing need be done"


def advice_of(*parts, true=None):
    with advised_run(*parts) as collected:
        stretches, _ = find_stretches(collected, true, HEALTH)
        return [" ".join(each) for each in advise_stretches(collected, stretches)]


def test_advice_that_changes_has_its_times_and_its_last_numbers():
    assert advice_of(
        (10, 14, "bad", "keep moving"),
        (14, 16, "bad", "add 0.31 to range.latency"),
        (16, 20, "bad", "add 0.29 to range.latency"),
        (30, 31, "bad", "swap '1.5'"),
        (31, 32, "bad", "swap '2.5'"),
    ) == [
        "From 10.0 s to 14.0 s: keep moving. From 14.0 s to 20.0 s: add 0.29 to range.latency.",
        "From 30.0 s to 31.0 s: swap '1.5'. From 31.0 s to 32.0 s: swap '2.5'.",
    ]


@pytest.mark.parametrize(
    ("parts", "needs_nothing"),
    [
        ([(0, 1, *UNEXCITED), (1, 2, *SEARCHING)], [True, True]),
        ([(0, 1, *UNEXCITED), (1, 20, *SEARCHING)], [False, False]),
        ([(0, 1, "wrong units", "set imu.accel_scale")], [False]),
        ([(20, 21, *UNEXCITED), (21, 22, *SEARCHING)], [False, True]),
        ([(20, 21, Reason.SEARCHING.value, "set range.scale")], [False]),
        ([(20, 21, *GAP), (21, 22, *UNEXCITED)], [False, True]),
        ([(39, 41, *SEARCHING)], [False]),
    ],
    ids=["start", "slow start", "fault", "later", "finding", "after a gap", "at the end"],
)
def test_nothing_need_be_done_only_about_a_search_that_soon_succeeds(parts, needs_nothing):
    assert [text.startswith(NOTHING) for text in advice_of(*parts)] == needs_nothing


def test_a_search_that_ends_in_a_wrong_position_is_not_called_harmless():
    times = np.arange(400) / 10
    true = truth(times, np.outer(times, (1, 0, 0)) + np.outer(times < 3, (0, 5, 0)))
    search, wrong = advice_of((0, 1, *SEARCHING), true=true)
    assert search == "Keep moving until enough ranges have arrived."
    assert wrong.startswith("Do not use these rows")


def test_a_stretch_without_a_status_does_not_borrow_its_neighbours_advice():
    found = advice_of((10, 11, "bad", "mend it"), (11, 12, "brief", ""), (12, 13, "bad", "again"))
    assert found[::2] == ["Mend it.", "Again."]
    assert found[1].startswith("It passed before any advice")


def test_of_endless_advice_the_longest_is_kept(monkeypatch):
    monkeypatch.setattr(advice_log, "_MOST_ENTRIES", 8)
    flicker = [(second, second + 0.5, "bad", "brief") for second in range(10, 39)]
    with advised_run((1, 9, "bad", "lasting"), *flicker) as collected:
        assert len(collected.advice.entries) <= 8
        assert collected.advice.longest("bad").text == "lasting"


def test_the_verdict_advises_on_its_commonest_reason_and_not_only_on_the_last():
    with advised_run((5, 20, "bad", "mend it"), (39, 41, *UNEXCITED)) as collected:
        summary = summarise(collected, None, HEALTH)
    details = judge(summary, status(reason=UNEXCITED[0], advice=UNEXCITED[1])).details
    assert "The advice from 5.0 s to 20.0 s was: mend it." in details
    assert "Advice: drive a curve." in details


def summary_blaming(collected, warned):
    for name in warned:
        collected.add_notice(beacon_warning(name))
    return summarise(collected, None, HEALTH)


def test_unused_beacons_are_told_with_their_periods_and_the_worst_first():
    refused = {"a": [(1, 4), (7, 7)], "b": [(2, 5), (10, 20), (30, 33)], "c": [(10, 20)]}
    with advised_run(refused=refused) as collected:
        details = judge(summary_blaming(collected, "ab"), status()).details
    assert [each.replace(" disagreed with the others and", "") for each in details[-3:-1]] == [
        "Beacon b was not used 3 times from 2.0 s to 33.0 s, for 16.0 s in all (40% of the run), "
        "the longest from 10.0 s to 20.0 s.",
        "Beacon a was not used from 1.0 s to 4.0 s (7.5% of the run).",
    ]


def test_a_beacon_is_not_blamed_for_what_another_fault_explains():
    with advised_run(refused={name: [(10, 20)] for name in "abcdef"}) as collected:
        lost = summary_blaming(collected, "a")
    assert lost.exclusions == ()
    with advised_run(refused={"a": [(10, 20)]}) as collected:
        summary = summary_blaming(collected, "a")
    assert "Beacon a" in " ".join(judge(summary, status()).details)
    assert "Beacon a" not in " ".join(judge(summary, status(imu_fault="an axis")).details)


def test_a_short_period_counts_if_a_status_names_the_beacon():
    with advised_run(refused={"a": [(39, 40)]}) as collected:
        collected.add_status(status(beacons={"a": BeaconStatus(1, 1, 0.0, 5.0, 0.0, True)}))
        (only,) = summarise(collected, None, HEALTH).exclusions
    assert only.when(collected.duration_s) == "from 39.0 s to the end (2.3% of the run)"


def test_each_warning_has_its_time_and_the_beacons_come_after_the_input():
    refused, notices = {"a": [(1, 4)], "b": [(10, 20)]}, {0: "units", 12: "late", 30: "late"}
    with advised_run(refused=refused, notices=notices) as collected:
        summary = summary_blaming(collected, "ab")
        collected.add_notice("silent")
        warnings = timed_warnings(collected, summary.exclusions)
    assert [(each.when, each.text[:10]) for each in warnings] == [
        ("at the start", "units"),
        ("from 12.0 s to 30.0 s", "late"),
        ("at the end", "silent"),
        ("from 10.0 s to 20.0 s", "beacon 'b'"),
        ("from 1.0 s to 4.0 s", "beacon 'a'"),
    ]


def test_a_scale_that_is_only_diagnosed_is_said_not_to_be_corrected():
    with advised_run() as collected:
        summary = summarise(collected, None, HEALTH)
    for fault, told in (("multiply range.scale by 0.9", True), ("set range.latency", False)):
        details = judge(summary, status(range_faults=(fault,))).details
        assert any("not corrected" in each for each in details) == told
