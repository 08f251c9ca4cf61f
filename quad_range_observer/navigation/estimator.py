"""Runs both stages, and decides which one speaks and whether it is to be trusted."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from quad_range_observer.navigation.acquisition.multistart import Seed
from quad_range_observer.navigation.acquisition.scheduler import Aim, Finder, Finding
from quad_range_observer.navigation.augmented.vehicle_filter import AugmentedStage
from quad_range_observer.navigation.geometry import Array, inverse, multiply, twist
from quad_range_observer.navigation.health.excitation import ExcitationMonitor
from quad_range_observer.navigation.health.trust import (
    HYSTERESIS,
    Reason,
    error_bound_m,
    near_mirror,
    outside_bounds,
)
from quad_range_observer.navigation.motion.attitude_reference import Reference
from quad_range_observer.navigation.results import RangeRecord
from quad_range_observer.navigation.samples import PoseHint
from quad_range_observer.navigation.settings import Settings
from quad_range_observer.navigation.timeline.step import Step
from quad_range_observer.navigation.timeline.window import Window
from quad_range_observer.navigation.tracking.filter import HEADING
from quad_range_observer.navigation.tracking.track import Track

_REVIEW_INTERVAL_S = 0.5
_SEARCH_AFTER_S = 1.5
_DISPUTE_CHI_SQUARED = 40.0
_DISPUTE_S = 3.0
_STILL_M_S = 0.15
_AUGMENTED_MISFIT = 3.0
_AUGMENTED_SETTLES_S = 2.0


class Supervisor:
    """A track is trusted only after a search has shown it to be the one solution.

    `lapse` is why that no longer holds. Only another search clears it.
    """

    def __init__(self, settings: Settings, beacons: Iterable[str]) -> None:
        self.settings = settings
        self.reference = Reference(settings)
        self.window = Window(settings, beacons)
        self.excitation = ExcitationMonitor(settings)
        self.augmented: AugmentedStage | None = None
        self.track: Track | None = None
        self.lapse: Reason | None = Reason.SEARCHING
        self.suspects: list[str] = []
        # Changes when a track is replaced by one that does not continue it.
        self.lineage = 0
        self.quaternion_faults = 0
        self._finder = Finder(settings, self.window, self.reference)
        self._review_in_s = 0.5 * _REVIEW_INTERVAL_S
        self._review_interval_s = _REVIEW_INTERVAL_S
        self._unaided_s = 0.0
        self._disputed_s = 0.0
        self._blind = False

    @property
    def beacons_heard(self) -> int:
        return self.excitation.beacons_heard

    def is_still(self) -> bool:
        """The IMU cannot tell rest from a cruise, so the track is asked too."""
        return self.reference.still and (
            self.track is None or math.hypot(*self.track.filter.state.velocity) < _STILL_M_S
        )

    def retune(self, settings: Settings) -> None:
        filter_ = None if self.track is None else self.track.filter
        for part in (self, self.reference, self.excitation, self._finder, self.augmented, filter_):
            if part is not None:
                part.settings = settings

    def take_hint(self, hint: PoseHint) -> None:
        if 0 < hint.heading_stddev_rad < math.pi:
            self.reference.set_heading(hint.heading_rad, max(hint.heading_stddev_rad, 1e-6))
        self._finder.take_hint(hint)
        # The search starts afresh from what the user says.
        self.track, self.lapse = None, Reason.SEARCHING

    def advance(self, step: Step) -> list[RangeRecord]:
        """One step of everything. Returns the ranges as the published stage saw them."""
        self._blind, dt = step.blind, step.increment.dt
        self.reference.advance(step)
        self.window.append(step, self.reference)
        records = self._advance_augmented(step)
        if step.blind:
            self._lose_track(Reason.SEARCHING)
        elif self.track is not None:
            records = self.track.advance(step)
        self._unaided_s = 0.0 if records else self._unaided_s + dt
        if (finding := self._finder.advance(step)) is not None:
            self._accept(finding)
        self._review_in_s -= dt
        if self._review_in_s <= 1e-9:
            self._review(step)
            calm = self.lapse is None and self.excitation.mirror_plane is None
            self._review_in_s = self._review_interval_s = _REVIEW_INTERVAL_S * (2 if calm else 1)
        return records

    def doubt(self, covariance: Array, trusted: bool) -> Reason | None:
        """Why the published position is not trusted, given whether the last one was."""
        track, settings = self.track, self.settings
        if self._blind:
            return Reason.IMU_GAP
        if track is not None and track.unsettled:
            return Reason.CONTRADICTED
        if self._unaided_s > 2.0 * settings.sensor_timeout + 3.0 * self.window.range_interval_s:
            return Reason.NO_RANGES
        if track is not None and track.misaligned_s:
            return Reason.MISALIGNED
        lapse = self.lapse if settings.estimator == "refined" else self._augmented_lapse()
        if lapse is None:
            limit_m = settings.health.max_position_error * (HYSTERESIS if trusted else 1.0)
            return None if error_bound_m(covariance) <= limit_m else Reason.UNCERTAIN
        if self.excitation.beacons_heard == 1 and self.heading_offset_rad() is None:
            return Reason.NO_HEADING
        if lapse in (Reason.SEARCHING, Reason.UNCERTAIN) and not self.excitation.ok:
            flat = self.beacons_heard == 1 and self.excitation.directions == 2 - settings.two_d_mode
            return Reason.MIRROR if flat else Reason.UNEXCITED
        return lapse

    def heading_offset_rad(self) -> float | None:
        """The turn from the reference frame to the map, by whoever knows it."""
        track = self.track
        if track is not None and track.filter.heading_known and not self.reference.absolute:
            return twist(multiply(track.filter.state.attitude, inverse(self.reference.attitude)))
        return self.reference.heading_offset_rad()

    def _augmented_lapse(self) -> Reason | None:
        stage = self.augmented
        if stage is None or stage.age_s < _AUGMENTED_SETTLES_S or not self.excitation.ok:
            return Reason.SEARCHING
        return Reason.NO_FIT if stage.misfit > _AUGMENTED_MISFIT else None

    def _advance_augmented(self, step: Step) -> list[RangeRecord]:
        stage = self.augmented
        if step.sightings and (stage is None or stage.broken()):
            stage = self.augmented = AugmentedStage(
                self.settings, self.reference, step.sightings[0]
            )
        if stage is None:
            return []
        stage.predict(step)
        return list(map(stage.update, step.sightings))

    def _review(self, step: Step) -> None:
        window, track = self.window, self.track
        window.adapt(step.stamp_ns)
        self.suspects = track.suspects() if track else []
        ignored = [window.beacon_numbers[beacon] for beacon in self.suspects]
        self.excitation.update(window.last(window.span_s), self.heading_offset_rad(), ignored)
        if self.augmented is None:
            return
        self.augmented.maintain()
        if self.settings.estimator != "refined":
            return
        if track is not None:
            self._review_track(track, self.augmented, step)
        track = self.track
        seeds: list[Seed] = []
        if track is not None:
            seeds.append((track.filter.state.position, track.filter.state.velocity))
        if track is not None and track.contradicted_s and not self._finder.since:
            return  # A blockage, which a new track would not know of.
        if track is not None and track.lapse() is Reason.UNCERTAIN and not self._finder.since:
            # No search can confirm so vague a track. One now and then may still better it.
            self._finder.consider(step, self.excitation, seeds, Aim.IMPROVE)
        elif track is None or self.lapse is not None or self._finder.since:
            seeds.append(self.augmented.state()[:2])
            aim = Aim.FIND if track is None or self._finder.since else Aim.CONFIRM
            self._finder.consider(step, self.excitation, seeds, aim)
        elif not track.filter.heading_known:
            self._finder.consider(step, self.excitation, seeds, Aim.HEADING)

    def _review_track(self, track: Track, augmented: AugmentedStage, step: Step) -> None:
        filter_, excitation = track.filter, self.excitation
        position, covariance = filter_.state.position, filter_.covariance
        # If the vehicle was carried off, what came before is of no use.
        carried = track.contradicted_s > _SEARCH_AFTER_S and (track.refuted or not track.supported)
        if carried and not self._finder.since:
            self._finder.since = self.window.count - int(track.contradicted_s / step.increment.dt)
            self._finder.hurry()
        elif self._finder.since and (
            track.unanimous_s > _SEARCH_AFTER_S or not (self.lapse or track.contradicted_s)
        ):
            self._finder.since = 0
            self._finder.hurry()
        if (fault := track.fault()) is not None:
            if fault is Reason.MISALIGNED:
                # Either the gyro or the quaternion is wrong, so neither heading can be kept.
                self.quaternion_faults += 1
                self.reference.fix = None
                self._finder.hurry()
            self._lose_track(fault)
        elif (lapse := track.lapse()) is not None:
            self._lapse(lapse)
        elif outside_bounds(self.settings, position, covariance.diagonal()[:3]):
            self._lapse(Reason.OUT_OF_BOUNDS)
        elif self._disputed(track, augmented):
            self._lapse(Reason.CONTRADICTED)
        elif near_mirror(position, covariance, excitation.mirror_plane):
            self._lapse(Reason.MIRROR)
        elif self.lapse is None and filter_.heading_known and not track.contradicted_s:
            self._remember_heading(track)

    def _remember_heading(self, track: Track) -> None:
        """Few beacons cannot find the heading again after a loss. Many can, and unbiased."""
        if self.excitation.beacons_heard > 1:
            self.reference.fix = None
        else:
            variance = float(track.filter.covariance[HEADING, HEADING])
            self.reference.adopt_heading(track.filter.state.attitude, variance)

    def _disputed(self, track: Track, augmented: AugmentedStage) -> bool:
        """Whether the augmented filter, which has no false minima, has long been elsewhere."""
        offset = np.subtract(track.filter.state.position, augmented.state()[0])
        far = (
            math.hypot(*offset) > self.settings.health.max_position_error
            # Unlike the track, it does not withstand a blocked line of sight.
            and track.unanimous_s > self.window.span_s
            and self._augmented_lapse() is None
        )
        if far:
            covariance = augmented.covariance()[:3, :3] + track.filter.covariance[:3, :3]
            far = offset @ np.linalg.solve(covariance, offset) > _DISPUTE_CHI_SQUARED
        self._disputed_s = self._disputed_s + self._review_interval_s if far else 0.0
        return self._disputed_s >= _DISPUTE_S

    def _lapse(self, doubt: Reason) -> None:
        if self.lapse is None and doubt is not Reason.UNCERTAIN:
            self._finder.hurry()
        if self.lapse is not Reason.CONTRADICTED:
            self.lapse = doubt

    def _lose_track(self, doubt: Reason) -> None:
        if self.lapse is None or self._blind:
            self._finder.hurry()
        self.track, self.lapse = None, doubt

    def _accept(self, finding: Finding) -> None:
        found, old = finding.outcome, self.track
        if isinstance(found, Reason):
            if old is None:
                self.lapse = found
            return
        if found.contradicted_s:
            return
        agrees = old is not None and found.agrees_with(old)
        if finding.aim is Aim.HEADING:
            if agrees and found.filter.heading_known and found.lapse() is None:
                self._replace_track(found, continues=True)
            return
        lapse, plane = found.lapse(), self.excitation.mirror_plane
        if near_mirror(found.filter.state.position, found.filter.covariance, plane):
            lapse = lapse or Reason.MIRROR
        if old is not None and not (agrees or old.contradicted_s or old.refuted):
            # Two tracks that both explain the latest ranges: only a second search settles it.
            if lapse is None:
                self._replace_track(found, continues=False)
                self.lapse = Reason.MIRROR
            return
        if old is None or not agrees or not old.knows_more_than(found):
            self._replace_track(found, continues=agrees)
        if self._disputed_s >= _DISPUTE_S and agrees and self.augmented is not None:
            self.augmented.discredit()
        self.lapse, self._finder.since, self._disputed_s = lapse, 0, 0.0

    def _replace_track(self, track: Track, continues: bool) -> None:
        if continues and self.track is not None:
            track.age_s = self.track.age_s
        self.track = track
        self.lineage += not continues
