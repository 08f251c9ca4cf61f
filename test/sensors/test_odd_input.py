"""Unusual input must neither crash the input checks nor make them name a wrong cause."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from quad_range_observer.navigation import ImuSample, RangeSample, Settings
from quad_range_observer.sensors.drivers.imu_drivers import ACCEL
from quad_range_observer.sensors.inputs.imu_merging import AttitudeCarrier
from quad_range_observer.sensors.inputs.pipeline import Pipeline
from quad_range_observer.sensors.problems import IMU

UP, LEVEL, STEP_NS = (0.0, 0.0, 9.81), (0.0, 0.0, 0.0, 1.0), 20_000_000
BEACONS = {"a": (0.0, 0.0, 0.0), "b": (10.0, 0.0, 0.0)}


def pipeline_of(beacons, flat=()):
    positions = {f"beacons.{name}.position": BEACONS[name] for name in beacons}
    notices = []
    return Pipeline(Settings.from_flat(positions | dict(flat)), on_notice=notices.append), notices


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("size", [1e-300, 1e-30, 2e-3, 1e30, 1e300])
def test_ranges_from_uninitialised_memory_raise_nothing(size):
    (pipeline, _), rng = pipeline_of("ab"), np.random.default_rng(0)
    for count in range(1, 900):
        stamp_ns = count * STEP_NS
        force = tuple(rng.normal(UP, 0.05))
        pipeline.add_imu(ImuSample(stamp_ns, force, tuple(rng.normal(0, 0.01, 3))), stamp_ns)
        pipeline.add_range(
            RangeSample(stamp_ns, "ab"[count % 2], size * rng.uniform(1, 2)), stamp_ns
        )
    assert not pipeline.status().trusted


@pytest.mark.parametrize("repeats", [False, True], ids=["silent", "repeating"])
def test_a_beacon_that_is_left_behind_is_not_taken_for_a_wrong_unit(repeats):
    pipeline, notices = pipeline_of("ab")
    for count in range(1, 600):
        stamp_ns, beacon = count * 50_000_000, "ab"[count % 2]
        time_s = min(stamp_ns * 1e-9, 2.0 if beacon == "a" else math.inf)
        if repeats or time_s == stamp_ns * 1e-9:
            range_m = math.dist((5.0, 3.0 + 2.0 * time_s, 0.0), BEACONS[beacon])
            pipeline.add_range(RangeSample(stamp_ns, beacon, range_m), stamp_ns)
    assert [text for text in notices if "seem to be in" in text] == []


def test_a_beacon_that_hangs_is_named():
    (pipeline, notices), rng = pipeline_of("a"), np.random.default_rng(0)
    for count, range_m in enumerate([*rng.normal(5.0, 0.1, 40), *[5.0] * 20]):
        pipeline.add_range(RangeSample(count * 5 * STEP_NS + 1, "a", range_m), 0)
    assert ["beacon 'a' repeats its last range" in text for text in notices] == [True]


@pytest.mark.parametrize("rate", [(1.5e308, -1.5e308, 1.5e308), (1e6, 0.0, 0.0)])
def test_a_corrupt_rate_does_not_turn_the_quaternion(rate):
    carrier = AttitudeCarrier()
    carrier.add(0, LEVEL)
    assert carrier.at(STEP_NS, rate) == LEVEL


def test_a_first_quaternion_of_nan_does_not_hide_a_heading_that_starts_at_zero():
    pipeline, notices = pipeline_of("a")
    for count in range(1, 150):
        orientation = (math.nan,) * 4 if count == 1 else LEVEL
        pipeline.add_imu(ImuSample(count * STEP_NS, UP, (0.0, 0.0, 0.0), orientation), 0)
    assert any("heading starts at about 0" in text for text in notices)


def test_a_whole_sample_keeps_its_quaternion_under_the_parameters_of_a_split_imu():
    flat = {"imu.attitude_topic": "attitude", "imu.orientation": "absolute"}
    pipeline, notices = pipeline_of("a", flat)
    for count in range(1, 150):
        pipeline.add_imu(ImuSample(count * STEP_NS, UP, (0.0, 0.0, 0.0), LEVEL), 0)
    assert (notices, pipeline.status().heading_known) == ([], True)


@pytest.mark.parametrize(
    ("flat", "fields", "dropped"),
    [
        ({"imu.stamp_field": "gyro", "imu.stamp_scale": 1e-6}, {}, {"unreadable": 1}),
        ({"imu.orientation_field": "q"}, {"orientation_covariance": 0.01}, {}),
        ({"imu.orientation_field": "q"}, {"orientation_covariance": []}, {}),
    ],
)
def test_an_imu_field_of_an_unexpected_shape_raises_nothing(flat, fields, dropped):
    paths = {"imu.accel_field": "accel", "imu.gyro_field": "gyro"}
    pipeline, _ = pipeline_of("a", paths | flat)
    q = SimpleNamespace(x=0.0, y=0.0, z=0.0, w=1.0)
    message = SimpleNamespace(accel=np.array(UP), gyro=np.zeros(3), q=q, **fields)
    pipeline.add_imu_message(ACCEL, "my_msgs/msg/Raw", message, STEP_NS)
    assert pipeline.status().imu_drops == dropped
    assert len(pipeline.problems(IMU)) == len(dropped)
