"""`trusted_heading` is a promise of its own."""

import numpy as np
import pytest
from driving import first_heading, rover
from flying import SIX_AXIS, fly, scenario
from scipy.spatial.transform import Rotation

from quad_range_observer.simulation import paths
from quad_range_observer.simulation.motion import Motion

ERRANDS = paths.errands([3 + 2j, 9 + 2j, 9 + 7j], parked_s=12.0, height_m=-2.0)


def aligned(run):
    return np.array([each.trusted_heading for each in run.estimates])


def heading_errors_rad(run):
    estimated = Rotation.from_quat([each.orientation_xyzw for each in run.estimates])
    return abs(
        (estimated * run.flight.scenario.motion.attitude(run.time_s).inv()).as_rotvec()[:, 2]
    )


@pytest.mark.parametrize("sensors", ["gyro", "wheels"])
def test_a_parked_robot_has_a_position_and_gets_its_heading_by_driving(sensors):
    run = fly(rover(sensors, 4, motion=ERRANDS, duration_s=35))
    assert run.trusted_share(3) > 0.95
    assert not aligned(run)[run.during(0, 12)].any()
    assert aligned(run)[run.during(27)].all()
    assert heading_errors_rad(run)[aligned(run)].max() < 0.26


def test_the_heading_can_be_required():
    chosen = rover("wheels", 4, motion=ERRANDS, duration_s=30)
    run = fly(chosen, 0, {"health.require_heading": True})
    assert run.reasons(3, 12) == {"the position is known, but not the heading"}
    assert (run.trusted == aligned(run)).all()
    assert run.trusted[-1]


def test_a_given_heading_is_trusted_at_rest_if_it_is_within_the_limit():
    chosen = rover("wheels", 4, motion=ERRANDS, duration_s=8)
    given = first_heading(chosen) | {"initial_heading_stddev": 0.05}
    assert aligned(fly(chosen, 0, given))[-1]
    assert not aligned(fly(chosen, 0, given | {"health.max_heading_error": 0.1})).any()


@pytest.mark.parametrize("seed", range(2))
def test_a_hovering_vehicle_learns_nothing_of_its_heading(seed):
    """The filter's own corrections must not pass for accelerations that show it."""
    still = Motion(lambda t: np.zeros((len(t), 3)), (6.0, -3.0, 2.0))
    chosen = scenario(beacon_count=6, motion=still, imu=SIX_AXIS, duration_s=40)
    run = fly(chosen, seed, {"initial_heading": 0.15, "initial_heading_stddev": 0.2})
    assert run.trusted_share(5) > 0.95
    assert not aligned(run).any()
    assert np.sqrt(run.estimates[-1].covariance[8, 8]) > 0.15
