"""The node `sim_flight`: ground-truth odometry in, body-frame velocity commands out."""

from __future__ import annotations

from geometry_msgs.msg import Twist, Vector3
from rclpy.duration import Duration
from rclpy.node import Node

from quad_range_observer.geometry.rotation import Quaternion
from quad_range_observer.geometry.vectors import Vector
from quad_range_observer.ros import qos
from quad_range_observer.ros.messages import point
from quad_range_observer.ros.node_names import SIM_FLIGHT
from quad_range_observer.ros.sim.parameters import take_settings
from quad_range_observer.ros.sim.truth import TruthTopic
from quad_range_observer.simulation.autopilot import Autopilot, AutopilotSettings


class FlightNode(Node):
    """Steers by the truth, never by the estimate, and answers each pose with one command."""

    def __init__(self) -> None:
        self._is_steering = False
        super().__init__(SIM_FLIGHT, automatically_declare_parameters_from_overrides=True)
        settings = take_settings(self, AutopilotSettings)
        self._commands = qos.advertise(self, Twist, "cmd_vel", depth=1)
        self._autopilot = Autopilot(settings)
        self._turn = Vector3(z=settings.yaw_rate)
        self.get_logger().info(f"listening on {TruthTopic(self, self._steer).name}")

    def destroy_node(self) -> None:
        # Gazebo's controller holds the last command for ever, so that must be a hover.
        if self._is_steering:
            self._is_steering = False
            self._commands.publish(Twist())
            self._commands.wait_for_all_acked(Duration(seconds=1))
        super().destroy_node()

    def _steer(self, stamp_ns: int, position_map: Vector, orientation_xyzw: Quaternion) -> None:
        velocity_body = self._autopilot.velocity_body(stamp_ns, position_map, orientation_xyzw)
        self._commands.publish(Twist(linear=point(velocity_body, Vector3), angular=self._turn))
        self._is_steering = True
