import re
import signal
import sys
from dataclasses import replace

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Path
from rclpy.qos import ReliabilityPolicy
from rig import NAME, Rig, short_flight
from scipy.spatial.transform import Rotation
from std_msgs.msg import Bool, Float64
from std_srvs.srv import Trigger
from visualization_msgs.msg import MarkerArray

from quad_range_observer.ros import messages
from quad_range_observer.sensors.outputs.diagnostics import Level
from quad_range_observer.simulation.flight import Flight
from quad_range_observer.simulation.scenario import SCENARIOS

ONE_BEACON = {"beacons.b0.position": [0, 0, 0]}


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
@pytest.mark.slow
def test_a_signal_ends_the_node_cleanly(probe, start_observer, number):
    node = start_observer(ONE_BEACON)
    probe.wait_until(lambda: "listening on" in node.output, "the start")
    node.process.send_signal(number)
    assert node.stop(number) == 0
    assert "Traceback" not in node.output


@pytest.mark.slow
def test_under_nohup_the_node_outlives_its_terminal(probe, start_process):
    command = [sys.executable, "-m", NAME, "node", "--ros-args"]
    node = start_process("nohup", *command, "-p", "beacons.b0.position:=[0, 0, 0]")
    probe.wait_until(lambda: "listening on" in node.output, "the start")
    node.process.send_signal(signal.SIGHUP)
    Rig(probe).diagnostic("imu")
    assert node.stop() == 0


@pytest.mark.slow
def test_the_pose_is_that_of_the_odometry_while_it_is_trusted(probe, start_observer):
    flight = short_flight()
    poses = probe.listen(PoseWithCovarianceStamped, f"/{NAME}/pose")
    # The frame's length decides the padding of the message.
    start_observer(flight.scenario.parameters() | {"sensor_timeout": 600, "map_frame": "site"})
    rig = Rig(probe).connect()
    samples = list(flight.samples())
    rig.play(samples[:600])
    assert probe.call(Trigger, f"/{NAME}/reset", Trigger.Request()).success
    rig.play(samples[600:])
    end = rig.odometry[-1].header
    probe.wait_until(lambda: poses and poses[-1].header == end, "the last pose")
    probe.wait_until(lambda: sum(one.data for one in rig.trusted) == len(poses), "one for each")

    odometry = {messages.stamp_ns(one.header): one for one in rig.odometry}
    stamps_ns = [messages.stamp_ns(one.header) for one in poses]
    assert stamps_ns[0] > min(odometry)
    assert np.diff(stamps_ns).max() > 100_000_000
    for stamp_ns, pose in zip(stamps_ns, poses, strict=True):
        assert (pose.header, pose.pose) == (odometry[stamp_ns].header, odometry[stamp_ns].pose)


@pytest.mark.slow
def test_the_log_is_as_severe_as_the_news_and_a_stall_ends_every_promise(probe, start_observer):
    flight = short_flight(20.0)
    samples = list(flight.samples())
    promises = [
        (probe.listen(Bool, f"/{NAME}/trusted_xy"), False),
        (probe.listen(Bool, f"/{NAME}/trusted_heading"), False),
        (probe.listen(Float64, f"/{NAME}/protection_radius_xy"), 1e6),
    ]
    node = start_observer(flight.scenario.parameters() | {"sensor_timeout": 3})
    rig = Rig(probe).connect()

    def logged(severity, text, since=0):
        line = rf"\[{severity}\].*: {text}"
        probe.wait_until(lambda: re.search(line, node.output[since:]), line)

    rig.play(samples[:600])
    logged("INFO", "estimate: trusted")
    before_reset = len(node.output)
    # Trust is back before the next diagnostics are due, unless the machine is busy.
    assert probe.call(Trigger, f"/{NAME}/reset", Trigger.Request()).success
    rig.play(samples[600:1200])
    logged("WARN", "estimate: (not trusted: (?!/imu/data)|trust was lost)", before_reset)
    logged("ERROR", "imu: /imu/data has been silent")
    logged("ERROR", "ranges: /range has been silent")
    logged("WARN", "estimate: not trusted: /imu/data has been silent")
    assert not re.search(r"\[INFO\].*(silent|not trusted|no message)", node.output)
    probe.wait_until(lambda: all(heard[-1].data == idle for heard, idle in promises), "their end")
    assert all(any(one.data != idle for one in heard) for heard, idle in promises)


def test_a_flight_gives_odometry_health_and_diagnostics(probe, start_observer):
    flight = short_flight()
    levels = probe.listen(Float64, f"/{NAME}/pe_level")
    radii = probe.listen(Float64, f"/{NAME}/protection_radius")
    start_observer(flight.scenario.parameters() | {"sensor_timeout": 600})
    rig = Rig(probe).connect()
    assert not any(one.data for one in rig.trusted)
    rig.play(flight.samples())

    stamps_ns = [messages.stamp_ns(one.header) for one in rig.odometry]
    assert set(np.diff(stamps_ns)) == {20_000_000}
    last = rig.odometry[-1]
    assert (last.header.frame_id, last.child_frame_id) == ("map", "base_link")
    assert rig.error_m(flight) < 0.5
    attitude = Rotation.from_quat(messages.xyzw(last.pose.pose.orientation))
    velocity_map = attitude.apply(messages.xyz(last.twist.twist.linear))
    assert np.allclose(velocity_map, flight.velocity_at(stamps_ns[-1])[0], atol=0.5)
    rig.wait_for_trust()
    probe.wait_until(lambda: levels and levels[-1].data > 1, "a level above 1")
    probe.wait_until(lambda: radii and rig.error_m(flight) < radii[-1].data < 100, "a radius")
    (publisher,) = probe.node.get_publishers_info_by_topic(f"/{NAME}/odometry")
    assert publisher.qos_profile.reliability == ReliabilityPolicy.RELIABLE

    rig.diagnostic(
        "imu", lambda status: status.values["messages"] == str(len(flight.imu_stamps_ns))
    )
    assert rig.diagnostic("excitation").level == rig.diagnostic("estimate").level == Level.OK
    assert "assumes that every beacon is right" in rig.diagnostic("estimate").message
    assert "residual" in rig.diagnostic("ranges").values["beacon b3"]


