"""Beacons with offsets, and with latitudes and longitudes."""

import math

import pytest

from quad_range_observer import InputError
from quad_range_observer.navigation import Navigator, OdometrySample, RangeSample, Settings
from quad_range_observer.sensors.files.beacons import read_beacons, with_beacons_file
from quad_range_observer.sensors.files.geodesy import TangentPlane

# At 45 degrees, the radii of curvature of WGS 84 along the meridian and across it.
MERIDIAN_M, NORMAL_M = 6_367_381.8, 6_388_838.3


@pytest.fixture
def load(tmp_path):
    def load(text, **parameters):
        (tmp_path / "beacons.csv").write_text(text, encoding="utf-8")
        parameters["beacons_file"] = str(tmp_path / "beacons.csv")
        return with_beacons_file(Settings.from_flat(parameters))

    return load


def test_an_offset_may_be_blank_or_absent_and_a_parameter_wins(load):
    text = "beacon,x,y,z,range_offset [m]\na,0,0,0,0.25\nb,1,0,0,\nc,2,0,0\nd.1,3,0,0,-1\n"
    settings = load(text, **{"beacons.d.1.range_offset": 2})
    assert settings.range_offsets == {"a": 0.25, "d.1": 2.0}
    assert list(settings.beacons) == ["a", "b", "c", "d.1"]
    assert Settings.from_flat(settings.to_flat()) == settings


def test_the_offset_is_subtracted_but_makes_no_range_of_a_zero():
    values = {"beacons.a.position": [0, 0, 0], "beacons.a.range_offset": -0.5, "imu.topic": "none"}
    records = []
    navigator = Navigator(Settings.from_flat(values), on_range=records.append)
    for count, (beacon, range_m) in enumerate([("a", 3.0), ("a", 0.0), ("", 3.25), ("a", 0.0)]):
        navigator.add_odometry(OdometrySample(count * 10**8, (0.1, None, None), 0.0))
        navigator.add_range(RangeSample(count * 10**8 + 1000, beacon, range_m))
    assert [record.range_m for record in records] == [3.5, 3.75]
    assert navigator.status().range_drops == {"out of bounds": 2}


@pytest.mark.parametrize("names", ["latitude,longitude,altitude", "Lat [deg],Lon (°),Alt [m]"])
def test_latitudes_are_turned_into_east_north_and_up(load, names):
    rows = "a,45.001,7,100\nb,45,7.001,100\nc,45,7,103\n"
    beacons = load(f"beacon,{names}\n{rows}", datum=[45, 7, 100]).beacons
    step_rad = math.radians(0.001)
    assert beacons["a"] == pytest.approx((0, (MERIDIAN_M + 100) * step_rad, 0), abs=2e-3)
    assert beacons["b"] == pytest.approx(((NORMAL_M + 100) * step_rad / 2**0.5, 0, 0), abs=2e-3)
    assert beacons["c"] == pytest.approx((0, 0, 3), abs=1e-6)


def test_with_no_datum_the_first_beacon_is_the_origin(load):
    settings = load("beacon,lat,lon,alt\na,-33.5,179.9999,20\nb,-33.5,-179.9999,20\n")
    assert settings.datum == (-33.5, 179.9999, 20)
    assert settings.beacons["a"] == pytest.approx((0, 0, 0), abs=1e-6)
    back = TangentPlane(settings.datum).to_geodetic(settings.beacons["b"])
    assert back == pytest.approx((-33.5, -179.9999, 20), abs=1e-7)
    assert 18 < settings.beacons["b"][0] < 19


def test_map_coordinates_win_over_latitudes_beside_them(load):
    settings = load("beacon,lat,lon,alt,x,y,z\na,45,7,0,1,2,3\n")
    assert (settings.beacons, settings.datum) == ({"a": (1, 2, 3)}, None)


@pytest.mark.parametrize(
    ("text", "datum", "words"),
    [
        ("beacon,x,y,z,range_offset [ns]\na,0,0,0,5\n", None, "in one of m, "),
        ("beacon,x,y,z,range_offset\na,0,0,0,far\n", None, "range_offset is 'far'"),
        ("beacon,x,y,z,range_offset\na,0,0,0,1\na,0,0,0,2\n", None, "two values"),
        ("beacon,latitude,longitude\na,45,7\n", None, "no column altitude"),
        ("beacon,lat,lon,alt\na,450000000,70000000,0\n", None, "decimal degrees"),
        ("beacon,lat,lon,alt\na,7,45,0\n", [45, 7, 0], "latitude comes before longitude"),
        ("beacon,x,y,z\na,0,0,0\n", [145, 7, 0], "latitude and longitude in degrees"),
    ],
)
def test_a_mistake_is_named(load, text, datum, words):
    with pytest.raises(InputError, match=words):
        load(text, datum=datum)


@pytest.mark.parametrize("heading", ["Range Offset", "range-offset", "Range offset [m]"])
def test_the_offset_is_found_under_a_heading_in_words(tmp_path, heading):
    (tmp_path / "beacons.csv").write_text(f"beacon,x,y,z,{heading}\na,1,2,3,0.25\n")
    assert read_beacons(tmp_path / "beacons.csv").range_offsets_m == {"a": 0.25}
