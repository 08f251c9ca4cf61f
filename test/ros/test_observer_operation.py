"""A robot's daily life over DDS: restarts, beacons that change, and mountings from /tf_static."""

import json
import math
import os
import signal
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from geometry_msgs.msg import Transform, TransformStamped, Vector3
from harness import Probe
from rclpy.qos import DurabilityPolicy, QoSProfile
from rig import NAME, Rig, short_flight
from scipy.spatial.transform import Rotation
from std_msgs.msg import Bool
from std_srvs.srv import Trigger
from test_observer_parameters import change, values

from quad_range_observer.geometry.rotation import heading
from quad_range_observer.navigation import RangeSample
from quad_range_observer.recordings.writers import write_setup
from quad_range_observer.ros import messages
from quad_range_observer.ros.sim.messages import imu_message
from quad_range_observer.sensors.files.state_file import read_state
from quad_range_observer.simulation import paths
from quad_range_observer.simulation.flight import Flight
from quad_range_observer.simulation.scenario import beacons_around

pytestmark = pytest.mark.slow
HEADING_RAD = 2.0


def parked():
    base = short_flight(4.0).scenario
    motion = replace(paths.hover(), heading=lambda t: HEADING_RAD + 0.0 * t, tilts=False)
    beacons = beacons_around(motion, 6)
    imu = replace(base.imu, has_orientation=False)
    return Flight(replace(base, motion=motion, beacons=beacons, imu=imu, range_rate_hz=60.0))


def run_until_stopped(start_observer, parameters):
    """Returns the trusted heading at the end, or None, and the log.

    Each run has a probe of its own. Fast DDS may send to the shared memory of the last node.
    """
    flight = parked()
    node = start_observer(flight.scenario.parameters() | parameters)
    with closing(Probe()) as probe:
        rig, aligned = Rig(probe), probe.listen(Bool, f"/{NAME}/trusted_heading")
        rig.connect().play(flight.samples())
        rig.wait_for_trust()
        assert node.stop() == 0
    found = heading(messages.xyzw(rig.odometry[-1].pose.pose.orientation))
    return found if any(each.data for each in aligned) else None, node.output


def test_the_heading_outlasts_a_restart_but_not_a_damaged_file(start_observer, tmp_path):
    kept = {"state_file": tmp_path / "new folder" / "state.json"}
    _, log = run_until_stopped(start_observer, kept | {"initial_heading": HEADING_RAD})
    assert "state_file" not in log
    found, log = run_until_stopped(start_observer, kept)
    assert found == pytest.approx(HEADING_RAD, abs=0.05)
    assert "ignored" not in log

    kept["state_file"].write_bytes(kept["state_file"].read_bytes()[:90])
    found, log = run_until_stopped(start_observer, kept)
    assert found is None
    assert "is ignored: it is damaged" in log
    assert json.loads(kept["state_file"].read_text())["heading_stddev"] == 0


def test_a_kill_during_the_write_leaves_the_earlier_state(probe, start_observer, tmp_path):
    """The write goes into a pipe that the test has filled, and so never ends."""
    path = tmp_path / "state.json"
    run_until_stopped(start_observer, {"state_file": path, "initial_heading": HEADING_RAD})
    before, partial = path.read_bytes(), tmp_path / "state.json.partial"
    os.mkfifo(partial)
    pipe = os.open(partial, os.O_RDWR | os.O_NONBLOCK)
    with pytest.raises(BlockingIOError):  # noqa: PT012
        while True:
            os.write(pipe, bytes(512))
    flight = parked()
    node = start_observer(flight.scenario.parameters() | {"state_file": path})
    rig = Rig(probe).connect()
    rig.play(flight.samples())
    node.process.send_signal(signal.SIGINT)  # It saves its pose as it ends.
    descriptors = Path(f"/proc/{node.process.pid}/fd")

    def is_writing():
        return partial in map(Path.resolve, descriptors.iterdir())

    probe.wait_until(is_writing, "the write")
    assert node.stop(signal.SIGKILL) == -signal.SIGKILL
    os.close(pipe)
    assert path.read_bytes() == before
    assert read_state(path).pose.heading_rad == pytest.approx(HEADING_RAD, abs=0.05)


def test_the_state_file_may_not_be_an_input(start_observer, tmp_path):
    write_setup(parked(), tmp_path)
    node = start_observer(dict.fromkeys(("beacons_file", "state_file"), tmp_path / "beacons.csv"))
    assert node.wait() == 2
    assert "is an input" in node.output


