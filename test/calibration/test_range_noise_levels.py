"""The noise that `calibrate` finds in the ranges, for the site and for each beacon."""

import numpy as np
import pytest
from site_rig import (
    calibrated,
    drone,
    each_range,
    ranges_times,
    recorded,
)

from quad_range_observer.calibration.model.problem import BatchProblem
from quad_range_observer.calibration.site.fitting import first_fit, first_guess
from quad_range_observer.simulation.flight import Flight
from quad_range_observer.simulation.range_errors import RangeErrors


def swelling(beacon, by_m):
    """Multipath that comes and goes every 2 s, with no step."""

    def changed(s):
        swell_m = by_m * np.sin(np.pi * s.stamp_ns * 1e-9) * (s.beacon == beacon)
        return s._replace(range_m=s.range_m + swell_m)

    return each_range(changed)


def levels_shown(scenario, edit):
    recording = recorded(Flight(scenario), edit=edit)
    beacons_map = np.array([scenario.beacons[name] for name in recording.ids])
    path, start, suspect = first_guess(recording, beacons_map, None, False)
    fit = first_fit(BatchProblem(recording, path), beacons_map, start, suspect)
    return dict(zip(recording.ids, fit.problem.shown_levels(fit.values), strict=True))


@pytest.mark.parametrize("count", [4, 8])
def test_strong_multipath_counts_against_its_beacon_and_no_other_is_taken_to_be_free_of_it(count):
    levels = levels_shown(drone(count, duration_s=30.0), swelling("b1", 0.5))
    assert max(levels, key=levels.get) == "b1"
    assert levels["b1"] > 2
    assert min(levels.values()) >= 1


@pytest.mark.slow
@pytest.mark.parametrize("factor", [0.5, 0.8, 1.25])
def test_the_range_noise_is_that_of_the_corrected_ranges(factor):
    precise = drone(duration_s=30.0, ranges=RangeErrors(stddev_m=0.03))
    site = calibrated(precise, parameters={"range.stddev": 0.1}, edit=ranges_times(factor))
    assert site.parameters["range.scale"] == pytest.approx(1 / factor, rel=0.01)
    assert site.parameters["range.stddev"] == pytest.approx(0.03, rel=0.1)
