"""Beacons at one height give the horizontal position, and the height only with more to go by."""

from dataclasses import replace

import numpy as np
import pytest
from driving import rover
from faults import ranges_off
from flying import SIX_AXIS, Run, feed, fly, scenario
from scipy.optimize import least_squares

from quad_range_observer.navigation import Navigator, PoseHint, RangeSample
from quad_range_observer.navigation.health.dilution import HeightDilution
from quad_range_observer.simulation import paths
from quad_range_observer.simulation.flight import Flight
from quad_range_observer.simulation.range_errors import RangeErrors

AROUND = [(-8, -7), (9, -8), (8, 9), (-9, 7), (1, 11)]


def under_beacons(motion, over_m, base=None, **changes):
    """Five beacons around the motion, `over_m` above its centre."""
    x, y, z = motion.centre_map
    beacons = {f"b{k}": (x + a, y + b, z + over_m) for k, (a, b) in enumerate(AROUND)}
    own = {"motion": motion, "beacons": beacons, "range_rate_hz": 40, "duration_s": 25}
    return replace(base or scenario(), **own | changes)


def column(run, name):
    return np.array([getattr(each, name) for each in run.estimates])


def assert_the_plan_is_known(run, start_s=5):
    placed, errors_m = column(run, "trusted_xy"), np.hypot(*run.errors[:, :2].T)
    assert placed[run.during(start_s)].mean() > 0.95
    assert errors_m[placed].max() < 1.0
    assert (errors_m <= column(run, "protection_radius_xy_m")).all()
    assert run.misleading_share() == 0


@pytest.fixture(scope="module")
def circling():
    return fly(under_beacons(paths.circle(), 4.0), keep_history=True)


@pytest.mark.parametrize("smoothed", [False, True])
def test_the_height_is_untrusted_and_its_variance_covers_the_image(circling, smoothed):
    run = circling.smoothed() if smoothed else circling
    assert_the_plan_is_known(run)
    late = run.during(5)
    assert not run.trusted.any()
    assert abs(run.errors[late, 2]).max() < 8.0 + 1.0
    assert np.sqrt(run.covariances[late, 2, 2]).min() > 8.0 / 3
    assert run.unprotected_share() == 0
    assert run.reasons(5) == {"only the horizontal position is known"}


def test_the_height_keeps_its_side_while_both_are_as_likely(circling):
    assert abs(np.diff(circling.positions[circling.during(5), 2])).max() < 2.0


def test_the_advice_names_bounds_and_they_bring_trust(circling):
    assert "bounds.z" in circling.navigator.status().advice
    chosen = circling.flight.scenario
    z = chosen.motion.centre_map[2]
    run = fly(chosen, 0, {"bounds.z": [z - 3, z + 3]})
    assert run.trusted_share(5) > 0.95
    assert run.rmse(5) < 0.3


def test_an_altitude_gives_the_height():
    run = fly(under_beacons(paths.circle(), 4.0, altitude_stddev_m=0.1))
    assert run.trusted_share(5) > 0.95
    assert run.rmse(5) < 0.2


@pytest.mark.parametrize("side", [-1, 1])
def test_a_hint_decides_the_side(side):
    flight = Flight(under_beacons(paths.circle(), 4.0 * side, duration_s=12), 0, start_ns=0)
    navigator = Navigator(flight.settings())
    navigator.set_pose(PoseHint(tuple(flight.position_at([0])[0]), (1, 1, 1), 0.0, 0.0))
    run = Run(flight, navigator, feed(navigator, flight.samples()), [])
    assert run.trusted_share(5) > 0.95
    assert run.misleading_share() == 0


@pytest.mark.parametrize("side", [-1, 1])
def test_vertical_motion_decides_the_side(side):
    run = fly(under_beacons(paths.drone(), 4.0 * side))
    assert run.trusted_share(12) > 0.95
    assert run.misleading_share() == 0


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("climb", [(0.5, 0.2), (3.0, 0.1), (2.0, 0.6)], ids=str)
def test_a_vehicle_may_cross_the_plane(climb, seed):
    motion = paths.drone((3.0, 2.0, climb[0]), (0.6, 0.9, climb[1]))
    run = fly(under_beacons(motion, 0.0, duration_s=60), seed, keep_history=True)
    for each in (run, run.smoothed()):
        assert_the_plan_is_known(each)
        late = each.during(5)
        assert abs(each.errors[late, 2]).max() < 2.0 * climb[0] + 1.5
        assert (each.errors[late, 2] ** 2 / each.covariances[late, 2, 2]).mean() < 2.0


def test_the_height_need_not_be_required():
    chosen = under_beacons(paths.circle(), 4.0, duration_s=10)
    run = fly(chosen, 0, {"health.require_height": False})
    assert (run.trusted == column(run, "trusted_xy")).all()
    assert run.trusted_share(5) > 0.95
    assert not column(run, "trusted_xyz").any()


