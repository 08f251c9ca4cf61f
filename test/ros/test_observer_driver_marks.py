"""What drivers say of their own readings, over DDS: a reset of the heading, and a lost bottom."""

from dataclasses import replace

import numpy as np
import pytest
from rig import BEST_EFFORT, Rig, short_flight
from scipy.spatial.transform import Rotation

from quad_range_observer.navigation import OdometrySample
from quad_range_observer.ros import messages
from quad_range_observer.ros.sim.messages import range_message
from quad_range_observer.simulation.aiding import ODOMETERS
from quad_range_observer.simulation.flight import Flight

pytestmark = pytest.mark.slow


def test_the_heading_is_kept_when_px4_resets_its_own(probe, start_observer, generated_environment):
    from px4_msgs.msg import SensorCombined, VehicleAttitude

    flight = short_flight()
    given = {
        "imu.topic": "combined",
        "imu.attitude_topic": "attitude",
        "imu.orientation": "absolute",
    }
    node = start_observer(flight.scenario.parameters() | given, environment=generated_environment)
    combined = probe.node.create_publisher(SensorCombined, "combined", BEST_EFFORT)
    attitude = probe.node.create_publisher(VehicleAttitude, "attitude", BEST_EFFORT)
    rig = Rig(probe).connect(imu_topics=2)
    ned, frd = Rotation.from_quat([1, 1, 0, 0]), Rotation.from_quat([1, 0, 0, 0])
    reset_ns = flight.imu_stamps_ns[-1] - 3 * 10**9

    def w_first(turn):
        return np.float32(np.roll(turn.as_quat(), 1))

    def send(sample):
        stamp_us, count = sample.stamp_ns // 1000, int(sample.stamp_ns > reset_ns)
        delta = Rotation.from_euler("z", 0.7 * count)
        q = w_first(delta * ned * Rotation.from_quat(sample.orientation_xyzw) * frd)
        resets = {"delta_q_reset": w_first(delta), "quat_reset_counter": count}
        attitude.publish(VehicleAttitude(timestamp_sample=stamp_us, q=q, **resets))
        force, rate = (np.float32([1, -1, -1]) * np.float32(each) for each in sample[1:3])
        combined.publish(
            SensorCombined(timestamp=stamp_us, accelerometer_m_s2=force, gyro_rad=rate)
        )

    rig.play(flight.samples(), send_imu=send)
    assert "reset its heading by 40 degrees, and the earlier one is kept" in node.output
    last = rig.odometry[-1]
    truth = Rotation.from_quat(flight.orientation_at([messages.stamp_ns(last.header)])[0])
    found = Rotation.from_quat(messages.xyzw(last.pose.pose.orientation))
    assert (found * truth.inv()).magnitude() < 0.03
    assert sum(each.data for each in rig.trusted[-100:]) > 90


def test_stonefishs_dvl_is_dropped_while_it_has_no_bottom(
    probe, start_observer, generated_environment
):
    from stonefish_ros2.msg import DVL

    flight = Flight(
        replace(short_flight().scenario, odometry=replace(ODOMETERS["dvl"], rate_hz=10))
    )
    given = {"odometry.topic": "dvl", "odometry.type": "stonefish_ros2/msg/DVL"}
    start_observer(flight.scenario.parameters() | given, environment=generated_environment)
    rig, dvl = Rig(probe).connect(), probe.publisher(DVL, "dvl")
    rig.diagnostic("odometry", lambda status: "sends nothing" in status.message)
    lost = {each.stamp_ns for each in flight.odometry[40:60]}

    def send(sample):
        if not isinstance(sample, OdometrySample):
            rig.range.publish(range_message(sample))
            return
        message, sound = DVL(header=messages.header(sample.stamp_ns)), sample.stamp_ns not in lost
        velocity = np.multiply(sample.velocity_m_s, (1, -1, -1)) * sound
        message.velocity = messages.point(velocity, type(message.velocity))
        message.altitude = 5.0 if sound else -1.0
        dvl.publish(message)

    rig.play(flight.samples(), send_range=send)
    rig.diagnostic("odometry", lambda status: status.values.get("dropped: no bottom lock") == "20")
    assert rig.error_m(flight) < 0.3
