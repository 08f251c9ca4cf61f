"""The node with wheels, a DVL and an altitude."""

import math
from dataclasses import replace

import numpy as np
import pytest
from geometry_msgs.msg import Point, PoseStamped, TransformStamped
from nav_msgs.msg import Odometry
from rig import Rig
from sensor_msgs.msg import FluidPressure

from quad_range_observer.cli.main import main
from quad_range_observer.geometry.rotation import from_rotvec, heading
from quad_range_observer.navigation import AltitudeSample, OdometrySample, RangeSample
from quad_range_observer.recordings.writers import write_bag, write_setup
from quad_range_observer.ros import messages
from quad_range_observer.ros.sim.messages import range_message
from quad_range_observer.sensors.inputs.frame_tree import Pose
from quad_range_observer.sensors.outputs.diagnostics import Level
from quad_range_observer.sensors.outputs.outgoing import OdometryEncoder
from quad_range_observer.simulation.aiding import ODOMETERS, as_odometry
from quad_range_observer.simulation.flight import Flight
from quad_range_observer.simulation.scenario import SCENARIOS, beacons_around

pytestmark = pytest.mark.slow

MAP_TO_ODOM = Pose((5.0, -3.0, -2.0), from_rotvec(0.0, 0.0, 2.0))


def waits_for(rig, *sensors):
    for sensor in sensors:
        rig.diagnostic(sensor, lambda status: "sends nothing" in status.message)


def odom_to_base(flight, stamp_ns):
    true = Pose(tuple(flight.position_at(stamp_ns)[0]), tuple(flight.orientation_at(stamp_ns)[0]))
    pose = MAP_TO_ODOM.inverse().then(true)
    stamped = TransformStamped(header=messages.header(stamp_ns, "odom"), child_frame_id="base_link")
    stamped.transform.translation = messages.point(
        pose.translation, type(stamped.transform.translation)
    )
    stamped.transform.rotation = messages.quaternion(pose.rotation_xyzw)
    return stamped


def test_wheels_and_ranges_alone_give_map_to_odom_and_the_numbers_of_replay(
    probe, start_observer, generated_environment, tmp_path
):
    from tf2_msgs.msg import TFMessage

    wheeled = SCENARIOS["wheeled"]
    beacons = beacons_around(wheeled.motion, 2)
    flight = Flight(replace(wheeled, has_imu=False, beacons=beacons, duration_s=30.0))
    write_setup(flight, tmp_path)
    write_bag(flight, tmp_path / "bag")
    parameters, beacons = tmp_path / "params.yaml", tmp_path / "beacons.csv"
    start_observer(
        {"beacons_file": beacons}, "--params-file", parameters, environment=generated_environment
    )
    options = ["--params", parameters, "--beacons", beacons, "--out", tmp_path / "out"]
    assert main([str(word) for word in ["replay", tmp_path / "bag", "--no-report", *options]]) == 0
    rows = np.genfromtxt(tmp_path / "out" / "estimate.csv", delimiter=",", names=True)

    rig, heard = Rig(probe, qos=1000), probe.listen(TFMessage, "/tf")
    wheels = probe.node.create_publisher(Odometry, "odom", 1000)
    transforms = probe.node.create_publisher(TFMessage, "/tf", 1000)
    waits_for(rig, "odometry", "ranges")
    assert rig.diagnostic("imu").level == Level.OK
    encode = OdometryEncoder("odom", "base_link")
    for count, sample in enumerate(flight.samples()):
        if isinstance(sample, RangeSample):
            rig.range.publish(range_message(sample))
            continue
        transforms.publish(TFMessage(transforms=[odom_to_base(flight, sample.stamp_ns)]))
        wheels.publish(encode(as_odometry(sample)))
        if count > 10:
            rig.catch_up(sample.stamp_ns)
    probe.wait_until(lambda: len(rig.odometry) == len(rows), "as many estimates as rows")

    live = [(*messages.xyz(one.pose.pose.position), one.pose.covariance[0]) for one in rig.odometry]
    np.testing.assert_allclose(live, rows[["x", "y", "z", "cov_xx"]].tolist(), rtol=1e-5, atol=2e-6)
    from_map = [t for message in heard for t in message.transforms if t.header.frame_id == "map"]
    assert {transform.child_frame_id for transform in from_map} == {"odom"}
    last = from_map[-1].transform
    assert math.dist(messages.xyz(last.translation), MAP_TO_ODOM.translation) < 0.3
    assert heading(messages.xyzw(last.rotation)) == pytest.approx(2.0, abs=0.05)
    stale = rig.diagnostic(
        "estimate", lambda status: status.level == Level.STALE and "silent" in status.message
    )
    assert "/odom" in stale.message


