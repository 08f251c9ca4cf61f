"""Runs the filters and the acquisition in the mode that applies, and publishes one of them."""

import math
from collections.abc import Collection, Set
from dataclasses import replace

import numpy as np

from ..geometry.rotation import IDENTITY, from_rotvec, matrix_rows, multiply
from ..geometry.vectors import ZERO, add
from .acquisition.first_fix import FirstFix
from .acquisition.recall import Recall
from .acquisition.scheduler import Acquisition, Goal
from .augmented.odometry_filter import OdometryFilter
from .augmented.vehicle_filter import AugmentedFilter
from .diagnosis.hypothesis import Culprit
from .diagnosis.isolation import Isolation
from .diagnosis.monitor import Diagnosis
from .health.excitation import ExcitationMonitor
from .health.integrity import IntegrityMonitor
from .health.separation import UNBOUNDED
from .health.trust import HYSTERESIS, Doubts, Radii, Reason, error_bound_m
from .layout import HEADING, POSITION
from .measurements.altitude import ALTITUDE, gives_height
from .measurements.difference import link_records
from .measurements.model import Evidence
from .measurements.orientation import ORIENTATION
from .measurements.range import RANGE
from .modes import Condition, Mode, transition
from .motion.attitude_reference import AttitudeReference
from .motion.free_path import memory_s
from .motion.model import MotionModel, Rewound
from .publication import (
    Spread,
    base_covariance,
    base_radii,
    estimate_of,
    heading_bound_rad,
    spread_of,
)
from .results import Estimate, RangeRecord
from .samples import PoseHint
from .settings import Settings
from .state import Calibration, State
from .timeline.grid import step_rate_hz
from .timeline.manoeuvre_noise import TURNING_RADIUS_M
from .timeline.step import Step, Travel
from .timeline.stepper import Feedback
from .timeline.window import FIT_WINDOWS, WindowBuffer
from .tracking.odometer import Odometer
from .tracking.track import Track

# What is published while there is no track, and gives the fit its first guess.
Standby = AugmentedFilter | OdometryFilter | FirstFix
_REVIEW_INTERVAL_S = 0.5  # A window changes little within it.
_STANDBY_INTERVAL_NS = 1_000_000_000  # Between the augmented filter's ranges, beside a track.
_VAGUE = (Reason.UNCERTAIN, Reason.UNEXCITED, Reason.MIRROR, Reason.TURNING)
_UNSURE_M_S = 0.5
_STILL_M_S = 0.15  # Three sigma of a resting track's speed.


