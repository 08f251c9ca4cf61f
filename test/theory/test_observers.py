import numpy as np
import pytest
from numpy.testing import assert_allclose
from theory_cases import PAPER, paper_input, paper_state, sampled, vehicle

from quad_range_observer.theory import (
    DiscreteObserver,
    QuadraticSystem,
    augment,
    observe_continuous,
    observe_discrete,
)

BOTH = pytest.mark.parametrize("observe", [observe_continuous, observe_discrete])


def paper_output(t):
    return PAPER.system.output(paper_state(t))


def final_error(run):
    return np.abs(run.x[-1] - paper_state(run.times[-1])).max()


@BOTH
def test_the_papers_example_converges_with_the_papers_tuning(observe):
    times = np.linspace(0, 20, 1001)
    run = observe(PAPER, paper_input, paper_output, times, M0=100, V=1e-4, W=1)
    assert not run.x[0].any()
    assert final_error(run) < 0.1
    assert np.linalg.eigvalsh(run.M[-1])[0] > 0


@BOTH
def test_forgetting_alone_converges_and_sets_the_rate(observe):
    times = np.linspace(0, 13, 1001)
    slow, fast = (
        final_error(observe(PAPER, paper_input, paper_output, times, M0=1, V=0, W=1, theta=theta))
        for theta in (0.0, 1.5)
    )
    assert fast < 0.01 < 1 < slow


def test_the_observers_agree_for_a_short_step_and_on_samples():
    times = np.linspace(0, 2, 1001)
    tuning = {"M0": 2.0, "V": 0.3, "W": 5.0, "theta": 0.4, "z0": np.arange(9)}
    reference = observe_continuous(PAPER, paper_input, paper_output, times, **tuning)
    u, y = sampled(paper_input, times), sampled(paper_output, times)
    for observe in (observe_continuous, observe_discrete):
        run = observe(PAPER, u, y, times, **tuning)
        assert_allclose(run.z[-1], reference.z[-1], atol=0.01 * np.abs(reference.z[-1]).max())
        assert_allclose(run.M[-1], reference.M[-1], atol=0.01 * np.abs(reference.M[-1]).max())


@BOTH
def test_an_oscillator_is_found_from_an_output_with_linear_and_constant_terms(observe):
    plant = vehicle(1, spring=1.0)
    system = QuadraticSystem(plant.A, plant.B, plant.C, linear=[-3, 0], constant=4.5)

    def state(t):
        return np.array([np.cos(t) + np.sin(3 * t), 3 * np.cos(3 * t) - np.sin(t)])

    times = np.linspace(0, 10, 501)
    u, y = (lambda t: -8 * np.sin(3 * t)), (lambda t: (state(t)[0] - 3) ** 2 / 2)
    run = observe(augment(system), u, y, times, M0=100, V=0, W=0.01)
    assert_allclose(run.x[-1], state(10), atol=0.01)


def test_the_discrete_observer_is_consistent_with_noise_from_physics():
    plant = vehicle(1)
    system = QuadraticSystem(plant.A, plant.B, [plant.C[0]] * 2, linear=[[0, 0], [-1, 0]])
    augmented, random = augment(system), np.random.default_rng(0)
    prior, noise, scores = np.diag([9.0, 1.0]), np.diag([1e-4, 1e-2]), []
    z0, M0 = augmented.lift_gaussian([0, 0], prior)
    for _ in range(60):
        x = random.multivariate_normal([0, 0], prior)
        observer = DiscreteObserver(augmented, z0=z0, M0=M0)
        for k in range(20):
            u = 4 * np.cos(0.6 * k)
            F, g = system.step(0.25, u)
            x = F @ x + g + random.multivariate_normal([0, 0], noise)
            observer.predict(0.25, u, Q=noise)
            observer.update(
                system.output(x)[k % 2] + random.normal(0, 0.3), R=0.09, outputs=[k % 2]
            )
        error = observer.x - x
        scores.append(error @ np.linalg.solve(observer.M[3:, 3:], error) / 2)
    assert 0.6 < np.mean(scores) < 1.5
