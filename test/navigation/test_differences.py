"""Range differences: the model, the search with no guess, and the same promises as for ranges."""

import heapq
import math
from dataclasses import replace

import numpy as np
import pytest
from faults import fly_carried, force_off, ranges_changed
from flying import SIX_AXIS, fly, scenario, seconds
from test_jacobians import differences, finish
from test_link_jacobians import LAYOUT, LINK, MOTION, SETTINGS, SIZE, STATE, TAGS, step_of

from quad_range_observer.geometry.vectors import ZERO
from quad_range_observer.navigation import RangeSample
from quad_range_observer.navigation.acquisition.window_model import FitProblem, WindowModel
from quad_range_observer.navigation.health.pseudoranges import intersections, pseudoranges
from quad_range_observer.navigation.measurements.difference import DifferenceModel
from quad_range_observer.navigation.measurements.model import Measurement
from quad_range_observer.navigation.measurements.range import BEACON_SHIFTS, SCALE
from quad_range_observer.navigation.state import Increment
from quad_range_observer.navigation.timeline.bridging import Bridges
from quad_range_observer.navigation.tracking.filter import ErrorStateFilter
from quad_range_observer.simulation import paths
from quad_range_observer.simulation.flight import Flight
from quad_range_observer.simulation.range_errors import RangeErrors

CENTRE = np.array(paths.drone().centre_map)
CORNERS = [(-9, -8, -4), (9, -8, 4), (8, 9, -4), (-8, 8, 5)]
CORNERS += [(-9, -7, 4), (8, -9, -4), (9, 8, 4), (-9, 9, -3)]
ALONE = {"has_imu": False, "odometry": None}


def box(count=8, centre=CENTRE, size=1.0):
    return {f"b{k}": tuple(centre + size * np.array(at)) for k, at in enumerate(CORNERS[:count])}


def tdoa(name="drone", **changes):
    usual = {"differences": "ring", "range_rate_hz": 80.0, "duration_s": 10.0, "imu": SIX_AXIS}
    own = box(centre=np.array(scenario(name).motion.centre_map))
    return scenario(name, **usual | {"beacons": own} | changes)


def long_link(beacon, start_s, excess_m):
    """`excess_m` is a function of the time since `start_s`."""

    def changed(one):
        sign = (one.beacon == beacon) - (one.reference == beacon)
        excess = excess_m(seconds(one) - start_s) if seconds(one) > start_s else 0.0
        return one._replace(range_m=one.range_m + sign * excess)

    return ranges_changed(changed)


def difference(beacon, reference, value_m, stamp_ns=0):
    model, other = DifferenceModel(SETTINGS), LINK._replace(beacon_map=(6.0, 1.0, 4.0))
    parts = (stamp_ns, value_m, 0.02, 0.01, LINK, Increment(-0.2), "front", reference, other)
    return Measurement(model, beacon, *parts)


def test_a_late_difference_by_the_state_and_by_the_errors_of_its_links():
    def innovated(error):
        filter_ = ErrorStateFilter(MOTION, STATE.corrected(error, LAYOUT), np.eye(SIZE), {})
        filter_.predict(step_of(0.02))
        return filter_.innovate(difference("b", "a", 1.0)), filter_

    numeric = differences(lambda error: -np.array(innovated(error)[0].value), SIZE)
    innovation, filter_ = innovated(np.zeros(SIZE))
    H = innovation.cross_covariance / filter_.P.diagonal()
    free = [k for k in range(SIZE) if k not in MOTION.fixed]
    np.testing.assert_allclose(H[free], numeric[free], atol=1e-8)
    by = {key: H[SIZE + place] for key, place in filter_.layout.places.items()}
    assert by["range bias", ""] == by["tag offset", "front"] == 0
    assert (by["wander", "b"], by["wander", "a"]) == pytest.approx((1, -1))


def with_ranges(chosen, beacons, rate_hz=10.0):
    own = {name: chosen.beacons[name] for name in beacons}
    ranged = replace(chosen, differences="", beacons=own, range_rate_hz=rate_hz)
    return lambda samples: heapq.merge(samples, Flight(ranged, 7, 0).ranges, key=seconds)


