import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp
from theory_cases import PAPER, vehicle

from quad_range_observer.theory import QuadraticSystem, augment


def case(seed, *, n, p, q, density, nilpotent, rotated, affine):
    """A random system of the given kind, a state and two inputs."""
    random = np.random.default_rng(seed)
    A = random.normal(size=(n, n)) * (random.random((n, n)) < density)
    C = random.normal(size=(q, n, n)) * (random.random((q, n, n)) < density)
    if nilpotent:
        A = np.triu(A, 1)
    if rotated:
        rotation = np.linalg.qr(random.normal(size=(n, n)))[0]
        A, C = rotation.T @ A @ rotation, rotation.T @ C @ rotation
    terms = {"linear": random.normal(size=(q, n)), "constant": random.normal(size=q)}
    system = QuadraticSystem(A, random.normal(size=(n, p)), C, **(terms if affine else {}))
    return system, random.normal(size=n), random.normal(size=p), random.normal(size=p)


def random_case(seed):
    """Nilpotent or not, sparse or dense, with 1 to 3 outputs.

    Hypothesis would not draw the same seeds everywhere, even derandomised: it mixes in constants
    from whichever modules are loaded.
    """
    random = np.random.default_rng([seed, 1])
    n, p, q = random.integers(1, [6, 4, 4])
    sparse, nilpotent, rotated, affine = random.random(4) < 0.5
    kind = {"nilpotent": nilpotent, "rotated": rotated, "affine": affine}
    return case(seed, n=n, p=p, q=q, density=0.4 if sparse else 1.0, **kind)


def weak_chain(seed, q, density, rotated):
    return case(seed, n=5, p=1, q=q, density=density, nilpotent=True, rotated=rotated, affine=False)


# Nilpotent systems with a weak link, on which Arnoldi's basis alone leaks 1e-7 to 1e-3 of its
# derivative. Turning the basis fixes the first two; the others need more states.
WEAK_CHAINS = [
    weak_chain(64, q=1, density=1.0, rotated=False),
    weak_chain(163, q=1, density=1.0, rotated=True),
    weak_chain(315, q=2, density=0.4, rotated=True),
    weak_chain(2157, q=2, density=0.4, rotated=False),
]
CASES = WEAK_CHAINS + [random_case(seed) for seed in range(200)]


def assert_lifted_close(augmented, actual, expected, *states):
    """To 1e-8 of each added state's own size, as the forms may differ by orders of magnitude."""
    reach = max(np.linalg.norm(state) for state in states)
    sizes = np.append(
        np.linalg.norm(augmented.forms, axis=(1, 2)) * reach**2, [reach] * len(states[0])
    )
    assert_allclose(actual / sizes, expected / sizes, rtol=0, atol=1e-8)


@pytest.mark.parametrize("index", range(len(CASES)))
def test_the_lifted_state_obeys_the_augmented_dynamics(index):
    system, x, u, _ = CASES[index]
    augmented = augment(system)
    rate = system.A @ x + system.B @ u
    # A central difference of a quadratic is exact for any step.
    derivative = (augmented.lift(x + rate) - augmented.lift(x - rate)) / 2
    z = augmented.lift(x)
    predicted = augmented.state_matrix(u) @ z + augmented.input_matrix @ u
    assert_lifted_close(augmented, predicted, derivative, x, rate)
    assert_allclose(augmented.output_matrix @ z + system.constant, system.output(x), 1e-8, 1e-10)


@pytest.mark.parametrize("index", range(len(CASES)))
def test_the_discrete_step_is_exact(index):
    system, x, u, u_end = CASES[index]
    dt = (2.0, 0.7, 1.3, 0.02, 1e-4)[index % 5]
    augmented = augment(system)

    def rate(t, state):
        return system.A @ state + system.B @ (u + (u_end - u) * t / dt)

    after = solve_ivp(rate, (0, dt), x, method="DOP853", rtol=1e-12, atol=1e-13).y[:, -1]
    matrix, offset = augmented.step(dt, u, u_end)
    stepped = matrix @ augmented.lift(x) + offset
    assert_lifted_close(augmented, stepped, augmented.lift(after), x, after)


@pytest.mark.parametrize("chain", WEAK_CHAINS[:2])
def test_correcting_a_weak_chain_keeps_its_2n_minus_1_states(chain):
    assert augment(chain[0]).order == 9


@pytest.mark.parametrize("index", range(50))
def test_the_binomial_formula_equals_the_recursion(index):
    system, i = CASES[index][0], index % 7
    size = (2 * np.linalg.norm(system.A)) ** i * np.linalg.norm(system.C)
    assert_allclose(system.form_binomial(i), system.form(i), rtol=0, atol=1e-12 * size)


