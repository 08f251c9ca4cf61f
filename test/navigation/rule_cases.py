"""Flights that need one of the estimator's rules, and how to take each rule away."""

from dataclasses import replace

import numpy as np
from faults import fly_carried, force_off, imu_gap, quaternion_jump, ranges_off
from flying import SIX_AXIS, Run, feed, fly, scenario, seconds

from quad_range_observer.navigation import Navigator, PoseHint, estimator, modes
from quad_range_observer.navigation.acquisition import multistart, plausibility, scheduler
from quad_range_observer.navigation.tracking import track
from quad_range_observer.simulation import paths
from quad_range_observer.simulation.flight import Flight
from quad_range_observer.simulation.imu import GRADES
from quad_range_observer.simulation.range_errors import RangeErrors

CEILING = {"a": (0, 0, 6.0), "b": (18, 0, 6.0), "c": (18, -12, 6.0), "d": (0, -12, 6.0)}


def drone(count, **changes):
    """One beacon gets a better IMU and more time, so that there is trust to lose."""
    alone = {"imu": GRADES["industrial"], "duration_s": 80}
    return scenario(beacon_count=count, **(alone if count == 1 else {"duration_s": 50}) | changes)


def plain(seed, count):
    return fly(scenario(beacon_count=count, duration_s=60), seed)


def carried(seed, count, distance_m):
    return fly_carried(drone(count), seed, 30, (-0.6 * distance_m, 0.8 * distance_m, 0.0))


def often_blocked(seed, count):
    errors = RangeErrors(blocked_share=0.25, blocked_time_s=3.0, outlier_share=0.03)
    return fly(drone(count, ranges=errors), seed)


def blocked(seed, count, start_s, end_s):
    return fly(drone(count), seed, edit=ranges_off(start_s, end_s, 1.5, {"b0"}))


def drifting(seed, count):
    return fly(drone(count), seed, edit=ranges_off(30, np.inf, lambda t: min(0.3 * t, 4), {"b0"}))


def pushed(seed, count):
    """The accelerometer is wrong for two seconds."""
    return fly(drone(count), seed, edit=force_off(30, 32, (2.0, 0.0, 0.0)))


def without_imu(seed, count, gap_s):
    return fly(drone(count, imu=SIX_AXIS), seed, edit=imu_gap(20, 20 + gap_s))


def with_a_jumping_quaternion(seed, count):
    return fly(drone(count), seed, edit=quaternion_jump(30, 0.4))


def lying(seed, count, rate_m_s):
    return fly(drone(count), seed, edit=ranges_off(10, np.inf, lambda t: rate_m_s * t, {"b2"}))


def carried_sideways(seed):
    return fly_carried(scenario(duration_s=80), seed, 60, (-1.7, -2.1, 0.3))


def carried_at_rest(seed, count):
    resting = drone(count, motion=paths.drone().between(0, 25, 6), duration_s=90)
    return fly_carried(resting, seed, 35, (-12.0, 16.0, 0.0))


def told_its_true_heading_late(seed):
    flight = Flight(
        drone(1, imu=replace(GRADES["tactical"], has_orientation=False)), seed, start_ns=0
    )
    heading_rad = flight.scenario.motion.attitude(np.array([0.0, 30.0])).as_euler("ZYX")[:, 0]
    navigator = Navigator(flight.settings().updated({"initial_heading": heading_rad[0] + 0.5}))
    estimates = feed(navigator, [each for each in flight.samples() if seconds(each) < 30])
    navigator.set_pose(PoseHint((0, 0, 0), (0, 0, 0), heading_rad[1], 0.02))
    estimates += feed(navigator, [each for each in flight.samples() if seconds(each) >= 30])
    return Run(flight, navigator, estimates, [])


def touching_the_beacons_plane(seed, count, grade):
    """It rises to their height, stays for a while, and sinks again."""
    circle = paths.circle()

    def displacement(time_s):
        swing = np.sin(1.1 * time_s) / (1 + np.exp(time_s - 15))
        climb = 4 / (1 + np.exp((25 - time_s) / 2)) - 4 / (1 + np.exp((65 - time_s) / 6))
        return circle.displacement(time_s) + np.outer(swing + climb, (0, 0, 1))

    motion = replace(circle, displacement=displacement).centred((9.0, -6.0, 2.0))
    beacons = dict(list(CEILING.items())[:count])
    changes = {"beacons": beacons, "range_rate_hz": 40, "imu": GRADES[grade], "duration_s": 90}
    return fly(scenario(motion=motion, **changes), seed)


def through_the_beacons_plane(seed, sink_m):
    """It starts below the beacons, which `bounds.z` cannot tell, and ends level with them."""
    circle = paths.circle()

    def displacement(time_s):
        swing = 3.0 * np.sin(1.1 * time_s) / (1 + np.exp(time_s - 20))
        climb = sink_m / (1 + np.exp((50 - time_s) / 4))
        return circle.displacement(time_s) + np.outer(swing + climb, (0, 0, 1))

    motion = replace(circle, displacement=displacement).centred((9.0, -6.0, 6.0 - sink_m / 2))
    return fly(scenario(motion=motion, beacons=CEILING, range_rate_hz=40, duration_s=70), seed)


def on_a_level_circle(seed, count):
    return fly(scenario("circle", count, imu=GRADES["industrial"], duration_s=50), seed)


def out_of_its_bounds(seed):
    line = scenario("line", 4, duration_s=40)
    x_m = line.motion.position([0.0, 10.0])[:, 0]
    return fly(line, seed, {"bounds.x": [x_m.min() - 1, x_m.max() + 1]})


def lost_with_a_given_heading(seed):
    here = drone(1, imu=replace(GRADES["industrial"], has_orientation=False), duration_s=150)
    heading_rad = float(here.motion.attitude(np.zeros(1)).as_euler("ZYX")[0, 0])
    parameters = {"initial_heading": heading_rad, "imu.gyro_bias_stddev": 0.005}
    return fly_carried(here, seed, 100, (-6.0, 8.0, 0.0), parameters)


def without_row(patch, index):
    patch.setattr(modes, "TRANSITIONS", modes.TRANSITIONS[:index] + modes.TRANSITIONS[index + 1 :])


# What stands in for each rule outside the table, when it is taken away.
STAND_INS = {
    "_unblocked": (scheduler, lambda ranges, dt: ranges.select(ranges.at >= 0)),
    "_ends_blocked": (scheduler, lambda *_: False),
    "_may_be_a_blockage": (scheduler.Acquisition, lambda *_: False),
    "_SHORT_SPAN_S": (scheduler, 25.0),
    "_needs_an_offset": (plausibility, lambda *_: False),
    "_has_a_run": (plausibility, lambda *_: False),
    "_keeps_to_the_prior": (plausibility, lambda *_: True),
    "_explains_the_ranges": (plausibility, lambda *_: True),
    "_beacons_to_leave_out": (multistart, lambda *_: ()),
    "_mirrored": (multistart, lambda *_: ()),
    "succeed": (track.Track, lambda self, old: self),
    "_remember_heading": (estimator.Estimator, lambda *_: None),
    "FIT_WINDOWS": (track, 1e-9),
}
