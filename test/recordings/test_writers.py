"""What is written of a flight reads back as the same samples, by other code than ours."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from rosbags.highlevel import AnyReader

from quad_range_observer.navigation.settings import Settings
from quad_range_observer.recordings.writers import write_bag, write_csv_folder
from quad_range_observer.sensors.files.beacons import read_beacons
from quad_range_observer.sensors.files.parameter_file import read_parameter_file
from quad_range_observer.simulation.flight import Flight
from quad_range_observer.simulation.imu import ImuGrade
from quad_range_observer.simulation.scenario import SCENARIOS

BEACONS = {"007": (0.0, 0.0, 0.0), 'a,"ü"': (500_000.125, 3.0, 1.0)}
SCENARIO = replace(SCENARIOS["drone"], duration_s=1.0, beacons=BEACONS)


def xyz(vector):
    return vector.x, vector.y, vector.z


def read_bag(path):
    topics = {}
    with AnyReader([path]) as reader:
        for connection, stamp_ns, payload in reader.messages():
            message = reader.deserialize(payload, connection.msgtype)
            assert message.header.stamp.sec * 10**9 + message.header.stamp.nanosec == stamp_ns
            topics.setdefault(connection.topic, []).append((stamp_ns, message))
    return topics


def test_a_csv_folder_holds_the_flight(tmp_path):
    flight = Flight(SCENARIO, start_ns=1_700_000_000_000_000_001)
    write_csv_folder(flight, tmp_path)

    imu = np.loadtxt(tmp_path / "imu.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(imu[:, 1:], np.hstack(flight.imu[:3]), atol=1e-9)
    truth = np.loadtxt(tmp_path / "truth.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(truth[:, 1:4], flight.position_at(flight.imu_stamps_ns), atol=1e-9)
    with (tmp_path / "ranges.csv").open(encoding="utf-8") as file:
        for row, sample in zip(csv.DictReader(file), flight.ranges, strict=True):
            assert (int(row["t"].replace(".", "")), row["beacon"]) == sample[:2]
            assert float(row["range"]) == pytest.approx(sample.range_m, abs=1e-6)
    settings = Settings.from_flat(read_parameter_file(tmp_path / "params.yaml"))
    assert replace(settings, beacons=read_beacons(tmp_path / "beacons.csv")[0]) == flight.settings()


@pytest.mark.parametrize("storage", ["mcap", "sqlite3", "ros1"])
def test_a_bag_holds_the_flight(tmp_path, storage):
    flight = Flight(SCENARIO)
    path = tmp_path / ("flight.bag" if storage == "ros1" else "flight")
    write_bag(flight, path, storage)

    topics = read_bag(path)
    for (stamp_ns, imu), sample in zip(topics["/imu/data"], flight.imu_samples(), strict=True):
        turn = (*xyz(imu.orientation), imu.orientation.w)
        assert (stamp_ns, xyz(imu.linear_acceleration), xyz(imu.angular_velocity), turn) == sample
    for (stamp_ns, message), sample in zip(topics["/range"], flight.ranges, strict=True):
        assert (stamp_ns, message.header.frame_id) == sample[:2]
        assert message.range == np.float32(sample.range_m)
    positions = [xyz(message.pose.pose.position) for _, message in topics["/ground_truth"]]
    np.testing.assert_allclose(positions, flight.position_at(flight.imu_stamps_ns))


def test_a_missing_orientation_is_marked_as_ros_and_the_csv_layout_ask(tmp_path):
    flight = Flight(replace(SCENARIO, imu=ImuGrade(has_orientation=False)))
    write_csv_folder(flight, tmp_path)
    write_bag(flight, tmp_path / "bag")
    assert (tmp_path / "imu.csv").read_text().startswith("t,ax,ay,az,gx,gy,gz\n")
    assert read_bag(tmp_path / "bag")["/imu/data"][0][1].orientation_covariance[0] == -1
