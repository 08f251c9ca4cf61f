"""Range messages other than the standard one, and more topics than one."""

import time
from dataclasses import replace

import pytest
from rig import BEST_EFFORT, Rig, short_flight
from std_msgs.msg import Float64

from quad_range_observer.navigation import ImuSample
from quad_range_observer.ros import messages
from quad_range_observer.ros.sim.messages import imu_message
from quad_range_observer.simulation.flight import Flight
from quad_range_observer.simulation.scenario import beacons_around

pytestmark = pytest.mark.slow


def test_a_generated_type_is_found_and_read_by_field_paths(
    probe, start_observer, generated_environment
):
    from uwb_test_msgs.msg import Reading, Sweep

    flight = short_flight()
    parameters = {
        k.replace("beacons.b", "beacons."): v for k, v in flight.scenario.parameters().items()
    }
    parameters |= {
        "range.value_field": "readings[].millimetres",
        "range.id_field": "readings[].anchor",
        "range.valid_if": "readings[].good",
        "range.scale": 0.001,
    }
    start_observer(parameters, environment=generated_environment)
    rig = Rig(probe, range_type=Sweep).connect()

    def send(sample):
        anchor = int(sample.beacon[1:])
        good = Reading(anchor=anchor, millimetres=round(1000 * sample.range_m), good=True)
        bad = Reading(anchor=anchor, millimetres=50_000, good=False)
        rig.range.publish(Sweep(header=messages.header(sample.stamp_ns), readings=[bad, good]))

    rig.play(flight.samples(), send)
    rig.wait_for_trust()
    assert rig.error_m(flight) < 0.5


def test_a_topic_for_each_beacon_with_no_stamps_is_timed_by_arrival(probe, start_observer):
    beacons = list(short_flight().scenario.beacons)
    topics = [f"uwb/distance_{index}" for index in range(len(beacons))]
    parameters = short_flight().scenario.parameters() | {
        "range.type": "std_msgs/msg/Float64",
        "range.topics": topics,
        "range.topic_ids": beacons,
        "imu.time_source": "arrival",
    }
    start_observer(parameters)
    publishers = {
        beacon: probe.node.create_publisher(Float64, topic, BEST_EFFORT)
        for beacon, topic in zip(beacons, topics, strict=True)
    }
    rig = Rig(probe, range_type=None).connect(range_topics=len(topics))
    started_ns = time.time_ns()

    def send(sample):
        publishers[sample.beacon].publish(Float64(data=sample.range_m))
        probe.spin_for(0.05)

    flight = short_flight(2.0)
    rig.play(flight.samples(), send, answered=False)
    last_m = {sample.beacon: sample.range_m for sample in flight.ranges[:-4]}
    status = rig.diagnostic("ranges", lambda s: s.values["messages"] == str(len(flight.ranges)))
    for beacon, range_m in last_m.items():
        assert abs(float(status.values[f"beacon {beacon}"].split()[1]) - range_m) < 2.0
    assert started_ns < messages.stamp_ns(rig.odometry[-1].header) < time.time_ns()


def test_differences_at_400_hz_all_arrive_and_give_the_position(
    probe, start_observer, generated_environment
):
    from cf_msgs.msg import Tdoa

    base = short_flight().scenario
    beacons = {str(k): at for k, at in enumerate(beacons_around(base.motion, 8).values())}
    flight = Flight(replace(base, beacons=beacons, differences="ring", range_rate_hz=400.0))
    start_observer(flight.scenario.parameters(), environment=generated_environment)
    tdoa = probe.node.create_publisher(Tdoa, "tdoa", BEST_EFFORT)
    rig = Rig(probe, range_type=None).connect()
    start_s = time.monotonic()
    for sample in flight.samples():  # In real time, and without waiting for the node.
        time.sleep(max(start_s + flight.time_s(sample.stamp_ns) - time.monotonic(), 0.0))
        if isinstance(sample, ImuSample):
            rig.imu.publish(imu_message(sample, "imu"))
        else:
            ids = {"id_a": int(sample.reference), "id_b": int(sample.beacon)}
            tdoa.publish(Tdoa(header=messages.header(sample.stamp_ns), data=sample.range_m, **ids))
    rig.catch_up(int(flight.imu_stamps_ns[-1]))
    status = rig.diagnostic("ranges", lambda s: s.values["messages"] == str(len(flight.ranges)))
    assert [key for key in status.values if "dropped" in key and "outlier" not in key] == []
    rig.wait_for_trust()
    assert rig.error_m(flight) < 0.5


def test_the_augmented_filter_is_refused_with_differences(start_observer):
    parameters = {"estimator": "augmented", "difference.topics": ["tdoa"]}
    node = start_observer(short_flight().scenario.parameters() | parameters)
    assert node.wait() == 2
    assert "set estimator to refined" in node.output
