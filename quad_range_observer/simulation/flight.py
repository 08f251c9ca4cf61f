"""One seeded run of a scenario: its samples, and the truth behind them."""

from __future__ import annotations

import heapq
from collections.abc import Iterable, Iterator
from operator import attrgetter

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial import KDTree

from quad_range_observer.errors import InputError
from quad_range_observer.geometry.vectors import Array
from quad_range_observer.navigation import (
    AltitudeSample,
    ImuSample,
    OdometrySample,
    RangeSample,
)
from quad_range_observer.navigation.samples import Sample
from quad_range_observer.navigation.settings import Settings
from quad_range_observer.simulation.aiding import ALTITUDE_RATE_HZ, read_altitude, read_odometry
from quad_range_observer.simulation.imu import read_imu
from quad_range_observer.simulation.range_errors import RangeSensor
from quad_range_observer.simulation.scenario import Scenario
from quad_range_observer.simulation.shelves import behind

# Not zero, which in ROS means that a message has no stamp.
START_NS = 1000 * 10**9
# Of a period, so that the samples fall between the IMU's as real ones do.
_RANGE_PHASE, _ODOMETRY_PHASE, _ALTITUDE_PHASE = 0.37, 0.13, 0.61
_BLOCK = 4096


class Flight:
    """The same scenario and seed always give the same samples. Time 0 is stamped `start_ns`."""

    def __init__(self, scenario: Scenario, seed: int = 0, start_ns: int = START_NS) -> None:
        if seed < 0:
            raise InputError(f"the seed is {seed}; give a whole number of 0 or more")
        self.scenario = scenario
        self.start_ns = start_ns
        seeds = np.random.SeedSequence(seed).spawn(4)
        imu_rng, range_rng, odometry_rng, altitude_rng = map(np.random.default_rng, seeds)
        self.imu_stamps_ns = self._stamps(scenario.imu_rate_hz, 0.0)
        imu_time_s = self.time_s(self.imu_stamps_ns)
        self.imu = read_imu(
            scenario.motion, scenario.imu, imu_time_s, scenario.imu_rate_hz, imu_rng
        )
        self.ranges = list(self._read_ranges(RangeSensor(scenario.ranges, range_rng)))
        self.odometry: list[OdometrySample] = []
        self.altitudes: list[AltitudeSample] = []
        if (grade := scenario.odometry) is not None:
            stamps_ns = self._stamps(grade.rate_hz, _ODOMETRY_PHASE)
            times = (stamps_ns, self.time_s(stamps_ns))
            self.odometry += read_odometry(scenario.motion, grade, *times, odometry_rng)
        if (stddev_m := scenario.altitude_stddev_m) is not None:
            stamps_ns = self._stamps(ALTITUDE_RATE_HZ, _ALTITUDE_PHASE)
            times = (stamps_ns, self.time_s(stamps_ns))
            self.altitudes += read_altitude(scenario.motion, stddev_m, *times, altitude_rng)

    def settings(self) -> Settings:
        """The scenario's parameters, ready for a Navigator."""
        return Settings.from_flat(self.scenario.parameters())

    def samples(self, *, always_imu: bool = False) -> Iterator[Sample]:
        """Those of all sensors, in the order of their stamps.

        `always_imu` is for a writer, which puts the truth at the IMU's stamps.
        """
        imu = self.imu_samples() if self.scenario.has_imu or always_imu else ()
        streams: list[Iterable[Sample]] = [imu, self.ranges, self.odometry, self.altitudes]
        return heapq.merge(*streams, key=attrgetter("stamp_ns"))

    def imu_samples(self) -> Iterator[ImuSample]:
        force, rate, orientation = self.imu[:3]
        for first in range(0, len(force), _BLOCK):
            block = slice(first, first + _BLOCK)
            parts = [part for part in (force, rate, orientation) if part is not None]
            columns = [map(tuple, part[block].tolist()) for part in parts]
            yield from map(ImuSample, self.imu_stamps_ns[block].tolist(), *columns)

    def time_s(self, stamps_ns: ArrayLike) -> Array:
        """Stamps as times of the motion."""
        return np.asarray((np.asarray(stamps_ns, dtype=np.int64) - self.start_ns) / 1e9)

    def position_at(self, stamps_ns: ArrayLike) -> Array:
        """The true position in the map frame, n x 3."""
        return self.scenario.motion.position(self.time_s(stamps_ns))

    def velocity_at(self, stamps_ns: ArrayLike) -> Array:
        """The true velocity in the map frame, n x 3."""
        return self.scenario.motion.velocity(self.time_s(stamps_ns))

    def orientation_at(self, stamps_ns: ArrayLike) -> Array:
        """The true body-to-map quaternion (x, y, z, w), n x 4."""
        return np.asarray(self.scenario.motion.attitude(self.time_s(stamps_ns)).as_quat())

    def _stamps(self, rate_hz: float, phase: float) -> NDArray[np.int64]:
        periods = np.arange(round(self.scenario.duration_s * rate_hz)) + phase
        return np.asarray(self.start_ns + np.round(periods * 1e9 / rate_hz).astype(np.int64))

    def _read_ranges(self, sensor: RangeSensor) -> Iterator[RangeSample]:
        scenario = self.scenario
        stamps_ns = self._stamps(scenario.range_rate_hz, _RANGE_PHASE)
        time_s = self.time_s(stamps_ns)
        names, site_map = list(scenario.beacons), np.array(list(scenario.beacons.values()), float)
        lever_map = scenario.motion.attitude(time_s).apply(scenario.antenna_offset_body)
        tags_map = scenario.motion.position(time_s) + lever_map
        turns = np.arange(len(time_s)) % len(names)
        if (heard := scenario.nearest) is not None and heard < len(names):
            rounds = KDTree(site_map).query(tags_map[::heard], range(1, heard + 1))[1]
            turns = np.sort(rounds).ravel()[: len(time_s)]
        blockable = behind(scenario.shelves, tags_map, site_map[turns]) | (not scenario.shelves)
        distances_m = np.linalg.norm(tags_map - site_map[turns], axis=1)
        columns = (column.tolist() for column in (stamps_ns, time_s, turns, distances_m, blockable))
        for stamp_ns, at_s, turn, *sight in zip(*columns, strict=True):
            if (range_m := sensor.measure(at_s, names[turn], *sight)) is not None:
                yield RangeSample(stamp_ns, names[turn], range_m)
