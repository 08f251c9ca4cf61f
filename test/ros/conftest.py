"""Fixtures for tests on real rclpy. `test/conftest.py` keeps their traffic on this machine."""

import sys

import generated_messages
import pytest
from process_fixtures import logs_out_of_home, probe, start_process  # noqa: F401


@pytest.fixture
def start_observer(start_process):  # noqa: F811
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
