"""The life of a node's process: start ROS, spin, and stop cleanly on SIGINT, SIGTERM or SIGHUP."""

from __future__ import annotations

import gc
import re
import signal
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import rclpy
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from quad_range_observer.errors import InputError
from quad_range_observer.ros.executor import ArrivalOrderExecutor
from quad_range_observer.ros.parameter_files import with_clean_parameters


@contextmanager
def ros_session(ros_arguments: Sequence[str]) -> Iterator[Callable[[], bool]]:
    """Initialise rclpy; the value tells whether to go on, which is until a signal comes.

    rclpy's own handlers end the context under a running callback, whose next `publish` raises.
    """
    received: list[int] = []
    earlier = {
        number: signal.signal(number, lambda number, _: received.append(number))
        for number in _ending_signals()
    }
    try:
        _initialise(ros_arguments)
        yield lambda: not received
    finally:
        rclpy.try_shutdown()
        # A terminal and `ros2 launch` each send a signal: the second must not spoil the exit.
        for number, handler in earlier.items():
            signal.signal(number, signal.SIG_IGN if received else handler)


def run_node(make_node: Callable[[], Node], ros_arguments: Sequence[str]) -> int:
    """Spin the node until a signal comes, then return the exit code 0."""
    with ros_session(ros_arguments) as running:
        try:
            node = make_node()
        except rclpy.exceptions.NameValidationException as error:
            raise InputError(_one_line(error)) from None
        try:
            executor = ArrivalOrderExecutor(node)
            # A full collection over all that was imported would take longer than a tick.
            gc.freeze()
            while running():
                executor.spin_once()
        finally:
            node.destroy_node()
    return 0


def _ending_signals() -> list[int]:
    # Windows has no SIGHUP, and nohup ignores it so that the node goes on.
    hangup = getattr(signal, "SIGHUP", None)
    hangups = [hangup] if hangup and signal.getsignal(hangup) != signal.SIG_IGN else []
    return [signal.SIGINT, signal.SIGTERM, *hangups]


def _initialise(ros_arguments: Sequence[str]) -> None:
    try:
        with tempfile.TemporaryDirectory() as folder:
            arguments = with_clean_parameters(ros_arguments, Path(folder))
            rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)
    except InputError:
        raise
    except Exception as error:  # rclpy keeps the class of an unknown argument's error private.
        raise InputError(
            f"ROS does not start: {_one_line(error)}. Its arguments read like "
            "--ros-args --params-file FILE -p NAME:=VALUE -r FROM:=TO"
        ) from None


def _one_line(error: Exception) -> str:
    """The text, less the source lines of rcl that it was raised at."""
    return " ".join(re.sub(r", at \S+:\d+", "", str(error)).split())
