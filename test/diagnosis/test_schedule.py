"""A doubt is followed up at once, and one that stays does not keep the diagnosis running."""

import numpy as np

from quad_range_observer.navigation.diagnosis.schedule import Schedule


def begun_s(doubts, found_s=None, aided=False):
    schedule, times_s = Schedule(), []
    for now_s in np.arange(0.0, 300.0, 0.1):
        if schedule.is_due(now_s, doubts(now_s), False, found_s):
            schedule.begin(now_s, aided)
            schedule.report(now_s, final=True)
            times_s.append(now_s)
    return np.array(times_s)


def test_the_pauses_grow_and_stay_shorter_with_an_aid():
    alone, aided = (np.diff(begun_s(lambda _: 0, aided=aided)) for aided in (False, True))
    assert alone[0] < 1 < 30 < alone[-1] < 33
    assert aided.max() < 10.2


def test_a_new_doubt_is_heard_at_once_and_a_lasting_one_seldom():
    times_s = begun_s(lambda now_s: 3 * (now_s > 200))
    assert times_s[times_s > 200][0] < 200.2
    assert (times_s > 200).sum() < 10


def test_a_fault_that_was_found_is_watched_ever_more_seldom():
    assert len(begun_s(lambda _: 0)) < len(begun_s(lambda _: 0, found_s=0.0)) < 35


def test_what_was_said_of_a_track_that_has_jumped_is_not_current():
    schedule = Schedule()
    schedule.begin(10.0, aided=True)
    schedule.expire()
    schedule.report(10.1, final=False)
    assert not schedule.is_current(10.1)
    assert schedule.is_due(10.2, 0, False, None)
    schedule.begin(10.2, aided=True)
    schedule.report(10.3, final=False)
    assert schedule.is_current(10.3)
    assert not schedule.is_current(13.0)
