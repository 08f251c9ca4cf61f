"""Several tags on one vehicle: the heading at rest, and what can be wrong with a tag."""

from dataclasses import replace

import numpy as np
import pytest
from flying import SIX_AXIS, fly, scenario, seconds

from quad_range_observer.errors import InputError
from quad_range_observer.navigation import RangeSample, Settings
from quad_range_observer.simulation import paths
from quad_range_observer.simulation.range_errors import RangeErrors

TAGS = {"front": (0.4, 0.0, 0.1), "rear": (-0.4, 0.0, 0.1)}
ROOM = {f"b{k}": (6 + 9 * np.cos(k), -3 + 9 * np.sin(k), 0.5 * (k % 2)) for k in range(6)}
SENSORS = {
    "IMU and wheels": {"imu": SIX_AXIS},
    "IMU": {"imu": SIX_AXIS, "odometry": None},
    "wheels": {"has_imu": False},
    "ranges alone": {"has_imu": False, "odometry": None},
}


def robot(parked_s=0.0, duration_s=20.0, **changes):
    motion = paths.errands([6 - 3j, 9 - 1j, 4 + 1j, 3 - 6j, 8 - 5j], parked_s + 0.1, height_m=-2.0)
    own = {
        "beacons": ROOM,
        "tags": TAGS,
        "imu": SIX_AXIS,
        "imu_rate_hz": 50.0,
        "range_rate_hz": 60.0,
    }
    own["ranges"] = RangeErrors(stddev_m=0.06, wander_stddev_m=0.04, wander_time_s=10.0)
    return scenario("wheeled", **own | {"motion": motion, "duration_s": duration_s} | changes)


def of_tag(tag, change, start_s=0.0):
    """An edit of one tag's ranges. Those that it turns into None are lost."""

    def edit(samples):
        chosen = (
            change(s) if isinstance(s, RangeSample) and s.tag == tag and seconds(s) > start_s else s
            for s in samples
        )
        return filter(None, chosen)

    return edit


def misleading_heading_share(run):
    return (run.flags("trusted_heading") & (abs(run.heading_errors_rad()) > 0.26)).mean()


@pytest.mark.parametrize("sensors", ["IMU and wheels", "IMU", "wheels"])
def test_two_tags_give_the_heading_at_rest(sensors):
    run = fly(robot(parked_s=12.0, duration_s=12.0, **SENSORS[sensors]))
    assert run.flags("trusted_heading")[run.during(6)].all()
    assert abs(run.heading_errors_rad()[run.during(6)]).max() < 0.12
    assert run.rmse(6) < 0.1
    assert run.notices == []


def test_one_tag_of_two_gives_no_heading_at_rest():
    run = fly(robot(parked_s=8.0, duration_s=8.0), parameters={"range.tag_id": "front"})
    assert not run.flags("trusted_heading").any()
    assert run.trusted_share(4) == 1
    assert run.navigator.status().range_drops == {"another tag": pytest.approx(240, abs=6)}


@pytest.mark.slow
@pytest.mark.parametrize("sensors", SENSORS)
def test_the_covariance_is_honest(sensors):
    runs = [fly(robot(parked_s=8.0, **SENSORS[sensors]), seed) for seed in range(4)]
    of_heading = [
        (run.heading_errors_rad() ** 2 / run.flags("covariance")[:, 8, 8])[run.during(4)].mean()
        for run in runs
    ]
    assert 0.1 < np.mean([run.nees(4) for run in runs]) < 1.5
    assert 0.1 < np.mean(of_heading) < 2.0
    assert max(map(misleading_heading_share, runs)) < 0.005


def test_each_tag_has_its_own_offset():
    long = of_tag("rear", lambda s: s._replace(range_m=s.range_m + 0.5))
    stated = fly(robot(duration_s=6.0), parameters={"tags.rear.range_offset": 0.5}, edit=long)
    np.testing.assert_allclose(stated.positions, fly(robot(duration_s=6.0)).positions, atol=1e-6)


