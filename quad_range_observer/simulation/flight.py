"""One seeded run of a scenario: its samples, and the truth behind them."""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterable, Iterator
from operator import attrgetter

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.signal import lfilter
from scipy.spatial import KDTree

from quad_range_observer.errors import InputError
from quad_range_observer.geometry.vectors import ZERO, Array, as_vector
from quad_range_observer.navigation import (
    AltitudeSample,
    BeaconSample,
    ImuSample,
    OdometrySample,
    RangeSample,
)
from quad_range_observer.navigation.measurements.link import link_id
from quad_range_observer.navigation.measurements.range import MOVING_BEACON_S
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
        seeds = np.random.SeedSequence(seed).spawn(5)
        imu_rng, range_rng, odometry_rng, altitude_rng, beacon_rng = map(
            np.random.default_rng, seeds
        )
        self.imu_stamps_ns = self._stamps(scenario.imu_rate_hz, 0.0)
        imu_time_s = self.time_s(self.imu_stamps_ns)
        self.imu = read_imu(
            scenario.motion, scenario.imu, imu_time_s, scenario.imu_rate_hz, imu_rng
        )
        self.ranges = list(self._read_ranges(RangeSensor(scenario.ranges, range_rng)))
        reports = (self._report(name, beacon_rng) for name in scenario.moving_beacons)
        self.beacon_positions = list(heapq.merge(*map(list, reports)))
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
        streams: list[Iterable[Sample]] = [
            imu,
            self.beacon_positions,
            self.ranges,
            self.odometry,
            self.altitudes,
        ]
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
        names, tags = [*scenario.beacons, *scenario.moving_beacons], list(scenario.tags or [""])
        site_map = np.array(
            [*scenario.beacons.values(), *[ZERO] * len(scenario.moving_beacons)], float
        )
        heard = min(scenario.nearest or len(scenario.beacons), len(scenario.beacons))
        slots = np.arange(len(time_s))
        rounds, turns = np.divmod(slots, heard + len(scenario.moving_beacons))
        arms_body = np.array(list(scenario.tags.values()) or [scenario.antenna_offset_body], float)
        lever_map = scenario.motion.attitude(time_s).apply(arms_body[rounds % len(tags)])
        tags_map, fixed = scenario.motion.position(time_s) + lever_map, turns < heard
        turns[~fixed] += len(scenario.beacons) - heard
        if heard < len(scenario.beacons):
            tree = KDTree(site_map[: len(scenario.beacons)])
            nearest = np.sort(tree.query(tags_map[turns == 0], range(1, heard + 1))[1])
            turns[fixed] = nearest[rounds[fixed], turns[fixed]]
        ends = [turns]
        if scenario.differences:
            first = turns[np.searchsorted(rounds, rounds)]
            ends.append(np.roll(turns, 1) if scenario.differences == "ring" else first)
        sights = [self._sights(each, site_map, time_s, tags_map) for each in ends]
        columns = (stamps_ns.tolist(), time_s.tolist(), (rounds % len(tags)).tolist())
        for stamp_ns, at_s, tag, *links in zip(*columns, *sights, strict=True):
            beacons = [names[turn] for turn, _, _ in links]
            ranges_m = [
                sensor.measure(at_s, link_id(names[turn], tags[tag]), distance_m, blockable)
                for turn, distance_m, blockable in links
            ]
            heard_m = [each for each in ranges_m if each is not None]
            if len(heard_m) == len(set(beacons)) == len(links):
                value_m = heard_m[0] - sum(heard_m[1:])
                yield RangeSample(stamp_ns, beacons[0], value_m, None, tags[tag], *beacons[1:])

    def _sights(
        self, turns: NDArray[np.int64], site_map: Array, time_s: Array, tags_map: Array
    ) -> Iterator[tuple[int, float, bool]]:
        """For each slot: its beacon, the distance to that, and whether it can be blocked."""
        scenario, beacons_map = self.scenario, site_map[turns]
        for turn, path in enumerate(scenario.moving_beacons.values(), len(scenario.beacons)):
            beacons_map[turns == turn] = path(time_s[turns == turn])
        blockable = behind(scenario.shelves, tags_map, beacons_map) | (not scenario.shelves)
        distances_m = np.linalg.norm(tags_map - beacons_map, axis=1)
        return zip(turns.tolist(), distances_m.tolist(), blockable.tolist(), strict=True)

    def _report(self, beacon: str, rng: np.random.Generator) -> Iterator[BeaconSample]:
        """Its error is a Gauss-Markov process."""
        scenario = self.scenario
        stamps_ns = self._stamps(scenario.beacon_rate_hz, 0.0)
        kept = math.exp(-1.0 / (scenario.beacon_rate_hz * MOVING_BEACON_S))
        shocks = rng.normal(0.0, scenario.beacon_stddev_m, (len(stamps_ns), 3)) * [1.0, 1.0, 0.0]
        shocks[1:] *= math.sqrt(1.0 - kept**2)
        places = scenario.moving_beacons[beacon](self.time_s(stamps_ns))
        places = places + lfilter([1.0], [1.0, -kept], shocks, axis=0)
        for stamp_ns, place in zip(stamps_ns.tolist(), places, strict=True):
            yield BeaconSample(stamp_ns, beacon, as_vector(place))
