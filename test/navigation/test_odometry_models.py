"""The Jacobians of odometry and altitude, and the lifting for odometry."""

import cmath
from dataclasses import replace

import numpy as np
import pytest
from driving import flow_drone, rover
from flying import fly
from test_jacobians import (
    FORWARD,
    LAYOUT,
    MOTION,
    SIZE,
    STATE,
    differences,
    error_between,
    finish,
    step_of,
)

from quad_range_observer.geometry.rotation import IDENTITY, from_rotvec
from quad_range_observer.geometry.vectors import ZERO
from quad_range_observer.navigation import Settings
from quad_range_observer.navigation.acquisition.window_model import FitProblem, WindowModel
from quad_range_observer.navigation.augmented import odometry_lift as lifting
from quad_range_observer.navigation.augmented.lifted_filter import LiftedFilter
from quad_range_observer.navigation.health.recent_ranges import RecentRanges
from quad_range_observer.navigation.layout import Layout
from quad_range_observer.navigation.measurements.altitude import AltitudeModel
from quad_range_observer.navigation.measurements.link import Link
from quad_range_observer.navigation.measurements.model import Measurement
from quad_range_observer.navigation.measurements.range import RangeModel
from quad_range_observer.navigation.measurements.velocity import VelocityModel
from quad_range_observer.navigation.motion.odometric import OdometricMotion
from quad_range_observer.navigation.state import Increment, State
from quad_range_observer.navigation.tracking.filter import ErrorStateFilter
from quad_range_observer.theory.lifting import lift

MOUNTED = Settings.from_flat(
    {
        "odometry.mounting_rpy": (0.3, -0.4, 1.0),
        "altitude.mounting_position": (0.2, -0.1, -0.3),
        "range.antenna_offset": (0.3, -0.2, 0.4),
    }
)
PLANAR = OdometricMotion(MOUNTED.updated({"imu.topic": "none"}))
ROLL = Increment(0.02, from_rotvec(0.0, 0.0, 0.01), ZERO, (0.02, 0.003, 0.0))
BIASES = {"gyro": (0.0, 0.0, 0.01), "odometry": (0.04, -0.03, 0.0)}
ON_THE_FLOOR = State((3.0, -4.0, 0.0), ZERO, from_rotvec(0.0, 0.0, 2.0), BIASES, np.zeros(0))
# Position, heading, the yaw rate's bias, and the two scales. The rest is fixed or follows.
IN_THE_PLANE = [0, 1, 8, 11, 12, 13]


def jacobians(motion, state, increment, measurement):
    def innovation(error):
        start = state.corrected(error, Layout(motion.biases))
        filter_ = ErrorStateFilter(motion, start, np.eye(SIZE), {})
        filter_.predict(step_of(increment))
        filter_.predict(step_of(increment))
        return filter_.innovate(measurement)

    numeric = differences(lambda error: -np.array(innovation(error).value), SIZE)
    return innovation(np.zeros(SIZE)).cross_covariance[:SIZE], numeric  # P = I


@pytest.mark.parametrize("axis", range(3))
def test_a_late_velocity_along_each_axis_of_a_turned_sensor(axis):
    model = VelocityModel(MOUNTED)
    geometry = (model.axes_body[axis], (0.1, 0.2, -0.1))
    late = Measurement(model, "x", 0, 1.0, 0.01, 0.0, geometry, FORWARD.reversed(0.5))
    analytic, numeric = jacobians(MOTION, STATE, FORWARD, late)
    np.testing.assert_allclose(analytic[:9], numeric[:9], atol=1e-8)
    accel_bias = LAYOUT.biases["accel"]
    np.testing.assert_allclose(analytic[accel_bias], numeric[accel_bias], atol=1e-3)
    assert np.linalg.norm(numeric[accel_bias]) > 0.02


@pytest.mark.parametrize("sensor", ["position", "rangefinder"])
def test_an_altitude_on_an_arm(sensor):
    model = AltitudeModel(MOUNTED, sensor)
    late = Measurement(model, "", 0, 1.0, 0.01, 0.01, (model.arm_body,), FORWARD.reversed(0.5))
    analytic, numeric = jacobians(MOTION, STATE, FORWARD, late)
    np.testing.assert_allclose(analytic[:9], numeric[:9], atol=1e-8)


