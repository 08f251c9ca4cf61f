"""A truth on another clock, in another frame, or in evo's format."""

import csv
import re

import numpy as np
import pytest
from replay_rig import command, recording, replay
from scipy.spatial.transform import Rotation

TURN, SHIFT_M, LATE_S = Rotation.from_rotvec([0.3, -0.2, 1.0]), np.array([4, -7, 2]), 1.7e9


@pytest.fixture
def folder(tmp_path):
    return recording(10).write_csv(tmp_path / "in")


def write_truth(folder, late_s=0.0, move=lambda positions: positions, name="mocap.tum"):
    flight = recording(10).flight
    stamps_ns = flight.imu_stamps_ns
    rows = np.column_stack([stamps_ns / 1e9 + late_s, move(flight.position_at(stamps_ns))])
    if name.endswith(".csv"):
        np.savetxt(folder / name, rows, "%.9f", ",", header="t,x,y,z", comments="")
    else:
        rows = np.column_stack([rows, np.tile([0, 0, 0, 1], (len(rows), 1))])
        np.savetxt(folder / name, rows, header="timestamp tx ty tz qx qy qz qw")
    return folder / name


def elsewhere(positions):
    return TURN.inv().apply(positions - SHIFT_M)


def rmse_m(run):
    """Over all rows, and over the trusted ones."""
    return [float(each) for each in re.findall(r"([\d.]+) m", re.search("RMSE  .*", run.out)[0])]


def test_a_tum_file_scores_as_a_csv_file(folder):
    expected = rmse_m(replay(folder, "--truth", write_truth(folder, name="mocap.csv")))
    tum = write_truth(folder, name="groundtruth.txt")
    assert rmse_m(replay(folder, "--truth", tum)) == expected
    tum.write_text(tum.read_text().partition("\n")[2].replace(" ", "\t") + "1010.5 3.")
    run = replay(folder, "--truth", tum)
    assert rmse_m(run) == expected
    assert "line 501: a TUM row is" in run.err
    replay(folder, "--truth", write_truth(folder, 1.7e18)).assert_refused("line 2", "seconds")
    tum.write_text("1 0 0 0 0 1 0 0 0 0 1 0\n")  # KITTI's poses have no stamps.
    replay(folder, "--truth", tum).assert_refused("t,x,y,z")


def test_another_clock_is_named_with_the_offset_that_fixes_it(folder):
    plain = replay(folder, "--truth", write_truth(folder))
    late = write_truth(folder, LATE_S)
    for given in ([], ["--truth-offset", 50, "--align"]):
        advice = re.search(
            r"--truth-offset; (\S+) would", replay(folder, "--truth", late, *given).out
        )
        assert float(advice[1]) == pytest.approx(-LATE_S, abs=0.1)
    run = replay(folder, "--truth", late, "--truth-offset", "-1700000000.0")
    assert rmse_m(run) == rmse_m(plain)
    assert "offset by -1700000000 s" in run.out
    assert not re.search("offset|align", plain.out)


def test_another_frame_is_aligned_only_on_request_and_confirms_no_position(folder):
    plain = replay(folder, "--truth", write_truth(folder))
    truth = write_truth(folder, move=elsewhere)
    unaligned = replay(folder, "--truth", truth)
    assert "Do not rely" in unaligned.out
    assert "--align" in unaligned.out
    out = folder / "out"
    run = command("replay", folder, "--truth", truth, "--align", "--out", out)
    assert 0.3 * rmse_m(plain)[1] < rmse_m(run)[1] <= rmse_m(plain)[1]
    assert (out / "estimate.csv").read_bytes() == (folder / "../in_out/estimate.csv").read_bytes()
    for text in (run.out, (out / "report.html").read_text("utf-8")):
        turn, shift = re.search(r"turned by (\S+) degrees.*?shifted by \((.*?)\) m", text).groups()
        assert float(turn) == pytest.approx(np.degrees(TURN.magnitude()), abs=3)
        np.testing.assert_allclose(np.array(shift.split(","), float), SHIFT_M, atol=0.5)
        assert f"the {plain.trusted().sum()} trusted positions" in text
        assert "cannot confirm" in text
        assert "once aligned" in text
        assert "truth agrees" not in text


def test_a_mirrored_truth_stays_wrong(folder):
    run = replay(folder, "--truth", write_truth(folder, move=lambda at: at * [1, -1, 1]), "--align")
    assert "mirror image" in run.out


def test_with_nothing_trusted_all_rows_are_fitted(folder):
    strict = ("--set", "health.max_position_error=0.02")
    run = replay(folder, "--truth", write_truth(folder, move=elsewhere), "--align", *strict)
    assert "aligned to the untrusted positions" in run.out
    assert rmse_m(run) < rmse_m(replay(folder, "--truth", write_truth(folder), *strict))


def test_evo_gives_the_same_figures(folder):
    read = pytest.importorskip("evo.tools.file_interface").read_tum_trajectory_file
    from evo.core import metrics, sync

    def ape_m(reference, estimate):
        ape = metrics.APE()
        ape.process_data((reference, estimate))
        return pytest.approx(ape.get_statistic(metrics.StatisticsType.rmse), abs=1e-3, rel=5e-3)

    truth = write_truth(folder, 12.5, elsewhere)
    run = replay(folder, "--truth", truth, "--truth-offset", -12.5, "--align", "--tum")
    scored, estimate = (read(folder / f"../in_out/{name}.tum") for name in ("truth", "estimate"))
    assert rmse_m(run)[0] == ape_m(*sync.associate_trajectories(scored, estimate))
    estimate.reduce_to_ids(np.flatnonzero(run.trusted()))
    reference, estimate = sync.associate_trajectories(read(truth), estimate, offset_2=12.5)
    estimate.align(reference)
    assert rmse_m(run)[1] == ape_m(reference, estimate)


@pytest.mark.slow
def test_summary_csv_says_what_was_done_to_the_truth(folder):
    write_truth(folder, 2.25, elsewhere, "truth.csv")
    bare, out = recording().write_csv(folder / "../bare"), folder / "../out"
    options = ("--truth-offset", -2.25, "--align", "--no-report", "--out", out)
    run = command("replay", folder, bare, *options)
    run.assert_refused("bare", "--align", "--truth")
    with (out / "summary.csv").open() as file:
        names, row, _ = csv.reader(file)
    assert ",".join(names[7:12]) == "error,truth_offset_s,aligned_to,align_shift_m,align_turn_deg"
    assert row[7:10] == ["", "-2.25", "trusted"]
    expected = [np.linalg.norm(SHIFT_M), np.degrees(TURN.magnitude())]
    np.testing.assert_allclose(np.array(row[10:12], float), expected, rtol=0.05)
    assert "aligned_to" in run.out


@pytest.mark.parametrize("offset", ["nan", "inf", "1.7e18", "2s"])
def test_an_offset_must_be_seconds(folder, offset):
    run = replay(folder, "--truth", write_truth(folder), "--truth-offset", offset)
    run.assert_refused("--truth-offset", "seconds")


def test_calibrate_takes_the_offset(folder):
    def calibrate(*options):
        return command("calibrate", folder, "--out", folder / "site", *options)

    recording(12).write_csv(folder)
    expected = calibrate("--truth", write_truth(folder))
    assert expected.code == 0
    late = write_truth(folder, 64)
    calibrate("--truth", late).assert_refused("--truth-offset")
    assert calibrate("--truth", late, "--truth-offset", -64).out == expected.out
    calibrate("--truth-offset", 1).assert_refused("--truth FILE")
