"""Ranges that lie: a wrong beacon is excluded, and any other fault costs trust and is named."""

import re
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from faults import force_off, late, ranges_off, renamed, scaled, smoothed
from flying import SIX_AXIS, fly, scenario, seconds

from quad_range_observer.navigation.health.trust import Reason, advice
from quad_range_observer.simulation.range_errors import RangeErrors

LIARS = {
    "step": ranges_off(12, np.inf, 1.0, {"b2"}),
    "step down": ranges_off(12, np.inf, -1.0, {"b2"}),
    "slow drift": ranges_off(8, np.inf, lambda t: 0.1 * t, {"b2"}),
    "from the start": ranges_off(-1, np.inf, 1.5, {"b2"}),
    "100 m": ranges_off(12, np.inf, 100.0, {"b2"}),
}


def site(count, duration_s=35, **changes):
    changes = {"imu": SIX_AXIS, "range_rate_hz": 10 * count} | changes
    return scenario(beacon_count=count, duration_s=duration_s, **changes)


def number_after(words, run):
    (fault,) = run.navigator.status().range_faults
    return float(re.search(rf"{words} (-?[\d.]+)", fault)[1])


@pytest.mark.parametrize("fault", LIARS)
def test_a_wrong_beacon_is_named_and_costs_little(fault):
    run = fly(site(8), edit=LIARS[fault])
    assert run.suspects() == ["b2"]
    assert [notice[:21] for notice in run.notices] == ["beacon 'b2' disagrees"]
    assert run.trusted_share(5) > 0.9
    assert run.rmse(25) < 0.15
    assert run.misleading_share() == run.unprotected_share() == 0


def test_a_misplaced_beacon_is_named():
    chosen = site(6)
    run = fly(chosen, 0, {"beacons.b2.position": np.add(chosen.beacons["b2"], (1.5, 1.5, 0.0))})
    assert run.suspects() == ["b2"]
    assert run.rmse(15) < 0.2
    assert run.misleading_share() == run.unprotected_share() == 0


@pytest.mark.parametrize("count", [2, 3, 4, 5])
@pytest.mark.parametrize("fault", LIARS)
@pytest.mark.slow
def test_the_radius_holds_with_few_beacons_and_so_does_trust_that_rests_on_it(fault, count):
    chosen = site(max(count, 3), 45)
    chosen = replace(chosen, beacons=dict(list(chosen.beacons.items())[-count:]))
    filtered = fly(chosen, 0, {"health.require_protection": True}, LIARS[fault], keep_history=True)
    for run in (filtered, filtered.smoothed()):
        assert run.misleading_share() == run.unprotected_share() == 0
        assert (run.radii_m[run.trusted] <= 1.0).all()


def test_only_beacons_to_spare_give_protection():
    one, four, eight = (fly(site(n, 12), 0, {"health.require_protection": True}) for n in (1, 4, 8))
    assert (one.radii_m == 1e6).all()
    assert four.reasons(8) == {"one wrong beacon could mislead"}
    assert 2 < np.median(four.radii_m) < 50
    assert eight.trusted_share(5) > 0.9


@pytest.mark.parametrize("offset_m", [-1.5, 1.5, lambda t: 0.2 * t], ids=["short", "long", "drift"])
def test_a_beacon_that_recovers_is_used_again(offset_m):
    used = []
    run = fly(site(7, 50), edit=ranges_off(8, 22, offset_m, {"b2"}), on_range=used.append)
    own = np.array([(one.stamp_ns * 1e-9, one.used) for one in used if one.beacon == "b2"])
    assert not own[(own[:, 0] > 18) & (own[:, 0] < 22), 1].any()
    assert own[own[:, 0] > 42, 1].mean() > 0.95
    assert run.suspects() == []
    assert run.misleading_share() == 0


def heard_until(end_s, beacons):
    def is_heard(one):
        return getattr(one, "beacon", None) not in beacons or seconds(one) < end_s

    return lambda samples: filter(is_heard, samples)


