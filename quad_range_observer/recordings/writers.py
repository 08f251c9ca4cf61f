"""A simulated flight as a CSV folder or a bag. These write in place; callers stage the output."""

from __future__ import annotations

import csv
from collections.abc import Iterable, Iterator, Sequence
from itertools import compress
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from quad_range_observer.geometry.rotation import IDENTITY
from quad_range_observer.geometry.vectors import Array
from quad_range_observer.navigation.samples import ImuSample, RangeSample
from quad_range_observer.recordings.estimate_files import format_seconds
from quad_range_observer.sensors.files.cells import as_text
from quad_range_observer.sensors.files.parameter_file import format_parameter_file
from quad_range_observer.sensors.outputs.outgoing import OdometryEncoder, stamp_fields
from quad_range_observer.simulation.aiding import as_odometry
from quad_range_observer.simulation.flight import Flight
from quad_range_observer.simulation.truth import TRUTH_TOPIC, topic_of, topics_of, true_odometry

if TYPE_CHECKING:
    from rosbags.typesys.store import Typestore

Storage = Literal["mcap", "sqlite3", "ros1"]

SIMULATED_MARK = "# Sensor parameters of a simulated flight.\n"
_IMU, _RANGE, _ODOMETRY = "sensor_msgs/msg/Imu", "sensor_msgs/msg/Range", "nav_msgs/msg/Odometry"
# The fields of `cf_msgs/Tdoa`, but with ids that are text. The last name selects its preset.
_TDOA = "quad_range_observer_msgs/msg/Tdoa"
_TDOA_FIELDS = "std_msgs/Header header\nstring id_a\nstring id_b\nfloat64 data"
_TYPES = {"Imu": _IMU, "Range": _RANGE, "Odometry": _ODOMETRY, "Tdoa": _TDOA}


def write_setup(flight: Flight, folder: Path) -> None:
    """beacons.csv and params.yaml: what a user would know before the flight."""
    folder.mkdir(parents=True, exist_ok=True)
    beacons = ((as_text(name), *at) for name, at in flight.scenario.beacons.items())
    if flight.scenario.beacons:
        _write_csv(folder / "beacons.csv", "beacon,x,y,z", beacons)
    parameters = flight.scenario.parameters()
    listed = {f"beacons.{name}.position" for name in flight.scenario.beacons}
    sensors = {name: value for name, value in parameters.items() if name not in listed}
    text = SIMULATED_MARK + format_parameter_file(sensors)
    (folder / "params.yaml").write_text(text, encoding="utf-8")


def setup_files(flight: Flight) -> list[str]:
    return [*["beacons.csv"] * bool(flight.scenario.beacons), "params.yaml"]


def csv_files(flight: Flight) -> list[str]:
    """Those that `write_csv_folder` writes beside the setup."""
    sensors = {
        "imu": flight.scenario.has_imu,
        "odometry": flight.odometry,
        "altitude": flight.altitudes,
        "beacon_positions": flight.beacon_positions,
    }
    ranges = "differences" if flight.scenario.differences else "ranges"
    return [f"{name}.csv" for name in (*filter(sensors.get, sensors), ranges, "truth")]


