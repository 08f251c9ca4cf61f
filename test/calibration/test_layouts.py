"""The search for the ranges' scale, before any fit."""

from itertools import combinations, product

import numpy as np
import pytest
from site_rig import drone, recorded

from quad_range_observer.calibration import layouts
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
