"""`simulate` as a user runs it."""

import shlex

import numpy as np
import pytest

from quad_range_observer.cli.main import main
from quad_range_observer.sensors.files.parameter_file import read_parameter_file
from quad_range_observer.simulation.scenario import SCENARIOS


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def simulate(words):
    return main(["simulate", *shlex.split(words)])


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    "name", [name for name in SCENARIOS if name not in ("warehouse", "escort")]
)
def test_clean_ranges_match_the_written_truth(name):
    assert simulate(f"{name} --out run --duration 6 --range-noise 0") == 0
    truth, ranges = table("run/truth.csv"), table("run/ranges.csv")
    position = [np.interp(ranges["t"], truth["t"], truth[axis]) for axis in "xyz"]
    inside = ranges["t"] <= truth["t"][-1]
    assert np.abs(np.linalg.norm(position, axis=0) - ranges["range"])[inside].max() < 0.002


def test_options_reach_the_samples_and_the_parameters(tmp_path):
    options = "--imu tactical --imu-rate 200 --orientation none --beacons 3 --range-rate 9"
    assert simulate(f"drone --out run --duration 2 --antenna 0 -0.1 0.2 {options}") == 0
    assert [len(table(f"run/{name}.csv")) for name in ("imu", "ranges", "beacons")] == [400, 18, 3]
    parameters = read_parameter_file(tmp_path / "run/params.yaml")
    assert parameters["imu.orientation"] == "none"
    assert parameters["imu.accel_bias_stddev"] == 0.005
    assert list(parameters["range.antenna_offset"]) == [0, -0.1, 0.2]


def test_a_users_path_and_beacons_are_flown(tmp_path):
    (tmp_path / "path.csv").write_text("T;X;Y;Z\n5;1;0;1\n7;2,5;1;2\n10;0;3;1\n")
    (tmp_path / "site.csv").write_text("beacon,x,y,z\n1E10,1,0,5\n")
    assert simulate("path.csv --beacons site.csv --range-noise 0 --out run") == 0
    truth = table("run/truth.csv")
    assert len(truth) == 500
    assert truth[200].tolist()[1:4] == pytest.approx((2.5, 1, 2))
    _, beacon, range_m = (tmp_path / "run/ranges.csv").read_text().splitlines()[1].split(",")
    assert (beacon, float(range_m)) == ("1E10", pytest.approx(4, abs=0.05))


def test_a_users_shelves_block_only_the_beacon_behind_them(tmp_path):
    (tmp_path / "site.csv").write_text("beacon,x,y,z\n1,0,-5,4\n2,14,-5,4\n3,7,90,4\n")
    (tmp_path / "shelves.csv").write_text("x_min,y_min,x_max,y_max,top\n2,-9,3,0,6\n")
    options = "--beacons site.csv --shelves shelves.csv --nearest 2 --range-noise 0 --blocked 1"
    assert simulate(f"hover {options} --duration 2 --out run") == 0
    ranges = table("run/ranges.csv")
    assert set(ranges["beacon"]) == {1, 2}
    assert ((ranges["range"] > 7.5) == (ranges["beacon"] == 1)).all()


@pytest.mark.parametrize(
    ("rows", "cause"),
    [("", "1 to 1000"), ("3,0,2,1,6\n", "shelf 1"), ("0,0,1,1,1\n" * 1001, "1000")],
    ids=["none", "reversed", "too many"],
)
def test_unusable_shelves_are_refused(tmp_path, capsys, rows, cause):
    (tmp_path / "shelves.csv").write_text("x_min,y_min,x_max,y_max,top\n" + rows)
    assert simulate("hover --shelves shelves.csv --out run") == 2
    assert cause in capsys.readouterr().err


def test_the_warehouse_keeps_its_own_beacons():
    assert simulate("warehouse --duration 2 --out run") == 0
    assert len(table("run/beacons.csv")) == 18


def test_beacons_are_placed_around_a_short_path_of_the_users(tmp_path):
    (tmp_path / "path.csv").write_text("t,x,y,z\n0,5,0,2\n4,9,4,4\n8,3,6,1\n12,8,-2,3\n")
    assert simulate("path.csv --beacons 8 --out run") == 0
    assert table("run/ranges.csv")["range"].max() < 25


@pytest.mark.parametrize("form", ["csv", "mcap", "sqlite3"])
def test_the_suggested_command_replays_the_flight_against_its_truth(tmp_path, capsys, form):
    assert simulate(f"drone --out 'a run' --duration 3 --beacons 4 --format {form}") == 0
    suggested = capsys.readouterr().out.partition("quad-range-observer")[2]
    assert main(shlex.split(suggested)) == 0
    assert "RMSE" in capsys.readouterr().out
    assert len(table(tmp_path / "a run/result/estimate.csv")) > 100


def test_the_seed_decides_and_a_rerun_replaces_its_own_output(tmp_path):
    runs = []
    for seed in (1, 2, 1):
        assert simulate(f"drone --out run --duration 1 --seed {seed}") == 0
        runs.append(contents(tmp_path))
    assert runs[0] == runs[2] != runs[1]


def test_a_real_recording_is_never_replaced(tmp_path, capsys):
    (tmp_path / "imu.csv").write_text("measured")
    assert simulate("drone --out . --duration 1") == 2
    assert "already holds imu.csv" in capsys.readouterr().err
    assert contents(tmp_path) == {tmp_path / "imu.csv": b"measured"}


@pytest.mark.parametrize(
    "again", ["drone --format mcap", "run/truth.csv", "drone --beacons run/beacons.csv"]
)
def test_an_earlier_flight_is_not_mixed_with_another_nor_replaced_while_read(tmp_path, again):
    assert simulate("drone --out run --duration 1") == 0
    before = contents(tmp_path)
    assert simulate(f"{again} --out run --seed 5 --duration 0.5") == 2
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("drone", "--out DIR or --live"),
        ("dorne --out run", "one of paper, drone"),
        ("drone --out run --speed 2", "--live"),
        ("drone --out run --duration -1", "duration"),
        ("drone --out run --duration 1e9", "duration"),
        ("drone --out run --imu-rate nan", "IMU rate"),
        ("drone --out run --seed -1", "seed"),
        ("drone --out run --outliers 5", "--outliers"),
        ("drone --out run --altitude -1", "--altitude"),
        ("wheeled --out run --slip 0.6", "--slip"),
        ("drone --out run --range-noise 1e9", "range.stddev"),
        ("drone --out run --antenna 0 nan 0", "antenna_offset"),
        ("drone --out run --nearest 0", "--nearest"),
        ("drone --out run --shelves missing.csv", "missing.csv"),
        ("drone --out run --beacons 0", "1 to 8"),
        ("drone --out run --beacons missing.csv", "missing.csv"),
        ("drone --out run --reach 1 --duration 1", "--reach"),
    ],
)
def test_a_mistake_gets_one_line_and_leaves_nothing(tmp_path, capsys, words, cause):
    assert simulate(words) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert not list(tmp_path.iterdir())
