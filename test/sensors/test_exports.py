"""Tables as tools export them give the values of the clean file."""

import csv
import math

import numpy as np
import pytest

from quad_range_observer import InputError
from quad_range_observer.navigation import Settings
from quad_range_observer.recordings.range_tables import open_ranges, ranges_in
from quad_range_observer.sensors.files.beacons import (
    read_beacons,
    read_known_coordinates,
    with_beacons_file,
)
from quad_range_observer.sensors.files.cells import as_text
from quad_range_observer.sensors.files.distances import read_distances
from quad_range_observer.sensors.files.tables import Table

EPOCH = 1_750_000_000
ROWS = [(EPOCH + 0.25, 0.5, -0.125), (EPOCH + 0.5, 9.75, 0.25)]
EXPORTS = {
    "rostopic": """\
%time,field.header.seq,field.header.stamp,field.angular_velocity.z,field.linear_acceleration.x
1750000000260000000,7,1750000000250000000,-0.125,0.5
1750000000510000000,8,1750000000500000000,0.25,9.75""",
    "rostopic of a driver that does not stamp": """\
%time,field.header.stamp,field.angular_velocity.z,field.linear_acceleration.x
1750000000250000000,0,-0.125,0.5
1750000000500000000,0,0.25,9.75""",
    "PlotJuggler": """\
__time,/gps/header/stamp,/imu/angular_velocity/z,/imu/header/stamp,/imu/linear_acceleration/x
1750000000.26,,-0.125,1750000000.25,0.5
1750000000.30,1750000000.29,,,
1750000000.51,,0.25,1750000000.5,9.75""",
    "PlotJuggler with split stamps": """\
__time,/imu/angular_velocity/z,/imu/header/stamp/nanosec,/imu/header/stamp/sec,/imu/linear_acceleration/x
1750000000.26,-0.125,250000000.000,1750000000.000,0.5
1750000000.51,0.25,500000000.000,1750000000.000,9.75""",
    "Foxglove": """\
elapsed time,timestamp,topic,value
0.25,1750000000.250000000,/imu.linear_acceleration.x,0.5
0.5,1750000000.500000000,/imu.linear_acceleration.x,9.75
0.25,1750000000.250000000,/imu.angular_velocity.z,-0.125
0.3,1750000000.300000000,/battery.voltage,12
0.5,1750000000.500000000,/imu.angular_velocity.z,0.25""",
    "ms": "timestamp,ax,gz\n1750000000250,0.5,-0.125\n1750000000500,9.75,0.25",
    "microseconds": "Time,ax,gz\n1750000000250000,0.5,-0.125\n1750000000500000,9.75,0.25",
    "ns": "t,acc_x,gyro_z\n1.75000000025e18,0.5,-0.125\n1.7500000005e18,9.75,0.25",
    "dates": """\
t,ax,gz
2025-06-15T15:06:40.25Z,0.5,-0.125
2025-06-15 17:06:40.500000000+02:00,9.75,0.25""",
    "dates with no zone, and decimal commas": """\
t;ax;gz
2025-06-15 15:06:40,25;0,5;-0,125
2025-06-15 15:06:40.5;9,75;0,25""",
    "other units": f"""\
t_ms,ax [g],gz (deg/s)
1750000000250,{0.5 / 9.80665},{math.degrees(-0.125)}
1750000000500,{9.75 / 9.80665},{math.degrees(0.25)}""",
    "t beside time": "time,t,ax,gz\n1,1750000000.25,0.5,-0.125\n2,1750000000.5,9.75,.25",
}


