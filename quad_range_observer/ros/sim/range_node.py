"""The node `sim_range`: any ground-truth odometry in, noisy ranges out."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import Range

from quad_range_observer.errors import InputError
from quad_range_observer.geometry.rotation import Quaternion
from quad_range_observer.geometry.vectors import Vector
from quad_range_observer.navigation import BeaconSample
from quad_range_observer.navigation.settings import Settings
from quad_range_observer.ros import messages, qos
from quad_range_observer.ros.node_names import SIM_RANGE
from quad_range_observer.ros.parameter_files import ParameterFile
from quad_range_observer.ros.sim.messages import range_message
from quad_range_observer.ros.sim.parameters import observers_parameters, take_settings
from quad_range_observer.ros.sim.truth import TruthTopic
from quad_range_observer.sensors.drivers.beacon_drivers import BeaconAdapter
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
        self._ranges = {
            tag: qos.advertise(self, Range, topic) for tag, topic in _topics(observer).items()
        }
        for beacon in observer.moving_beacons:
            take = partial(self._place, beacon, BeaconAdapter(beacon, "Odometry", observer))
            qos.subscribe_to_sensor(self, Odometry, observer.beacon_topics[beacon], take, raw=False)
        truth = TruthTopic(self, self._measure)
        self.get_logger().info(
            f"listening on {truth.name}; beacons: {', '.join(observer.beacon_ids)}"
        )

    def _measure(self, stamp_ns: int, position_map: Vector, orientation_xyzw: Quaternion) -> None:
        for sample in self._ranging.ranges(stamp_ns, position_map, orientation_xyzw):
            self._ranges[sample.tag].publish(range_message(sample))

    def _place(self, beacon: str, adapter: BeaconAdapter, message: Odometry) -> None:
        try:
            found = adapter.read(message)
        except InputError as error:
            self.get_logger().warning(f"beacon {beacon!r} gives no ranges: {error}", once=True)
            return
        if found is not None:
            sample = BeaconSample(messages.stamp_ns(message.header), beacon, *found)
            self._ranging.beacons.add(sample, math.inf, "truth")


def _topics(observer: Settings) -> dict[str, str]:
    """A `Range` names no tag, so each of several needs a topic."""
    if "" in observer.antennas_body:
        return {"": "range"}
    topics = dict(zip(observer.range.topic_tags, observer.range.topics, strict=False))
    if not topics.keys() >= observer.antennas_body.keys():
        raise InputError(
            "several tags are listed; give each a topic with range.topics and range.topic_tags"
        )
    return topics