def test_the_horizontal_radius_decides_protection_if_the_height_is_not_required():
    chosen = under_beacons(paths.circle(), 4.0, duration_s=10)
    wanted = {"health.require_height": False, "health.require_protection": True}
    loose, tight = (
        fly(chosen, 0, wanted | {"health.max_position_error": limit_m}) for limit_m in (3.0, 0.4)
    )
    assert loose.trusted_share(5) > 0.95
    assert loose.radii_m[loose.during(5)].min() > 3.0
    assert tight.reasons(8) == {"one wrong beacon could mislead"}


def test_a_ground_robot_is_told_to_state_its_floor():
    chosen = under_beacons(paths.wheeled(), 9.0, rover("gyro", 1))
    run = fly(chosen, 0, {"two_d_mode": False})
    assert_the_plan_is_known(run, 10)
    assert run.unprotected_share() == 0
    assert "the beacons do not fit together" not in run.reasons(0)
    assert "two_d_mode" in run.navigator.status().advice
    assert fly(chosen).trusted_share(10) > 0.95


def test_the_dilution_is_the_scatter_that_such_errors_give():
    rng, position = np.random.default_rng(0), np.array([1.0, 0.0, 1.0])
    beacons = np.array([(-5, -5, 0), (5, -5, 3), (5, 5, 0), (-5, 5, 3.0)])
    dilution = HeightDilution()
    dilution.learn(0.01**2, 0.5)
    dilution.look_from(position, beacons, relative=False)

    def height_error_m(errors_m):
        ranges_m = np.linalg.norm(position - beacons, axis=1) + errors_m
        solution = least_squares(
            lambda x: [*(np.linalg.norm(x[:3] - beacons, axis=1) + x[3] - ranges_m), x[3] / 2],
            [*position, 0.0],
        )
        return solution.x[2] - position[2]

    shifts_m = [height_error_m(each) for each in rng.normal(0, 0.01, (300, 4))]
    assert dilution.variance_m2 == pytest.approx(np.var(shifts_m), rel=0.2)


@pytest.mark.slow
def test_unequal_delays_of_four_beacons_cost_only_the_height_some_trust(monkeypatch):
    """The beacons are nearly level with the vehicle, and their errors change as real ones do."""
    motion, errors = (
        paths.circle(),
        RangeErrors(stddev_m=0.05, wander_stddev_m=0.1, wander_time_s=2.0),
    )
    x, y, z = motion.centre_map
    heights = zip(AROUND, (1.5, -0.5, 1.5, -1.0), strict=False)
    beacons = {f"b{k}": (x + a, y + b, z + h) for k, ((a, b), h) in enumerate(heights)}
    chosen = under_beacons(motion, 0.0, beacons=beacons, ranges=errors, duration_s=50, imu=SIX_AXIS)
    delays_m = dict(zip(beacons, (0.15, -0.15, 0.15, -0.15), strict=True))

    def delayed(samples):
        return [
            s._replace(range_m=s.range_m + delays_m[s.beacon]) if isinstance(s, RangeSample) else s
            for s in samples
        ]

    def shares():
        runs = [fly(chosen, seed, {"range.stddev": 0.1}, delayed) for seed in range(4)]
        return np.mean([(r.misleading_share(), column(r, "trusted_xy").mean()) for r in runs], 0)

    misleading, placed = shares()
    monkeypatch.setattr(HeightDilution, "look_from", lambda *_: None)
    misleading_without, placed_without = shares()
    assert misleading < 0.9 * misleading_without
    assert placed == pytest.approx(placed_without, abs=0.01)


def under_a_rough_ceiling(duration_s):
    """At rest, 4 m under five beacons whose heights differ by up to 0.8 m."""
    x, y, z = (motion := paths.hover()).centre_map
    heights = zip(AROUND, (4.4, 3.6, 4.4, 3.6, 4.0), strict=True)
    beacons = {f"b{k}": (x + a, y + b, z + h) for k, ((a, b), h) in enumerate(heights)}
    errors = RangeErrors(stddev_m=0.04)
    return under_beacons(motion, 4.0, beacons=beacons, ranges=errors, duration_s=duration_s)


@pytest.mark.parametrize("beacon", ["b0", "b1", "b2", "b3", "b4"])
@pytest.mark.parametrize("excess_m", [0.7, 1.1, 1.5])
def test_a_link_that_is_blocked_from_the_start_does_not_decide_the_side(beacon, excess_m):
    blocked = ranges_off(0, 9, excess_m, [beacon])
    run = fly(under_a_rough_ceiling(8), 0, {"range.stddev": 0.1}, blocked)
    assert (abs(run.errors[run.trusted, 2]) < 4.0).all()


def test_a_rough_ceiling_still_gives_the_plan_and_the_likelier_side():
    run = fly(under_a_rough_ceiling(12), 0, {"range.stddev": 0.1})
    assert_the_plan_is_known(run)
    assert run.rmse(5) < 0.3
