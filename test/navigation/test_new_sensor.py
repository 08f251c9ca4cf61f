"""A sensor that is added from outside: one model, and both the fit and the filter use it."""

import math

import numpy as np
import pytest
from flying import SIX_AXIS, fly, scenario
from rule_cases import CEILING

from quad_range_observer.geometry.vectors import UP, ZERO
from quad_range_observer.navigation import navigator
from quad_range_observer.navigation.measurements.model import (
    Measurement,
    MeasurementModel,
    Prediction,
    SensorError,
)
from quad_range_observer.navigation.state import Increment

CIRCLE = scenario("circle", beacons=CEILING, range_rate_hz=40, imu=SIX_AXIS, duration_s=20)
OFFSET = SensorError("height offset", "sensor", math.inf, fixed_variance=0.5**2)
TRUE_OFFSET_M, STDDEV_M = 0.4, 0.02


class HeightModel(MeasurementModel):
    """h = z + offset."""

    name, errors = "height", (OFFSET,)

    def predict(self, kinematics, geometry):
        return Prediction(kinematics.position[2], UP, ZERO, ZERO)


@pytest.fixture
def with_height(monkeypatch):
    model, rng = HeightModel(), np.random.default_rng(0)

    class Stepper(navigator.Stepper):
        def step(self, tick, *rest):
            step = super().step(tick, *rest)
            height_m = CIRCLE.motion.centre_map[2] + rng.normal(TRUE_OFFSET_M, STDDEV_M)
            step.measurements.append(
                Measurement(model, "", tick.stamp_ns, height_m, STDDEV_M**2, 0.0, (), Increment())
            )
            return step

    monkeypatch.setattr(navigator, "Stepper", Stepper)


def test_the_ranges_alone_leave_a_mirror_image():
    assert not fly(CIRCLE).trusted.any()


@pytest.mark.usefixtures("with_height")
def test_a_height_rules_it_out_in_the_fit_and_aids_the_filter():
    run = fly(CIRCLE, keep_history=True)
    assert run.trusted_share(8) == 1
    assert run.rmse(8) < 0.2
    filter_ = run.navigator._estimator.track.filter
    assert filter_.error(OFFSET.key("")) == pytest.approx(TRUE_OFFSET_M, abs=0.15)
    assert np.diff(run.errors[run.during(15), 2]).std() < 0.005
    assert run.smoothed().rmse(0) < 0.2
