import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation
from theory_cases import PAPER, paper_input, paper_path, sampled, vehicle

from quad_range_observer import InputError, theory
from quad_range_observer.theory import QuadraticSystem, augment

SUFFICIENT = [
    theory.determinant_condition,
    theory.pair_gramian_condition,
    theory.row_integral_condition,
    theory.input_condition,
]
CONDITIONS = [theory.necessary_condition, theory.gramian_condition, *SUFFICIENT]
TILT = Rotation.from_rotvec([0.3, -0.5, 0.2]).as_matrix()
TIMES = np.linspace(0, 10, 501)


def circle(t):
    return -5 * np.array([np.cos(t), np.sin(t), 0])


def two_tones(t):
    return np.sin(np.array([0.7, 1.3, 1.9]) * t) + np.cos(np.array([2.3, 2.9, 3.7]) * t)


# Verdicts in the order of CONDITIONS. Motion in a line or a plane keeps u and its derivatives in
# that subspace, so r_3 = [du/dt, 3u] lacks rank. With one sinusoid an axis, d2u/dt2 = -w^2 u.
PATHS = {
    "paper": (paper_input, [1, 1, 1, 1, 1, 0]),
    "two tones an axis": (two_tones, [1, 1, 1, 1, 1, 1]),
    "hover, or a line at constant speed": (lambda t: np.zeros(3), [0, 0, 0, 0, 0, 0]),
    "line, accelerating": (lambda t: [1.0, 2.0, 0.5], [1, 0, 0, 0, 0, 0]),
    "line, to and fro": (lambda t: TILT[0] * two_tones(t).sum(), [1, 0, 0, 0, 0, 0]),
    "level circle": (circle, [1, 0, 0, 0, 0, 0]),
    "tilted figure in a plane": (lambda t: TILT[:, :2] @ two_tones(t)[:2], [1, 0, 0, 0, 0, 0]),
}


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize("as_samples", [False, True])
def test_each_condition_gives_the_verdict_of_the_algebra(path, as_samples):
    function, expected = PATHS[path]
    u, times = (sampled(function, TIMES), TIMES) if as_samples else (function, [0, 10])
    verdicts = [condition(PAPER, u, times, window=9) for condition in CONDITIONS]
    assert [verdict.holds for verdict in verdicts] == expected
    assert all(verdict.margin > 0 for verdict in verdicts if verdict)


@pytest.mark.parametrize("size", [1e-9, 1e9])
def test_verdicts_do_not_depend_on_the_size_of_the_input(size):
    u = size * sampled(paper_input, TIMES)
    assert [condition(PAPER, u, TIMES).holds for condition in CONDITIONS] == PATHS["paper"][1]


@pytest.mark.parametrize("condition", SUFFICIENT)
@pytest.mark.parametrize("path", list(PATHS)[2:])
def test_white_noise_does_not_pass_for_derivatives(condition, path):
    noise = np.random.default_rng(0).normal(0, 0.05, (len(TIMES), 3))
    assert not condition(PAPER, sampled(PATHS[path][0], TIMES) + noise, TIMES)


def test_noisy_samples_of_a_rich_input_keep_their_margin():
    noisy = sampled(paper_input, TIMES) + np.random.default_rng(0).normal(0, 0.05, (len(TIMES), 3))
    verdict = theory.row_integral_condition(PAPER, noisy, TIMES)
    clean = theory.row_integral_condition(PAPER, paper_input, [0, 10])
    assert verdict.holds
    assert verdict.margin == pytest.approx(clean.margin, rel=0.02)


def test_r3_is_jerk_and_three_times_acceleration():
    u, jerk = sampled(paper_input, TIMES), sampled(lambda t: paper_path(t, 3), TIMES)
    for given in (paper_input, u):
        rows = [theory.excitation_rows(PAPER, given, TIMES, i) for i in (0, 1, 2, None)]
        assert not np.any(rows[:2])
        assert_allclose(rows[2], np.hstack([u, 0 * u]), atol=1e-6)
        assert_allclose(rows[3], np.hstack([jerk, 3 * u]), atol=1e-5)
    blocks = [[[0, 3]], [[1, 0]], [[0, 0]]]
    assert_array_equal(theory.gamma_matrices(PAPER), [np.kron(b, np.eye(3)) for b in blocks])


def test_the_rows_obey_their_recursion_on_any_system():
    random = np.random.default_rng(1)
    system = QuadraticSystem(*random.normal(size=(3, 3, 3)))
    augmented, times = augment(system), np.linspace(0, 1, 2001)
    third, fourth = (theory.excitation_rows(augmented, two_tones, times, i) for i in (3, 4))
    driven = sampled(two_tones, times) @ system.B.T @ system.form(3)[0]
    expected = third @ system.A + np.gradient(third, times, axis=0, edge_order=2) + driven
    assert_allclose(fourth, expected, atol=1e-5 * np.abs(expected).max())