@pytest.fixture
def save(tmp_path):
    def save(text, name="file.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return save


@pytest.mark.parametrize("export", EXPORTS)
def test_an_export_reads_as_the_clean_file(save, export):
    rows = list(Table(save(EXPORTS[export]), ("t", "ax", "gz")).rows(pytest.fail))
    np.testing.assert_allclose(rows, ROWS, rtol=0, atol=1e-6)


def test_a_simulated_clock_from_rostopic_is_in_nanoseconds_too(save):
    table = Table(save("%time,field.linear.x\n1750000000000,1\n"), ("t", "vx"))
    assert list(table.rows()) == [[1750.0, 1.0]]


def test_two_imus_in_one_export_are_both_named(save):
    with pytest.raises(InputError, match=r"/a/linear_acceleration/x and /b/linear_acceleration/x"):
        Table(save("__time,/a/linear_acceleration/x,/b/linear_acceleration/x\n1,2,3"), ("t", "ax"))


@pytest.mark.parametrize(
    "text",
    [
        "t,A1,A2\n1,2.5,NA\n2,-,3.5\n3,#N/A,n/a",
        "time,A1 [mm],A2 (cm)\n1,2500,\n2,,350",
        "t,anchor,distance\n1,A1,2.5\n2,A2,3.5",
        "%time,field.header.frame_id,field.min_range,field.range\n1e9,A1,0,2.5\n2e9,A2,0,3.5",
        "__time,/uwb/A1/max_range,/uwb/A1/range,/uwb/A2/range\n1,50,2.5,\n2,,,3.5",
        "elapsed time,timestamp,topic,value\n1,2,/A2/uwb.range,3.5\n0,1,/A1/uwb.range,2.5",
    ],
)
def test_ranges_in_any_form(save, text):
    table = open_ranges(save(text), ["A1", "A2"])
    read = [
        (row[0], *each[:2]) for row in table.rows(pytest.fail) for each in ranges_in(table, row)
    ]
    assert read == [(1.0, "A1", 2.5), (2.0, "A2", 3.5)]


def test_a_time_that_a_spreadsheet_could_not_find_is_no_comment(save):
    times = [row[0] for row in Table(save("t,z\n1,5\n#N/A,6\n# a note\n"), "tz").rows(pytest.fail)]
    np.testing.assert_equal(times, [1.0, math.nan])


def test_the_anchors_that_bitcrazes_client_saves(save):
    path = save("0:\n  x: -1.5\n  y: 2.0\n  z: 0.1\n010: {x: 1e1, y: 0, z: 3}\n", "anchors.yaml")
    assert read_beacons(path).positions_map == {"0": (-1.5, 2.0, 0.1), "010": (10.0, 0.0, 3.0)}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("0: {x: 1, y: 2}", "beacon '0' no z"),
        ("0:\n  x: 1,5\n  y: 2\n  z: 3", "0.x: 1,5; .* decimal point"),
        ("0: {x: 1, y: 2, z: 3}\n0: {x: 4, y: 2, z: 3}", "two positions"),
        ("/**:\n  ros__parameters:\n    frequency: 5", "under each beacon's id"),
        ("", "lists no beacon"),
    ],
)
def test_bad_anchors_name_the_cause(save, text, words):
    with pytest.raises(InputError, match=words):
        read_beacons(save(text, "anchors.yaml"))


def test_a_row_with_no_coordinate_makes_no_beacon_known(save):
    known = read_known_coordinates(save("beacon,z\n,-\nA1,2.5\nA2,\n```"), pytest.fail)
    assert list(known.positions_map) == ["A1"]


def test_a_spreadsheet_shows_each_id_as_text_and_it_reads_back(save):
    ids = ["=SUM(1)", "@x", "+A1", "-b", "'=1", "'a", "#1", "Total", "-1", '="7"', "b0"]
    with (path := save("")).open("w", newline="") as file:
        csv.writer(file).writerows([("beacon", *"xyz"), *((as_text(k), 0, 0, 0) for k in ids)])
    assert list(read_beacons(path).positions_map) == ids
    assert [as_text(k) for k in ids if as_text(k)[0] in "=+-@"] == ["-1"]


@pytest.mark.parametrize("planar", [{"two_d_mode": True}, {"imu.topic": "none"}])
def test_a_ground_vehicle_is_not_put_at_the_altitude_of_the_first_beacon(save, planar):
    given = {"beacons_file": str(save("beacon,lat,lon,alt\na,45,7,303\nb,45.001,7,304\n"))}
    flying = with_beacons_file(Settings.from_flat(given))
    with pytest.raises(InputError, match=r"set height .* or set datum"):
        flying.updated(planar)
    for told in ({"height": 0.0}, {"datum": [45, 7, 300]}):
        assert with_beacons_file(Settings.from_flat(given | planar | told)).two_d_mode


@pytest.mark.parametrize(
    "text",
    [
        "from,to,range\na,b,3\na,c,4\nb,c,5.5",
        "From;To;Distance [mm]\na;b;3000\na;c;4000\nb;c;5500",
        ",a,b,c\na,0,3,4\nb,3,0,5.5\nc,4,5.5,0",
        "Hall 3\n\nm;a;b;c\na;-\nb;3;-\nc;4;5,5;-",
    ],
)
def test_distances_in_any_form(save, text):
    read = read_distances(save(text), 0.1, pytest.fail)
    assert {"".join(sorted(pair)): set(own) for pair, own in read.items()} == {
        "ab": {3.0},
        "ac": {4.0},
        "bc": {5.5},
    }


def test_distances_in_whole_numbers_have_their_unit_asked_for(save):
    text, notices = "from,to,range\na,b,3020\na,c,4110\n", []
    with pytest.raises(InputError, match=r"range \[mm\]"):
        read_distances(save(text), 0.1, pytest.fail)
    assert read_distances(save(text), 1.0, pytest.fail)["a", "b"] == [3020.0]
    assert read_distances(save(text.replace("ge", "ge [m]")), 0.1, pytest.fail)["a", "b"] == [
        3020.0
    ]
    read_distances(save(text.replace("0\n", "\n")), 0.1, notices.append)
    assert "mm or cm" in notices[0]
