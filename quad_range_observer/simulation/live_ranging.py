"""Ranges from a stream of true poses, such as another simulator's."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

from quad_range_observer.errors import InputError
from quad_range_observer.geometry.rotation import Quaternion, rotate
from quad_range_observer.geometry.vectors import ZERO, Vector, add
from quad_range_observer.navigation.measurements.link import link_id
from quad_range_observer.navigation.samples import RangeSample
from quad_range_observer.navigation.settings import Settings
from quad_range_observer.navigation.settings.declaration import setting
from quad_range_observer.navigation.timeline.beacons import Beacons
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

    The beacons, their offsets and the antenna's place on the vehicle are the observer's. A moving
    beacon is where it last reported, carried on to the pose's stamp.
    """

    def __init__(self, settings: RangingSettings, observer: Settings) -> None:
        if not observer.beacon_ids:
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
        links = list(itertools.product(observer.antennas_body, observer.beacon_ids))
        self._turns, self._link_count, self._observer = itertools.cycle(links), len(links), observer
        self.beacons = Beacons(observer)
        self._period_ns = round(1e9 / settings.rate)
        self._last_ns: int | None = None
        self._due_ns = 0

    def ranges(
        self, stamp_ns: int, position_map: Vector, orientation_xyzw: Quaternion
    ) -> list[RangeSample]:
        """Those that have fallen due by this pose of the base: at most one for each link."""
        if self._last_ns is None or stamp_ns < self._last_ns:
            self._due_ns = stamp_ns
        self._last_ns = stamp_ns
        due = (stamp_ns - self._due_ns) // self._period_ns + 1
        self._due_ns += due * self._period_ns
        observer, samples = self._observer, []
        for tag, beacon in itertools.islice(self._turns, min(due, self._link_count)):
            if (
                placed := self.beacons.link(beacon, ZERO, stamp_ns, observer.sensor_timeout)
            ) is None:
                continue
            on_base = add(observer.imu.mounting_position, observer.antennas_body[tag])
            antenna_map = add(position_map, rotate(orientation_xyzw, on_base))
            distance_m = math.dist(antenna_map, placed[0].beacon_map) + observer.offset_m(
                beacon, tag
            )
            range_m = self._sensor.measure(stamp_ns / 1e9, link_id(beacon, tag), distance_m)
            if range_m is not None:
                samples.append(RangeSample(stamp_ns, beacon, range_m, None, tag))
        return samples
