"""The one detector of a blocked line of sight, on raw ranges and on innovations."""

import numpy as np
import pytest

from quad_range_observer.navigation.measurements.blockage import BlockageDetector, blocked_ranges

TIME_S = np.arange(600) / 20
NOISE_M = 0.1


def noise_m(seed):
    return np.random.default_rng(seed).normal(0, NOISE_M, len(TIME_S))


def during(start_s, end_s):
    return (start_s <= TIME_S) & (end_s > TIME_S)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("span_s", [(0, 0), (10, 14), (0, 4), (26, 30)])
def test_it_finds_a_blockage_anywhere_in_a_swinging_range(span_s, seed):
    ranges_m = 10 + 3 * np.sin(0.6 * TIME_S) + noise_m(seed) + 1.5 * during(*span_s)
    assert (blocked_ranges(TIME_S, ranges_m, NOISE_M**2) != during(*span_s)).sum() <= 4


def test_a_step_that_lasts_is_taken_for_the_truth():
    ranges_m = 10 + noise_m(0) + 1.5 * during(5, 30)
    assert blocked_ranges(TIME_S, ranges_m, NOISE_M**2).sum() <= 4


def test_the_drift_of_a_coasting_track_neither_begins_nor_ends_one():
    detector, residuals_m = BlockageDetector(), noise_m(0) - 0.2 * TIME_S + 1.5 * during(10, 20)
    found = np.array([detector.blocked(each, NOISE_M) for each in residuals_m])
    assert (found != during(10, 20)).sum() <= 4
