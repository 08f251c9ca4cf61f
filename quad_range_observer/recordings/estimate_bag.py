"""A bag of what the node would have published: odometry, health and diagnostics."""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path

from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

from quad_range_observer.navigation.results import Estimate
from quad_range_observer.sensors.files.parameter_file import NODE_NAME
from quad_range_observer.sensors.inputs.pipeline import Pipeline
from quad_range_observer.sensors.outputs.diagnostics import Diagnostics, Feed, sensor_statuses
from quad_range_observer.sensors.outputs.outgoing import (
    HEALTH_TOPICS,
    OdometryEncoder,
    odometry_numbers,
    stamp_fields,
)
from quad_range_observer.sensors.problems import RANGES

_DIAGNOSTICS_TYPE = "diagnostic_msgs/msg/DiagnosticArray"
_DIAGNOSTICS_PERIOD_NS = 1_000_000_000


class EstimateBag:
    """Writes MCAP inside a `with` block. `sources` names each sensor's topics."""

    def __init__(self, path: Path, pipeline: Pipeline, sources: Mapping[str, str]) -> None:
        self._pipeline, self._sources = pipeline, sources
        self._settings = settings = pipeline.navigator.settings
        self._encode = OdometryEncoder(settings.map_frame, settings.base_link_frame)
        self._diagnostics = Diagnostics(NODE_NAME)
        self._store = get_typestore(Stores.ROS2_HUMBLE)
        self._writer = Writer(path, version=8, storage_plugin=StoragePlugin.MCAP)
        self._log_ns = self._shift_ns = self._report_due_ns = 0

    def __enter__(self) -> EstimateBag:
        self._writer.open()
        self._odometry_topic, self._diagnostics_topic = (
            self._writer.add_connection(topic, type_name, typestore=self._store)
            for topic, type_name in (
                (f"/{NODE_NAME}/odometry", "nav_msgs/msg/Odometry"),
                ("/diagnostics", _DIAGNOSTICS_TYPE),
            )
        )
        self._health_topics = {
            topic: self._writer.add_connection(
                f"/{NODE_NAME}/{topic.name}",
                "std_msgs/msg/Bool" if topic.is_flag else "std_msgs/msg/Float64",
                typestore=self._store,
            )
            for topic in HEALTH_TOPICS
        }
        return self

    def __exit__(self, *_: object) -> None:
        self._writer.close()

    def add(self, estimate: Estimate) -> None:
        # A bag is sorted by its log times, so those keep rising where the stamps start anew.
        self._shift_ns = max(self._shift_ns, self._log_ns + 1 - estimate.stamp_ns)
        self._log_ns = estimate.stamp_ns + self._shift_ns
        payload = self._encode(odometry_numbers(estimate, self._settings))
        self._writer.write(self._odometry_topic, self._log_ns, payload)
        for topic, connection in self._health_topics.items():
            self._writer.write(connection, self._log_ns, topic.encode(estimate))
        if self._log_ns >= self._report_due_ns:
            self._report_due_ns = self._log_ns + _DIAGNOSTICS_PERIOD_NS
            payload = self._report(estimate.stamp_ns)
            self._writer.write(self._diagnostics_topic, self._log_ns, payload)

    def _report(self, stamp_ns: int) -> bytes:
        pipeline, types = self._pipeline, self._store.types
        status = pipeline.status()
        age_s = min((beacon.age_s for beacon in status.beacons.values()), default=math.inf)
        feeds = {
            name: Feed(
                topics,
                sensor_statuses(status)[name].samples,
                age_s if name == RANGES else 0.0,
                pipeline.problems(name),
            )
            for name, topics in self._sources.items()
        }
        reports = self._diagnostics.report(self._log_ns / 1e9, status, self._settings, feeds)
        statuses = [
            types["diagnostic_msgs/msg/DiagnosticStatus"](
                int(one.level),
                one.name,
                one.message,
                NODE_NAME,
                [types["diagnostic_msgs/msg/KeyValue"](*pair) for pair in one.values.items()],
            )
            for one in reports
        ]
        stamp = types["builtin_interfaces/msg/Time"](*stamp_fields(stamp_ns))
        message = types[_DIAGNOSTICS_TYPE](types["std_msgs/msg/Header"](stamp, ""), statuses)
        return bytes(self._store.serialize_cdr(message, _DIAGNOSTICS_TYPE))
