import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from theory_cases import PAPER, paper_input, sampled, vehicle

from quad_range_observer.theory import (
    QuadraticSystem,
    augment,
    observability_gramian,
    transition_matrix,
)

DAMPED = vehicle(drag=0.3, spring=2.0)
TWO_OUTPUTS = augment(
    QuadraticSystem(
        DAMPED.A, DAMPED.B, [DAMPED.C[0], np.diag([0, 0, 0, 1.0, 0, 0])], linear=np.eye(2, 6)
    )
)


def by_definition(augmented, u, start, end):
    size, H = len(augmented.input_matrix), augmented.output_matrix

    def rate(t, flat):
        transition = flat.reshape(2, size, size)[0]
        seen = H @ transition
        return np.ravel([augmented.state_matrix(u(t)) @ transition, seen.T @ seen])

    initial = np.ravel([np.eye(size), np.zeros((size, size))])
    final = solve_ivp(rate, (start, end), initial, method="DOP853", rtol=1e-11, atol=1e-12).y
    return final[:, -1].reshape(2, size, size)


@pytest.mark.parametrize("augmented", [PAPER, TWO_OUTPUTS], ids=["paper", "two outputs"])
@pytest.mark.parametrize("as_samples", [False, True])
def test_both_match_their_differential_equations(augmented, as_samples):
    times = np.array([1.0, 1.3, 2.2, 2.3, 4.0])
    u = reference = paper_input
    if as_samples:
        u = sampled(paper_input, times)

        def reference(t):
            return [np.interp(t, times, axis) for axis in u.T]

    expected = by_definition(augmented, reference, 1.0, 4.0)
    for function, matrix in zip((transition_matrix, observability_gramian), expected, strict=True):
        assert_allclose(function(augmented, u, times), matrix, 1e-6, 1e-9 * np.abs(matrix).max())


def test_the_transition_matrix_has_the_papers_blocks():
    matrix = transition_matrix(PAPER, paper_input, [1.0, 3.0])
    assert_allclose(matrix[:3, :3], [[1, 2, 2], [0, 1, 2], [0, 0, 1]], atol=1e-10)
    assert_allclose(matrix[3:, 3:], expm(2 * PAPER.system.A), atol=1e-10)
    assert not matrix[3:, :3].any()


def test_without_input_the_gramian_has_rank_m():
    assert np.linalg.matrix_rank(observability_gramian(PAPER, np.zeros((2, 3)), [0, 5])) == 3
