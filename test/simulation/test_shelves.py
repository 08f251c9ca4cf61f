"""Shelves block the lines of sight that cross them, and no others."""

from dataclasses import replace

import numpy as np
import pytest

from quad_range_observer.simulation.flight import Flight
from quad_range_observer.simulation.scenario import SCENARIOS
from quad_range_observer.simulation.shelves import Shelf, behind

SHELF = Shelf(1.0, -1.0, 2.0, 1.0, 3.0)


@pytest.mark.parametrize(
    ("beacon", "hidden"),
    [
        ((5, 0, 0), True),
        ((5, 0, 4), True),
        ((2, 0, 7), False),  # Over it.
        ((5, 6, 0), False),  # Past it.
        ((0.9, 0, 0), False),  # Before it.
        ((-5, 0, 0), False),
    ],
)
def test_a_line_of_sight(beacon, hidden):
    assert behind([SHELF], np.zeros((1, 3)), np.array([beacon], float)).tolist() == [hidden]


def test_it_agrees_with_points_along_the_line():
    tags, beacons = np.random.default_rng(0).uniform(-3, 5, (2, 500, 3))
    x, y, z = (tags + np.linspace(0, 1, 2000)[:, None, None] * (beacons - tags)).transpose(2, 0, 1)
    inside = ((x > 1) & (x < 2) & (abs(y) < 1) & (z < 3)).any(axis=0)
    assert inside.sum() > 50
    assert (behind([SHELF], tags, beacons) != inside).sum() <= 1


def test_in_the_warehouse_the_nearest_answer_and_only_hidden_ones_read_long():
    hall = SCENARIOS["warehouse"]
    flight = Flight(replace(hall, ranges=replace(hall.ranges, stddev_m=0, wander_stddev_m=0)))
    tags = flight.position_at([each.stamp_ns for each in flight.ranges])
    beacons = np.array([hall.beacons[each.beacon] for each in flight.ranges])
    distances_m = np.linalg.norm(tags - beacons, axis=1)
    long = np.array([each.range_m for each in flight.ranges]) > distances_m + 1e-6
    hidden = behind(hall.shelves, tags, beacons)
    assert not long[~hidden].any()
    assert long[hidden].mean() == pytest.approx(hall.ranges.blocked_share, abs=0.1)
    all_m = np.linalg.norm(tags[:, None] - np.array(list(hall.beacons.values())), axis=2)
    assert (distances_m < np.sort(all_m)[:, hall.nearest - 1] + 0.7).all()
