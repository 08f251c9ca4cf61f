"""`calibrate` puts right, or names, a map with wrong ids, a mirrored axis or another unit."""

import numpy as np
import pytest
from site_rig import (
    calibrated,
    drone,
    each_range,
    findings,
    listed_as,
    ranges_times,
    recorded,
    rover,
    texts,
)

from quad_range_observer.calibration.findings import Outcome
from quad_range_observer.calibration.site.arrangement import _cost_by_motion
from quad_range_observer.errors import InputError
from quad_range_observer.simulation.flight import Flight


def renumbered(order):
    return dict(zip(drone().beacons, (drone().beacons[f"b{n}"] for n in order), strict=True))


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (renumbered([0, 1, 5, 3, 4, 2, 6, 7]), "'b2', 'b5' were swapped"),
        (renumbered([1, 2, 3, 4, 5, 6, 7, 0]), "belongs to the one"),
        ({name: (x, -y, z) for name, (x, y, z) in drone().beacons.items()}, "y is negated"),
    ],
    ids=["swapped", "shifted", "mirrored"],
)
def test_a_wrong_layout_is_put_right(given, words):
    site = calibrated(drone(duration_s=30.0), parameters=listed_as(given))
    assert words in texts(site, Outcome.CHANGED)
    assert site.beacons == drone().beacons


@pytest.mark.slow
@pytest.mark.parametrize("factor", [0.3, 0.7, 1.2, 3.28])
@pytest.mark.parametrize(
    ("scenario", "truth"),
    [(drone(4, duration_s=30.0), False), (rover(), False), (rover(), True)],
    ids=["drone", "rover", "truth"],
)
def test_a_scale_far_from_one_does_not_pass_for_a_wrong_layout(scenario, truth, factor):
    site = calibrated(scenario, edit=ranges_times(factor), truth=truth)
    assert site.beacons == scenario.beacons
    assert list(findings(site)) == ["range.scale"]
    assert site.parameters["range.scale"] == pytest.approx(1 / factor, rel=0.01)
    assert "the map's unit" not in texts(site)


def enlarged(scenario, factor):
    return listed_as({name: factor * np.array(at) for name, at in scenario.beacons.items()})


@pytest.mark.slow
@pytest.mark.parametrize("factor", [0.7, 1.5, 3.3])
def test_a_map_in_another_unit_is_named(factor):
    flown = drone(4, duration_s=30.0)
    with pytest.raises(InputError, match=f"coordinates are about {factor} times"):
        calibrated(flown, parameters=enlarged(flown, factor))
    driven = calibrated(rover(), parameters=enlarged(rover(), factor) | {"height": -2.0 * factor})
    assert "the map's unit" in texts(driven)


@pytest.mark.slow
@pytest.mark.parametrize(("beacon_count", "factor"), [(4, 1.1), (8, 1.1), (8, 0.9), (4, 1.3)])
def test_a_map_of_nearly_the_right_size_is_not_taken_for_offsets_in_silence(beacon_count, factor):
    flown = drone(beacon_count, duration_s=30.0)
    try:
        said = texts(calibrated(flown, parameters=enlarged(flown, factor)))
    except InputError as error:
        said = str(error)
    assert f"coordinates are about {factor} times" in said


@pytest.mark.slow
def test_ids_that_count_from_one_are_renamed():
    later = each_range(lambda s: s._replace(beacon=f"b{int(s.beacon[1]) + 1}"))
    site = calibrated(drone(duration_s=30.0), edit=later)
    assert site.beacons == {f"b{n + 1}": drone().beacons[f"b{n}"] for n in range(8)}


@pytest.mark.slow
def test_only_the_wheels_tell_a_swap_in_a_square_from_the_truth():
    square = {"a": (0, -9.5, 0), "b": (12, -9.5, 0), "c": (12, 2.5, 0), "d": (0, 2.5, 0)}
    swapped = square | {"b": square["d"], "d": square["b"]}
    site = calibrated(rover(square), parameters=listed_as(swapped))
    assert "swapped" in texts(site, Outcome.CHANGED)
    # The other diagonal would do as well, and gives the same map turned by half a turn.
    a, b, c = (complex(*site.beacons[name][:2]) for name in "abc")
    assert ((c - b) / (b - a)).imag > 0


def test_blocked_ranges_have_no_say_in_whether_a_map_is_mirrored():
    def blocked(s):
        hidden = s.beacon in ("b1", "b4") and s.stamp_ns * 1e-9 % 6 < 2
        return s._replace(range_m=s.range_m + 1.5 * hidden)

    flight, beacons_map = Flight(drone(duration_s=20.0)), np.array([*drone().beacons.values()])
    clear, shelved = (recorded(flight, edit=edit) for edit in (lambda s: s, each_range(blocked)))
    assert _cost_by_motion(shelved, beacons_map) < 1.2 * _cost_by_motion(clear, beacons_map)
