"""Motions against closed forms, and against what an integrator makes of their derivatives."""

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation

from quad_range_observer.errors import InputError
from quad_range_observer.simulation import paths
from quad_range_observer.simulation.motion import GRAVITY_MAP, Motion
from quad_range_observer.simulation.scenario import SCENARIOS

TIMES = np.linspace(0.0, 30.0, 301)
MOTIONS = {name: scenario.motion for name, scenario in SCENARIOS.items()} | {
    "take-off and landing": paths.drone().between(1.0, 6.0, ramp_s=4.0),
    "points": paths.through_points([0, 3, 7, 10], [[0, 0, 1], [4, 1, 2], [1, 5, 1], [0, 0, 3]]),
}


@pytest.mark.parametrize("start_s", [0.0, 3600.0])
def test_the_papers_path_and_its_derivatives_match_the_formula(start_s):
    t, motion = TIMES + start_s, paths.paper()
    position = np.c_[20 * np.cos(t) - 20, 10 * np.sin(2 * t) + 20, -4 * np.cos(4 * t)]
    velocity = np.c_[-20 * np.sin(t), 20 * np.cos(2 * t), 16 * np.sin(4 * t)]
    acceleration = np.c_[-20 * np.cos(t), -40 * np.sin(2 * t), 64 * np.cos(4 * t)]
    np.testing.assert_allclose(motion.position(t), position, atol=1e-9)
    np.testing.assert_allclose(motion.velocity(t), velocity, atol=1e-6)
    np.testing.assert_allclose(motion.specific_force_body(t), acceleration + GRAVITY_MAP, atol=1e-5)


@pytest.mark.parametrize("motion", MOTIONS.values(), ids=MOTIONS)
def test_dead_reckoning_on_the_true_readings_follows_the_path(motion):
    step_s = 0.005
    t = np.arange(0.0, 10.0, step_s)
    turns = Rotation.from_rotvec(step_s * motion.angular_rate_body(t[1:] - step_s / 2))
    attitudes = [motion.attitude(0.0)[0]]
    for index in range(len(turns)):
        attitudes.append(attitudes[-1] * turns[index])
    attitude = Rotation.from_quat([each.as_quat() for each in attitudes])
    acceleration = attitude.apply(motion.specific_force_body(t)) - GRAVITY_MAP
    velocity = motion.velocity(0.0) + cumulative_trapezoid(acceleration, t, axis=0, initial=0)
    position = motion.position(0.0) + cumulative_trapezoid(velocity, t, axis=0, initial=0)
    np.testing.assert_allclose(position, motion.position(t), atol=0.003)


def test_a_multicopter_feels_force_only_along_its_z_axis():
    force = paths.drone().specific_force_body(TIMES)
    assert np.abs(force[:, :2]).max() < 1e-9
    assert force[:, 2].min() > 5


def test_a_rover_keeps_its_height_and_does_not_slide():
    rover = paths.rover()
    velocity_body = rover.attitude(TIMES).apply(rover.velocity(TIMES), inverse=True)
    assert np.abs(velocity_body[:, 1:]).max() < 1e-9
    assert velocity_body[:, 0].min() > 0.5


@pytest.mark.parametrize(("name", "rank"), [("hover", 0), ("line", 1), ("circle", 2), ("drone", 3)])
def test_each_path_spans_as_many_directions_as_its_name_says(name, rank):
    assert np.linalg.matrix_rank(MOTIONS[name].velocity(TIMES), tol=1e-6) == rank


def test_utm_coordinates_leave_the_readings_unchanged():
    far = paths.drone().centred((5e5, 5.4e6, 300.0))
    assert np.array_equal(far.specific_force_body(TIMES), paths.drone().specific_force_body(TIMES))
    assert np.abs(far.position(TIMES) - (5e5, 5.4e6, 300.0)).max() <= 4


def test_scaling_changes_the_swing_and_not_the_centre():
    drone = paths.drone()
    swing = drone.scaled((2.0, 0.5, 0.0)).position(TIMES) - drone.centre_map
    np.testing.assert_allclose(swing, (drone.position(TIMES) - drone.centre_map) * (2.0, 0.5, 0.0))


def test_an_envelope_rests_before_and_after_and_changes_nothing_between():
    drone = paths.drone()
    flown = drone.between(10.0, 40.0)
    np.testing.assert_allclose(flown.position([0, 10, 48, 99]), [drone.centre_map] * 4)
    np.testing.assert_allclose(flown.position([18, 30, 40]), drone.position([18, 30, 40]))


def test_any_function_of_time_is_a_motion():
    falling = Motion(lambda t: np.outer(t**2, -GRAVITY_MAP / 2))
    np.testing.assert_allclose(falling.specific_force_body([0.0, 2.0]), 0, atol=1e-8)


def test_a_path_passes_through_its_points_from_its_first_time_on():
    points = [[5e5, 5.4e6, 1], [5e5 + 4, 5.4e6, 2], [5e5, 5.4e6 + 3, 1]]
    motion = paths.through_points([1.7e9, 1.7e9 + 4, 1.7e9 + 9], points)
    np.testing.assert_allclose(motion.position([0, 4, 9]), points, rtol=0, atol=1e-8)
    assert motion.tilts
    assert not motion.ground


def test_points_at_one_height_make_a_ground_vehicle():
    assert paths.through_points([0, 4, 9], [[0, 0, 1], [4, 0, 1], [0, 3, 1]]).ground


def test_a_path_that_falls_faster_than_gravity_stays_level():
    assert not paths.through_points(TIMES, paths.paper().position(TIMES)).tilts


@pytest.mark.parametrize(
    ("times", "points", "cause"),
    [
        ([0, 1], np.ones((2, 3)), "at least 3 points"),
        ([0, 1, 2], np.ones((3, 2)), "x, y and z"),
        ([0, 1, 1], np.ones((3, 3)), "does not rise after 1"),
        ([0, 1, 2], np.full((3, 3), np.nan), "not finite"),
    ],
)
def test_a_bad_path_is_refused_with_its_cause(times, points, cause):
    with pytest.raises(InputError, match=cause):
        paths.through_points(times, points)
