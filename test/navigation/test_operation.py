"""A robot's daily life: beacons that change while it runs, and the pose of its last run."""

import math
from dataclasses import replace

import numpy as np
import pytest
from flying import SIX_AXIS, Run, feed, scenario, seconds

from quad_range_observer import InputError
from quad_range_observer.geometry.rotation import heading
from quad_range_observer.navigation import Navigator, PoseHint
from quad_range_observer.navigation.diagnosis.case import hypotheses, recent_problem
from quad_range_observer.navigation.settings import without
from quad_range_observer.simulation.flight import Flight


def changed_at(time_s, chosen, change, before=lambda settings: settings, seed=0):
    """The flight's true settings pass through `before` at the start, and `change` at that time."""
    flight, notices = Flight(chosen, seed, start_ns=0), []
    navigator, samples = (
        Navigator(before(flight.settings()), on_notice=notices.append),
        list(flight.samples()),
    )
    estimates = feed(navigator, (each for each in samples if seconds(each) < time_s))
    navigator.retune(change(flight.settings()))
    estimates += feed(navigator, (each for each in samples if seconds(each) >= time_s))
    return Run(flight, navigator, estimates, notices)


def lacking(*beacons):
    return lambda settings: without(settings, [f"beacons.{name}.position" for name in beacons])


def misplaced(beacon, by_m):
    def edit(settings):
        away = np.add(settings.beacons[beacon], by_m)
        return settings.updated({f"beacons.{beacon}.position": away})

    return edit


def right(settings):
    return settings


SITES = {
    "ranges": scenario("drone", 7, duration_s=12.0, imu=SIX_AXIS, range_rate_hz=70.0),
    "wheels": scenario("wheeled", 6, duration_s=12.0, has_imu=False),
    "differences": scenario("drone", 8, duration_s=12.0, differences="ring", range_rate_hz=80.0),
}


@pytest.mark.parametrize("site", SITES)
def test_a_beacon_is_added_and_removed_with_no_loss_of_trust(site):
    added = changed_at(6.0, SITES[site], right, before=lacking("b2"))
    assert added.navigator.status().beacons["b2"].used > 10
    removed = changed_at(6.0, SITES[site], lacking("b2"))
    assert "b2" not in {*removed.navigator.status().beacons, *removed.navigator.beacons}
    for run in (added, removed):
        assert run.trusted_share(5) == 1
        assert run.rmse(5) < 0.3
        assert [text.startswith("ranges to the unknown beacon 'b2'") for text in run.notices] == [
            True
        ]


@pytest.mark.parametrize("site", SITES)
def test_an_excluded_beacon_that_is_put_right_is_used_at_once(site):
    run = changed_at(8.0, SITES[site], right, before=misplaced("b1", (4.0, 3.0, 0.0)))
    status = run.navigator.status()
    assert any("beacon 'b1' disagrees" in text for text in run.notices)
    assert (status.restarts, run.suspects()) == (0, [])
    assert status.beacons["b1"].rejected < 0.1 * status.beacons["b1"].used
    assert run.trusted_share(8) == 1


def test_a_beacon_that_is_given_a_wrong_place_is_excluded():
    run = changed_at(5.0, SITES["ranges"], misplaced("b1", (4.0, 3.0, 0.0)))
    assert (run.navigator.status().restarts, run.suspects()) == (0, ["b1"])
    assert run.misleading_share() == 0
    assert run.trusted_share(5) > 0.8


def test_a_move_that_the_others_cannot_check_starts_the_estimate_again():
    four = scenario("drone", 4, duration_s=12.0)
    run = changed_at(6.0, four, right, before=misplaced("b1", (0.5, 0.5, 0.0)))
    assert run.notices[-1] == "the estimate restarts: beacon 'b1' was moved"
    assert run.trusted_share(6, 6.3) == 0
    assert run.trusted_share(9) == 1


def test_a_small_correction_of_a_lone_beacon_needs_no_new_start():
    run = changed_at(2.0, scenario(duration_s=3.0), right, before=misplaced("b0", (0.1, 0.0, 0.0)))
    assert run.navigator.status().restarts == 0


def test_the_smoother_may_start_just_after_a_beacon_has_left():
    flight = Flight(replace(SITES["wheels"], duration_s=4.0), 0, start_ns=0)
    navigator = Navigator(flight.settings(), keep_history=True)
    estimates = feed(navigator, flight.samples())
    _, (_, track) = navigator._history._runs[-1][1].popitem()
    track.review(["b2"])
    track.filter.predict(navigator._history._runs[-1][0][-1].step)
    track.inflate(4.0)
    assert not any(key[1] == "b2" for key in track.filter.layout.places)
    assert len(list(navigator.smoothed())) == len(estimates)


def test_all_beacons_may_be_replaced_at_once():
    run = changed_at(
        5.0,
        scenario("drone", 8, duration_s=10.0),
        lacking("b0", "b1", "b2", "b3"),
        before=lacking("b4", "b5", "b6", "b7"),
    )
    assert run.misleading_share() == 0
    assert run.trusted[-1]


