"""A robot that starts parked at the edge of its beacons, where a blockage passes for a move."""

import numpy as np
import pytest
from driving import rover
from faults import ranges_off
from flying import fly

from quad_range_observer.simulation.motion import Motion
from quad_range_observer.simulation.range_errors import RangeErrors

ROOF = {f"{x}{y}": (2.0 + 10 * x, 10.0 * y - 3, 4.5) for x in range(2) for y in range(3)}


def parked(turn=lambda t: 0 * t, duration_s=30, **changes):
    motion = Motion(lambda t: np.zeros((len(t), 3)), (0.0, 0.0, 0.3), turn, ground=True)
    site = {"beacons": ROOF, "range_rate_hz": 30, "ranges": RangeErrors(stddev_m=0.04)}
    return rover("gyro", 6, motion=motion, duration_s=duration_s, **site | changes)


def blocked(*spans):
    def edit(samples):
        for beacon, start_s, end_s, excess_m in spans:
            samples = ranges_off(start_s, end_s, excess_m, {beacon})(samples)
        return samples

    return edit


DEFAULTS = {"range.stddev": 0.1, "range.bias_stddev": 0.2}


@pytest.mark.parametrize("seed", range(2))
def test_a_blockage_from_the_start_is_undone_once_it_has_ended(seed):
    run = fly(parked(), seed, DEFAULTS, blocked(("11", -1, 6, 0.8)))
    assert run.rmse(13) < 0.1


def track_after(duration_s, edit=list):
    return fly(parked(duration_s=duration_s), 0, DEFAULTS, edit).navigator._estimator.track


def test_a_refuted_track_still_tells_the_next_fit_which_links_are_blocked():
    monitor = track_after(8, blocked(("10", 5, 9, 1.0))).monitor
    monitor.refute()
    assert list(monitor.blocked()) == ["10"]


def test_a_fit_inherits_the_age_of_a_sound_track_only():
    old = track_after(30)
    assert track_after(3).succeed(old).youth == 0
    old.monitor.refute()
    assert track_after(3).succeed(old).youth > 0.8


@pytest.mark.parametrize(("variance_ratio", "replaces"), [(0.9, True), (1.1, False)])
def test_a_fit_replaces_a_sound_track_only_if_it_knows_more(variance_ratio, replaces):
    old, fit = track_after(3), track_after(3)
    fit.filter.P = variance_ratio * old.filter.P
    assert fit.succeed(old) is (fit if replaces else old)


def test_a_turn_on_the_spot_shows_the_heading_if_the_antenna_is_off_centre():
    turning = parked(
        lambda t: 2.0 + 0.7 * np.logaddexp(0, 4 * (t - 5)) / 4,
        11,
        antenna_offset_body=(0.4, 0.0, 0.0),
    )
    run = fly(turning, 0, DEFAULTS)
    assert run.navigator.status().heading_known
    assert run.rmse(10) < 0.15
