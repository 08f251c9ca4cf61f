"""An altitude under beacons that are all on the ceiling."""

from dataclasses import replace

import numpy as np
import pytest
from driving import (
    altitude_as,
    changed,
)
from flying import SIX_AXIS, fly, scenario
from rule_cases import CEILING

from quad_range_observer.navigation import (
    AltitudeSample,
)
from quad_range_observer.simulation import paths

UNDER_THE_CEILING = scenario(
    "circle", beacons=CEILING, range_rate_hz=40, imu=SIX_AXIS, duration_s=20, altitude_stddev_m=0.03
)


def slanted(sample):
    up = UNDER_THE_CEILING.motion.attitude(sample.stamp_ns * 1e-9).apply((0, 0, 1))[0]
    return AltitudeSample(sample.stamp_ns, (sample.altitude_m - 1.0) / up[2], None, "rangefinder")


@pytest.mark.parametrize(
    ("edit", "parameters"),
    [
        (list, {}),
        (changed(AltitudeSample, -1, 99, slanted), {"altitude.offset": 1.0}),
        (altitude_as("water_pressure", 0.3), {}),
    ],
    ids=["position", "rangefinder", "water"],
)
def test_an_altitude_rules_out_the_mirror_image_under_a_ceiling(edit, parameters):
    run = fly(UNDER_THE_CEILING, 0, parameters, edit)
    assert run.trusted_share(3) == 1
    assert run.estimates[-1].pe_ok
    assert abs(run.errors[run.during(15), 2].mean()) < (0.2 if not parameters else 0.03)
    assert np.median(run.radii_m) < 3  # The image is 4 m off.
    assert run.unprotected_share() == 0


def test_without_it_or_with_a_barometer_at_one_height_the_image_stays():
    assert not fly(replace(UNDER_THE_CEILING, altitude_stddev_m=None)).trusted.any()
    assert not fly(UNDER_THE_CEILING, edit=altitude_as("air_pressure", 300)).trusted.any()


def test_a_barometer_rules_it_out_in_a_climb():
    climbing = replace(UNDER_THE_CEILING, motion=paths.drone((4, 3, 0.6)))
    run = fly(climbing, edit=altitude_as("air_pressure", 300))
    assert run.trusted_share(12) == 1
    assert run.rmse(12) < 0.2


def test_a_table_under_the_rangefinder_is_refused_and_reported():
    run = fly(UNDER_THE_CEILING, edit=altitude_as("position", -0.8, 10, 14))
    assert run.rmse(10) < 0.2
    assert ["under the sensor" in text for text in run.notices] == [True]
