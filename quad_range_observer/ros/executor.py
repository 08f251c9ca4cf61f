"""An executor for one node that delivers messages in the order in which they arrived.

rclpy's executor rebuilds its wait set twice for each message, which costs several times the
estimator, and it takes one message of each topic in turn, so a backlog reorders the sensors.
This one keeps its wait set, empties every queue when it wakes, and leaves timers and services
to rclpy. It uses the same private handles as rclpy's own `wait_for_message`. Where they are missing
or have changed, it leaves everything to rclpy's executor.
"""

from __future__ import annotations

import importlib
import time
from collections import defaultdict
from collections.abc import Callable
from operator import itemgetter
from typing import Any

from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.subscription import Subscription

from quad_range_observer.ros.arrival import SenderClock

# Python runs a signal's handler only once the wait has returned.
_LONGEST_WAIT_NS = 100_000_000
# A publisher that is faster than the node must not starve the watchdog.
_LARGEST_BATCH = 5000
_Batch = list[tuple[int, Any, Any]]  # The time of receipt, the callback and the message.


class WithReceiptTime:
    """A subscription's callback that is also told the system time at which a message came in."""

    def __init__(self, handle: Callable[[Any, int], None]) -> None:
        self.handle = handle

    def __call__(self, message: Any) -> None:
        self.handle(message, time.time_ns())


class _WithoutSubscriptions(SingleThreadedExecutor):
    """rclpy's executor, which must take no message: it would overtake those of other topics."""

    takes_all = False

    def can_execute(self, entity: Any) -> bool:
        return (self.takes_all or not isinstance(entity, Subscription)) and super().can_execute(
            entity
        )


class ArrivalOrderExecutor:
    """Runs all of a node's callbacks on the calling thread."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._others = _WithoutSubscriptions(context=node.context)
        self._others.add_node(node)
        self._senders: dict[Any, SenderClock] = {}
        self._empty_ns, self._gathered = time.time_ns(), False

    def spin_once(self) -> None:
        """Wait briefly for work, and do what there is."""
        if self._others.takes_all:
            self._others.spin_once(timeout_sec=_LONGEST_WAIT_NS * 1e-9)
            return
        try:
            batch, others_due = self._wait()
        except (ImportError, AttributeError, TypeError, LookupError, ValueError) as error:
            self._others.takes_all = True
            self._node.get_logger().warning(
                f"this rclpy differs from those that were tested ({error}), so its standard "
                "executor is used; that takes more CPU time, and may reorder a backlog"
            )
            return
        for received_ns, callback, message in batch:
            if isinstance(callback, WithReceiptTime):
                callback.handle(message, received_ns)
            else:
                callback(message)
        if others_due:
            self._others.spin_once(timeout_sec=0)
            self._gathered = False

    def _wait(self) -> tuple[_Batch, bool]:
        """The messages, and whether a timer or a service is due. It runs no callback."""
        if not self._gathered:
            self._gather()
        wait_set, batch = self._wait_set, []
        wait_set.clear_entities()
        for subscription in self._subscriptions:
            wait_set.add_subscription(subscription.handle)
        for timer in self._timers:
            wait_set.add_timer(timer)
        for service in self._services:
            wait_set.add_service(service)
        started_ns = time.time_ns()
        wait_set.wait(_LONGEST_WAIT_NS)
        if wait_set.get_ready_entities("subscription"):
            batch = self._take_in_order()
        else:
            self._empty_ns = started_ns
        return batch, any(map(wait_set.get_ready_entities, ("timer", "service")))

    def _gather(self) -> None:
        """Note the node's entities. Only a timer or a service may add or remove one."""
        node = self._node
        self._subscriptions = list(node.subscriptions)
        self._senders = {
            one: self._senders.get(one) or SenderClock() for one in self._subscriptions
        }
        self._timers = [timer.handle for timer in node.timers]
        self._services = [service.handle for service in node.services]
        sizes = (len(self._subscriptions), 0, len(self._timers), 0, len(self._services), 0)
        private = importlib.import_module("rclpy.impl.implementation_singleton")
        self._wait_set = private.rclpy_implementation.WaitSet(*sizes, node.context.handle)
        self._gathered = True

    def _take_in_order(self) -> _Batch:
        earlier_empty_ns, started_ns = self._empty_ns, time.time_ns()
        queues = self._take_all()
        # What ended the wait had come in by now. Cyclone DDS says otherwise: it gives the time
        # of the take, or 0 on Humble.
        knows_receipt = any(0 < q[0][1]["received_timestamp"] < started_ns for q in queues.values())
        batch: _Batch = []
        for subscription, queue in queues.items():
            if knows_receipt:
                times_ns = [info["received_timestamp"] for _, info in queue]
            else:
                sent_ns = [info["source_timestamp"] or started_ns for _, info in queue]
                sender = self._senders[subscription]
                times_ns = sender.arrivals_ns(sent_ns, earlier_empty_ns, self._empty_ns)
            for received_ns, (message, _) in zip(times_ns, queue, strict=True):
                batch.append((received_ns, subscription.callback, message))
        return sorted(batch, key=itemgetter(0))

    def _take_all(self) -> dict[Any, list[tuple[Any, Any]]]:
        """The messages of each subscription that has any, with what the middleware says of them."""
        queues: dict[Any, list[tuple[Any, Any]]] = defaultdict(list)
        count, earlier_count = 0, -1
        # Pass over all queues until one pass finds nothing: no earlier message is left behind.
        while earlier_count < count < _LARGEST_BATCH:
            earlier_count, self._empty_ns = count, time.time_ns()
            for subscription in self._subscriptions:
                take = subscription.handle.take_message
                while count < _LARGEST_BATCH and (
                    taken := take(subscription.msg_type, subscription.raw)
                ):
                    queues[subscription].append(taken)
                    count += 1
        return queues
