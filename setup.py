"""Packaging for pip and for colcon, which reads its metadata from here and not from pyproject."""

import re
from pathlib import Path

from setuptools import find_packages, setup

NAME = "quad_range_observer"
VERSION = re.findall(r'__version__ = "(.+)"', Path(NAME, "__init__.py").read_text())[0]
WHEELS_EXIST = "sys_platform == 'linux' and platform_machine == 'x86_64'"
NODE_PACKAGES = [
    "rclpy",
    "rmw-fastrtps-cpp",
    "diagnostic-msgs",
    "nav-msgs",
    "sensor-msgs",
    "std-srvs",
    "visualization-msgs",
]


def shared(folder: str) -> tuple[str, list[str]]:
    files = sorted(path.as_posix() for path in Path(folder).glob("*") if path.is_file())
    return f"share/{NAME}/{folder}", files


setup(
    name=NAME,
    version=VERSION,
    description="Position and velocity from ranges and an IMU or odometry, with no initial guess.",
    maintainer="quad_range_observer maintainers",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    package_data={"": ["py.typed", "assets/*"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
        (f"share/{NAME}/hook", ["resource/path.dsv"]),
        shared("config"),
        shared("launch"),
        shared("worlds"),
    ],
    install_requires=[
        "numpy>=1.21",
        "scipy>=1.8",
        "PyYAML",
        "pyproj>=3.2",
        "rosbags>=0.11.9",
        "lz4",
        "backports.zstd; python_version < '3.14'",
        "matplotlib",
        "plotly>=6",
        "tqdm",
    ],
    extras_require={
        "ros": [f"ros-kilted-{package}; {WHEELS_EXIST}" for package in NODE_PACKAGES],
        "test": ["pytest", "hypothesis"],
        "browser-test": ["pytest", "playwright"],
    },
    entry_points={
        "console_scripts": [
            f"quad-range-observer = {NAME}.cli.main:main",
            f"observer_node = {NAME}.cli.node:main",
            f"sim_flight_node = {NAME}.cli.sim_nodes:flight_main",
            f"sim_range_node = {NAME}.cli.sim_nodes:range_main",
        ],
    },
)