def test_a_pose_topic_is_found_by_type_and_drives_the_filter(probe, start_observer):
    wheeled = SCENARIOS["wheeled"]
    beacons = beacons_around(wheeled.motion, 4)
    flight = Flight(replace(wheeled, has_imu=False, beacons=beacons, duration_s=10.0))
    start_observer(flight.scenario.parameters())
    rig, poses = Rig(probe, qos=1000), probe.node.create_publisher(PoseStamped, "odom", 1000)
    waits_for(rig, "odometry", "ranges")
    probe.wait_until(poses.get_subscription_count, "the subscription")
    for count, sample in enumerate(flight.samples()):
        if isinstance(sample, RangeSample):
            rig.range.publish(range_message(sample))
            continue
        stamped = odom_to_base(flight, last_ns := sample.stamp_ns)
        message, place = PoseStamped(header=stamped.header), stamped.transform.translation
        message.pose.position = Point(x=place.x, y=place.y, z=place.z)
        message.pose.orientation = stamped.transform.rotation
        poses.publish(message)
        if count > 20:
            rig.catch_up(sample.stamp_ns)
    rig.diagnostic("estimate", lambda status: status.message.startswith("trusted"))
    place = rig.odometry[-1].pose.pose.position
    assert math.dist((place.x, place.y, place.z), flight.position_at(last_ns)[0]) < 0.4


def test_a_dvl_and_a_pressure_are_found_by_type_and_their_silence_is_reported(
    probe, start_observer, generated_environment
):
    from uwb_test_msgs.msg import Dvl

    drone = SCENARIOS["drone"]
    slow = drone.motion.scaled(0.4)
    aided = {"odometry": replace(ODOMETERS["dvl"], rate_hz=20), "altitude_stddev_m": 0.03}
    flight = Flight(
        replace(drone, motion=slow, duration_s=12.0, beacons=beacons_around(slow, 4), **aided)
    )
    water = {"altitude.sensor": "water_pressure", "altitude.offset": 10.0, "odometry.stddev": 0.05}
    start_observer(flight.scenario.parameters() | water, environment=generated_environment)
    rig = Rig(probe)
    dvl = probe.node.create_publisher(Dvl, "odom", 1000)
    depth = probe.node.create_publisher(FluidPressure, "altitude", 1000)
    waits_for(rig.connect(), "odometry", "altitude")
    probe.wait_until(
        lambda: dvl.get_subscription_count() and depth.get_subscription_count(), "the subscriptions"
    )

    def send(sample):
        header = messages.header(sample.stamp_ns)
        if isinstance(sample, AltitudeSample):
            pressure_pa = 101325 + 1025 * 9.80665 * (10 - sample.altitude_m)
            depth.publish(FluidPressure(header=header, fluid_pressure=pressure_pa))
        elif isinstance(sample, OdometrySample):
            message = Dvl(header=header, velocity_mode=1, num_good_beams=4)
            x, y, z = sample.velocity_m_s
            message.velocity.x, message.velocity.y, message.velocity.z = x, -y, -z
            dvl.publish(message)
        else:
            rig.range.publish(range_message(sample))

    rig.play(flight.samples(), send)
    rig.wait_for_trust()
    assert rig.error_m(flight) < 0.2
    for sensor, count in (("odometry", "240"), ("altitude", "120")):
        # A stall of this test makes for an earlier report of silence, with fewer messages.
        status = rig.diagnostic(
            sensor, lambda one, n=count: "silent" in one.message and one.values["messages"] == n
        )
        assert status.level == Level.ERROR
        assert not any(key.startswith("dropped") for key in status.values)
