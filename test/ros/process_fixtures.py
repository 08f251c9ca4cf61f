"""The fixtures that the ROS tests and the Gazebo tests share."""

from contextlib import ExitStack
from itertools import count

import pytest
from harness import Child, Probe


@pytest.fixture(autouse=True)
def logs_out_of_home(tmp_path, monkeypatch):
    monkeypatch.setenv("ROS_LOG_DIR", str(tmp_path / "ros_log"))


@pytest.fixture
def probe():
    probe = Probe()
    yield probe
    probe.close()


@pytest.fixture
def start_process(tmp_path):
    """start_process(*command, environment={...}) -> Child, which ends with the test."""
    logs = (tmp_path / f"child_{number}.log" for number in count())
    with ExitStack() as stack:

        def start(*command, environment=None):
            child = Child(command, next(logs), environment)
            stack.callback(child.close)
            return child

        yield start
