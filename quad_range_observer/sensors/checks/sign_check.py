"""Notices reversed axes of the IMU and a mirrored map, when the IMU and the ranges disagree."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Generator

import numpy as np

from quad_range_observer.geometry.rotation import from_rpy, to_matrix
from quad_range_observer.geometry.vectors import Array, Vector, as_vector
from quad_range_observer.navigation import Navigator, RangeSample
from quad_range_observer.sensors.checks.imu_checks import gyro_signs_by_quaternion
from quad_range_observer.sensors.checks.imu_window import ImuWindow
from quad_range_observer.sensors.checks.range_check import is_distance
from quad_range_observer.sensors.checks.scatter import robust_stddev
from quad_range_observer.sensors.checks.sign_fit import Motion, Ranges, misfit, residuals_m
from quad_range_observer.sensors.checks.sign_mistakes import AS_IS, Signs, advice, candidates
from quad_range_observer.sensors.problems import Problem, ProblemLog

# Long enough for a few manoeuvres, and short enough for a MEMS gyro.
_LEAST_SPAN_S, _SPAN_S = 7.0, 16.0
_RANGES, _LEAST_RANGES, _MOST_BEACONS = 120, 50, 8
_PIECE_NS, _MOST_PIECES = 15_000_000, 64  # The second is for the lowest `frequency`.
# In chi-squared for each range, since neighbouring ranges share their slow errors. The first is
# what a scatter of 1.7 times the best one's gives.
_CLEARLY, _TIE, _FOR_EACH_MISTAKE = 1.5, 0.5, 0.15
_FITS_SIGMAS, _LEAST_SIGMAS = 2.5, 0.3  # Of range.stddev.
_SHORTEST_PAUSE_S, _PAUSE_GROWTH, _CALM_PAUSES = 2.0, 1.5, 8.0
_LONGEST_PAUSE_S = 60.0
_MEMORY = 0.25  # The latest test's share of the running costs.

Effect = tuple[Vector, Vector]
_NO_EFFECT = Signs().effect()


class SignCheck:
    """Two tests in a row must refute the signs as they are. The finding stands until the signs
    as they are refute it in turn, since a sign does not change during a run.

    Many beacons give a good position whatever the IMU says, so a finding costs trust only if the
    estimator too has seen the two disagree. Tests grow rarer, and are rarest while it has not.
    """

    def __init__(
        self, navigator: Navigator, window: ImuWindow, imu_log: ProblemLog, range_log: ProblemLog
    ) -> None:
        self._navigator, self._window, self._logs = navigator, window, (imu_log, range_log)
        self._imu_to_base = to_matrix(from_rpy(*navigator.settings.imu.mounting_rpy))
        self._ranges: deque[RangeSample] = deque(maxlen=8 * _RANGES)
        self._ranged_ns: dict[str, int] = {}
        self._work: Generator[None, None, None] | None = None
        self._worked_ns: int | None = None
        self._pause_s = _SHORTEST_PAUSE_S
        self._costs: dict[Effect, float] = {}
        self._suspects = self._hurried = self._disagreed = False
        self._named: Signs | None = None
        self._advice = ""

    @property
    def undecided(self) -> bool:
        """Whether a test that was asked for has yet to clear the signs, or to name one."""
        return self._hurried or (self._suspects and not self._named)

    def hurry(self) -> None:
        """Ask for a test."""
        self._hurried, self._pause_s = True, _SHORTEST_PAUSE_S

    def add_range(self, sample: RangeSample) -> None:
        spacing_ns = 0.5e9 * _SPAN_S / _RANGES * min(len(self._ranged_ns), _MOST_BEACONS)
        if abs(sample.stamp_ns - self._ranged_ns.get(sample.beacon, 0)) >= spacing_ns:
            beacon = sample.beacon or next(iter(self._navigator.beacons), "")
            max_range_m = self._navigator.settings.range.max_range
            sound = is_distance(sample.range_m) and sample.range_m <= max_range_m
            if sound and beacon in self._navigator.beacons:
                self._ranged_ns[sample.beacon] = sample.stamp_ns
                self._ranges.append(sample._replace(beacon=beacon))

    def advance(self, stamp_ns: int, disagreement: bool) -> None:
        """Do the pieces of work that are due. The estimator tells of any `disagreement`."""
        if disagreement and not self._disagreed:
            self._disagreed = True
            self._report()
        if self._worked_ns is None:
            self._worked_ns = stamp_ns
        elapsed_ns = abs(stamp_ns - self._worked_ns)
        if self._work is None:
            calm = not (disagreement or self.undecided or self._named)
            if elapsed_ns * 1e-9 < self._pause_s * (_CALM_PAUSES if calm else 1.0):
                return
            self._work, elapsed_ns = self._test(), _PIECE_NS
        try:
            for _ in range(min(elapsed_ns // _PIECE_NS, _MOST_PIECES)):
                self._worked_ns = stamp_ns
                next(self._work)
        except (StopIteration, np.linalg.LinAlgError):
            self._work = None

    def _test(self) -> Generator[None, None, None]:
        settings, hurried = self._navigator.settings, self._hurried
        end_ns, time_s, force, rate = self._window.readings(_SPAN_S)
        if not len(time_s) or time_s[0] > -_LEAST_SPAN_S:
            return
        ranges, suspected = self._ranges_within(end_ns, time_s[0]), self._suspects
        if ranges is None:
            self._hurried = self._suspects = False
            return
        shown = gyro_signs_by_quaternion(self._window.summary(), settings)
        motion = Motion(time_s, force @ self._imu_to_base, rate @ self._imu_to_base)
        maps: dict[Vector, list[Vector]] = defaultdict(list)
        for gyro, map_signs in dict.fromkeys(each.effect() for each in candidates(settings)):
            maps[gyro].append(map_signs)
        fits: dict[Effect, tuple[Array, float]] = {}
        for gyro, map_signs_of in maps.items():
            residuals, priors = yield from residuals_m(motion, ranges, gyro, map_signs_of, settings)
            effects = ((gyro, each) for each in map_signs_of)
            fits.update(zip(effects, zip(residuals, priors.tolist(), strict=True), strict=True))
        up, force_imu = as_vector(self._imu_to_base[2]), as_vector(motion.force.mean(axis=0))
        rarities = {each: each.rarity(up, force_imu, shown) for each in candidates(settings)}
        self._judge(fits, rarities, suspected)
        self._hurried &= not hurried
        longer_s = min(_PAUSE_GROWTH * self._pause_s, _LONGEST_PAUSE_S)
        self._pause_s = _SHORTEST_PAUSE_S if self.undecided else longer_s

    def _ranges_within(self, end_ns: int, start_s: float) -> Ranges | None:
        """Those of the beacons that were heard most, evenly thinned."""
        heard: dict[str, list[tuple[float, float]]] = defaultdict(list)
        for stamp_ns, beacon, range_m, _ in self._ranges:
            if start_s <= (time_s := (stamp_ns - end_ns) * 1e-9) <= 0:
                heard[beacon].append((time_s, range_m))
        beacons = sorted(heard, key=lambda name: -len(heard[name]))[:_MOST_BEACONS]
        every = max(round(sum(len(heard[name]) for name in beacons) / _RANGES), 1)
        rows = [(*row, k) for k, name in enumerate(beacons) for row in heard[name][::every]]
        if len(rows) < _LEAST_RANGES:
            return None
        beacons_map = np.array([self._navigator.beacons[name] for name in beacons])
        times_s, ranges_m, which = np.array(rows).T
        return Ranges(times_s, ranges_m, which, beacons_map)

    def _judge(
        self, fits: dict[Effect, tuple[Array, float]], rarities: dict[Signs, float], suspected: bool
    ) -> None:
        settings = self._navigator.settings
        scatters_m = {k: float(robust_stddev(e)) for k, (e, _) in fits.items()}
        least_m, self._suspects = min(scatters_m.values()), False
        if not least_m < _FITS_SIGMAS * settings.range.stddev:
            return  # No signs explain the ranges.
        stddev_m = max(least_m, _LEAST_SIGMAS * settings.range.stddev)
        costs = {k: (float(misfit(e, stddev_m)) + prior) / len(e) for k, (e, prior) in fits.items()}
        for effect, cost in costs.items():
            earlier = self._costs.get(effect, cost)
            self._costs[effect] = earlier + _MEMORY * (cost - earlier)
        running = {each: self._costs[each.effect()] for each in rarities}
        ranked = sorted(rarities, key=lambda k: running[k] + _FOR_EACH_MISTAKE * rarities[k])
        best = ranked[0]
        self._suspects = costs[_NO_EFFECT] > costs[best.effect()] + _CLEARLY
        if self._named and costs[self._named.effect()] > costs[_NO_EFFECT] + _CLEARLY:
            self._named = None
        elif self._suspects and (suspected or self._named):
            evidence = (
                f"the path from the IMU differs from the ranges by {scatters_m[_NO_EFFECT]:.2f} m "
                f"now, and by {scatters_m[best.effect()]:.2f} m with that corrected"
            )
            mistakes = (each for each in ranked if each.effect() != _NO_EFFECT)
            tied = (each for each in mistakes if running[each] < running[best] + _TIE)
            rivals = [each for each in tied if rarities[each] <= rarities[best] + 0.5]
            self._named, self._advice = (
                best,
                advice(rivals, evidence, settings, self._navigator.beacons),
            )
        self._report()

    def _report(self) -> None:
        """In the log of the sensor that is at fault."""
        of_map = self._named is not None and self._named.map != AS_IS
        kind = "the map is mirrored" if of_map else "an axis of the IMU is reversed"
        problem = Problem(kind, self._advice, self._disagreed, shown=True) if self._named else None
        for log, concerned in zip(self._logs, (not of_map, of_map), strict=True):
            log.record("signs", problem if concerned else None)
