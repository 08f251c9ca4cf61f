import numpy as np
from numpy.testing import assert_allclose
from theory_cases import PAPER

from quad_range_observer.theory.lifting import lift, lifted_moments, lifted_noise, lifted_step

DRAWS = 200_000


def random_covariance(random, scale):
    root = random.normal(size=(6, 6)) * scale
    return root @ root.T


def assert_covariances_close(actual, expected):
    spread = np.sqrt(np.diag(expected))
    assert_allclose(*(m / np.outer(spread, spread) for m in (actual, expected)), atol=0.03)


def test_the_step_serves_a_transition_that_changes():
    random = np.random.default_rng(0)
    forms = np.array([[[1.0, 0], [0, 0]], [[0, 1], [1, 0]], [[0, 0], [0, 1e6]]])
    x = random.normal(size=2)
    z = lift(forms, x)
    for _ in range(10):
        transition, increment = np.eye(2) + random.normal(size=(2, 2)) / 4, random.normal(size=2)
        matrix, offset = lifted_step(forms, transition, increment)
        x, z = transition @ x + increment, matrix @ z + offset
    assert_allclose(z, lift(forms, x), rtol=1e-9)


def test_the_moments_match_a_simulation():
    random = np.random.default_rng(1)
    mean, covariance = random.normal(size=6), random_covariance(random, 0.5)
    draws = lift(PAPER.forms, random.multivariate_normal(mean, covariance, DRAWS))
    lifted_mean, lifted_covariance = lifted_moments(PAPER.forms, mean, covariance)
    assert_allclose((lifted_mean - draws.mean(axis=0)) / draws.std(axis=0), 0, atol=0.01)
    assert_covariances_close(lifted_covariance, np.cov(draws.T))


def test_the_noise_matches_a_simulation():
    random = np.random.default_rng(2)
    mean, covariance = random.normal(size=6), random_covariance(random, 0.5)
    noise = random_covariance(random, 0.02)
    x = random.multivariate_normal(mean, covariance, DRAWS)
    pushed = x + random.multivariate_normal(np.zeros(6), noise, DRAWS)
    change = lift(PAPER.forms, pushed) - lift(PAPER.forms, x)
    predicted = lifted_noise(PAPER.forms, mean, covariance + noise, noise)
    assert_covariances_close(predicted, np.cov(change.T))
