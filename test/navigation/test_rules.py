"""Each of the estimator's rules has a flight that goes wrong without it."""

import pytest
import rule_cases as flights

from quad_range_observer.navigation import estimator, modes
from quad_range_observer.navigation.acquisition import multistart, plausibility, scheduler
from quad_range_observer.navigation.modes import Condition
from quad_range_observer.navigation.tracking import track


def misleads(kept, removed):
    return removed.misleading_share() > 1.2 * kept.misleading_share() + 0.005


def distrusts(kept, removed):
    return removed.trusted.mean() < kept.trusted.mean() - 0.05


def trusts_what_it_should_not(kept, removed):
    return removed.trusted.mean() > 0.5 > 0.05 > kept.trusted.mean()


def strays(kept, removed):
    half_s = kept.time_s[-1] / 2
    return removed.rmse(half_s) > 1.5 * kept.rmse(half_s)


def searches_on(kept, removed):
    return removed.fits > 2 * kept.fits


def flight(name, *arguments):
    return lambda seed: getattr(flights, name)(seed, *arguments)


# For each row of the table of transitions: the flight, the seed to try first, and the harm.
ROWS = [
    (Condition.IMU_GAP, flight("without_imu", 4, 9), 0, strays),
    (Condition.POSE_HINT, flight("told_its_true_heading_late"), 0, misleads),
    (Condition.LONG_CONTRADICTED, flight("with_a_wrong_force", 4, 20, 45, 6), 0, strays),
    (Condition.QUATERNION_REFUSED, flight("with_a_jumping_quaternion", 4), 0, distrusts),
    (Condition.NONLINEAR, flight("out_of_reach", 1, 40), 5, distrusts),
    (Condition.DISPLACED, flight("carried", 1, 20), 0, strays),
    (Condition.DISPLACED, flight("carried", 2, 3), 0, distrusts),
    (Condition.UNANIMOUS, flight("often_blocked", 1), 0, distrusts),
    (Condition.CONTRADICTED, flight("carried_sideways"), 0, misleads),
    (Condition.SEPARATED, flight("lying_under_a_low_ceiling"), 0, misleads),
    (Condition.UNCERTAIN, flight("plain", 1), 3, distrusts),
    (Condition.OUT_OF_BOUNDS, flight("out_of_its_bounds"), 0, trusts_what_it_should_not),
    (Condition.NEAR_MIRROR, flight("touching_the_beacons_plane", 3, "mems"), 2, misleads),
    (Condition.UNCONTRADICTED, flight("often_blocked", 1), 2, searches_on),
    (Condition.FIT_CONTRADICTS, flight("touching_the_beacons_plane", 3, "mems"), 5, misleads),
    (Condition.FIT_CONFIRMS, flight("plain", 4), 0, distrusts),
]

# For each other rule: its owner, what stands in for it, and the same three.
OTHERS = {
    "_unblocked": (
        scheduler,
        lambda ranges, _: ranges.select(ranges.at >= 0),
        flight("often_blocked", 2),
        0,
        distrusts,
    ),
    "_ends_blocked": (scheduler, lambda *_: False, flight("often_blocked", 2), 1, strays),
    "_may_be_a_blockage": (
        scheduler.Acquisition,
        lambda *_: False,
        flight("carried", 1, 2.5),
        1,
        strays,
    ),
    "_SHORT_SPAN_S": (scheduler, 25.0, flight("with_a_wrong_force", 4, 0, 4, 3), 0, distrusts),
    "_needs_an_offset": (
        plausibility,
        lambda *_: False,
        flight("starting_behind_an_obstacle"),
        0,
        misleads,
    ),
    "is_far_from": (
        track.Track,
        lambda *_: False,
        flight("starting_in_the_beacons_plane"),
        3,
        misleads,
    ),
    "_has_a_run": (plausibility, lambda *_: False, flight("carried", 1, 20), 0, distrusts),
    "_keeps_to_the_prior": (
        plausibility,
        lambda *_: True,
        flight("with_a_jumping_quaternion", 1),
        2,
        misleads,
    ),
    "_explains_the_ranges": (
        plausibility,
        lambda *_: True,
        flight("blocked", 5, 0, 10),
        3,
        distrusts,
    ),
    "_beacons_to_leave_out": (multistart, lambda *_: (), flight("often_blocked", 5), 1, distrusts),
    "_mirrored": (
        multistart,
        lambda *_: (),
        flight("touching_the_beacons_plane", 1, "industrial"),
        3,
        strays,
    ),
    "succeed": (track.Track, lambda new, _: new, flight("lost_with_a_given_heading"), 2, distrusts),
    "_remember_heading": (
        estimator.Estimator,
        lambda *_: None,
        flight("lost_with_a_given_heading"),
        0,
        distrusts,
    ),
    # A young track's wider covariance.
    "FIT_WINDOWS": (track, 1e-9, flight("on_a_level_circle", 2), 3, misleads),
}


def fly_counting_fits(fly, seed, *change):
    fits, validate = [], scheduler.validate
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(scheduler, "validate", lambda *found: fits.append(1) or validate(*found))
        if change:
            patch.setattr(*change)
        run = fly(seed)
    run.fits = len(fits)
    return run


def does_harm(change, fly, first_seed, harm):
    """Many rules guard against bad luck, so one seed of a few is enough."""
    return any(
        harm(fly_counting_fits(fly, seed), fly_counting_fits(fly, seed, *change))
        for seed in range(first_seed, first_seed + 8)
    )


def test_every_row_has_its_flight():
    assert [row[0] for row in ROWS] == [row.condition for row in modes.TRANSITIONS]


@pytest.mark.parametrize("index", range(len(ROWS)), ids=[row[0].name for row in ROWS])
@pytest.mark.slow
def test_a_row_of_the_table(index):
    (condition, *case), table = ROWS[index], list(modes.TRANSITIONS)
    if condition is Condition.FIT_CONTRADICTS:  # Such a fit would then confirm, as any other does.
        table[index] = table[-1]._replace(condition=condition)
    else:
        del table[index]
    assert does_harm((modes, "TRANSITIONS", table), *case)


@pytest.mark.parametrize("name", OTHERS)
@pytest.mark.slow
def test_a_rule_outside_the_table(name):
    owner, stand_in, *case = OTHERS[name]
    assert does_harm((owner, name, stand_in), *case)
