"""The faults of the field that look different live than in a recording."""

import math

import pytest
from rig import Rig, short_flight
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu
from std_msgs.msg import String

from quad_range_observer.navigation import ImuSample, RangeSample
from quad_range_observer.ros import messages
from quad_range_observer.sensors.outputs.diagnostics import Level


def imu_only(samples):
    return [sample for sample in samples if isinstance(sample, ImuSample)]


@pytest.mark.slow
def test_when_the_imu_falls_silent_the_watchdog_withdraws_trust(probe, start_observer):
    """Also with simulation time that never starts."""
    flight = short_flight(10.0)
    samples = list(flight.samples())
    start_observer(flight.scenario.parameters() | {"use_sim_time": True})
    rig = Rig(probe).connect()
    rig.play(samples[:600])
    rig.wait_for_trust()
    estimates = len(rig.odometry)

    imu = rig.diagnostic("imu", lambda status: "has been silent" in status.message)
    assert imu.level == Level.ERROR
    assert "/imu/data" in imu.message
    assert rig.diagnostic("estimate").level == Level.STALE
    probe.wait_until(lambda: not rig.trusted[-1].data, "trust to fall")
    assert len(rig.odometry) == estimates

    rig.trusted.clear()
    rig.play(samples[600:])
    rig.wait_for_trust()


@pytest.mark.slow
def test_when_the_ranges_fall_silent_the_covariance_grows_and_trust_falls(probe, start_observer):
    flight = short_flight(25.0)
    samples = list(flight.samples())
    start_observer(flight.scenario.parameters())
    rig = Rig(probe).connect()
    rig.play(samples[:600])
    rig.wait_for_trust()
    variance_m2 = rig.odometry[-1].pose.covariance[0]
    rig.play(imu_only(samples[600:]))
    assert rig.odometry[-1].pose.covariance[0] > 10 * variance_m2
    assert not rig.trusted[-1].data
    ranges = rig.diagnostic("ranges", lambda status: "/range has been silent" in status.message)
    assert ranges.level == Level.ERROR


@pytest.mark.slow
def test_a_misspelt_topic_and_a_wrong_type_are_named(probe, start_observer):
    probe.node.create_publisher(Imu, "imu/dta", 1)
    start_observer({"beacons.b0.position": [0, 0, 0], "imu.topic": "imu/raw"})
    rig = Rig(probe, range_type=String)
    imu = rig.diagnostic("imu", lambda status: "; for /imu/d" in status.message)
    assert imu.level == Level.ERROR
    assert "nobody publishes /imu/raw" in imu.message
    ranges = rig.diagnostic("ranges", lambda status: "range.value_field" in status.message)
    assert "/range carries std_msgs/msg/String" in ranges.message


@pytest.mark.slow
def test_the_nodes_own_output_is_not_offered_as_its_odometry(probe, start_observer):
    start_observer({"beacons.b0.position": [0, 0, 0], "odometry.topic": "odom"})
    status = Rig(probe).diagnostic("odometry", lambda one: "nobody publishes" in one.message)
    assert "start its driver" in status.message


@pytest.mark.slow
def test_frozen_stamps_withdraw_trust_and_name_the_setting(probe, start_observer):
    flight = short_flight(8.0)
    samples = list(flight.samples())
    start_observer(flight.scenario.parameters())
    rig = Rig(probe).connect()
    rig.play(samples[:600])
    rig.wait_for_trust()
    frozen_ns = imu_only(samples[:600])[-1].stamp_ns
    rig.play([s._replace(stamp_ns=frozen_ns) for s in imu_only(samples[600:])], answered=False)
    rig.diagnostic("imu", lambda status: "imu.time_source" in status.message)
    assert rig.diagnostic("estimate").values["trusted"] == "false"
    probe.wait_until(lambda: not rig.trusted[-1].data, "trust to fall")


def test_bad_samples_are_counted_and_never_published(probe, start_observer):
    flight = short_flight(6.0)
    samples = list(flight.samples())
    imu, now_ns = imu_only(samples[:310])[-1], samples[309].stamp_ns
    samples[310:310] = [
        imu,
        imu._replace(stamp_ns=now_ns + 1, specific_force_body=(math.nan, 0.0, 0.0)),
        imu._replace(stamp_ns=0),
        *(RangeSample(now_ns, "b0", range_m) for range_m in (-1.0, math.inf, 1.7e6)),
        RangeSample(now_ns, "stranger", 5.0),
    ]
    node = start_observer(flight.scenario.parameters())
    rig = Rig(probe).connect()
    rig.play(samples)
    assert rig.error_m(flight) < 0.5
    assert all(math.isfinite(sum(one.pose.covariance)) for one in rig.odometry)

    def dropped(status):
        return sum(int(n) for key, n in status.values.items() if key.startswith("dropped"))

    rig.diagnostic("imu", lambda status: dropped(status) == 3)
    rig.diagnostic("ranges", lambda status: dropped(status) >= 4)
    assert rig.diagnostic("estimate").values["restarts"] == "0"
    assert node.output.count("'stranger'") == 1


@pytest.mark.slow
def test_a_slow_clock_does_not_slow_the_output(probe, start_observer):
    flight = short_flight(4.0)
    samples = list(flight.samples())
    start_observer(flight.scenario.parameters() | {"use_sim_time": True})
    rig = Rig(probe).connect()
    clock = probe.publisher(Clock, "/clock")
    for first in range(0, len(samples), 120):
        now = messages.header(samples[first].stamp_ns).stamp
        clock.publish(Clock(clock=now))
        rig.play(samples[first : first + 120])
    assert len(rig.odometry) == pytest.approx(4 * 50, abs=3)
    probe.wait_until(lambda: rig.reports[-1].header.stamp == now, "diagnostics on that clock")
