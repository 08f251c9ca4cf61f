"""Beacons that move: their positions in time, their errors, and the excitation that they give."""

from dataclasses import replace

import numpy as np
import pytest
from flying import fly, scenario, seconds

from quad_range_observer.navigation import BeaconSample, Navigator
from quad_range_observer.navigation.timeline.beacons import BeaconPath
from quad_range_observer.simulation import paths
from quad_range_observer.simulation.imu import GRADES
from quad_range_observer.simulation.scenario import SCENARIOS

SECOND_NS = 10**9


def flying(t):
    return np.column_stack(
        [8 + 6 * np.sin(0.5 * t), -5 + 5 * np.sin(0.8 * t + 1), 9 + 2.5 * np.sin(1.3 * t)]
    )


def rolling(t):
    return np.column_stack([6 + 9 * np.cos(0.2 * t), -3 + 7 * np.sin(0.3 * t), 0 * t - 1.5])


AT_REST = replace(
    SCENARIOS["hover"],
    beacons={},
    moving_beacons={"m": flying},
    duration_s=30.0,
    imu=GRADES["industrial"],
)
ROBOT = replace(
    SCENARIOS["wheeled"], beacons={}, moving_beacons={"m": rolling}, has_imu=False, duration_s=45.0
)


def path_of(function, times_s):
    path = BeaconPath()
    for t, place in zip(times_s, function(times_s).tolist(), strict=True):
        path.add(BeaconSample(round(t * 1e9), "m", tuple(place)))
    return path


def reports(change):
    """An edit of the beacons' positions. Those that it turns into None are lost."""
    return lambda samples: filter(
        None, (change(s) if isinstance(s, BeaconSample) else s for s in samples)
    )


def test_a_position_is_interpolated_and_extrapolated_with_a_variance_that_covers_its_error():
    path = path_of(flying, np.arange(0.0, 20.01, 0.5))
    for t in (19.3, 19.5, 19.9, 20.2, 20.9):
        report, velocity, variance_m2 = path.at(round(t * 1e9), 1.0)
        error_m = np.linalg.norm(report.position_map - flying(np.array([t]))[0])
        assert error_m <= 2.5 * variance_m2**0.5 + 1e-9
        assert variance_m2**0.5 < (0.1 if t < 20 else 2.5)
        assert np.linalg.norm(velocity - np.diff(flying(np.array([19.5, 20])), axis=0) * 2) < 3


def test_a_position_is_stale_after_three_missed_reports_or_the_timeout():
    slow, fast = (path_of(rolling, np.arange(0.0, 20.01, step_s)) for step_s in (4.0, 0.1))
    assert slow.at(31 * SECOND_NS, 1.0) is not None
    assert slow.at(33 * SECOND_NS, 1.0) is None
    assert fast.at(round(20.9e9), 1.0) is not None
    assert fast.at(round(21.1e9), 1.0) is None


@pytest.mark.parametrize("stray_ns", [0, 9 * SECOND_NS])
def test_one_stray_stamp_locks_no_later_position_out(stray_ns):
    path = path_of(rolling, np.arange(1.0, 5.01, 0.1))
    path.add(BeaconSample(stray_ns, "m", (99.0, 99.0, 99.0)))
    for t in (5.1, 5.2, 5.3):
        path.add(BeaconSample(round(t * 1e9), "m", tuple(rolling(np.array([t]))[0])))
    assert path.at(round(5.25e9), 1.0)[0].position_map == pytest.approx(
        rolling(np.array([5.25]))[0], abs=0.01
    )


@pytest.mark.parametrize(("estimator", "rmse_m"), [("refined", 0.3), ("augmented", 0.8)])
def test_a_vehicle_at_rest_under_a_flying_beacon_is_excited_and_found(estimator, rmse_m):
    run = fly(AT_REST, parameters={"estimator": estimator})
    assert run.flags("pe_ok")[run.during(20)].all()
    assert run.rmse(22) < rmse_m
    assert run.trusted_share(22) > 0.8 or estimator == "augmented"
    assert run.misleading_share() == 0


@pytest.mark.parametrize("orientation", ["absolute", "tilt"])
@pytest.mark.parametrize("name", ["drone", "wheeled"])
def test_keeping_station_with_the_beacon_is_no_excitation_and_the_advice_says_so(name, orientation):
    base = replace(SCENARIOS[name], duration_s=24.0)
    escort = {"m": lambda t: base.motion.position(t) + np.array([3, 4, 2])}
    run = fly(replace(base, beacons={}, moving_beacons=escort), 0, {"imu.orientation": orientation})
    assert not run.flags("pe_ok").any()
    assert not run.trusted.any()
    assert "do not keep station" in run.navigator.status().excitation.advice
    assert "do not keep station" in run.navigator.status().advice


