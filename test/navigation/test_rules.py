"""Each of the estimator's rules has a kind of flight that goes worse without it.

The same seeds are flown with and without the rule. The mean of the differences must stand out
from their scatter, so one lucky seed proves nothing.
"""

import numpy as np
import pytest
import rule_cases as flights
from scipy.stats import ttest_1samp

from quad_range_observer.navigation import estimator, modes
from quad_range_observer.navigation.acquisition import plausibility, scheduler
from quad_range_observer.navigation.modes import Condition
from quad_range_observer.navigation.timeline import stepper
from quad_range_observer.navigation.tracking import track

SEEDS, SIGNIFICANCE = range(8), 0.1


def misleading(run):
    return run.misleading_share()


def distrust(run):
    return 1.0 - run.trusted.mean()


def trust(run):
    """For a flight whose position cannot be known, or must not be trusted."""
    return run.trusted.mean()


def error(*span_s):
    return lambda run: np.log(run.rmse(*span_s))


def overconfidence(run):
    return max(np.log(run.nees(8)), 0.0)


def flight(name, *arguments):
    return lambda seed: getattr(flights, name)(seed, *arguments)


# For each row of the table of transitions: the flight, and what gets worse without the row.
ROWS = {
    Condition.IMU_GAP: (flight("without_imu", 4, 9), overconfidence),
    Condition.POSE_HINT: (flight("told_its_true_heading_late"), misleading),
    Condition.OUTDONE: (flight("carried", 1, 20), error(40)),
    Condition.QUATERNION_REFUSED: (flight("with_a_jumping_quaternion", 4), distrust),
    Condition.REFUTED: (flight("lying_under_a_low_ceiling"), misleading),
    Condition.UNCERTAIN: (flight("plain", 1), distrust),
    Condition.OUT_OF_BOUNDS: (flight("out_of_its_bounds"), trust),
    Condition.NEAR_MIRROR: (flight("touching_the_beacons_wall"), trust),
    Condition.FIT_CONFIRMS: (flight("on_a_level_circle", 4), distrust),
}


def never(*_):
    return False


def always(*_):
    return True


# For each other rule: its owner, what stands in for it, and the same two.
OTHERS = {
    "unblocked": (
        scheduler,
        lambda ranges, *_: ranges.select(ranges.at >= 0),
        flight("often_blocked", 2),
        distrust,
    ),
    "_may_be_a_blockage": (scheduler.Acquisition, never, flight("carried", 1, 2.5), error(40)),
    "_needs_an_offset": (plausibility, never, flight("starting_behind_an_obstacle"), misleading),
    "_keeps_to_the_prior": (plausibility, always, flight("with_a_flattered_imu"), overconfidence),
    "_explains_the_ranges": (
        plausibility,
        always,
        flight("with_ranges_that_wander", 5),
        misleading,
    ),
    "is_far_from": (track.Track, never, flight("starting_in_the_beacons_plane"), misleading),
    "succeed": (track.Track, lambda new, _: new, flight("plain", 2), distrust),
    "_remember_heading": (
        estimator.Estimator,
        never,
        flight("lost_with_a_given_heading"),
        distrust,
    ),
    "_UNCHECKED_GAIN": (stepper, 1.0, flight("with_unchecked_multipath"), overconfidence),
    # A young track's wider covariance.
    "FIT_WINDOWS": (track, 1e-9, flight("plain", 1), overconfidence),
}


def harms(change, fly, measure):
    """For each seed, by how much the change makes the flight worse."""
    kept = [measure(fly(seed)) for seed in SEEDS]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(*change)
        return np.subtract([measure(fly(seed)) for seed in SEEDS], kept)


def is_significant(differences):
    if np.ptp(differences) < 1e-9:
        return differences[0] > 1e-9
    return ttest_1samp(differences, 0.0, alternative="greater").pvalue < SIGNIFICANCE


@pytest.mark.parametrize(
    ("differences", "significant"),
    [
        ([0.3, 0, 0, 0, 0, 0, 0, 0], False),
        ([0.3, 0.2, -0.3, 0, 0, 0, 0, 0], False),
        ([0.0] * 8, False),
        ([0.02, 0.01, 0.03, 0, 0.02, -0.01, 0.02, 0.01], True),
    ],
)
def test_luck_in_a_seed_or_two_does_not_count(differences, significant):
    assert is_significant(differences) == significant


def test_every_row_has_its_flight():
    assert list(ROWS) == [row.condition for row in modes.TRANSITIONS]


@pytest.mark.parametrize("condition", ROWS, ids=lambda condition: condition.name)
@pytest.mark.slow
def test_a_row_of_the_table(condition):
    table = [row for row in modes.TRANSITIONS if row.condition is not condition]
    assert is_significant(harms((modes, "TRANSITIONS", table), *ROWS[condition]))


@pytest.mark.parametrize("name", OTHERS)
@pytest.mark.slow
def test_a_rule_outside_the_table(name):
    owner, stand_in, *case = OTHERS[name]
    assert is_significant(harms((owner, name, stand_in), *case))