def test_beacons_change_while_the_position_stays_trusted(probe, start_observer, tmp_path):
    base = short_flight(15.0).scenario
    flight = Flight(replace(base, beacons=beacons_around(base.motion, 7), range_rate_hz=70.0))
    true, file = flight.scenario.beacons, tmp_path / "beacons.csv"
    write_setup(flight, tmp_path)

    def write_beacons(beacons):
        rows = (",".join(map(str, (name, *at))) for name, at in beacons.items())
        file.write_text("\n".join(["beacon,x,y,z", *rows]))

    def reload():
        return probe.call(Trigger, f"/{NAME}/reload_beacons", Trigger.Request())

    write_beacons({name: at for name, at in true.items() if name != "b6"})
    node = start_observer({"beacons_file": file}, "--params-file", tmp_path / "params.yaml")
    rig, samples = Rig(probe).connect(), list(flight.samples())
    poses = probe.listen(Bool, f"/{NAME}/trusted_xy")
    parts = iter(np.array_split(np.arange(len(samples)), 5))

    def go_on():
        rig.reports.clear()
        rig.play(samples[k] for k in next(parts))
        rig.reports.clear()
        return rig.diagnostic("ranges").values

    assert "beacon b6 range (m)" not in go_on()
    assert change(probe, "beacons.b6.position", list(true["b6"])).successful
    assert abs(float(go_on()["beacon b6 residual (m)"])) < 0.3
    assert change(probe, "beacons.b0.position", None).successful
    assert change(probe, "beacons.b1.position", [true["b1"][0] + 9.0, *true["b1"][1:]]).successful
    numbers = go_on()
    assert "beacon b0 range (m)" not in numbers
    assert abs(float(numbers["beacon b1 residual (m)"])) > 1

    file.write_text("beacon,x,y,z\nb0,1,oops,3\n")
    assert not (answer := reload()).success
    assert "unchanged" in answer.message
    write_beacons(true)
    assert reload().message == "beacons that have changed: b1, b0"
    assert values(probe, "beacons.b1.position") == [list(true["b1"])]
    numbers = go_on()
    assert max(abs(float(numbers[f"beacon {name} residual (m)"])) for name in true) < 0.3

    assert "the nearest is" in change(probe, "beacon.b9.position", [0.0, 0.0, 0.0]).reason
    assert "3 numbers" in change(probe, "beacons.b9.position", [0.0, 0.0]).reason
    assert "restart the node" in change(probe, "beacons.b9.topic", "boat").reason
    assert "restarts" not in node.output
    # The watchdog adds a false for each pause in the feed, so the estimates are counted.
    assert sum(each.data for each in poses) > 0.85 * len(rig.odometry)


def test_a_blocked_beacon_has_numbers_that_plot(probe, start_observer):
    flight = parked()
    start_observer(flight.scenario.parameters())
    rig, from_ns = Rig(probe).connect(), flight.imu_stamps_ns[-1] - 1_200_000_000

    def blocked(one):
        hidden = isinstance(one, RangeSample) and one.beacon == "b2" and one.stamp_ns > from_ns
        return one._replace(range_m=one.range_m + 1.5) if hidden else one

    rig.play(map(blocked, flight.samples()))
    rig.reports.clear()
    numbers = rig.diagnostic("ranges").values
    for name, at in flight.scenario.beacons.items():
        expected_m = math.dist(at, flight.position_at(from_ns)[0]) + 1.5 * (name == "b2")
        assert float(numbers[f"beacon {name} range (m)"]) == pytest.approx(expected_m, abs=0.4)
        assert float(numbers[f"beacon {name} blocked probability"]) == pytest.approx(
            float(name == "b2"), abs=0.2
        )
    assert float(numbers["beacon b2 residual (m)"]) > 0.5


def test_the_mountings_are_waited_for_and_taken_from_tf_static(
    probe, start_observer, generated_environment
):
    from tf2_msgs.msg import TFMessage

    base, imu_base, antenna_base = short_flight().scenario, (0.3, 0.0, 0.2), (-0.4, 0.3, 0.9)
    flight = Flight(replace(base, antenna_offset_body=tuple(np.subtract(antenna_base, imu_base))))
    parameters = {
        k: v for k, v in flight.scenario.parameters().items() if k != "range.antenna_offset"
    }
    asked = {"mountings_from_tf": True, "range.frame": "antenna"}
    node = start_observer(parameters | asked, environment=generated_environment)
    rig, samples = Rig(probe).connect(), list(flight.samples())
    upside_down = Rotation.from_euler("xyz", [math.pi, 0.0, 1.0])

    def send(one):
        force, rate = (tuple(upside_down.inv().apply(each)) for each in one[1:3])
        rig.imu.publish(
            imu_message(
                one._replace(
                    specific_force_body=force, angular_rate_body=rate, orientation_xyzw=None
                ),
                "imu_link",
            )
        )

    rig.play(samples[:200], send_imu=send, answered=False)
    rig.diagnostic(
        "estimate", lambda status: "no transform from base_link to imu_link" in status.message
    )
    assert not rig.odometry

    def joint(child, at, turn):
        pose = Transform(
            translation=messages.point(at, Vector3), rotation=messages.quaternion(turn.as_quat())
        )
        return TransformStamped(
            header=messages.header(0, "base_link"), child_frame_id=child, transform=pose
        )

    joints = [
        joint("imu_link", imu_base, upside_down),
        joint("antenna", antenna_base, Rotation.identity()),
    ]
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    probe.node.create_publisher(TFMessage, "/tf_static", latched).publish(
        TFMessage(transforms=joints)
    )
    probe.wait_until(
        lambda: "range.antenna_offset [-0.7, 0.3, 0.7]" in node.output, "the mountings"
    )
    rig.play(samples[200:], send_imu=send)
    rig.wait_for_trust()
    last_ns = messages.stamp_ns(rig.odometry[-1].header)
    true_base = flight.position_at(last_ns)[0] - Rotation.from_quat(
        flight.orientation_at(last_ns)[0]
    ).apply(imu_base)
    assert math.dist(messages.xyz(rig.odometry[-1].pose.pose.position), true_base) < 0.25
    assert "upside" not in node.output
