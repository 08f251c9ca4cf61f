"""The sign of differences, from snapshots in a box of beacons that is nearly symmetric."""

import numpy as np
import pytest

from quad_range_observer.navigation import Settings
from quad_range_observer.navigation.health.sign import SignTest
from quad_range_observer.navigation.health.snapshot import Snapshot

BOX = np.array([(x, y, z) for x in (-3.5, 3.5) for y in (-4.0, 4.0) for z in (0.0, 3.0)])
MIDDLE = BOX.mean(axis=0)
ANGLES = np.linspace(0.0, 4.0 * np.pi, 80)
LOOPS = MIDDLE + np.column_stack([2 * np.cos(ANGLES), 2 * np.sin(ANGLES), np.sin(ANGLES / 2)])


def evidence(path, sign, seed=0, given=BOX, offsets_m=0.0):
    """After each snapshot. An estimate from reversed differences is across the middle."""
    rng, test, found = np.random.default_rng(seed), SignTest(), []
    for position in path:
        ranges_m = np.linalg.norm(BOX - position, axis=1) + offsets_m + rng.normal(0, 0.05, 8)
        snapshot = Snapshot(
            list("abcdefgh"), given, sign * ranges_m, np.full(8, 0.02), np.ones(8, dtype=bool)
        )
        estimate = MIDDLE + sign * (position - MIDDLE) + rng.normal(0, 0.1, 3)
        test.add(snapshot, estimate, Settings(), 0.5)
        found.append((test.evidence, test.seems_reversed))
    return np.array(found).T


@pytest.mark.parametrize("seed", range(3))
def test_a_reversed_sign_is_seen_within_a_loop(seed):
    assert evidence(LOOPS, -1, seed)[1][40:].all()
    assert not evidence(LOOPS, 1, seed)[1].any()


@pytest.mark.parametrize("beacon", range(8))
def test_a_misplaced_beacon_does_not_pass_for_a_reversed_sign(beacon):
    given, direction = BOX.copy(), np.random.default_rng(beacon).normal(size=3)
    given[beacon] += 1.5 * direction / np.linalg.norm(direction)
    assert not evidence(LOOPS, 1, given=given)[1].any()


def test_the_multipath_of_one_spot_does_not_add_up():
    parked = MIDDLE + np.array([1.05, 1.05, 0.25])  # At a corner of the grid of spots.
    ours, theirs = (np.linalg.norm(BOX - at, axis=1) for at in (parked, 2 * MIDDLE - parked))
    misleading_m = -theirs - ours  # Just what makes the opposite sign fit.
    found, _ = evidence([parked] * 400, 1, offsets_m=misleading_m - misleading_m.mean())
    assert 0 < found[-1] < 1.5 * found[20]