def test_a_track_that_took_in_a_fault_lets_go_of_it_when_the_beacon_recovers():
    line = scenario("line", 4, range_rate_hz=40, imu=SIX_AXIS, duration_s=45)
    run = fly(line, edit=ranges_off(-1, 15, 3.0, {"b3"}))
    assert run.rmse(10, 15) > 2 > 0.5 > run.rmse(35)
    assert run.trusted_share(35) > 0.9


def test_a_beacon_that_recovers_is_used_again_where_none_is_to_spare():
    rover = scenario("rover", 6, range_rate_hz=60, imu=SIX_AXIS, duration_s=45)
    fault, thinned = ranges_off(5, 15, -2.0, {"b2"}), heard_until(15, {"b0", "b3", "b4", "b5"})
    run = fly(rover, edit=lambda samples: thinned(fault(samples)))
    assert any("'b2' disagrees" in notice for notice in run.notices)
    assert run.trusted_share(35) > 0.9


def test_two_swapped_beacons_cost_no_trust_once_they_are_switched_off():
    swap, thinned = renamed({"b1": "b4", "b4": "b1"}), heard_until(10, {"b1", "b4"})
    run = fly(site(8, 40), edit=lambda samples: thinned(swap(samples)))
    assert run.trusted_share(6, 10) == 0
    assert run.trusted_share(32) == 1


@pytest.mark.parametrize(("a", "b"), [("b0", "b3"), ("b0", "b5"), ("b2", "b6")])
def test_a_swap_in_flight_does_not_pass_for_two_blockages(a, b):
    run = fly(site(8, 18), edit=renamed({a: b, b: a}, start_s=5))
    assert f"{a!r} and {b!r} seem to be swapped" in run.navigator.status().advice
    assert run.trusted_share(11) == run.misleading_share() == 0


def test_advice_for_ranges_alone_names_no_other_sensor():
    alone = site(6, 10, has_imu=False)
    run = fly(alone, edit=ranges_off(-1, np.inf, -3.0, {"b1", "b3", "b4"}))
    for reason, agree in product((Reason.NO_FIT, Reason.CONTRADICTED), (False, True)):
        words = advice(reason, "", beacons_agree=agree) + run.navigator.status().advice
        assert not re.search("IMU|odometry|wheels", words)
    assert "of the odometry" in advice(Reason.NO_FIT, "", has_odometry=True)


def test_the_radius_allows_for_an_antenna_whose_direction_is_unknown():
    hover = scenario("hover", 8, range_rate_hz=80, imu=SIX_AXIS, duration_s=10)
    turned = replace(hover.motion, heading=lambda time_s: np.full_like(time_s, 3.1))
    chosen = replace(hover, motion=turned, antenna_offset_body=(1.0, 0.0, 0.0))
    assert [fly(chosen, seed).unprotected_share() for seed in range(6, 10)] == [0] * 4


@pytest.mark.parametrize("estimator", ["augmented", "refined"])
def test_an_antenna_on_a_mast_raises_no_alarm(estimator):
    rover = scenario("rover", 6, range_rate_hz=60, antenna_offset_body=(0, 0, 2.0), duration_s=15)
    run = fly(rover, 0, {"estimator": estimator})
    assert run.notices == []
    assert not run.reasons(0) & {"a beacon seems wrong", "the beacons do not fit together"}


