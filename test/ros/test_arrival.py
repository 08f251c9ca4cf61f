"""The times of arrival on Cyclone DDS, which has no wheel. `test_executor.py` runs on it too."""

import pytest

from quad_range_observer.ros.arrival import SenderClock

NOW = 1_800_000_000_000_000_000
MS = 1_000_000


def arrivals_ms(clock, sent_ms, empty_ms, taken_ms):
    times = clock.arrivals_ns(
        [NOW + one * MS for one in sent_ms], NOW + empty_ms * MS, NOW + taken_ms * MS
    )
    return [(one - NOW) // MS for one in times]


def test_on_one_clock_a_message_arrives_when_it_is_sent():
    assert arrivals_ms(SenderClock(), [105, 110, 400], 100, 900) == [105, 110, 400]


@pytest.mark.parametrize("skew_ms", [-NOW // MS + 1000, -10_000, -30, 30, 10_000])
def test_a_skew_is_learnt_before_the_backlog(skew_ms):
    clock = SenderClock()
    for at_ms in range(0, 100, 5):
        (arrival_ms,) = arrivals_ms(clock, [at_ms + skew_ms], at_ms - 5, at_ms)
        assert at_ms - 5 <= arrival_ms <= at_ms
    true_ms = [200, 300, 400]
    found_ms = arrivals_ms(clock, [one + skew_ms for one in true_ms], 95, 900)
    assert found_ms == pytest.approx(true_ms, abs=5)


@pytest.mark.parametrize("skew_ms", [-10_000, 10_000])
def test_a_first_backlog_keeps_its_spacing_within_the_wait(skew_ms):
    first, second = arrivals_ms(SenderClock(), [200 + skew_ms, 300 + skew_ms], 100, 900)
    assert 100 <= first == second - 100 <= 800


@pytest.mark.parametrize("sent_ms", [[200, -9000, 300, 9000, 400], [9000, 200], [200, 200]])
def test_a_clock_that_steps_or_a_second_publisher_does_not_reorder_a_topic(sent_ms):
    found_ms = arrivals_ms(SenderClock(), sent_ms, 100, 900)
    assert [100, *found_ms, 900] == sorted([100, *found_ms, 900])


def test_our_own_clock_may_step_back():
    assert arrivals_ms(SenderClock(), [10, 20], 5000, 30) == [30, 30]
