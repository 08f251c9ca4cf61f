"""Ticks into Steps: the measurements of each step, and the noise that applies."""

import math
from collections import deque
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple

from ...geometry.rotation import IDENTITY, Quaternion, from_rotvec, multiply, to_rotvec
from ...geometry.vectors import ZERO, Vector, scaled
from ..measurements.difference import DifferenceModel
from ..measurements.model import Measurement
from ..measurements.orientation import OrientationModel
from ..measurements.range import MOVING_BEACON_S, RangeModel
from ..measurements.range_noise import JitterMeter
from ..measurements.velocity import VELOCITY
from ..samples import AltitudeSample, OdometrySample, RangeSample
from ..settings import Settings
from ..state import Increment
from .aiding import MAX_DELAY_S, Aiding, stated_variance
from .beacons import Beacons
from .bridging import Bridges
from .grid import Tick, step_rate_hz
from .intake import RangeIntake, SampleQueue
from .manoeuvre_noise import ManoeuvreNoise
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
    `speeds` are as a ManoeuvreNoise takes them. `blocked` are links, and `speed_m_s` is a
    generous figure for the vehicle's speed.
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
    speeds: tuple[float, ...] | None = None
    blocked: Collection[str] = ()
    speed_m_s: float = 0.0


class Queues(NamedTuple):
    """The samples that wait for the grid to reach them."""

    ranges: RangeIntake
    odometry: SampleQueue[OdometrySample]
    altitude: SampleQueue[AltitudeSample]


class Stepper:
    """Completes each Tick to a Step."""

    def __init__(self, settings: Settings, beacons: Beacons, queues: Queues) -> None:
        self._beacons, self._ranges, self._driver = beacons, queues.ranges, settings.driver
        self._aiding = Aiding(settings, queues.odometry, queues.altitude, self._lag)
        self._range_model = cache(partial(RangeModel, settings))
        self._difference_model = cache(partial(DifferenceModel, settings))
        self._heard: set[str] = set()
        self._bridges = Bridges()
        self._tags_body = {k: at if any(at) else ZERO for k, at in settings.antennas_body.items()}
        self._orientation = OrientationModel(settings)
        self._manoeuvres = ManoeuvreNoise(settings)
        self._jitter, self._smoothing_s = JitterMeter(), 0.0
        self._use = _USES.index(orientation_use(settings, len(beacons.ids)))
        self._orientation_due_ns = -math.inf
        reach_s = max(settings.range.max_delay, 2 * MAX_DELAY_S)
        reach = math.ceil(reach_s * step_rate_hz(settings)) + 2
        self._newest_first: deque[Increment] = deque(maxlen=reach)

    def distrust_heading(self) -> None:
        """Take no more than the tilt from the IMU's quaternion."""
        self._use = max(self._use, _USES.index("tilt"))

    def step(self, tick: Tick, settings: Settings, known: Feedback) -> Step:
        imu, rate, gap, felt = settings.imu, tick.angular_rate_body, tick.gap, tick.increment
        if self._driver == "ranges":
            tick = replace(
                tick, force_noise=self._manoeuvres.squared_density(known.speeds, felt.dt, settings)
            )
        rests = self._aiding.rests(tick.stamp_ns) and VELOCITY not in known.suspended
        standing = rests and known.may_stand
        if standing:
            rate = scaled(to_rotvec(felt.rotation), 1.0 / felt.dt)  # The gyro's bias and noise.
            felt = replace(felt, rotation=IDENTITY)
        elif self._driver == "odometry":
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
            way = None if sample.beacon in self._beacons.paths else known.way
            self._jitter.add(sample, settings.range.stddev, known.acceleration, way)
            if (ranged := self._range(sample, tick, settings, known)) is not None:
                wrong = sample.beacon in known.excluded or sample.reference in known.excluded
                (excluded if wrong else measurements).append(ranged)
                if ranged.reference and (unusable := [*known.excluded, *known.blocked]):
                    bridged = self._bridges.around(ranged, unusable, known.speed_m_s)
                    measurements += filter(None, [bridged])
        return Step(
            tick.stamp_ns, settings, felt, rate, orientation, absolute,
            known.level_attitude, tick.force_noise, tick.turn_noise, gap, measurements, excluded,
            self._smoothing_s, tick.speed_noise, standing,
        )  # fmt: skip

    def _range(
        self, sample: RangeSample, tick: Tick, settings: Settings, known: Feedback
    ) -> Measurement | None:
        stamp_ns, beacon, range_m, stated_m2, tag, reference = sample
        if (lag := self._lag((tick.stamp_ns - stamp_ns) * 1e-9)) is None:
            self._ranges.count_off_grid()
            return None
        unchecked = 1 < known.beacons_heard <= settings.axes and not known.odometric
        gain = _UNCHECKED_GAIN if unchecked else 1.0
        own_m2, slow = self._jitter.variances_m2(settings.range.stddev, gain)
        if reference:  # A pair may be heard too seldom for its jitter to leave the echoes out.
            slow = max(slow, own_m2)
        self._smoothing_s = self._jitter.smoothing_s(settings.range.stddev)
        links, shift_time_s, tag_body = [], 0.0, self._tags_body[tag]
        white = stated_variance(stated_m2, 2.0 * own_m2 if reference else own_m2)
        for each in (beacon, reference) if reference else (beacon,):
            if not (
                placed := self._beacons.link(each, tag_body, stamp_ns, settings.sensor_timeout)
            ):
                self._ranges.count_drop("no position of the beacon")
                return None
            links.append(placed[0])
            white += placed[1]
            self._heard.add(each)
            if placed[0].beacon_stddev_m is not ZERO:
                shift_time_s = MOVING_BEACON_S if each in self._beacons.paths else math.inf
        # The lag is integrated from a noisy, biased accelerometer.
        white += (
            tick.force_noise * abs(lag.dt) ** 3 / 3
            + settings.imu.accel_bias_stddev**2 * lag.dt**4 / 4
        )
        kind = self._difference_model if reference else self._range_model
        model = kind(known.odometric and len(self._heard) > 1, shift_time_s)
        return Measurement(
            model, beacon, stamp_ns, range_m, white, slow, links[0], lag, tag, reference, *links[1:]
        )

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