@pytest.mark.parametrize("sensors", ["wheels", "ranges alone"])
def test_a_silent_tag_is_named_and_the_other_serves(sensors):
    run = fly(robot(**SENSORS[sensors]), edit=of_tag("rear", lambda _: None, start_s=6.0))
    assert run.notices == ["tag 'rear' is silent; check its power, its id and its topic"]
    assert run.navigator.status().tags["front"].fault == ""
    assert run.trusted_share(14) > 0.9
    assert run.misleading_share() == misleading_heading_share(run) == 0


def test_a_covered_tag_is_named_and_no_beacon_is():
    excess_m = dict(zip(ROOM, np.random.default_rng(0).uniform(0.6, 1.5, 6), strict=True))
    covered = of_tag("rear", lambda s: s._replace(range_m=s.range_m + excess_m[s.beacon]), 8.0)
    run = fly(robot(**SENSORS["wheels"]), edit=covered)
    assert len(run.notices) == 1
    assert "tag 'rear' disagree" in run.notices[0]
    assert run.rmse(8) < 0.15
    assert run.trusted_share(8) > 0.9


def test_a_shelf_before_one_tag_from_the_start_gives_no_wrong_heading():
    hidden = of_tag("rear", lambda s: s._replace(range_m=s.range_m + 0.6 * (s.beacon in ("b2",))))
    run = fly(
        robot(parked_s=10.0, duration_s=10.0, beacons=dict(list(ROOM.items())[:4])), edit=hidden
    )
    assert misleading_heading_share(run) == 0


@pytest.mark.slow
@pytest.mark.parametrize("tags", [TAGS, TAGS | {"left": (0.1, 0.5, 0.1)}], ids=["two", "three"])
def test_swapped_tags_are_named_once_the_vehicle_moves_and_the_advice_works(tags):
    swap = {"tags.front.position": TAGS["rear"], "tags.rear.position": TAGS["front"]}
    chosen = robot(duration_s=40.0, tags=tags, motion=paths.rover(), odometry=None)
    run = fly(chosen, parameters=swap)
    assert run.notices == [
        "the tags 'front' and 'rear' seem to be swapped; exchange their positions"
    ]
    assert not run.flags("trusted_heading")[run.during(20)].any()
    assert fly(chosen).flags("trusted_heading")[run.during(20)].all()


@pytest.mark.parametrize(
    ("tag", "words"), [("other", "unknown tag 'other'"), ("", "range.tag_field")]
)
def test_a_tag_that_is_not_listed_is_skipped_and_named(tag, words):
    def with_another(samples):
        for sample in samples:
            yield sample
            if isinstance(sample, RangeSample):
                yield sample._replace(tag=tag, range_m=sample.range_m + 3.0)

    run = fly(robot(duration_s=3.0), edit=with_another)
    assert len(run.notices) == 1
    assert words in run.notices[0]
    assert run.navigator.status().range_drops["unknown tag"] == len(run.flight.ranges)
    np.testing.assert_array_equal(run.positions, fly(robot(duration_s=3.0)).positions)


def test_a_single_listed_tag_is_the_antenna():
    chosen = replace(robot(duration_s=4.0), tags={}, antenna_offset_body=TAGS["front"])
    listed = {"tags.only.position": TAGS["front"], "range.antenna_offset": (0.0, 0.0, 0.0)}
    np.testing.assert_array_equal(fly(chosen, parameters=listed).positions, fly(chosen).positions)


@pytest.mark.parametrize("sensors", ["IMU", "wheels", "ranges alone"])
def test_the_augmented_filter_takes_several_tags(sensors):
    run = fly(robot(**SENSORS[sensors]), parameters={"estimator": "augmented"})
    assert run.rmse(10) < 0.35
    assert run.misleading_share() == 0


def test_the_smoother_takes_several_tags():
    run = fly(robot(duration_s=12.0, **SENSORS["ranges alone"]), keep_history=True)
    smoothed = run.smoothed()
    assert smoothed.rmse(2) < run.rmse(2)
    assert (
        smoothed.heading_errors_rad()[run.during(2)].std()
        < run.heading_errors_rad()[run.during(2)].std()
    )


def test_too_many_tags_are_refused():
    with pytest.raises(InputError, match="at most 8"):
        Settings.from_flat({f"tags.t{k}.position": [k, 0, 0] for k in range(9)})
