"""`calibrate` and `survey` as commands: their files serve `replay`, and appear whole."""

import fcntl
import math
import os
import struct
import subprocess
import sys
import termios
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from replay_rig import command, header, recording, replay

from quad_range_observer.recordings.writers import write_csv_folder
from quad_range_observer.sensors.files.beacons import read_beacons
from quad_range_observer.sensors.files.parameter_file import read_parameter_file
from quad_range_observer.simulation import paths
from quad_range_observer.simulation.flight import Flight
from quad_range_observer.simulation.scenario import SCENARIOS

FILES = ["beacons.csv", "params.yaml", "report.txt"]
HALL = {
    "A1": (0, 0, 2.5),
    "A2": (9, 0, 0.5),
    "A3": (10, 7, 2.6),
    "A4": (1, 8, 0.4),
    "A5": (5, 3, 3),
}


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir() if file.is_file()}


@pytest.fixture
def distances(tmp_path):
    rows = [f"{a};{b};{math.dist(HALL[a], HALL[b]):.3f}\n" for a, b in combinations(HALL, 2)]
    (tmp_path / "d.csv").write_text("From;To;Range\n" + "".join(rows).replace(".", ","))
    return tmp_path / "d.csv"


@pytest.mark.parametrize("form", ["csv", "bag"])
@pytest.mark.slow
def test_the_files_of_calibrate_fix_late_ranges_with_swapped_ids(tmp_path, form):
    data, out = recording(30.0, beacons=8), tmp_path / "site"
    data.ranges[:, 0] += 0.4
    data.beacons["2"], data.beacons["5"] = data.beacons["5"], data.beacons["2"]
    path = (data.write_csv if form == "csv" else data.write_bag)(tmp_path / "in")
    before, run = contents(path), command("calibrate", path, "--out", out, "--set", "frequency=25")
    assert (run.code, contents(path)) == (0, before), run.err
    assert sorted(contents(out)) == FILES
    assert (out / "report.txt").read_text() in run.out
    assert read_parameter_file(out / "params.yaml", on_notice=print)["frequency"] == 25
    fixed = replay(path, "--params", out / "params.yaml")
    assert fixed.trusted(10.0).mean() > 0.95
    assert np.median(fixed.errors_m(data.flight)) < 0.15


def test_a_latency_restores_the_order_of_a_folder(tmp_path):
    data = recording()
    sound = replay(data.write_csv(tmp_path / "sound"))
    data.ranges[:, 0] += 0.5
    replay(data.write_csv(tmp_path / "late"), "--set", "range.latency=0.5").assert_same_as(sound)


def test_an_offset_can_be_set_on_the_command_line(tmp_path):
    data = recording()
    sound = replay(data.write_csv(tmp_path / "sound"))
    data.ranges[data.ranges[:, 1] == 2, 2] += 0.5
    long = replay(data.write_csv(tmp_path / "long"), "--set", "beacons.2.range_offset=0.5")
    long.assert_same_as(sound)


@pytest.mark.slow
def test_a_truth_is_read_only_when_it_is_named(tmp_path):
    path, out = tmp_path / "in", tmp_path / "site"
    command("simulate", "drone", "--beacons", 4, "--duration", 20, "--out", path)
    assert command("calibrate", path, "--out", out, "--truth", path / "truth.csv").code == 0
    (path / "truth.csv").write_text("no truth at all")
    assert command("calibrate", path, "--out", out).code == 0
    kept = contents(out)
    command("calibrate", path, "--out", out, "--truth", path / "truth.csv").assert_refused("truth")
    assert contents(out) == kept


def range_offsets_m(site):
    return read_beacons(site / "beacons.csv").range_offsets_m


