"""The node with two tags, with beacons that move, and with ranges alone."""

import math
from dataclasses import replace

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from rig import NAME, Rig, short_flight
from sensor_msgs.msg import NavSatFix, Range
from std_msgs.msg import Bool
from visualization_msgs.msg import MarkerArray

from quad_range_observer.geometry.rotation import heading
from quad_range_observer.navigation import BeaconSample, RangeSample
from quad_range_observer.ros import messages
from quad_range_observer.ros.sim.messages import range_message
from quad_range_observer.sensors.files.geodesy import TangentPlane
from quad_range_observer.sensors.outputs.diagnostics import Level
from quad_range_observer.simulation import paths
from quad_range_observer.simulation.flight import Flight
from quad_range_observer.simulation.scenario import SCENARIOS

pytestmark = pytest.mark.slow

DATUM, TICK_NS = [59.35, 18.07, 40.0], 20_000_000


def listed(flight):
    return {f"beacons.{k}.position": list(at) for k, at in flight.scenario.beacons.items()}


def ends_at(rig, stamp_ns):
    def newest_ns():
        return messages.stamp_ns(rig.odometry[-1].header) if rig.odometry else 0

    rig.probe.wait_until(lambda: newest_ns() > stamp_ns - 2 * TICK_NS, f"odometry at {stamp_ns}")


def test_two_tags_give_a_parked_robot_its_heading(probe, start_observer):
    tags = {"front": (0.4, 0.0, 0.1), "rear": (-0.4, 0.0, 0.1)}
    parked = paths.errands([6 - 3j, 7 + 1j], 10.0, height_m=-2.0)
    room = {f"b{k}": (6 + 9 * math.cos(k), -3 + 9 * math.sin(k), 0.5 * (k % 2)) for k in range(6)}
    own = {"motion": parked, "tags": tags, "beacons": room, "odometry": None, "duration_s": 9.0}
    flight = Flight(replace(SCENARIOS["wheeled"], range_rate_hz=60.0, **own))
    parameters = {f"tags.{name}.position": list(at) for name, at in tags.items()}
    parameters |= {"range.topics": ["front/range", "rear/range"], "imu.orientation": "none"}
    start_observer(listed(flight) | parameters | {"two_d_mode": True, "height": -2.0})
    rig, aligned = (
        Rig(probe, qos=1000, range_type=None),
        probe.listen(Bool, f"/{NAME}/trusted_heading"),
    )
    radios = {name: probe.node.create_publisher(Range, f"{name}/range", 1000) for name in tags}
    rig.connect(range_topics=2)
    rig.play(flight.samples(), lambda sample: radios[sample.tag].publish(range_message(sample)))
    probe.wait_until(lambda: any(each.data for each in aligned), "a trusted heading")

    last = rig.odometry[-1]
    q, true = last.pose.pose.orientation, flight.orientation_at(messages.stamp_ns(last.header))[0]
    assert np.ptp(flight.position_at(flight.imu_stamps_ns), axis=0).max() < 1e-6
    assert abs(heading(true)) > 1
    assert abs(math.remainder(heading((q.x, q.y, q.z, q.w)) - heading(true), math.tau)) < 0.12
    assert rig.error_m(flight) < 0.15
    rig.diagnostic("ranges", lambda status: {"tag front", "tag rear"} <= status.values.keys())


