"""A flight's topics, and its truth as odometry, for bags and for live topics alike."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import repeat

import numpy as np

from quad_range_observer.navigation.samples import (
    AltitudeSample,
    BeaconSample,
    ImuSample,
    OdometrySample,
    RangeSample,
    Sample,
)
from quad_range_observer.sensors.outputs.outgoing import OdometryNumbers
from quad_range_observer.simulation.aiding import ALTITUDE_TOPIC, ODOMETRY_TOPIC
from quad_range_observer.simulation.flight import Flight
from quad_range_observer.simulation.scenario import Scenario

TRUTH_TOPIC = "ground_truth"
_TOPICS = {ImuSample: "imu/data", OdometrySample: ODOMETRY_TOPIC, AltitudeSample: ALTITUDE_TOPIC}
# Small enough that computing a block does not hold up a live publisher.
_BLOCK = 256


def topic_of(sample: Sample, scenario: Scenario) -> str:
    if isinstance(sample, RangeSample):
        return scenario.range_topic(sample.tag)
    if isinstance(sample, BeaconSample):
        return scenario.beacon_topic(sample.beacon)
    return _TOPICS[type(sample)]


def topics_of(flight: Flight) -> dict[str, str]:
    """Those of its sensors and the truth's, each with the last name of its type."""
    scenario = flight.scenario
    others = [
        topic_of(samples[0], scenario) for samples in (flight.odometry, flight.altitudes) if samples
    ]
    others += map(scenario.beacon_topic, scenario.moving_beacons)
    kind = "Tdoa" if scenario.differences else "Range"
    ranges = dict.fromkeys(map(scenario.range_topic, scenario.tags or [""]), kind)
    imu = {_TOPICS[ImuSample]: "Imu"} if scenario.has_imu else {}
    return imu | ranges | dict.fromkeys([TRUTH_TOPIC, *others], "Odometry")


def true_odometry(flight: Flight) -> Iterator[OdometryNumbers]:
    """One for each IMU sample, with the same stamp."""
    motion = flight.scenario.motion
    exact = np.zeros((6, 6))
    for first in range(0, len(flight.imu_stamps_ns), _BLOCK):
        stamps_ns = flight.imu_stamps_ns[first : first + _BLOCK]
        time_s = flight.time_s(stamps_ns)
        attitude = motion.attitude(time_s)
        yield from map(
            OdometryNumbers,
            stamps_ns.tolist(),
            motion.position(time_s).tolist(),
            attitude.as_quat().tolist(),
            repeat(exact),
            attitude.apply(motion.velocity(time_s), inverse=True).tolist(),
            motion.angular_rate_body(time_s).tolist(),
            repeat(exact),
        )
