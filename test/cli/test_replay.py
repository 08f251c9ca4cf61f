"""`replay` as a command: its outputs, its refusals, and several inputs."""

import csv
import re
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from replay_rig import command, header, read_rows, recording, replay

from quad_range_observer.recordings.bag import open_bag
from quad_range_observer.recordings.csv_source import CsvSource
from quad_range_observer.recordings.estimate_files import CSV_HEADER


@pytest.fixture
def folder(tmp_path):
    return recording().write_csv(tmp_path / "in")


def write_truth(data, path):
    stamps_ns = data.flight.imu_stamps_ns
    rows = np.column_stack([stamps_ns / 1e9, data.flight.position_at(stamps_ns)])
    np.savetxt(path, rows, "%.9f", ",", header="t,x,y,z", comments="")
    return path


def rmse_m(text):
    return float(re.search(r"RMSE +([\d.]+) m", text)[1])


def test_estimates_come_at_the_fixed_rate_with_the_promised_columns(folder):
    run = replay(folder, "--set", "frequency=20")
    columns = "t,x,y,z,vx,vy,vz,qx,qy,qz,qw,cov_xx,cov_xy,cov_xz,cov_yy,cov_yz,cov_zz"
    columns += ",pe_level,pe_ok,trusted,protection_radius,trusted_xy,trusted_heading"
    assert ",".join(run.rows.dtype.names) == f"{columns},protection_radius_xy"
    np.testing.assert_allclose(np.diff(run.rows["t"]), 0.05, atol=1e-9)
    assert len(run.rows) > 75
    assert [file.name for file in folder.with_name("in_out").iterdir()] == ["estimate.csv"]


def test_a_row_depends_on_no_later_data_and_on_no_truth(tmp_path):
    data = recording(8)
    whole = replay(data.write_csv(tmp_path / "whole"))
    data.imu, data.ranges = data.imu[:250], data.ranges[:200]
    truth = write_truth(data, data.write_csv(tmp_path / "cut") / "truth.csv")
    cut = replay(tmp_path / "cut", "--truth", truth)
    assert len(cut.rows) > 240
    assert cut.rows.tolist() == whole.rows[: len(cut.rows)].tolist()


def test_every_output_and_its_agreement_with_evo(tmp_path):
    file_interface = pytest.importorskip("evo.tools.file_interface")
    from evo.core import metrics, sync

    data, out = recording(12), tmp_path / "out"
    write_truth(data, data.write_csv(tmp_path / "in") / "truth.csv")
    run = command("replay", tmp_path / "in", "--out", out, "--smooth", "--tum", "--bag")
    rows, smoothed = read_rows(out / "estimate.csv"), read_rows(out / "smoothed.csv")
    assert (out / "smoothed.csv").read_text().startswith(CSV_HEADER)
    assert smoothed["t"].tolist() == rows["t"].tolist()
    run.rows = rows
    filtered_m = np.sqrt(np.mean(run.errors_m(data.flight) ** 2))
    run.rows = smoothed
    assert np.sqrt(np.mean(run.errors_m(data.flight) ** 2)) < filtered_m

    read = file_interface.read_tum_trajectory_file
    ape = metrics.APE()
    ape.process_data(
        sync.associate_trajectories(read(out / "truth.tum"), read(out / "estimate.tum"))
    )
    assert ape.get_statistic(metrics.StatisticsType.rmse) == pytest.approx(filtered_m, rel=1e-3)
    assert rmse_m(run.out) == pytest.approx(filtered_m, rel=1e-2)
    assert re.search(r"RMSE +([\d.]+ m)", run.out)[1] in (out / "report.html").read_text("utf-8")

    with open_bag(out / "estimate_bag", on_notice=pytest.fail) as bag:
        last = {
            topic: bag.decoder(topic)(payload) for _, topic, payload in bag.messages(bag.topics)
        }
        assert [topic.count for topic in bag.topics.values()] == [12] + 7 * [len(rows)]
        for column in (
            "trusted", "trusted_xy", "trusted_heading",
            "pe_level", "protection_radius", "protection_radius_xy",
        ):  # fmt: skip
            topic = f"/quad_range_observer/{column}"
            values = [bag.decoder(topic)(payload).data for _, _, payload in bag.messages([topic])]
            assert values == pytest.approx(rows[column], rel=1e-3)
    odometry, statuses = last["/quad_range_observer/odometry"], last["/diagnostics"].status
    assert odometry.pose.pose.position.x == pytest.approx(rows["x"][-1], abs=1e-6)
    assert (statuses[2].name, statuses[2].message) == ("quad_range_observer: imu", "50.0 Hz")


