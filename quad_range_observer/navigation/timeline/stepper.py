"""Ticks into Steps: the measurements of each step, and the noise that applies."""

import math
from collections import deque
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from ...geometry.rotation import IDENTITY, Quaternion, from_rotvec, multiply, to_rotvec
from ...geometry.vectors import ZERO, Vector, scaled
from ..measurements.link import Link
from ..measurements.model import Measurement
from ..measurements.orientation import OrientationModel
from ..measurements.range import RangeModel
from ..measurements.range_noise import JitterMeter
from ..measurements.velocity import VELOCITY
from ..samples import AltitudeSample, OdometrySample
from ..settings import Settings
from ..state import Increment
from .aiding import MAX_DELAY_S, Aiding, stated_variance
from .grid import Tick, step_rate_hz
from .intake import RangeIntake, SampleQueue
from .step import Step

_ORIENTATION_INTERVAL_NS = 500_000_000  # Its error is slow, so more quaternions would add nothing.
# Where beacons fix the position with none to spare, their own errors go straight into it and no
# residual shows them. Multipath has a long tail, so allow for three times the stddev.
_UNCHECKED_GAIN = 9.0
_USES = ("absolute", "tilt", "none")


def orientation_use(settings: Settings, beacon_count: int) -> str:
    """`imu.orientation`, with `auto` decided."""
    if settings.imu.orientation != "auto":
        return settings.imu.orientation
    if beacon_count > 1 or not settings.has_imu:
        return "none"
    return "absolute" if settings.initial_heading is None else "tilt"


@dataclass(slots=True)
class Feedback:
    """What the estimator has learnt that bears on how the next samples are read.

    With each of the `quaternion_faults`, first its heading is set aside, then all of it.
    The vehicle is `still` if the IMU feels nothing, and neither track nor odometer moves.
    It `may_stand` if the IMU feels little and the odometer is slow.
    It is `odometric` once odometry has been of use, and `suspended` aids are left out.
    """

    quaternion_faults: int
    beacons_heard: int
    still: bool
    may_stand: bool
    level_attitude: Quaternion
    acceleration: Vector
    excluded: Collection[str]
    odometric: bool
    suspended: Collection[str]
    way: Vector | None = None


class Queues(NamedTuple):
    """The samples that wait for the grid to reach them."""

    ranges: RangeIntake
    odometry: SampleQueue[OdometrySample]
    altitude: SampleQueue[AltitudeSample]


class Stepper:
    """Completes each Tick to a Step."""

    def __init__(self, settings: Settings, beacons: Mapping[str, Vector], queues: Queues) -> None:
        self._beacons, self._ranges, self._has_imu = beacons, queues.ranges, settings.has_imu
        self._aiding = Aiding(settings, queues.odometry, queues.altitude, self._lag)
        self._range_models = (RangeModel(settings), RangeModel(settings, free_scale=True))
        self._heard: set[str] = set()
        self._tag_body = tag if any(tag := settings.range.antenna_offset) else ZERO
        self._orientation = OrientationModel(settings)
        self._jitter, self._smoothing_s = JitterMeter(), 0.0
        self._use = _USES.index(orientation_use(settings, len(beacons)))
        self._orientation_due_ns = -math.inf
        reach_s = max(settings.range.max_delay, 2 * MAX_DELAY_S)
        reach = math.ceil(reach_s * step_rate_hz(settings)) + 2
        self._newest_first: deque[Increment] = deque(maxlen=reach)

    def distrust_heading(self) -> None:
        """Take no more than the tilt from the IMU's quaternion."""
        self._use = max(self._use, _USES.index("tilt"))

    def step(self, tick: Tick, settings: Settings, known: Feedback) -> Step:
        imu, rate, gap, felt = settings.imu, tick.angular_rate_body, tick.gap, tick.increment
        accel_noise = tick.force_noise
        rests = self._aiding.rests(tick.stamp_ns) and VELOCITY not in known.suspended
        standing = rests and known.may_stand
        if standing:
            rate = scaled(to_rotvec(felt.rotation), 1.0 / felt.dt)  # The gyro's bias and noise.
            felt = replace(felt, rotation=IDENTITY)
        elif not self._has_imu:
            standing = not tick.speed_noise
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
        self._newest_first.appendleft(felt)
        for each in self._aiding.measurements(tick, settings):
            (excluded if each.model.name in known.suspended else measurements).append(each)
        for sample in self._ranges.due(tick.stamp_ns, known.still):
            stamp_ns, beacon, range_m, stated_m2 = sample
            self._jitter.add(sample, settings.range.stddev, known.acceleration, known.way)
            if (lag := self._lag((tick.stamp_ns - stamp_ns) * 1e-9)) is None:
                self._ranges.count_off_grid()
                continue
            unchecked = 1 < known.beacons_heard <= settings.axes and not known.odometric
            gain = _UNCHECKED_GAIN if unchecked else 1.0
            white, slow = self._jitter.variances_m2(settings.range.stddev, gain)
            self._smoothing_s = self._jitter.smoothing_s(settings.range.stddev)
            white = stated_variance(stated_m2, white)
            # The lag is integrated from a noisy, biased accelerometer.
            white += accel_noise * abs(lag.dt) ** 3 / 3 + imu.accel_bias_stddev**2 * lag.dt**4 / 4
            self._heard.add(beacon)
            model = self._range_models[known.odometric and len(self._heard) > 1]
            link = Link(self._beacons[beacon], self._tag_body)
            (excluded if beacon in known.excluded else measurements).append(
                Measurement(model, beacon, stamp_ns, range_m, white, slow, link, lag)
            )
        return Step(
            tick.stamp_ns, settings, felt, rate, orientation, absolute,
            known.level_attitude, accel_noise, tick.turn_noise, gap, measurements, excluded,
            self._smoothing_s, tick.speed_noise, standing,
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
