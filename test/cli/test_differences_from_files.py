"""Range differences in CSV folders and bags, and in each command."""

import csv
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from replay_rig import command, header, replay, write_bag

from quad_range_observer.recordings import writers
from quad_range_observer.sensors.files.parameter_file import read_parameter_file
from quad_range_observer.simulation.flight import Flight
from quad_range_observer.simulation.scenario import SCENARIOS, beacons_around

TDOA, LOG, OWN = "cf_msgs/msg/Tdoa", "crazyflie_interfaces/msg/LogDataGeneric", "own/msg/Arrivals"
DEFINITIONS = {
    TDOA: "std_msgs/Header header\nint32 idA\nint32 idB\nfloat64 data",
    LOG: "std_msgs/Header header\nuint32 timestamp\nfloat32[] values",
    "own/msg/Arrival": "uint8 anchor\nfloat64 earlier_mm\nbool good",
    OWN: "std_msgs/Header header\nuint8 master\nArrival[] arrivals",
}
RING = [f"tdoa2.d{(k - 1) % 6}-{k}" for k in range(6)]
ALONE = ("--set", "imu.topic=none")


@cache
def flight():
    drone = SCENARIOS["drone"]
    beacons = {str(k): at for k, at in enumerate(beacons_around(drone.motion, 6).values())}
    own = {"has_imu": False, "range_rate_hz": 60.0, "duration_s": 3.0, "differences": "ring"}
    made = Flight(replace(drone, beacons=beacons, **own))
    made.ranges = [one._replace(range_m=round(one.range_m * 64) / 64) for one in made.ranges]
    return made


@pytest.fixture
def folder(tmp_path):
    writers.write_csv_folder(flight(), tmp_path / "run")
    return tmp_path / "run"


def tdoa(one, topic="/tdoa_data"):
    return topic, TDOA, {"idA": int(one.reference), "idB": int(one.beacon), "data": one.range_m}


def own_type(one):
    good = {"anchor": int(one.beacon), "earlier_mm": -1000 * one.range_m, "good": True}
    bad = {"anchor": int(one.beacon), "earlier_mm": 5e3, "good": False}
    return "/uwb", OWN, {"master": int(one.reference), "arrivals": [bad, good]}


def log_block():
    """Each variable holds its last value, and the battery's voltage comes first."""
    values = [3.7] + [0.0] * 6

    def message(one):
        values[1 + int(one.beacon)] = one.range_m
        return "/cf1/tdoa", LOG, {"values": list(values)}

    return message


def bag(path, *makers):
    messages = [
        (one.stamp_ns / 1e9, topic, kind, fields | {"header": header(one.stamp_ns / 1e9)})
        for make in makers
        for one in flight().ranges
        for topic, kind, fields in [make(one)]
    ]
    write_bag(path, messages, definitions=DEFINITIONS)
    writers.write_setup(flight(), path)
    lines = (path / "params.yaml").read_text().splitlines(keepends=True)
    (path / "params.yaml").write_text("".join(x for x in lines if "difference" not in x))
    return path


def test_a_folder_with_only_differences_gives_the_position(folder):
    run = replay(folder)
    assert run.trusted(1.5).all()
    assert run.errors_m(flight())[-50:].max() < 0.6
    assert "differences.csv" in run.out


@pytest.mark.parametrize(
    ("make", "settings"),
    [
        (lambda: tdoa, []),
        (log_block, ["difference.topics=[cf1/tdoa]", f"difference.pairs={['pm.vbat', *RING]}"]),
        (
            lambda: own_type,
            [
                "difference.topics=[uwb]",
                "difference.value_field=arrivals[].earlier_mm",
                "difference.id_field=arrivals[].anchor",
                "difference.reference_field=master",
                "difference.valid_if=arrivals[].good",
                "difference.scale=-0.001",
            ],
        ),
    ],
    ids=["Tdoa", "a log block", "field paths"],
)
def test_each_layout_gives_what_the_folder_does(tmp_path, folder, make, settings):
    replay(bag(tmp_path / "bag", make()), *ALONE, *settings).assert_same_as(replay(folder))


def test_a_layout_that_cannot_be_read_is_refused_with_the_setting(tmp_path):
    path, topic = bag(tmp_path / "bag", log_block()), "difference.topics=[cf1/tdoa]"
    replay(path, *ALONE).assert_refused("for differences, set difference.topics")
    replay(path, *ALONE, topic).assert_refused("difference.pairs")
    replay(path, *ALONE, topic, f"difference.pairs={RING}").assert_refused("7 values", "6 entries")


def test_the_topics_of_two_vehicles_are_not_mixed(tmp_path):
    path = bag(tmp_path / "bag", tdoa, lambda one: tdoa(one, "/cf2/tdoa_data"))
    replay(path, *ALONE).assert_refused("several topics of differences", "/cf2/tdoa_data")
    assert replay(path, *ALONE, "difference.topics=[/cf2/tdoa_data]").code == 0


