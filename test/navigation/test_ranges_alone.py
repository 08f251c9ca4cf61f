"""No IMU and no odometry: the clock, the motion model, and the same promises as elsewhere."""

from dataclasses import replace

import numpy as np
import pytest
from flying import feed, fly, scenario, seconds

from quad_range_observer.navigation import Navigator, OdometrySample, Settings
from quad_range_observer.simulation import paths
from quad_range_observer.simulation.flight import Flight
from quad_range_observer.simulation.range_errors import RangeErrors

NO_IMU, TICK_NS = {"imu.topic": "none"}, 20_000_000


def alone(count=8, name="drone", **changes):
    return scenario(
        name, count, **{"has_imu": False, "odometry": None, "duration_s": 12.0} | changes
    )


def test_only_odometry_that_drives_the_filter_holds_the_vehicle_in_a_plane():
    wheels = Settings.from_flat(NO_IMU)
    ranges = replace(wheels, beacons={"a": (0, 0, 0)}).updated({"odometry.topic": "none"})
    assert (wheels.driver, wheels.two_d_mode) == ("odometry", True)
    assert (ranges.driver, ranges.two_d_mode) == ("ranges", False)
    assert wheels.updated({"two_d_mode": True}).updated({"odometry.topic": "none"}).two_d_mode


def test_a_drone_is_trusted_and_protected_and_its_heading_is_not():
    run = fly(alone(), parameters={"initial_heading": 0.7})
    assert run.trusted_share(3) == 1
    assert run.rmse(3) < 0.25
    assert run.unprotected_share() == 0
    assert np.median(run.radii_m) < 3
    assert not run.flags("trusted_heading").any()
    assert run.estimates[-1].covariance[8, 8] > 3
    assert run.notices == []


@pytest.mark.slow
@pytest.mark.parametrize("name", ["drone", "hover", "rover"])
def test_the_covariance_is_honest(name):
    ranges = RangeErrors(stddev_m=0.08, wander_stddev_m=0.06, wander_time_s=10.0)
    runs = [fly(alone(6, name, ranges=ranges, duration_s=30.0), seed) for seed in range(4)]
    assert 0.2 < np.mean([run.nees(3) for run in runs]) < 1.6
    assert max(run.misleading_share() for run in runs) == 0


@pytest.mark.parametrize("rate_hz", [400.0, 3.0])
def test_the_output_keeps_its_rate_whatever_that_of_the_ranges(rate_hz):
    run = fly(alone(4, "hover", range_rate_hz=rate_hz, duration_s=4.0))
    assert set(np.diff([each.stamp_ns for each in run.estimates])) == {TICK_NS}
    assert run.time_s[-1] > 3.7


def test_coasting_gives_the_same_estimates_sooner():
    flight = Flight(alone(range_rate_hz=10.0, duration_s=4.0))
    navigator, coasted = Navigator(flight.settings()), []
    for sample in flight.ranges:
        coasted += navigator.add_range(sample) + navigator.coast(90_000_000)
    waited = feed(Navigator(flight.settings()), flight.ranges)
    assert [each.position_map for each in coasted[: len(waited)]] == [
        each.position_map for each in waited
    ]
    assert len(coasted) == len(waited) + 5


def test_trust_ends_in_a_dropout_and_returns():
    run = fly(alone(ranges=RangeErrors(outages_s=((5.0, 9.0),)), duration_s=16.0))
    assert set(np.diff([each.stamp_ns for each in run.estimates])) == {TICK_NS}
    assert run.trusted_share(6, 9) == 0
    assert run.trusted_share(13) == 1
    assert run.misleading_share() == 0


@pytest.mark.parametrize("leap_s", [-1e3, 4.0, 1e6])
def test_one_stray_stamp_changes_nothing(leap_s):
    def stray(samples):
        for number, sample in enumerate(samples):
            yield sample
            if number == 100:
                yield sample._replace(stamp_ns=sample.stamp_ns + round(leap_s * 1e9))

    run, clean = fly(alone(duration_s=5.0), edit=stray), fly(alone(duration_s=5.0))
    np.testing.assert_array_equal(run.positions, clean.positions)
    assert run.navigator.status().restarts == 0


@pytest.mark.parametrize("leap_s", [-4.0, 1e6])
def test_a_clock_that_leaps_restarts_the_estimate(leap_s):
    flight = Flight(alone(duration_s=4.0))
    again = [
        each._replace(stamp_ns=each.stamp_ns + round((leap_s if leap_s > 0 else 0) * 1e9))
        for each in flight.ranges
    ]
    navigator = Navigator(flight.settings())
    estimates = feed(navigator, [*flight.ranges, *again])
    assert navigator.status().restarts == 1
    assert len(estimates) == pytest.approx(400, abs=12)
    assert estimates[-1].trusted


def test_a_wrong_beacon_is_excluded_and_named():
    def long(samples):
        return (
            s._replace(range_m=s.range_m - 2.0 * (s.beacon == "b3" and seconds(s) > 5))
            for s in samples
        )

    run = fly(alone(duration_s=16.0), edit=long)
    assert run.suspects() == ["b3"]
    assert run.trusted_share(10) > 0.9
    assert run.misleading_share() == run.unprotected_share() == 0


@pytest.mark.parametrize("count", [1, 2])
def test_too_few_beacons_are_never_trusted_and_no_motion_is_advised(count):
    run = fly(alone(count))
    assert not run.flags("trusted_xy").any()
    assert run.navigator.status().advice.startswith("ranges alone need four beacons")


def test_three_beacons_serve_on_a_floor():
    run = fly(alone(3, "rover"))
    assert run.trusted_share(4) > 0.9
    assert run.rmse(4) < 0.3


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_leap_from_rest_misleads_for_a_moment_unless_the_acceleration_is_stated(seed):
    chosen = alone(motion=paths.drone().pausing(0.0, 30.0, ramp_s=1.0), duration_s=42.0)  # 5 m/s^2
    run = fly(chosen, seed)
    assert run.rmse(20, 29) < 0.6 * run.rmse(36)
    assert run.misleading_share() * chosen.duration_s < 0.3
    assert run.trusted_share(36) > 0.9
    assert fly(chosen, seed, {"typical_acceleration": 1.5}).misleading_share() == 0


def test_a_stated_acceleration_binds():
    calm, brisk = (
        fly(alone(duration_s=5.0, name="hover"), parameters={"typical_acceleration": a})
        for a in (0.1, 3.0)
    )
    assert calm.estimates[-1].covariance[3, 3] < 0.1 * brisk.estimates[-1].covariance[3, 3]


def test_an_altitude_gives_the_height_under_level_beacons():
    level = {name: (x, y, 12.0) for name, (x, y, _) in alone(5).beacons.items()}
    assert fly(alone(beacons=level, duration_s=6.0)).trusted_share(3) == 0
    run = fly(alone(beacons=level, duration_s=6.0, altitude_stddev_m=0.05))
    assert run.trusted_share(4) == 1
    assert run.rmse(4) < 0.3


def test_the_augmented_filter_and_the_smoother_work():
    assert fly(alone(), parameters={"estimator": "augmented"}).rmse(3) < 0.35
    run = fly(alone(), keep_history=True)
    assert run.smoothed().rmse(3) < 0.7 * run.rmse(3)


def test_odometry_is_counted_and_not_used():
    navigator = Navigator(Flight(alone()).settings())
    assert navigator.add_odometry(OdometrySample(0, (1.0, 0.0, 0.0), 0.0)) == []
    assert navigator.status().odometry.drops == {"odometry.topic is none": 1}