def test_the_window_model_of_differences_among_ranges():
    chosen = tdoa(duration_s=2.0, tags=TAGS, **ALONE)
    parameters = {"beacons.b1.position_stddev": 0.3}
    navigator = fly(chosen, 0, parameters, with_ranges(chosen, ["b0", "b3"])).navigator
    window = navigator._estimator.buffer.last(2.0)
    problem = FitProblem(navigator.settings, MOTION, window, ZERO, None, True, 4)
    model = finish(WindowModel(problem, finish(MOTION.dead_reckon(window, ZERO))).assembled())
    assert 0 < model.ranges.paired.mean() < 1
    x = 0.05 * np.random.default_rng(0).normal(size=model.size)
    x[:7] += [5, -3, 2, 0.3, 0.1, 0, 1.2]
    x[model.end(x).attitude_errors] = 0.0
    for error in model.errors:  # Their derivatives are taken about zero.
        x[error.columns] *= error.key[0] not in (SCALE.name, *BEACON_SHIFTS)
    numeric = differences(lambda dx: -model.evaluate(x + dx)[0] * model.stddevs, model.size)
    np.testing.assert_allclose(model.jacobian(model.evaluate(x)[1]).T, numeric, atol=1e-6)


@pytest.mark.parametrize(("count", "level", "flat"), [(4, 0, 0), (7, 0, 0), (3, 1, 0), (6, 0, 1)])
def test_one_of_the_two_intersections_is_the_position(count, level, flat):
    rng = np.random.default_rng(count)
    for _ in range(50):
        beacons = rng.uniform(-8, 8, (count, 3)) * [1, 1, 1 - flat]
        position = rng.uniform(-15, 15, 3)
        rho = np.linalg.norm(beacons - position, axis=1) + rng.uniform(-50, 50)
        roots = intersections(beacons, rho, np.ones((1, count)), position[2] if level else None)
        assert np.linalg.norm(roots - position, axis=2).min() < 0.05


def test_pseudoranges_withstand_one_wrong_pair_and_leave_out_an_island():
    true_m = dict(zip("abcde", (3.0, 5.0, 4.0, 9.0, 7.0), strict=True))
    pairs = [(a, b) for a in true_m for b in true_m if a < b]
    values_m = [true_m[a] - true_m[b] + 4.0 * ((a, b) == ("b", "d")) for a, b in pairs]
    beacons, rho = pseudoranges([*pairs, "xy"], np.append(values_m, 1.0), np.full(11, 0.01))
    assert sorted(beacons) == list(true_m)
    assert np.ptp(rho - [true_m[name] for name in beacons]) < 0.15


def test_two_differences_over_a_bad_link_give_one_without_it():
    bridges = Bridges()
    assert bridges.around(difference("a", "c", 1.0), ["x"], 1.0) is None
    assert bridges.around(difference("x", "a", 2.0), ["x"], 1.0) is None
    bridged = bridges.around(difference("b", "x", 5.0, 100_000_000), ["x"], 1.0)
    assert (bridged.sources, bridged.value) == (("b", "a"), 7.0)
    assert bridged.variance == pytest.approx(0.02 + 0.02 + 0.1**2)
    assert bridges.around(difference("c", "x", 5.0, 100_000_000), ["x"], 1.0) is None


SET_UPS = {
    "an IMU": tdoa(),
    "a star": tdoa(differences="star"),
    "alone": tdoa(**ALONE),
    "wheels": tdoa("wheeled", has_imu=False),
    "wheels and an IMU": tdoa("wheeled"),
}


@pytest.mark.parametrize("name", SET_UPS)
def test_the_position_is_found_with_no_guess_and_protected(name):
    run = fly(SET_UPS[name])
    assert run.trusted_share(3) == 1
    assert run.rmse(3) < 0.2
    assert run.unprotected_share() == 0
    assert np.median(run.radii_m) < 3
    assert run.flags("pe_ok")[-1]
    assert run.notices == []


@pytest.mark.slow
@pytest.mark.parametrize("name", SET_UPS)
def test_the_covariance_is_honest(name):
    ranges = RangeErrors(stddev_m=0.06, wander_stddev_m=0.08, wander_time_s=3.0)
    runs = [fly(replace(SET_UPS[name], ranges=ranges, duration_s=30.0), seed) for seed in range(3)]
    assert 0.1 < np.mean([run.nees(3) for run in runs]) < 1.3
    assert max(run.misleading_share() for run in runs) == 0
    assert [run.notices for run in runs] == [[]] * 3


def test_two_tags_give_the_heading_at_rest():
    tags = {"front": (0.8, 0.0, 0.0), "rear": (-0.8, 0.0, 0.0)}
    run = fly(tdoa("hover", tags=tags, duration_s=8.0))
    assert run.flags("trusted_heading")[run.during(5)].all()
    assert abs(run.heading_errors_rad()[run.during(5)]).max() < 0.2


