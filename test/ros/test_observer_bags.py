"""The node beside a bag that is being played."""

from dataclasses import replace

import numpy as np
import pytest
from bag_player import sensor_messages
from rig import Rig, short_flight

from quad_range_observer.cli.main import main
from quad_range_observer.recordings.writers import write_bag, write_setup
from quad_range_observer.ros import messages
from quad_range_observer.sensors.outputs.diagnostics import Level
from quad_range_observer.simulation.flight import Flight
from quad_range_observer.simulation.scenario import SCENARIOS

pytestmark = pytest.mark.slow


@pytest.fixture
def record(tmp_path):
    def record(flight):
        write_setup(flight, tmp_path)
        write_bag(flight, tmp_path / "bag")
        return sensor_messages(tmp_path / "bag")

    return record


def play(rig, recorded):
    publishers = {"/imu/data": rig.imu, "/range": rig.range}
    for count, (at_ns, topic, payload) in enumerate(recorded, 1):
        publishers[topic].publish(payload)
        if topic == "/imu/data" and count % 50 == 0:
            rig.catch_up(at_ns)
    rig.catch_up(recorded[-1][0])


def test_the_node_and_replay_give_the_same_numbers(probe, start_observer, record, tmp_path):
    """One beacon, so that the augmented filter, acquisition and the track all take part."""
    recorded = record(Flight(replace(SCENARIOS["drone"], duration_s=30.0)))
    parameters, beacons = tmp_path / "params.yaml", tmp_path / "beacons.csv"
    start_observer({"beacons_file": beacons}, "--params-file", parameters)
    options = ["--params", parameters, "--beacons", beacons, "--out", tmp_path / "out"]
    assert main([str(word) for word in ["replay", tmp_path / "bag", "--no-report", *options]]) == 0
    rows = np.genfromtxt(tmp_path / "out" / "estimate.csv", delimiter=",", names=True)

    rig = Rig(probe, qos=1000).connect()
    play(rig, recorded)
    probe.wait_until(lambda: len(rig.odometry) == len(rows), "as many estimates as rows")

    live = [
        (
            messages.stamp_ns(one.header) / 1e9,
            *messages.xyz(one.pose.pose.position),
            *messages.xyzw(one.pose.pose.orientation),
            *one.pose.covariance[[0, 1, 14]],
        )
        for one in rig.odometry
    ]
    names = ["t", "x", "y", "z", "qx", "qy", "qz", "qw", "cov_xx", "cov_xy", "cov_zz"]
    # The file rounds to micrometres.
    np.testing.assert_allclose(live, rows[names].tolist(), rtol=1e-8, atol=1e-6)
    rig.diagnostic("estimate", lambda status: status.values["stage"] == "refined")


def test_a_looping_bag_restarts_the_estimate_and_says_so(probe, start_observer, record):
    flight = short_flight(6.0)
    recorded = record(flight)
    node = start_observer(flight.scenario.parameters() | {"sensor_timeout": 600})
    rig = Rig(probe).connect()
    for _ in range(2):
        play(rig, recorded)
        assert rig.error_m(flight) < 0.5

    status = rig.diagnostic("estimate", lambda status: status.values["restarts"] == "1")
    assert "back" in status.values["last restart"]
    assert node.output.count("restarts") == 1
    rig.diagnostic("estimate", lambda status: status.level == Level.OK)
    steps_ns = np.diff([messages.stamp_ns(one.header) for one in rig.odometry])
    assert np.count_nonzero(steps_ns != 20_000_000) == 1
    verdicts = "".join("T" if one.data else "f" for one in rig.trusted)
    assert "Tf" in verdicts
