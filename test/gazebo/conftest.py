"""Fixtures for the tests beside a real Gazebo."""

from process_fixtures import logs_out_of_home, probe, start_process  # noqa: F401
