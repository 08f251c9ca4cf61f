"""IMUs other than one standard topic, over DDS."""

from dataclasses import replace

import numpy as np
import pytest
from rig import BEST_EFFORT, Rig, short_flight
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Imu

from quad_range_observer.geometry.vectors import ZERO
from quad_range_observer.ros import messages
from quad_range_observer.ros.sim.messages import imu_message
from quad_range_observer.sensors.outputs.diagnostics import Level
from quad_range_observer.simulation.flight import Flight

pytestmark = pytest.mark.slow


def test_px4s_sensor_combined_and_its_attitude_are_found_and_read(
    probe, start_observer, generated_environment
):
    from px4_msgs.msg import SensorCombined, VehicleAttitude

    flight = short_flight()
    parameters = flight.scenario.parameters() | {"imu.topic": "/fmu/out/sensor_combined"}
    observer = start_observer(parameters, environment=generated_environment)
    combined = probe.node.create_publisher(SensorCombined, "/fmu/out/sensor_combined", BEST_EFFORT)
    attitude = probe.node.create_publisher(
        VehicleAttitude, "/fmu/out/vehicle_attitude", BEST_EFFORT
    )
    rig = Rig(probe).connect(imu_topics=2)
    ned, frd = Rotation.from_quat([1, 1, 0, 0]), Rotation.from_quat([1, 0, 0, 0])

    def send(sample):
        stamp_us, down = sample.stamp_ns // 1000, np.float32([1, -1, -1])
        force, rate = (down * np.float32(each) for each in sample[1:3])
        combined.publish(
            SensorCombined(timestamp=stamp_us, accelerometer_m_s2=force, gyro_rad=rate)
        )
        if stamp_us % 20_000 == 0:
            q = np.roll((ned * Rotation.from_quat(sample.orientation_xyzw) * frd).as_quat(), 1)
            attitude.publish(VehicleAttitude(timestamp_sample=stamp_us, q=np.float32(q)))

    rig.play(flight.samples(), send_imu=send)
    rig.wait_for_trust()
    assert rig.error_m(flight) < 0.5
    last = rig.odometry[-1]
    truth = Rotation.from_quat(flight.orientation_at([messages.stamp_ns(last.header)])[0])
    turn = Rotation.from_quat(messages.xyzw(last.pose.pose.orientation)) * truth.inv()
    assert turn.magnitude() < 0.02
    assert "orientation is taken from /fmu/out/vehicle_attitude" in observer.output
    assert "no orientation" not in observer.output


def test_an_accelerometer_and_a_gyro_on_two_topics_are_merged(probe, start_observer):
    scenario = short_flight().scenario
    flight = Flight(replace(scenario, imu=replace(scenario.imu, has_orientation=False)))
    start_observer(flight.scenario.parameters() | {"imu.gyro_topic": "camera/gyro"})
    gyro = probe.node.create_publisher(Imu, "camera/gyro", BEST_EFFORT)
    rig = Rig(probe).connect(imu_topics=2)

    def send(sample):
        rig.imu.publish(imu_message(sample._replace(angular_rate_body=ZERO), "imu"))
        gyro.publish(imu_message(sample._replace(specific_force_body=ZERO), "imu"))

    rig.play(flight.samples(), send_imu=send)
    rig.wait_for_trust()
    assert rig.error_m(flight) < 0.5

    last = list(flight.imu_samples())[-1]

    def without_the_gyro(status):
        nonlocal last
        last = last._replace(stamp_ns=last.stamp_ns + 10_000_000)
        rig.imu.publish(imu_message(last, "imu"))
        return status.level == Level.ERROR and "/imu/data sends nothing" not in status.message

    assert "/camera/gyro sends nothing" in rig.diagnostic("imu", without_the_gyro).message


def test_the_node_names_a_stuck_imu_and_withholds_trust(probe, start_observer):
    flight = short_flight()
    observer = start_observer(flight.scenario.parameters())
    rig, frozen = Rig(probe).connect(), list(flight.imu_samples())[500]

    def send(sample):
        stuck = frozen._replace(stamp_ns=sample.stamp_ns)
        rig.imu.publish(imu_message(stuck if sample.stamp_ns > frozen.stamp_ns else sample, "imu"))

    rig.play(flight.samples(), send_imu=send)
    rig.diagnostic("imu", lambda status: "stuck in all its axes" in status.message)
    assert any(one.data for one in rig.trusted)
    assert not rig.trusted[-1].data
    assert "the IMU seems stuck" in observer.output


def test_the_node_names_beacons_in_millimetres_and_takes_their_scale(probe, start_observer):
    flight = short_flight()
    parameters = {
        name: [1000.0 * x for x in value] if name.startswith("beacons.") else value
        for name, value in flight.scenario.parameters().items()
    }
    start_observer(parameters, "-r", "__node:=plain")
    start_observer(parameters | {"beacons_scale": [0.001] * 3})
    plain, rig = Rig(probe, name="plain").connect(), Rig(probe).connect()
    rig.play(flight.samples())
    rig.wait_for_trust()
    assert rig.error_m(flight) < 0.5
    plain.diagnostic("ranges", lambda status: "seem to be in mm" in status.message)
