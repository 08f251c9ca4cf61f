"""A real gzserver, live into the range node and the observer: one beacon, no initial guess.

Gazebo Classic 11 is taken from the PATH, or from the root file system that the environment
variable GAZEBO_CLASSIC_ROOT names, through chroot.
"""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from harness import PATIENCE_S, Child, Probe
from nav_msgs.msg import Odometry
from rclpy.time import Time
from std_msgs.msg import Bool

from quad_range_observer.ros.messages import xyz

pytestmark = pytest.mark.gazebo

PROJECT = Path(__file__).parents[2]
ROOT = Path(os.environ.get("GAZEBO_CLASSIC_ROOT", "/")).absolute()
IN_ROOT = [] if Path("/") == ROOT else ["chroot", str(ROOT)]
RUN_S = 90.0
SCORED_S = 30.0
SCORED_TICKS = 1500
# By the world: its model, and further arguments of the nodes.
VEHICLES = {
    "gantry": ("drone", ()),
    "rover": ("rover", ("--params-file", PROJECT / "config" / "gazebo_rover.yaml")),
}
RANGE_NODE = "from quad_range_observer.cli.sim_nodes import range_main; exit(range_main())"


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
def worlds(monkeypatch):
    """The worlds' folder as gzserver sees it, with Gazebo set to a free port of this machine."""
    if not (shutil.which("gzserver", path=ROOT / "usr/bin" if IN_ROOT else None)):
        pytest.fail("no gzserver: install Gazebo Classic 11, or set GAZEBO_CLASSIC_ROOT")
    with socket.create_server(("127.0.0.1", 0)) as trial:
        port = trial.getsockname()[1]
    with tempfile.TemporaryDirectory(dir=ROOT / "tmp") as folder:
        shutil.copytree(PROJECT / "worlds", folder, dirs_exist_ok=True)
        inside = "/" / Path(folder).relative_to(ROOT)
        monkeypatch.setenv("HOME", str(inside))
        monkeypatch.setenv("GAZEBO_MASTER_URI", f"http://127.0.0.1:{port}")
        monkeypatch.setenv("GAZEBO_MODEL_DATABASE_URI", "")
        monkeypatch.setenv("GAZEBO_IP", "127.0.0.1")
        monkeypatch.setenv("IGN_IP", "127.0.0.1")
        yield inside


@pytest.fixture
def probe():
    probe = Probe()
    yield probe
    probe.close()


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


@pytest.mark.parametrize("world", VEHICLES)
def test_one_beacon_gives_the_position_before_and_after_a_reset(
    world, worlds, start, probe, capsys
):
    model, own = VEHICLES[world]
    estimates = probe.listen(Odometry, "/quad_range_observer/odometry")
    trust = probe.listen(Bool, "/quad_range_observer/trusted")
    truths = probe.listen(Odometry, "ground_truth")
    parameters = [
        *("--ros-args", "--params-file", PROJECT / "config" / "gazebo.yaml"),
        *("-p", f"beacons_file:={PROJECT / 'config' / 'gazebo_one_beacon.csv'}"),
        *own,
    ]
    node = [sys.executable, "-m", "quad_range_observer", "node"]
    observer = start("observer", *node, *parameters, "-p", "use_sim_time:=true")
    ranges = start("ranges", sys.executable, "-c", RANGE_NODE, *parameters)
    server = start("gzserver", *IN_ROOT, "gzserver", worlds / f"classic_{world}.world")

    def gz(*arguments):
        command = [*IN_ROOT, "gz", *arguments]
        return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S).stdout

    probe.wait_until(lambda: "imu/imu" in gz("topic", "-l"), "the IMU of gzserver")
    bridge = start(
        "bridge",
        sys.executable,
        Path(__file__).parent / "classic_bridge.py",
        world,
        model,
        *IN_ROOT,
    )
    children = observer, ranges, bridge, server

    def fly():
        def done():
            assert all(child.process.poll() is None for child in children), "a process ended"
            return estimates and time_s(estimates[-1]) >= RUN_S

        probe.wait_until(done, "the end of the run", 10 * RUN_S)
        assert np.mean([verdict.data for verdict in trust[-SCORED_TICKS:]]) > 0.5

    fly()
    trust.clear()
    gz("world", "--reset-all")
    probe.wait_until(lambda: time_s(estimates[-1]) < SCORED_S, "estimates after the reset")
    probe.wait_until(lambda: trust and not trust[-1].data, "trust to fall", 5.0)
    fly()
    assert [child.stop() for child in children[:3]] == [0, 0, 0]

    scores = list(map(score, split_at_reset(estimates), split_at_reset(truths)))
    with capsys.disabled():
        for name, (rmse_m, sigmas) in zip(("first run", "after the reset"), scores, strict=True):
            print(f"\n{world}, {name}: RMSE {rmse_m:.3f} m at the end, at worst {sigmas:.1f} sigma")
    assert observer.output.count("restart") == 1
    for rmse_m, sigmas in scores:
        assert rmse_m < 0.5
        assert sigmas < 5