def test_margins_equal_their_integrals():
    period = [0, 2 * np.pi]
    # The six entries of r_3 are orthogonal sinusoids, and the smallest has amplitude 20.
    margin = theory.row_integral_condition(PAPER, paper_input, period).margin
    assert margin == pytest.approx(np.pi * 20**2, rel=1e-8)
    # |u'B'C_1|^2 + |u'B'C_2|^2 = 5 |u|^2
    margin = theory.necessary_condition(PAPER, paper_input, period).margin
    assert margin == pytest.approx(5 * np.pi * (20**2 + 40**2 + 64**2), rel=1e-8)

    times = (np.arange(2000) + 0.5) * 2 * np.pi / 2000
    u = [sampled(lambda t, k=k: paper_path(t, 2 + k), times) for k in range(7)]
    rows = np.stack([np.hstack([u[k + 1], (3 + k) * u[k]]) for k in range(6)], axis=1)
    margin = theory.determinant_condition(PAPER, paper_input, period).margin
    assert margin == pytest.approx(2 * np.pi * np.mean(np.linalg.det(rows) ** 2), rel=1e-3)
    carried = np.hstack([u[1], times[:, None] * u[1] + 3 * u[0]])
    least = np.linalg.eigvalsh(carried.T @ carried * 2 * np.pi / 2000)[0]
    margin = theory.pair_gramian_condition(PAPER, paper_input, period).margin
    assert margin == pytest.approx(least, rel=1e-4)
    least = np.linalg.eigvalsh(theory.observability_gramian(PAPER, paper_input, period))[0]
    margin = theory.gramian_condition(PAPER, paper_input, period).margin
    assert margin == pytest.approx(least, rel=1e-4)
    # One axis, u = sin t + sin 2t: the rows of U U' / pi are [2 0 -5], [0 5 0], [-5 0 17].
    line = augment(vehicle(1))
    margin = theory.input_condition(line, lambda t: np.sin(t) + np.sin(2 * t), period).margin
    assert margin == pytest.approx(np.pi * (19 - np.sqrt(325)) / 2, rel=1e-8)


@pytest.mark.parametrize("condition", CONDITIONS[:-1])
def test_every_window_must_be_excited(condition):
    times = np.linspace(0, 16, 801)
    u = sampled(paper_input, times) * np.clip(1 - times / 10, 0, None)[:, None] ** 9
    verdict = condition(PAPER, u, times, window=4)
    assert not verdict.holds
    assert verdict.starts[[0, -1]] == pytest.approx([0, 12])
    assert verdict.margins[0] > 1e6 * verdict.margins[-1]


def test_an_input_that_never_reaches_the_output_fails_the_necessary_condition():
    system = QuadraticSystem(np.zeros((3, 3)), TILT[:, 2], TILT @ np.diag([1, 1, 0]) @ TILT.T)
    verdict = theory.necessary_condition(augment(system), np.sin, TIMES)
    assert (verdict.holds, verdict.margin) == (False, 0.0)


def test_stamps_since_1970_serve_as_well():
    u = sampled(paper_input, TIMES)
    for condition in (theory.gramian_condition, theory.row_integral_condition):
        late = condition(PAPER, u, TIMES + 1.7e9)
        assert late.holds
        assert late.margin == pytest.approx(condition(PAPER, u, TIMES).margin, rel=1e-3)


@pytest.mark.parametrize("condition", SUFFICIENT)
@pytest.mark.parametrize(
    ("system", "cause"),
    [
        (vehicle(drag=0.5), "Assumption 1"),
        (QuadraticSystem(vehicle().A, vehicle().B, [np.eye(6)] * 2), "2 outputs"),
        (QuadraticSystem(vehicle().A, vehicle().B, np.eye(6), linear=np.ones(6)), "linear terms"),
    ],
)
def test_systems_beyond_the_paper_are_sent_to_the_gramian(condition, system, cause):
    with pytest.raises(InputError, match=f"{cause}.*use gramian_condition"):
        condition(augment(system), paper_input, [0, 6])


@pytest.mark.parametrize("condition", [theory.row_integral_condition, theory.input_condition])
def test_complex_eigenvalues_are_refused_but_not_those_that_rounding_makes(condition):
    spinning = QuadraticSystem([[0, 1, 0], [-1, 0, 0], [0, 0, 0]], np.eye(3), np.eye(3))
    with pytest.raises(InputError, match="complex eigenvalue"):
        condition(augment(spinning), two_tones, [0, 10])
    A = TILT.T @ np.eye(3, k=1) @ TILT
    assert np.abs(np.linalg.eigvals(A).imag).max() > 1e-7
    chain = augment(QuadraticSystem(A, TILT[2], np.outer(TILT[0], TILT[0])))
    assert condition(chain, lambda t: two_tones(t).sum(), [0, 10])


def test_other_hypotheses_are_refused():
    blind = QuadraticSystem(np.zeros((2, 2)), np.eye(2), np.diag([1, 0]))
    with pytest.raises(InputError, match=r"\(A, Gamma\) of observability rank 1"):
        theory.input_condition(augment(blind), lambda t: two_tones(t)[:2], [0, 10])
    with pytest.raises(InputError, match=r"kappa is 4.*at least 8"):
        theory.determinant_condition(PAPER, paper_input, [0, 6], kappa=4)
    with pytest.raises(InputError, match=r"u is not smooth near t = 1\.23"):
        theory.pair_gramian_condition(PAPER, lambda t: paper_input(t) * (t > 1.234), [0, 3])
