"""One running solution, with the checks that keep it honest."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import replace
from itertools import product

import numpy as np
from scipy.special import chdtri

from ...geometry.vectors import ZERO, Array, add
from ..health.aid_monitor import AidMonitor
from ..health.contradiction import TrackMonitor
from ..health.mirror import Mirror, Plane, is_level, near_mirror
from ..health.trust import SIGMAS, Reason, error_bound_m, error_radii, outside_bounds
from ..layout import ATTITUDE, KINEMATICS, POSITION, TRANSLATION
from ..measurements.blockage import BLOCKED_S
from ..measurements.difference import link_records
from ..measurements.link import ends_of
from ..measurements.model import Evidence, Measurement
from ..measurements.orientation import ORIENTATION
from ..measurements.range import (
    BEACON_SHIFTS,
    ECHO,
    FREE_SCALE,
    LINK_ERRORS,
    MULTIPATH,
    RANGE,
    RANGE_BIAS,
    SCALE,
)
from ..measurements.velocity import ODOMETRY_SCALE
from ..modes import Condition
from ..publication import with_ring
from ..results import RangeRecord
from ..settings import Settings
from ..state import ROUGH_TILT_RAD2, UNKNOWN_HEADING_RAD2, Calibration, State
from ..timeline.step import Step
from ..timeline.window import FIT_WINDOWS
from .echoes import Echoes, is_usual
from .filter import ErrorStateFilter

_REVIEW_INTERVAL_S = 1.0  # The sensors' variances change no faster.
_QUATERNION_REFUSED_S = 5.0  # A passing magnet disturbs a compass for less.
_UNCERTAIN_LIMITS = 2.0  # Within so many error limits, a track cannot reach another solution.
_RIVAL = 1 / 3  # The height jumps to its image once that is twice as likely.
_AGREEMENT_CHI_SQUARED = float(chdtri(6, 0.003))


def published_covariance(covariance: Array, heading_known: bool) -> Array:
    """That of position, velocity and attitude."""
    published = covariance[KINEMATICS, KINEMATICS].copy()
    if not heading_known:
        published[ATTITUDE, ATTITUDE] = np.diag([ROUGH_TILT_RAD2] * 2 + [UNKNOWN_HEADING_RAD2])
    return published


class Track:
    """An ErrorStateFilter that weighs its measurements, and tests itself by them.

    It has a `mirror` while the vehicle may be on the other side of a level plane.
    """

    def __init__(
        self,
        settings: Settings,
        filter_: ErrorStateFilter,
        monitor: TrackMonitor,
        mirror: Mirror | None = None,
    ) -> None:
        self.filter, self.monitor, self._settings = filter_, monitor, settings
        # With no heading the filter follows the antenna, and the IMU is on a ring around it.
        arms_m = (math.hypot(x, y) for x, y, _ in settings.antennas_body.values())
        self.unknown_arm_m = 0.0 if filter_.motion.heading_known else max(arms_m)
        self.mirror, self.echoes = mirror, Echoes(filter_)
        self._age_s = self._review_due_s = self._vague_until_s = 0.0
        self._published: Array | None = None
        self._latest: dict[tuple[str, str], Measurement] = {}
        self._aids: dict[tuple[str, str], AidMonitor] = defaultdict(AidMonitor)
        # By kind: since when each step that brought it had some of it refused.
        self._refused_since_s: dict[str, float] = {}

    def advance(self, step: Step) -> list[RangeRecord]:
        self.keep_time(step)
        self.filter.predict(step)
        records = self.update(step)
        if self.filter.due:
            self.filter.propagate()
            self._published = None
        return records

    def keep_time(self, step: Step) -> None:
        dt, self._settings = abs(step.increment.dt), step.settings
        self._age_s += dt
        self.monitor.advance(dt)
        if self.monitor.clock_s >= self._review_due_s:
            self._review_due_s = self.monitor.clock_s + _REVIEW_INTERVAL_S
            self.review()

    def update(self, step: Step) -> list[RangeRecord]:
        records, refused = list[RangeRecord](), dict[str, bool]()
        for measurement in step.measurements:
            model = measurement.model
            for link in measurement.link_ids:
                self._latest[model.name, link] = measurement
            if model.name == RANGE:
                records += self._fuse_range(measurement)
            elif self.filter.motion.heading_known or not model.needs_heading:
                used = self._fuse_other(measurement)
                refused[model.name] = refused.get(model.name, False) or not used
        for kind in refused:
            since_s = self._refused_since_s.pop(kind, self.monitor.clock_s)
            self._refused_since_s |= {kind: since_s} if refused[kind] else {}
        if not self.filter.steps or self.filter.due:  # Errors leave the state only then.
            for link, excess_m in self.echoes.shed().items():
                self.monitor.block(link, excess_m)
        return records

    def inflate(self, factor: float) -> None:
        """The position that this leaves vague must not take up the blockages that it knows of."""
        self.filter.inflate(factor)
        self._vague_until_s = self.monitor.clock_s + BLOCKED_S

    def fuse_heading(self, turn_rad: float, variance_rad2: float) -> None:
        self.filter.fuse_heading(turn_rad, variance_rad2)
        self._published = None

    def objection(self) -> Reason | None:
        """Why the latest measurements speak against the track."""
        if self.monitor.contradicted:
            return Reason.CONTRADICTED
        return Reason.MISALIGNED if self.refuses(ORIENTATION) else None

    def blocked(self) -> dict[str, float]:
        """The links that read long: 1 for a blockage, and less for an echo."""
        monitor, blocked = self.monitor, dict.fromkeys(self.monitor.blocked(), 1.0)
        if monitor.contradicted or monitor.refuted or not monitor.relative:
            return blocked
        return dict.fromkeys(self.echoes.swollen(self._settings.range.stddev), 0.5) | blocked

    def doubts(self) -> int:
        """How many links and other sensors are at odds with it now."""
        links = self.monitor.links.values()
        return len(self._refused_since_s) + sum(
            bool(k.misfit) or abs(k.trend.sigmas) > SIGMAS for k in links
        )

    def refused_within(self, span_s: float) -> list[str]:
        """The kinds of aid that it has lately refused for a while."""
        since_s = self.monitor.clock_s - span_s
        return [kind for (kind, _), aid in self._aids.items() if aid.refused_s > since_s]

    def reflect_on(self, plane: Plane | None) -> None:
        """Near a level plane a track may take either side of it, unless `bounds.z` forbids one."""
        position, P = self.filter.state.position, self.filter.P
        if plane is not None and is_level(plane):
            if near_mirror(position, P, plane):
                self.mirror = Mirror(plane)
            elif self.mirror is not None and not self.mirror.tilted:
                self.mirror = self.mirror._replace(plane=(self.mirror.plane[0], plane[1]))
        if self.mirror is not None:
            if self._settings.bounds.z:
                self.filter.confine(2, self._settings.bounds.z)
            if outside_bounds(self._settings, add(position, self.mirror.offset(position)), P):
                self.mirror = None

    def outlasts(self, found: Track) -> bool:
        """Whether a fit has only found this track's image, which is not clearly the likelier."""
        mirror = found.mirror
        if mirror is None or mirror.probability < _RIVAL or not found.has_as_image(self):
            return False
        aligned = self.filter.motion.heading_known >= found.filter.motion.heading_known
        if kept := aligned and not self.monitor.refuted:
            self.mirror = mirror._replace(probability=1.0 - mirror.probability)
        return kept

    def has_as_image(self, other: Track) -> bool:
        if self.mirror is None:
            return False
        ours, theirs = self.filter.state.position, other.filter.state.position
        apart_m = math.dist(add(ours, self.mirror.offset(ours)), theirs)
        return apart_m < min(math.dist(ours, theirs), self._settings.health.max_position_error / 2)

    def conditions(self, mirror_plane: Plane | None) -> set[Condition]:
        """Those that the track can judge by itself."""
        monitor, position, P = self.monitor, self.filter.state.position, self.filter.P
        level = is_level(mirror_plane)
        # About a lone beacon, a vague height leaves the rest beyond the filter's linear reach too.
        xy_m, xyz_m = error_radii(P)
        bound_m = xy_m if level and monitor.beacon_count > 1 else xyz_m
        limits = bound_m / self._settings.health.max_position_error
        refused_s = monitor.clock_s - self._refused_since_s.get(ORIENTATION, math.inf)
        holds = {
            Condition.QUATERNION_REFUSED: refused_s >= _QUATERNION_REFUSED_S,
            Condition.REFUTED: monitor.refuted,
            Condition.UNCERTAIN: not limits <= _UNCERTAIN_LIMITS,
            Condition.OUT_OF_BOUNDS: outside_bounds(self._settings, position, P),
            Condition.NEAR_MIRROR: not level and near_mirror(position, P, mirror_plane),
        }
        return {condition for condition, holding in holds.items() if holding}

    def agrees_with(self, other: Track) -> bool:
        """In velocity too: a path and its mirror image meet where they cross the mirror."""
        ours, theirs = self.filter.state, other.filter.state
        offset = np.subtract(ours.position + ours.velocity, theirs.position + theirs.velocity)
        P = self.filter.P[TRANSLATION, TRANSLATION] + other.filter.P[TRANSLATION, TRANSLATION]
        covariance = with_ring(P, self.unknown_arm_m + other.unknown_arm_m)
        return bool(offset @ np.linalg.solve(covariance, offset) < _AGREEMENT_CHI_SQUARED)

    def is_far_from(self, other: Track) -> bool:
        apart_m = math.dist(self.filter.state.position, other.filter.state.position)
        return apart_m > self._settings.health.max_position_error / 2

    def succeed(self, old: Track) -> Track:
        """This fitted track, unless the one that it agrees with knows more.

        A filter remembers more than a window holds.
        """
        ours, theirs, sound = self.filter, old.filter, not old.monitor.refuted
        self._age_s = old._age_s if sound else self._age_s
        better = error_bound_m(theirs.P) < error_bound_m(ours.P)
        aligned = theirs.motion.heading_known >= ours.motion.heading_known
        return old._with(self.mirror) if better and aligned and sound else self

    @property
    def youth(self) -> float:
        """1 for a new track, and 0 once it is as old as a fit's window."""
        return max(1.0 - self._age_s / (FIT_WINDOWS * self._settings.health.window), 0.0)

    def state(self) -> State:
        return self.filter.corrected_state()

    def guesses(self) -> list[State]:
        return [self.state()]

    def calibration(self) -> Calibration:
        filter_, free = self.filter, FREE_SCALE.key("")
        odometry_scale = 1.0 + filter_.error((ODOMETRY_SCALE, ""))
        odometry_scale /= 1.0 - filter_.state.biases.get("odometry", ZERO)[0]
        bias_m = filter_.error((RANGE_BIAS, ""))
        return Calibration(bias_m, 1.0 + filter_.error(free), filter_.stddev(free), odometry_scale)

    def scale_evidence(self) -> Evidence:
        """Differences show a scale only as faintly as their echoes, which recur at each place.

        So they tell it no better than to where it moves the position by its own error.
        """
        found = self.filter.evidence(SCALE)
        if not (self.monitor.relative and found.information):
            return found
        floor = self.filter.P[POSITION, POSITION].trace() / found.effect.dot(found.effect)
        return found._replace(information=1.0 / (1.0 / found.information + floor))

    def aids(self, misleading: bool) -> list[str]:
        """The kinds of aid that it has used, or those of them that are known to have misled it."""
        return sorted({kind for (kind, _), aid in self._aids.items() if aid.misled >= misleading})

    def refuses(self, kind: str) -> bool:
        """Whether it refused some of the latest measurements of a kind other than ranges."""
        return kind in self._refused_since_s

    def covariance(self) -> Array:
        """The published part of the filter's covariance, with what that leaves out."""
        if self._published is not None:
            return self._published
        aligned = self.filter.motion.heading_known
        published = self._published = published_covariance(self.filter.P, aligned)
        if self.monitor.beacon_count <= self._settings.axes:
            # A young track rests on biases whose errors are still too large to act linearly.
            published[TRANSLATION, TRANSLATION] *= 1.0 + self.youth
            # An error e across the lines of sight lies on a sphere, e^2 / 2 r off its tangent.
            ranges = (each for (kind, _), each in self._latest.items() if kind == RANGE)
            near_m = min(map(self._distance_m, ranges), default=1e9)
            e2 = published[POSITION, POSITION].trace()
            published[POSITION, POSITION] += min(3.0 * (e2 / (2.0 * near_m)) ** 2, e2) * np.eye(3)
        if self.monitor.contradicted:
            published[POSITION, POSITION] += self.monitor.disagreement_m() ** 2 * np.eye(3)
        return published

    def _with(self, mirror: Mirror | None) -> Track:
        self.mirror = mirror
        return self

    def _distance_m(self, ranged: Measurement) -> float:
        if ranged.reference:
            return math.dist(self.filter.state.position, ranged.link.beacon_map)
        return ranged.value

    def _fuse_range(self, measurement: Measurement) -> Iterable[RangeRecord]:
        """Each range also tests the track, and is reported."""
        if measurement.tag and not self.filter.motion.heading_known:  # Any tag may be the nearer.
            unplaced_m = len(measurement.link_ids) * self._settings.tag_spread_m
            measurement = replace(measurement, variance=measurement.variance + unplaced_m**2)
        innovation = self.filter.innovate(measurement)
        if measurement.reference:
            innovation = self.echoes.allow_for(innovation, self.monitor.clock_s)
        y, S, own_m = (
            innovation.value,
            innovation.variance,
            [*map(self._own_m, measurement.link_ids)],
        )
        if measurement.reference:
            weight, residuals_m, sound = self.monitor.judge_pair(innovation)
            usual = is_usual(innovation) and self.monitor.clock_s >= self._vague_until_s
            h, weight = innovation.prediction, 1.0 if usual else weight
            records = [*link_records(measurement, h, residuals_m, S, sound, own_m)]
        else:
            clear = self.monitor.judge(innovation)
            weight = 1.0 if y < 0 else clear  # No blockage shortens a range.
            records = [measurement.record(y, S, clear > 0.5, own_m[0])]
        if weight > 1e-3:
            self.filter.fuse(innovation, weight)
        return records

    def _own_m(self, link: str) -> float:
        """The error that is put down to a link and its beacon."""
        owners = {ends_of(link)[0], link}
        return sum([self.filter.error((name, each)) for name in LINK_ERRORS for each in owners])

    def _fuse_other(self, measurement: Measurement) -> bool:
        innovation, kind = self.filter.innovate(measurement), measurement.model.name
        used = self.filter.fuse(innovation)
        if kind != ORIENTATION:
            aid = self._aids[kind, measurement.source]
            aid.add(innovation, used, self.monitor.clock_s)
            if aid.misled:
                self.monitor.refute()
        return used

    def review(self, changed: Collection[str] = ()) -> None:
        """Housekeeping that need not run at every step. It forgets the `changed` beacons."""
        for link in self.monitor.review(changed):
            self._latest.pop((RANGE, link), None)
            gone = {link, ends_of(link)[0]} - {ends_of(each)[0] for each in self.monitor.links}
            self.filter.marginalise(product((*LINK_ERRORS, *BEACON_SHIFTS), gone))
        beacons, aligned = self.monitor.beacon_count, self.filter.motion.heading_known
        self.filter.anchor(aligned and beacons >= self._settings.axes)
        processes = {}
        for (_, link), latest in self._latest.items():
            for error in latest.model.errors:
                variance = error.variance(latest.slow_variance)
                if error.name in (MULTIPATH, ECHO.name):
                    variance += self.monitor.links[link].drift_m2
                processes[error.key(link)] = (variance, error.correlation_s)
        self.filter.retune(processes)
