"""What is written to the state file and when, and which files are ignored."""

import json
import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from quad_range_observer import InputError
from quad_range_observer.geometry.rotation import from_rotvec
from quad_range_observer.geometry.vectors import ZERO
from quad_range_observer.navigation import Estimate, PoseHint, Settings
from quad_range_observer.sensors.files.state_file import SavedState, read_state, write_state
from quad_range_observer.sensors.outputs import state_keeper
from quad_range_observer.sensors.outputs.state_keeper import StateKeeper

BEACONS = {f"beacons.b{k}.position": [k, k * k, 2] for k in range(4)}
POSE = PoseHint((1.0, 2.0, 0.5), (0.1, 0.1, 0.0), 2.0, 0.07)


@pytest.fixture
def chosen(tmp_path):
    return Settings.from_flat(BEACONS | {"state_file": str(tmp_path / "state.json")})


def estimate(time_s, x_m=0.0, heading_rad=1.0, speed_m_s=0.0, rate_rad_s=0.0, trusted=True):
    pose = ((x_m, 0.0, 0.0), (speed_m_s, 0.0, 0.0), from_rotvec(0.0, 0.0, heading_rad))
    parts = (round(1e9 * (time_s + 1)), *pose, (0.0, 0.0, rate_rad_s), 1e-4 * np.eye(9), 2.0, True)
    flags = dict.fromkeys(("trusted_xy", "trusted_heading", "trusted_xyz"), trusted)
    return Estimate(*parts, trusted, "", ZERO, ZERO, 0.0, **flags)


def written(chosen, estimates, monkeypatch):
    """The poses that reach the disk before a power cut."""
    poses = []

    def counted(path, state):
        poses.append(state.pose)
        write_state(path, state)

    monkeypatch.setattr(state_keeper, "write_state", counted)
    keeper = StateKeeper(chosen, pytest.fail)
    for each in estimates:
        keeper.follow(each, chosen, each.stamp_ns * 1e-9)
    keeper.close(None, chosen)
    return poses


def test_a_parked_robot_is_written_once_an_hour(chosen, monkeypatch):
    poses = written(chosen, map(estimate, np.arange(0.0, 7000.0, 2.0)), monkeypatch)
    assert [pose.heading_rad for pose in poses] == pytest.approx([1.0, 1.0])
    assert StateKeeper(chosen, pytest.fail).pose == poses[-1]


def test_a_busy_robot_is_written_at_most_four_times_a_minute(chosen, monkeypatch):
    errands = (estimate(t, t // 5, t // 5, speed_m_s=t % 5 > 2) for t in np.arange(0.0, 600.0, 0.2))
    assert 20 <= len(written(chosen, errands, monkeypatch)) <= 40


@pytest.mark.parametrize("trusted", [True, False])
def test_no_heading_is_left_that_the_robot_has_turned_from(chosen, monkeypatch, trusted):
    turning = (estimate(t, 0.0, 1.0 + 0.3 * t, 0.0, 0.3, trusted) for t in np.arange(0.2, 2.0, 0.2))
    poses = written(chosen, [estimate(0.0), *turning], monkeypatch)
    assert [pose.heading_stddev_rad > 0 for pose in poses] == [True, False]


def test_nothing_is_written_that_is_not_trusted(chosen, monkeypatch):
    assert written(chosen, [estimate(0.0, trusted=False)], monkeypatch) == []


@pytest.mark.parametrize(
    ("age_s", "changes", "words"),
    [
        (8 * 86400, {}, "s old, and state_max_age"),
        (-3600, {}, "in the future"),
        (0, {"map_frame": "floor_2"}, "another map, whose frame is 'map'"),
        (0, {f"beacons.b{k}.position": [9, 9, k] for k in (0, 1)}, "another map"),
        (0, {"beacons.b0.position": [9, 9, 9], "beacons.b7.position": [0, 0, 0]}, ""),
        (-1e9, {"state_max_age": 0}, ""),
    ],
)
def test_a_file_that_is_stale_or_from_another_map(chosen, tmp_path, age_s, changes, words):
    write_state(tmp_path / "state.json", SavedState.of(POSE, chosen, time.time() - age_s))
    notices = []
    assert StateKeeper(chosen.updated(changes), notices.append).pose == (None if words else POSE)
    assert [words in text for text in notices] == [True] * bool(words)


def test_a_file_that_is_not_ours_is_kept(chosen, tmp_path):
    (tmp_path / "state.json").write_text("my notes")
    (tmp_path / "state.json.partial").write_text("as a power cut leaves it" * 99)
    notices = []
    StateKeeper(chosen, notices.append).close(estimate(0.0), chosen)
    assert ["damaged" in text for text in notices] == [True]
    assert (tmp_path / "state.json.unreadable").read_text() == "my notes"
    assert read_state(tmp_path / "state.json").pose.heading_rad == pytest.approx(1.0)


def test_a_folder_that_cannot_be_written_is_named(chosen, tmp_path):
    (tmp_path / "file").touch()
    chosen, notices = chosen.updated({"state_file": str(tmp_path / "file" / "state.json")}), []
    StateKeeper(chosen, notices.append).close(estimate(0.0), chosen)
    assert ["cannot write state_file" in text for text in notices] == [True]


VERSION_1 = {
    "format": "quad_range_observer state", "version": 1, "time": 1.8e9, "map_frame": "map",
    "position": [1, 2, 0.5], "position_stddev": [0.1, 0.1, 0], "heading": 2, "heading_stddev": 0.07,
    "beacons": {"b0": [0, 0, 2]},
}  # fmt: skip
ANY_JSON = st.recursive(
    st.none() | st.floats() | st.integers() | st.text(max_size=3), st.lists, max_leaves=4
)


def test_a_file_of_the_first_format_opens(tmp_path):
    (tmp_path / "state.json").write_text(json.dumps(VERSION_1))
    assert read_state(tmp_path / "state.json") == (1.8e9, "map", {"b0": (0, 0, 2)}, POSE)


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(key=st.sampled_from(sorted(VERSION_1)), value=ANY_JSON)
def test_any_damage_is_refused_or_leaves_finite_numbers(tmp_path_factory, key, value):
    path = tmp_path_factory.getbasetemp() / "damaged.json"
    path.write_text(json.dumps(VERSION_1 | {key: value}))
    try:
        pose = read_state(path).pose
    except InputError:
        return
    assert np.isfinite(np.hstack(pose)).all()
