"""Fixtures for tests on real rclpy. `test/conftest.py` keeps their traffic on this machine."""

import re
import shlex
import shutil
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


@pytest.fixture
def start_recipe(start_process, tmp_path, monkeypatch):  # noqa: F811
    """start_recipe(the name of a parameter file in docs/stacks.md) -> Child"""
    from rig import NAME, PAGE, ROOT

    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "config" / "robot_localization.yaml", tmp_path)
    for name, text in re.findall(r"```yaml\n# (\S+)\n(.*?)```", PAGE, re.DOTALL):
        (tmp_path / name).write_text(text)

    def start(file, environment=None, *more):
        (words,) = re.findall(rf"^ros2 run {NAME} observer_node (.* {file} .*)", PAGE, re.MULTILINE)
        command = [sys.executable, "-m", NAME, "node", *shlex.split(words), *more]
        return start_process(*command, environment=environment)

    return start


@pytest.fixture(scope="session")
def generated_environment(pytestconfig):
    """Makes the generated messages importable here; the value does so for a child process."""
    if not generated_messages.can_build():
        pytest.skip("generating messages needs CMake, make, a C++ compiler and Python's headers")
    prefix = generated_messages.build(pytestconfig.cache.mkdir("generated_messages"))
    generated_messages.load(prefix)
    return generated_messages.environment(prefix)