def test_what_needs_a_subscription_cannot_change():
    navigator = Navigator(settings := Flight(SITES["ranges"], 0).settings())
    with pytest.raises(InputError, match=r"beacons\.boat\.topic cannot change"):
        navigator.retune(settings.updated({"beacons.boat.topic": "boat/pose"}))


def parked_then_driving(rest_s, beacons, duration_s, **changes):
    drive = scenario("wheeled", beacons, **{"imu": SIX_AXIS} | changes)
    motion = drive.motion

    def driven_s(t):
        return np.logaddexp(0.0, 4.0 * (t - rest_s - 1.0)) / 4.0

    late = replace(
        motion,
        displacement=lambda t: motion.displacement(driven_s(t)),
        heading=lambda t: motion.heading(driven_s(t)),
    )
    return replace(drive, motion=late, duration_s=duration_s)


def resumed(chosen, turn_rad=0.0, carried_m=(0.0, 0.0, 0.0), seed=0, parameters=None):
    flight, notices = Flight(chosen, seed, start_ns=0), []
    navigator = Navigator(flight.settings().updated(parameters or {}), on_notice=notices.append)
    at, heading_rad = flight.position_at([0])[0], heading(flight.orientation_at([0])[0])
    navigator.recall_pose(
        PoseHint(tuple(at + carried_m), (0.1, 0.1, 0.1), heading_rad + turn_rad, 0.065)
    )
    return Run(flight, navigator, feed(navigator, flight.samples()), notices)


def wrong_heading(run):
    return run.flags("trusted_heading") & (abs(run.heading_errors_rad()) > 0.26)


IGNORED = "the saved pose is ignored, since the ranges do not bear it out"


@pytest.mark.parametrize("has_imu", [True, False])
def test_a_parked_robot_has_its_heading_from_the_last_run(has_imu):
    run = resumed(parked_then_driving(8.0, 5, 16.0, has_imu=has_imu))
    assert run.flags("trusted_heading")[run.during(3)].all()
    assert not wrong_heading(run).any()
    assert run.notices == []


def test_a_robot_that_was_carried_off_has_none():
    run = resumed(parked_then_driving(8.0, 5, 18.0), turn_rad=2.0, carried_m=(2.0, 0.0, 0.0))
    assert run.notices == [IGNORED]
    assert not wrong_heading(run).any()
    assert run.trusted_share(4) > 0.9
    assert run.flags("trusted_heading")[-1]


@pytest.mark.parametrize("has_imu", [True, False])
@pytest.mark.parametrize("turn_rad", [0.4, 1.5, math.pi])
def test_motion_corrects_a_robot_that_was_turned_while_it_was_off(turn_rad, has_imu):
    run = resumed(parked_then_driving(4.0, 5, 20.0, has_imu=has_imu), turn_rad)
    driven_m = np.linalg.norm(run.positions - run.errors - run.flight.position_at([0]), axis=1)
    assert driven_m[wrong_heading(run)].max(initial=0.0) < 1.5
    assert run.misleading_share() == 0
    assert run.flags("trusted_heading")[-1]
    assert run.notices == []


def test_the_last_pose_decides_between_mirror_images():
    hover = scenario("hover", imu=SIX_AXIS, duration_s=30.0, range_rate_hz=40.0)
    corners = ((-10, -9, 3), (10, -8, 3), (9, 10, 3), (-8, 9, 3), (0, 12, 3))
    level = {f"b{k}": tuple(np.add(hover.motion.centre_map, at)) for k, at in enumerate(corners)}
    run = resumed(replace(hover, beacons=level))
    assert run.trusted_share(3) == 1
    assert run.rmse(3) < 0.4
    elsewhere = resumed(replace(hover, beacons=level, duration_s=8.0), carried_m=(3.0, 0.0, 5.0))
    assert elsewhere.notices == [IGNORED]
    assert not elsewhere.trusted.any()
    assert elsewhere.flags("trusted_xy")[-1]


@pytest.mark.slow
def test_with_one_beacon_a_turn_shows_as_a_start_elsewhere():
    chosen = parked_then_driving(30.0, 1, 90.0, has_imu=False)
    sound = resumed(chosen)
    assert sound.trusted_share(60) > 0.2
    assert (sound.misleading_share(), sound.notices.count(IGNORED)) == (0, 0)
    turned = resumed(chosen, turn_rad=0.8)
    assert IGNORED in turned.notices
    assert turned.misleading_share() == 0


def test_wheels_that_have_gone_nowhere_are_not_suspected_of_a_wrong_unit():
    def suspected(duration_s):
        estimator = resumed(parked_then_driving(5.0, 5, duration_s)).navigator._estimator
        sources = (estimator.diagnosis._motion, estimator.buffer, estimator.reference)
        problem = recent_problem(estimator.track._settings, *sources, 0.02, duration_s)
        return "odometry.scale" in {each.setting for each in hypotheses(problem)}

    assert (suspected(4.0), suspected(9.0)) == (False, True)


def test_a_pose_is_recalled_only_before_the_first_estimate():
    run = resumed(parked_then_driving(4.0, 5, 2.0))
    with pytest.raises(InputError, match="use set_pose"):
        run.navigator.recall_pose(PoseHint((0.0, 0.0, 0.0), (0.1, 0.1, 0.1), 0.0, 0.1))