def test_the_augmented_filter_is_refused_unless_there_are_ranges_too(folder):
    replay(folder, "--set", "estimator=augmented").assert_refused("set estimator to refined")
    rows = "".join(f"{1000 + k / 10},0,{9 + k / 100}\n" for k in range(20))
    (folder / "ranges.csv").write_text("t,beacon,range\n" + rows)
    run = replay(folder, "--set", "estimator=augmented")
    assert run.code == 0
    assert "differences.csv is left out" in run.err
    assert "differences.csv" not in replay(folder, "--set", "difference.topics=none").out


def test_millimetres_are_named_and_never_trusted(folder):
    run = replay(folder, "--set", "difference.scale=1000")
    assert "set difference.scale (0.001 for mm)" in run.err
    assert not run.trusted().any()


def test_a_beacons_offset_is_taken_out_of_both_ends(folder):
    clean = replay(folder)
    with (folder / "differences.csv").open() as file:
        names, *rows = csv.reader(file)
    for row in rows:
        row[3] = float(row[3]) + 2.0 * ((row[1] == "2") - (row[2] == "2"))
    with (folder / "differences.csv").open("w", newline="") as file:
        csv.writer(file).writerows([names, *rows])
    replay(folder, "--set", "beacons.2.range_offset=2").assert_same_as(clean)


def test_inspect_finds_them_and_drafts_their_settings(tmp_path):
    draft = tmp_path / "draft.yaml"
    run = command("inspect", bag(tmp_path / "bag", tdoa, log_block()), "--out", draft)
    assert "differences" in run.out
    assert "no topic has a known range type" not in run.out
    assert read_parameter_file(draft)["difference.topics"] == ["/tdoa_data"]
    run = command("inspect", bag(tmp_path / "log", log_block()), "--out", draft)
    assert "/cf1/tdoa could hold range differences" in run.out


def test_a_simulated_bag_replays_as_its_folder_does_and_the_report_explains(tmp_path):
    words = ("simulate", "drone", "--beacons", 6, "--differences", "star", "--duration", 3)
    assert command(*words, "--out", tmp_path / "csv").code == 0
    assert command(*words, "--out", tmp_path / "mcap", "--format", "mcap").code == 0
    setup = ("--params", tmp_path / "mcap/params.yaml", "--beacons", tmp_path / "mcap/beacons.csv")
    replay(tmp_path / "mcap/bag", *setup).assert_same_as(replay(tmp_path / "csv"), 1e-3)
    assert command("replay", tmp_path / "csv", "--out", tmp_path / "out").code == 0
    assert "the range that it implies" in (tmp_path / "out/report.html").read_text()
    command(*words, "--live").assert_refused("write a bag")
    command("simulate", "drone", "--differences", "--out", tmp_path).assert_refused("two beacons")


def test_check_path_shows_where_a_path_leaves_the_beacons(tmp_path):
    corners = "a,-5,-5,0\nb,5,-5,3\nc,5,5,0\nd,-5,5,3\ne,-5,-5,3\nf,5,-5,0\ng,5,5,3\nh,-5,5,0\n"
    (tmp_path / "beacons.csv").write_text("beacon,x,y,z\n" + corners)
    plan = "".join(f"{t},{t - 4},1,1.5\n" for t in range(25))
    (tmp_path / "plan.csv").write_text("t,x,y,z\n" + plan)
    words = ("check-path", tmp_path / "plan.csv", "--beacons", tmp_path / "beacons.csv")
    run = command(*words, "--differences", "--range-rate", 60, "--out", tmp_path)
    with (tmp_path / "path_check.csv").open() as file:
        rows = {float(row["x"]): row for row in csv.DictReader(file)}
    assert (rows[0.0]["trusted"], rows[18.0]["trusted"]) == ("1", "0")
    assert float(rows[18.0]["expected_error_xy"]) > 5 * float(rows[0.0]["expected_error_xy"])
    assert "outside the space that the beacons enclose" in run.out


@pytest.mark.slow
def test_calibrate_corrects_a_beacon_and_survey_says_that_it_needs_ranges(tmp_path):
    words = ("--beacons", 8, "--differences", "--duration", 40, "--range-rate", 80)
    assert command("simulate", "drone", *words, "--out", tmp_path / "run").code == 0
    true = beacons_around(SCENARIOS["drone"].motion, 8)
    wrong = f"beacons.b2.position={np.add(true['b2'], (1.5, 1.0, 0.0)).tolist()}"
    run = command("calibrate", tmp_path / "run", "--set", wrong, "--out", tmp_path / "site")
    assert run.code == 0, run.err
    with (tmp_path / "site/beacons.csv").open() as file:
        found = {row["beacon"]: [float(row[k]) for k in "xyz"] for row in csv.DictReader(file)}
    assert np.linalg.norm(np.subtract(found.pop("b2"), true["b2"])) < 0.6
    assert all(np.allclose(found[name], true[name]) for name in found)
    command("survey", tmp_path / "run", "--out", tmp_path / "x").assert_refused("needs ranges")
