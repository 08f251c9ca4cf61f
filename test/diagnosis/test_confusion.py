"""Each fault is named as itself, sound runs get no advice, and following advice brings trust back.

`python -m benchmarks diagnosis` makes the same table from more seeds.
"""

import json
import re
from dataclasses import replace
from functools import cache

import pytest

from benchmarks import faults
from benchmarks.faults import FAULTS, SOUND, UNDECIDED, Fault

pytestmark = pytest.mark.slow

# Reversing the x and y axes of a multicopter's gyro as well gives the same path.
HAVE_A_TWIN = {"gyro's z reversed"}
# These are trusted until the vehicle has moved enough to show them.
MISLEADING = {"ranges 0.4 s late": 0.07, "4 m down a ramp, no IMU": 0.025}
ADVICE = (
    r"(?:add (\S+) to ([\w.]+)|(?:set|multiply) ([\w.]+) (?:to |by |\(about )(\[.*?\]|[-\d.]+))"
)


@cache
def faulty(name):
    return faults.run(FAULTS[name], 0)


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_is_named_as_itself_and_misleads_nobody(name):
    run = faulty(name)
    right = {UNDECIDED} if name in HAVE_A_TWIN else set(FAULTS[name].blames)
    assert run.blames & right
    assert run.blames <= {UNDECIDED, *right}
    assert run.misleading <= MISLEADING.get(name, 0.01)


@pytest.mark.parametrize(
    "name",
    [
        "ranges 0.4 s late",
        "ranges 8% long",
        "accelerometer's y reversed",
        "speed in km/h, no IMU",
        "speed halved",
        "speed reversed",
        "yaw rate 1.5 times, no IMU",
        "DVL turned 45 degrees",
        "DVL's z down",
        "altitude reversed",
    ],
)
def test_the_value_that_is_advised_brings_trust_back(name):
    advice = [found for text in faulty(name).notices if (found := re.search(ADVICE, text))]
    added, to, setting, value = advice[-1].groups()
    run = faults.run(FAULTS[name], 0, {to or setting: json.loads(added or value)})
    assert run.notices == []
    assert run.trusted[run.time_s > 10].all()
    assert run.errors_m[run.time_s > 10].max() < 0.6


@pytest.mark.parametrize("name", ["speed halved", "wheels spin", "DVL's z down", "altitude stuck"])
def test_the_estimate_goes_on_without_an_aid_that_the_beacons_can_spare(name):
    run = faulty(name)
    assert run.trusted[run.time_s > 40].all()
    assert run.errors_m[run.time_s > 40].max() < 0.6


@pytest.mark.parametrize("name", ["pushed 3 m", "pushed 3 m, no IMU"])
def test_four_beacons_find_a_parked_robot_that_was_pushed(name):
    run = faulty(name)
    assert "as when it is pushed" in run.notices[-1]
    assert run.trusted[run.time_s > 47].all()
    assert run.errors_m[-1] < 0.4


def test_trust_returns_with_a_vehicle_that_comes_back_to_its_floor():
    fault = FAULTS["4 m down a ramp, no IMU"]
    run = faults.run(fault._replace(scenario=replace(fault.scenario, duration_s=110), back_s=45), 0)
    assert run.blames == {"floor"}
    assert not run.trusted[abs(run.time_s - 43) < 8].any()
    assert run.trusted[run.time_s > 100].all()


@pytest.mark.parametrize("name", ["altitude stuck", "speed halved", "pushed 3 m, no IMU"])
def test_smoothing_does_not_bring_back_the_trust_that_a_fault_has_cost(name):
    run = faults.run(FAULTS[name], 0, smooth=True)
    assert not run.trusted.all()
    assert run.misleading == 0
    assert run.trusted.any() == (name != "speed halved")


@pytest.mark.parametrize("name", SOUND)
def test_a_sound_run_blames_no_sensor_that_a_shelf_does_not_hide(name):
    run = faults.run(Fault(replace(SOUND[name], duration_s=70), ()), 0)
    assert run.blames <= ({"beacon b1", "another beacon"} if SOUND[name].shelves else set())