@pytest.mark.slow
def test_a_truth_on_a_topic_shows_a_delay_among_four_beacons(tmp_path):
    data = recording(20.0, beacons=4)
    data.ranges[data.ranges[:, 1] == 2, 2] += 0.3
    stamps_ns = data.flight.imu_stamps_ns
    points = [dict(zip("xyz", at, strict=True)) for at in data.flight.position_at(stamps_ns)]
    truth = [
        (t, "/mocap", "geometry_msgs/msg/PointStamped", {"header": header(t), "point": point})
        for t, point in zip(stamps_ns / 1e9, points, strict=True)
    ]
    bag = data.write_bag(tmp_path / "bag", ranges=[*data.range_messages(), *truth])
    assert command("calibrate", bag, "--out", tmp_path / "site", "--truth", "/mocap").code == 0
    found_m = range_offsets_m(tmp_path / "site")
    assert found_m.pop("2") - np.mean(list(found_m.values())) == pytest.approx(0.3, abs=0.04)


@pytest.mark.slow
def test_a_known_spot_shows_a_delay_with_no_drive(tmp_path):
    hover = replace(paths.hover(), heading=np.zeros_like)
    chosen = replace(SCENARIOS["drone"], motion=hover, beacons=HALL, duration_s=20.0)
    write_csv_folder(Flight(chosen), tmp_path / "in")
    options = ("--out", tmp_path / "site", "--set", "beacons.A2.range_offset=0.4")
    command("calibrate", tmp_path / "in", *options).assert_refused("hardly moves")
    assert command("calibrate", tmp_path / "in", "--at", *hover.centre_map, *options).code == 0
    assert range_offsets_m(tmp_path / "site")["A2"] == pytest.approx(0.0, abs=0.05)


@pytest.mark.slow
def test_progress_shows_on_a_terminal_only(tmp_path, distances):
    screen, terminal = os.openpty()
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
    words = ("survey", distances, "--out", tmp_path / "site")
    with subprocess.Popen(
        [sys.executable, "-m", "quad_range_observer", *words], stderr=terminal
    ) as child:
        os.close(terminal)
        shown = os.read(screen, 100)
    os.close(screen)
    assert (child.returncode, b"fitting" in shown) == (0, True)
    assert command(*words).err == ""


@pytest.mark.parametrize("name", ["calibrate", "survey"])
def test_no_input_is_replaced(tmp_path, name):
    path = recording(6.0).write_csv(tmp_path / "in")
    before = contents(path)
    command(name, path, "--out", path).assert_refused("would replace the input")
    assert contents(path) == before


@pytest.mark.parametrize("name", ["calibrate", "survey"])
def test_a_short_recording_leaves_no_output(tmp_path, name):
    path = recording(3.0).write_csv(tmp_path / "in")
    command(name, path, "--out", tmp_path / "site").assert_refused("too short")
    assert not list(tmp_path.glob("site/*"))


@pytest.mark.parametrize(("form", "count"), [("csv", 1), ("mcap", 3)])
@pytest.mark.slow
def test_a_surveyed_site_brings_trust(tmp_path, form, count):
    path, out = tmp_path / "in", tmp_path / "site"
    options = ("--beacons", count, "--duration", 60, "--imu", "none", "--format", form)
    command("simulate", "wheeled", *options, "--out", path)
    (path / "beacons.csv").write_text("not to be read")
    settings = ("--params", path / "params.yaml")
    path = path if form == "csv" else path / "bag"
    run = command("survey", path, *settings, "--out", out)
    assert (run.code, run.err) == (0, "")
    assert len(read_beacons(out / "beacons.csv").positions_map) == count
    found = replay(path, "--params", out / "params.yaml")
    assert found.trusted().mean() > (0.3 if count == 1 else 0.9)


