"""Fixtures for the tests beside a real Gazebo."""

from contextlib import ExitStack

import pytest
from harness import Child, Probe


@pytest.fixture
def start(tmp_path, monkeypatch):
    """start(name, *command) -> Child, which ends with the test."""
    monkeypatch.setenv("ROS_LOG_DIR", str(tmp_path))
    with ExitStack() as stack:

        def start(name, *command):
            child = Child(command, tmp_path / f"{name}.log")
            stack.callback(child.close)
            return child

        yield start


@pytest.fixture
def probe():
    probe = Probe()
    yield probe
    probe.close()
