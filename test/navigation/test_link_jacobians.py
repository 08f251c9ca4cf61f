"""The Jacobians of free motion, several tags and uncertain beacons, against differences."""

from dataclasses import replace

import numpy as np
import pytest
from flying import fly, scenario
from scipy.spatial.transform import Rotation
from test_jacobians import differences, finish

from quad_range_observer.geometry.rotation import IDENTITY, from_rotvec, matrix_rows
from quad_range_observer.geometry.vectors import ZERO
from quad_range_observer.navigation import Settings
from quad_range_observer.navigation.acquisition.window_model import FitProblem, WindowModel
from quad_range_observer.navigation.layout import Layout
from quad_range_observer.navigation.measurements.link import Link
from quad_range_observer.navigation.measurements.model import Measurement
from quad_range_observer.navigation.measurements.range import BEACON_SHIFTS, SCALE, RangeModel
from quad_range_observer.navigation.motion.free import FreeMotion
from quad_range_observer.navigation.motion.model import Rewound
from quad_range_observer.navigation.state import Increment, State
from quad_range_observer.navigation.timeline.step import Step
from quad_range_observer.navigation.tracking.filter import ErrorStateFilter

TAGS = {"front": (0.4, 0.1, 0.2), "rear": (-0.3, 0.0, 0.1)}
SETTINGS = Settings(tags=TAGS).updated({"imu.topic": "none", "odometry.topic": "none"})
MOTION, LAYOUT = FreeMotion(SETTINGS), Layout(FreeMotion.biases)
SIZE = LAYOUT.motion.stop
FREE = [k for k in range(SIZE) if k not in MOTION.fixed]
STATE = State(
    (3.0, -4.0, 2.0),
    (1.0, 2.0, -0.5),
    from_rotvec(0, 0, 2.0),
    {"gyro": (0.0, 0.0, 0.7)},
    np.zeros(0),
)
LINK = Link((-1.0, 2.0, 0.5), TAGS["front"], ZERO, (0.5, 0.3, 0.8))


def step_of(dt):
    return Step(0, SETTINGS, Increment(dt), ZERO, None, False, IDENTITY, 0.5, 0.0, False, [])


@pytest.mark.parametrize("dt", [0.02, -0.02])
def test_the_transition_of_free_motion(dt):
    end = MOTION.move(STATE, step_of(dt))

    def error_at_the_end(error):
        moved = MOTION.move(STATE.corrected(error, LAYOUT), step_of(dt))
        turn = Rotation.from_quat(moved.attitude) * Rotation.from_quat(end.attitude).inv()
        translation = np.subtract(moved.position + moved.velocity, end.position + end.velocity)
        bias = np.subtract(moved.biases["gyro"], end.biases["gyro"])
        return np.concatenate([translation, turn.as_rotvec(), bias])

    F, Q = MOTION.transition(STATE, end, [step_of(dt)])
    free = np.ix_(FREE, FREE)
    np.testing.assert_allclose(F[free], differences(error_at_the_end, SIZE)[free], atol=1e-8)
    assert np.linalg.eigvalsh(Q)[0] > 0


def test_the_noise_of_two_steps_is_that_of_one_twice_as_long():
    F, Q = MOTION.transition(STATE, STATE, [step_of(0.5)])
    whole = MOTION.transition(STATE, STATE, [step_of(1.0)])[1]
    np.testing.assert_allclose(F @ Q @ F.T + Q, whole, atol=1e-12)


def test_a_late_range_of_a_tag_in_free_motion():
    late = Measurement(
        RangeModel(SETTINGS), "b", 0, 7.0, 0.01, 0.01, LINK, Increment(-0.2), "front"
    )

    def innovation(error):
        filter_ = ErrorStateFilter(MOTION, STATE.corrected(error, LAYOUT), np.eye(SIZE), {})
        filter_.predict(step_of(0.02))
        return filter_.innovate(late)

    numeric = differences(lambda error: -np.array(innovation(error).value), SIZE)
    np.testing.assert_allclose(
        innovation(np.zeros(SIZE)).cross_covariance[FREE], numeric[FREE], atol=1e-8
    )


def test_a_range_by_the_error_of_its_beacons_position():
    model = RangeModel(SETTINGS, shift_time_s=60.0)
    pose = Rewound(STATE.position, STATE.velocity, matrix_rows(STATE.attitude))

    def shifted(sigmas):
        beacon_map = tuple(LINK.beacon_map + sigmas * LINK.beacon_stddev_m)
        return np.array(model.predict(pose, LINK._replace(beacon_map=beacon_map)).value)

    analytic = [model.predict(pose, LINK).by_errors[axis] for axis in BEACON_SHIFTS]
    np.testing.assert_allclose(analytic, differences(shifted, 3), atol=1e-8)


@pytest.fixture(scope="module")
def model():
    chosen = replace(scenario(beacon_count=4, duration_s=3), has_imu=False, tags=TAGS)
    navigator = fly(
        chosen, 0, {"estimator": "augmented", "beacons.b1.position_stddev": 0.3}
    ).navigator
    window = navigator._estimator.buffer.last(2.0)
    problem = FitProblem(navigator.settings, MOTION, window, ZERO, None, True, 4)
    return finish(WindowModel(problem, finish(MOTION.dead_reckon(window, ZERO))).assembled())


def test_the_window_model_with_no_sensor_of_motion(model):
    x = 0.05 * np.random.default_rng(0).normal(size=model.size)
    x[:7] += [5, -3, 2, 0.3, 0.1, 0, 1.2]
    x[model.end(x).attitude_errors] = 0.0
    for error in model.errors:  # Their derivatives are taken about zero.
        x[error.columns] *= error.key[0] not in (SCALE.name, *BEACON_SHIFTS)
    numeric = differences(lambda dx: -model.evaluate(x + dx)[0] * model.stddevs, model.size)
    np.testing.assert_allclose(model.jacobian(model.evaluate(x)[1]).T, numeric, atol=1e-6)


def test_a_free_paths_velocity_is_the_rate_of_its_position(model):
    samples = model.path.sample(np.arange(len(model.window.steps)))
    rates = np.gradient(samples.position, samples.time_s, axis=-1)
    np.testing.assert_allclose(rates[..., 1:-1], samples.velocity[..., 1:-1], atol=1e-3)
