"""Things that go wrong on a flight, as edits of its samples."""

from dataclasses import replace

import numpy as np
from flying import fly, seconds
from scipy.spatial.transform import Rotation

from quad_range_observer.navigation import ImuSample, RangeSample
from quad_range_observer.simulation.flight import Flight


def ranges_off(start_s, end_s, offset_m, beacons=None):
    """`offset_m` may be a function of the time since `start_s`."""

    def changed(sample):
        hit = isinstance(sample, RangeSample) and start_s < seconds(sample) < end_s
        if not hit or (beacons is not None and sample.beacon not in beacons):
            return sample
        offset = offset_m(seconds(sample) - start_s) if callable(offset_m) else offset_m
        return sample._replace(range_m=sample.range_m + offset)

    return lambda samples: list(map(changed, samples))


def ranges_changed(change):
    """`change` maps a RangeSample to another."""
    return lambda samples: [change(s) if isinstance(s, RangeSample) else s for s in samples]


def renamed(names, start_s=-np.inf):
    def changed(one):
        beacon = names.get(one.beacon, one.beacon)
        return one._replace(beacon=beacon) if seconds(one) > start_s else one

    return ranges_changed(changed)


def scaled(scale):
    return ranges_changed(lambda one: one._replace(range_m=scale * one.range_m))


def late(latency_s):
    """The ranges are stamped when they arrive."""
    delay = ranges_changed(lambda one: one._replace(stamp_ns=one.stamp_ns + round(latency_s * 1e9)))
    return lambda samples: sorted(delay(samples), key=seconds)


def smoothed(gain):
    """The radios report an exponential mean."""
    means = {}

    def mean(one):
        before = means.get(one.beacon, one.range_m)
        means[one.beacon] = before + gain * (one.range_m - before)
        return one._replace(range_m=means[one.beacon])

    return ranges_changed(mean)


def imu_changed(start_s, end_s, change):
    def hit(sample):
        return isinstance(sample, ImuSample) and start_s < seconds(sample) < end_s

    return lambda samples: [change(each) if hit(each) else each for each in samples]


def gap(start_s, end_s):
    return lambda samples: list(filter(None, imu_changed(start_s, end_s, lambda _: None)(samples)))


def quaternion_jump(at_s, turn_rad):
    def turned(sample):
        turn = Rotation.from_rotvec((0.0, 0.0, turn_rad))
        quaternion = (turn * Rotation.from_quat(sample.orientation_xyzw)).as_quat()
        return sample._replace(orientation_xyzw=tuple(quaternion.tolist()))

    return imu_changed(at_s, np.inf, turned)


def force_off(start_s, end_s, offset_m_s2):
    def pushed(sample):
        force = np.add(sample.specific_force_body, offset_m_s2)
        return sample._replace(specific_force_body=tuple(force.tolist()))

    return imu_changed(start_s, end_s, pushed)


def fly_carried(here, seed, at_s, shift_m, parameters=None, **options):
    """The vehicle is set down elsewhere, and its IMU feels nothing of that."""
    centre_map = tuple(np.add(here.motion.centre_map, shift_m))
    there = Flight(replace(here, motion=here.motion.centred(centre_map)), seed, start_ns=0)

    def carried(samples):
        before = [each for each in samples if seconds(each) < at_s]
        return before + [each for each in there.samples() if seconds(each) >= at_s]

    run = fly(here, seed, parameters, carried, **options)
    return replace(run, shift=(at_s, shift_m))
