"""The live half of `demo`: the node in a process of its own, beside the simulator, over DDS."""

from __future__ import annotations

import json
import math
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping

from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry

from quad_range_observer.errors import InputError
from quad_range_observer.ros import messages
from quad_range_observer.ros.executor import ArrivalOrderExecutor
from quad_range_observer.ros.loopback import enter_private_domain
from quad_range_observer.ros.process import ros_session
from quad_range_observer.ros.sim.live import LivePublisher
from quad_range_observer.sensors.files.parameter_file import NODE_NAME
from quad_range_observer.sensors.outputs.diagnostics import Diagnostic
from quad_range_observer.simulation.flight import Flight

_PATIENCE_S = 60.0


def node_command(parameters: Mapping[str, object]) -> list[str]:
    """The command line of a node with these parameters."""
    command = [sys.executable, "-m", "quad_range_observer", "node", "--ros-args"]
    for name, value in parameters.items():
        command += ["-p", f"{name}:={json.dumps(value)}"]
    return command


def fly(
    flight: Flight, speed: float, show: Callable[[float, float, list[Diagnostic]], None]
) -> bool:
    """Call show(time_s, error_m, diagnostics) whenever the node reports. False if interrupted."""
    enter_private_domain()
    with ros_session([]) as running, tempfile.TemporaryFile("w+") as log:
        simulator = LivePublisher(flight, speed)
        latest: Odometry | None = None
        heard_s = time.monotonic()

        def on_odometry(message: Odometry) -> None:
            nonlocal latest, heard_s
            latest, heard_s = message, time.monotonic()

        def on_diagnostics(message: DiagnosticArray) -> None:
            if latest is not None:
                stamp_ns = messages.stamp_ns(latest.header)
                position = messages.xyz(latest.pose.pose.position)
                error_m = math.dist(position, simulator.true_position_at(stamp_ns))
                diagnostics = [messages.diagnostic(status) for status in message.status]
                show(simulator.flight_time_s(stamp_ns), error_m, diagnostics)

        simulator.create_subscription(Odometry, f"{NODE_NAME}/odometry", on_odometry, 1)
        simulator.create_subscription(DiagnosticArray, "/diagnostics", on_diagnostics, 10)
        executor = ArrivalOrderExecutor(simulator)
        node = subprocess.Popen(node_command(flight.scenario.parameters()), stderr=log)
        try:
            while not simulator.finished:
                has_failed = node.poll() is not None or time.monotonic() - heard_s > _PATIENCE_S
                if not running():
                    return False
                if has_failed:
                    log.seek(0)
                    said = log.read().strip().rpartition("\n")[2]
                    raise InputError(
                        "no message from the node arrives over DDS; try --offline. Its last "
                        f"output: {said}"
                    )
                executor.spin_once()
        finally:
            node.terminate()
            node.wait()
            simulator.destroy_node()
    return True
