"""Time, order and bad samples."""

import gc
import math
import random
import sys
from itertools import islice

import numpy as np
import pytest
from flying import feed, fly, scenario, seconds

from quad_range_observer import InputError
from quad_range_observer.navigation import (
    AltitudeSample,
    ImuSample,
    Navigator,
    PoseHint,
    RangeSample,
    Settings,
)
from quad_range_observer.simulation.flight import Flight

SHORT = scenario(beacon_count=4, duration_s=12)


@pytest.fixture(scope="module")
def clean():
    return fly(SHORT)


def inserting(*extra):
    def edit(samples):
        samples = list(samples)
        return [*samples[:500], *extra, *samples[500:]]

    return edit


def assert_sound(estimates):
    for each in estimates:
        numbers = [*each.position_map, *each.velocity_map, *each.orientation_xyzw, each.pe_level]
        numbers += [*each.angular_rate_body, *each.accel_bias_body, *each.gyro_bias_body]
        assert np.isfinite(numbers).all()
        assert np.isfinite(np.linalg.cholesky(each.covariance)).all()


@pytest.mark.parametrize("frequency", [2, 30, 50, 250])
def test_estimates_lie_on_the_grid(frequency):
    run = fly(SHORT, 0, {"frequency": frequency})
    np.testing.assert_allclose(np.diff(run.time_s), 1 / frequency, atol=2e-9)
    assert run.rmse(8) < 0.15


@pytest.mark.parametrize(
    ("sample", "reason"),
    [
        (ImuSample(3_600_000_000, (math.nan, 0, 9.8), (0, 0, 0)), "not finite"),
        (ImuSample(3_600_000_000, (0, 0, 9.8), (0, 0, 0), (math.inf, 0, 0, 1)), "not finite"),
        (ImuSample(3_600_000_000, (1e9, 0, 9.8), (0, 0, 0)), "out of bounds"),
        (ImuSample(0, (0, 0, 9.8), (0, 0, 0)), "stray stamp"),
        (ImuSample(10**18, (0, 0, 9.8), (0, 0, 0)), "stray stamp"),
        (ImuSample(3_500_000_000, (0, 0, 9.8), (0, 0, 0)), "out of order"),
        (RangeSample(3_600_000_000, "b0", math.nan), "not finite"),
        (RangeSample(3_600_000_000, "b0", 0.0), "out of bounds"),
        (RangeSample(3_600_000_000, "b0", 1.7e6), "out of bounds"),
        (RangeSample(3_600_000_000, "nobody", 5.0), "unknown beacon"),
        (RangeSample(3_000_000_000, "b0", 5.0), "late"),
        (RangeSample(10**18, "b0", 5.0), "ahead of the IMU"),
    ],
)
def test_a_bad_sample_is_counted_and_changes_nothing(clean, sample, reason):
    run = fly(SHORT, edit=inserting(sample))
    status = run.navigator.status()
    assert (status.imu_drops if isinstance(sample, ImuSample) else status.range_drops)[reason] == 1
    assert (run.positions == clean.positions).all()


def test_an_unknown_beacon_is_named_once():
    run = fly(SHORT, edit=inserting(*[RangeSample(3_600_000_000, "1E10", 5.0)] * 3))
    assert sum("'1E10'" in notice for notice in run.notices) == 1


def test_a_late_range_is_used_at_its_own_stamp(clean):
    """At up to 3 m/s, a range used on arrival would be 0.6 m wrong."""

    def delayed(samples):
        return sorted(samples, key=lambda s: seconds(s) + 0.2 * isinstance(s, RangeSample))

    run = fly(SHORT, edit=delayed)
    assert "late" not in run.navigator.status().range_drops
    assert run.rmse(8) < clean.rmse(8) + 0.05


@pytest.mark.parametrize("leap_s", [0, 1e9])
def test_a_loop_or_leap_restarts_cleanly(clean, leap_s):
    navigator, samples = Navigator(clean.navigator.settings), list(clean.flight.samples())
    feed(navigator, samples)
    again = feed(navigator, [s._replace(stamp_ns=s.stamp_ns + int(leap_s * 1e9)) for s in samples])
    assert navigator.status().restarts == 1
    assert not again[0].trusted
    assert again[-1].trusted
    assert np.linalg.norm(again[-1].position_map - clean.positions[-1]) < 0.1


@pytest.mark.parametrize("gap_s", [0.2, 3.0])
def test_the_rate_holds_across_a_gap_of_the_imu(gap_s):
    def gap(samples):
        return [s for s in samples if isinstance(s, RangeSample) or not 0 < seconds(s) - 8 < gap_s]

    run = fly(scenario(beacon_count=4, duration_s=25), edit=gap)
    np.testing.assert_allclose(np.diff(run.time_s), 0.02, atol=1e-9)
    assert (run.reasons(8.05, 8 + gap_s) == {"a gap in the IMU"}) == (gap_s > 1)
    assert run.trusted_share(20) == 1
    assert run.misleading_share() == 0


def test_only_tunable_settings_change_while_running(clean):
    navigator, samples = Navigator(clean.navigator.settings), list(clean.flight.samples())
    assert feed(navigator, samples[:-50])[-1].trusted
    navigator.retune(navigator.settings.updated({"health.max_position_error": 0.01}))
    assert not feed(navigator, samples[-50:])[-1].trusted
    with pytest.raises(InputError, match="frequency cannot change"):
        navigator.retune(navigator.settings.updated({"frequency": 10}))