@pytest.mark.slow
def test_survey_uses_and_keeps_the_offsets_of_known_beacons(tmp_path):
    path, known = tmp_path / "in", tmp_path / "known.csv"
    command("simulate", "wheeled", "--beacons", 4, "--duration", 60, "--imu", "none", "--out", path)
    true = read_beacons(path / "beacons.csv").positions_map | {"unheard": (50.0, 0.0, 2.0)}
    offsets_m = {"b0": 0.8, "b1": -0.5, "b2": 0.4, "unheard": 0.3}
    header, *rows = (line.split(",") for line in (path / "ranges.csv").read_text().splitlines())
    rows = [(t, name, str(float(r) + offsets_m.get(name, 0.0))) for t, name, r in rows]
    (path / "ranges.csv").write_text("\n".join(map(",".join, [header, *rows])))
    lines = [",".join(map(str, (name, *true[name], m))) for name, m in offsets_m.items()]
    known.write_text("\n".join(["beacon,x,y,z,range_offset", *lines]))
    assert command("survey", path, "--beacons", known, "--out", tmp_path / "site").code == 0
    found = read_beacons(tmp_path / "site" / "beacons.csv")
    assert found.range_offsets_m == pytest.approx(offsets_m | {"b3": 0.0}, abs=0.05)
    assert math.dist(found.positions_map["b3"][:2], true["b3"][:2]) < 0.3


def test_a_survey_from_distances_keeps_the_offsets_too(tmp_path, distances):
    known = tmp_path / "known.csv"
    known.write_text("beacon,z,range_offset\nA1,2.5,0.25\nA2,0.5,\n")
    assert command("survey", distances, "--beacons", known, "--out", tmp_path / "site").code == 0
    assert range_offsets_m(tmp_path / "site") == dict.fromkeys(HALL, 0.0) | {"A1": 0.25}


def test_survey_knows_a_bag_by_its_contents(tmp_path):
    (file,) = recording(3.0).write_bag(tmp_path / "in").glob("*.mcap")
    renamed = file.rename(tmp_path / "drive.dat")
    command("survey", renamed, "--out", tmp_path / "site").assert_refused("too short")


def test_a_table_of_distances_with_heights_gives_the_beacons(tmp_path, distances):
    heights = tmp_path / "heights.csv"
    heights.write_text("beacon,z\n" + "".join(f"{name},{at[2]}\n" for name, at in HALL.items()))
    run = command("survey", distances, "--beacons", heights, "--out", tmp_path / "site")
    assert run.code == 0, run.err
    found = read_beacons(tmp_path / "site" / "beacons.csv").positions_map
    np.testing.assert_allclose(list(found.values()), list(HALL.values()), atol=0.005)
    assert list(found) == list(HALL)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("from,to,range\n", "lists no distance"),
        ("from,to,range\na,a,3\n", "to itself"),
        ("from,to,range\na,b,-3\n", "in metres"),
        ("a,b,c\n1,2,3\n", "from"),
    ],
)
def test_a_bad_table_is_refused(tmp_path, text, words):
    (tmp_path / "d.csv").write_text(text)
    command("survey", tmp_path / "d.csv", "--out", tmp_path / "site").assert_refused(words)


def test_an_id_like_a_formula_is_written_as_text_and_reads_back(tmp_path):
    (tmp_path / "d.csv").write_text("from,to,range\n=SUM(1),@x,3\n=SUM(1),b,4\n@x,b,5\n")
    assert command("survey", tmp_path / "d.csv", "--out", tmp_path / "out").code == 0
    file = tmp_path / "out" / "beacons.csv"
    assert [line.partition(",")[0] for line in file.read_text().split()[1:3]] == ["'=SUM(1)", "'@x"]
    assert list(read_beacons(file).positions_map) == ["=SUM(1)", "@x", "b"]


def test_running_out_of_memory_is_one_line(tmp_path, monkeypatch):
    monkeypatch.setattr("quad_range_observer.cli.calibrate.calibrate", lambda *_: np.ones(2**55))
    folder = recording(8.0).write_csv(tmp_path / "in")
    command("calibrate", folder, "--out", tmp_path / "out").assert_refused("ran out of memory")
    assert not list(tmp_path.glob("out/*"))