@pytest.mark.slow
def test_two_robots_run_side_by_side(probe, start_observer):
    flights = {"/red": short_flight(4.0), "/blue": short_flight(6.0, seed=1)}
    for namespace, flight in flights.items():
        frame = {"base_link_frame": f"{namespace[1:]}/base_link"}
        start_observer(flight.scenario.parameters() | frame, "-r", f"__ns:={namespace}")
    red, blue = (Rig(probe, namespace).connect() for namespace in flights)
    red.play(flights["/red"].samples())
    assert not blue.odometry
    blue.play(flights["/blue"].samples())
    for rig, (namespace, flight) in zip((red, blue), flights.items(), strict=True):
        assert rig.odometry[-1].child_frame_id == f"{namespace[1:]}/base_link"
        assert rig.error_m(flight) < 1.0


@pytest.mark.slow
def test_reset_withdraws_trust_and_starts_anew(probe, start_observer):
    flight = short_flight(10.0)
    samples = list(flight.samples())
    start_observer(flight.scenario.parameters() | {"sensor_timeout": 600})
    rig = Rig(probe).connect()
    rig.play(samples[:600])
    rig.diagnostic("estimate", lambda status: status.level == Level.OK)
    assert probe.call(Trigger, f"/{NAME}/reset", Trigger.Request()).success
    status = rig.diagnostic("estimate", lambda status: status.values["restarts"] == "1")
    assert status.values["trusted"] == "false"
    probe.wait_until(lambda: not rig.trusted[-1].data, "trust to fall")
    rig.play(samples[600:])
    rig.diagnostic("estimate", lambda status: status.level == Level.OK)
    assert rig.error_m(flight) < 1.0


@pytest.mark.slow
def test_set_pose_gives_one_beacon_the_heading_it_lacks(probe, start_observer):
    flight = Flight(replace(SCENARIOS["drone"], duration_s=4.0))
    samples = list(flight.samples())
    node = start_observer(ONE_BEACON | {"imu.orientation": "tilt", "sensor_timeout": 600})
    rig = Rig(probe).connect()
    hints = probe.publisher(PoseWithCovarianceStamped, "set_pose")
    rig.play(samples[:240])
    before = rig.diagnostic("estimate", lambda status: status.values["stage"] != "waiting")
    assert before.values["heading known"] == "false"

    hint = PoseWithCovarianceStamped(header=messages.header(0, "odom"))
    hint.pose.pose.orientation = messages.quaternion(
        flight.orientation_at(samples[239].stamp_ns)[0]
    )
    hint.pose.covariance[35] = 1e-4
    hints.publish(hint)
    probe.wait_until(lambda: "its frame is 'odom'" in node.output, "the wrong frame to be named")
    hint.header.frame_id = "map"
    hints.publish(hint)
    probe.wait_until(lambda: "taken as a hint" in node.output, "the hint to be taken")
    rig.play(samples[240:])
    rig.diagnostic("estimate", lambda status: status.values["heading known"] == "true")


@pytest.mark.slow
def test_viewers_get_the_path_and_the_markers(probe, start_observer):
    flight = short_flight(5.0)
    paths = probe.listen(Path, f"/{NAME}/path")
    arrays = probe.listen(MarkerArray, f"/{NAME}/markers")
    start_observer(flight.scenario.parameters() | {"sensor_timeout": 600})
    rig = Rig(probe).connect()

    def shown(namespace):
        markers = arrays[-1].markers if arrays else []
        return [marker for marker in markers if marker.ns == namespace]

    samples = list(flight.samples())
    rig.play(samples[:12])
    probe.wait_until(lambda: shown("weak direction"), "the weak direction")
    rig.play(samples[12:])
    end = rig.odometry[-1]
    probe.wait_until(lambda: paths and paths[-1].header == end.header, "the whole path")
    assert paths[-1].poses[-1].pose == end.pose.pose
    probe.wait_until(lambda: [m.text for m in shown("trust")] == ["trusted"], "the label")
    beacons = flight.scenario.beacons
    assert [messages.xyz(m.pose.position) for m in shown("beacons")] == list(beacons.values())
    assert [m.text for m in shown("beacon names")] == list(beacons)
    assert 1 < shown("protection radius")[0].scale.x < 200
    assert (
        0
        < shown("horizontal protection radius")[0].scale.x
        <= shown("protection radius")[0].scale.x
    )
    assert (len(shown("heading")), shown("unknown height")) == (1, [])
    assert len(shown("ranges")) == len(beacons)
    assert {m.header.frame_id for m in arrays[-1].markers} == {"map"}