def test_beacons_may_come_later(clean):
    flat = {k: v for k, v in SHORT.parameters().items() if not k.startswith("beacons.")}
    navigator = Navigator(Settings.from_flat(flat | {"imu.orientation": "auto"}))
    samples = list(clean.flight.samples())
    assert feed(navigator, samples[:100]) == []
    for name, position in SHORT.beacons.items():
        navigator.add_beacon(name, position)
    assert (
        np.linalg.norm(feed(navigator, samples[100:])[-1].position_map - clean.positions[-1]) < 0.3
    )


def test_moving_a_beacon_restarts_the_estimate(clean):
    navigator = Navigator(clean.navigator.settings)
    feed(navigator, clean.flight.samples())
    navigator.add_beacon("b0", SHORT.beacons["b0"])
    assert navigator.status().trusted
    navigator.add_beacon("b0", (3, 3, 0))
    assert not navigator.status().trusted
    assert navigator.status().last_restart == "beacon 'b0' was moved"


@pytest.mark.slow
def test_memory_does_not_grow():
    flight = Flight(
        scenario("hover", 4, duration_s=150, imu_rate_hz=20, range_rate_hz=10), start_ns=0
    )
    navigator, blocks = Navigator(flight.settings().updated({"frequency": 20})), []
    samples = list(flight.samples())
    for start in range(0, len(samples), 900):
        feed(navigator, samples[start : start + 900])
        gc.collect()
        blocks.append(sys.getallocatedblocks())
    # One object kept for each step would add 1200 in this span.
    assert min(blocks[-2:]) - blocks[-4] < 400


EXTREMES = [0.0, 1e-300, -1e-9, 199.0, 1999.0, 19999.0, 1e300, math.inf, math.nan]
CHOICES = {
    "estimator": ["refined", "refined", "augmented"],
    "two_d_mode": [False, True],
    "imu.orientation": ["auto", "absolute", "tilt", "none"],
    "range.stddev": [1e-4, 0.1, 0.1, 10],
    "imu.accel_bias_stddev": [0, 0.1],
    "imu.gyro_bias_stddev": [0, 0.01],
    "frequency": [5, 50],
}


def anything(rng, count):
    """Mostly values that pass the gate, since those are the ones that can do harm."""
    return tuple(
        rng.choice(EXTREMES) if rng.random() < 0.15 else rng.uniform(-30, 30) for _ in range(count)
    )


def arbitrary_samples(rng, now_ns):
    offset_ns = rng.choice([0, 1, 10**7, 5 * 10**9, 10**18, -now_ns, rng.randint(-(10**9), 10**9)])
    spacing_ns = rng.choice([0, 1, 10**7, 10**7, 10**9, -(10**7)])
    imu_share = rng.choice([0.0, 0.5, 1.0])
    for number in range(rng.randint(1, 40)):
        stamp_ns = now_ns + offset_ns + number * spacing_ns
        if rng.random() < imu_share:
            turn = rng.choice([None, anything(rng, 4), tuple(rng.sample([0.6, -0.8, 0.0, 0.0], 4))])
            yield ImuSample(stamp_ns, anything(rng, 3), anything(rng, 3), turn)
        else:
            range_m, variance_m2 = map(abs, anything(rng, 2))
            beacon = rng.choice(["b0", "b0", "b1", "", "?"])
            yield RangeSample(stamp_ns, beacon, range_m, rng.choice([None, variance_m2]))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "seed", [*range(8), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(8, 40))]
)
def test_any_order_of_any_samples(seed):
    """A flight, broken up by runs of arbitrary samples near its stamps and far from them."""
    rng = random.Random(seed)
    flight = Flight(scenario(beacon_count=rng.choice([1, 2, 5]), duration_s=20), seed, start_ns=0)
    parameters = {name: rng.choice(values) for name, values in CHOICES.items()}
    navigator = Navigator(flight.settings().updated(parameters), keep_history=True)
    samples, estimates = flight.samples(), []
    while sound := list(islice(samples, rng.choice([1, 30, 300, 900]))):
        estimates += feed(navigator, rng.sample(sound, len(sound)) if len(sound) == 30 else sound)
        estimates += feed(navigator, arbitrary_samples(rng, sound[-1].stamp_ns))
        if rng.random() < 0.1:
            navigator.reset()
        if rng.random() < 0.2:
            *stddev_m, stddev_rad = anything(rng, 4)
            navigator.set_pose(PoseHint((rng.gauss(0, 1e3), 0, 0), stddev_m, 1.0, stddev_rad))
        assert navigator.status().error_bound_m > 0
    assert estimates
    assert_sound(estimates)
    smoothed = list(navigator.smoothed())
    assert [each.stamp_ns for each in smoothed] == [each.stamp_ns for each in estimates]
    assert_sound(smoothed)


def test_an_altitude_from_an_unknown_kind_of_sensor_is_dropped():
    run = fly(SHORT, edit=inserting(AltitudeSample(3_600_000_000, 1.0, None, "barometer")))
    assert run.navigator.status().altitude.drops == {"unknown sensor": 1}


def test_a_beacons_id_must_be_text():
    navigator = Navigator(Settings())
    with pytest.raises(InputError, match="as text"):
        navigator.add_beacon(7, (1, 2, 3))
    assert not navigator.beacons
