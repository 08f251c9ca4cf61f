"""The one model of a blocked line of sight, on innovations and on raw ranges."""

import numpy as np
import pytest

from quad_range_observer.navigation.measurements.blockage import (
    LEAST_SHARE,
    Blockage,
    blocked_ranges,
)

DT_S, NOISE_M = 0.05, 0.1
TIME_S = np.arange(600) * DT_S


def noise_m(seed):
    return np.random.default_rng(seed).normal(0, NOISE_M, len(TIME_S))


def during(start_s, end_s):
    return (start_s <= TIME_S) & (end_s > TIME_S)


def follow(innovations_m, share=LEAST_SHARE):
    """For each range: the probability that it is clear, and whether the link is blocked."""
    link, R = Blockage(), NOISE_M**2
    steps = [(link.update(y, 1.1 * R, R, DT_S, share)[0], link.blocked) for y in innovations_m]
    return tuple(map(np.array, zip(*steps, strict=True)))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("excess_m", [0.6, 1.5, 100.0])
def test_a_step_up_is_a_blockage_for_as_long_as_it_lasts(excess_m, seed):
    clear, blocked = follow(noise_m(seed) + excess_m * during(10, 20))
    assert (blocked != during(10, 20)).sum() <= 6
    assert ((clear < 0.5) != during(10, 20)).sum() <= 6


def test_a_lone_outlier_is_refused_and_leaves_the_link_clear():
    outliers = np.arange(len(TIME_S)) % 25 == 24
    clear, blocked = follow(noise_m(0) + 3.0 * outliers)
    assert clear[outliers].max() < 1e-6
    assert clear[~outliers].mean() > 0.98
    assert not blocked.any()


def test_neither_multipath_that_drifts_nor_a_step_down_is_a_blockage():
    assert not follow(noise_m(0) / 3 + 0.4 * np.sin(TIME_S))[1].any()
    assert not follow(noise_m(0) - 1.5 * during(10, 20))[1].any()


def test_a_slight_step_is_believed_sooner_on_a_site_with_many_blockages():
    def found(share):
        runs = [follow(noise_m(seed) + 0.3 * during(10, 13), share)[1] for seed in range(10)]
        return np.mean(runs, axis=0)[during(10, 13)].mean()

    assert found(0.3) > found(LEAST_SHARE) + 0.1


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("span_s", [(0, 0), (10, 14), (0, 4), (26, 30)])
def test_it_finds_a_blockage_anywhere_in_a_swinging_range(span_s, seed):
    ranges_m = 10 + 3 * np.sin(0.6 * TIME_S) + noise_m(seed) + 1.5 * during(*span_s)
    found = blocked_ranges(TIME_S, ranges_m, NOISE_M**2, LEAST_SHARE)
    assert (found != during(*span_s)).sum() <= 4


def test_brisk_motion_is_no_blockage_however_exact_the_ranges():
    ranges_m = 30 + 10 * np.sin(2.0 * TIME_S) + 4 * np.cos(4.0 * TIME_S)
    assert not blocked_ranges(TIME_S, ranges_m, 1e-6, LEAST_SHARE).any()


def test_outliers_seldom_pass_for_a_lasting_blockage():
    wrongly = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        outliers_m = (rng.random(len(TIME_S)) < 0.05) * rng.uniform(1, 20, len(TIME_S))
        ranges_m = 10 + 3 * np.sin(0.6 * TIME_S) + noise_m(100 + seed) + outliers_m
        found = blocked_ranges(TIME_S, ranges_m, NOISE_M**2, LEAST_SHARE)
        wrongly.append(found[outliers_m == 0].mean())
    assert np.mean(wrongly) < 0.05
