import math

import numpy as np
import pytest

from quad_range_observer import InputError
from quad_range_observer.navigation import Settings
from quad_range_observer.navigation.health.trust import Reason
from quad_range_observer.simulation import paths
from quad_range_observer.simulation.path_check import Section, check_path
from quad_range_observer.simulation.scenario import SCENARIOS

TIME_S = np.arange(0, 36.1, 0.5)
MEMS = Settings.from_flat(SCENARIOS["drone"].parameters())
CEILING = {"beacons.b1.position": [14, 0, 0], "beacons.b2.position": [7, -12, 0]}


def outlook_of(motion, values=(), time_s=TIME_S, **options):
    settings = MEMS.updated(dict(values))
    return check_path(time_s, motion.position(time_s), settings, range_rate_hz=20, **options)


def end_of(outlook):
    return Section(outlook.points[-12:])


@pytest.fixture(scope="module")
def drone():
    return outlook_of(paths.drone())


def test_a_rich_path_is_unknown_at_first_and_then_found(drone):
    first, last = drone.split()[0], drone.split()[-1]
    assert not first.points[0].observable
    assert math.isnan(first.error_m)
    assert last.points[0].observable
    assert end_of(drone).error_m < 0.6
    assert sum(len(part.points) for part in drone.split()) == len(drone.points) == 72


def test_a_level_circle_has_a_mirror_image_and_lacks_vertical_motion():
    outlook = outlook_of(paths.circle())
    assert not any(point.observable or point.solved for point in outlook.points)
    assert Reason.MIRROR.value in {point.reason for point in outlook.points}
    assert end_of(outlook).weak_direction_map == pytest.approx((0, 0, 1), abs=0.01)


def test_the_weak_direction_is_across_an_upright_plane():
    outlook = outlook_of(paths.drone(amplitude_m=(4.0, 0.0, 2.0)), time_s=TIME_S[:40])
    assert end_of(outlook).weak_direction_map == pytest.approx((0, 1, 0), abs=0.01)


def test_bounds_rule_out_the_mirror_image_of_three_beacons():
    mirrored = end_of(outlook_of(paths.hover(), CEILING, TIME_S[:30]))
    assert all(point.lacks_height for point in mirrored.points)
    assert mirrored.error_xy_m < 0.3 < 4 < mirrored.error_z_m
    assert mirrored.error_m == pytest.approx(math.hypot(mirrored.error_xy_m, mirrored.error_z_m))
    assert mirrored.main_obstacle().reason == Reason.NO_HEIGHT.value
    bounded = end_of(outlook_of(paths.hover(), CEILING | {"bounds.z": [0, 10]}, TIME_S[:30]))
    assert bounded.main_obstacle() is None
    assert bounded.error_m < 0.3


def test_one_beacon_needs_a_heading():
    lost = outlook_of(paths.drone(), {"imu.orientation": "tilt"})
    assert math.isnan(lost.error_m)
    assert lost.main_obstacle().reason == Reason.NO_HEADING.value
    told = outlook_of(paths.drone(), {"imu.orientation": "tilt", "initial_heading": 2.0})
    assert end_of(told).error_m < 1


def test_a_yaw_offset_and_local_gravity_are_the_sensors_own(drone):
    outlook = outlook_of(paths.drone(), {"imu.yaw_offset": 1.0, "gravity": 3.7})
    assert end_of(outlook).error_m == pytest.approx(end_of(drone).error_m, rel=0.05)


def test_wandering_ranges_cost_accuracy(drone):
    outlook = outlook_of(paths.drone(), range_wander_m=0.09)
    assert end_of(outlook).error_m > 1.2 * end_of(drone).error_m


def test_a_dense_rounded_plan_on_its_own_clock_gives_the_same_outlook(drone):
    time_s = np.arange(0, 36.001, 0.01)
    rounded = paths.drone().position(time_s).round(3)
    outlook = check_path(time_s + 1.7e9, rounded, MEMS, range_rate_hz=20)
    assert outlook.points[0].time_s == 1.7e9 + 0.5
    assert end_of(outlook).error_m == pytest.approx(end_of(drone).error_m, rel=0.25)


def test_a_beacon_out_of_reach_gives_no_position():
    outlook = outlook_of(paths.drone(), {"range.max_range": 1.0}, TIME_S[:10])
    assert not any(point.solved or point.trusted for point in outlook.points)


@pytest.mark.parametrize(
    ("message", "motion", "options"),
    [
        ("give t in seconds", paths.hover(), {"time_s": TIME_S * 1000}),
        ("give metres and seconds", paths.drone().scaled(1000.0), {}),
        ("set height", paths.rover(), {"values": {"two_d_mode": True}}),
        ("raise range.stddev", paths.drone(), {"range_wander_m": 0.2}),
    ],
)
def test_a_plan_that_cannot_be_flown_is_refused(message, motion, options):
    with pytest.raises(InputError, match=message):
        outlook_of(motion, **options)
