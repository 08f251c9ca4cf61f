"""`replay` says which part of the pose is known, and scores each against a truth."""

import csv
import re

import numpy as np
import pytest
from replay_rig import command, header, read_rows, recording, replay
from scipy.spatial.transform import Rotation


def pose_message(t, x, y, z, *turn):
    pose = {
        "position": {"x": x, "y": y, "z": z},
        "orientation": dict(zip("xyzw", turn, strict=True)),
    }
    return t, "/mocap", "geometry_msgs/msg/PoseStamped", {"header": header(t), "pose": pose}


def heading_error_deg(run):
    found = re.search(r"^Heading +([\d.]+) degrees", run.out, re.MULTILINE)
    return found and float(found[1])


def test_a_true_heading_is_read_from_every_form_of_truth(tmp_path):
    flown = recording(6)
    time_s, positions = flown.imu[:, 0], flown.flight.position_at(flown.flight.imu_stamps_ns)
    turned = Rotation.from_euler("z", 40, degrees=True) * Rotation.from_quat(flown.imu[:, 7:])
    rows = np.column_stack([time_s, positions, turned.as_quat()])
    poses = [pose_message(*row) for row in rows.tolist()]
    bag = flown.write_bag(tmp_path / "bag", imu=[*flown.imu_messages(), *poses])

    def scored(table, names="", delimiter=","):
        np.savetxt(tmp_path / "truth.txt", table, "%.9f", delimiter, header=names, comments="")
        return heading_error_deg(replay(bag, "--truth", tmp_path / "truth.txt"))

    yaws = np.column_stack([rows[:, :4], turned.as_euler("ZYX")[:, 0]])
    from_topic = heading_error_deg(replay(bag, "--truth", "/mocap"))
    assert from_topic == pytest.approx(40, abs=3)
    assert scored(rows, "t,x,y,z,qx,qy,qz,qw") == scored(rows, delimiter=" ") == from_topic
    assert scored(yaws, "t,x,y,z,yaw") == pytest.approx(from_topic, abs=0.1)
    assert scored(rows, "t x y z a b c d", " ") is None
    rows[:, 4:] = 0, 0, 0, 1
    assert scored(rows, delimiter=" ") is None


@pytest.mark.slow
def test_the_summaries_give_the_shares_and_errors_of_what_was_written(tmp_path):
    drone, bare, out = tmp_path / "drone", recording().write_csv(tmp_path / "bare"), tmp_path / "o"
    assert command("simulate", "drone", "--beacons", 5, "--duration", 8, "--out", drone).code == 0
    assert command("replay", drone, bare, "--jobs", 1, "--out", out).code == 0
    with (out / "summary.csv").open() as file:
        cells, unscored = csv.DictReader(file)
    rows, true = read_rows(out / "drone/estimate.csv"), read_rows(drone / "truth.csv")
    error_m = np.hypot(*(rows[x] - np.interp(rows["t"], true["t"], true[x]) for x in "xy"))
    placed = rows["trusted_xy"] > 0
    assert 0.5 < placed.mean() < 1
    for flag in ("trusted_xy", "trusted_heading"):
        assert float(cells[flag]) == pytest.approx(rows[flag].mean(), abs=1e-3)
    rmse_m = np.sqrt(np.mean(error_m[placed] ** 2))
    assert float(cells["trusted_xy_rmse_m"]) == pytest.approx(rmse_m, abs=1e-3)
    assert 0 < float(cells["trusted_heading_rmse_deg"]) < 5
    assert unscored["trusted_xy_rmse_m"] == unscored["wrong_xy"] == cells["height_advice"] == ""
    assert f"horizontal position {placed.mean():.0%}," in replay(drone).out
