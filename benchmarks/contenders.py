"""Each estimator, run over a simulated flight. Whatever truth a rival gets is given to it here."""

from __future__ import annotations

import heapq
from collections.abc import Iterable, Iterator, Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from benchmarks.ekf import Ekf, Start
from quad_range_observer import theory
from quad_range_observer.geometry.vectors import Array
from quad_range_observer.navigation import Estimate, ImuSample, Navigator, RangeSample
from quad_range_observer.navigation.navigator import deliver
from quad_range_observer.navigation.samples import Sample
from quad_range_observer.simulation.flight import Flight
from quad_range_observer.simulation.motion import GRAVITY_MAP

PAPER_M0, PAPER_V, PAPER_W = 100.0, 1e-4, 1.0


class Trajectory(NamedTuple):
    stamps_ns: Sequence[int]
    positions_map: Array

    def rmse_m(self, flight: Flight) -> float:
        """Over the second half of the flight."""
        errors = self.positions_map - flight.position_at(self.stamps_ns)
        late = flight.time_s(self.stamps_ns) >= flight.scenario.duration_s / 2
        return float(np.sqrt((errors[late] ** 2).sum(axis=1).mean()))


def navigate(navigator: Navigator, samples: Iterable[Sample]) -> Iterator[Estimate]:
    for sample in samples:
        yield from deliver(navigator, sample)


def trajectory_of(estimates: Sequence[Estimate]) -> Trajectory:
    positions_map = np.array([one.position_map for one in estimates])
    return Trajectory([one.stamp_ns for one in estimates], positions_map)


def ours(flight: Flight, estimator: str) -> Trajectory:
    navigator = Navigator(flight.settings().updated({"estimator": estimator}))
    return trajectory_of(list(navigate(navigator, flight.samples())))


def follow(ekf: Ekf, samples: Iterable[Sample]) -> Iterator[Array]:
    """The position at each IMU sample."""
    for sample in samples:
        if isinstance(sample, RangeSample):
            ekf.add_range(sample)
        elif isinstance(sample, ImuSample):
            ekf.add_imu(sample)
            yield ekf.position_map


def new_ekf(flight: Flight, start: Start) -> Ekf:
    return Ekf(flight.settings(), next(flight.imu_samples()), start)


def true_start(flight: Flight) -> Start:
    start_ns = [flight.start_ns]
    return Start(flight.position_at(start_ns)[0], flight.velocity_at(start_ns)[0], 0.1, 0.1)


def unknown_start(flight: Flight) -> Start:
    """At rest, on a point that fits the first range of each beacon. It knows its usual speed.

    One beacon leaves a sphere, so the point on it is arbitrary and the prior as wide as it.
    """
    beacons = flight.scenario.beacons
    first_m = {one.beacon: one.range_m for one in reversed(_inliers(flight))}
    beacons_map = np.array([beacons[name] for name in first_m])
    ranges_m = np.array(list(first_m.values()))

    def misfits_m(position_map: Array) -> Array:
        return np.asarray(np.linalg.norm(position_map - beacons_map, axis=1) - ranges_m)

    offset_m = ranges_m[0] / 3**0.5 if len(first_m) == 1 else 1.0
    fit = least_squares(misfits_m, beacons_map.mean(axis=0) + offset_m)
    speed_m_s = float(np.sqrt((flight.velocity_at(flight.imu_stamps_ns) ** 2).mean()))
    return Start(fit.x, np.zeros(3), float(ranges_m.min()), speed_m_s)


def ekf_without_guess(flight: Flight) -> Trajectory:
    return _ekf_trajectory(new_ekf(flight, unknown_start(flight)), flight)


def ekf_from_true_start(flight: Flight) -> Trajectory:
    return _ekf_trajectory(new_ekf(flight, true_start(flight)), flight)


def ideal_ekf(flight: Flight) -> Trajectory:
    return _ekf_trajectory(_EkfAboutTruth(flight), flight)


