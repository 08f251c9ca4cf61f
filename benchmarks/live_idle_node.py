"""The yardstick: an ordinary rclpy node with the observer's topics that computes nothing."""

import contextlib

import rclpy
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from nav_msgs.msg import Odometry
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import Imu, Range
from std_msgs.msg import Bool, Float64

PERIOD_NS = 20_000_000


class IdleNode(Node):
    """Publishes the same ready-made messages at each tick of the IMU's stamps."""

    def __init__(self) -> None:
        super().__init__("quad_range_observer")
        qos = QoSProfile(depth=2000, reliability=ReliabilityPolicy.BEST_EFFORT)
        self.create_subscription(Imu, "imu/data", self._on_imu, qos)
        self.create_subscription(Range, "range", lambda _: None, qos)
        self._tick = 0
        self._outputs = [
            (self.create_publisher(kind, topic, 100), kind())
            for kind, topic in (
                (Odometry, "~/odometry"),
                (Float64, "~/pe_level"),
                (Bool, "~/trusted"),
            )
        ]
        diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        report = DiagnosticArray(status=[DiagnosticStatus()] * 4)
        self.create_timer(1.0, lambda: diagnostics.publish(report))

    def _on_imu(self, message: Imu) -> None:
        stamp = message.header.stamp
        tick = (stamp.sec * 10**9 + stamp.nanosec) // PERIOD_NS
        if tick != self._tick:
            self._tick = tick
            self._outputs[0][1].header.stamp = stamp
            for publisher, output in self._outputs:
                publisher.publish(output)


if __name__ == "__main__":
    rclpy.init()
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(IdleNode())
