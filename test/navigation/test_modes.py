"""The table of transitions, walked row by row, and the diagram that shows it."""

import re
from pathlib import Path

import pytest
from flying import fly, scenario

from quad_range_observer.navigation.modes import TRANSITIONS, Condition, Mode, transition

CONFIRMED = {Mode.TRACKING}
EDGES = [(mode, row) for row in TRANSITIONS for mode in row.targets]
MOVES = {(mode, row.targets[mode]) for mode, row in EDGES if row.targets[mode] is not mode}
# The conditions that lead from TRACKING to each mode.
WAYS = {
    Mode.TRACKING: [],
    Mode.ACQUIRING: [Condition.IMU_GAP],
    Mode.VERIFYING: [Condition.UNCERTAIN],
}


@pytest.mark.parametrize(
    ("mode", "row"), EDGES, ids=[f"{mode.name}-{row.condition.name}" for mode, row in EDGES]
)
def test_a_running_estimator_takes_each_transition(mode, row):
    run = fly(scenario(beacon_count=5, duration_s=2))
    estimator = run.navigator._estimator
    assert estimator.mode is Mode.TRACKING
    for condition in WAYS[mode]:
        estimator._switch({condition})
    assert estimator.mode is mode
    estimator._switch({row.condition})
    assert estimator.mode is row.targets[mode]
    assert (estimator.reason is None) == (estimator.mode in CONFIRMED)
    if estimator.mode is Mode.ACQUIRING:
        assert estimator.track is None


def test_each_condition_has_a_row():
    assert {row.condition for row in TRANSITIONS} == set(Condition)


def test_only_a_fit_confirms_a_track():
    gains = [row for mode, row in EDGES if mode not in CONFIRMED and row.targets[mode] in CONFIRMED]
    assert {row.condition for row in gains} == {Condition.FIT_CONFIRMS}


@pytest.mark.parametrize("mode", Mode)
def test_no_mode_is_a_dead_end(mode):
    assert transition(mode, {Condition.FIT_CONFIRMS}).targets[mode] is Mode.TRACKING
    assert transition(mode, set()) is None
    assert transition(mode, set(Condition)).targets[mode] is Mode.ACQUIRING


def test_the_manual_shows_the_table():
    page = (Path(__file__).parents[2] / "docs" / "estimator.md").read_text()
    drawn = {(Mode[a], Mode[b]) for a, b in re.findall(r"^ +([A-Z]+) --> ([A-Z]+)", page, re.M)}
    assert drawn == MOVES
    assert [each.name for each in Condition if f"`{each.name}`" not in page] == []
