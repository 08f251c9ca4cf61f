"""Vehicles with odometry, and what goes wrong with it."""

from dataclasses import replace

import numpy as np
from flying import SIX_AXIS, scenario, seconds

from quad_range_observer.navigation import AltitudeSample, OdometrySample
from quad_range_observer.simulation import paths
from quad_range_observer.simulation.aiding import ODOMETERS
from quad_range_observer.simulation.motion import Motion

WHEELS = ODOMETERS["wheels"]
SENSORS = {"compass": {}, "gyro": {"imu": SIX_AXIS}, "wheels": {"has_imu": False}}


def rover(sensors, beacon_count, speed_m_s=0.8, **changes):
    """`sensors` is what measures the turns."""
    own = {"motion": paths.wheeled(speed_m_s), "duration_s": 60, "imu_rate_hz": 50}
    return scenario("wheeled", beacon_count, **own | SENSORS[sensors] | changes)


def flow_drone(beacon_count, **changes):
    own = {"odometry": ODOMETERS["flow"], "altitude_stddev_m": 0.03, "imu": SIX_AXIS}
    slow = paths.drone((3.0, 2.0, 0.5), (0.25, 0.4, 0.3))
    return scenario("drone", beacon_count, **own | {"motion": slow, "duration_s": 60} | changes)


def straight(start_map, heading_rad, speed_m_s=0.5):
    velocity = speed_m_s * np.array([np.cos(heading_rad), np.sin(heading_rad), 0.0])
    return Motion(
        lambda t: np.outer(t, velocity), start_map, lambda t: 0 * t + heading_rad, ground=True
    )


def first_heading(chosen):
    return {"initial_heading": float(chosen.motion.heading(np.zeros(1))[0])}


def changed(kind, start_s, end_s, change):
    """`change` maps a sample of that kind to another, or to None."""

    def edit(samples):
        hit = (
            change(s) if isinstance(s, kind) and start_s < seconds(s) < end_s else s
            for s in samples
        )
        return [each for each in hit if each is not None]

    return edit


def silent(start_s, end_s):
    return changed(OdometrySample, start_s, end_s, lambda _: None)


def speed_times(factor, start_s=-1, end_s=np.inf):
    def scaled(sample):
        return sample._replace(velocity_m_s=tuple(v and factor * v for v in sample.velocity_m_s))

    return changed(OdometrySample, start_s, end_s, scaled)


def altitude_as(sensor, offset_m=0.0, start_s=-1, end_s=np.inf):
    def read(sample):
        return sample._replace(altitude_m=sample.altitude_m + offset_m, sensor=sensor)

    return changed(AltitudeSample, start_s, end_s, read)


def slipping(share):
    return replace(WHEELS, slip_share=share)
