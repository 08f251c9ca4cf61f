"""Recordings with odometry and altitude, as folders and as bags."""

from dataclasses import replace
from functools import cache

import numpy as np
from replay_rig import header, read_rows, write_bag

from quad_range_observer.recordings import writers
from quad_range_observer.simulation import paths
from quad_range_observer.simulation.aiding import ODOMETERS
from quad_range_observer.simulation.flight import Flight
from quad_range_observer.simulation.scenario import SCENARIOS, beacons_around

ODOMETRY, POSE = "nav_msgs/msg/Odometry", "geometry_msgs/msg/PoseStamped"
DVL = "marine_acoustic_msgs/msg/Dvl"
# The fields of the real type that are read, in their order.
DEFINITIONS = {
    DVL: "std_msgs/Header header\nuint8 velocity_mode\nuint8 dvl_type\n"
    "geometry_msgs/Vector3 velocity\nfloat64[9] velocity_covar\nfloat64 altitude\n"
    "uint8 num_good_beams\nbool beam_velocities_valid",
    "base_msgs/msg/Wheels": "std_msgs/Header header\nfloat64 mm_s\nfloat64 deg_s\nuint8 status",
}


@cache
def flight_of(kind, beacons=4, duration_s=8.0):
    wheeled, drone = SCENARIOS["wheeled"], SCENARIOS["drone"]
    chosen = {
        "wheels": replace(wheeled, has_imu=False),
        "imu": wheeled,
        "stops": replace(wheeled, motion=paths.wheeled().pausing(3, 6).pausing(11, 14)),
        "dvl": replace(
            drone, odometry=replace(ODOMETERS["dvl"], rate_hz=20), altitude_stddev_m=0.03
        ),
    }[kind]
    placed = beacons_around(chosen.motion, beacons)
    return Flight(replace(chosen, beacons=placed, duration_s=duration_s, imu_rate_hz=50.0))


def folder_of(flight, path, change=None):
    """`change` is given the columns of odometry.csv by name, and returns others."""
    writers.write_csv_folder(flight, path)
    if change:
        table = read_rows(path / "odometry.csv")
        columns = {"t": table["t"]} | change({name: table[name] for name in table.dtype.names})
        rows = np.column_stack(list(columns.values()))
        np.savetxt(path / "odometry.csv", rows, "%.9f", ",", header=",".join(columns), comments="")
    return path


def bag_of(flight, path, *streams):
    """The flight's IMU and ranges, and for each (topic, type, samples, fields) a further topic."""
    messages = [
        (
            r.stamp_ns / 1e9,
            "/range",
            "sensor_msgs/msg/Range",
            {"header": header(r.stamp_ns / 1e9, r.beacon), "range": r.range_m},
        )
        for r in flight.ranges
    ]
    for one in flight.imu_samples() if flight.scenario.has_imu else ():
        fields = {
            "header": header(one.stamp_ns / 1e9),
            "linear_acceleration": xyz(one.specific_force_body),
            "angular_velocity": xyz(one.angular_rate_body),
            "orientation": dict(zip("xyzw", one.orientation_xyzw, strict=True)),
        }
        messages.append((one.stamp_ns / 1e9, "/imu/data", "sensor_msgs/msg/Imu", fields))
    for topic, kind, samples, fields in streams:
        messages += [
            (one.stamp_ns / 1e9, topic, kind, {"header": header(one.stamp_ns / 1e9)} | fields(one))
            for one in samples
        ]
    write_bag(path, messages, definitions=DEFINITIONS)
    writers.write_setup(flight, path)
    return path


def xyz(values):
    return dict(zip("xyz", (value or 0.0 for value in values), strict=True))


def twist(sample):
    return {"linear": xyz(sample.velocity_m_s), "angular": {"z": sample.yaw_rate_rad_s or 0.0}}


def odometry_fields(sample):
    return {"twist": {"twist": twist(sample)}}