def paper_system() -> theory.AugmentedSystem:
    """A double integrator in 3D with the output |p|^2 / 2."""
    blocks = ([[0, 1], [0, 0]], [[0], [1]], [[1, 0], [0, 0]])
    return theory.augment(theory.QuadraticSystem(*(np.kron(b, np.eye(3)) for b in blocks)))


def paper_filter(flight: Flight) -> Trajectory:
    """The paper's observer and tuning, started on its one beacon, with u = R f - g."""
    (beacon_map,) = flight.scenario.beacons.values()
    if flight.imu.orientation_xyzw is None:
        raise ValueError("the paper's filter needs an IMU that gives its orientation")
    force_map = Rotation.from_quat(flight.imu.orientation_xyzw).apply(
        flight.imu.specific_force_body
    )
    ranges_m = {one.stamp_ns: one.range_m for one in _inliers(flight)}
    stamps_ns = sorted({*flight.imu_stamps_ns.tolist(), *ranges_m})
    time_s, imu_time_s = flight.time_s(stamps_ns), flight.time_s(flight.imu_stamps_ns)
    inputs = np.column_stack(
        [np.interp(time_s, imu_time_s, axis) for axis in (force_map - GRAVITY_MAP).T]
    )
    observer = theory.DiscreteObserver(paper_system(), M0=PAPER_M0)
    positions = np.zeros((len(stamps_ns), 3))
    for k in range(1, len(stamps_ns)):
        dt = (stamps_ns[k] - stamps_ns[k - 1]) * 1e-9
        observer.predict(dt, inputs[k - 1], inputs[k], V=PAPER_V)
        if (range_m := ranges_m.get(stamps_ns[k])) is not None:
            observer.update([range_m**2 / 2], R=PAPER_W * flight.scenario.range_rate_hz)
        positions[k] = observer.x[:3]
    return Trajectory(stamps_ns, positions + beacon_map)


class _EkfAboutTruth(Ekf):
    """The same EKF with no guess, but with its Jacobians taken on the true path."""

    def __init__(self, flight: Flight) -> None:
        super().__init__(flight.settings(), next(flight.imu_samples()), unknown_start(flight))
        motion, time_s = flight.scenario.motion, flight.time_s(flight.imu_stamps_ns)
        truth = (motion.attitude(time_s).as_matrix(), motion.acceleration(time_s) + GRAVITY_MAP)
        self._true_points = dict(
            zip(flight.imu_stamps_ns.tolist(), zip(*truth, strict=True), strict=True)
        )
        self._true_sights = dict(zip(flight.ranges, _true_sights_map(flight), strict=True))

    def _linearisation_point(self) -> tuple[Array, Array]:
        attitude, force_map = self._true_points[self._stamp_ns]
        return attitude, force_map

    def _direction(self, sight_map: Array, sample: RangeSample) -> Array:
        return super()._direction(self._true_sights[sample], sample)


def _ekf_trajectory(ekf: Ekf, flight: Flight) -> Trajectory:
    samples: Iterable[Sample] = heapq.merge(
        flight.imu_samples(), _inliers(flight), key=attrgetter("stamp_ns")
    )
    return Trajectory(flight.imu_stamps_ns.tolist(), np.array(list(follow(ekf, samples))))


def _true_sights_map(flight: Flight) -> Array:
    beacons_map = np.array([flight.scenario.beacons[one.beacon] for one in flight.ranges])
    return np.asarray(flight.position_at([one.stamp_ns for one in flight.ranges]) - beacons_map)


def _inliers(flight: Flight) -> list[RangeSample]:
    """A perfect outlier gate, which cannot lock a rival out as a real one can."""
    distances_m = np.linalg.norm(_true_sights_map(flight), axis=1)
    return [
        one
        for one, distance_m in zip(flight.ranges, distances_m, strict=True)
        if abs(one.range_m - distance_m) <= 5 * flight.scenario.ranges.stddev_m
    ]
