"""`survey` from a drive with odometry."""

import math
from dataclasses import replace

import numpy as np
import pytest
from site_rig import (
    ROOM,
    SIX_AXIS,
    assert_honest,
    drone,
    findings,
    ranges_times,
    recorded,
    rover,
    texts,
)

from quad_range_observer.calibration.findings import Outcome
from quad_range_observer.calibration.model.rough_path import turned
from quad_range_observer.calibration.survey.drive_survey import survey_drive
from quad_range_observer.errors import InputError
from quad_range_observer.simulation import paths
from quad_range_observer.simulation.aiding import ODOMETERS
from quad_range_observer.simulation.flight import Flight
from quad_range_observer.simulation.motion import Motion
from quad_range_observer.simulation.range_errors import RangeErrors

WHEELS, NAN = ODOMETERS["wheels"], math.nan
REAL = RangeErrors(wander_stddev_m=0.05, bias_stddev_m=0.1, outlier_share=0.02)
MODES = {
    "wheels": rover(odometry=WHEELS, ranges=REAL),
    "gyro": rover(odometry=WHEELS, has_imu=True, imu=SIX_AXIS),
    "one beacon": rover({"a": ROOM["a"]}, odometry=WHEELS),
    "one beacon and a compass": rover({"a": ROOM["a"]}, odometry=WHEELS, has_imu=True),
    "flow": drone(4, odometry=ODOMETERS["flow"], altitude_stddev_m=0.03, duration_s=90.0),
}


def surveyed(scenario, seed=0, known=None, parameters=None, edit=lambda sample: sample):
    unlisted = {f"beacons.{name}.position": None for name in scenario.beacons}
    recording = recorded(Flight(scenario, seed), unlisted | (parameters or {}), edit)
    return survey_drive(recording, 1.0, known or {})


def from_the_start(scenario):
    """The true beacons in the frame of the start pose, with z as it is."""
    start, heading_rad = scenario.motion.position(0.0)[0], scenario.motion.heading(np.zeros(1))[0]
    beacons = np.array(list(scenario.beacons.values())) - start * [1, 1, 0]
    return turned(beacons, -heading_rad, 0j)


def table(values):
    return np.array(list(values.values()))


@pytest.mark.slow
@pytest.mark.parametrize("mode", MODES)
def test_the_beacons_are_found_within_their_stated_uncertainty(mode):
    sites = [surveyed(MODES[mode], seed) for seed in range(4)]
    errors_m = np.array([table(site.beacons) - from_the_start(MODES[mode]) for site in sites])
    assert_honest(errors_m, [table(site.stddevs_m) for site in sites])
    assert np.sqrt(np.mean(errors_m[..., :2] ** 2)) < 0.35


def test_known_heights_are_kept_and_settle_the_mirror_image():
    alone = surveyed(rover(duration_s=60.0))
    assert "the same distance below it fits too" in texts(alone)
    low = ROOM | {"b": (12.0, 2.0, -5.0)}
    site = surveyed(
        rover(low, duration_s=60.0), known={n: (NAN, NAN, at[2]) for n, at in low.items()}
    )
    assert not texts(site)
    np.testing.assert_allclose(table(site.beacons), from_the_start(rover(low)), atol=0.3)
    assert findings(site, Outcome.FOUND)["the layout"].stddev < 0.2


@pytest.mark.slow
def test_two_known_beacons_fix_the_frame_and_the_scale():
    long = ranges_times(1.06)
    site = surveyed(rover(odometry=WHEELS), known={n: ROOM[n] for n in "ac"}, edit=long)
    np.testing.assert_allclose(table(site.beacons)[:, :2], table(ROOM)[:, :2], atol=0.3)
    assert site.parameters["range.scale"] == pytest.approx(1 / 1.06, abs=0.02)


@pytest.mark.slow
def test_a_large_mismatch_of_scales_is_left_for_the_user_to_settle():
    long = ranges_times(1.08)
    by_wheels = surveyed(rover(duration_s=60.0), edit=long)
    assert "longer than the odometry, and the map follows the odometry" in texts(by_wheels)
    assert by_wheels.parameters["range.scale"] == pytest.approx(1 / 1.08, abs=0.015)
    by_ranges = surveyed(rover(duration_s=60.0), parameters={"range.scale": 1.0}, edit=long)
    assert by_ranges.parameters["odometry.scale"] == pytest.approx(1.08, abs=0.015)


@pytest.mark.slow
def test_one_beacon_gets_the_heading_that_it_needs():
    assert surveyed(MODES["one beacon"]).parameters["initial_heading"] == 0.0
    start_rad = paths.wheeled().heading(np.zeros(1))[0]
    offset_rad = surveyed(MODES["one beacon and a compass"]).parameters["imu.yaw_offset"]
    assert math.remainder(offset_rad + start_rad, math.tau) == pytest.approx(0.0, abs=0.04)


@pytest.mark.slow
def test_a_long_rest_costs_no_beacon():
    rests = rover(motion=paths.wheeled().pausing(0.5, 40.0), odometry=WHEELS)
    assert list(surveyed(rests).beacons) == list(ROOM)


def straight(speed_m_s):
    return Motion(lambda t: np.outer(t, (speed_m_s, 0.0, 0.0)), (-10.0, -4.0, -2.0), ground=True)


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        (rover(motion=straight(0.5), odometry=WHEELS, duration_s=60.0), "too straight"),
        (rover(motion=straight(0.0), duration_s=20.0), "hardly moves"),
        (rover(duration_s=3.0), "too short"),
        (drone(duration_s=10.0), "needs odometry"),
    ],
)
@pytest.mark.slow
def test_a_drive_that_cannot_serve_gets_a_message(scenario, words):
    for seed in range(4):
        with pytest.raises(InputError, match=words):
            surveyed(scenario, seed)


@pytest.mark.slow
def test_a_long_drive_past_beacons_of_short_reach_does_not_drift_off():
    motion = paths.wheeled(0.3).scaled(5.0)
    ring = 24.0 * np.exp(2j * np.pi * np.arange(8) / 8) + complex(*motion.centre_map[:2])
    beacons = {f"b{n}": (at.real, at.imag, 0.5) for n, at in enumerate(ring)}
    wheels = replace(WHEELS, turn_bias_stddev=0.005)
    far = RangeErrors(reach_m=25.0)
    scenario = rover(beacons, motion=motion, duration_s=400.0, ranges=far, odometry=wheels)
    found, true = table(surveyed(scenario).beacons), from_the_start(scenario)
    spans_m = [np.linalg.norm(each[:, None, :2] - each[:, :2], axis=2) for each in (found, true)]
    np.testing.assert_allclose(*spans_m, atol=0.5)
