"""The derivatives of each distortion, and the screening that rests on them."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.faults import DIVER, WHEELS
from quad_range_observer.navigation import Navigator
from quad_range_observer.navigation.diagnosis.case import hypotheses, recent_problem
from quad_range_observer.navigation.diagnosis.distortion import DistortedModel
from quad_range_observer.navigation.diagnosis.explanation import explain, explain_near
from quad_range_observer.navigation.diagnosis.hypothesis import SOUND
from quad_range_observer.navigation.diagnosis.screening import Screening
from quad_range_observer.navigation.motion.inertial import InertialMotion
from quad_range_observer.navigation.motion.odometric import OdometricMotion
from quad_range_observer.navigation.navigator import deliver
from quad_range_observer.simulation.flight import Flight


def finish(work):
    try:
        while True:
            next(work)
    except StopIteration as done:
        return done.value


@pytest.fixture(scope="module", params=[DIVER, WHEELS], ids=["diver", "wheels"])
def sound(request):
    flight = Flight(replace(request.param, duration_s=10.0))
    navigator = Navigator(settings := flight.settings())
    for sample in flight.samples():
        deliver(navigator, sample)
    estimator = navigator._estimator
    motion = (InertialMotion if settings.has_imu else OdometricMotion)(settings)
    problem = recent_problem(settings, motion, estimator.buffer, estimator.reference, None, 10.0)
    return finish(explain(problem, SOUND, None))


def near(sound):
    return [each for each in hypotheses(sound.model.problem) if not each.edit]


def test_the_jacobian_of_every_distortion(sound):
    model = DistortedModel(sound.model, list({d for each in near(sound) for d in each.distortions}))
    x = np.append(sound.x, np.zeros(model.size - len(sound.x)))
    x[model.end(x).attitude_errors] = 0.0  # The attitude is linearised about no turn.
    J, own = model.jacobian(model.evaluate(x)[1]), range(len(sound.x), model.size)
    assert len(own) > 30
    for column in own:
        dx = 1e-5 * np.eye(model.size)[column]
        numeric = (model.evaluate(x - dx)[0] - model.evaluate(x + dx)[0]) * model.stddevs / 2e-5
        # The harmless gain and delay are left out of the other channels' derivatives.
        np.testing.assert_allclose(J[column], numeric, atol=0.05 * abs(numeric).max() + 1e-6)


def test_the_screening_gives_the_gain_of_a_whole_linear_step(sound):
    screening, base = Screening(sound, near(sound)), explain_near(sound, SOUND)
    for each in near(sound):
        assert screening.gain(each) == pytest.approx(base.score - explain_near(sound, each).score)


def test_with_no_guess_the_sound_model_fits_and_beats_every_fault(sound):
    assert sound.explains
    for each in hypotheses(sound.model.problem):
        if each.rarity < 10:
            assert finish(explain(sound.model.problem, each, None, sound)).score > sound.score
