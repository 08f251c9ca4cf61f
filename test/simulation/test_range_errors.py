"""Each kind of range error has the size and the duration that was asked for."""

import math

import numpy as np
import pytest

from quad_range_observer.errors import InputError
from quad_range_observer.simulation.range_errors import RangeErrors, RangeSensor

STEP_S = 0.1


def errors_of(count=20_000, **errors):
    """Reading minus truth for one beacon 50 m away; NaN where it is lost."""
    sensor = RangeSensor(RangeErrors(**({"stddev_m": 0.0} | errors)), seed=1)
    return np.array([sensor.measure(k * STEP_S, "a", 50.0) for k in range(count)], float) - 50.0


def correlation(first, second):
    return np.corrcoef(first, second)[0, 1]


def test_noise_is_white_and_of_the_given_size():
    error = errors_of(stddev_m=0.3)
    assert error.std() == pytest.approx(0.3, rel=0.03)
    assert abs(correlation(error[1:], error[:-1])) < 0.03


def test_wander_has_the_given_size_and_time():
    error = errors_of(wander_stddev_m=0.2, wander_time_s=1.0)
    assert error.std() == pytest.approx(0.2, rel=0.07)
    assert correlation(error[10:], error[:-10]) == pytest.approx(1 / math.e, abs=0.07)


def test_beacons_share_the_bias_and_wander_apart():
    errors = RangeErrors(stddev_m=0, bias_stddev_m=5.0, wander_stddev_m=0.1, wander_time_s=1.0)
    sensor = RangeSensor(errors, seed=1)
    a, b = np.array([[sensor.measure(t, name, 50.0) for name in "ab"] for t in range(3000)]).T
    assert abs(sensor.bias_m) > 0.1
    assert [a.mean(), b.mean()] == pytest.approx([50 + sensor.bias_m] * 2, abs=0.02)
    assert abs(correlation(a, b)) < 0.1


def test_outliers_read_long():
    error = errors_of(outlier_share=0.1, outlier_max_m=7.0)
    assert (error != 0).mean() == pytest.approx(0.1, abs=0.01)
    assert 1 <= error[error != 0].min() < 1.1
    assert 6.9 < error.max() <= 7


def test_a_blocked_beacon_reads_long_in_bursts():
    error = errors_of(60_000, blocked_share=0.2, blocked_time_s=2.0, blocked_excess_m=3.0)
    blocked = error > 0
    bursts = np.count_nonzero(np.diff(blocked.astype(int)) == 1)
    assert blocked.mean() == pytest.approx(0.2, abs=0.03)
    assert blocked.sum() * STEP_S / bursts == pytest.approx(2.0, rel=0.15)
    assert error[blocked].mean() == pytest.approx(3.0, rel=0.1)


def test_dropouts_lose_their_share_and_leave_the_rest_as_it_was():
    error = errors_of(stddev_m=0.1, dropout_share=0.3)
    heard = np.isfinite(error)
    assert heard.mean() == pytest.approx(0.7, abs=0.02)
    assert np.array_equal(error[heard], errors_of(stddev_m=0.1)[heard])


def test_nothing_is_heard_in_an_outage_or_beyond_reach():
    lost = np.isnan(errors_of(100, outages_s=((1.95, 2.95),)))
    assert np.flatnonzero(lost).tolist() == list(range(20, 30))
    assert np.isnan(errors_of(10, reach_m=49.0)).all()
    assert np.isfinite(errors_of(10, reach_m=51.0)).all()


def test_a_reset_of_the_clock_is_harmless():
    sensor = RangeSensor(RangeErrors(wander_stddev_m=0.1, blocked_share=0.1))
    assert all(abs(sensor.measure(t, "a", 9.0) - 9) < 4 for t in (1e9, 0.0, 0.0, 5.0))


@pytest.mark.parametrize(
    ("name", "value"),
    [("stddev_m", -1), ("stddev_m", math.nan), ("stddev_m", math.inf), ("outlier_share", 5)],
)
def test_a_bad_value_is_named(name, value):
    with pytest.raises(InputError, match=name):
        RangeErrors(**{name: value})