@pytest.mark.parametrize(
    ("type_name", "wrap"),
    [
        ("nav_msgs/msg/Odometry", lambda p: {"pose": {"pose": {"position": p}}}),
        ("geometry_msgs/msg/TransformStamped", lambda p: {"transform": {"translation": p}}),
        ("geometry_msgs/msg/PointStamped", lambda p: {"point": p}),
    ],
)
def test_truth_from_a_topic_scores_as_from_a_file(tmp_path, type_name, wrap):
    data = recording()
    truth = [
        (t + 0.3, "/mocap", type_name, {"header": header(t)} | wrap({"x": x, "y": y, "z": z}))
        for t, x, y, z in read_rows(write_truth(data, tmp_path / "truth.csv")).tolist()
    ]
    bag = data.write_bag(tmp_path / "bag", ranges=[*data.range_messages(), *truth])
    from_file = replay(bag, "--truth", tmp_path / "truth.csv")
    assert rmse_m(replay(bag, "--truth", "/mocap").out) == rmse_m(from_file.out)
    replay(bag, "--truth", "/range").assert_refused("holds no position")
    replay(bag, "--truth", "/vicon").assert_refused("/vicon", "/mocap")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--set", "range.stdev=0.2"], ["range.stdev", "range.stddev"]),
        (["--set", "frequency=5000"], ["frequency", "1 to 500"]),
        (["--set", "health.window=1e6"], ["health.window", "240"]),
        (["--set", "frequency"], ["NAME=VALUE"]),
        (["--set", "two_d_mode=perhaps"], ["true or false"]),
        (["--beacons", "absent.csv"], ["absent.csv"]),
        (["--params", "absent.yaml"], ["absent.yaml"]),
        (["--truth", "absent.csv"], ["absent.csv"]),
        (["--jobs", "0"], ["--jobs"]),
        (["--fast"], ["--fast", "--help"]),
    ],
)
def test_a_mistake_gets_one_message_and_leaves_nothing(folder, options, words):
    replay(folder, *options).assert_refused(*words)
    assert not folder.with_name("in_out").exists()


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("ranges.csv", None, ["ranges.csv"]),
        ("beacons.csv", None, ["--beacons"]),
        ("beacons.csv", "beacon,x,y,z\nother,0,0,0\n", ["unknown beacon"]),
        ("ranges.csv", "t,beacon,range\n", ["no rows"]),
        ("ranges.csv", "t,beacon,range\n12:00:01,1,5.0\n", ["line 2", "12:00:01"]),
        ("ranges.csv", "t,beacon,range\n17000000000000,1,5.0\n", ["seconds"]),
        (
            "imu.csv",
            "t,ax,ay,az,gx,gy,gz\n0,0,0,9,0,0,0\n10,0,0,9,0,0,0\n20,0,0,9,0,0,0\n",
            ["seconds"],
        ),
    ],
)
def test_a_bad_file_is_named(folder, name, text, words):
    (folder / name).unlink()
    if text is not None:
        (folder / name).write_text(text)
    replay(folder).assert_refused(*words)


def test_later_sources_of_settings_win(folder, tmp_path):
    def period_s(*options):
        return np.diff(replay(folder, *options).rows["t"]).mean()

    for path, hertz in ((folder / "params.yaml", 10), (tmp_path / "mine.yaml", 20)):
        path.write_text(f"quad_range_observer:\n  ros__parameters:\n    frequency: {hertz}\n")
    assert period_s() == pytest.approx(0.1)
    assert period_s("--params", tmp_path / "mine.yaml") == pytest.approx(0.05)
    assert period_s("--set", "frequency=25", "--params", tmp_path / "mine.yaml") == pytest.approx(
        0.04
    )


def test_a_file_for_a_renamed_node_names_that_cause(folder):
    (folder / "params.yaml").write_text("my_observer:\n  ros__parameters:\n    frequency: 10\n")
    assert "names the node /my_observer, not quad_range_observer" in replay(folder).err


def test_a_failed_run_keeps_the_earlier_output(folder):
    out = folder.with_name("in_out")
    replay(folder)
    earlier = (out / "estimate.csv").read_bytes()
    replay(folder, "--set", "range.max_range=0.5").assert_refused("range.max_range")
    assert [file.read_bytes() for file in out.iterdir()] == [earlier]
    replay(folder, "--truth", out / "estimate.csv").assert_refused("would replace the input")


@pytest.mark.slow
def test_one_bad_input_does_not_stop_the_rest(tmp_path):
    data, out = recording(), tmp_path / "out"
    inputs = [data.write_csv(tmp_path / "a/run"), tmp_path / "broken.mcap", tmp_path / "b/run"]
    inputs[1].write_bytes(b"\x89MCAP0\r\n\x01")
    data.write_bag(inputs[2])
    run = command("replay", *inputs, "--out", out, "--no-report", "--jobs", 2)
    run.assert_refused("broken", "truncated")
    with (out / "summary.csv").open() as file:
        failed = {row["folder"]: row["verdict"] == "failed" for row in csv.DictReader(file)}
    assert failed == {"run": False, "broken": True, "run_2": False}
    alone = replay(inputs[0]).rows.tolist()
    assert read_rows(out / "run/estimate.csv").tolist() == alone
    assert len(read_rows(out / "run_2/estimate.csv")) == len(alone)
    assert "run_2" in run.out


def test_csv_rows_are_streamed(tmp_path):
    class Sink:
        add_imu = add_range = drop = finish = staticmethod(lambda *_: ())

    peaks = []
    for duration_s in (12, 120):
        data = recording(duration_s)
        source = CsvSource(data.write_csv(tmp_path / "in"), data.flight.settings(), pytest.fail)
        tracemalloc.start()
        assert sum(1 for _ in source.play(Sink())) == 90 * duration_s
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


def test_the_module_exits_2_without_a_traceback_or_heavy_imports(tmp_path):
    words = ["-X", "importtime", "-m", "quad_range_observer", "replay", "absent", "--out", "out"]
    done = subprocess.run([sys.executable, *words], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 2
    assert done.stderr.endswith("error: absent does not exist; check the path\n")
    assert not re.search("Traceback|matplotlib|rclpy", done.stderr)
