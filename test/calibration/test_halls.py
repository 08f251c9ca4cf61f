"""`calibrate` and `survey` among shelves, where only the nearest beacons are heard."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import orthogonal_procrustes
from site_rig import calibrated, findings, listed_as, recorded, texts

from benchmarks.large_site import hall
from quad_range_observer.calibration.findings import Outcome
from quad_range_observer.calibration.survey.drive_survey import survey_drive
from quad_range_observer.simulation.flight import Flight

pytestmark = pytest.mark.slow

HALL = replace(hall(5, 4), imu_rate_hz=25.0)


def of_beacons(site):
    return [subject for subject in findings(site) if subject.startswith("beacons.")]


def test_a_survey_is_as_good_as_it_says():
    errors_m, stated_m = [], []
    for seed in range(3):
        unlisted = {f"beacons.{name}.position": None for name in HALL.beacons}
        site = survey_drive(recorded(Flight(HALL, seed), unlisted), 1.0, {})
        ours, theirs = (
            np.array([at[k][:2] for k in HALL.beacons]) for at in (site.beacons, HALL.beacons)
        )
        ours, theirs = ours - ours.mean(axis=0), theirs - theirs.mean(axis=0)
        errors_m += list(ours @ orthogonal_procrustes(ours, theirs)[0] - theirs)
        stated_m.append(findings(site, Outcome.FOUND)["the layout"].stddev)
        assert "range.latency" not in site.parameters
    error_m = np.sqrt(2.0 * np.mean(np.square(errors_m)))
    assert error_m < min(0.2, 1.5 * np.mean(stated_m))


@pytest.mark.parametrize(("seed", "beacon"), [(0, "b5"), (1, "b10"), (2, "b14")])
def test_only_the_misplaced_beacon_is_moved(seed, beacon):
    given = {beacon: np.add(HALL.beacons[beacon], (0.8, -1.0, 0.7)).tolist()}
    site = calibrated(HALL, seed, listed_as(given))
    assert of_beacons(site) == [f"beacons.{beacon}.position"]
    np.testing.assert_allclose(site.beacons[beacon], HALL.beacons[beacon], atol=0.25)


def test_swapped_ids_are_found_though_they_spoil_only_a_corner_of_the_site():
    large = replace(hall(10, 6), imu_rate_hz=25.0)
    swaps = {"b1": "b2", "b2": "b1", "b45": "b52", "b52": "b45"}
    site = calibrated(large, 0, listed_as({k: large.beacons[own] for k, own in swaps.items()}))
    assert texts(site, Outcome.CHANGED).count("were swapped") == 2
    assert site.beacons == large.beacons
