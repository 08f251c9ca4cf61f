"""The node with beacons that have latitudes, longitudes and offsets."""

import math

import pytest
from rig import NAME, Rig, short_flight
from sensor_msgs.msg import NavSatFix, NavSatStatus

from quad_range_observer.navigation import RangeSample
from quad_range_observer.sensors.files.geodesy import TangentPlane

pytestmark = pytest.mark.slow

DATUM = [59.35, 18.07, 40.0]


def test_the_fix_is_on_the_earth_and_is_none_until_the_position_is_trusted(
    probe, start_observer, tmp_path
):
    flight, plane = short_flight(), TangentPlane(DATUM)
    rows = [(name, *plane.to_geodetic(at)) for name, at in flight.scenario.beacons.items()]
    lines = ["beacon,latitude,longitude,altitude", *(",".join(map(str, row)) for row in rows)]
    (tmp_path / "beacons.csv").write_text("\n".join(lines))
    parameters = {"beacons_file": tmp_path / "beacons.csv", "datum": DATUM}
    start_observer(parameters | {"beacons.b1.range_offset": 3.0})
    fixes = probe.listen(NavSatFix, f"/{NAME}/fix")
    rig = Rig(probe, qos=1000).connect()
    probe.wait_until(lambda: probe.node.count_publishers(f"/{NAME}/fix"), "the topic")
    rig.play(
        each._replace(range_m=each.range_m + 3.0)
        if isinstance(each, RangeSample) and each.beacon == "b1"
        else each
        for each in flight.samples()
    )
    stamp = rig.odometry[-1].header.stamp
    probe.wait_until(lambda: fixes and fixes[-1].header.stamp == stamp, "the last fix")

    assert fixes[0].status.status == NavSatStatus.STATUS_NO_FIX
    last = fixes[-1]
    assert last.status.status == NavSatStatus.STATUS_FIX
    true_map = flight.position_at([stamp.sec * 10**9 + stamp.nanosec])[0]
    assert math.dist(plane.to_map((last.latitude, last.longitude, last.altitude)), true_map) < 0.4
    assert last.position_covariance[4] == rig.odometry[-1].pose.covariance[7]
