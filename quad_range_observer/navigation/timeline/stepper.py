"""Admitted samples into Steps: the grid, the ranges of each step and the noise that applies."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping
from typing import Protocol

from quad_range_observer.navigation.geometry import Vector, from_rotvec, multiply
from quad_range_observer.navigation.motion.attitude_reference import Reference
from quad_range_observer.navigation.samples import RangeSample
from quad_range_observer.navigation.settings import Settings
from quad_range_observer.navigation.timeline.intake import RangeIntake
from quad_range_observer.navigation.timeline.noise import JitterMeter, VibrationMeter
from quad_range_observer.navigation.timeline.preintegration import Increment, Tick
from quad_range_observer.navigation.timeline.step import Sighting, Step, arm_at

BLIND_GAP_S = 0.5
_LEAST_STEP_RATE_HZ = 20.0
_UNCHECKED_GAIN = 9.0
_USES = ("absolute", "tilt", "none")
# How fast the unseen force and rate are taken to change in a gap of the IMU.
_GAP_JERK_M_S3 = 5.0
_GAP_ANGULAR_ACCELERATION_RAD_S2 = 1.0


def steps_per_estimate(settings: Settings) -> int:
    """A slow output rate is a fraction of the steps' rate, whose rotations must stay small."""
    return math.ceil(_LEAST_STEP_RATE_HZ / settings.frequency)


def step_rate_hz(settings: Settings) -> float:
    return settings.frequency * steps_per_estimate(settings)


def orientation_use(settings: Settings, beacon_count: int) -> str:
    """`imu.orientation`, with `auto` decided."""
    if settings.imu.orientation != "auto":
        return settings.imu.orientation
    if beacon_count > 1:
        return "none"
    return "absolute" if settings.initial_heading is None else "tilt"


class Belief(Protocol):
    """What the filters have learnt that bears on how the next samples are read."""

    reference: Reference
    # How often the IMU's quaternion was refuted: first its heading is set aside, then all of it.
    quaternion_faults: int

    @property
    def beacons_heard(self) -> int: ...

    def is_still(self) -> bool: ...


class Stepper:
    """Completes each Tick to a Step."""

    def __init__(self, settings: Settings, beacons: Mapping[str, Vector], ranges: RangeIntake):
        self.settings = settings
        self.vibration = VibrationMeter()
        self._beacons = beacons
        self._ranges = ranges
        self._jitter = JitterMeter()
        self._white_m2, self._wander_m2 = self._jitter.variances_m2(settings.range.stddev, 1.0)
        self._yaw_offset = from_rotvec(0.0, 0.0, settings.imu.yaw_offset)
        self._use = _USES.index(orientation_use(settings, len(beacons)))
        reach = math.ceil(settings.range.max_delay * step_rate_hz(settings)) + 2
        self._recent: deque[Increment] = deque(maxlen=reach)

    def step(self, tick: Tick, imu_period_s: float, belief: Belief) -> Step:
        reference = belief.reference
        stamp_ns, increment, rate, orientation, interval_s = tick
        imu = self.settings.imu
        # Half, so that the meter's own scatter does not displace a correct setting.
        accel_noise = max(imu.accel_noise_density**2, 0.5 * self.vibration.squared_density)
        gyro_noise = imu.gyro_noise_density**2
        blind = interval_s > BLIND_GAP_S
        if blind or interval_s > 3.0 * imu_period_s:
            span_s = min(interval_s, 2.0)
            accel_noise += (_GAP_JERK_M_S3 * span_s / 2) ** 2 * span_s / 4
            gyro_noise += (_GAP_ANGULAR_ACCELERATION_RAD_S2 * span_s / 2) ** 2 * span_s / 4
        use = _USES[min(self._use + belief.quaternion_faults, 2)]
        if use == "none" or blind:
            orientation = None
        elif orientation is not None and imu.yaw_offset:
            orientation = multiply(self._yaw_offset, orientation)
        self._recent.appendleft(increment)
        # Where beacons fix the position with none to spare, their own errors go straight into it
        # and no residual shows them. Multipath has a long tail, so allow for three times more.
        gain = _UNCHECKED_GAIN if 1 < belief.beacons_heard <= 3 - self.settings.two_d_mode else 1.0
        sightings = []
        for sample in self._ranges.due(stamp_ns, belief.is_still()):
            self._jitter.add(sample, self.settings.range.stddev, reference.acceleration)
            self._white_m2, self._wander_m2 = self._jitter.variances_m2(
                self.settings.range.stddev, gain
            )
            if (sighting := self._sighting(sample, stamp_ns, accel_noise)) is not None:
                sightings.append(sighting)
        absolute = orientation is not None and use == "absolute"
        return Step(
            stamp_ns, increment, rate, orientation, absolute,
            accel_noise, gyro_noise, self._wander_m2, blind, reference.attitude, sightings,
        )  # fmt: skip

    def _sighting(self, sample: RangeSample, end_ns: int, accel_noise: float) -> Sighting | None:
        stamp_ns, beacon, range_m, variance_m2 = sample
        lag_s = (end_ns - stamp_ns) * 1e-9
        arm = arm_at(lag_s, self._recent, self.settings.range.antenna_offset)
        if arm is None:
            self._ranges.drops["no IMU at that time"] += 1
            return None
        if variance_m2 is None or not 1e-8 <= variance_m2 <= 1e4:
            variance_m2 = self._white_m2
        # The arm is integrated from a noisy, biased accelerometer.
        bias_m = self.settings.imu.accel_bias_stddev * lag_s**2 / 2
        variance_m2 += accel_noise * lag_s**3 / 3 + bias_m**2
        return Sighting(stamp_ns, beacon, self._beacons[beacon], range_m, variance_m2, lag_s, arm)
