"""Beacons in another unit or numbering, and ranges in another form of table."""

import math

import numpy as np
import pytest
from odometry_rig import flight_of, folder_of
from replay_rig import RANGE, command, header, recording, replay
from test_replay_drivers import LAYOUTS, driver_bag, only

from quad_range_observer.sensors.drivers.beacon_ids import look_alike

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return replay(recording().write_csv(tmp_path_factory.mktemp("plain") / "in"))


def renamed(data, name):
    data.beacons = {name(int(number)): at for number, at in data.beacons.items()}
    return data


@pytest.mark.parametrize("beacons", [2, 5])
@pytest.mark.parametrize(("unit", "metres"), [("mm", 1e-3), ("cm", 1e-2), ("feet", 0.3048)])
def test_the_unit_of_the_beacons_is_named_with_its_setting(tmp_path, beacons, unit, metres):
    data = recording(beacons=beacons)
    sound = replay(data.write_csv(tmp_path / "sound"))
    data.beacons = {name: np.divide(at, metres) for name, at in data.beacons.items()}
    folder = data.write_csv(tmp_path / "in")
    run = replay(folder)
    assert f"positions seem to be in {unit}, not in metres" in run.err
    assert f"beacons_scale by [{metres}, {metres}, {metres}]" in run.out
    assert run.err.count("\n") == 1
    assert not run.trusted().any()
    replay(folder, "--set", f"beacons_scale={[metres] * 3}").assert_same_as(sound, 1e-3)


@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1)], ids=["lat", "lon"])
def test_degrees_under_x_and_y_are_named_and_the_ranges_are_not_blamed(tmp_path, order):
    data, metres = recording(), np.array([111_250.0, 111_320.0 * math.cos(math.radians(48.1))])
    data.beacons = {
        name: (*([48.1, 11.5] + [y, x] / metres)[order], z + 500)
        for name, (x, y, z) in data.beacons.items()
    }
    run = replay(data.write_csv(tmp_path / "in"))
    assert "in degrees" in run.err
    assert "range.scale" not in run.err + run.out
    assert not run.trusted().any()


@pytest.mark.parametrize("beacons", [3, 5])
def test_one_mistyped_beacon_is_no_wrong_unit(tmp_path, beacons):
    data = recording(beacons=beacons)
    data.beacons["2"] = np.multiply(data.beacons["2"], 100)
    assert "in metres" not in replay(data.write_csv(tmp_path / "in")).err


def test_beacons_in_another_unit_are_not_blamed_on_the_odometry(tmp_path):
    folder = folder_of(flight_of("wheels", duration_s=30.0), tmp_path / "in")
    run = replay(folder, "--set", "beacons_scale=[100, 100, 100]")
    assert "positions seem to be in cm" in run.err
    assert "odometry" not in run.err


def test_a_driver_that_sends_one_number_for_all_beacons_shows_no_wrong_unit(tmp_path):
    data = recording()
    data.ranges[:, 2] = 0.5
    run = replay(data.write_csv(tmp_path / "in"))
    assert "in metres" not in run.out
    assert not run.trusted().any()


def test_beacons_on_one_mast_are_not_taken_for_degrees(tmp_path):
    data = recording(beacons=3)
    data.beacons = {"1": (3.0, 2.0, 0.0), "2": (3.01, 2.0, 1.5), "3": (3.0, 2.02, 3.0)}
    places = np.array([data.beacons[f"{number:.0f}"] for number in data.ranges[:, 1]])
    true_map = data.flight.position_at(np.round(data.ranges[:, 0] * 1e9))
    data.ranges[:, 2] = np.linalg.norm(true_map - places, axis=1)
    assert replay(data.write_csv(tmp_path / "in")).err == ""


@pytest.mark.parametrize("name", ["LinktrackNodeframe2", "RangeStamped", "RangeArray", "csv"])
def test_hexadecimal_ids_match_a_drivers_integers(tmp_path, plain, name):
    data = renamed(recording(), lambda number: f"0x{number:02X}")
    bag = (
        data.write_csv(tmp_path / "in")
        if name == "csv"
        else driver_bag(tmp_path / "bag", name, *LAYOUTS[name], data)
    )
    run = replay(bag)
    assert "no usable range" not in run.err
    run.assert_same_as(plain, 1e-3)


def test_decimal_ids_match_a_drivers_hexadecimal_and_an_exact_match_goes_first(tmp_path, plain):
    data = recording()
    ranges = [
        (t, "/range", RANGE, {"header": header(t, hex(round(beacon))), "range": range_m})
        for t, beacon, range_m in data.ranges.tolist()
    ]
    data.beacons |= {"0x3": data.beacons["3"], "3": (50.0, 50.0, 50.0)}
    run = replay(data.write_bag(tmp_path / "bag", ranges=ranges))
    assert "no usable range came from the beacons '3';" in run.err
    run.assert_same_as(plain)


@pytest.mark.parametrize("spelling", ["A{}", "00{}", "anchor_{}", "{:04x}"])
def test_ids_that_are_only_spelt_alike_are_named_and_not_matched(tmp_path, spelling):
    run = replay(renamed(recording(), spelling.format).write_csv(tmp_path / "in"))
    run.assert_refused(
        f"sends the id '1', but the beacon seems to be listed as '{spelling.format(1)}'"
    )


