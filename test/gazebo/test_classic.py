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
from pathlib import Path

import pytest
from gazebo_rig import CONFIG, HERE, WORLDS, Rig
from harness import PATIENCE_S

pytestmark = pytest.mark.gazebo

ROOT = Path(os.environ.get("GAZEBO_CLASSIC_ROOT", "/")).absolute()
IN_ROOT = [] if Path("/") == ROOT else ["chroot", str(ROOT)]
# By the world: its model, and further arguments of the nodes.
VEHICLES = {
    "gantry": ("drone", ()),
    "rover": ("rover", ("--params-file", CONFIG / "gazebo_rover.yaml")),
}


@pytest.fixture
def worlds(monkeypatch):
    """The worlds' folder as gzserver sees it, with Gazebo set to a free port of this machine."""
    if not (shutil.which("gzserver", path=ROOT / "usr/bin" if IN_ROOT else None)):
        pytest.fail("no gzserver: install Gazebo Classic 11, or set GAZEBO_CLASSIC_ROOT")
    with socket.create_server(("127.0.0.1", 0)) as trial:
        port = trial.getsockname()[1]
    with tempfile.TemporaryDirectory(dir=ROOT / "tmp") as folder:
        shutil.copytree(WORLDS, folder, dirs_exist_ok=True)
        inside = "/" / Path(folder).relative_to(ROOT)
        monkeypatch.setenv("HOME", str(inside))
        monkeypatch.setenv("GAZEBO_MASTER_URI", f"http://127.0.0.1:{port}")
        monkeypatch.setenv("GAZEBO_MODEL_DATABASE_URI", "")
        monkeypatch.setenv("GAZEBO_IP", "127.0.0.1")
        monkeypatch.setenv("IGN_IP", "127.0.0.1")
        yield inside


def gz(*arguments):
    command = [*IN_ROOT, "gz", *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S).stdout


@pytest.mark.parametrize("world", VEHICLES)
def test_one_beacon_gives_the_position_before_and_after_a_reset(
    world, worlds, start_process, probe, capsys
):
    model, ros_arguments = VEHICLES[world]
    rig = Rig(probe, start_process, *ros_arguments)
    server = start_process(*IN_ROOT, "gzserver", worlds / f"classic_{world}.world")
    probe.wait_until(lambda: "imu/imu" in gz("topic", "-l"), "the IMU of gzserver")
    bridge = start_process(sys.executable, HERE / "classic_bridge.py", world, model, *IN_ROOT)
    rig.check_both_runs(world, server, [bridge], lambda: gz("world", "--reset-all"), capsys)
