"""Short flights with two tags, with a beacon that moves, or with ranges alone."""

from dataclasses import replace
from functools import cache

import numpy as np
from replay_rig import RANGE, header, write_bag

from quad_range_observer.recordings import writers
from quad_range_observer.simulation.flight import Flight
from quad_range_observer.simulation.scenario import SCENARIOS, beacons_around

TAGS = {"1": (0.4, 0.0, 0.1), "2": (-0.4, 0.0, 0.1)}


def circling(t):
    return np.column_stack([6 + 9 * np.cos(0.3 * t), -3 + 7 * np.sin(0.4 * t), 1 + 0 * t])


@cache
def flight_of(kind):
    """None has an IMU or odometry, so that a bag needs only the ranges. Beacon 9 moves."""
    wheeled = SCENARIOS["wheeled"]
    fixed = {str(k): at for k, at in enumerate(beacons_around(wheeled.motion, 4).values(), 3)}
    own = {"tags": {"tags": TAGS}, "moving": {"moving_beacons": {"9": circling}}, "alone": {}}[kind]
    own |= {"has_imu": False, "odometry": None, "range_rate_hz": 50.0, "duration_s": 4.0}
    return Flight(replace(wheeled, beacons=fixed, **own))


def folder_of(kind, path):
    writers.write_csv_folder(flight_of(kind), path)
    return path


def standard_range(sample):
    stamped = header(sample.stamp_ns / 1e9, sample.beacon)
    return "/range", RANGE, {"header": stamped, "range": sample.range_m}


def bag_of(kind, path, of_range=standard_range, of_position=None, definitions=None):
    """Each function turns a sample into a topic, a type and fields. Only the floor is stated."""
    flight = flight_of(kind)
    streams = [
        (of_position, flight.beacon_positions * bool(of_position)),
        (of_range, flight.ranges),
    ]
    messages = [(one.stamp_ns / 1e9, *make(one)) for make, samples in streams for one in samples]
    write_bag(path, messages, definitions=definitions)
    writers.write_setup(flight, path)
    ours = ("range.topic", "tags.", '"tags.', '"beacons.', "imu.", "odometry.")
    lines = (path / "params.yaml").read_text().splitlines(keepends=True)
    (path / "params.yaml").write_text("".join(x for x in lines if not x.strip().startswith(ours)))
    return path
