"""A simulated flight as a CSV folder or a bag. These write in place; callers stage the output."""

from __future__ import annotations

import csv
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore
from rosbags.typesys.store import Typestore

from quad_range_observer.geometry.rotation import IDENTITY
from quad_range_observer.geometry.vectors import Array
from quad_range_observer.navigation.samples import ImuSample, RangeSample
from quad_range_observer.recordings.estimate_files import format_seconds
from quad_range_observer.sensors.outgoing import OdometryEncoder, stamp_fields
from quad_range_observer.sensors.parameter_file import format_parameter_file
from quad_range_observer.simulation.flight import Flight
from quad_range_observer.simulation.truth import TRUTH_TOPIC, true_odometry

Storage = Literal["mcap", "sqlite3", "ros1"]

SIMULATED_MARK = "# Sensor parameters of a simulated flight.\n"
_IMU, _RANGE, _ODOMETRY = "sensor_msgs/msg/Imu", "sensor_msgs/msg/Range", "nav_msgs/msg/Odometry"
_TOPICS = {_IMU: "/imu/data", _RANGE: "/range", _ODOMETRY: f"/{TRUTH_TOPIC}"}


def write_setup(flight: Flight, folder: Path) -> None:
    """beacons.csv and params.yaml: what a user would know before the flight."""
    folder.mkdir(parents=True, exist_ok=True)
    beacons = ((name, *at) for name, at in flight.scenario.beacons.items())
    _write_csv(folder / "beacons.csv", "beacon,x,y,z", beacons)
    parameters = flight.scenario.parameters()
    sensors = {name: value for name, value in parameters.items() if not name.startswith("beacons.")}
    text = SIMULATED_MARK + format_parameter_file(sensors)
    (folder / "params.yaml").write_text(text, encoding="utf-8")


def write_csv_folder(flight: Flight, folder: Path) -> None:
    """imu.csv, ranges.csv and truth.csv, beside the setup."""
    write_setup(flight, folder)
    stamps_ns, imu = flight.imu_stamps_ns, flight.imu
    header, readings = "t,ax,ay,az,gx,gy,gz", [imu.specific_force_body, imu.angular_rate_body]
    if imu.orientation_xyzw is not None:
        header, readings = header + ",qx,qy,qz,qw", [*readings, imu.orientation_xyzw]
    _write_series(folder / "imu.csv", header, stamps_ns, readings)
    truth = [
        at(stamps_ns) for at in (flight.position_at, flight.velocity_at, flight.orientation_at)
    ]
    _write_series(folder / "truth.csv", "t,x,y,z,vx,vy,vz,qx,qy,qz,qw", stamps_ns, truth)
    ranges = ((format_seconds(r.stamp_ns), r.beacon, f"{r.range_m:.6f}") for r in flight.ranges)
    _write_csv(folder / "ranges.csv", "t,beacon,range", ranges)


def write_bag(flight: Flight, path: Path, storage: Storage = "mcap") -> None:
    """/imu/data, /range and /ground_truth. A ROS 2 bag is a folder, and a ROS 1 bag a file."""
    if storage == "ros1":
        _write_ros1_bag(flight, path)
        return
    store = get_typestore(Stores.ROS2_JAZZY)
    plugin = rosbag2.StoragePlugin[storage.upper()]
    with rosbag2.Writer(path, version=8, storage_plugin=plugin) as bag:
        connections = {
            k: bag.add_connection(topic, k, typestore=store) for k, topic in _TOPICS.items()
        }
        for kind, stamp_ns, cdr in _messages(flight, store):
            bag.write(connections[kind], stamp_ns, cdr)


def _write_ros1_bag(flight: Flight, path: Path) -> None:
    # Humble's Range is the last with the fields of ROS 1.
    ros1, ros2 = get_typestore(Stores.ROS1_NOETIC), get_typestore(Stores.ROS2_HUMBLE)
    with rosbag1.Writer(path) as bag:
        connections = {
            k: bag.add_connection(topic, k, typestore=ros1) for k, topic in _TOPICS.items()
        }
        for kind, stamp_ns, cdr in _messages(flight, ros2):
            bag.write(connections[kind], stamp_ns, ros2.cdr_to_ros1(cdr, kind))


def _messages(flight: Flight, store: Typestore) -> Iterator[tuple[str, int, bytes | memoryview]]:
    settings = flight.settings()
    encode_odometry = OdometryEncoder(settings.map_frame, settings.base_link_frame)
    truths = true_odometry(flight)
    for sample in flight.samples():
        if isinstance(sample, RangeSample):
            yield _RANGE, sample.stamp_ns, store.serialize_cdr(_range(store, sample), _RANGE)
        else:
            message = _imu(store, sample, settings.base_link_frame)
            yield _IMU, sample.stamp_ns, store.serialize_cdr(message, _IMU)
            yield _ODOMETRY, sample.stamp_ns, encode_odometry(next(truths))


def _imu(store: Typestore, sample: ImuSample, frame: str) -> Any:
    vector = store.types["geometry_msgs/msg/Vector3"]
    quaternion = store.types["geometry_msgs/msg/Quaternion"]
    unknown, orientation_covariance = np.zeros((2, 9))
    if sample.orientation_xyzw is None:
        orientation_covariance[0] = -1.0
    return store.types[_IMU](
        header=_header(store, sample.stamp_ns, frame),
        orientation=quaternion(*(sample.orientation_xyzw or IDENTITY)),
        orientation_covariance=orientation_covariance,
        angular_velocity=vector(*sample.angular_rate_body),
        angular_velocity_covariance=unknown,
        linear_acceleration=vector(*sample.specific_force_body),
        linear_acceleration_covariance=unknown,
    )


def _range(store: Typestore, sample: RangeSample) -> Any:
    """The other fields, which differ between distributions, stay 0: no limits, no variance."""
    fields: dict[str, Any] = {name: 0 for name, _ in store.fielddefs[_RANGE][1]}
    fields |= {"header": _header(store, sample.stamp_ns, sample.beacon), "range": sample.range_m}
    return store.types[_RANGE](**fields)


def _header(store: Typestore, stamp_ns: int, frame: str) -> Any:
    stamp = store.types["builtin_interfaces/msg/Time"](*stamp_fields(stamp_ns))
    return store.types["std_msgs/msg/Header"](stamp=stamp, frame_id=frame)


def _write_series(
    path: Path, header: str, stamps_ns: NDArray[np.int64], columns: Sequence[Array]
) -> None:
    values = np.hstack(columns)
    layout = "%s" + ",%.9f" * values.shape[1] + "\n"
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(header + "\n")
        for stamp_ns, row in zip(stamps_ns.tolist(), values, strict=True):
            file.write(layout % (format_seconds(stamp_ns), *row.tolist()))


def _write_csv(path: Path, header: str, rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(header + "\n")
        csv.writer(file, lineterminator="\n").writerows(rows)
