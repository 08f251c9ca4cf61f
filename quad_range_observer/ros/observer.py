"""The node `quad_range_observer`."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from rcl_interfaces.msg import SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.parameter import Parameter
from std_srvs.srv import Trigger

from quad_range_observer.errors import InputError
from quad_range_observer.navigation import Estimate, Status
from quad_range_observer.ros import messages, qos
from quad_range_observer.ros.configuration import configure
from quad_range_observer.ros.health_log import HealthLog
from quad_range_observer.ros.inputs import SensorTopics
from quad_range_observer.ros.outputs import EstimateTopics
from quad_range_observer.ros.parameter_files import ParameterFile
from quad_range_observer.ros.transforms import Transforms
from quad_range_observer.ros.visuals import Visuals
from quad_range_observer.sensors.files.parameter_file import NODE_NAME, belongs_to_ros
from quad_range_observer.sensors.inputs.pipeline import Pipeline, withheld_status
from quad_range_observer.sensors.outputs.diagnostics import Diagnostics

_WATCHDOG_PERIOD_S = 0.2
_DIAGNOSTICS_PERIOD_S = 1.0


class ObserverNode(Node):
    """The sensors' stamps drive the estimate. A clock serves the watchdog and ranges alone."""

    def __init__(self, parameter_files: Sequence[ParameterFile] = ()) -> None:
        super().__init__(NODE_NAME, automatically_declare_parameters_from_overrides=True)
        self._settings = settings = configure(self, parameter_files)
        self._pipeline = Pipeline(settings, on_notice=self._on_notice)
        self._latest: Estimate | None = None
        self._latest_at_s = -math.inf
        self._restarts = 0
        self._noticed = False
        self._log = HealthLog(self.get_logger())
        self._label = self.get_fully_qualified_name().lstrip("/")
        self._diagnostics = Diagnostics(self._label)

        self._outputs = EstimateTopics(self, settings)
        self._transforms = Transforms(self, settings)
        self._visuals = Visuals(self, settings.map_frame)
        self._diagnostics_topic = qos.advertise(self, DiagnosticArray, "/diagnostics", depth=10)
        self._inputs = SensorTopics(self, settings, self._pipeline, self._publish)
        self.create_subscription(PoseWithCovarianceStamped, "set_pose", self._set_pose, 1)
        self.create_service(Trigger, "~/reset", self._reset)
        qos.warn_of_unused_overrides(self)
        self.add_on_set_parameters_callback(self._retune)

        # Simulation time may stand still, or never start: that is when these are needed most.
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self.create_timer(_WATCHDOG_PERIOD_S, self._watch, clock=steady)
        self.create_timer(_DIAGNOSTICS_PERIOD_S, self._diagnose, clock=steady)
        self.get_logger().info(
            f"listening on {', '.join(self._inputs.topics)}; beacons: "
            + (", ".join(settings.beacon_ids) or "from the driver")
        )

    def _publish(self, estimate: Estimate) -> None:
        self._follow_restart()
        self._outputs.publish(estimate, self._settings)
        self._transforms.publish(estimate, self._settings)
        self._latest, self._latest_at_s = estimate, time.monotonic()
        if not estimate.trusted:
            self._log.note_distrust()

    def _on_notice(self, text: str) -> None:
        self.get_logger().warning(text)
        self._noticed = True

    def _follow_restart(self) -> None:
        # Every restart comes with a notice, so no tick has to pay for a status.
        if self._noticed:
            self._noticed = False
            earlier, self._restarts = self._restarts, self._pipeline.status().restarts
            if self._restarts != earlier:
                self._forget_estimate()

    def _forget_estimate(self) -> None:
        self._latest, self._latest_at_s = None, -math.inf
        self._withdraw_trust()
        self._transforms.restart()
        self._visuals.restart()

    def _withdraw_trust(self) -> None:
        self._outputs.publish_no_estimate()
        self._log.note_distrust()

    def _is_stalled(self) -> bool:
        due_s = self._settings.sensor_timeout + 1.0 / self._settings.frequency
        return time.monotonic() - self._latest_at_s > due_s

    def _status(self) -> Status:
        """The estimator's status, less the promises that have outlived the estimates."""
        status = self._pipeline.status()
        if not self._is_stalled():
            return status
        if not status.trusted_xy:
            return withheld_status(status, status.reason, status.advice)
        advice = f"see the diagnostics of the {self._settings.driver.replace('imu', 'IMU')}"
        return withheld_status(status, "no new estimate", advice)

    def _watch(self) -> None:
        self._follow_restart()
        if self._is_stalled():
            self._withdraw_trust()
        self._inputs.follow_publishers()
        if self._latest is not None:
            self._visuals.publish_path(self._latest)
        if self._visuals.markers_wanted:
            beacons = self._pipeline.navigator.beacons
            self._visuals.publish_markers(self._latest, self._status(), beacons, self._settings)

    def _diagnose(self) -> None:
        feeds = self._inputs.feeds()
        report = self._diagnostics.report(time.monotonic(), self._status(), self._settings, feeds)
        for entry in report:
            if entry.name.endswith(": estimate"):
                entry.values["tf"] = self._transforms.state
        self._log.write(report)
        if self._diagnostics_topic.get_subscription_count():
            statuses = [messages.diagnostic_status(entry, self._label) for entry in report]
            header = messages.header(self.get_clock().now().nanoseconds)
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
            self.get_logger().warning(f"set_pose is ignored: {error}")
        else:
            self.get_logger().info("set_pose is taken as a hint")

    def _retune(self, parameters: Sequence[Parameter]) -> SetParametersResult:
        changes = {p.name: p.value for p in parameters if not belongs_to_ros(p.name)}
        try:
            settings = self._settings.updated(changes)
            self._pipeline.retune(settings)
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        self._settings = settings
        return SetParametersResult(successful=True)
