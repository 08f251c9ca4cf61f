"""A flight's truth as odometry, for bags and for live topics alike."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import repeat

import numpy as np

from quad_range_observer.sensors.outputs.outgoing import OdometryNumbers
from quad_range_observer.simulation.aiding import topic_of
from quad_range_observer.simulation.flight import Flight

TRUTH_TOPIC = "ground_truth"
# Small enough that computing a block does not hold up a live publisher.
_BLOCK = 256


def topics_of(flight: Flight) -> list[str]:
    """Those of its sensors, and the truth's."""
    aids = [topic_of(samples[0]) for samples in (flight.odometry, flight.altitudes) if samples]
    return [*["imu/data"] * flight.scenario.has_imu, "range", TRUTH_TOPIC, *aids]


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
