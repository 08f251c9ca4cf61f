"""The search for the ranges' scale and the beacons' ids, before any fit."""

from itertools import combinations, product

import numpy as np
import pytest
from site_rig import drone, longer, recorded

from quad_range_observer.calibration.site import layouts
from quad_range_observer.simulation import paths
from quad_range_observer.simulation.flight import Flight


@pytest.mark.slow
def test_swapped_ids_in_the_corners_of_a_room_do_not_pass_for_a_scale():
    """The corners lie on a sphere, so ranges shrunk to nothing fit its centre whatever the ids."""
    motion = paths.drone((0.8, 0.8, 0.4))
    corners = motion.centre_map + np.array(list(product((-1.5, 1.5), (-2, 2), (-1, 1))))
    beacons = {f"b{n}": tuple(at) for n, at in enumerate(corners.tolist())}
    flight = Flight(drone(motion=motion, beacons=beacons, duration_s=20.0))
    recording = recorded(flight, {"range.bias_stddev": None, "range.stddev": None})
    given = np.array([beacons[name] for name in recording.ids])
    misfit = layouts.misfit_of(recording, None)
    for a, b in combinations(range(len(given)), 2):
        swapped = given.copy()
        swapped[[a, b]] = given[[b, a]]
        assert layouts.best_gain(swapped, misfit) == 1.0, (a, b)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_a_misplaced_corner_of_a_room_is_not_taken_for_other_ids(seed):
    """With the radios' own offsets, some renumbering of a symmetric room fits better by chance."""
    motion = paths.drone((1.5, 1.5, 0.3))
    around = [(-4.4, -4.0), (-4.4, 4.0), (4.4, 4.0), (4.4, -4.0)]
    corners = motion.centre_map + np.array([(x, y, z) for z in (-1.3, 0.9) for x, y in around])
    beacons = {str(n): tuple(at) for n, at in enumerate(corners.tolist(), 1)}
    offsets_m = np.random.default_rng(seed).normal(-0.1, 0.12, len(corners) + 1)
    recording = recorded(
        Flight(drone(motion=motion, beacons=beacons, duration_s=20.0)),
        {"range.bias_stddev": None, "range.stddev": None},
        longer({name: offsets_m[int(name)] for name in beacons}),
    )
    given = np.array([beacons[name] for name in recording.ids])
    given[recording.ids.index("1")] += (-0.3, 0.0, -1.5)
    misfit = layouts.misfit_of(recording, None)
    assert (
        layouts.renumberings(layouts.SiteLayout(given), recording.ids, misfit, 3)[0].changes == ()
    )
