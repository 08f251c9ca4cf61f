"""The range node and the observer beside any Gazebo: one beacon, no initial guess, and a reset."""

import sys
from pathlib import Path

import numpy as np
from nav_msgs.msg import Odometry
from rclpy.time import Time
from std_msgs.msg import Bool

from quad_range_observer.ros.messages import xyz

HERE = Path(__file__).parent
CONFIG, WORLDS = HERE.parents[1] / "config", HERE.parents[1] / "worlds"
ONE_BEACON = (CONFIG / "gazebo.yaml", "-p", f"beacons_file:={CONFIG / 'gazebo_one_beacon.csv'}")
RUN_S = 90.0
SCORED_S = 30.0
SCORED_TICKS = 1500


def sim_node(name):
    """The command of `sim_range_node` or `sim_flight_node`."""
    module = "quad_range_observer.cli.sim_nodes"
    return sys.executable, "-c", f"from {module} import {name}_main; exit({name}_main())"


class Rig:
    """Starts the two nodes, with any further ROS arguments, and listens to them."""

    def __init__(self, probe, start_process, *ros_arguments, setup=ONE_BEACON):
        self._probe = probe
        self._estimates = probe.listen(Odometry, "/quad_range_observer/odometry")
        self._trust = probe.listen(Bool, "/quad_range_observer/trusted")
        self._truths = probe.listen(Odometry, "ground_truth")
        arguments = ["--ros-args", "--params-file", *setup, *ros_arguments]
        node = [sys.executable, "-m", "quad_range_observer", "node"]
        self._observer = start_process(*node, *arguments, "-p", "use_sim_time:=true")
        self._ranges = start_process(*sim_node("range"), *arguments)

    def check_both_runs(self, name, server, helpers, reset, capsys):
        """`helpers` are the bridge and any other process that must end cleanly."""
        probe, nodes = self._probe, [self._observer, self._ranges, *helpers]
        self._run([*nodes, server])
        self._trust.clear()
        reset()
        probe.wait_until(lambda: time_s(self._estimates[-1]) < SCORED_S, "time to jump back")
        probe.wait_until(lambda: self._trust and not self._trust[-1].data, "trust to fall", 5.0)
        self._run([*nodes, server])
        assert [child.stop() for child in nodes] == [0] * len(nodes)

        scores = list(map(score, split_at_reset(self._estimates), split_at_reset(self._truths)))
        with capsys.disabled():
            for run, (rmse_m, sigmas) in zip(("first run", "after the reset"), scores, strict=True):
                print(
                    f"\n{name}, {run}: RMSE {rmse_m:.3f} m at the end, at worst {sigmas:.1f} sigma"
                )
        assert self._observer.output.count("restart") == 1
        for rmse_m, sigmas in scores:
            assert rmse_m < 0.5
            assert sigmas < 5

    def check_one_run(self, name, server, helpers, capsys):
        nodes = [self._observer, self._ranges, *helpers]
        self._run([*nodes, server])
        assert [child.stop() for child in nodes] == [0] * len(nodes)
        rmse_m, sigmas = score(self._estimates, self._truths)
        with capsys.disabled():
            print(f"\n{name}: RMSE {rmse_m:.3f} m at the end, at worst {sigmas:.1f} sigma")
        assert rmse_m < 0.5
        assert sigmas < 5

    def _run(self, children):
        def done():
            assert all(child.process.poll() is None for child in children), "a process ended"
            return self._estimates and time_s(self._estimates[-1]) >= RUN_S

        self._probe.wait_until(done, "the end of the run", 10 * RUN_S)
        assert np.mean([verdict.data for verdict in self._trust[-SCORED_TICKS:]]) > 0.5


def time_s(message):
    return Time.from_msg(message.header.stamp).nanoseconds / 1e9


def split_at_reset(messages):
    (last,) = np.flatnonzero(np.diff([time_s(message) for message in messages]) <= 0)
    return messages[: last + 1], messages[last + 1 :]


def score(estimates, truths):
    """The RMSE of the last SCORED_S, and the worst error of the run in its own sigmas."""
    at_s, truth_s = (np.array([time_s(m) for m in messages]) for messages in (estimates, truths))
    true_path = np.array([xyz(message.pose.pose.position) for message in truths])
    expected = np.column_stack([np.interp(at_s, truth_s, axis) for axis in true_path.T])
    error_m = np.linalg.norm([xyz(m.pose.pose.position) for m in estimates] - expected, axis=1)
    sigma_m = np.sqrt([message.pose.covariance[:15:7].sum() for message in estimates])
    assert np.isfinite(error_m).all()
    covered = (at_s >= truth_s[0]) & (at_s <= truth_s[-1])
    scored = covered & (at_s > at_s[-1] - SCORED_S)
    assert scored.sum() > 0.95 * SCORED_TICKS
    return np.sqrt(np.mean(error_m[scored] ** 2)), (error_m / sigma_m)[covered].max()
