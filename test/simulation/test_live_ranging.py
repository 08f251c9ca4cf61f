"""The range node's schedule and errors."""

import math

import numpy as np
import pytest

from quad_range_observer.errors import InputError
from quad_range_observer.geometry.rotation import IDENTITY, from_rotvec
from quad_range_observer.geometry.vectors import ZERO
from quad_range_observer.navigation.settings import Settings
from quad_range_observer.simulation.live_ranging import LiveRanging, RangingSettings

ONE = Settings.from_flat({"beacons.near.position": [3, 4, 0]})
TWO = ONE.updated({"beacons.far.position": [0, 0, 50]})
AT_50_HZ = range(0, 100 * 10**9, 20_000_000)


def heard(observer, stamps_ns=AT_50_HZ, **settings):
    ranging = LiveRanging(RangingSettings(**settings), observer)
    return [sample for stamp_ns in stamps_ns for sample in ranging.ranges(stamp_ns, ZERO, IDENTITY)]


def test_beacons_answer_in_turn_at_a_rate_that_does_not_divide_the_truths():
    samples = heard(TWO, stddev=0.0)
    assert [sample[1:3] for sample in samples] == [("near", 5.0), ("far", 50.0)] * 1000
    assert {sample.stamp_ns for sample in samples} <= set(AT_50_HZ)


def test_a_pose_gives_at_most_one_range_a_beacon():
    samples = heard(TWO, [0, 10**18, 10**18], rate=1000.0)
    assert [sample[:2] for sample in samples] == [(0, "near"), (10**18, "far"), (10**18, "near")]


@pytest.mark.parametrize("before", [AT_50_HZ, [10**18]], ids=["reset", "stray stamp"])
def test_goes_on_at_once_when_time_jumps_back(before):
    again = heard(ONE, [*before, *AT_50_HZ])[len(heard(ONE, before)) :]
    assert [sample.stamp_ns for sample in again] == [sample.stamp_ns for sample in heard(ONE)]


def test_measures_from_the_antenna():
    mounted = ONE.updated({"imu.mounting_position": [1, 0, 0], "range.antenna_offset": [3, 0, 0]})
    ranging = LiveRanging(RangingSettings(stddev=0.0), mounted)
    (sample,) = ranging.ranges(1, (1.0, 0.0, 0.0), from_rotvec(0, 0, math.pi / 2))
    assert sample.range_m == pytest.approx(2.0)


def test_the_noise_is_the_observers_unless_set():
    noisy = ONE.updated({"range.stddev": 0.4})
    assert np.std([s.range_m for s in heard(noisy)]) == pytest.approx(0.4, rel=0.1)
    assert np.std([s.range_m for s in heard(noisy, stddev=0.02)]) == pytest.approx(0.02, rel=0.1)


def test_each_kind_of_error_reaches_the_ranges():
    def share_too_long(**settings):
        return np.mean([sample.range_m > 5.6 for sample in heard(ONE, **settings)])

    assert share_too_long() == 0
    assert share_too_long(outlier_share=0.2) == pytest.approx(0.2, abs=0.04)
    assert share_too_long(blocked_share=0.5) == pytest.approx(0.5, abs=0.2)
    assert len(heard(ONE, dropout_share=0.3)) == pytest.approx(1400, abs=80)
    assert {sample.beacon for sample in heard(TWO, reach=10.0)} == {"near"}
    (biased_m,) = {sample.range_m for sample in heard(ONE, stddev=0.0, bias_stddev=1.0)}
    assert biased_m != 5.0


def test_the_seed_selects_the_errors():
    assert heard(ONE, seed=1.0) == heard(ONE, seed=1.0) != heard(ONE, seed=2.0)
    with pytest.raises(InputError, match="whole number"):
        heard(ONE, seed=1.5)


def test_needs_a_beacon():
    with pytest.raises(InputError, match="beacons_file"):
        heard(Settings())
