"""The quadcopter's world in a real `gz sim`, flown by the flight node.

GZ_SIM_PREFIX names the folder that holds `bin/gz`. Gazebo's Python bindings are taken from that
folder's `bin/python3`, or from the Python that GZ_PYTHON names.
"""

import os
import subprocess
import sys
import uuid
from pathlib import Path

import numpy as np
import pytest
from gazebo_rig import CONFIG, HERE, WORLDS, Rig, sim_node
from harness import PATIENCE_S
from nav_msgs.msg import Odometry

from quad_range_observer.ros.messages import xyz

pytestmark = pytest.mark.gazebo

BIN = Path(os.environ.get("GZ_SIM_PREFIX", "/usr")).absolute() / "bin"
PYTHON = os.environ.get("GZ_PYTHON", BIN / "python3")


@pytest.fixture
def apart(tmp_path):
    """The start of a command that sees neither ROS's libraries nor any other simulation."""
    if not (BIN / "gz").exists():
        pytest.fail(f"no gz in {BIN}: install Gazebo Harmonic or later, or set GZ_SIM_PREFIX")
    return [
        *("env", "-i", f"PATH={BIN}:/usr/bin:/bin", f"HOME={tmp_path}"),
        *("GZ_IP=127.0.0.1", f"GZ_PARTITION={uuid.uuid4()}"),
    ]


def test_one_beacon_gives_the_position_before_and_after_a_reset(
    apart, start_process, probe, capsys
):
    def gz(*arguments):
        return subprocess.check_output([*apart, "gz", *arguments], text=True, timeout=PATIENCE_S)

    def reset():
        answer = gz(
            *("service", "-s", "/world/multicopter/control", "--req", "reset: {all: true}"),
            *("--reqtype", "gz.msgs.WorldControl", "--reptype", "gz.msgs.Boolean"),
            *("--timeout", "30000"),
        )
        assert "true" in answer

    rig = Rig(probe, start_process)
    server, helpers = start_world(apart, start_process)
    version = gz("sim", "--versions").split()[0]
    rig.check_both_runs(f"gz-sim {version}", server, helpers, reset, capsys)


def test_one_flying_beacon_gives_the_position(apart, start_process, probe, capsys):
    rig = Rig(probe, start_process, setup=[CONFIG / "gazebo_moving_beacon.yaml"])
    reports = probe.listen(Odometry, "flyer/odometry")
    rig.check_one_run("a flying beacon", *start_world(apart, start_process), capsys)
    assert (np.ptp([xyz(each.pose.pose.position) for each in reports], axis=0) > [15, 15, 2]).all()


def start_world(apart, start_process):
    """The server, and the processes that must end cleanly."""
    flight = start_process(*sim_node("flight"))
    configuration = CONFIG / "gazebo_bridge.yaml"
    bridge = start_process(sys.executable, HERE / "gz_bridge.py", configuration, *apart, PYTHON)
    server = start_process(*apart, "gz", "sim", "-s", "-r", WORLDS / "multicopter.sdf")
    return server, [flight, bridge]