def test_the_papers_example_has_the_papers_matrices():
    blocks = [[[1, 0], [0, 0]], [[0, 1], [1, 0]], [[0, 0], [0, 2]]]
    assert PAPER.order == 3
    assert_array_equal(PAPER.forms, [np.kron(block, np.eye(3)) for block in blocks])
    assert not PAPER.system.form(3).any()
    expected = np.zeros((9, 9))
    expected[0, 1] = expected[1, 2] = 1
    expected[1, 3:6], expected[2, 6:], expected[3:6, 6:] = [1, 2, 3], [2, 4, 6], np.eye(3)
    assert_array_equal(PAPER.state_matrix([1, 2, 3]), expected)
    assert_array_equal(PAPER.input_matrix, np.eye(9)[:, 6:])
    assert_array_equal(PAPER.output_matrix, np.eye(9)[:1])


@pytest.mark.parametrize("time_unit", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize("output_unit", [1e-20, 1e20])
@pytest.mark.parametrize("state_units", [(1, 1, 1), (1e-5, 1e4, 1e-3)])
@pytest.mark.parametrize(("damping", "order"), [(0.0, 5), (0.7, 6)])
def test_the_order_does_not_depend_on_units(time_unit, output_unit, state_units, damping, order):
    A = np.array([[0, 1, 0], [0, 0, 1], [0, 0, -damping]])
    T = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0] * state_units
    C = T.T @ np.diag([output_unit, 0, 0]) @ T
    system = QuadraticSystem(time_unit * np.linalg.inv(T) @ A @ T, np.ones(3), C)
    assert augment(system).order == order


def test_a_rotation_that_keeps_the_output_needs_one_state():
    assert augment(QuadraticSystem([[0, 3], [-3, 0]], [0, 1], np.eye(2))).order == 1


def test_a_wider_tolerance_sees_through_rounded_matrices():
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]
    exact = vehicle(2)
    A, C = ((rotation.T @ matrix @ rotation).round(7) for matrix in (exact.A, exact.C))
    rounded = QuadraticSystem(A, exact.B, C)
    assert augment(rounded).order > 3
    assert augment(rounded, tolerance=1e-4).order == 3


@pytest.mark.parametrize(
    ("system", "last_row"),
    [(vehicle(drag=0.5), [0, -0.5, -1.5]), (vehicle(spring=9.0), [0, -36, 0])],
    ids=["drag", "oscillator"],
)
def test_a_companion_matrix_closes_forms_that_never_vanish(system, last_row):
    augmented = augment(system)
    assert_allclose(augmented.closure, [[0, 1, 0], [0, 0, 1], last_row], atol=1e-12)
    assert_allclose(augmented.forms, [system.form(i)[0] for i in range(3)])


def test_outputs_share_the_smallest_basis():
    plant = vehicle()
    range_squared, speed_squared = plant.C[0], plant.form(2)[0] / 2
    height_squared = np.diag([0, 0, 1.0, 0, 0, 0])

    def order(*outputs):
        return augment(QuadraticSystem(plant.A, plant.B, outputs)).order

    assert order(range_squared, speed_squared) == order(speed_squared, range_squared) == 3
    assert order(range_squared, height_squared, range_squared - height_squared) == 6


def test_a_large_generic_system_gets_every_form_on_a_usable_basis():
    random = np.random.default_rng(3)
    system = QuadraticSystem(random.normal(size=(8, 8)), np.ones(8), random.normal(size=(8, 8)))
    augmented = augment(system)
    assert augmented.order == 36
    assert np.linalg.cond(augmented.forms.reshape(36, -1)) < 1e3
    x = random.normal(size=8)
    assert_allclose(augmented.output_matrix @ augmented.lift(x), system.output(x))


def test_a_linear_output_adds_no_state():
    augmented = augment(QuadraticSystem([[0, 1], [0, 0]], [0, 1], np.zeros((2, 2)), linear=[1, 0]))
    assert augmented.order == 0
    assert_allclose(augmented.step(2.0, 1.0)[1], [2, 2])


def test_an_asymmetric_c_is_symmetrised_and_the_argument_kept():
    C = np.array([[1.0, 4.0], [0.0, 2.0]])
    system = QuadraticSystem(np.zeros((2, 2)), [0, 1], C)
    assert_array_equal(system.C, [[[1, 2], [2, 2]]])
    assert C[1, 0] == 0
    assert C.flags.writeable
