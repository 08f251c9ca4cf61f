"""The node `quad_range_observer`: its lifecycle, and its parameters while it runs."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.msg import SetParametersResult
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn
from rclpy.parameter import Parameter
from std_srvs.srv import Trigger

from quad_range_observer.errors import InputError
from quad_range_observer.ros import qos
from quad_range_observer.ros.configuration import Configuration
from quad_range_observer.ros.estimation import Estimation
from quad_range_observer.ros.parameter_files import ParameterFile
from quad_range_observer.ros.parameters import ros_value
from quad_range_observer.sensors.files.parameter_file import NODE_NAME, belongs_to_ros
from quad_range_observer.sensors.outputs.listing import first_few


class ObserverNode(LifecycleNode):
    """Once it is configured it estimates, and while it is active it publishes."""

    def __init__(self, parameter_files: Sequence[ParameterFile] = ()) -> None:
        super().__init__(
            NODE_NAME,
            automatically_declare_parameters_from_overrides=True,
            allow_undeclared_parameters=True,  # A new beacon has a new name.
        )
        self._estimation: Estimation | None = None
        self._configuration = Configuration(self, parameter_files)
        self.add_on_set_parameters_callback(self._retune)
        self.create_service(Trigger, "~/reload_beacons", self._reload_beacons)
        for service in self.services:
            if service.srv_type is ChangeState:
                service.callback = partial(self._change_state, service.callback)
        self._own_entities = self._entities()
        if self._configuration.settings.autostart:
            self._begin()  # Outside a transition, so that a mistake ends the process.
            self.trigger_configure()
            self.trigger_activate()
        else:
            self.get_logger().info("autostart is false, so the node waits to be configured")

    def on_configure(self, _: object) -> Any:
        try:
            if self._estimation is None:
                self._begin()
        except InputError as error:
            self.get_logger().error(str(error))
            self._end()
            return TransitionCallbackReturn.FAILURE
        return TransitionCallbackReturn.SUCCESS

    def on_activate(self, _: object) -> Any:
        return self._set_active(True)

    def on_deactivate(self, _: object) -> Any:
        return self._set_active(False)

    def on_cleanup(self, _: object) -> Any:
        self._end()
        return TransitionCallbackReturn.SUCCESS

    on_shutdown = on_error = on_cleanup

    def destroy_node(self) -> None:
        if self._estimation is not None:
            self._estimation.close()
        super().destroy_node()

    def _begin(self) -> None:
        self._estimation = Estimation(self, self._configuration.settings)
        qos.warn_of_unused_overrides(self)

    def _set_active(self, active: bool) -> Any:
        if self._estimation is not None:
            self._estimation.set_active(active)
        return TransitionCallbackReturn.SUCCESS

    def _end(self) -> None:
        if (estimation := self._estimation) is not None:
            self._estimation = None
            estimation.close()
        for entity, destroy in self._entities().items():
            # rclpy subscribes to the clock itself, whenever use_sim_time is set.
            if entity not in self._own_entities and getattr(entity, "topic", "") != "/clock":
                destroy(entity)

    def _entities(self) -> dict[Any, Any]:
        return (
            dict.fromkeys(self.timers, self.destroy_timer)
            | dict.fromkeys(self.subscriptions, self.destroy_subscription)
            | dict.fromkeys(self.publishers, self.destroy_publisher)
            | dict.fromkeys(self.services, self.destroy_service)
        )

    def _change_state(self, change: Callable[[Any, Any], Any], request: Any, response: Any) -> Any:
        """Before Kilted, rclpy ends the process on a transition that the state does not allow."""
        try:
            response = change(request, response)
        except RuntimeError:
            response.success = False
        if not response.success and self._configuration.settings.autostart:
            self.get_logger().warning(
                "a lifecycle transition is refused; if a manager drives this node, set autostart "
                "to false"
            )
        return response

    def _retune(self, parameters: Sequence[Parameter]) -> SetParametersResult:
        changes = {p.name: p.value for p in parameters if not belongs_to_ros(p.name)}
        try:
            settings = self._configuration.changed(changes)
            if self._estimation is not None:
                self._estimation.retune(settings)
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        self._configuration.settings = settings
        return SetParametersResult(successful=True)

    def _reload_beacons(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        try:
            changes = self._configuration.reread_beacons()
        except InputError as error:
            response.message = f"the beacons are unchanged: {error}"
            return response
        names = first_few(
            dict.fromkeys(name.partition(".")[2].rpartition(".")[0] for name in changes)
        )
        response.success, response.message = True, f"beacons that have changed: {names or 'none'}"
        if changes:
            parameters = [Parameter(name, value=ros_value(k)) for name, k in changes.items()]
            if not (result := self.set_parameters_atomically(parameters)).successful:
                response.success, response.message = False, result.reason
        self.get_logger().info(response.message)
        return response
