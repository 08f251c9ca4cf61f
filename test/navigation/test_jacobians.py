"""Each Jacobian against central differences of the function that it belongs to."""

from dataclasses import replace

import numpy as np
import pytest
from flying import fly, scenario
from scipy.spatial.transform import Rotation

from quad_range_observer.geometry.rotation import IDENTITY, from_rotvec, multiply
from quad_range_observer.geometry.vectors import ZERO
from quad_range_observer.navigation import Settings
from quad_range_observer.navigation.acquisition.window_model import FitProblem, WindowModel
from quad_range_observer.navigation.layout import KINEMATICS, Layout
from quad_range_observer.navigation.measurements.link import Link
from quad_range_observer.navigation.measurements.model import Measurement
from quad_range_observer.navigation.measurements.orientation import OrientationModel
from quad_range_observer.navigation.measurements.range import SCALE, RangeModel
from quad_range_observer.navigation.motion.dead_reckoning import GYRO_BIAS
from quad_range_observer.navigation.motion.inertial import InertialMotion
from quad_range_observer.navigation.state import Increment, State
from quad_range_observer.navigation.timeline.step import Step
from quad_range_observer.navigation.tracking.filter import ErrorStateFilter

ANTENNA = {"range.antenna_offset": (0.3, -0.2, 0.4)}
SETTINGS = Settings.from_flat(ANTENNA)
MOTION = InertialMotion(SETTINGS)
LAYOUT = Layout(MOTION.biases)
SIZE = LAYOUT.motion.stop
FORWARD = Increment(0.02, from_rotvec(0.01, -0.02, 0.015), (0.03, -0.02, 0.2), (3e-4, -2e-4, 2e-3))
BIASES = {"accel": (0.1, -0.2, 0.05), "gyro": ZERO}
STATE = State((3.0, -4.0, 2.0), (1.0, 2.0, -0.5), from_rotvec(0.3, -0.2, 2.0), BIASES, np.zeros(0))


def differences(function, size, step=1e-6):
    return np.stack(
        [(function(step * unit) - function(-step * unit)) / (2 * step) for unit in np.eye(size)], -1
    )


def step_of(increment):
    return Step(0, SETTINGS, increment, ZERO, None, False, IDENTITY, 1e-4, 1e-6, False, [])


def moved(state, increment, count=1):
    for _ in range(count):
        state = MOTION.move(state, step_of(increment))
    return state


def error_between(state, nominal):
    turn = Rotation.from_quat(state.attitude) * Rotation.from_quat(nominal.attitude).inv()
    translation = np.subtract(state.position + state.velocity, nominal.position + nominal.velocity)
    biases = [np.subtract(state.biases[name], nominal.biases[name]) for name in MOTION.biases]
    return np.concatenate([translation, turn.as_rotvec(), *biases])


def finish(work):
    try:
        while True:
            next(work)
    except StopIteration as done:
        return done.value


def transitions(increment, count):
    end = moved(STATE, increment, count)
    numeric = differences(
        lambda error: error_between(moved(STATE.corrected(error, LAYOUT), increment, count), end),
        SIZE,
    )
    return MOTION.transition(STATE, end, [step_of(increment)] * count)[0], numeric


@pytest.mark.parametrize("increment", [FORWARD, FORWARD.reversed()])
def test_the_transition_over_one_step(increment):
    np.testing.assert_allclose(*transitions(increment, 1), atol=1e-8)


def test_the_transition_over_an_interval_is_exact_but_for_the_biases_second_order():
    count = round(MOTION.interval_s / FORWARD.dt)
    analytic, numeric = transitions(FORWARD, count)
    np.testing.assert_allclose(analytic[:, KINEMATICS], numeric[:, KINEMATICS], atol=1e-8)
    np.testing.assert_allclose(analytic, numeric, atol=9.81 * MOTION.interval_s**2 / 2)


def test_a_reversed_increment_leads_back():
    state = replace(STATE, biases=dict.fromkeys(BIASES, ZERO))
    back = moved(moved(state, FORWARD), FORWARD.reversed())
    np.testing.assert_allclose(error_between(back, state), 0, atol=1e-12)


def measurements():
    late = FORWARD.reversed().then(FORWARD.reversed(0.5))
    yield Measurement(
        RangeModel(SETTINGS),
        "b",
        0,
        7.0,
        0.01,
        0.01,
        Link((-1.0, 2.0, 0.5), SETTINGS.range.antenna_offset),
        late,
    )
    then = multiply(multiply(STATE.attitude, FORWARD.rotation), FORWARD.rotation)
    yield from OrientationModel(SETTINGS).measure(0, then, ZERO, SETTINGS)


@pytest.mark.parametrize("measurement", list(measurements()), ids=lambda each: each.source)
def test_a_measurement_two_steps_into_an_interval(measurement):
    def innovation(error):
        start = STATE.corrected(np.append(error, np.zeros(SIZE - len(error))), LAYOUT)
        filter_ = ErrorStateFilter(MOTION, start, np.eye(SIZE), {})
        filter_.predict(step_of(FORWARD))
        filter_.predict(step_of(FORWARD))
        return filter_.innovate(measurement)

    numeric = differences(lambda error: -np.array(innovation(error).value), KINEMATICS.stop)
    # With P = I, P H' is the Jacobian.
    np.testing.assert_allclose(innovation(np.zeros(1)).cross_covariance[:9], numeric, atol=1e-8)


@pytest.fixture(scope="module")
def problem():
    parameters = {"estimator": "augmented", "imu.orientation": "absolute", **ANTENNA}
    navigator = fly(scenario(beacon_count=2, duration_s=6), 0, parameters).navigator
    window = navigator._estimator.buffer.last(5.0)
    return FitProblem(navigator.settings, MOTION, window, ZERO, None, True, 1)


def test_the_window_model(problem):
    path = finish(MOTION.dead_reckon(problem.window, ZERO))
    model = finish(WindowModel(problem, path).assembled())
    x = 0.05 * np.random.default_rng(0).normal(size=model.size)
    x[:7] += [5, -3, 2, 0.3, 0.1, 0, 1.2]
    x[model.end(x).attitude_errors] = 0.0  # The antenna's arm is linearised about no turn.
    for error in model.errors:  # Its prior keeps this one at zero.
        x[error.columns] *= error.key[0] != SCALE.name
    numeric = differences(lambda dx: -model.evaluate(x + dx)[0] * model.stddevs, model.size)
    np.testing.assert_allclose(model.jacobian(model.evaluate(x)[1]).T, numeric, atol=1e-6)


def test_dead_reckoning_by_tilt_and_gyro_bias(problem):
    path = finish(MOTION.dead_reckon(problem.window, ZERO))
    for name in ("position", "velocity"):

        def at_the_end(errors, name=name):
            return getattr(finish(path.relinearised(errors)).sample(np.array([-1])), name)[0, :, 0]

        numeric = differences(at_the_end, GYRO_BIAS.stop)
        analytic = getattr(path.sample(np.array([-1])), name)[1 : 1 + GYRO_BIAS.stop, :, 0].T
        np.testing.assert_allclose(analytic, numeric, atol=1e-3 * abs(numeric).max())
