"""What every test shares: one BLAS thread, traffic kept on this machine, and the rule for ROS."""

import importlib.util
import os
import signal

import pytest

from quad_range_observer.ros.loopback import enter_private_domain

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["ROS_PYTHON_CHECK_FIELDS"] = "1"
# Under nohup the tests' children would ignore it too. A handler is not inherited.
if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) is signal.SIG_IGN:
    signal.signal(signal.SIGHUP, lambda *_: None)

HAS_ROS = importlib.util.find_spec("rclpy") is not None
collect_ignore = [] if HAS_ROS else ["ros", "gazebo"]


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="fail without ROS, or on any skip")
    parser.addoption("--all", action="store_true", help="also run the tests marked slow")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--all"):
        slow = [item for item in items if item.get_closest_marker("slow")]
        config.hook.pytest_deselected(items=slow)
        items[:] = [item for item in items if not item.get_closest_marker("slow")]


def pytest_configure(config):
    if HAS_ROS:
        enter_private_domain()
    elif config.getoption("--no-skips"):
        raise pytest.UsageError("--no-skips: rclpy is not installed, so test/ros cannot run")


def pytest_terminal_summary(terminalreporter):
    if not HAS_ROS:
        terminalreporter.write_line("test/ros was left out: rclpy is not installed")


def pytest_sessionfinish(session):
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if session.config.getoption("--no-skips") and reporter.stats.get("skipped"):
        reporter.write_line("\n--no-skips: a test was skipped", red=True)
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