def test_a_late_range_under_odometry():
    model = RangeModel(MOUNTED, free_scale=True)
    late = Measurement(
        model,
        "b",
        0,
        7.0,
        0.01,
        0.01,
        Link((-1.0, 2.0, 0.5), MOUNTED.range.antenna_offset),
        ROLL.reversed(0.5),
    )
    analytic, numeric = jacobians(PLANAR, ON_THE_FLOOR, ROLL, late)
    np.testing.assert_allclose(analytic[[0, 1, 8]], numeric[[0, 1, 8]], atol=1e-8)


@pytest.mark.parametrize("increment", [ROLL, ROLL.reversed()])
@pytest.mark.parametrize("count", [1, 10])
def test_the_odometric_transition(increment, count):
    def moved(state, steps=count):
        for _ in range(steps):
            state = PLANAR.move(state, step_of(increment))
        return state

    def error_after(error):
        state = moved(start.corrected(error, Layout(PLANAR.biases)))
        biases = np.subtract(*(list(each.biases.values()) for each in (state, end))).ravel()
        kinematics = (replace(each, biases=STATE.biases) for each in (state, end))
        return np.append(error_between(*kinematics)[:9], biases)

    start = moved(ON_THE_FLOOR, 1)
    end = moved(start)
    analytic = PLANAR.transition(start, end, [step_of(increment)] * count)[0]
    numeric, own = differences(error_after, SIZE), np.ix_(IN_THE_PLANE, IN_THE_PLANE)
    # Within an interval, the heading's errors move the position only in the second order.
    np.testing.assert_allclose(analytic[own], numeric[own], atol=1e-3 if count == 1 else 0.02)
    np.testing.assert_allclose(analytic[:9, 8], numeric[:9, 8], atol=1e-7)
    np.testing.assert_allclose(analytic[3:5, 12], numeric[3:5, 12], atol=1e-7)


@pytest.fixture(scope="module", params=["wheels", "compass", "flow"])
def problem(request):
    chosen = flow_drone(2) if request.param == "flow" else rover(request.param, 2)
    parameters = {"estimator": "augmented", "range.antenna_offset": (0.3, -0.2, 0.4)}
    navigator = fly(replace(chosen, duration_s=8), 0, parameters).navigator
    window = navigator._estimator.buffer.last(6.0)
    assert window.odometric
    batches = {
        kind: window.batches[kind] for kind in ("range", "altitude") if kind in window.batches
    }
    return FitProblem(
        navigator.settings,
        OdometricMotion(navigator.settings),
        replace(window, batches=batches),
        ZERO,
        None,
        True,
        1,
    )


def test_the_odometric_path_by_each_error_that_bends_it(problem):
    path, at = finish(problem.motion.dead_reckon(problem.window, ZERO)), np.array([5, 150, -1])
    sample = path.sample(at)
    for name in ("position", "velocity"):

        def bent(errors, name=name):
            return getattr(finish(path.relinearised(errors)).sample(at), name)[0]

        numeric = differences(bent, len(sample.turn))
        analytic = np.moveaxis(getattr(sample, name)[1 : 1 + len(sample.turn)], 0, -1)
        np.testing.assert_allclose(analytic, numeric, atol=0.01 * abs(numeric).max())


def test_the_window_model_on_an_odometric_path(problem):
    path = finish(problem.motion.dead_reckon(problem.window, ZERO))
    model = finish(WindowModel(problem, path).assembled())
    x = 0.05 * np.random.default_rng(0).normal(size=model.size)
    x[:7] += [5, -3, 2, 0, 0, 0, 1.2]
    x[model.end(x).attitude_errors] = x[model.path_errors.stop :] = 0.0
    numeric = differences(lambda dx: -model.evaluate(x + dx)[0] * model.stddevs, model.size)
    np.testing.assert_allclose(model.jacobian(model.evaluate(x)[1]).T, numeric, atol=1e-6)


