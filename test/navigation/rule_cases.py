"""Flights that need one of the estimator's rules."""

from dataclasses import replace

import numpy as np
from faults import fly_carried, gap, quaternion_jump, ranges_changed, ranges_off
from flying import SIX_AXIS, Run, feed, fly, scenario, seconds

from quad_range_observer.navigation import Navigator, PoseHint
from quad_range_observer.simulation import paths
from quad_range_observer.simulation.flight import Flight
from quad_range_observer.simulation.imu import GRADES
from quad_range_observer.simulation.range_errors import RangeErrors

CEILING = {"a": (0, 0, 6.0), "b": (18, 0, 6.0), "c": (18, -12, 6.0), "d": (0, -12, 6.0)}
WALL = {"a": (6.0, 0, 0), "b": (6.0, 18, 0), "c": (6.0, 18, 12)}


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


def without_imu(seed, count, gap_s):
    return fly(drone(count, imu=SIX_AXIS), seed, edit=gap(20, 20 + gap_s))


def with_a_jumping_quaternion(seed, count):
    return fly(drone(count), seed, edit=quaternion_jump(30, 0.4))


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


def touching_the_beacons_wall(seed):
    """It flies up to the plane of the wall, stays in it for a while, and leaves it again."""
    circle = paths.circle()

    def displacement(time_s):
        swing = np.sin(1.1 * time_s) / (1 + np.exp(time_s - 15))
        approach = 4 / (1 + np.exp((25 - time_s) / 2)) - 4 / (1 + np.exp((65 - time_s) / 6))
        along, up, _ = circle.displacement(time_s).T
        return np.column_stack([swing + approach, along, up])

    motion = replace(circle, displacement=displacement).centred((2.0, 9.0, 6.0))
    return fly(scenario(motion=motion, beacons=WALL, range_rate_hz=40, duration_s=90), seed)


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


def lying_under_a_low_ceiling(seed):
    """Height is weakly seen, so the track takes much of the fault for a climb."""
    corners = [(0, 0), (9, 1), (18, 0), (18, -12), (9, -13), (0, -12), (-1, -6)]
    beacons = {f"b{n}": (x, y, 5.0 + 1.5 * (n % 2)) for n, (x, y) in enumerate(corners)}
    chosen = scenario("circle", beacons=beacons, range_rate_hz=70, imu=SIX_AXIS, duration_s=45)
    ramp = ranges_off(10, np.inf, lambda t: 0.1 * t, {"b1"})
    return fly(chosen, seed, {"range.stddev": 0.2}, ramp)


def starting_behind_an_obstacle(seed):
    """On the floor of a room, where a fit can take the blocked beacon's excess for a bias."""
    corners = {"a": (0, 0, 3.2), "b": (0, 8, 3.2), "c": (8, 8, 3.2), "d": (0.5, 8, 0.1)}
    motion = paths.circle().scaled(0.3).between(4, 100, 3).centred((4.5, 4.0, 0.3))
    chosen = scenario(
        motion=motion, beacons=corners, range_rate_hz=160, imu=SIX_AXIS, duration_s=20
    )
    offset_m = np.random.default_rng(seed).uniform(1.0, 2.5)
    return fly(chosen, seed, {"range.bias_stddev": 0.2}, ranges_off(-1, 3, offset_m, {"d"}))


def starting_in_the_beacons_plane(seed):
    """The first fit puts it on the wrong side, and only the later motion shows that."""
    tilted = {"a": (-3, -3, 2.0), "b": (0, -1, 2.8), "c": (3, 3, 0.9), "d": (-3, 0, 1.2)}

    def displacement(time_s):
        angle = 0.8 - 0.65 * np.logaddexp(0, 2 * (time_s - 2)) / 2
        return 2.0 * np.column_stack([np.cos(angle), np.sin(angle), 0 * angle])

    motion = replace(paths.circle(), displacement=displacement).centred((-0.5, -0.7, 1.6))
    chosen = scenario(motion=motion, beacons=tilted, range_rate_hz=50, imu=SIX_AXIS, duration_s=20)
    delays_m = {"a": 0.24, "b": 0.06, "c": 0.18, "d": 0.1}
    delayed = ranges_changed(lambda one: one._replace(range_m=one.range_m + delays_m[one.beacon]))
    return fly(
        chosen,
        seed,
        {"imu.accel_noise_density": 0.1, "imu.accel_bias_stddev": 0.2, "range.bias_stddev": 0.2},
        delayed,
    )


def with_unchecked_multipath(seed):
    errors = RangeErrors(stddev_m=0.03, wander_stddev_m=0.2, wander_time_s=5.0)
    return fly(drone(3, ranges=errors, imu=SIX_AXIS), seed, {"range.stddev": 0.1})


def with_ranges_that_wander(seed, count):
    """They wander by five times what the settings say."""
    errors = RangeErrors(stddev_m=0.05, wander_stddev_m=0.5, wander_time_s=1.0)
    return fly(drone(count, ranges=errors, duration_s=30), seed, {"range.stddev": 0.1})


def with_a_flattered_imu(seed):
    """Its biases are far larger than the settings say."""
    stated = {
        "imu.accel_bias_stddev": 0.01,
        "imu.gyro_bias_stddev": 2e-4,
        "imu.orientation_stddev": 0.005,
    }
    return fly(drone(1, imu=GRADES["consumer"], duration_s=60), seed, stated)
