"""The test's end of the wire: a node that publishes and listens, and child processes."""

import os
import signal
import subprocess
import time
from contextlib import suppress

import rclpy
from rclpy.executors import SingleThreadedExecutor

# Only a failing test waits this long; it is generous so that a loaded machine passes.
PATIENCE_S = 90.0
GRACE_S = 10.0


class Probe:
    """A node in the test's process."""

    def __init__(self):
        self.context = rclpy.Context()
        self.context.init(args=[])
        self.node = rclpy.create_node("probe", context=self.context)
        self._executor = SingleThreadedExecutor(context=self.context)
        self._executor.add_node(self.node)

    def listen(self, message_type, topic, qos=10_000):
        """A list that fills with the topic's messages while the probe spins."""
        messages = []
        self.node.create_subscription(message_type, topic, messages.append, qos)
        return messages

    def publisher(self, message_type, topic, qos=10_000):
        """A publisher, once somebody subscribes to it."""
        publisher = self.node.create_publisher(message_type, topic, qos)
        self.wait_until(publisher.get_subscription_count, f"a subscriber on {topic}")
        return publisher

    def call(self, service_type, name, request):
        client = self.node.create_client(service_type, name)
        self.wait_until(client.service_is_ready, f"the service {name}")
        future = client.call_async(request)
        self.wait_until(future.done, f"an answer from {name}")
        return future.result()

    def wait_until(self, condition, what, timeout_s=PATIENCE_S):
        """Spin until the condition is true, and return its value."""
        deadline = time.monotonic() + timeout_s
        while not (value := condition()):
            assert time.monotonic() < deadline, f"waited in vain for {what}"
            self._executor.spin_once(timeout_sec=0.02)
        return value

    def spin_for(self, seconds):
        deadline = time.monotonic() + seconds
        self.wait_until(lambda: time.monotonic() >= deadline, "time to pass", seconds + PATIENCE_S)

    def close(self):
        self._executor.shutdown()
        self.node.destroy_node()
        self.context.try_shutdown()


class Child:
    """A process in a group of its own, with its output in a file."""

    def __init__(self, command, log, environment=None):
        self._log = log
        with log.open("w") as output:
            self.process = subprocess.Popen(
                [str(part) for part in command],
                env=os.environ | (environment or {}),
                stdout=output,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )

    @property
    def output(self):
        return self._log.read_text()

    def wait(self):
        return self.process.wait(PATIENCE_S)

    def stop(self, signal_number=signal.SIGINT):
        """Signal the process and return its exit code."""
        self.process.send_signal(signal_number)
        return self.wait()

    def close(self):
        # Killing is the last resort. A process that dies while it holds a lock in Fast DDS's
        # shared memory can crash its peers, the probe among them.
        for signal_number in (signal.SIGTERM, signal.SIGKILL):
            if self.process.poll() is None:
                os.killpg(self.process.pid, signal_number)
                with suppress(subprocess.TimeoutExpired):
                    self.process.wait(GRACE_S)
        print(self.output)
