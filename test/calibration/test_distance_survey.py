"""`survey` from the distances between the beacons."""

import math
from itertools import combinations

import numpy as np
import pytest
from site_rig import assert_honest, findings, texts

from quad_range_observer.calibration.survey.distance_survey import survey_distances
from quad_range_observer.errors import InputError
from quad_range_observer.simulation.scenario import beacon_grid

NAN, STDDEV_M = math.nan, 0.05
# In the frame that the survey chooses: a at the origin, b on the x axis, and c to the left.
HALL = {
    "a": (0, 0, 2.5), "b": (14, 0, 0.4), "c": (15, 9, 3.0), "d": (1, 10, 0.5),
    "e": (7, -3, 4.0), "f": (8, 13, 3.5), "g": (6, 4, 5.0), "h": (-3, 5, 2.0),
}  # fmt: skip
LEVEL = {name: (x, y, 0.0) for name, (x, y, _) in HALL.items() if name < "g"}


def measured(beacons, seed=0, missing=(), wrong=None):
    rng = np.random.default_rng(seed)
    return {
        (a, b): [
            math.dist(beacons[a], beacons[b])
            + STDDEV_M * rng.normal()
            + (wrong or {}).get(a + b, 0.0)
        ]
        for a, b in combinations(beacons, 2)
        if a + b not in missing
    }


def heights(beacons):
    return {name: (NAN, NAN, z) for name, (_, _, z) in beacons.items()}


def errors_m(site, beacons):
    return np.array([np.subtract(site.beacons[name], at) for name, at in beacons.items()])


def spans_m(beacons):
    return [math.dist(beacons[a], beacons[b]) for a, b in combinations(sorted(beacons), 2)]


@pytest.mark.parametrize("excess_m", [2.0, -1.5, 15.0])
def test_a_missing_pair_and_an_outlier_do_no_harm(excess_m):
    errors, stddevs = [], []
    for seed in range(4):
        readings = measured(HALL, seed, ["ac"], {"bd": excess_m})
        site = survey_distances(readings, heights(HALL), STDDEV_M)
        (left_out,) = findings(site).values()
        assert left_out.subject == "the distance from 'b' to 'd'"
        assert left_out.value == pytest.approx(excess_m, abs=0.25)
        own = np.array([site.stddevs_m[name] for name in HALL])
        errors += list(errors_m(site, HALL)[own > 0])
        stddevs += list(own[own > 0])
    assert_honest(errors, stddevs)
    assert max(stddevs) < 0.15


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_with_no_heights_the_shape_is_found_and_its_tilt_is_named(seed):
    site = survey_distances(measured(HALL, seed, ["ac"], {"bd": 2.0}), {}, STDDEV_M)
    assert list(findings(site)) == ["the distance from 'b' to 'd'"]
    np.testing.assert_allclose(spans_m(site.beacons), spans_m(HALL), atol=4 * STDDEV_M)
    assert "tilted or mirrored" in texts(site)
    assert "the mirror image" in texts(site)


def test_noise_does_not_pass_for_heights():
    site = survey_distances(measured(LEVEL, missing=["be"]), {}, STDDEV_M)
    assert abs(errors_m(site, LEVEL)).max() < 0.15
    assert "the distances show no difference" in texts(site)
    assert max(z for _, _, z in site.stddevs_m.values()) > 0.2
    assert not findings(site)


def test_three_known_positions_fix_the_frame_and_the_mirror_image():
    moved = {name: (500_000.0 + y, 6e6 + x, z) for name, (x, y, z) in HALL.items()}
    known = heights(moved) | {name: moved[name] for name in "bdf"}
    site = survey_distances(measured(moved), known, STDDEV_M)
    assert abs(errors_m(site, moved)).max() < 0.15
    assert not texts(site)


def test_two_known_positions_leave_the_mirror_image():
    moved = {name: (3.0 - y, 2.0 + x, z) for name, (x, y, z) in HALL.items()}
    site = survey_distances(measured(moved), heights(moved) | {n: moved[n] for n in "ab"}, STDDEV_M)
    assert abs(errors_m(site, moved)).max() < 0.2
    assert "the mirror image" in texts(site)


@pytest.mark.slow
def test_four_known_heights_give_the_others():
    site = survey_distances(measured(HALL), heights({n: HALL[n] for n in "abcd"}), STDDEV_M)
    stddevs = np.array(list(site.stddevs_m.values()))
    assert (abs(errors_m(site, HALL)) <= 3.5 * stddevs + 1e-9).all()
    assert stddevs.max() < 0.5