def test_ranges_make_up_for_the_beacon_that_the_differences_lack():
    chosen = tdoa(beacons=box(3), **ALONE)
    alone = fly(chosen)
    assert not alone.trusted.any()
    assert "differences need four beacons" in alone.navigator.status().advice
    further = {name: at for name, at in box().items() if name in ("b3", "b4", "b5")}
    parameters = {f"beacons.{name}.position": at for name, at in further.items()}
    mixed = fly(chosen, 0, parameters, with_ranges(replace(chosen, beacons=further), further, 30.0))
    assert mixed.trusted_share(4) > 0.9
    assert mixed.rmse(4) < 0.35


def test_beacons_at_one_height_give_the_plan():
    level = {name: (x, y, CENTRE[2] + 4.0) for name, (x, y, _) in box().items()}
    run = fly(tdoa(motion=paths.drone(amplitude_m=(3.0, 3.0, 0.0)), beacons=level))
    assert run.flags("trusted_xy")[run.during(4)].mean() > 0.9
    assert not run.trusted.any()
    assert np.linalg.norm(run.errors[run.during(4), :2], axis=1).max() < 0.6


def outside(distance_m, count=8, **changes):
    """A hover beside a box of beacons that is 9 m wide."""
    hover = scenario("hover").motion
    centre = np.add(hover.centre_map, (distance_m, 0.3 * distance_m, 0.0))
    return tdoa("hover", beacons=box(count, centre, 0.5), duration_s=6.0, **changes)


def test_outside_the_beacons_the_covariance_grows_and_the_excitation_falls():
    runs = [fly(outside(distance_m)) for distance_m in (1.0, 9.0, 30.0)]
    stddevs_m = [math.sqrt(run.covariances[-1].trace()) for run in runs]
    levels = [run.estimates[-1].pe_level for run in runs]
    assert 2.5 * stddevs_m[0] < stddevs_m[1] < stddevs_m[2] / 2.5
    assert levels[0] > levels[1] > levels[2]
    assert [run.trusted[-1] for run in runs] == [True, False, False]
    assert "outside the space that the beacons enclose" in runs[2].navigator.status().advice
    for run, stddev_m in zip(runs, stddevs_m, strict=True):
        assert np.linalg.norm(run.errors[-1]) < 3 * stddev_m


def test_a_second_solution_forbids_trust_and_the_bounds_rule_it_out():
    """Three beacons in a plane: behind a corner, another place has the same differences."""
    beacons = {"a": (0.0, 0.0, 0.0), "b": (10.0, 0.0, 0.0), "c": (0.0, 10.0, 0.0)}
    parked = paths.through_points(np.array([0.0, 4.0, 9.0]), np.array([[-2.0, -2.0, 0.0]] * 3))
    chosen = tdoa(motion=parked, beacons=beacons, duration_s=8.0, **ALONE)
    chosen = replace(chosen, ranges=RangeErrors(stddev_m=0.002), tuning={"two_d_mode": True})
    assert fly(chosen).reasons(2) == {"a mirror solution fits too"}
    bounded = fly(chosen, parameters={"bounds.x": [-5.0, -1.0]})
    assert "a mirror solution fits too" not in bounded.reasons(2)
    assert bounded.rmse(2) < 0.1
    assert bounded.notices == []


@pytest.mark.slow
def test_no_layout_and_no_place_misleads():
    rng, trusted = np.random.default_rng(5), []
    for seed in range(24):
        places = rng.uniform(-7, 7, (rng.integers(4, 7), 3)) + CENTRE + rng.normal(0, 4, 3)
        beacons = {f"b{k}": tuple(at) for k, at in enumerate(places)}
        ranges = RangeErrors(stddev_m=0.03, wander_stddev_m=0.02)
        run = fly(tdoa(beacons=beacons, ranges=ranges, **[{}, ALONE][seed % 2]), seed)
        assert run.misleading_share() < 0.01, seed
        trusted.append(run.trusted_share(3))
    assert np.mean(trusted) > 0.2


@pytest.mark.parametrize(("pairing", "wrong"), [("ring", "b2"), ("star", "b0")])
def test_a_wrong_beacon_is_named_even_if_it_is_in_every_pair(pairing, wrong):
    chosen = tdoa(differences=pairing, duration_s=12.0)
    away = np.add(chosen.beacons[wrong], 0.15 * (CENTRE - chosen.beacons[wrong]))
    run = fly(chosen, 0, {f"beacons.{wrong}.position": away})
    assert run.suspects() == [wrong]
    assert [text.split(" disagrees")[0] for text in run.notices] == [f"beacon '{wrong}'"]
    assert run.trusted_share(6) > 0.9
    assert run.rmse(6) < 0.25
    assert run.misleading_share() == run.unprotected_share() == 0


