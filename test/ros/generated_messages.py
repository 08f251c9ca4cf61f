"""Real message packages, built with rosidl: `tf2_msgs`, which has no wheel, and drivers'."""

import ctypes
import fcntl
import hashlib
import os
import re
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np

PACKAGES = {
    "tf2_msgs": {"msg/TFMessage.msg": "geometry_msgs/TransformStamped[] transforms"},
    # The fields of the real types, in their order.
    "px4_msgs": {
        "msg/SensorCombined.msg": "uint64 timestamp\nfloat32[3] gyro_rad\nuint32 gyro_integral_dt\n"
        "int32 accelerometer_timestamp_relative\nfloat32[3] accelerometer_m_s2\n"
        "uint32 accelerometer_integral_dt\nuint8 accelerometer_clipping\nuint8 gyro_clipping\n"
        "uint8 accel_calibration_count\nuint8 gyro_calibration_count",
        "msg/VehicleAttitude.msg": "uint64 timestamp\nuint64 timestamp_sample\nfloat32[4] q\n"
        "float32[4] delta_q_reset\nuint8 quat_reset_counter",
    },
    "bond": {
        "msg/Status.msg": "std_msgs/Header header\nstring id\nstring instance_id\nbool active\n"
        "float32 heartbeat_timeout\nfloat32 heartbeat_period"
    },
    "stonefish_ros2": {
        "msg/DVL.msg": "std_msgs/Header header\ngeometry_msgs/Vector3 velocity\n"
        "float64[9] velocity_covariance\nfloat64 altitude"
    },
    "cf_msgs": {"msg/Tdoa.msg": "std_msgs/Header header\nint32 id_a\nint32 id_b\nfloat64 data"},
    "uwb_test_msgs": {
        "msg/Dvl.msg": "std_msgs/Header header\nuint8 velocity_mode\n"
        "geometry_msgs/Vector3 velocity\nfloat64[9] velocity_covar\nuint8 num_good_beams",
        "msg/Reading.msg": "uint16 anchor\nuint32 millimetres\nbool good",
        "msg/Sweep.msg": "std_msgs/Header header\nReading[] readings",
    },
}
MANIFEST = """<package format="3">
  <name>{name}</name> <version>0.0.0</version> <description>For tests.</description>
  <maintainer email="maintainers@example.invalid">quad_range_observer maintainers</maintainer>
  <license>Apache-2.0</license>
  <buildtool_depend>ament_cmake</buildtool_depend> <depend>geometry_msgs</depend>
  <member_of_group>rosidl_interface_packages</member_of_group>
  <export><build_type>ament_cmake</build_type></export>
</package>
"""
CMAKE_LISTS = """cmake_minimum_required(VERSION 3.20)
project({name})
find_package(ament_cmake REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(rosidl_default_generators REQUIRED)
rosidl_generate_interfaces({name} {files} DEPENDENCIES geometry_msgs)
ament_package()
"""


def build(cache: Path) -> Path:
    """The install prefix of the packages; built once for each environment and content."""
    workspace = cache / hashlib.sha256(repr((sys.prefix, PACKAGES)).encode()).hexdigest()[:12]
    with (cache / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # Tests may run in several processes.
        if not (workspace / "complete").exists():
            _build_in(workspace)
            (workspace / "complete").touch()
    return workspace / "install"


def can_build() -> bool:
    has_headers = Path(sysconfig.get_path("include"), "Python.h").exists()
    return has_headers and all(map(shutil.which, ("c++", "cmake", "make")))


def _build_in(workspace: Path) -> None:
    shutil.rmtree(workspace, ignore_errors=True)
    for name, files in PACKAGES.items():
        texts = files | {
            "package.xml": MANIFEST.format(name=name),
            "CMakeLists.txt": CMAKE_LISTS.format(name=name, files=" ".join(files)),
        }
        for file, text in texts.items():
            path = workspace / "src" / name / file
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text + "\n")
    environment = dict(os.environ)
    if Path(sys.prefix, "share", "ament_cmake").is_dir():
        prefix = str(_repaired_wheel_prefix(workspace / "wheels"))
        environment.update(AMENT_PREFIX_PATH=prefix, CMAKE_PREFIX_PATH=prefix)
    command = [sys.executable, "-m", "colcon", "build", "--merge-install", "--base-paths", "src"]
    command += ["--cmake-args", f"-DPython3_EXECUTABLE={sys.executable}", "-DBUILD_TESTING=OFF"]
    done = subprocess.run(command, cwd=workspace, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def _repaired_wheel_prefix(prefix: Path) -> Path:
    """A view of this environment whose CMake files do not name the wheel builder's folders."""
    shutil.copytree(Path(sys.prefix, "share"), prefix / "share")
    for folder in ("bin", "include", "lib"):
        (prefix / folder).symlink_to(Path(sys.prefix, folder))
    for file in prefix.glob("share/*/cmake/*.cmake"):
        text = re.sub(r'/opt/python/[^";]*/numpy/[^";]*', np.get_include(), file.read_text())
        file.write_text(re.sub(r'/opt/python/[^";]*', sysconfig.get_path("include"), text))
    return prefix


def _python_folder(prefix: Path) -> str:
    return str(next(prefix.glob("**/tf2_msgs/__init__.py")).parents[1])


def environment(prefix: Path) -> dict[str, str]:
    """The variables with which a child process finds the packages."""
    folders = {"PYTHONPATH": _python_folder(prefix), "LD_LIBRARY_PATH": str(prefix / "lib")}
    return {
        name: os.pathsep.join(filter(None, [folder, os.environ.get(name)]))
        for name, folder in folders.items()
    }


def load(prefix: Path) -> None:
    """Make the packages importable here, where it is too late to set LD_LIBRARY_PATH."""
    sys.path.append(_python_folder(prefix))
    # The other libraries of a package depend on these two, in this order.
    for pattern in ("*_generator_c.so", "*_typesupport_c.so", "*.so"):
        for library in sorted(prefix.glob(f"lib/{pattern}")):
            ctypes.CDLL(str(library))
