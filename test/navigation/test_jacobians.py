"""Each Jacobian against central differences of the function that it belongs to."""

import numpy as np
import pytest
from flying import SIX_AXIS, fly, scenario
from scipy.spatial.transform import Rotation

from quad_range_observer.navigation import Settings
from quad_range_observer.navigation.acquisition.window_model import Problem, WindowModel
from quad_range_observer.navigation.geometry import IDENTITY, ZERO, from_rotvec
from quad_range_observer.navigation.motion.dead_reckoning import GYRO_BIAS, TILT, reckon
from quad_range_observer.navigation.timeline.preintegration import Increment
from quad_range_observer.navigation.timeline.step import Sighting, Step
from quad_range_observer.navigation.tracking.filter import RANGE_BIAS, ErrorStateFilter, State

SIZE = 23
FORWARD = Increment(0.02, from_rotvec(0.01, -0.02, 0.015), (0.03, -0.02, 0.2), (3e-4, -2e-4, 2e-3))
STATE = State(
    (3.0, -4.0, 2.0), (1.0, 2.0, -0.5), from_rotvec(0.3, -0.2, 2.0), (0.1, -0.2, 0.05), ZERO,
    np.linspace(0.01, 0.08, SIZE - RANGE_BIAS),
)  # fmt: skip


def differences(function, size, step=1e-6):
    return np.stack(
        [(function(step * unit) - function(-step * unit)) / (2 * step) for unit in np.eye(size)], -1
    )


def filter_at(state):
    return ErrorStateFilter(Settings(), state, np.eye(SIZE), heading_known=True)


def moved(state, increment):
    filter_ = filter_at(state)
    step = Step(0, increment, ZERO, None, False, 1e-4, 1e-6, 1e-2, False, IDENTITY, [])
    filter_.refresh_slow_noise(abs(increment.dt))
    filter_.predict(step)
    return filter_


def error_between(state, nominal):
    turn = Rotation.from_quat(state.attitude) * Rotation.from_quat(nominal.attitude).inv()
    parts = ("position", "velocity", "accel_bias", "gyro_bias", "slow")
    p, v, a, g, slow = (np.subtract(getattr(state, n), getattr(nominal, n)) for n in parts)
    return np.concatenate([p, v, turn.as_rotvec(), a, g, slow])


def finish(work):
    try:
        while True:
            next(work)
    except StopIteration as done:
        return done.value


@pytest.mark.parametrize("increment", [FORWARD, FORWARD.reversed()])
def test_the_transition(increment):
    nominal = moved(STATE, increment)
    numeric = differences(
        lambda error: error_between(moved(STATE.corrected(error), increment).state, nominal.state),
        SIZE,
    )
    np.testing.assert_allclose(nominal.transition, numeric, atol=1e-8)


def test_a_reversed_increment_leads_back():
    state = State(STATE.position, STATE.velocity, STATE.attitude, ZERO, ZERO, 0 * STATE.slow)
    back = moved(moved(state, FORWARD).state, FORWARD.reversed()).state
    np.testing.assert_allclose(error_between(back, state), 0, atol=1e-12)


def test_the_range():
    sighting = Sighting(0, "b", (-1.0, 2.0, 0.5), 7.0, 0.01, 0.1, (0.3, -0.2, 0.4))
    numeric = differences(
        lambda error: np.array(filter_at(STATE.corrected(error)).predict_range(sighting, 1)[0]),
        SIZE,
    )
    np.testing.assert_allclose(filter_at(STATE).predict_range(sighting, 1)[1], numeric, atol=1e-8)


@pytest.fixture(scope="module")
def problem():
    run = fly(scenario(beacon_count=2, imu=SIX_AXIS, duration_s=6), 0, {"estimator": "augmented"})
    stretch = run.navigator._supervisor.window.last(5.0)
    return Problem(run.navigator.settings, stretch, np.zeros(3), False, None, 0.01)


def test_the_window_model(problem):
    model = WindowModel(problem, finish(reckon(problem.stretch, np.eye(3), np.zeros(3), 9.8)), 1.0)
    x = 0.05 * np.random.default_rng(0).normal(size=model.size)
    x[:7] += [5, -3, 2, 0.3, 0.1, 0, 1.2]
    numeric = differences(lambda dx: -model.residuals(x + dx)[0] * model.stddevs_m, model.size)
    np.testing.assert_allclose(model.jacobian(x, *model.residuals(x)[1:]), numeric, atol=1e-6)


def test_dead_reckoning_by_tilt_and_gyro_bias(problem):
    def end(error):
        start = Rotation.from_rotvec([*error[TILT], 0.0]).as_matrix()
        return finish(reckon(problem.stretch, start, error[GYRO_BIAS], 9.8))

    nominal = end(np.zeros(5))
    for name in ("end_position", "end_velocity"):
        numeric = differences(lambda error, name=name: getattr(end(error), name)[:, 0], 5)
        analytic = getattr(nominal, name)[:, 1:6]
        np.testing.assert_allclose(analytic, numeric, atol=1e-3 * abs(numeric).max())
