from dataclasses import replace

import numpy as np
import pytest
from flying import SIX_AXIS, fly, scenario
from scipy.spatial.transform import Rotation

from quad_range_observer.navigation.augmented.lifted_filter import LiftedFilter, navigation_forms
from quad_range_observer.simulation import paths
from quad_range_observer.simulation.imu import GRADES, ImuGrade
from quad_range_observer.simulation.range_errors import RangeErrors
from quad_range_observer.theory import QuadraticSystem, augment
from quad_range_observer.theory.lifting import lift, lifted_noise, lifted_step

AUGMENTED = {"estimator": "augmented"}
UNBIASED = ImuGrade(accel_noise_density=0.005, gyro_noise_density=2e-4)


def random_step(rng, size, dt):
    """(x, 1)' = F (x, 1) for a turning body, and a noise on x."""
    transition, noise = np.eye(size + 1), np.zeros((size + 1, size + 1))
    transition[:3, 3:6] = dt * np.eye(3)
    transition[:6, -1] = rng.normal(size=6)
    noise[:6, :6] = np.kron([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]], np.diag(rng.random(3)))
    if size == 9:
        turn = Rotation.from_rotvec(rng.normal(size=3)).as_matrix()
        transition[:6, 6:9] = np.vstack([-(dt**2) / 2 * turn, -dt * turn])
        noise[6:9, 6:9] = np.diag(rng.random(3))
    return transition, noise


def test_the_nine_states_are_the_papers():
    eye, zero = np.eye(3), np.zeros((3, 3))
    system = QuadraticSystem(
        np.block([[zero, eye], [zero, zero]]), np.vstack([zero, eye]), np.diag([1.0] * 3 + [0] * 3)
    )
    np.testing.assert_allclose(navigation_forms(False), augment(system).forms)


@pytest.mark.parametrize("size", [6, 9])
def test_the_fast_step_equals_the_general_one(size):
    rng, forms = np.random.default_rng(size), navigation_forms(size == 9)
    lifted = LiftedFilter(
        navigation_forms(size == 9), rng.normal(size=size), np.diag(rng.random(size))
    )
    state, covariance = lifted.columns[:-1, 0].copy(), lifted.covariance[:-1, :-1].copy()
    transition, noise = random_step(rng, size, 0.3)
    lifted.predict(transition, noise)

    step, offset = lifted_step(forms, transition[:-1, :-1], transition[:-1, -1])
    state, covariance = step @ state + offset, step @ covariance @ step.T
    covariance += lifted_noise(forms, state[-size:], covariance[-size:, -size:], noise[:-1, :-1])
    np.testing.assert_allclose(lifted.columns[:-1, 0], state, atol=1e-10)
    np.testing.assert_allclose(lifted.covariance[:-1, :-1], covariance, atol=1e-10)


@pytest.mark.parametrize("size", [6, 9])
@pytest.mark.parametrize("dt", [1e-3, 0.02, 1.0, 30.0])
def test_the_lifted_state_stays_on_the_true_one(size, dt):
    rng = np.random.default_rng(1)
    x = 10 * rng.normal(size=size)
    lifted = LiftedFilter(navigation_forms(size == 9), x, np.zeros((size, size)))
    for _ in range(200):
        transition, noise = random_step(rng, size, dt)
        lifted.predict(transition, 0 * noise)
        x = (transition @ np.append(x, 1.0))[:-1]
    true = lift(navigation_forms(size == 9), x)
    np.testing.assert_allclose(lifted.columns[:-1, 0], true, atol=1e-11 * abs(true).max())


@pytest.mark.parametrize("estimator", ["augmented", "refined"])
@pytest.mark.parametrize("distance_m", [3.0, 100.0, 1000.0])
def test_it_converges_from_far_off(estimator, distance_m):
    """The first estimate is the beacon itself, so it starts as far off as the vehicle is."""
    motion = paths.paper().centred(tuple(distance_m * np.array([0.6, -0.64, 0.48])))
    quiet = {"imu": GRADES["ideal"], "ranges": RangeErrors(stddev_m=0.001)}
    run = fly(scenario(motion=motion, duration_s=30, **quiet), 0, {"estimator": estimator})
    assert np.linalg.norm(run.errors[0]) > 0.5 * distance_m
    assert run.rmse(20) < 0.01 + 2e-4 * distance_m
    assert run.misleading_share() == 0


@pytest.mark.parametrize(
    ("estimator", "imu"), [("augmented", UNBIASED), ("refined", GRADES["mems"])]
)
@pytest.mark.slow
def test_the_covariance_is_honest_over_many_seeds(estimator, imu):
    chosen = scenario(duration_s=50, imu=imu, imu_rate_hz=50)
    parameters = {"estimator": estimator, "frequency": 25}
    assert 0.5 < np.mean([fly(chosen, seed, parameters).nees(30) for seed in range(10)]) < 1.5


def test_a_body_frame_bias_is_estimated():
    run = fly(scenario(imu=replace(UNBIASED, accel_bias_stddev=0.1)), 1, AUGMENTED)
    bias = run.flight.imu.accel_bias_body
    assert np.linalg.norm(run.estimates[-1].accel_bias_body - bias) < 0.2 * np.linalg.norm(bias)
    assert run.rmse(60) < 1.5


def test_enough_beacons_give_a_position_with_no_orientation():
    run = fly(scenario(beacon_count=5, imu=SIX_AXIS, duration_s=20), 0, AUGMENTED)
    assert run.rmse(5) < 0.5
    assert run.misleading_share() == 0


@pytest.mark.parametrize("estimator", ["augmented", "refined"])
def test_the_antenna_offset_and_a_far_origin_cost_nothing(estimator):
    origin = np.array([500_000.0, 5_400_000.0, 300.0])
    motion = paths.drone().centred(tuple(origin + paths.drone().centre_map))
    chosen = scenario(
        motion=motion,
        beacons={"b0": tuple(origin)},
        antenna_offset_body=(0.5, -0.3, 0.4),
        imu=GRADES["ideal"],
        ranges=RangeErrors(stddev_m=0.002),
        duration_s=40,
    )
    assert fly(chosen, 0, {"estimator": estimator}).rmse(25) < 0.03


@pytest.mark.parametrize("estimator", ["augmented", "refined"])
def test_a_ground_vehicle_stays_at_its_height(estimator):
    run = fly(scenario("rover", imu=UNBIASED, duration_s=50), 0, {"estimator": estimator})
    assert abs(run.errors[:, 2]).max() < 1e-6
    assert run.rmse(30) < 0.4
