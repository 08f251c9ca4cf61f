"""Figures come from every row, in flat memory, whatever the clock does."""

import tracemalloc

import numpy as np
import pytest
from report_cases import HEALTH, estimate, line, run, truth

from quad_range_observer.report.collector import MAX_TEXTS, Collector
from quad_range_observer.report.scoring import summarise

TIMES = np.arange(10_000) * 0.02 + 100


def summary_of(times, true, **rows):
    with run(times, **rows) as collected:
        return summarise(collected, true, HEALTH)


def test_figures_equal_those_computed_directly():
    rng = np.random.default_rng(0)
    error = rng.normal(0.1, 0.5, len(TIMES))
    trusted = (TIMES >= 190) & (rng.random(len(TIMES)) < 0.8)
    summary = summary_of(TIMES, truth(np.arange(90, 310, 0.3)), error_m=error, trusted=trusted)

    first = trusted.argmax()
    assert summary.duration_s == pytest.approx(TIMES[-1] - TIMES[0])
    assert summary.trusted.share == summary.pe_ok_share == trusted.mean()
    assert summary.trusted.first_s == pytest.approx(TIMES[first] - TIMES[0])
    assert summary.trusted.held_share == trusted[first:].mean()
    assert summary.main_reason == "too little motion"
    accuracy = summary.trusted.accuracy
    assert accuracy.rmse_m == pytest.approx(np.sqrt(np.mean(error**2)))
    assert accuracy.trusted_rmse_m == pytest.approx(np.sqrt(np.mean(error[trusted] ** 2)))
    assert accuracy.max_trusted_error_m == pytest.approx(np.abs(error[trusted]).max())
    assert accuracy.trusted_offset_m == pytest.approx(error[trusted].mean())
    assert accuracy.broken_share == (trusted & (np.abs(error) > 1)).mean()


def test_truth_is_neither_extended_nor_bridged_over_a_gap():
    known = np.r_[np.arange(2, 5.1, 0.25), np.arange(10, 12.1, 0.25)]
    assert summary_of(np.arange(0, 20, 0.5), truth(known)).trusted.accuracy.rows == 7 + 5


@pytest.mark.parametrize("known", [[], [150.0], [1.0, 2.0], [150.0, 150.0], [np.nan, np.nan]])
def test_a_truth_that_covers_nothing_scores_nothing(known):
    summary = summary_of(TIMES[::100], truth(known))
    assert summary.truth_lead_s is not None
    assert summary.trusted.accuracy is None


def test_lost_swapped_and_stray_truth_rows_do_no_harm():
    known = TIMES[:500].copy()
    known[[10, 11]] = known[[11, 10]]
    positions = line(known)
    known[[50, 90]] = 0.0, 1e9
    positions[200] = np.nan
    accuracy = summary_of(TIMES[:500], truth(known, positions)).trusted.accuracy
    assert (accuracy.rows, accuracy.rmse_m) == (500, pytest.approx(0, abs=1e-9))


def test_after_a_reset_each_part_meets_its_own_truth():
    times = np.tile(TIMES[:500], 2)
    shift = np.repeat([0.0, 7.0], 500)
    summary = summary_of(
        times, truth(times, line(times) + np.outer(shift, (0, 1, 0))), error_m=shift
    )
    assert summary.trusted.accuracy.rmse_m == pytest.approx(0, abs=1e-9)
    assert summary.duration_s == pytest.approx(20, abs=0.1)


def test_one_truth_serves_every_loop_of_a_bag():
    assert summary_of(np.tile(TIMES[:500], 3), truth(TIMES)).trusted.accuracy.rows == 1500


def test_a_leap_of_the_clock_is_not_counted_as_time():
    summary = summary_of(np.r_[TIMES[:500], TIMES[:500] + 1.7e9], None)
    assert summary.duration_s == pytest.approx(20, abs=0.1)


def test_memory_does_not_grow_with_the_run():
    def peak_bytes(rows):
        tracemalloc.start()
        with Collector() as collected:
            row = estimate(0.0, (0.0, 0.0, 0.0))
            for _ in range(rows):
                collected.add_estimate(row)
            assert summarise(collected, None, HEALTH).rows == rows
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return peak

    assert peak_bytes(40_000) < 1.2 * peak_bytes(10_000)


def test_endless_notices_are_counted_and_not_kept():
    with Collector() as collected:
        for number in range(1000):
            collected.add_notice(f"unknown beacon {number}")
    assert len(collected.notices) == MAX_TEXTS + 1
    assert collected.notices.total() == 1000
