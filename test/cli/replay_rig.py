"""Recordings that tests can spoil, and a way to run a command on them."""

import contextlib
import io
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from quad_range_observer.cli.main import main
from quad_range_observer.sensors.files.parameter_file import format_parameter_file
from quad_range_observer.simulation.flight import Flight
from quad_range_observer.simulation.scenario import SCENARIOS, beacons_around

IMU, RANGE = "sensor_msgs/msg/Imu", "sensor_msgs/msg/Range"
T, FORCE, RATE, QUATERNION = 0, slice(1, 4), slice(4, 7), slice(7, 11)
START_S = 1000.0


@dataclass
class Recording:
    """`imu` has the columns of imu.csv; `ranges` has t, the beacon's number and the range."""

    flight: Flight
    imu: np.ndarray
    ranges: np.ndarray
    beacons: dict
    parameters: dict

    def write_setup(self, folder):
        folder.mkdir(parents=True, exist_ok=True)
        rows = "".join(f"{name},{x},{y},{z}\n" for name, (x, y, z) in self.beacons.items())
        (folder / "beacons.csv").write_text("beacon,x,y,z\n" + rows)
        (folder / "params.yaml").write_text(format_parameter_file(self.parameters))

    def write_csv(self, folder):
        self.write_setup(folder)
        header = "t,ax,ay,az,gx,gy,gz" + ",qx,qy,qz,qw" * (self.imu.shape[1] > 7)
        np.savetxt(folder / "imu.csv", self.imu, "%.17g", ",", header=header, comments="")
        layout = "%.17g,%d,%.17g"
        np.savetxt(folder / "ranges.csv", self.ranges, layout, header="t,beacon,range", comments="")
        return folder

    def imu_messages(self, stamp=lambda t: t, topic="/imu/data", **more):
        for t, *row in self.imu.tolist():
            fields = {
                "header": header(stamp(t)),
                "linear_acceleration": dict(zip("xyz", row[:3], strict=True)),
                "angular_velocity": dict(zip("xyz", row[3:6], strict=True)),
                "orientation": dict(zip("xyzw", row[6:], strict=False)),
            }
            yield t, topic, IMU, fields | more

    def range_messages(self, stamp=lambda t: t, topic="/range", **more):
        for t, beacon, range_m in self.ranges.tolist():
            fields = {"header": header(stamp(t), f"{beacon:.0f}"), "range": range_m}
            yield t, topic, RANGE, fields | more

    def write_bag(self, folder, imu=None, ranges=None, **options):
        """A ROS 2 bag, with the beacons and parameters in its folder."""
        imu, ranges = imu or self.imu_messages(), ranges or self.range_messages()
        write_bag(folder, [*ranges, *imu], **options)
        self.write_setup(folder)
        return folder


@cache
def _flight(beacons, duration_s):
    drone = SCENARIOS["drone"]
    placed = beacons_around(drone.motion, beacons).values()
    named = {str(number): at for number, at in enumerate(placed, start=1)}
    changes = {"imu_rate_hz": 50.0, "range_rate_hz": 40.0 if beacons > 1 else 20.0}
    return Flight(replace(drone, duration_s=duration_s, beacons=named, **changes), seed=3)


def recording(duration_s=4.0, beacons=5):
    """Ranges are whole millimetres, so that every layout can hold the same values."""
    flight = _flight(beacons, duration_s)
    imu = np.column_stack([flight.imu_stamps_ns / 1e9, *flight.imu[:3]])
    ranges = np.array([(r.stamp_ns / 1e9, int(r.beacon), r.range_m) for r in flight.ranges])
    ranges[:, 2] = np.float32(np.round(ranges[:, 2], 3))
    flat = flight.scenario.parameters()
    parameters = {name: value for name, value in flat.items() if not name.startswith("beacons.")}
    return Recording(flight, imu, ranges, dict(flight.scenario.beacons), parameters)


def header(t, frame_id=""):
    sec, nanosec = divmod(round(t * 1e9), 10**9)
    return {"stamp": {"sec": sec, "nanosec": nanosec}, "frame_id": frame_id}


def type_store(definitions=None, base=Stores.ROS2_JAZZY):
    store = get_typestore(base)
    for name, text in (definitions or {}).items():
        store.register(get_types_from_msg(text, name))
    return store


def build(store, type_name, values):
    """A message from nested dicts. What is left out is zero."""
    fields = store.fielddefs[type_name][1]
    return store.types[type_name](*(_value(store, kind, values.get(name)) for name, kind in fields))


def _value(store, kind, given):
    node, detail = kind
    if node == Nodetype.NAME:
        return build(store, detail, given or {})
    if node == Nodetype.BASE:
        return given if given is not None else "" if detail[0] == "string" else 0
    inner, length = detail
    given = [None] * length * (node == Nodetype.ARRAY) if given is None else given
    items = [_value(store, inner, item) for item in given]
    return items if inner[0] == Nodetype.NAME else np.array(items, inner[1][0])


def write_bag(path, messages, *, definitions=None, storage="mcap", base=Stores.ROS2_JAZZY):
    """`messages` are (arrival in s, topic, type, fields); fields may also be ready bytes."""
    if storage == "ros1":
        store, writer = type_store(definitions, Stores.ROS1_NOETIC), rosbag1.Writer(path)
        serialise = store.serialize_ros1
    else:
        store, plugin = type_store(definitions, base), rosbag2.StoragePlugin[storage.upper()]
        writer = rosbag2.Writer(path, version=8, storage_plugin=plugin)
        serialise = store.serialize_cdr
    connections = {}
    with writer:
        for t, topic, type_name, fields in sorted(messages, key=lambda message: message[0]):
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, type_name, typestore=store)
            if not isinstance(fields, bytes):
                fields = serialise(build(store, type_name, fields), type_name)
            writer.write(connections[topic], round(t * 1e9), fields)
    return path


@dataclass
class Run:
    code: int
    out: str
    err: str
    rows: np.ndarray | None = None

    @property
    def positions(self):
        return np.column_stack([self.rows[axis] for axis in "xyz"])

    def errors_m(self, flight, shift_s=0.0):
        stamps_ns = np.round((self.rows["t"] - shift_s) * 1e9)
        return np.linalg.norm(self.positions - flight.position_at(stamps_ns), axis=1)

    def trusted(self, start_s=-np.inf, end_s=np.inf):
        """The flags between these times of the flight."""
        time_s = self.rows["t"] - START_S
        return self.rows["trusted"][(time_s >= start_s) & (time_s < end_s)] > 0

    def assert_refused(self, *words):
        assert self.code == 2
        errors = [line for line in self.err.splitlines() if not line.startswith("warning: ")]
        assert len(errors) == 1
        for word in words:
            assert word in errors[0]

    def assert_same_as(self, other, tolerance_m=1e-4):
        assert (self.code, other.code) == (0, 0), self.err + other.err
        np.testing.assert_allclose(self.rows["t"], other.rows["t"], rtol=0, atol=1e-6)
        np.testing.assert_allclose(self.positions, other.positions, rtol=0, atol=tolerance_m)


def command(*words):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        code = main([str(word) for word in words])
    return Run(code, out.getvalue(), err.getvalue())


def read_rows(path):
    return np.atleast_1d(np.genfromtxt(path, delimiter=",", names=True))


def replay(path: Path, *options):
    out = path.with_name(f"{path.name}_out")
    run = command("replay", path, "--out", out, "--no-report", *options)
    if run.code == 0:
        run.rows = read_rows(out / "estimate.csv")
        assert np.isfinite(run.rows.tolist()).all()
    return run
