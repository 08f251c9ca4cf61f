"""The verdict never claims more than the run supports."""

import numpy as np
import pytest
from report_cases import HEALTH, run, status, truth

from quad_range_observer.navigation.results import BeaconStatus
from quad_range_observer.report.scoring import summarise
from quad_range_observer.report.verdict import judge
from quad_range_observer.report.wording import percent

TIMES = np.arange(1000) / 10


def verdict_of(true=None, state=None, times=TIMES, beacons=(), **rows):
    with run(times, **rows) as collected:
        verdict = judge(summarise(collected, true, HEALTH), state or status(), beacons)
    return verdict.level, " ".join((verdict.headline, *verdict.details))


@pytest.mark.parametrize(
    ("trusted", "level", "words"),
    [
        (TIMES >= 12, "good", "from 12.0 s on."),
        ((TIMES >= 12) & (TIMES != 50), "good", "except for short stretches"),
        (TIMES >= 80, "partial", "only the end"),
        (TIMES < 60, "partial", "60% of it"),
        (TIMES < 98, "partial", "until 97.9 s"),
        (False, "bad", "too little motion"),
    ],
)
def test_the_level_follows_the_trust(trusted, level, words):
    found_level, text = verdict_of(trusted=trusted)
    assert found_level == level
    assert words in text


def test_the_truth_overrules_the_estimator_and_a_frame_offset_is_named():
    level, text = verdict_of(truth(TIMES), error_m=3.0)
    assert level == "bad"
    assert "constant offset of 3.00 m" in text


def test_one_broken_promise_is_told():
    _, text = verdict_of(truth(TIMES), error_m=np.where(TIMES == 50, 4.0, 0.1))
    assert "4.00 m at worst" in text
    assert "agrees" not in text


def test_it_says_when_nothing_checks_the_estimator():
    assert "own judgement" in verdict_of()[1]
    assert "starts 1000000 s after the run" in verdict_of(truth(TIMES + 1e6))[1]
    assert "covers only 30%" in verdict_of(truth(TIMES[:300]))[1]


def test_an_empty_run_gives_the_reason_and_the_advice():
    level, text = verdict_of(times=[], state=status(reason="no range", advice="check the ids"))
    assert level == "bad"
    assert "no range" in text.lower()
    assert "check the ids" in text


def test_trouble_with_the_input_is_on_the_first_screen():
    troubled = status(
        beacons={"mast": BeaconStatus(1, 9, 0.0, 5.0, 2.0, True)},
        range_drops={"late": 40, "outlier": 2},
        restarts=2,
        last_restart="time jumped back",
    )
    _, text = verdict_of(state=troubled)
    assert all(words in text for words in ("mast", "42", "late", "2 times", "time jumped back"))


@pytest.mark.parametrize(
    ("radius_m", "words"),
    [
        (0.6, "is checked against any one wrong beacon. The median protection radius is 0.60"),
        (np.where(TIMES < 30, 0.6, 4.0), "for 30% of that time, and otherwise assumes"),
        (1e6, "This trust assumes that every beacon is right."),
    ],
)
def test_it_says_what_trust_rests_on(radius_m, words):
    assert words in verdict_of(radius_m=radius_m)[1]


@pytest.mark.parametrize(
    ("doubt", "words"),
    [
        ({"state": status(range_drops={"unknown beacon": 3})}, "not among the beacons"),
        ({"state": status(range_faults=("add 0.30 to range.latency",))}, "range.latency"),
        ({"beacons": ["mast"]}, "never heard beacon mast"),
    ],
)
@pytest.mark.parametrize("trusted", [True, TIMES < 20], ids=["all", "a part"])
def test_a_run_with_a_doubt_about_its_beacons_is_not_called_believable(doubt, words, trusted):
    level, text = verdict_of(trusted=trusted, **doubt)
    assert level == "partial"
    assert text.startswith("Check the beacons before you believe this run.")
    assert words in text


def test_shares_are_not_rounded_to_none_or_all():
    shown = [percent(share) for share in (0, 1e-5, 0.004, 0.5, 0.996, 0.99999, 1)]
    assert shown == ["0%", "under 0.1%", "0.4%", "50%", "99.6%", "over 99.9%", "100%"]