@pytest.mark.parametrize(
    "excess_m", [lambda t: 2.5, lambda t: min(t, 3.0), lambda t: 0.7 * math.sin(2 * t) ** 2]
)
def test_a_link_that_reads_long_does_not_move_the_position(excess_m):
    run = fly(tdoa(differences="star"), edit=long_link("b0", 5.0, excess_m))
    assert run.trusted_share(5) > 0.85
    assert run.rmse(5) < 0.22


@pytest.mark.slow
def test_a_reversed_sign_is_named_and_not_trusted():
    run = fly(tdoa(duration_s=16.0), edit=ranges_changed(lambda r: r._replace(range_m=-r.range_m)))
    assert len(run.notices) == 1
    assert "set difference.scale to -1" in run.notices[0]
    assert run.trusted_share(4) == 0


@pytest.mark.slow
def test_a_wrong_scale_is_put_down_to_the_setting_of_the_differences():
    longer = ranges_changed(lambda r: r._replace(range_m=1.25 * r.range_m))
    (notice,) = fly(tdoa(duration_s=40.0), edit=longer).notices
    factor = float(notice.partition("multiply difference.scale by ")[2])
    assert factor == pytest.approx(1 / 1.25, abs=0.1)  # Differences show a scale only faintly.


@pytest.mark.slow
def test_a_vehicle_that_is_carried_off_is_found_again():
    run = fly_carried(tdoa(duration_s=20.0), 0, 12.0, (-4.0, 3.0, 1.0))
    assert run.misleading_share() < 0.015
    assert run.trusted_share(17) == 1
    assert run.rmse(17) < 0.3


@pytest.mark.slow
def test_bursts_of_error_in_the_accelerometer_mislead_neither_position_nor_heading():
    def bursts(samples):
        for start_s in (3, 9, 17, 22):
            samples = force_off(start_s, start_s + 1.0, (-1.5, -0.7, 0.0))(samples)
        return samples

    for seed in range(3):
        run = fly(tdoa(duration_s=30.0), seed, edit=bursts)
        assert run.misleading_share() < 0.005
        assert run.rmse(3) < 0.5
        assert (run.flags("trusted_heading") & (abs(run.heading_errors_rad()) > 0.26)).mean() < 0.02


def test_the_smoother_improves_on_the_filter():
    run = fly(tdoa(duration_s=14.0), keep_history=True)
    smoothed = run.smoothed()
    assert smoothed.rmse(1) < 0.8 * run.rmse(1)
    assert smoothed.nees(1) < 1.3


@pytest.mark.parametrize("blocked", [("b1", "b3", "b4"), ("b1", "b3", "b4", "b6")])
def test_links_that_are_blocked_at_the_end_do_not_mislead_the_smoother(blocked):
    def landed(samples):
        for beacon in blocked:
            samples = long_link(beacon, 7.2, lambda _: 3.0)(samples)
        return samples

    chosen = tdoa(duration_s=8.1, ranges=RangeErrors(stddev_m=0.15))
    smoothed = fly(chosen, edit=landed, keep_history=True).smoothed()
    assert smoothed.trusted_share(1) > 0.9
    assert smoothed.rmse(1) < 0.15


def test_a_wild_difference_is_not_recorded_as_a_used_range():
    def spoilt(one):
        return (
            one._replace(range_m=one.range_m + 90.0) if round(seconds(one) * 80) % 50 == 0 else one
        )

    records = []
    fly(tdoa(duration_s=6.0), edit=ranges_changed(spoilt), on_range=records.append)
    late = [each for each in records if seconds(each) > 3]
    assert max(abs(each.innovation_m) for each in late) > 80
    assert max(abs(each.innovation_m) for each in late if each.used) < 1


def test_what_is_no_difference_is_counted():
    odd = [
        RangeSample(10**9, "b0", 0.5, reference="b0"),
        RangeSample(10**9, "b0", 0.5, reference="nobody"),
        RangeSample(10**9, "b0", math.nan, reference="b1"),
        RangeSample(10**9, "b0", -1e7, reference="b1"),
    ]
    run = fly(tdoa(duration_s=2.0), edit=lambda samples: heapq.merge(samples, odd, key=seconds))
    reasons = ("a beacon is its own reference", "unknown beacon", "not finite", "out of bounds")
    assert [run.navigator.status().range_drops[reason] for reason in reasons] == [1] * 4


def test_the_augmented_filter_says_that_it_cannot_use_them():
    chosen = tdoa(duration_s=2.0)
    run = fly(chosen, 0, {"estimator": "augmented"}, with_ranges(chosen, ["b0"]))
    assert run.navigator.status().range_drops["estimator is augmented"] == 160
    assert [text.endswith("set estimator to refined") for text in run.notices] == [True]
