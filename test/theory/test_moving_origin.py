"""Outputs about a point that moves, as ranges to a moving beacon are."""

import numpy as np
import pytest

from quad_range_observer import theory
from quad_range_observer.errors import InputError

ONE, ZERO = np.eye(2), np.zeros((2, 2))
A, B = np.block([[ZERO, ONE], [ZERO, ZERO]]), np.vstack([ZERO, ONE])
C = np.block([[ONE, ZERO], [ZERO, ZERO]])
TIMES = np.linspace(2.0, 8.0, 601)


@pytest.mark.parametrize("seed", range(5))
def test_the_output_about_any_point_is_linear_in_the_lifted_state(seed):
    rng = np.random.default_rng(seed)
    system = theory.QuadraticSystem(
        A, B, rng.normal(size=(2, 4, 4)), linear=rng.normal(size=(2, 4)), constant=[1.0, -2.0]
    )
    augmented, (x, b) = theory.augment(system), rng.normal(size=(2, 4))
    H, constant = augmented.output_about(b)
    np.testing.assert_allclose(H @ augmented.lift(x) + constant, system.output(x - b), atol=1e-9)


@pytest.mark.parametrize("sampled", [False, True])
def test_a_beacon_that_accelerates_excites_as_the_opposite_input_does(sampled):
    """b(t) and its rate start at 0, so both Gramians are those of the same state."""
    rates = np.array([0.9, 1.7])

    def beacon(t):
        return np.append((1 - np.cos(rates * (t - TIMES[0]))) / rates**2, [0.0, 0.0])

    def opposite(t):
        return -np.cos(rates * (t - TIMES[0]))

    augmented = theory.augment(theory.QuadraticSystem(A, B, C))
    rest = np.zeros((len(TIMES), 2)) if sampled else lambda _: np.zeros(2)
    moved = theory.observability_gramian(augmented, rest, TIMES, about=beacon)
    driven = theory.observability_gramian(augmented, opposite, TIMES)
    np.testing.assert_allclose(moved, driven, atol=1e-6 * abs(driven).max())


def test_a_point_of_the_wrong_size_is_named():
    with pytest.raises(InputError, match="about"):
        theory.augment(theory.QuadraticSystem(A, B, C)).output_about([1.0, 2.0])
