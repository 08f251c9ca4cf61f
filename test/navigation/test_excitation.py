from dataclasses import replace

import numpy as np
import pytest
from flying import fly, scenario

from quad_range_observer.simulation import paths
from quad_range_observer.simulation.imu import GRADES

QUICK = {"estimator": "augmented", "frequency": 25}


def pe_ok(run, *span):
    return np.array([each.pe_ok for each in run.estimates])[run.during(*span)]


@pytest.mark.parametrize("name", ["hover", "line", "circle"])
def test_degenerate_motion_is_never_enough(name):
    run = fly(scenario(name, duration_s=45), 0, {"frequency": 25})
    assert not pe_ok(run, 0).any()
    assert not run.trusted.any()
    assert "accelerate" in run.navigator.status().advice


@pytest.mark.parametrize("told", [True, False])
def test_vibration_is_not_excitation(told):
    shaken = scenario("hover", duration_s=45, imu=replace(GRADES["mems"], accel_noise_density=0.3))
    run = fly(shaken, 0, QUICK | ({} if told else {"imu.accel_noise_density": 0.005}))
    assert not pe_ok(run, 0).any()


def test_the_weak_direction_of_level_motion_is_up():
    excitation = fly(scenario("circle", duration_s=25), 0, QUICK).navigator.status().excitation
    assert excitation.weak_direction_map[2] > 0.99
    assert "up and down" in excitation.advice


def test_beacons_stand_in_for_motion():
    assert pe_ok(fly(scenario("hover", 4, duration_s=5), 0, QUICK), 2).all()
    assert not pe_ok(fly(scenario("hover", 3, duration_s=5), 0, QUICK), 0).any()


def test_the_verdict_follows_the_motion_with_hysteresis():
    run = fly(scenario(motion=paths.drone().between(0, 30, 30), duration_s=90), 0, QUICK)
    ok, levels = pe_ok(run, 0), np.array([each.pe_level for each in run.estimates])
    rise, fall = np.flatnonzero(np.diff(ok.astype(int))) + 1
    assert levels[:rise].max() < 1 <= levels[rise]
    assert levels[fall] < 0.75 <= levels[fall - 1] < 1


def test_the_papers_integral_tells_a_flight_from_a_hover():
    flight, hover = (
        fly(scenario(name, duration_s=25), 0, QUICK).navigator.status().excitation.paper_level
        for name in ("drone", "hover")
    )
    assert flight > 100 * hover > 0
