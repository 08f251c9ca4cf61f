"""The node `sim_range`: any ground-truth odometry in, noisy ranges out."""

from __future__ import annotations

from collections.abc import Sequence

from rclpy.node import Node
from sensor_msgs.msg import Range

from quad_range_observer.geometry.rotation import Quaternion
from quad_range_observer.geometry.vectors import Vector
from quad_range_observer.navigation.settings import Settings
from quad_range_observer.ros import qos
from quad_range_observer.ros.node_names import SIM_RANGE
from quad_range_observer.ros.parameter_files import ParameterFile
from quad_range_observer.ros.sim.messages import range_message
from quad_range_observer.ros.sim.parameters import observers_parameters, take_settings
from quad_range_observer.ros.sim.truth import TruthTopic
from quad_range_observer.sensors.files.beacons import with_beacons_file
from quad_range_observer.simulation.live_ranging import LiveRanging, RangingSettings


class RangeNode(Node):
    """Its time is the truth's stamps, so it follows a simulation that pauses, races or resets."""

    def __init__(self, files: Sequence[ParameterFile] = ()) -> None:
        super().__init__(SIM_RANGE, automatically_declare_parameters_from_overrides=True)
        settings = take_settings(self, RangingSettings)
        given = Settings.from_flat(observers_parameters(self, files))
        observer = with_beacons_file(given, self.get_logger().warning)
        self._ranging = LiveRanging(settings, observer)
        self._ranges = qos.advertise(self, Range, "range")
        truth = TruthTopic(self, self._measure)
        self.get_logger().info(f"listening on {truth.name}; beacons: {', '.join(observer.beacons)}")

    def _measure(self, stamp_ns: int, position_map: Vector, orientation_xyzw: Quaternion) -> None:
        for sample in self._ranging.ranges(stamp_ns, position_map, orientation_xyzw):
            self._ranges.publish(range_message(sample))