def test_a_beacon_with_two_distances_may_be_on_either_side():
    readings = measured(LEVEL, missing=["af", "bf", "ef"])
    site = survey_distances(readings, heights(LEVEL), STDDEV_M)
    assert "position of 'f': a mirror image" in texts(site)
    assert "'c' to 'f', 'd' to 'f'" in texts(site)
    assert site.stddevs_m["f"][1] > 2.0


def test_four_beacons_cannot_tell_which_distance_is_wrong():
    four = {name: LEVEL[name] for name in "abcd"}
    site = survey_distances(measured(four, wrong={"ac": 2.0}), heights(four), STDDEV_M)
    assert "were wrong" in texts(site)
    assert (abs(errors_m(site, four)) <= 3.0 * np.array(list(site.stddevs_m.values())) + 1e-9).all()


@pytest.mark.parametrize("names", ["ab", "abc"])
def test_the_smallest_tables_serve(names):
    few = {name: LEVEL[name] for name in names}
    site = survey_distances(measured(few), {}, STDDEV_M)
    assert abs(errors_m(site, few)).max() < 0.2
    assert "no other distance would show an error" in texts(site)


@pytest.mark.slow
def test_distances_that_are_noisier_than_stated_widen_the_uncertainty():
    site = survey_distances(measured(HALL), heights(HALL), STDDEV_M / 10)
    assert "worse than range.stddev" in texts(site)
    assert site.stddevs_m["c"][0] > STDDEV_M / 3


@pytest.mark.parametrize(
    ("readings", "known", "words"),
    [
        ({("a", "b"): [3.0], ("c", "d"): [4.0]}, {}, "no distance joins 'c', 'd'"),
        ({("a", "b"): [3.0], ("b", "c"): [4.0]}, {}, "at least 1 more"),
        (measured(LEVEL), {"z": (NAN, NAN, 1.0)}, "given for 'z', but no distance"),
        (
            {pair: [3.0 + 7 * k % 23] for k, pair in enumerate(measured(HALL))},
            heights(HALL),
            "no layout",
        ),
    ],
)
def test_a_table_that_cannot_serve_gets_a_message(readings, known, words):
    with pytest.raises(InputError, match=words):
        survey_distances(readings, known, STDDEV_M)


def test_several_wrong_distances_are_each_left_out():
    wrong = {"ab": 40, "cd": 30, "ef": 60, "gh": 25}
    site = survey_distances(measured(HALL, wrong=wrong), heights(HALL), STDDEV_M)
    assert set(findings(site)) == {f"the distance from {a!r} to {b!r}" for a, b in wrong}
    assert abs(errors_m(site, HALL)).max() < 0.2


def test_two_readings_that_differ_are_named_and_the_other_pairs_decide():
    readings = measured(LEVEL)
    readings["a", "b"].append(15.0)
    readings["a", "c"] += [readings["a", "c"][0], 40.0]
    site = survey_distances(readings, heights(LEVEL), STDDEV_M)
    assert texts(site).count("are not averaged") == 1
    assert "the readings from 'a' to 'b': they differ" in texts(site)
    assert findings(site)["the distance from 'a' to 'b'"].value == pytest.approx(1.0, abs=0.2)
    assert abs(errors_m(site, LEVEL)).max() < 0.15


@pytest.mark.slow
def test_a_large_hall_whose_shelves_lengthen_a_tenth_of_the_distances():
    beacons, errors, stddevs = beacon_grid(12, 8, 10.0, 4.5), [], []
    known = heights(beacons) | {name: beacons[name] for name in ("b0", "b7", "b95")}
    for seed in range(4):
        rng = np.random.default_rng(seed)
        readings = {
            (a, b): [rng.normal(span_m, STDDEV_M) + (rng.random() < 0.1) * rng.uniform(0.3, 2.0)]
            for a, b in combinations(beacons, 2)
            if (span_m := math.dist(beacons[a], beacons[b])) < 24.0
        }
        site = survey_distances(readings, known, STDDEV_M)
        own = np.array([site.stddevs_m[name] for name in beacons])
        errors += list(errors_m(site, beacons)[own > 0])
        stddevs += list(own[own > 0])
    assert np.sqrt(np.mean(np.square(errors))) < 0.08
    assert np.sqrt(np.mean(np.square(np.divide(errors, stddevs)))) < 1.3
