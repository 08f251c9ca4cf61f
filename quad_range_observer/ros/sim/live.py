"""Plays a simulated flight over DDS, as its drivers would publish it."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from nav_msgs.msg import Odometry
from rclpy.clock import Clock, ClockType
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.time import Time
from rosgraph_msgs.msg import Clock as ClockMessage
from sensor_msgs.msg import Imu, Range

from quad_range_observer.errors import InputError
from quad_range_observer.geometry.vectors import Array
from quad_range_observer.navigation.samples import ImuSample, RangeSample, Sample
from quad_range_observer.ros.executor import ArrivalOrderExecutor
from quad_range_observer.ros.process import ros_session
from quad_range_observer.ros.sim.messages import imu_message, range_message
from quad_range_observer.sensors.outputs.outgoing import OdometryEncoder
from quad_range_observer.simulation.aiding import as_odometry
from quad_range_observer.simulation.flight import Flight
from quad_range_observer.simulation.truth import TRUTH_TOPIC, topic_of, topics_of, true_odometry

_SPEED_BOUNDS = (0.01, 100.0)
_SHORTEST_TICK_S = 0.002
_LONGEST_TICK_S = 0.02
# A listener's topics are discovered one after another.
_DISCOVERY_NS = 500_000_000
# A machine that cannot keep up must still get to its other work, such as stopping.
_LARGEST_BATCH = 200
_QUEUE_DEPTH = 1000


class LivePublisher(Node):
    """Publishes the sensors, `ground_truth` and `/clock`, once a sensor has a listener.

    Stamps begin at the system time of the start and then run `speed` times as fast as it does.
    """

    def __init__(self, flight: Flight, speed: float = 1.0, **node_options: Any) -> None:
        low, high = _SPEED_BOUNDS
        if not low <= speed <= high:
            raise InputError(f"the speed is {speed:g}; give a factor from {low:g} to {high:g}")
        super().__init__("simulator", **node_options)
        self._flight = flight
        self._speed = speed
        self._settings = flight.settings()
        self._encode = OdometryEncoder(self._settings.map_frame, self._settings.base_link_frame)
        self._samples = flight.samples(always_imu=True)
        self._truths = true_odometry(flight)
        self._next = next(self._samples, None)
        self._started_steady_ns: int | None = None
        self._shift_ns = 0
        kinds = {"Imu": Imu, "Range": Range, "Odometry": Odometry}
        self._topics = {
            topic: self.create_publisher(kinds[kind], topic, _QUEUE_DEPTH)
            for topic, kind in topics_of(flight).items()
        }
        self._sim_time = self.create_publisher(ClockMessage, "/clock", 10)
        period_s = 1 / (flight.scenario.imu_rate_hz * speed)
        tick_s = min(max(period_s, _SHORTEST_TICK_S), _LONGEST_TICK_S)
        self.create_timer(tick_s, self._tick, clock=Clock(clock_type=ClockType.STEADY_TIME))

    @property
    def finished(self) -> bool:
        return self._next is None

    def flight_time_s(self, stamp_ns: int) -> float:
        """The time into the flight of a stamp on the wire."""
        return (stamp_ns - self._shift_ns - self._flight.start_ns) / 1e9

    def true_position_at(self, stamp_ns: int) -> Array:
        """The position in the map frame at a stamp on the wire."""
        return np.asarray(self._flight.position_at(stamp_ns - self._shift_ns)[0])

    def flush(self) -> None:
        """Give the last messages time to arrive, before the node is destroyed."""
        for publisher in self._topics.values():
            publisher.wait_for_all_acked(Duration(seconds=2))

    def _tick(self) -> None:
        if self._started_steady_ns is None:
            sensors = (each for topic, each in self._topics.items() if topic != TRUTH_TOPIC)
            if any(publisher.get_subscription_count() for publisher in sensors):
                self._started_steady_ns = time.monotonic_ns() + _DISCOVERY_NS
                self._shift_ns = time.time_ns() + _DISCOVERY_NS - self._flight.start_ns
            return
        played_ns = round((time.monotonic_ns() - self._started_steady_ns) * self._speed)
        for _ in range(_LARGEST_BATCH):
            if self._next is None or self._next.stamp_ns > self._flight.start_ns + played_ns:
                return
            self._publish(self._next._replace(stamp_ns=self._next.stamp_ns + self._shift_ns))
            self._next = next(self._samples, None)

    def _publish(self, sample: Sample) -> None:
        topic = topic_of(sample, self._flight.scenario)
        if isinstance(sample, RangeSample):
            self._topics[topic].publish(range_message(sample))
            return
        if not isinstance(sample, ImuSample):
            self._topics[topic].publish(self._encode(as_odometry(sample)))
            return
        if self._sim_time.get_subscription_count():
            self._sim_time.publish(ClockMessage(clock=Time(nanoseconds=sample.stamp_ns).to_msg()))
        if self._flight.scenario.has_imu:
            self._topics[topic].publish(imu_message(sample, self._settings.base_link_frame))
        truth = next(self._truths)._replace(stamp_ns=sample.stamp_ns)
        self._topics[TRUTH_TOPIC].publish(self._encode(truth))


def publish_flight(flight: Flight, speed: float = 1.0, ros_arguments: Sequence[str] = ()) -> int:
    """Play the flight to its end or to a signal, then return the exit code 0."""
    with ros_session(ros_arguments) as running:
        node = LivePublisher(flight, speed)
        try:
            node.get_logger().info("the run starts when a sensor's topic has a subscriber")
            executor = ArrivalOrderExecutor(node)
            while running() and not node.finished:
                executor.spin_once()
            if node.finished:
                node.flush()
        finally:
            node.destroy_node()
    return 0