def write_csv_folder(flight: Flight, folder: Path) -> None:
    """A file for each sensor and truth.csv, beside the setup."""
    write_setup(flight, folder)
    stamps_ns, imu = flight.imu_stamps_ns, flight.imu
    header, readings = "t,ax,ay,az,gx,gy,gz", [imu.specific_force_body, imu.angular_rate_body]
    if imu.orientation_xyzw is not None:
        header, readings = header + ",qx,qy,qz,qw", [*readings, imu.orientation_xyzw]
    if flight.scenario.has_imu:
        _write_series(folder / "imu.csv", header, stamps_ns, readings)
    if (grade := flight.scenario.odometry) is not None:
        header = ",".join(["t", *compress(("vx", "vy", "vz", "wz"), grade.measures)])
        rows = (
            (format_seconds(stamp_ns), *(f"{v:.6f}" for v in (*velocity, rate) if v is not None))
            for stamp_ns, velocity, rate, *_ in flight.odometry
        )
        _write_csv(folder / "odometry.csv", header, rows)
    if flight.altitudes:
        heights = ((format_seconds(a.stamp_ns), f"{a.altitude_m:.6f}") for a in flight.altitudes)
        _write_csv(folder / "altitude.csv", "t,z", heights)
    truth = [
        at(stamps_ns) for at in (flight.position_at, flight.velocity_at, flight.orientation_at)
    ]
    _write_series(folder / "truth.csv", "t,x,y,z,vx,vy,vz,qx,qy,qz,qw", stamps_ns, truth)
    paired, tagged = bool(flight.scenario.differences), bool(flight.scenario.tags)
    kind, shown = "difference" if paired else "range", (True, True, paired, True, tagged)
    cells = (
        (format_seconds(t), as_text(beacon), as_text(reference), f"{range_m:.6f}", as_text(tag))
        for t, beacon, range_m, _, tag, reference in flight.ranges
    )
    ranges = ([*compress(row, shown)] for row in cells)
    header = ",".join(compress(("t", "beacon", "reference", kind, "tag"), shown))
    _write_csv(folder / f"{kind}s.csv", header, ranges)
    if flight.beacon_positions:
        places = (
            (format_seconds(stamp_ns), as_text(beacon), *(f"{each:.6f}" for each in position))
            for stamp_ns, beacon, position, _ in flight.beacon_positions
        )
        _write_csv(folder / "beacon_positions.csv", "t,beacon,x,y,z", places)


def write_bag(flight: Flight, path: Path, storage: Storage = "mcap") -> None:
    """The sensors and /ground_truth. A ROS 2 bag is a folder, and a ROS 1 bag a file."""
    if storage == "ros1":
        _write_ros1_bag(flight, path)
        return
    store = _store(Stores.ROS2_JAZZY)
    plugin = rosbag2.StoragePlugin[storage.upper()]
    with rosbag2.Writer(path, version=8, storage_plugin=plugin) as bag:
        connections = {
            topic: bag.add_connection(f"/{topic}", _TYPES[kind], typestore=store)
            for topic, kind in topics_of(flight).items()
        }
        for topic, stamp_ns, cdr in _messages(flight, store):
            bag.write(connections[topic], stamp_ns, cdr)


def _store(distribution: Stores) -> Typestore:
    store = get_typestore(distribution)
    store.register(get_types_from_msg(_TDOA_FIELDS, _TDOA))
    return store


def _write_ros1_bag(flight: Flight, path: Path) -> None:
    # Humble's Range is the last with the fields of ROS 1.
    ros1, ros2 = _store(Stores.ROS1_NOETIC), _store(Stores.ROS2_HUMBLE)
    with rosbag1.Writer(path) as bag:
        connections = {
            topic: bag.add_connection(f"/{topic}", _TYPES[kind], typestore=ros1)
            for topic, kind in topics_of(flight).items()
        }
        for topic, stamp_ns, cdr in _messages(flight, ros2):
            bag.write(
                connections[topic], stamp_ns, ros2.cdr_to_ros1(cdr, connections[topic].msgtype)
            )


def _messages(flight: Flight, store: Typestore) -> Iterator[tuple[str, int, bytes | memoryview]]:
    settings = flight.settings()
    encode_odometry = OdometryEncoder(settings.map_frame, settings.base_link_frame)
    truths = true_odometry(flight)
    for sample in flight.samples(always_imu=True):
        topic = topic_of(sample, flight.scenario)
        if isinstance(sample, RangeSample) and sample.reference:
            header = _header(store, sample.stamp_ns, settings.base_link_frame)
            message = store.types[_TDOA](header, sample.reference, sample.beacon, sample.range_m)
            yield topic, sample.stamp_ns, store.serialize_cdr(message, _TDOA)
        elif isinstance(sample, RangeSample):
            yield topic, sample.stamp_ns, store.serialize_cdr(_range(store, sample), _RANGE)
        elif isinstance(sample, ImuSample):
            if flight.scenario.has_imu:
                message = _imu(store, sample, settings.base_link_frame)
                yield topic, sample.stamp_ns, store.serialize_cdr(message, _IMU)
            yield TRUTH_TOPIC, sample.stamp_ns, encode_odometry(next(truths))
        else:
            yield topic, sample.stamp_ns, encode_odometry(as_odometry(sample))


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
