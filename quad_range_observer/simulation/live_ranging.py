"""Ranges from a stream of true poses, such as another simulator's."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

from quad_range_observer.errors import InputError
from quad_range_observer.geometry.rotation import Quaternion, rotate
from quad_range_observer.geometry.vectors import Vector
from quad_range_observer.navigation.samples import RangeSample
from quad_range_observer.navigation.settings import Settings
from quad_range_observer.navigation.settings.declaration import setting
from quad_range_observer.simulation.range_errors import RangeErrors, RangeSensor

_SHARE = (0.0, 1.0)


@dataclass(frozen=True, kw_only=True)
class RangingSettings:
    """The parameters of the node `sim_range`."""

    rate: float = setting(
        20.0,
        "Ranges per second, all beacons together; the beacons answer in turn.",
        unit="Hz",
        bounds=(1e-3, 1e4),
    )
    stddev: float | None = setting(
        None,
        "Standard deviation of the white noise. If unset, it is `range.stddev`.",
        unit="m",
        bounds=(0, 100),
        kind="float",
    )
    bias_stddev: float = setting(
        0.0, "A constant error that all ranges share, drawn once.", unit="m", bounds=(0.0, 100.0)
    )
    outlier_share: float = setting(
        0.0, "The share of ranges that read 1 to 20 m too long.", bounds=_SHARE
    )
    blocked_share: float = setting(
        0.0, "The share of time out of sight: bursts that read about 1.5 m too long.", bounds=_SHARE
    )
    dropout_share: float = setting(0.0, "The share of ranges that are lost.", bounds=_SHARE)
    reach: float | None = setting(
        None,
        "A beacon that is farther away gives no range.",
        unit="m",
        bounds=(0, 1e6),
        kind="float",
    )
    seed: float = setting(0.0, "The random seed of the errors, a whole number.", bounds=(0, 1e15))


class LiveRanging:
    """Each range takes the stamp of a pose, so it holds no error of interpolation.

    The beacons, their offsets and the antenna's place on the vehicle are the observer's.
    """

    def __init__(self, settings: RangingSettings, observer: Settings) -> None:
        if not observer.beacons:
            raise InputError(
                "no beacon is given; set beacons_file, or beacons.<id>.position in a section "
                "of the parameter file that applies to this node too, such as /**"
            )
        if not settings.seed.is_integer():
            raise InputError(f"seed is {settings.seed:g}; give a whole number")
        errors = RangeErrors(
            stddev_m=observer.range.stddev if settings.stddev is None else settings.stddev,
            bias_stddev_m=settings.bias_stddev,
            outlier_share=settings.outlier_share,
            blocked_share=settings.blocked_share,
            dropout_share=settings.dropout_share,
            reach_m=math.inf if settings.reach is None else settings.reach,
        )
        self._sensor = RangeSensor(errors, int(settings.seed))
        self._turns = itertools.cycle(observer.beacons.items())
        self._beacon_count, self._offsets_m = len(observer.beacons), observer.range_offsets
        imu, antenna = observer.imu.mounting_position, observer.range.antenna_offset
        self._antenna_base = (imu[0] + antenna[0], imu[1] + antenna[1], imu[2] + antenna[2])
        self._period_ns = round(1e9 / settings.rate)
        self._last_ns: int | None = None
        self._due_ns = 0

    def ranges(
        self, stamp_ns: int, position_map: Vector, orientation_xyzw: Quaternion
    ) -> list[RangeSample]:
        """Those that have fallen due by this pose of the base: at most one for each beacon."""
        if self._last_ns is None or stamp_ns < self._last_ns:
            self._due_ns = stamp_ns
        self._last_ns = stamp_ns
        due = (stamp_ns - self._due_ns) // self._period_ns + 1
        self._due_ns += due * self._period_ns
        lever_map = rotate(orientation_xyzw, self._antenna_base)
        antenna_map = [base + lever for base, lever in zip(position_map, lever_map, strict=True)]
        samples = []
        for beacon, beacon_map in itertools.islice(self._turns, min(due, self._beacon_count)):
            distance_m = math.dist(antenna_map, beacon_map) + self._offsets_m.get(beacon, 0.0)
            if (range_m := self._sensor.measure(stamp_ns / 1e9, beacon, distance_m)) is not None:
                samples.append(RangeSample(stamp_ns, beacon, range_m))
        return samples