def test_trust_is_withheld_while_the_ranges_cannot_tell_which_beacon_is_wrong():
    run = fly(site(4, 24), edit=ranges_off(8, np.inf, lambda t: -0.1 * t, {"b2"}))
    assert run.trusted_share(3, 8) == 1
    assert run.reasons(18) == {"a beacon seems wrong"}
    assert run.suspects() == []
    assert run.misleading_share() == 0


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (renamed({"b1": "b4", "b4": "b1"}), "'b1' and 'b4' seem to be swapped"),
        (renamed({f"b{n}": f"b{(n + 1) % 8}" for n in range(8)}), "shifted by one"),
        (ranges_off(-1, np.inf, -2.0, {"b1", "b4"}), "no single wrong beacon"),
    ],
    ids=["swapped", "shifted", "two wrong"],
)
def test_what_no_single_beacon_explains_is_not_trusted(edit, words):
    filtered = fly(site(8, 20), edit=edit, keep_history=True)
    assert words in filtered.navigator.status().advice
    for run in (filtered, filtered.smoothed()):
        assert run.misleading_share() == run.trusted_share(12) == 0
        assert (run.radii_m[run.during(12)] >= 1e6).all()


def test_two_of_eight_beacons_that_read_long_are_done_without():
    run = fly(site(8, 20), edit=ranges_off(-1, np.inf, 2.0, {"b1", "b4"}))
    assert run.misleading_share() == run.unprotected_share() == 0
    assert run.trusted_share(18) == 1


@pytest.mark.parametrize("count", [4, 8])
@pytest.mark.parametrize("latency_s", [0.3, 0.7])
@pytest.mark.slow
def test_a_latency_is_named_with_its_value(count, latency_s):
    run = fly(site(count, 50), edit=late(latency_s))
    assert number_after("add", run) == pytest.approx(latency_s, abs=0.05)
    assert run.trusted_share(15) < 0.1 or run.rmse(15) < 0.5


@pytest.mark.parametrize("scale", [0.92, 1.04, 1.15])
def test_a_scale_is_named_with_its_value(scale):
    run = fly(site(8, 30), edit=scaled(scale))
    assert number_after("range.scale by", run) == pytest.approx(1 / scale, abs=0.015)
    assert run.misleading_share() == 0


def test_smoothing_in_the_radios_misleads_nobody():
    run = fly(site(4, 30), edit=smoothed(0.15))
    assert (np.linalg.norm(run.errors[run.during(5)], axis=1) > 1).mean() > 0.3
    assert run.misleading_share() <= 0.01
    assert "smoothing" in run.navigator.status().advice


def test_a_track_that_runs_away_is_published_within_reach():
    chosen = site(3)
    run = fly(chosen, edit=force_off(15, 35, (6.0, 0.0, 0.0)))
    truth = run.positions - run.errors
    beacons = np.array(list(chosen.beacons.values()))[:, None]
    beyond_m = np.linalg.norm(run.positions - beacons, axis=2) - np.linalg.norm(
        truth - beacons, axis=2
    )
    assert beyond_m[:, run.during(5)].max() < 4


@pytest.mark.parametrize(
    "errors",
    [RangeErrors(), RangeErrors(wander_stddev_m=0.05, bias_stddev_m=0.05, outlier_share=0.03)],
    ids=["white", "wandering"],
)
@pytest.mark.slow
def test_sound_beacons_raise_no_alarm(errors):
    """Twenty minutes of each kind of ranges, over paths, counts of beacons and seeds."""
    cases = [(name, count) for name in ("drone", "circle") for count in (4, 5, 6, 7, 8)]
    runs = [
        fly(scenario(name, count, range_rate_hz=10 * count, ranges=errors, duration_s=40), seed)
        for seed, (name, count) in enumerate(3 * cases, start=100)
    ]
    assert [run.notices for run in runs if run.notices] == []
    assert np.mean([run.trusted_share(5) for run in runs]) > 0.98
    assert max(run.unprotected_share() for run in runs) == 0


def test_smoothing_widens_the_radius_by_its_shift_alone_whatever_the_mounting():
    run = fly(site(8, 8), 0, {"imu.mounting_position": (0.5, 0, 0)}, keep_history=True)
    later, late_rows = run.smoothed(), run.during(4)
    shifts_m = np.linalg.norm(later.positions - run.positions, axis=1)
    assert shifts_m[late_rows].max() > 0
    np.testing.assert_allclose(later.radii_m[late_rows], (run.radii_m + shifts_m)[late_rows])
