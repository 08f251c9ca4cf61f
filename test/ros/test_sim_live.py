"""The simulator's live publisher, heard over DDS."""

import signal
import sys
import time
from dataclasses import replace

import numpy as np
import pytest
from nav_msgs.msg import Odometry
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu, Range

from quad_range_observer.errors import InputError
from quad_range_observer.geometry.rotation import rotate
from quad_range_observer.geometry.vectors import ZERO
from quad_range_observer.navigation.samples import ImuSample
from quad_range_observer.ros.messages import xyz
from quad_range_observer.ros.sim.live import LivePublisher
from quad_range_observer.ros.sim.messages import imu_message
from quad_range_observer.simulation.flight import Flight
from quad_range_observer.simulation.scenario import SCENARIOS

FLIGHT = Flight(replace(SCENARIOS["drone"], duration_s=4.0), seed=3)


def stamp_ns(message):
    return Time.from_msg(message.header.stamp).nanoseconds


def test_publishes_every_sample_with_its_truth_on_the_system_clock(probe):
    before_ns = time.time_ns()
    imu, ranges = probe.listen(Imu, "imu/data"), probe.listen(Range, "range")
    truths, clock = probe.listen(Odometry, "ground_truth"), probe.listen(Clock, "/clock")
    live = LivePublisher(FLIGHT, speed=4.0, context=probe.context)
    probe.node.executor.add_node(live)
    probe.wait_until(lambda: live.finished, "the end of the flight")
    probe.wait_until(lambda: (len(imu), len(truths), len(ranges)) == (400, 400, 80), "all samples")
    live.destroy_node()

    assert before_ns < stamp_ns(imu[0]) < time.time_ns()
    shift_ns = stamp_ns(imu[0]) - FLIGHT.start_ns
    for message, sample in zip(imu, FLIGHT.imu_samples(), strict=True):
        assert stamp_ns(message) == sample.stamp_ns + shift_ns
        assert xyz(message.linear_acceleration) == sample.specific_force_body
        assert xyz(message.angular_velocity) == sample.angular_rate_body
        assert (*xyz(message.orientation), message.orientation.w) == sample.orientation_xyzw
    for message, sample in zip(ranges, FLIGHT.ranges, strict=True):
        assert (stamp_ns(message), message.header.frame_id) == (sample.stamp_ns + shift_ns, "b0")
        assert message.range == np.float32(sample.range_m)
    assert [stamp_ns(truth) for truth in truths] == [stamp_ns(message) for message in imu]
    assert Time.from_msg(clock[-1].clock).nanoseconds in map(stamp_ns, imu)

    last_ns, pose, twist = stamp_ns(truths[-1]), truths[-1].pose.pose, truths[-1].twist.twist
    velocity_map = rotate((*xyz(pose.orientation), pose.orientation.w), xyz(twist.linear))
    assert live.flight_time_s(last_ns) == pytest.approx(3.99)
    np.testing.assert_allclose(xyz(pose.position), FLIGHT.position_at(last_ns - shift_ns)[0])
    np.testing.assert_allclose(xyz(pose.position), live.true_position_at(last_ns))
    np.testing.assert_allclose(velocity_map, FLIGHT.velocity_at(last_ns - shift_ns)[0])


def test_an_imu_without_orientation_says_so():
    assert imu_message(ImuSample(1, ZERO, ZERO), "imu").orientation_covariance[0] == -1


@pytest.mark.parametrize("speed", [0.0, -1.0, float("nan"), 1e9])
def test_refuses_an_impossible_speed(speed):
    with pytest.raises(InputError, match="the speed is"):
        LivePublisher(FLIGHT, speed)


@pytest.mark.parametrize("ending", [None, signal.SIGINT, signal.SIGTERM])
@pytest.mark.slow
def test_exits_0_at_the_end_and_on_a_signal(probe, start_process, ending):
    imu = probe.listen(Imu, "imu/data")
    duration_s = 600 if ending else 1
    command = ["simulate", "drone", "--live", "--duration", duration_s]
    child = start_process(sys.executable, "-m", "quad_range_observer", *command)
    probe.wait_until(lambda: imu, "the first sample")
    assert (child.stop(ending) if ending else child.wait()) == 0
    assert "Traceback" not in child.output
