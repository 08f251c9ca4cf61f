"""Axes that are stuck or reversed, in the IMU or in the map: the right one is blamed."""

import re
from dataclasses import replace

import numpy as np
import pytest
from odometry_rig import flight_of, folder_of
from replay_rig import FORCE, RATE, START_S, T, read_rows, recording, replay
from scipy.spatial.transform import Rotation

from quad_range_observer.simulation.flight import Flight

pytestmark = pytest.mark.slow

COLUMNS = {"ax": 1, "ay": 2, "az": 3, "gx": 4, "gy": 5, "gz": 6}
REVERSED = ("ax", "ay", "az", "gy", "gz", "gx,gy,gz", "ay,az")
slow = pytest.mark.slow


def six_axis(duration_s, beacons=5):
    data = recording(duration_s, beacons)
    data.imu, data.parameters["imu.orientation"] = data.imu[:, :7], "none"
    return data


def tilted(duration_s):
    """In a level drone, x and y of the accelerometer read nothing, and the gyro's read alike."""
    data, mounting = six_axis(duration_s), Rotation.from_euler("xyz", [0.6, -0.5, 0.3])
    for part in (FORCE, RATE):
        data.imu[:, part] = mounting.inv().apply(data.imu[:, part])
    data.parameters["imu.mounting_rpy"] = [0.6, -0.5, 0.3]
    return data


def assert_blames_only_the_imu(run, data):
    assert not re.search(
        "beacon(?! is right)|range\\.", (run.err + run.out).replace("wrong beacon", "")
    )
    # Before the fault is found, the track may stray until its ranges have been refused thrice.
    assert (run.trusted() & (run.errors_m(data.flight) > 1.0)).mean() <= 0.01


@pytest.mark.parametrize(
    ("columns", "named"),
    [
        (slice(1, 7), "all its axes"),
        (FORCE, "all axes of the accelerometer:"),
        (RATE, "all axes of the gyro:"),
        ([2], "the accelerometer's y axis:"),
        ([4, 6], "the gyro's x and z axes:"),
    ],
)
def test_what_freezes_is_named_and_costs_trust_until_it_recovers(tmp_path, columns, named):
    data = six_axis(20)
    frozen = np.flatnonzero(abs(data.imu[:, T] - START_S - 9) < 3)
    data.imu[frozen[0] : frozen[-1], columns] = data.imu[frozen[0], columns]
    run = replay(data.write_csv(tmp_path / "in"))
    assert f"the IMU seems stuck in {named}" in run.err
    assert run.trusted(5, 6).all()
    assert not run.trusted(7, 12).any()
    assert run.trusted(19).all()
    assert (run.errors_m(data.flight)[run.trusted()] < 1.0).all()


@pytest.mark.parametrize(
    ("columns", "named"),
    [
        (slice(1, 7), "all its axes"),
        ([3], "the accelerometer's z axis"),
        (RATE, "all axes of the gyro"),
    ],
)
def test_what_is_all_zero_is_named_and_no_unit_or_beacon_is_blamed(tmp_path, columns, named):
    data = six_axis(12)
    data.imu[:, columns] = 0.0
    run = replay(data.write_csv(tmp_path / "in"))
    assert f"the IMU seems stuck in {named}: it repeats 0" in run.err
    assert "_scale" not in run.err
    assert_blames_only_the_imu(run, data)


@pytest.mark.parametrize("axes", ["gx", *(pytest.param(each, marks=slow) for each in REVERSED)])
def test_a_reversed_axis_is_named_with_the_signs_that_correct_it(tmp_path, axes):
    data = tilted(30)
    sound = replay(data.write_csv(tmp_path / "sound"))
    assert sound.err == ""
    data.imu[:, [COLUMNS[axis] for axis in axes.split(",")]] *= -1
    folder = data.write_csv(tmp_path / "in")
    run = replay(folder)
    assert_blames_only_the_imu(run, data)
    assert "Correct the input before you believe this run" in run.out or "Do not" in run.out
    assert not run.trusted(29).any()
    name, signs = re.search(r"Advice: .*? set (imu.\w+_signs) to (\[.*?\])", run.out).groups()
    replay(folder, "--set", f"{name}={signs}").assert_same_as(sound)


@pytest.mark.parametrize("axis", ["gx", "gy", "gz"])
def test_the_quaternion_shows_a_reversed_gyro_at_once(tmp_path, axis):
    data = recording(8, beacons=1)
    data.imu[:, COLUMNS[axis]] *= -1
    run = replay(data.write_csv(tmp_path / "in"))
    assert f"reversed in the gyro's {axis[1]} axis" in run.err
    assert "gyro_scale" not in run.err
    assert not run.trusted().any()


@pytest.mark.parametrize(
    "signs",
    [(1, -1, -1), pytest.param((1, -1, 1), marks=slow), pytest.param((1, 1, -1), marks=slow)],
)
def test_a_mirrored_map_is_named_with_the_scale_that_undoes_it(tmp_path, signs):
    data = tilted(30)
    sound = replay(data.write_csv(tmp_path / "sound"))
    data.beacons = {name: np.multiply(at, signs) for name, at in data.beacons.items()}
    folder = data.write_csv(tmp_path / "in")
    run = replay(folder)
    assert "the map seems to be mirrored" in run.out
    assert not re.search("line of sight|range.latency|range.scale", run.err + run.out)
    assert re.search(r"beacons_scale by (\[.*?\])", run.out)[1] == str(list(signs))
    replay(folder, "--set", f"beacons_scale={list(signs)}").assert_same_as(sound)


@slow
@pytest.mark.parametrize("fault", ["late", "scaled", "misplaced", "swapped"])
def test_a_fault_of_the_ranges_is_not_blamed_on_an_axis(tmp_path, fault):
    data = six_axis(45, beacons=7)
    if fault == "late":
        data.ranges[:, T] += 0.5
    elif fault == "scaled":
        data.ranges[:, 2] *= 1.08
    elif fault == "misplaced":
        data.beacons["3"] = tuple(np.add(data.beacons["3"], [3.0, 2.0, 0.0]))
    else:
        data.beacons["2"], data.beacons["5"] = data.beacons["5"], data.beacons["2"]
    run = replay(data.write_csv(tmp_path / "in"))
    assert {"late": "range.latency", "scaled": "range.scale"}.get(fault, "beacon") in run.err
    assert not re.search("reversed|mirrored|stuck|in metres", run.err)


@pytest.mark.parametrize("beacons", [pytest.param(1, marks=slow), 2, pytest.param(4, marks=slow)])
def test_a_gyro_that_turns_against_the_wheels_is_named_and_soon_ends_trust(tmp_path, beacons):
    scenario = flight_of("imu", beacons, 60.0).scenario
    flight = Flight(replace(scenario, imu=replace(scenario.imu, has_orientation=False)))
    folder = folder_of(flight, tmp_path / "in")
    heading = (
        "--set",
        f"initial_heading={flight.scenario.motion.attitude(np.zeros(1)).as_euler('ZYX')[0, 0]}",
    )
    assert "imu." not in replay(folder, *heading).err
    table = read_rows(folder / "imu.csv")
    table["gz"] *= -1
    np.savetxt(
        folder / "imu.csv", table, "%.9f", ",", header=",".join(table.dtype.names), comments=""
    )
    run = replay(folder, *heading)
    assert "imu.gyro_signs" in run.err
    # Four beacons give trust before the vehicle has turned enough to show the fault.
    assert (run.errors_m(flight)[run.trusted()] < (1.1 if beacons == 4 else 1.0)).all()
