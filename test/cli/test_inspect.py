"""`inspect` names what a bag holds and what is wrong with it."""

import pytest
import yaml
from replay_rig import FORCE, RATE, command, header, recording, replay, write_bag


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def line_of(run, start):
    return next(line.split() for line in run.out.splitlines() if line.startswith(start))


def test_a_sound_bag_is_listed_and_its_draft_replays(tmp_path):
    data = recording()
    bag = data.write_bag(tmp_path / "flight", ranges=data.range_messages(lambda t: t - 0.04))
    run = command("inspect", bag, "--beacons", bag / "beacons.csv")
    assert "Nothing suspicious" in run.out
    assert float(line_of(run, "/imu/data")[3]) == pytest.approx(50, abs=0.5)
    assert line_of(run, "/range")[-2] == "+0.040"
    assert [line.split()[1:3] for line in run.out.splitlines() if line.endswith(" m")] == [
        [beacon, "32"] for beacon in data.beacons
    ]
    plain = replay(bag)
    (bag / "beacons.csv").unlink()
    replay(bag, "--params", "flight.params.yaml").assert_same_as(plain)


def test_suspicious_input_names_each_setting_and_changes_none(tmp_path):
    data = recording()
    data.ranges[:, 2] *= 1000
    data.imu[:, FORCE] *= -1
    data.imu[:, RATE] *= 57.3
    bag = data.write_bag(tmp_path / "bag", ranges=data.range_messages(lambda t: t + 90))
    run = command("inspect", bag, "--out", "draft.yaml")
    for setting in ("range.scale", "imu.gyro_scale", "imu.mounting_rpy", "range.time_source"):
        assert setting in run.out
    draft = yaml.safe_load((tmp_path / "draft.yaml").read_text())["/**"]["ros__parameters"]
    assert set(draft) == {"imu.topic", "range.type", "range.topics"}


def test_a_bag_without_an_imu_still_lists_its_ranges(tmp_path):
    data = recording()
    ranges = [*data.range_messages(topic="/a/distance"), *data.range_messages(topic="/b/distance")]
    run = command("inspect", write_bag(tmp_path / "bag", ranges, storage="sqlite3"))
    assert run.code == 0
    assert "has no IMU" in run.out
    assert "ranges" in line_of(run, "/a/distance")
    assert "ranges" in line_of(run, "/b/distance")


def test_ids_stay_text_and_reach_no_terminal_raw(tmp_path):
    ids = ["007", "1E10", "no", "a\x1b[2J\n: b"]
    items = [{"id": one, "dist": 5.0, "location": {"x": x}} for x, one in enumerate(ids)]
    definitions = {
        "kit/msg/Anchor": "string id\ngeometry_msgs/Point location\nfloat64 dist",
        "kit/msg/UWBMeas": "Anchor[] measurements",
    }
    message = (1.0, "/uwb", "kit/msg/UWBMeas", {"header": header(1.0), "measurements": items})
    run = command("inspect", write_bag(tmp_path / "bag", [message], definitions=definitions))
    assert "\x1b" not in run.out
    draft = yaml.safe_load((tmp_path / "bag.params.yaml").read_text())["/**"]["ros__parameters"]
    assert [draft[f"beacons.{one}.position"][0] for one in ids] == [0.0, 1.0, 2.0, 3.0]


def test_neither_an_edited_draft_nor_the_bag_is_replaced(tmp_path):
    bag = recording().write_bag(tmp_path / "bag")
    (tmp_path / "bag.params.yaml").write_text("edited")
    assert "Kept" in command("inspect", bag).out
    assert (tmp_path / "bag.params.yaml").read_text() == "edited"
    assert "Replaced" in command("inspect", bag, "--out", "bag.params.yaml").out
    for name in ("bag.mcap", "metadata.yaml"):
        command("inspect", bag, "--out", bag / name).assert_refused("would replace the input")