@pytest.mark.parametrize(
    ("sent", "listed", "meant"),
    [
        ("shelf", ["door", "shlef"], "shlef"),
        ("window", ["windw"], "windw"),
        ("corner_a", ["corner_b"], None),
        ("anchor12", ["anchor21", "anchor1"], None),
    ],
)
def test_a_typo_looks_alike_but_the_next_beacons_id_does_not(sent, listed, meant):
    assert look_alike(sent, listed) == meant


@pytest.mark.parametrize("first", [0, 1])
def test_nooploops_slots_count_from_the_first_listed_id_and_empty_ones_are_no_drops(
    tmp_path, plain, first
):
    data = renamed(recording(), lambda number: str(number - 1 + first))
    bag = driver_bag(tmp_path / "bag", "LinktrackTagframe0", *LAYOUTS["LinktrackTagframe0"], data)
    run = replay(bag)
    assert f"is assigned to beacon {first}" in run.err
    assert "dropped" not in run.out
    run.assert_same_as(plain, 1e-3)
    stated = replay(bag, "--set", f"range.id_source=index_from_{1 - first}")
    assert "off by one" in stated.err
    assert "is assigned to" not in stated.err


def test_only_the_invalid_slots_of_listed_beacons_are_drops(tmp_path):
    def make(b, r):
        return [{"ranges": only(b, r, 9.0), "valid": only(b, True, False)}]

    run = replay(driver_bag(tmp_path / "bag", "RangeArray", LAYOUTS["RangeArray"][0], make))
    assert f"dropped: flagged invalid ({4 * len(recording().ranges)})" in run.out


@pytest.mark.parametrize("unknown", [(99999, 99999, 99999), (1, 2, 99999), (-9999,) * 3])
@pytest.mark.parametrize("beacons", [1, 5])
def test_a_position_that_means_unknown_is_no_position(tmp_path, unknown, beacons):
    fields = LAYOUTS["UwbRange"][0] + "\ngeometry_msgs/Point responder_location"

    def make(b, r):
        place = dict(zip("xyz", unknown, strict=True))
        return [{"responder_id": b, "distance": r, "responder_location": place}]

    bag = driver_bag(tmp_path / "bag", "UwbRange", fields, make, recording(beacons=beacons))
    (bag / "beacons.csv").unlink()
    replay(bag).assert_refused("as unknown", "--beacons")
    assert "as unknown" in command("inspect", bag, "--out", tmp_path / "draft.yaml").out
    assert '\n    "beacons.' not in (tmp_path / "draft.yaml").read_text()


def test_a_drivers_positions_are_scaled_too(tmp_path):
    data = recording(8)

    def make(b, r):
        x, y, z = data.beacons[str(b)]
        place = {"x": 100 * x, "y": -100 * y, "z": -100 * z}
        return [{"measurements": [{"id": str(b), "dist": r, "location": place}]}]

    bag = driver_bag(tmp_path / "bag", "UWBMeas", LAYOUTS["UWBMeas"][0], make, data)
    (bag / "beacons.csv").unlink()
    assert "in cm" in command("inspect", bag, "--out", tmp_path / "draft.yaml").out
    run = replay(bag, "--set", "beacons_scale=0.01,-0.01,-0.01")
    assert run.trusted(6).all()
    assert run.errors_m(data.flight)[-1] < 0.5


def wide_folder(folder, names, blank=""):
    data = recording()
    rows = [
        [repr(t), *(repr(range_m) if beacon == k else blank for k in range(1, 6))]
        for t, beacon, range_m in data.ranges.tolist()
    ]
    renamed(data, lambda number: f"Mast-{number}").write_csv(folder)
    (folder / "ranges.csv").write_text("".join(",".join(row) + "\n" for row in [names, *rows]))
    return folder


@pytest.mark.parametrize("blank", ["", "0", "nan"])
@pytest.mark.parametrize("name", ["Mast-{}", "Mast-{} [m]"])
def test_a_column_for_each_beacon(tmp_path, plain, name, blank):
    run = replay(wide_folder(tmp_path / "in", ["t", *map(name.format, range(1, 6))], blank))
    assert (run.err, "dropped" in run.out) == ("", False)
    run.assert_same_as(plain)


def test_a_column_of_remarks_is_no_beacon(tmp_path, plain):
    folder = wide_folder(tmp_path / "in", ["t", *(f"Mast-{number}" for number in range(1, 6))])
    names, rows = (folder / "ranges.csv").read_text().split("\n", 1)
    (folder / "ranges.csv").write_text(f"{names},Remarks\n" + rows.replace("\n", ",seen\n"))
    run = replay(folder)
    assert run.err == ""
    run.assert_same_as(plain)


@pytest.mark.parametrize(
    ("names", "words"),
    [
        ("t,anchor,length,a,b,c", "name the columns t,beacon,range"),
        ("t,u,v,w,x,y", "a column under each beacon's id"),
        ("t,Mast-1 [ns],Mast-2,Mast-3,Mast-4,Mast-5", "one of m, "),
        ("t,Mast-1,Mast-1,Mast-3,Mast-4,Mast-5", "two columns named Mast-1"),
    ],
)
def test_a_table_of_neither_form_is_refused(tmp_path, names, words):
    replay(wide_folder(tmp_path / "in", names.split(","))).assert_refused(words)


def test_a_beacon_that_is_out_of_reach_need_not_be_removed(tmp_path):
    data = recording()
    data.beacons["far"] = (300.0, 0.0, 3.0)
    run = replay(data.write_csv(tmp_path / "csv"))
    assert "unless they were out of reach" in run.err
    assert "remove" not in run.err