class Estimator:
    """`reason` is why the mode allows no trust.

    `track_id` changes where the track jumps, other than to its mirror image.
    """

    def __init__(self, settings: Settings, motion: MotionModel) -> None:
        self.mode = Mode.ACQUIRING
        self.reason: Reason | None = Reason.SEARCHING
        self.reference, self.excitation = AttitudeReference(settings), ExcitationMonitor()
        self._alone = settings.driver == "ranges"
        span_s = min(settings.health.window, memory_s(settings) if self._alone else math.inf)
        self.buffer = WindowBuffer(span_s, 1.0 / step_rate_hz(settings))
        self.augmented: Standby | None = None
        self.odometer, self._odometric, self._skipped = Odometer(self.reference), False, False
        self.track: Track | None = None
        self.integrity = IntegrityMonitor()
        self.diagnosis = Diagnosis(motion, self.buffer, self.reference)
        self.isolation = Isolation(self.diagnosis, self.integrity, self.buffer, self.odometer)
        self.calibration, self._misled = Calibration(), False
        self.track_id = self.quaternion_faults = 0
        self.refused_recall = False
        self.acquisition = Acquisition(motion, self.buffer, self.excitation)
        self._review_in_s, self._unaided_s = _REVIEW_INTERVAL_S / 2, 0.0
        # The published filter's state and covariance, and the last estimate's spread from them.
        self._state, self._covariance = State(ZERO, ZERO, IDENTITY, {}, np.zeros(0)), np.zeros(0)
        self.spread = Spread(np.zeros(0), Radii(math.inf, math.inf), math.inf)
        self._standby_due_ns: dict[str, int] = {}

    def feedback(self) -> Feedback:
        reference, still = self.reference, self.reference.still
        if still and self.track is not None:  # The IMU cannot tell rest from a cruise.
            still = math.hypot(*self.track.state().velocity) < _STILL_M_S
        speeds, track = None, self.track
        if (
            self._alone
            and track is not None
            and not (track.monitor.contradicted or track.monitor.refuted)
        ):
            speeds = (
                *self._state.velocity,
                TURNING_RADIUS_M * self._state.biases.get("gyro", ZERO)[2],
            )
        slow = self.odometer.speed_m_s < _STILL_M_S
        return Feedback(
            self.quaternion_faults,
            self.excitation.beacons_heard,
            still and slow,
            reference.calm and slow,
            reference.attitude,
            reference.acceleration,
            self.isolation.excluded,
            self._odometric,
            self.isolation.suspensions.kinds,
            self.odometer.way,
            speeds,
            track.monitor.blocked() if track and self.excitation.differenced else (),
            math.hypot(*self._state.velocity) + _UNSURE_M_S,
        )

    def heading_offset_rad(self) -> float | None:
        """The turn from the level frame to the map, by whoever knows it."""
        track = self.track
        if track is not None and track.filter.motion.heading_known and not self.reference.absolute:
            return self.reference.offset_to(track.filter.state.attitude)
        return self.reference.heading_offset_rad()

    def turns_about_beacon(self) -> bool:
        """Whether nothing holds the heading of an odometry's path."""
        return self.excitation.lone_beacon and self._odometric and not self.reference.absolute

    def faulty_s(self) -> float:
        """For how long a sensor that is at fault may have misled the estimate."""
        found = self.diagnosis.finding
        if self.integrity.sign.seems_reversed:
            return math.inf
        if found and found.misleads and found.lasts and (self.diagnosis.confirmed or found.moves):
            return FIT_WINDOWS * self.buffer.span_s if Culprit.FLOOR in found.culprits else math.inf
        return FIT_WINDOWS * self.buffer.span_s if self._misled else 0.0

    def refuses(self, kind: str) -> bool:
        """Whether the latest odometry or altitude was not believed."""
        by_track = self.track is not None and self.track.refuses(kind)
        return (
            by_track
            or self.odometer.refused.get(kind, False)
            or kind in self.isolation.suspensions.kinds
        )

    def take_hint(self, hint: PoseHint, replaces_imu_heading: bool) -> None:
        if replaces_imu_heading:
            self.buffer.forget(ORIENTATION)
        if 0 < hint.heading_stddev_rad < math.pi:
            self.reference.set_heading(hint.heading_rad, max(hint.heading_stddev_rad, 1e-6))
        self.acquisition.take_hint(hint)
        self._switch({Condition.POSE_HINT})

    def recall(self, pose: PoseHint, settings: Settings) -> None:
        """Where the vehicle was at the end of its last run. It holds only if the ranges agree."""
        measured = settings.initial_heading is not None or settings.tag_spread_m > 0
        if has_heading := 0 < pose.heading_stddev_rad < math.pi and not measured:
            # The vehicle may have been turned since, so only a lone beacon's track rests on it.
            unproven = len(settings.beacon_ids) != 1
            self.reference.set_heading(pose.heading_rad, pose.heading_stddev_rad, unproven)
        of_imu = add(pose.position_map, (0.0, 0.0, settings.imu.mounting_position[2]))
        self.acquisition.take_hint(pose._replace(position_map=of_imu), Recall(has_heading))

    def forget_beacons(self, beacons: Set[str]) -> None:
        """Drop their ranges so far, and all that was learnt of them."""
        self.buffer.forget_beacons(beacons)
        self.acquisition.restart()
        if self.track is not None:
            self.track.review(beacons)
        self.isolation.forget(beacons, self.track)

    def outlasts(self, beacons: Set[str], moved: Set[str], axes: int) -> bool:
        """Whether it can go on. With no beacon to spare, `moved` ones may have misled it."""
        heard, unused = self.integrity.ranges.beacons(), set(self.isolation.suspects)
        if moved.isdisjoint(heard - unused):
            return not heard or not heard <= beacons
        return len(heard - beacons - unused) - self.excitation.differenced > axes

    def advance(self, step: Step) -> list[RangeRecord]:
        """One step of everything. Returns the ranges as the published filter saw them."""
        dt, reference = step.increment.dt, self.reference
        reference.advance(step)
        travel = self.odometer.advance(step)
        self._odometric |= travel is not None
        if step.gap:
            self._switch({Condition.IMU_GAP})
        records = self._advance_augmented(step, travel)
        if self.track is not None:
            records = self.track.advance(step)
        blocked = self.track.blocked() if self.track else {}
        self.buffer.append(step, reference.attitude, reference.acceleration, travel, blocked)
        self._unaided_s = 0.0 if records else self._unaided_s + dt
        found = self.acquisition.advance(step)
        confirmed = None if self.reason else self.track
        if self.acquisition.drops_recall(reference.still or step.standing, confirmed):
            self.refused_recall = True
            reference.forget_heading()
            self._switch({Condition.POSE_HINT})
        elif isinstance(found, Track):
            self._accept(found)
            self._prove_heading()
        elif found is not None and self.mode is Mode.ACQUIRING:
            self.reason = found
        self._review_in_s -= dt
        if self._review_in_s <= 1e-9:
            self._review(step)
            self._review_in_s = _REVIEW_INTERVAL_S
        source = self.track or self.augmented
        records += self._watch(step, source, blocked) if source else []
        enough = self.excitation.beacons_heard > step.settings.axes
        self.isolation.advance(step, self.track, self.reason is Reason.NO_FIT, enough)
        self._misled = self.isolation.misleads(self.track if self.mode is Mode.TRACKING else None)
        if self.track and self.track.monitor.refuted:
            self._switch({Condition.REFUTED})
        return records

    def estimate(self, step: Step, last: Estimate | None) -> Estimate | None:
        """The track's, or else the augmented filter's."""
        if (source := self.track or self.augmented) is None:
            return None
        state, own, integrity = self._state, source.covariance(), self.integrity
        if recalled := self.track and self.reference.unproven_turn(state.attitude):
            # The position stays the antenna's, so that it holds even if this heading is wrong.
            turn = from_rotvec(0.0, 0.0, recalled[0])
            state = replace(state, attitude=multiply(turn, state.attitude))
        if own is not self._covariance:
            track, height_m2, self._covariance = self.track, integrity.dilution.variance_m2, own
            arm_m, mirror = (track.unknown_arm_m, track.mirror) if track else (0.0, None)
            if recalled:
                own = own.copy()
                own[HEADING, HEADING] = recalled[1]
            covariance = base_covariance(step, state, own, integrity.common.covariance)
            self.spread = spread_of(covariance, state.position, arm_m, mirror, height_m2)
        covariance, bounds = self.spread.covariance.copy(), self.spread.bounds
        objections = integrity.objections
        xyz = self._distrust(step, objections.xyz, bounds.xyz_m, bool(last and last.trusted_xyz))
        xy = xyz and self._distrust(
            step, objections.xy, bounds.xy_m, bool(last and last.trusted_xy)
        )
        if xy is None and xyz in _VAGUE and covariance[2, 2] > covariance[:2, :2].trace():
            xyz = Reason.NO_HEIGHT
        limit_rad = step.settings.health.max_heading_error
        limit_rad *= HYSTERESIS if last and last.trusted_heading else 1.0
        # A position that is merely vague leaves the heading as good as its variance says.
        sound = xy is None or (self.reason is None and xy in (*_VAGUE, Reason.NO_RANGES))
        aligned = sound and not self._misled and heading_bound_rad(covariance) <= limit_rad
        if xy is not None:
            position = integrity.ranges.within_reach(state, step.settings, self.isolation.suspects)
            if position is not state.position:
                shift = np.subtract(position, state.position)
                state = replace(state, position=position)
                covariance[POSITION, POSITION] += np.outer(shift, shift)
        pe = (self.excitation.level, self.excitation.ok)
        radii = base_radii(step, covariance, integrity.protection(state.position))
        radii = UNBOUNDED if xy is Reason.FAULTY else radii  # They rest on the velocity.
        bias_m = self.calibration.range_bias_m
        return estimate_of(step, state, covariance, bias_m, pe, Doubts(xy, xyz), aligned, radii)

    def _watch(
        self, step: Step, source: Track | Standby, blocked: Collection[str]
    ) -> list[RangeRecord]:
        """Let the integrity monitor follow the published filter. Returns the excluded ranges."""
        state, track = source.state(), self.track
        self._state, lost = state, track is None or track.monitor.contradicted
        if (covariance := source.covariance()) is not self._covariance:
            self.calibration = source.calibration()
        self.integrity.follow(step, state, covariance, lost, blocked)
        for each in step.measurements:
            if gives_height(each.model) and track is not None and not track.refuses(ALTITUDE):
                self.integrity.believe_height(each)
        if self.integrity.due:
            self._test(step, state)
        records: list[RangeRecord] = []
        for each in (each for each in step.excluded if each.model.name == RANGE):
            now = Rewound(state.position, state.velocity, matrix_rows(state.attitude))
            y = each.value - (h := each.predict(now)).value
            if each.reference:
                both = link_records(each, h, (y, -y), each.variance, (False, False))
                records += (one for one in both if one.beacon in self.isolation.excluded)
            else:
                records.append(each.record(y - self.calibration.range_bias_m, each.variance, False))
        return records

    def _test(self, step: Step, state: State) -> None:
        track, integrity, settings = self.track, self.integrity, step.settings
        scaled = track.scale_evidence() if track else Evidence()
        integrity.common.weigh(scaled, state.velocity, step.smoothing_s)
        if track is not None:
            integrity.learn_from(track.monitor, settings)
        tracked = track is not None
        mirrored = track is not None and track.mirror is not None
        integrity.test(settings, state.position, self.calibration, tracked, mirrored)
        self._covariance = np.zeros(0)  # What the test found changes the spread.
        self.isolation.follow_separation(track, self.excitation.beacons_heard > settings.axes)

    def _distrust(
        self, step: Step, objection: Reason | None, bound_m: float, was_trusted: bool
    ) -> Reason | None:
        """Why the published position is not trusted: the most telling reason."""
        settings, excitation = step.settings, self.excitation
        common = self.integrity.common
        objection = objection or (self.track.objection() if self.track else None)
        if step.gap:
            return Reason.IMU_GAP if settings.has_imu else Reason.ODOMETRY_GAP
        if self._misled:
            return Reason.FAULTY
        if objection is not None:
            return objection
        if self._unaided_s > 2.0 * settings.sensor_timeout + 3.0 * self.buffer.range_interval_s:
            return Reason.NO_RANGES
        reason = self.reason
        if settings.estimator == "augmented" and self.augmented is not None and excitation.ok:
            reason = self.augmented.objection()
        if reason is None:
            limit_m = settings.health.max_position_error * (HYSTERESIS if was_trusted else 1.0)
            if bound_m <= limit_m:
                aided = settings.two_d_mode or bool(self.track and self.track.aids(False))
                checked = was_trusted or not aided or self.diagnosis.is_current()
                return None if checked else Reason.CHECKING
            unseen = error_bound_m(common.covariance) > bound_m / math.sqrt(2.0)
            if unseen or not self.turns_about_beacon():
                return common.reason if unseen else Reason.UNCERTAIN
            reason = Reason.UNCERTAIN
        if reason is Reason.UNCERTAIN and self.turns_about_beacon():
            return Reason.TURNING
        if excitation.lone_beacon and self.heading_offset_rad() is None:
            return Reason.NO_HEADING
        if reason in (Reason.SEARCHING, Reason.UNCERTAIN) and not excitation.ok:
            flat = excitation.beacons_heard == 1 and excitation.directions == settings.axes - 1
            return Reason.MIRROR if flat else Reason.UNEXCITED
        return reason

    def _advance_augmented(self, step: Step, travel: Travel | None) -> list[RangeRecord]:
        ranges, interval_ns = [], _STANDBY_INTERVAL_NS * self.excitation.beacons_heard
        lost = self.track is None or self.track.monitor.refuted
        wanted = lost or (travel is not None and self.mode is not Mode.TRACKING)
        for each in step.measurements:
            due = wanted or each.stamp_ns >= self._standby_due_ns.get(each.source, 0)
            if due and each.model.name == RANGE:
                self._standby_due_ns[each.source] = each.stamp_ns + interval_ns
                ranges.append(each)
        differenced = self.excitation.differenced
        if ranges and ranges[0].reference and self.augmented is None:
            differenced = True
        if ranges and differenced and not isinstance(self.augmented, FirstFix):
            recent = self.integrity.ranges
            self.augmented = FirstFix(step.settings, self.reference, ranges[0], recent)
        plain = [each for each in ranges if not each.reference]
        if isinstance(self.augmented, FirstFix) and (differenced or not plain):
            self.augmented.predict(step, travel)
            return [k for each in ranges if not self.track for k in self.augmented.update(each)]
        ranges, odometric = plain, travel is not None or step.settings.driver == "odometry"
        kind = OdometryFilter if odometric else AugmentedFilter
        if ranges and (not isinstance(self.augmented, kind) or self.augmented.needs_restart()):
            self.augmented = kind(step.settings, self.reference, ranges[0])
        if self.augmented is None or isinstance(self.augmented, FirstFix):
            return []
        self.augmented.predict(step, travel)
        return list(map(self.augmented.update, ranges))

    def _switch(self, conditions: Collection[Condition], may_restart: bool = True) -> None:
        """Take the transition that these conditions call for, with all that it entails."""
        if (row := transition(self.mode, conditions)) is None:
            return
        before, self.mode, self.reason = self.mode, row.targets[self.mode], row.reason
        if may_restart and row.urgent and (self.mode is not before or self.mode is Mode.ACQUIRING):
            self.acquisition.restart()
        if row.condition is Condition.QUATERNION_REFUSED:
            # Either the gyro or the quaternion is wrong, so neither heading can be kept.
            self.quaternion_faults += 1
            self.reference.forget_heading()
            self.buffer.forget(ORIENTATION)
        if self.mode is Mode.ACQUIRING:
            self.track = None

    def _review(self, step: Step) -> None:
        if (augmented := self.augmented) is None:
            return
        settings, buffer, track = step.settings, self.buffer, self.track
        aligned = track is not None and track.filter.motion.heading_known
        self._skipped = aligned and not self._skipped  # Such a track can wait for the next.
        if not self._skipped:
            buffer.adapt(step.stamp_ns)
            window = buffer.last(buffer.span_s)
            heading_rad, ignored = self.heading_offset_rad(), self.isolation.suspects
            self.excitation.update(settings, window, heading_rad, ignored, self._state.position)
            augmented.maintain()
        conditions = track.conditions(self.excitation.mirror_plane) if track else set()
        if track is not None:
            track.reflect_on(self.excitation.mirror_plane)
            self.acquisition.learn_from(track.monitor)
            if track.monitor.refuted and _outdoes(augmented, track):
                conditions.add(Condition.OUTDONE)
        self._switch(conditions)
        if track is not None:
            self._remember_heading(track, step.standing or self.reference.calm)
        if settings.estimator == "refined" and (goal := self._goal(conditions)) is not None:
            asked = goal in (Goal.FIND, Goal.CONFIRM) or self.excitation.odometric
            asked |= self.excitation.differenced
            sources = [each.guesses for each in (self.track, augmented if asked else None) if each]
            self.acquisition.consider(
                settings, goal, sources, self.reference, self.isolation.suspects
            )

    def _goal(self, conditions: Collection[Condition]) -> Goal | None:
        if self.track is None or self.track.monitor.refuted:
            return Goal.FIND
        if self.track.monitor.contradicted:
            return None  # A blockage, which a new track would not know of.
        if self.mode is Mode.VERIFYING:
            return Goal.IMPROVE if Condition.UNCERTAIN in conditions else Goal.CONFIRM
        if self.track.mirror:
            return Goal.CONFIRM
        if self.track.filter.motion.heading_known:  # It loses the heading if all tags but one fail.
            return Goal.CONFIRM if heading_bound_rad(self.track.filter.P) > math.pi else None
        # A first fit is too brief to show a blockage from the start, so one at rest is repeated.
        at_rest = Goal.IMPROVE if self.track.youth > 0 else None
        return Goal.HEADING if self.excitation.shows_heading else at_rest

    def _remember_heading(self, track: Track, at_rest: bool) -> None:
        """A vehicle that was lost in motion may have been turned, which several beacons show."""
        filter_, monitor = track.filter, track.monitor
        if monitor.refuted and self.excitation.beacons_heard > 1 and not at_rest:
            self.reference.forget_heading()
        elif filter_.motion.heading_known and not (self.reason or monitor.contradicted):
            self.reference.adopt_heading(filter_.state.attitude, filter_.P.item(HEADING, HEADING))

    def _prove_heading(self) -> None:
        """Once motion has shown the heading, a recalled one counts only if it agrees."""
        if (track := self.track) is None or not track.filter.motion.heading_known:
            return
        if recalled := self.reference.unproven_turn(track.filter.state.attitude):
            track.fuse_heading(*recalled)
            self.reference.forget_heading()

    def _accept(self, found: Track) -> None:
        """Choose between a fit's track and the one there is, and review the choice at once."""
        old, plane = self.track, self.excitation.mirror_plane
        if found.monitor.contradicted or found.monitor.refuted:
            return
        if old is not None and old.outlasts(found):
            found = old
        unsure = found.conditions(plane) & {Condition.UNCERTAIN, Condition.NEAR_MIRROR}
        agrees = old is not None and found.agrees_with(old)
        if old is not None and self.acquisition.goal is Goal.HEADING:
            # It confirms nothing, but it may have come upon a better solution.
            if agrees and found.filter.motion.heading_known and Condition.UNCERTAIN not in unsure:
                self.track = found.succeed(old)
            if agrees or not found.is_far_from(old):
                return
        elif old and unsure and not (agrees or old.monitor.contradicted or old.monitor.refuted):
            return
        self.track_id += not (agrees or (old is not None and old.has_as_image(found)))
        self.integrity.expect_new_track(jumps=not agrees)
        if not agrees:
            self.diagnosis.schedule.expire()
            if old is not None and self.excitation.differenced and found.is_far_from(old):
                # Its echoes let a track bear any fault but a gross one, which is then past.
                self.diagnosis.forget(self.acquisition.forget_earlier())
        self.track = found.succeed(old) if old is not None and agrees else found
        self.track.reflect_on(plane)
        self._switch({Condition.FIT_CONFIRMS})
        self._switch(self.track.conditions(plane), may_restart=False)


def _outdoes(augmented: Standby, track: Track) -> bool:
    """Whether it explains the ranges that the track does not, and is clearly elsewhere."""
    if not track.monitor.contradicted or augmented.objection() is not None:
        return False
    apart_m = math.dist(augmented.state().position, track.state().position)
    return error_bound_m(augmented.covariance()) < apart_m
