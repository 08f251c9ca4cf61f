"""Ticks into Steps: the measurements of each step, and the noise that applies."""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass

from ...geometry.rotation import Quaternion, from_rotvec, multiply
from ...geometry.vectors import Vector
from ..measurements.model import Measurement
from ..measurements.orientation import OrientationModel
from ..measurements.range import RangeModel
from ..measurements.range_noise import JitterMeter
from ..settings import Settings
from ..state import Increment
from .intake import RangeIntake
from .preintegration import Tick
from .step import Step

_LEAST_STEP_RATE_HZ = 20.0  # A step's rotation must stay small.
_IMU_GAP_S = 0.5  # A drone can begin and end a manoeuvre within a longer gap.
# How fast the unseen force and rate of an agile vehicle change between samples, and for how long.
_GAP_JERK_M_S3, _GAP_ANGULAR_ACCELERATION_RAD_S2, _GAP_SATURATES_S = 5.0, 1.0, 2.0
_ORIENTATION_INTERVAL_NS = 500_000_000  # Its error is slow, so more quaternions would add nothing.
# Where beacons fix the position with none to spare, their own errors go straight into it and no
# residual shows them. Multipath has a long tail, so allow for three times the stddev.
_UNCHECKED_GAIN = 9.0
_USES = ("absolute", "tilt", "none")


def steps_per_estimate(settings: Settings) -> int:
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


@dataclass(slots=True)
class Feedback:
    """What the estimator has learnt that bears on how the next samples are read.

    With each of the `quaternion_faults`, first its heading is set aside, then all of it.
    """

    quaternion_faults: int
    beacons_heard: int
    still: bool
    level_attitude: Quaternion
    acceleration: Vector
    excluded: str | None


class Stepper:
    """Completes each Tick to a Step."""

    def __init__(self, settings: Settings, beacons: Mapping[str, Vector], ranges: RangeIntake):
        self._beacons, self._ranges = beacons, ranges
        self._range, self._orientation = RangeModel(settings), OrientationModel(settings)
        self._jitter, self._smoothing_s = JitterMeter(), 0.0
        self._use = _USES.index(orientation_use(settings, len(beacons)))
        self._orientation_due_ns = -math.inf
        reach = math.ceil(settings.range.max_delay * step_rate_hz(settings)) + 2
        self._newest_first: deque[Increment] = deque(maxlen=reach)

    def distrust_heading(self) -> None:
        """Take no more than the tilt from the IMU's quaternion."""
        self._use = max(self._use, _USES.index("tilt"))

    def step(self, tick: Tick, settings: Settings, imu_period_s: float, known: Feedback) -> Step:
        imu, rate, gap = settings.imu, tick.angular_rate_body, tick.longest_interval_s > _IMU_GAP_S
        # Half, so that the scatter of the measured vibration does not displace a correct setting.
        accel_noise = max(imu.accel_noise_density**2, 0.5 * tick.vibration)
        gyro_noise = imu.gyro_noise_density**2
        if gap or tick.longest_interval_s > 3.0 * imu_period_s:
            span_s = min(tick.longest_interval_s, _GAP_SATURATES_S)
            accel_noise += _GAP_JERK_M_S3**2 * span_s**3 / 16
            gyro_noise += _GAP_ANGULAR_ACCELERATION_RAD_S2**2 * span_s**3 / 16
        use = _USES[min(self._use + known.quaternion_faults, 2)]
        orientation = None if use == "none" or gap else tick.orientation
        absolute = orientation is not None and use == "absolute"
        if orientation is not None and imu.yaw_offset:
            orientation = multiply(from_rotvec(0.0, 0.0, imu.yaw_offset), orientation)
        measurements, excluded = [], list[Measurement]()
        if orientation is not None and tick.stamp_ns >= self._orientation_due_ns:
            self._orientation_due_ns = tick.stamp_ns + _ORIENTATION_INTERVAL_NS
            axes = self._orientation.measure(tick.stamp_ns, orientation, rate, settings)
            measurements = axes if absolute else axes[:2]
        self._newest_first.appendleft(tick.increment)
        for sample in self._ranges.due(tick.stamp_ns, known.still):
            stamp_ns, beacon, range_m, stated_m2 = sample
            self._jitter.add(sample, settings.range.stddev, known.acceleration)
            if (lag := self._lag((tick.stamp_ns - stamp_ns) * 1e-9)) is None:
                self._ranges.count_without_imu()
                continue
            gain = _UNCHECKED_GAIN if 1 < known.beacons_heard <= settings.axes else 1.0
            white, slow = self._jitter.variances_m2(settings.range.stddev, gain)
            self._smoothing_s = self._jitter.smoothing_s(settings.range.stddev)
            white = stated_m2 if stated_m2 is not None and 1e-8 <= stated_m2 <= 1e4 else white
            # The lag is integrated from a noisy, biased accelerometer.
            white += accel_noise * abs(lag.dt) ** 3 / 3 + imu.accel_bias_stddev**2 * lag.dt**4 / 4
            place = (self._beacons[beacon],)
            (excluded if beacon == known.excluded else measurements).append(
                Measurement(self._range, beacon, stamp_ns, range_m, white, slow, place, lag)
            )
        return Step(
            tick.stamp_ns, settings, tick.increment, rate, orientation, absolute,
            known.level_attitude, accel_noise, gyro_noise, gap, measurements, excluded,
            self._smoothing_s,
        )  # fmt: skip

    def _lag(self, lag_s: float) -> Increment | None:
        """The way back from the newest tick, or None if the increments do not reach so far."""
        way: Increment | None = None
        for increment in self._newest_first:
            back = increment.reversed(min(lag_s / increment.dt, 1.0))
            way = back if way is None else way.then(back)
            lag_s -= increment.dt
            if lag_s <= 1e-9:
                return way
        return None
