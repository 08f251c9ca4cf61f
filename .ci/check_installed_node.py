"""Start an install's `observer_node` on its own configuration, as `ros2 run` would, and stop it."""

import signal
import subprocess
import sys
from pathlib import Path

from quad_range_observer.ros.loopback import enter_private_domain

prefix = Path(sys.argv[1])
enter_private_domain()
command = [prefix / "lib/quad_range_observer/observer_node", "--ros-args"]
command += ["--params-file", prefix / "share/quad_range_observer/config/observer.yaml"]
command += ["-p", "beacons.b0.position:=[0, 0, 0]"]
with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as node:
    for line in node.stderr:
        print(line, end="")
        if "listening on" in line:
            node.send_signal(signal.SIGINT)
sys.exit(node.returncode)
