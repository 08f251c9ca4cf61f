"""Follows the published estimate, and tests the ranges without relying on its position."""

import math
from collections.abc import Collection, Set

import numpy as np

from ...geometry.vectors import ZERO, Array, Vector, add, subtract
from ..layout import HEADING, VELOCITY
from ..measurements.model import Measurement
from ..measurements.range import RANGE
from ..results import NO_BOUND_M
from ..settings import Settings
from ..state import Calibration, State
from ..timeline.step import Step
from .common_faults import CommonFaults
from .contradiction import TrackMonitor
from .dilution import HeightDilution
from .recent_ranges import RecentRanges
from .separation import UNBOUNDED, SolutionSeparation
from .sign import SignTest
from .snapshot import Snapshot
from .trust import Doubts, Radii, Reason, error_bound_m

# A track refuses a fault that is faster than these. While nothing is in doubt, a test waits until
# the radius has grown by this share.
_TEST_INTERVAL_S, _CALM_INTERVAL_S, _GROWTH = 0.5, 2.0, 0.1
_SIGMAS = 3.0
_KNOWN_HEADING_RAD = 0.15  # An antenna's arm of a metre is then known as well as a range.


class IntegrityMonitor:
    """`separation` tests each beacon against the others, and `common` covers what all share.

    `sign` tests that of differences.
    """

    def __init__(self) -> None:
        self.ranges, self.separation = RecentRanges(), SolutionSeparation()
        self.dilution, self.sign = HeightDilution(), SignTest()
        self.common = CommonFaults()
        self._covariance, self._speed_stddev_m_s = np.zeros(0), 0.0
        self._tested_s = self._due_s = 0.0
        self._lost, self._aligned = True, False
        self._height_m2, self._height_s = 0.0, -math.inf  # Of the last altitude that was believed.
        # At the last test: the radii, the position less the odometer, and the drift.
        self._radii, self._anchor, self._drift_m = UNBOUNDED, ZERO, 0.0

    @property
    def due(self) -> bool:
        return self.ranges.clock_s >= self._due_s

    @property
    def just_tested(self) -> bool:
        return self.ranges.clock_s == self._tested_s

    @property
    def objections(self) -> Doubts:
        if self.sign.seems_reversed:
            return Doubts(Reason.REVERSED, Reason.REVERSED)
        return self.separation.objections

    def doubts(self) -> int:
        """How many of its tests are uneasy. A mistake that it proposes counts twice."""
        mistaken = bool(self.separation.mistake) or self.sign.seems_reversed
        return (not self.separation.calm) + 2 * mistaken + self.common.suspected

    def follow(
        self, step: Step, state: State, covariance: Array, lost: bool, blocked: Collection[str]
    ) -> None:
        """The velocity of an estimate that is `lost` may be wholly wrong.

        The ranges of the links that a track knows to be `blocked` take no part in the tests.
        """
        if covariance is not self._covariance:
            variance = abs(sum(covariance.diagonal()[VELOCITY].tolist())) / step.settings.axes
            self._covariance, self._speed_stddev_m_s = covariance, math.sqrt(variance)
            self._aligned = covariance.item(HEADING, HEADING) < _KNOWN_HEADING_RAD**2
        self._lost = lost
        doubt_m_s = math.hypot(*state.velocity) / _SIGMAS if lost else 0.0
        self.ranges.advance(step.increment.dt, state.velocity, self._speed_stddev_m_s + doubt_m_s)
        for each in (*step.measurements, *step.excluded):
            if each.model.name == RANGE:
                self.ranges.add(each, state, self._aligned, blocked)

    def learn_from(self, monitor: TrackMonitor, settings: Settings) -> None:
        """What a track has seen of the links since the last test."""
        self.separation.learn(monitor.share)
        link_m2 = monitor.unexplained_m2(_SIGMAS * settings.range.stddev)
        self.dilution.learn(link_m2, self.ranges.clock_s - self._tested_s + 1e-9)

    def believe_height(self, measurement: Measurement) -> None:
        """The track has used this altitude, so the track's height does not rest on the ranges."""
        self._height_m2, self._height_s = measurement.total_variance(), self.ranges.clock_s

    def forget(self, beacons: Set[str]) -> None:
        """The radii have rested on them, so a new test is due."""
        self.ranges.forget(beacons)
        self.separation.forget(beacons)
        self.sign = SignTest()
        self._due_s = 0.0

    def expect_new_track(self, jumps: bool) -> None:
        """No track is trusted before it has been tested."""
        self._due_s = 0.0
        if jumps:
            self.common.forget_track()

    def test(
        self,
        settings: Settings,
        position_map: Vector,
        calibration: Calibration,
        tracked: bool,
        mirrored: bool,
    ) -> None:
        """A `mirrored` track has an image that fits too."""
        ranges, position = self.ranges, np.array(position_map)
        fresh = ranges.clock_s - self._height_s < settings.sensor_timeout
        scale, stddev = calibration.range_scale, calibration.range_scale_stddev
        if not tracked:  # With no fit to check it, the scale may have absorbed a blockage.
            scale, stddev = 1.0, math.hypot(scale - 1.0, stddev)
        ranges.calibrate(scale, stddev, (position_map[2], self._height_m2) if fresh else None)
        snapshot = whole = ranges.snapshot(position_map, settings)
        if blocked := ranges.holds_blocked() and not self._lost:
            snapshot = ranges.snapshot(position_map, settings, only_clear=True)
        # Ranges that fit no position leave any filter with a wild velocity.
        wild = not tracked or self.separation.inconsistent
        if wild and whole.distances > settings.axes:
            whole = ranges.interpolated(position_map, settings)
        if not tracked:
            snapshot = min(snapshot, whole, key=lambda each: each.variances_m2.sum())
        if mirrored or not tracked:
            self.separation.expect_mirror()
        given = fresh or settings.two_d_mode or whole.distances <= settings.axes
        self.dilution.look_from(
            position, whole.beacons_map[: 0 if given else None], bool(whole.relative.any())
        )
        self.separation.test(snapshot, whole, position, settings, ranges.clock_s - self._tested_s)
        if tracked:
            self.sign.add(whole, position, settings, ranges.clock_s - self._tested_s)
        range_m = float(snapshot.ranges_m.sum()) / max(len(snapshot.beacons), 1)
        self._anchor, self._drift_m = subtract(position_map, ranges.odometer), ranges.drift_m
        reach_m, common_m = (
            _reach_m(snapshot, position, settings),
            error_bound_m(self.common.covariance),
        )
        # A wrong beacon may have misled the estimate of the scale.
        slack_m = snapshot.slack_m + abs(calibration.range_scale - 1.0) * range_m
        radii_m = [min(each, reach_m) + slack_m for each in self.separation.radii]
        if self.separation.inconsistent or self.sign.seems_reversed:
            radii_m = list(UNBOUNDED)
        self._radii = Radii(*(math.hypot(each, common_m) for each in radii_m))
        radius_m = radii_m[settings.health.require_height]
        calm = self.separation.calm and self.common.calm and not (self._lost or blocked)
        grown_s = calm * _GROWTH * radius_m / (_SIGMAS * self._speed_stddev_m_s + 1e-9)
        self._tested_s = ranges.clock_s
        self._due_s = ranges.clock_s + min(max(grown_s, _TEST_INTERVAL_S), _CALM_INTERVAL_S) - 1e-6

    def protection(self, position_map: Vector) -> Radii:
        """The radii of the last test, and all by which the position may have strayed since."""
        strayed_m = math.dist(position_map, add(self._anchor, self.ranges.odometer))
        drift_m = self.ranges.drift_m - self._drift_m
        return self._radii.widened(strayed_m + _SIGMAS * drift_m)


def _reach_m(snapshot: Snapshot, position: Array, settings: Settings) -> float:
    """The truth is within range of each sound beacon, and one of any two beacons is sound."""
    if (ranged := ~snapshot.relative).sum() < 2:
        return NO_BOUND_M
    errors_m = _SIGMAS * np.sqrt(snapshot.variances_m2 + settings.range.bias_stddev**2)
    distances_m = np.linalg.norm(snapshot.beacons_map - position, axis=1)
    return float(np.sort((distances_m + abs(snapshot.ranges_m) + errors_m)[ranged])[1])
