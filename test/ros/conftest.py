"""Fixtures for tests on real rclpy. `test/conftest.py` keeps their traffic on this machine."""

import sys

import generated_messages
import pytest
from harness import Child, Probe


@pytest.fixture(autouse=True)
def _logs_out_of_home(tmp_path, monkeypatch):
    monkeypatch.setenv("ROS_LOG_DIR", str(tmp_path / "ros_log"))


@pytest.fixture
def probe():
    probe = Probe()
    yield probe
    probe.close()


@pytest.fixture
def start_process(tmp_path):
    """start_process(*command, environment={...}) -> Child, which ends with the test."""
    children = []

    def start(*command, environment=None):
        children.append(Child(command, tmp_path / f"child_{len(children)}.log", environment))
        return children[-1]

    yield start
    for child in children:
        child.close()


@pytest.fixture
def start_observer(start_process):
    """start_observer({parameter: value}, *ros_arguments) -> Child running the `node` command."""

    def start(parameters, *ros_arguments, environment=None):
        command = [sys.executable, "-m", "quad_range_observer", "node", "--ros-args"]
        for name, value in parameters.items():
            command += ["-p", f"{name}:={value}"]
        return start_process(*command, *ros_arguments, environment=environment)

    return start


@pytest.fixture(scope="session")
def generated_environment(pytestconfig):
    """Makes the generated messages importable here; the value does so for a child process."""
    if not generated_messages.can_build():
        pytest.skip("generating messages needs CMake, make, a C++ compiler and Python's headers")
    prefix = generated_messages.build(pytestconfig.cache.mkdir("generated_messages"))
    generated_messages.load(prefix)
    return generated_messages.environment(prefix)
