"""An executor for one node that hands over messages in the order in which they arrived.

rclpy's executor rebuilds its wait set twice for each message, which costs several times the
estimator, and it takes one message of each topic in turn, so a backlog reorders the sensors.
This one keeps its wait set, empties every queue when it wakes, and leaves timers and services
to rclpy. It uses the same handles as rclpy's own `wait_for_message`.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from operator import itemgetter
from typing import Any

from rclpy.executors import SingleThreadedExecutor
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node

# Python runs a signal's handler only once the wait has returned.
_LONGEST_WAIT_NS = 100_000_000
# A publisher that is faster than the node must not starve the watchdog.
_LARGEST_BATCH = 5000


class WithReceiptTime:
    """A subscription's callback that is also told the system time at which a message came in."""

    def __init__(self, handle: Callable[[Any, int], None]) -> None:
        self.handle = handle

    def __call__(self, message: Any) -> None:
        self.handle(message, time.time_ns())


class ArrivalOrderExecutor:
    """Runs all of a node's callbacks on the calling thread."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._others = SingleThreadedExecutor(context=node.context)
        self._others.add_node(node)
        self._gather()

    def spin_once(self) -> None:
        """Wait briefly for work, and do what there is."""
        wait_set = self._wait_set
        wait_set.clear_entities()
        for subscription in self._subscriptions:
            wait_set.add_subscription(subscription.handle)
        for timer in self._timers:
            wait_set.add_timer(timer)
        for service in self._services:
            wait_set.add_service(service)
        wait_set.wait(_LONGEST_WAIT_NS)
        if wait_set.get_ready_entities("subscription"):
            self._deliver()
        if wait_set.get_ready_entities("timer") or wait_set.get_ready_entities("service"):
            self._others.spin_once(timeout_sec=0)
            self._gather()

    def _gather(self) -> None:
        """Note the node's entities. Only a timer or a service may add or remove one."""
        node = self._node
        self._subscriptions = list(node.subscriptions)
        self._timers = [timer.handle for timer in node.timers]
        self._services = [service.handle for service in node.services]
        sizes = (len(self._subscriptions), 0, len(self._timers), 0, len(self._services), 0)
        self._wait_set = rclpy_implementation.WaitSet(*sizes, node.context.handle)

    def _deliver(self) -> None:
        batch: list[tuple[int, Any, Any]] = []
        # Pass over all queues until one pass finds nothing: no earlier message is left behind.
        while len(batch) < _LARGEST_BATCH:
            size = len(batch)
            for subscription in self._subscriptions:
                take = subscription.handle.take_message
                while len(batch) < _LARGEST_BATCH and (
                    taken := take(subscription.msg_type, subscription.raw)
                ):
                    # Some middlewares leave the time of receipt at 0.
                    received_ns = taken[1]["received_timestamp"] or time.time_ns()
                    batch.append((received_ns, subscription.callback, taken[0]))
            if len(batch) == size:
                break
        batch.sort(key=itemgetter(0))
        for received_ns, callback, message in batch:
            if isinstance(callback, WithReceiptTime):
                callback.handle(message, received_ns)
            else:
                callback(message)