def test_wheels_and_one_moving_beacon_give_the_heading_too():
    run = fly(ROBOT)
    assert run.flags("trusted_heading")[run.during(35)].all()
    assert abs(run.heading_errors_rad()[run.during(35)]).max() < 0.1
    assert run.rmse(35) < 0.25
    assert run.misleading_share() == 0


def test_fixed_and_moving_beacons_mix_also_in_the_smoother():
    chosen = replace(scenario(beacon_count=3, duration_s=12.0), moving_beacons={"m": flying})
    run = fly(chosen, keep_history=True)
    assert run.trusted_share(8) == 1
    assert run.smoothed().rmse(8) < run.rmse(8) < 0.2
    assert run.navigator.beacons["m"] == run.flight.beacon_positions[-1].position_map
    assert run.notices == []


@pytest.mark.slow
def test_the_error_of_a_beacons_position_counts_in_the_covariance():
    chosen = replace(
        ROBOT, has_imu=True, beacon_stddev_m=0.5, tuning={"health.max_position_error": 3.0}
    )
    told, untold = (
        np.mean([fly(chosen, seed, {"beacons.m.position_stddev": m}).nees(35) for seed in range(6)])
        for m in (0.5, 0.0)
    )
    assert 0.2 < told < 1.5
    assert untold > 4


def test_a_reports_own_stddev_goes_before_the_setting():
    stated = reports(lambda s: s._replace(stddev_m=(0.3, 0.3, 0.3)))
    short = replace(AT_REST, duration_s=4.0)
    by_report = fly(short, parameters={"beacons.m.position_stddev": 5.0}, edit=stated)
    by_setting = fly(short, parameters={"beacons.m.position_stddev": 0.3})
    np.testing.assert_array_equal(by_report.covariances, by_setting.covariances)


def test_a_fixed_beacons_stddev_widens_the_covariance():
    chosen = scenario(beacon_count=4, duration_s=5.0)
    vague = fly(chosen, parameters={f"beacons.{k}.position_stddev": 0.3 for k in chosen.beacons})
    assert vague.covariances[-1].trace() > 3 * fly(chosen).covariances[-1].trace()


def test_a_stale_position_is_refused_and_reported_until_it_is_back():
    lost = reports(lambda s: None if 30 < seconds(s) < 38 else s)
    run = fly(ROBOT, edit=lost)
    assert len(run.notices) == 1
    assert "the position of beacon 'm' is stale" in run.notices[0]
    assert run.navigator.status().range_drops["no position of the beacon"] == pytest.approx(
        70, abs=3
    )
    assert run.navigator.status().beacon_positions.fault == ""
    assert run.reasons(34, 37) == {"no usable ranges"}
    assert run.misleading_share() == 0


def test_a_beacon_that_never_reports_is_named_though_there_is_no_estimate():
    flight, notices = fly(replace(ROBOT, duration_s=4.0)).flight, []
    navigator = Navigator(flight.settings(), on_notice=notices.append)
    for sample in sorted([*flight.ranges, *flight.odometry], key=seconds):
        add = navigator.add_range if hasattr(sample, "range_m") else navigator.add_odometry
        assert add(sample) == []
    assert len(notices) == 1
    assert "beacon 'm' is missing" in navigator.status().beacon_positions.fault


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e30])
def test_a_position_that_is_no_number_is_dropped(bad):
    spoilt = reports(lambda s: s._replace(position_map=(bad, 0, 0)) if 2 < seconds(s) < 2.35 else s)
    run = fly(replace(AT_REST, duration_s=4.0), edit=spoilt)
    assert np.isfinite(run.positions).all()
    assert run.navigator.status().beacon_positions.drops == {"not finite or out of bounds": 3}


def test_an_estimate_rests_on_no_later_position():
    short = replace(AT_REST, duration_s=6.0, motion=paths.drone())
    cut = fly(
        short, edit=reports(lambda s: s if seconds(s) <= 4 else s._replace(position_map=(0, 0, 0)))
    )
    np.testing.assert_array_equal(
        cut.positions[cut.during(0, 4.1)], fly(short).positions[cut.during(0, 4.1)]
    )
