"""The fit behind the test for reversed axes forgives a poor IMU, but no reversed axis."""

from dataclasses import replace

import numpy as np
import pytest

from quad_range_observer.sensors.checks.scatter import robust_stddev
from quad_range_observer.sensors.checks.sign_fit import Motion, Ranges, residuals_m
from quad_range_observer.sensors.checks.sign_mistakes import AS_IS
from quad_range_observer.simulation.flight import Flight
from quad_range_observer.simulation.range_errors import RangeErrors
from quad_range_observer.simulation.scenario import SCENARIOS, beacons_around

MIRRORED = (1.0, -1.0, 1.0)
TILT_WALK_RAD_PER_ROOT_S = 0.01


def scatters_in_sigmas(seed):
    """Of the map as it is and mirrored, for a gyro whose noise makes the tilt a random walk."""
    drone = SCENARIOS["drone"]
    beacons = beacons_around(drone.motion, 6)
    imu = replace(drone.imu, gyro_noise_density=TILT_WALK_RAD_PER_ROOT_S)
    changes = {"duration_s": 16.0, "imu_rate_hz": 50.0, "range_rate_hz": 10.0}
    precise = RangeErrors(stddev_m=0.02)
    flight = Flight(replace(drone, imu=imu, beacons=beacons, ranges=precise, **changes), seed)
    rows = [(r.stamp_ns / 1e9, r.range_m, list(beacons).index(r.beacon)) for r in flight.ranges]
    ranges = Ranges(*np.transpose(rows), np.array(list(beacons.values())))
    motion, settings = Motion(flight.imu_stamps_ns / 1e9, *flight.imu[:2]), flight.settings()
    work = residuals_m(motion, ranges, AS_IS, [AS_IS, MIRRORED], settings)
    try:
        while True:
            next(work)
    except StopIteration as done:
        return robust_stddev(done.value[0]) / settings.range.stddev


@pytest.mark.parametrize("seed", range(5))
def test_a_drifting_tilt_leaves_only_the_noise_of_the_ranges(seed):
    as_is, mirrored = scatters_in_sigmas(seed)
    assert as_is < 1.3
    assert mirrored > 2 * as_is
