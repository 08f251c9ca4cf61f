"""What a configured node runs: the sensors' topics into the pipeline, and its results out."""

from __future__ import annotations

import math
import time

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from std_srvs.srv import Trigger

from quad_range_observer.errors import InputError
from quad_range_observer.geometry.vectors import Vector
from quad_range_observer.navigation import Estimate, Settings, Status
from quad_range_observer.ros import messages, qos
from quad_range_observer.ros.bond import Heartbeat
from quad_range_observer.ros.health_log import HealthLog
from quad_range_observer.ros.inputs import SensorTopics
from quad_range_observer.ros.outputs import EstimateTopics
from quad_range_observer.ros.transforms import Transforms, listen_to_static
from quad_range_observer.ros.visuals import Visuals
from quad_range_observer.sensors.inputs.mountings import Mountings, described
from quad_range_observer.sensors.inputs.pipeline import Pipeline, withheld_status
from quad_range_observer.sensors.outputs.diagnostics import Diagnostics
from quad_range_observer.sensors.outputs.state_keeper import StateKeeper

_WATCHDOG_PERIOD_S = 0.2
_DIAGNOSTICS_PERIOD_S = 1.0
_UNMOUNTED = "a sensor's mounting is not known"


class Estimation:
    """The sensors' stamps drive the estimate. A clock serves the watchdog and ranges alone."""

    def __init__(self, node: Node, settings: Settings) -> None:
        self._node, self._logger, self._given, self._active = (
            node,
            node.get_logger(),
            settings,
            False,
        )
        self._latest: Estimate | None = None
        self._latest_at_s = -math.inf
        self._restarts, self._noticed = 0, False
        self._log = HealthLog(self._logger)
        self._label = node.get_fully_qualified_name().lstrip("/")
        self._diagnostics = Diagnostics(self._label)
        self._keeper = StateKeeper(settings, self._warn) if settings.state_file else None
        self._mountings = Mountings() if settings.mountings_from_tf else None
        # The parameters that /tf_static has given, and why it has not given all.
        self._mounted: dict[str, Vector] = {}
        self._unmounted = "" if self._mountings is None else "wait for the sensors' first messages"
        self._pipeline = self._new_pipeline(settings)

        self._outputs = EstimateTopics(node, settings)
        self._transforms = Transforms(node, settings)
        self._visuals = Visuals(node, settings.map_frame)
        self._diagnostics_topic = qos.advertise(node, DiagnosticArray, "/diagnostics", depth=10)
        self._inputs = SensorTopics(node, self._pipeline, self._publish)
        if self._mountings is not None:
            listen_to_static(node, self._mountings.tree)
        node.create_subscription(PoseWithCovarianceStamped, "set_pose", self._set_pose, 1)
        node.create_service(Trigger, "~/reset", self._reset)
        self._heartbeat = None if settings.autostart else Heartbeat(node)

        # Simulation time may stand still, or never start: that is when these are needed most.
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        node.create_timer(_WATCHDOG_PERIOD_S, self._watch, clock=steady)
        node.create_timer(_DIAGNOSTICS_PERIOD_S, self._diagnose, clock=steady)
        self._logger.info(
            f"listening on {', '.join(self._inputs.topics)}; beacons: "
            + (", ".join(settings.beacon_ids) or "from the driver")
        )

    @property
    def _settings(self) -> Settings:
        return self._pipeline.navigator.settings

    def set_active(self, active: bool) -> None:
        """Its last word before it falls silent is that nothing is trusted."""
        if self._active and not active:
            self._outputs.publish_no_estimate()
            self._transforms.restart()
        if self._heartbeat is not None:
            (self._heartbeat.start if active else self._heartbeat.stop)()
        self._active = active

    def close(self) -> None:
        self.set_active(False)
        if self._keeper is not None:
            self._keeper.close(None if self._is_stalled() else self._latest, self._settings)

    def retune(self, settings: Settings) -> None:
        self._pipeline.retune(settings.updated(self._mounted) if self._mounted else settings)
        self._given = settings

    def _new_pipeline(self, settings: Settings) -> Pipeline:
        pipeline = Pipeline(settings, on_notice=self._on_notice, mountings=self._mountings)
        if self._keeper is not None and (pose := self._keeper.pose) is not None:
            pipeline.navigator.recall_pose(pose)
        return pipeline

    def _publish(self, estimate: Estimate) -> None:
        if self._unmounted:
            return
        self._follow_restart()
        if self._active:
            self._outputs.publish(estimate, self._settings)
            self._transforms.publish(estimate, self._settings)
        self._latest, self._latest_at_s = estimate, time.monotonic()
        if not estimate.trusted:
            self._log.note_distrust()

    def _warn(self, text: str) -> None:
        self._logger.warning(text)

    def _on_notice(self, text: str) -> None:
        if not self._unmounted:  # Until then, the checks would only blame the missing mounting.
            self._warn(text)
            self._noticed = True

    def _follow_restart(self) -> None:
        # Every restart comes with a notice, so no tick has to pay for a status.
        if self._noticed:
            self._noticed = False
            earlier, self._restarts = self._restarts, self._pipeline.status().restarts
            if self._restarts != earlier:
                self._forget_estimate()

    def _follow_mountings(self, mountings: Mountings) -> None:
        """A new one starts the estimate again, since all that it has read rests on the old."""
        try:
            values = mountings.values(self._given)
            settings = self._given.updated(values) if values != self._mounted else self._settings
        except InputError as error:
            self._unmounted = str(error)
            return
        if self._unmounted or settings != self._settings:
            self._logger.info(described(values))
            self._unmounted, self._restarts = "", 0
            self._pipeline = self._new_pipeline(settings)
            self._inputs.feed(self._pipeline)
            self._forget_estimate()
        self._mounted = values

    def _forget_estimate(self) -> None:
        self._latest, self._latest_at_s = None, -math.inf
        self._withdraw_trust()
        self._transforms.restart()
        self._visuals.restart()

    def _withdraw_trust(self) -> None:
        if self._active:
            self._outputs.publish_no_estimate()
        self._log.note_distrust()

    def _is_stalled(self) -> bool:
        due_s = self._settings.sensor_timeout + 1.0 / self._settings.frequency
        return time.monotonic() - self._latest_at_s > due_s

    def _status(self) -> Status:
        """The estimator's status, less the promises that have outlived the estimates."""
        status = self._pipeline.status()
        if self._unmounted:
            return withheld_status(status, _UNMOUNTED, self._unmounted)
        if not self._is_stalled():
            return status
        if not status.trusted_xy:
            return withheld_status(status, status.reason, status.advice)
        advice = f"see the diagnostics of the {self._settings.driver.replace('imu', 'IMU')}"
        return withheld_status(status, "no new estimate", advice)

    def _watch(self) -> None:
        self._follow_restart()
        if self._mountings is not None:
            self._follow_mountings(self._mountings)
        if self._is_stalled():
            self._withdraw_trust()
        self._inputs.follow_publishers()
        if self._latest is not None and self._keeper is not None and not self._is_stalled():
            self._keeper.follow(self._latest, self._settings, time.monotonic())
        if self._active and self._latest is not None:
            self._visuals.publish_path(self._latest)
        if self._active and self._visuals.markers_wanted:
            beacons = self._pipeline.navigator.beacons
            self._visuals.publish_markers(self._latest, self._status(), beacons, self._settings)

    def _diagnose(self) -> None:
        feeds = self._inputs.feeds(checked=not self._unmounted)
        report = self._diagnostics.report(time.monotonic(), self._status(), self._settings, feeds)
        for entry in report:
            if entry.name.endswith(": estimate"):
                entry.values["tf"] = self._transforms.state
        self._log.write(report)
        if self._active and self._diagnostics_topic.get_subscription_count():
            statuses = [messages.diagnostic_status(entry, self._label) for entry in report]
            header = messages.header(self._node.get_clock().now().nanoseconds)
            self._diagnostics_topic.publish(DiagnosticArray(header=header, status=statuses))

    def _reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._pipeline.reset()
        self._forget_estimate()
        response.success, response.message = True, "the estimate has been reset"
        return response

    def _set_pose(self, message: PoseWithCovarianceStamped) -> None:
        frame, map_frame = message.header.frame_id.lstrip("/"), self._settings.map_frame
        try:
            if frame not in ("", map_frame):
                raise InputError(f"its frame is {frame!r}; give it in {map_frame!r}")
            self._pipeline.set_pose(messages.pose_hint(message.pose))
        except InputError as error:
            self._warn(f"set_pose is ignored: {error}")
        else:
            self._logger.info("set_pose is taken as a hint")
