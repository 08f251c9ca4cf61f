"""docs/stacks.md beside tf2, robot_localization and Nav2's lifecycle manager: pytest -m stacks"""

import math
import re
import shlex
import signal
import time
from dataclasses import replace

import numpy as np
import pytest
from geometry_msgs.msg import TransformStamped, Vector3
from nav_msgs.msg import Odometry
from rig import NAME, PAGE, Rig
from std_srvs.srv import Trigger
from test_observer_lifecycle import state

from quad_range_observer.geometry.rotation import from_rotvec, heading
from quad_range_observer.navigation import ImuSample, RangeSample
from quad_range_observer.recordings.writers import write_setup
from quad_range_observer.ros import messages
from quad_range_observer.ros.sim.messages import imu_message, range_message
from quad_range_observer.sensors.inputs.frame_tree import Pose
from quad_range_observer.simulation.flight import Flight
from quad_range_observer.simulation.scenario import SCENARIOS, beacons_around

pytestmark = pytest.mark.stacks
MAP_TO_ODOM = Pose((5.0, -3.0, 0.0), from_rotvec(0.0, 0.0, 2.0))


def command_of(program):
    (line,) = re.findall(rf"^ros2 run \S+ {program} .*", PAGE, re.MULTILINE)
    return shlex.split(line)


def drive(tmp_path):
    """The IMU is 0.2 m above the floor, as ground.yaml has it."""
    wheeled = SCENARIOS["wheeled"]
    motion = replace(wheeled.motion, centre_map=(6.0, -3.5, 0.2))
    changes = {"motion": motion, "beacons": beacons_around(motion, 5), "range_rate_hz": 40.0}
    flight = Flight(replace(wheeled, duration_s=14.0, **changes), start_ns=0)
    write_setup(flight, tmp_path)
    return flight


def play_live(probe, flight, odometry_topic, each_tick):
    """On the computer's clock, with the wheels' odometry on its topic and on /tf."""
    from tf2_ros import TransformBroadcaster

    rig, broadcaster = Rig(probe).connect(), TransformBroadcaster(probe.node)
    wheels, offset_ns = probe.publisher(Odometry, odometry_topic), time.time_ns() + 10**9
    for sample in flight.samples():
        late = sample._replace(stamp_ns=sample.stamp_ns + offset_ns)
        probe.wait_until(lambda due_ns=late.stamp_ns: time.time_ns() >= due_ns, "a sample's time")
        if isinstance(sample, ImuSample):
            rig.imu.publish(imu_message(late, "base_link"))
        elif isinstance(sample, RangeSample):
            rig.range.publish(range_message(late))
        else:
            header = messages.header(late.stamp_ns, "odom")
            message = Odometry(header=header, child_frame_id="base_link")
            message.twist.twist.linear.x = sample.velocity_m_s[0]
            message.twist.twist.angular.z = sample.yaw_rate_rad_s
            message.twist.covariance[::7] = 1e-3
            wheels.publish(message)
            x, y, _ = flight.position_at(sample.stamp_ns)[0]
            true = Pose((x, y, 0.0), tuple(flight.orientation_at(sample.stamp_ns)[0]))
            pose, stamped = (
                MAP_TO_ODOM.inverse().then(true),
                TransformStamped(header=header, child_frame_id="base_link"),
            )
            stamped.transform.translation = messages.point(pose.translation, Vector3)
            stamped.transform.rotation = messages.quaternion(pose.rotation_xyzw)
            broadcaster.sendTransform(stamped)
            each_tick(late.stamp_ns, true)


class Lookups:
    """As a controller does it: map -> base_link at the stamp of the newest odometry."""

    def __init__(self, probe):
        from tf2_ros import Buffer, TransformListener

        self._probe, self._buffer, self.errors = probe, Buffer(), []
        self._listener = TransformListener(self._buffer, probe.node)

    def __call__(self, stamp_ns, true):
        from rclpy.time import Time

        ends = ("base_link", Time(nanoseconds=stamp_ns))
        self._probe.wait_until(lambda: self._buffer.can_transform("odom", *ends), "the odometry")
        if not self._buffer.can_transform("map", *ends):
            self.errors.append((math.nan, math.nan))
            return
        found = self._buffer.lookup_transform("map", *ends).transform
        turn_rad = heading(messages.xyzw(found.rotation)) - heading(true.rotation_xyzw)
        apart_m = math.dist(messages.xyz(found.translation)[:2], true.translation[:2])
        self.errors.append((apart_m, abs(math.remainder(turn_rad, math.tau))))

    def last_half(self):
        return np.array(self.errors[len(self.errors) // 2 :]).T


def test_nav2s_manager_starts_it_and_tf2_finds_the_robot_now(
    probe, start_recipe, start_process, tmp_path
):
    from nav2_msgs.srv import ManageLifecycleNodes

    flight = drive(tmp_path)
    node = start_recipe("ground.yaml")
    # The map server is left out.
    manager = start_process(
        *(word.replace("map_server,", "") for word in command_of("lifecycle_manager"))
    )
    probe.wait_until(lambda: "Managed nodes are active" in manager.output, "the bringup")
    assert f"Server {NAME} connected with bond" in manager.output
    lookups = Lookups(probe)
    play_live(probe, flight, "odom", lookups)
    assert math.isnan(lookups.errors[0][0])
    apart_m, turn_rad = lookups.last_half()
    assert apart_m.max() < 0.3
    assert turn_rad.max() < 0.15

    def manage(command):
        request = ManageLifecycleNodes.Request(
            command=getattr(ManageLifecycleNodes.Request, command)
        )
        assert probe.call(ManageLifecycleNodes, "/lifecycle_manager/manage_nodes", request).success
        return state(probe)

    states = [manage(command) for command in ("PAUSE", "RESUME", "RESET", "STARTUP")]
    assert states == ["inactive", "active", "unconfigured", "active"]
    assert probe.call(Trigger, "/lifecycle_manager/is_active", Trigger.Request()).success
    probe.spin_for(5.0)  # Longer than the bond's timeout.
    assert "IS DOWN" not in manager.output
    node.process.send_signal(signal.SIGSTOP)
    probe.wait_until(lambda: f"SERVER {NAME} IS DOWN" in manager.output, "the broken bond")
    node.process.send_signal(signal.SIGCONT)


def test_ekf_node_takes_the_pose_and_owns_map_to_odom(probe, start_recipe, start_process, tmp_path):
    flight = drive(tmp_path)
    start_recipe("robot_localization.yaml")
    start_process(*command_of("ekf_node"))
    lookups = Lookups(probe)
    play_live(probe, flight, "wheel/odometry", lookups)
    apart_m, turn_rad = lookups.last_half()
    assert apart_m.max() < 0.4
    assert turn_rad.max() < 0.3