@pytest.mark.parametrize("step_m", [0.001, 0.1, 50.0])
@pytest.mark.parametrize("seed", range(3))
def test_the_lifted_state_stays_exact_along_a_noise_free_path(seed, step_m):
    rng = np.random.default_rng(seed)
    x = np.append(10 * rng.normal(size=3), [*rng.normal(size=2), 0.1])
    lifted = LiftedFilter(lifting.FORMS, x, np.zeros((6, 6)))
    p, z, q = complex(*x[:2]), x[2], complex(*x[3:5])
    for east, north, up in step_m * rng.normal(0.3, 1.0, (500, 3)):
        lifted.predict(lifting.transition((east, north, up)), np.zeros((7, 7)))
        p, z = p + q * complex(east, north), z + up
    by_q = p * q.conjugate()
    added = [(abs(p) ** 2 + z * z) / 2, by_q.real, by_q.imag, abs(q) ** 2 / 2]
    expected = [*added, p.real, p.imag, z, q.real, q.imag, 0.1, 1.0]
    np.testing.assert_allclose(lifted.columns[:, 0], expected, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("stddev_rad", [0.05, 1.0, 30.0])
def test_a_random_turn_has_its_exact_mean_and_covariance(stddev_rad):
    x = np.array([3.0, -2.0, 1.0, 0.6, 0.8, 0.0])
    lifted = LiftedFilter(lifting.FORMS, x, np.zeros((6, 6)))
    lifted.turn(lifting.TURNING, stddev_rad**2)
    angles = np.linspace(-8, 8, 4001)
    weights, turned = np.exp(-(angles**2) / 2), np.tile(x, (len(angles), 1))
    q = complex(*x[3:5]) * np.exp(1j * stddev_rad * angles)
    turned[:, 3:5] = np.column_stack([q.real, q.imag])
    z = lift(lifting.FORMS, turned)
    np.testing.assert_allclose(lifted.columns[:-1, 0], np.average(z, 0, weights), atol=1e-9)
    np.testing.assert_allclose(
        lifted.covariance[:-1, :-1], np.cov(z.T, aweights=weights, ddof=0), atol=1e-9
    )


@pytest.mark.parametrize("heading_rad", [0.0, 1.0, 3.1, -2.0])
def test_the_projection_gives_the_pose_from_the_added_states(heading_rad):
    """As with two beacons, where p itself is known along their baseline only."""
    q = cmath.rect(1.02, heading_rad)
    x = np.array([30.0, -12.0, 0.0, q.real, q.imag, 0.0])
    z, variances = lift(lifting.FORMS, x), np.full(10, 1e-6)
    z[lifting.ORDER + 1], variances[lifting.ORDER + 1] = 0.0, 1e4
    projection = lifting.Projection(z, np.diag(variances))
    (only,) = projection.minima(projection.starts())
    np.testing.assert_allclose(only.x, x, atol=1e-4)


def test_a_snapshot_owns_up_to_the_drift_of_the_range_that_it_takes():
    """A vehicle recedes at 3 m/s. Until the fourth of seven ranges its velocity was unknown."""
    settings = Settings.from_flat({"beacons.a.position": [0, 0, 0], "range.stddev": 0.1})
    recent, model = RecentRanges(), RangeModel(settings)
    for second in range(7):
        velocity, stddev_m_s = ((3.0, 0.0, 0.0), 0.0) if second > 3 else (ZERO, 3.0)
        recent.advance(1.0, velocity, stddev_m_s)
        state = State((10.0 + 3.0 * second, 0.0, 0.0), velocity, IDENTITY, {}, np.zeros(0))
        reading = Measurement(model, "a", 0, state.position[0], 0.01, 0.0, Link(ZERO), Increment())
        recent.add(reading, state, aligned=True)
    snapshot = recent.snapshot(state.position, settings)
    error_m = abs(snapshot.ranges_m[0] - state.position[0])
    assert 1.0 < error_m < 2.0 * snapshot.variances_m2[0] ** 0.5
