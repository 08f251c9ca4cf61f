"""A running observer, with the test as its drivers and as its users."""

import math
from dataclasses import replace
from pathlib import Path

from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import Imu, Range
from std_msgs.msg import Bool

from quad_range_observer.navigation import ImuSample
from quad_range_observer.ros import messages
from quad_range_observer.ros.sim.messages import imu_message, range_message
from quad_range_observer.simulation import paths
from quad_range_observer.simulation.flight import Flight
from quad_range_observer.simulation.imu import GRADES
from quad_range_observer.simulation.scenario import SCENARIOS, beacons_around

NAME = "quad_range_observer"
ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "stacks.md").read_text(encoding="utf-8")
BEST_EFFORT = QoSProfile(depth=1000, reliability=ReliabilityPolicy.BEST_EFFORT)
_BURST = 50
_TICK_NS = 20_000_000


def short_flight(duration_s=8.0, seed=0, **options):
    """With four beacons the position is trusted within seconds."""
    drone = SCENARIOS["drone"]
    beacons = beacons_around(drone.motion, 4)
    scenario = replace(drone, duration_s=duration_s, beacons=beacons, imu=GRADES["industrial"])
    return Flight(scenario, seed, **options)


def level_flight():
    """Beacons at one height, and a drone that does not climb: nothing tells above from below."""
    motion = paths.drone(amplitude_m=(4.0, 3.0, 0.0))
    x, y, z = motion.centre_map
    corners = ((-10, -9), (10, -8), (9, 10), (-8, 9), (0, 12))
    beacons = {f"b{i}": (x + dx, y + dy, z + 3.0) for i, (dx, dy) in enumerate(corners)}
    return Flight(replace(short_flight(5.0).scenario, motion=motion, beacons=beacons), 0)


class Rig:
    """Listens to the observer at `name`, and publishes its IMU and its standard ranges."""

    def __init__(self, probe, namespace="", name=NAME, qos=BEST_EFFORT, range_type=Range):
        self.probe = probe
        self.name = f"{namespace}/{name}"
        self.odometry = probe.listen(Odometry, f"{self.name}/odometry")
        self.trusted = probe.listen(Bool, f"{self.name}/trusted")
        self.reports = probe.listen(DiagnosticArray, "/diagnostics")
        self.imu = probe.node.create_publisher(Imu, f"{namespace}/imu/data", qos)
        if range_type is not None:
            self.range = probe.node.create_publisher(range_type, f"{namespace}/range", qos)

    def connect(self, range_topics=1, imu_topics=1):
        """Wait until each side has discovered the other, so that nothing is lost."""
        for part, count in (("imu", imu_topics), ("ranges", range_topics)):
            self.diagnostic(
                part, lambda status, n=count: status.message.count("sends nothing") == n
            )
        self.probe.wait_until(lambda: self.trusted, "the watchdog's first word")
        return self

    def diagnostic(self, part, holds=lambda _: True):
        """The newest status of this name, once the condition holds for it."""
        name = f"{self.name.lstrip('/')}: {part}"

        def newest():
            found = [s for report in self.reports for s in report.status if s.name == name]
            status = messages.diagnostic(found[-1]) if found else None
            return status if status is not None and holds(status) else None

        return self.probe.wait_until(newest, f"the diagnostic {name}")

    def play(self, samples, send_range=None, answered=True, send_imu=None):
        """Publish as fast as the node answers with odometry."""
        last_ns = None
        for count, sample in enumerate(samples, 1):
            if isinstance(sample, ImuSample):
                send_imu(sample) if send_imu else self.imu.publish(imu_message(sample, "imu"))
                last_ns = sample.stamp_ns
            elif send_range is None:
                self.range.publish(range_message(sample))
            else:
                send_range(sample)
            if count % _BURST == 0 and count > _BURST:
                self.catch_up(last_ns) if answered else self.probe.spin_for(0.02)
        if answered:
            self.catch_up(last_ns)

    def catch_up(self, stamp_ns):
        def is_there():
            newest_ns = messages.stamp_ns(self.odometry[-1].header) if self.odometry else math.inf
            return abs(newest_ns - stamp_ns) < _TICK_NS

        self.probe.wait_until(is_there, f"the odometry at {stamp_ns}")

    def error_m(self, flight):
        last = self.odometry[-1]
        truth = flight.position_at(messages.stamp_ns(last.header))[0]
        return math.dist(messages.xyz(last.pose.pose.position), truth)

    def wait_for_trust(self):
        self.probe.wait_until(lambda: any(one.data for one in self.trusted), "trust")
