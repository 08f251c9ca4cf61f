"""The front end: its fast paths, its silence on sound input, and that it never raises."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rosbags.typesys import Stores, get_typestore

from quad_range_observer import InputError
from quad_range_observer.navigation import ImuSample, Navigator, PoseHint, RangeSample, Settings
from quad_range_observer.sensors.checks.id_check import IdCheck
from quad_range_observer.sensors.checks.range_check import RangeUnitCheck
from quad_range_observer.sensors.drivers.cdr import decode_imu, decode_range
from quad_range_observer.sensors.inputs.imu_input import ImuInput
from quad_range_observer.sensors.inputs.pipeline import Pipeline
from quad_range_observer.sensors.problems import ProblemLog
from quad_range_observer.simulation.flight import Flight
from quad_range_observer.simulation.imu import GRADES
from quad_range_observer.simulation.range_errors import RangeErrors
from quad_range_observer.simulation.scenario import SCENARIOS

ONE_BEACON = {"beacons.b.position": [0, 0, 0]}


def imu_notices(samples, flat):
    notices = []
    front = ImuInput(Navigator(Settings.from_flat(flat)), notices.append)
    for sample in samples:
        front.convert(*sample)
    return notices, front.log


@pytest.mark.parametrize("little_endian", [True, False])
@pytest.mark.parametrize("distribution", [Stores.ROS2_HUMBLE, Stores.ROS2_JAZZY])
def test_cdr_is_read_as_rosbags_writes_it(distribution, little_endian):
    store = get_typestore(distribution)
    vector, kinds = store.types["geometry_msgs/msg/Vector3"], store.types
    variance = (0.25,) if distribution == Stores.ROS2_JAZZY else ()

    def cdr(name, *fields):
        name = f"sensor_msgs/msg/{name}"
        return bytes(store.serialize_cdr(kinds[name](*fields), name, little_endian=little_endian))

    for frame in ("é" + "x" * length for length in range(9)):
        header = kinds["std_msgs/msg/Header"](kinds["builtin_interfaces/msg/Time"](7, 9), frame)
        quaternion, covariance = kinds["geometry_msgs/msg/Quaternion"](1, 2, 3, 4), np.full(9, 5.0)
        imu = cdr(
            "Imu",
            header,
            quaternion,
            covariance,
            vector(6, 7, 8),
            covariance,
            vector(9, 10, 11),
            covariance,
        )
        assert decode_imu(imu) == (7_000_000_009, tuple(range(1, 12)))
        decoded = decode_range(cdr("Range", header, 1, 0.5, 1.5, 99.0, 2.75, *variance))
        assert decoded == (((7, 9), frame), 1.5, 99.0, 2.75, sum(variance))
        with pytest.raises(ValueError, match="Imu"):
            decode_imu(imu[:-1])


@pytest.mark.parametrize("name", SCENARIOS)
@pytest.mark.parametrize("oriented", [True, False])
def test_sound_flights_raise_no_alarm(name, oriented):
    imu = replace(GRADES["consumer"], has_orientation=oriented, accel_noise_density=0.1)
    ranges = RangeErrors(outlier_share=0.2)
    flight = Flight(replace(SCENARIOS[name], duration_s=40.0, imu=imu, ranges=ranges), seed=2)
    samples = list(flight.imu_samples())
    for first in (0, 130, 290):
        assert imu_notices(samples[first:], flight.scenario.parameters())[0] == []
    check, chosen = RangeUnitCheck(ProblemLog(pytest.fail)), flight.settings()
    for sample in flight.ranges:
        check.add(sample, chosen.beacons, chosen)


@pytest.mark.parametrize(
    ("spoil", "setting"),
    [
        (lambda force: force / 9.81, "imu.accel_scale"),
        (lambda force: force * 3.28, "imu.accel_scale"),
        (lambda force: force * 102, "imu.accel_scale"),
        (lambda force: force - [0, 0, 9.81], "imu.gravity_removed"),
        (lambda force: force * [1, -1, -1], "imu.world_frame"),
    ],
)
def test_faults_show_even_under_64_m_s2(spoil, setting):
    flight = Flight(replace(SCENARIOS["paper"], duration_s=25.0), seed=2)
    samples = [
        one._replace(specific_force_body=tuple(spoil(np.array(one.specific_force_body))))
        for one in flight.imu_samples()
    ]
    _, log = imu_notices(samples, flight.scenario.parameters())
    assert setting in log.blocking.text
    assert imu_notices(samples, flight.scenario.parameters() | {"imu.checks": False})[0] == []


def test_a_knock_and_a_short_fall_pass_and_a_fixed_fault_clears():
    def at_rest(forces):
        return [ImuSample(n * 10**7, (0.0, 0.0, z), (0.0, 0.0, 0.0)) for n, z in enumerate(forces)]

    flat = {"imu.orientation": "none"}
    assert imu_notices(at_rest([9.8] * 900 + [1e6] + [0.0] * 100 + [9.8] * 900), flat)[0] == []
    notices, log = imu_notices(at_rest([1.0] * 300 + [9.8] * 2500), flat)
    assert (len(notices), log.texts, log.blocking) == (1, [], None)


def test_a_gyro_in_degrees_stays_suspect_while_the_vehicle_rests():
    rates = [20.0] * 200 + [0.0] * 7000
    samples = [ImuSample(n * 10**7, (0.0, 0.0, 9.8), (0.0, 0.0, z)) for n, z in enumerate(rates)]
    assert "imu.gyro_scale" in imu_notices(samples[:5000], {})[1].blocking.text
    assert imu_notices(samples, {})[1].blocking is None


def test_a_clock_that_stands_still_is_harmless_to_stamped_messages():
    flight = Flight(replace(SCENARIOS["drone"], duration_s=5.0))
    for source, expected in (("header", []), ("arrival", ["publish /clock"])):
        notices = []
        chosen = flight.settings().updated({"imu.time_source": source})
        pipeline = Pipeline(chosen, on_notice=notices.append)
        for sample in flight.samples():
            (pipeline.add_imu if isinstance(sample, ImuSample) else pipeline.add_range)(sample, 0)
        assert [text[-14:] for text in pipeline.problems("imu")] == expected
        assert bool(notices) == bool(expected)


@pytest.mark.parametrize(
    ("flat", "cause"),
    [
        ({"range.type": "kit/msg/Novel"}, "range.value_field"),
        ({"range.value_field": "a[].b[]"}, "at most one"),
        ({"range.valid_if": "type = 1"}, "range.valid_if"),
        ({"range.tag_id": "7"}, "range.tag_field"),
        ({"range.topics": ["a", "b"], "range.topic_ids": ["1"]}, "one id for each topic"),
    ],
)
def test_a_layout_that_cannot_work_is_refused_at_start(flat, cause):
    with pytest.raises(InputError, match=cause):
        Pipeline(Settings.from_flat({"range.type": "Range"} | flat), on_notice=pytest.fail)


_VECTORS = st.tuples(st.floats(), st.floats(), st.floats()) | st.just((0.0, 0.1, 9.8))
_QUATERNIONS = st.none() | st.tuples(*[st.floats()] * 4) | st.just((0.0, 0.0, 0.0, 1.0))
_VALUES = (
    st.floats() | st.text(max_size=2) | st.lists(st.floats(), max_size=2) | st.binary(max_size=1)
)
_INPUTS = st.one_of(
    st.tuples(st.just("imu"), _VECTORS, _VECTORS, _QUATERNIONS),
    st.tuples(st.just("range"), st.floats()),
    st.tuples(st.just("bytes"), st.binary(max_size=48)),
    st.tuples(st.just("message"), st.sampled_from(["UwbRange", "Novel"]), _VALUES, _VALUES),
)


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(st.lists(_INPUTS, min_size=40, max_size=80), st.booleans())
def test_no_input_makes_it_raise(inputs, converting):
    flat = {"imu.gravity_removed": True, "imu.mounting_rpy": [1, 0, 0], "range.scale": 10.0}
    chosen = Settings.from_flat(ONE_BEACON | (flat if converting else {}))
    pipeline = Pipeline(chosen, on_notice=lambda _: None)
    for count, (kind, *values) in enumerate(inputs):
        now_ns = count * 70_000_000
        if kind == "imu":
            for estimate in pipeline.add_imu(ImuSample(now_ns, *values), now_ns):
                assert np.isfinite(estimate.position_map).all()
        elif kind == "range":
            pipeline.add_range(RangeSample(now_ns, "b", *values), now_ns)
        elif kind == "bytes":
            pipeline.add_imu_cdr(*values, now_ns)
            pipeline.add_range_cdr("range", *values, now_ns)
        else:
            message = SimpleNamespace(distance=values[1], responder_id=values[2])
            pipeline.add_range_message("uwb", values[0], message, now_ns)
    assert pipeline.status().imu_samples == sum(one[0] in ("imu", "bytes") for one in inputs)


@pytest.mark.parametrize("remedy", ["nothing", "setting", "pose"])
def test_a_heading_that_starts_near_zero_is_trusted_only_once_the_user_gives_it(remedy):
    drone = SCENARIOS["drone"]
    first_rad = float(drone.motion.attitude(np.zeros(1)).as_euler("ZYX")[0, 0])
    imu = replace(GRADES["tactical"], heading_offset_rad=0.03 - first_rad)
    flight, notices, estimates = Flight(replace(drone, duration_s=35.0, imu=imu)), [], []
    flat = {"imu.orientation": "auto"} | (
        {"initial_heading": first_rad} if remedy == "setting" else {}
    )
    pipeline = Pipeline(flight.settings().updated(flat), on_notice=notices.append)
    for number, sample in enumerate(flight.samples()):
        if number == 5 and remedy == "pose":
            pipeline.set_pose(PoseHint((0, 0, 0), (0, 0, 0), first_rad, 0.02))
        if isinstance(sample, ImuSample):
            estimates += pipeline.add_imu(sample, sample.stamp_ns)
        else:
            pipeline.add_range(sample, sample.stamp_ns)
    last = estimates[-1]
    if remedy == "nothing":
        for each in (*estimates, pipeline.status()):
            assert not any((each.trusted, each.trusted_xy, each.trusted_xyz, each.trusted_heading))
        assert "initial_heading" in pipeline.status().advice
    else:
        assert (last.trusted, notices) == (True, [])
        assert np.linalg.norm(last.position_map - flight.position_at([last.stamp_ns])[0]) < 0.7


def test_a_doubt_about_the_ids_ends_when_the_unknown_beacon_is_listed():
    log = ProblemLog(lambda _: None)
    check = IdCheck(log)
    for beacon in "234" * 5:
        check.add(beacon, {"1", "2", "3"})
    assert "off by one" in log.blocking.text
    check.add("2", {"1", "2", "3", "4"})
    assert log.blocking is None
