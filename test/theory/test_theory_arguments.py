import subprocess
import sys

import numpy as np
import pytest
from theory_cases import PAPER, paper_input

from quad_range_observer import InputError, theory
from quad_range_observer.theory import DiscreteObserver, QuadraticSystem, augment

I2, U, TIMES = np.eye(2), np.ones((5, 3)), np.arange(5.0)
UNSTABLE = augment(QuadraticSystem(50.0, 1.0, 1.0))


def observe(**changes):
    arguments = {"u": U, "y": TIMES, "times": TIMES, "M0": 1, "V": 1, "W": 1} | changes
    return theory.observe_continuous(PAPER, **arguments)


@pytest.mark.parametrize(
    ("start", "call"),
    [
        ("A has shape", lambda: QuadraticSystem(np.ones((2, 3)), I2, I2)),
        ("A has shape", lambda: QuadraticSystem([], I2, I2)),
        ("A has an entry", lambda: QuadraticSystem([[0, np.nan], [0, 0]], I2, I2)),
        ("A must be real", lambda: QuadraticSystem(I2 * 1j, I2, I2)),
        ("B has shape", lambda: QuadraticSystem(I2, np.ones((3, 1)), I2)),
        ("B must be real", lambda: QuadraticSystem(I2, "up", I2)),
        ("C has shape", lambda: QuadraticSystem(I2, I2, np.eye(3))),
        ("C has shape", lambda: QuadraticSystem(I2, I2, [])),
        ("C must be real", lambda: QuadraticSystem(I2, I2, [I2, np.eye(3)])),
        ("C has an entry", lambda: QuadraticSystem(I2, I2, None)),
        ("linear has shape", lambda: QuadraticSystem(I2, I2, I2, linear=I2)),
        ("constant has an entry", lambda: QuadraticSystem(I2, I2, I2, constant=np.inf)),
        ("system is a", lambda: augment(I2)),
        ("tolerance is", lambda: augment(PAPER.system, tolerance=2)),
        ("i is", lambda: PAPER.system.form(-1)),
        ("i is", lambda: PAPER.system.form_binomial(1.5)),
        ("x has shape", lambda: PAPER.lift([1, 2])),
        ("u has shape", lambda: PAPER.state_matrix([1, 2])),
        ("dt is", lambda: PAPER.step(-1, U[0])),
        ("dt is", lambda: UNSTABLE.step(100, 1)),
        ("u_end has an entry", lambda: PAPER.step(1, U[0], [0, 0, np.nan])),
        ("covariance must be positive", lambda: PAPER.lift_gaussian(np.zeros(6), -1)),
        ("augmented is a", lambda: theory.gramian_condition(PAPER.system, U, TIMES)),
        ("times has shape", lambda: theory.gramian_condition(PAPER, U[:1], [0])),
        ("times must increase", lambda: theory.gramian_condition(PAPER, U, TIMES[::-1])),
        ("times spans", lambda: theory.observability_gramian(UNSTABLE, TIMES, TIMES * 5)),
        ("times spans", lambda: theory.observability_gramian(UNSTABLE, np.sin, TIMES)),
        ("u .* has shape", lambda: theory.necessary_condition(PAPER, U.T, TIMES)),
        (r"u\(0\) has shape", lambda: theory.transition_matrix(PAPER, np.sin, TIMES)),
        ("u has 5 samples", lambda: theory.row_integral_condition(PAPER, U, TIMES)),
        ("window is", lambda: theory.input_condition(PAPER, paper_input, TIMES, window=9)),
        ("window is", lambda: theory.gramian_condition(PAPER, U, TIMES, window=0)),
        ("y .* has an entry", lambda: observe(y=TIMES * np.nan)),
        ("M0 has shape", lambda: observe(M0=np.eye(6))),
        ("V must be symmetric", lambda: observe(V=np.triu(np.ones((9, 9))))),
        ("W must be positive definite", lambda: observe(W=0)),
        ("theta is", lambda: observe(theta=-1)),
        ("z0 has shape", lambda: observe(z0=np.zeros(6))),
        ("outputs is", lambda: DiscreteObserver(PAPER, M0=1).update(1, R=1, outputs=[1])),
        ("theta or dt", lambda: DiscreteObserver(PAPER, M0=1).predict(1, U[0], theta=1e4)),
    ],
)
def test_bad_input_is_named(start, call):
    with pytest.raises(InputError, match=f"^{start}"):
        call()


def test_the_library_imports_neither_ros_nor_plotting():
    heavy = "{'rclpy', 'rosbags', 'matplotlib'}"
    code = f"import sys, quad_range_observer.theory; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