def test_a_beacon_reports_its_place_on_the_earth(probe, start_observer):
    def boat(t):
        return np.column_stack([16 - 2 * t, 6 * np.cos(0.4 * t) - 14, 0.5 + 0 * t])

    chosen = short_flight().scenario
    fixed, plane = dict(list(chosen.beacons.items())[:3]), TangentPlane(DATUM)
    flight = Flight(replace(chosen, beacons=fixed, moving_beacons={"boat": boat}))
    start_observer(listed(flight) | {"datum": DATUM, "beacons.boat.topic": "boat/fix"})
    rig, markers = Rig(probe, qos=1000), probe.listen(MarkerArray, f"/{NAME}/markers")
    fixes = probe.node.create_publisher(NavSatFix, "boat/fix", 1000)
    rig.connect().diagnostic("beacons", lambda status: "sends nothing" in status.message)

    def send(sample):
        if isinstance(sample, RangeSample):
            rig.range.publish(range_message(sample))
        else:
            fix = NavSatFix(header=messages.header(sample.stamp_ns, "gps"))
            fix.status.status = fix.status.STATUS_FIX
            fix.latitude, fix.longitude, fix.altitude = plane.to_geodetic(sample.position_map)
            fixes.publish(fix)

    rig.play(flight.samples(), send)
    rig.wait_for_trust()
    assert rig.error_m(flight) < 0.4
    last = flight.beacon_positions[-1].position_map

    def is_drawn():
        places = (messages.xyz(one.pose.position) for one in markers[-1].markers)
        return any(math.dist(place, last) < 3 for place in places)

    probe.wait_until(lambda: markers and is_drawn(), "the boat's marker")


def test_ranges_alone_give_a_fixed_rate_and_then_say_that_they_have_stopped(probe, start_observer):
    flight = Flight(replace(short_flight(5.0).scenario, has_imu=False))
    start_observer(listed(flight) | {"imu.topic": "none"})
    rig = Rig(probe, qos=1000)
    rig.diagnostic("ranges", lambda status: "sends nothing" in status.message)
    assert rig.diagnostic("imu").level == Level.OK
    for sample in flight.ranges:
        rig.range.publish(range_message(sample))
    ends_at(rig, last_ns := flight.ranges[-1].stamp_ns)
    rig.wait_for_trust()
    ends_at(rig, last_ns + 4 * 10**9)  # No range drives these.

    stamps_ns = np.array([messages.stamp_ns(each.header) for each in rig.odometry])
    assert set(np.diff(stamps_ns)) == {TICK_NS}
    then = rig.odometry[stamps_ns.searchsorted(last_ns) - 1]
    assert math.dist(messages.xyz(then.pose.pose.position), flight.position_at(last_ns)[0]) < 0.8
    assert then.pose.covariance[35] > 3
    probe.wait_until(lambda: not rig.trusted[-1].data, "the end of trust")


def test_one_robots_pose_is_the_others_beacon(probe, start_observer):
    """The follower hears three fixed beacons, which alone would leave it a mirror image."""
    leader = short_flight(10.0)
    rest = paths.hover().centred((14.0, -12.0, 0.0))
    fixed = dict(list(leader.scenario.beacons.items())[:3])
    moving = {"leader": leader.scenario.motion.position}
    follower = Flight(
        replace(leader.scenario, motion=rest, beacons=fixed, moving_beacons=moving), 1
    )
    topic = f"/leader/{NAME}/pose"
    own = {"beacons.leader.topic": topic, "health.max_position_error": 2.0}
    start_observer(listed(leader), "-r", "__ns:=/leader")
    start_observer(listed(follower) | own, "-r", "__ns:=/follower")
    first, second = (Rig(probe, name, qos=1000).connect() for name in ("/leader", "/follower"))
    poses = probe.listen(PoseWithCovarianceStamped, topic)
    second.diagnostic("beacons", lambda status: "sends nothing" in status.message)

    start_ns = leader.imu_stamps_ns[0]
    for second_of_flight in range(10):
        for rig, flight in ((first, leader), (second, follower)):
            rig.play(
                each
                for each in flight.samples()
                if not isinstance(each, BeaconSample)
                and (each.stamp_ns - start_ns) // 10**9 == second_of_flight
            )
    second.wait_for_trust()
    assert second.error_m(follower) < 1.0
    assert poses[0].header.stamp != first.odometry[0].header.stamp  # Only trusted ones.
    used = second.diagnostic("ranges", lambda status: "beacon leader" in status.values)
    assert "used 0" not in used.values["beacon leader"]
