"""One running solution of the second stage, with the checks that keep it honest."""

from __future__ import annotations

import math

import numpy as np

from quad_range_observer.navigation.geometry import Array, Quaternion, inverse, multiply, to_rotvec
from quad_range_observer.navigation.health.beacon_monitor import Persistence, Witness
from quad_range_observer.navigation.health.trust import Reason, curvature_is_mild, error_bound_m
from quad_range_observer.navigation.motion.attitude_reference import (
    ROUGH_TILT_RAD2,
    UNKNOWN_HEADING_RAD2,
    tilt_correction,
)
from quad_range_observer.navigation.results import RangeRecord
from quad_range_observer.navigation.timeline.step import Sighting, Step
from quad_range_observer.navigation.tracking.filter import (
    FIRST_WANDER,
    HEADING,
    RANGE_BIAS,
    ErrorStateFilter,
)

# A blocked line of sight only ever lengthens a range. A short one more likely shows our own error.
_GATE_LONG, _GATE_SHORT = 4.0, 8.0
_FULL_WEIGHT_LONG, _FULL_WEIGHT_SHORT = 1.8, 2.5
_ORIENTATION_INTERVAL_S = 0.5
_REVIEW_INTERVAL_S = 1.0
_HEADING_LOST_RAD2 = 0.6**2
# The curvature of a range errs the same way for many samples, so it does not average out.
_CURVATURE_PERSISTENCE = 5.0
_LAPSE_AFTER_S, _LOST_AFTER_S = 5.0, 12.0
_YOUNG_S = 10.0
_NEWBORN_INFLATION, _MATURE_WINDOWS = 1.0, 1.25
_VAGUE_SETBACK_S = 4.0
_FORGOTTEN_S = 30.0
_LONGEST_PROBATION_S = 1.5
_LAPSE_BOUND = 2.0
_AGREEMENT_CHI_SQUARED = 20.0


def published_covariance(covariance: Array, heading_known: bool) -> Array:
    """That of position, velocity and attitude."""
    motion = covariance[:9, :9].copy()
    if not heading_known:
        motion[range(6, 9), range(6, 9)] = (ROUGH_TILT_RAD2, ROUGH_TILT_RAD2, UNKNOWN_HEADING_RAD2)
    return motion


class Track:
    """An ErrorStateFilter that gates its ranges, and counts refusals as evidence against itself.

    `contradicted_s` is how long too many beacons have disagreed for the rest to outvote them.
    `unanimous_s` is how long none has disagreed. A contradicted track is still `supported` if
    any beacon agrees, and `refuted` for good if one reads short.
    """

    def __init__(
        self, filter_: ErrorStateFilter, beacons: list[str], own_m2: float, wander_gain: float
    ) -> None:
        """`beacons` own the filter's first slots. `own_m2` is the variance of a beacon's error."""
        self.filter = filter_
        self.witnesses = {
            beacon: Witness(slot, Persistence(wander_gain), Persistence())
            for slot, beacon in enumerate(beacons)
        }
        self._seated = dict(self.witnesses)
        self._settles_at_s = 0.0
        # How long it has settled. Unlike the clock, it counts the tracks that it continues.
        self.age_s = 0.0
        self.contradicted_s = 0.0
        self._disagreement_m = 0.0
        self.misaligned_s = 0.0
        self.unanimous_s = 0.0
        self.supported = True
        self.refuted = False
        self._linear = True
        self._clock_s = 0.0
        self._orientation_due_s = 0.0
        self._review_due_s = 0.0
        self._own_m2 = own_m2
        for witness in self.witnesses.values():
            filter_.own_variances[witness.slot] = witness.variances_m2(own_m2)

    def advance(self, step: Step) -> list[RangeRecord]:
        self.prepare(step)
        self.filter.predict(step)
        return self.update(step)

    def prepare(self, step: Step) -> None:
        dt = abs(step.increment.dt)
        self._clock_s += dt
        self.age_s += dt
        self.unanimous_s += dt
        if self._clock_s >= self._review_due_s:
            self._review_due_s = self._clock_s + _REVIEW_INTERVAL_S
            self._review(step)
        if self.contradicted_s:
            self.contradicted_s += dt
            self._settles_at_s = self._clock_s + min(self.contradicted_s / 2, _LONGEST_PROBATION_S)

    def update(self, step: Step) -> list[RangeRecord]:
        due = self._clock_s >= self._orientation_due_s and self.filter.heading_known
        if due and step.orientation is not None:
            self._orientation_due_s = self._clock_s + _ORIENTATION_INTERVAL_S
            self._use_orientation(step, step.orientation)
        if not step.sightings:
            return []
        records = [self._use_range(sighting) for sighting in step.sightings]
        self._take_vote()
        return records

    @property
    def unsettled(self) -> bool:
        """Contradicted, or only just not: a wrong track's innovation passes through zero too."""
        return bool(self.contradicted_s) or self._clock_s < self._settles_at_s

    def lapse(self) -> Reason | None:
        """Why the track may have left the true solution, so that a search must confirm it."""
        if self.refuted or self.contradicted_s > _LAPSE_AFTER_S:
            return Reason.CONTRADICTED
        return Reason.UNCERTAIN if self._vaguer_than(_LAPSE_BOUND) else None

    def fault(self) -> Reason | None:
        """Why the track is of no more use."""
        if self.contradicted_s > _LOST_AFTER_S:
            return Reason.CONTRADICTED
        if self.misaligned_s > _LAPSE_AFTER_S:
            return Reason.MISALIGNED
        return Reason.UNCERTAIN if not self._linear and self._vaguer_than(1.0) else None

    def agrees_with(self, other: Track) -> bool:
        """In velocity too: a path and its mirror image meet where they cross the mirror."""
        ours, theirs = self.filter.state, other.filter.state
        offset = np.subtract(ours.position + ours.velocity, theirs.position + theirs.velocity)
        covariance = self.filter.covariance[:6, :6] + other.filter.covariance[:6, :6]
        return bool(offset @ np.linalg.solve(covariance, offset) < _AGREEMENT_CHI_SQUARED)

    def knows_more_than(self, fitted: Track) -> bool:
        """A filter remembers more than a window holds, but a fit is free of its linearisation."""
        ours, theirs = self.filter, fitted.filter
        return (
            not self.refuted
            and ours.heading_known >= theirs.heading_known
            and error_bound_m(ours.covariance) < 0.8 * error_bound_m(theirs.covariance)
        )

    def turn_back(self, inflation: float) -> None:
        """Make ready to run backward in time, over data that the track has already seen."""
        covariance = self.filter.covariance
        covariance *= inflation
        # No slow error is less known than it was before any data.
        kept = np.ones(len(covariance))
        kept[RANGE_BIAS + 1 :] = inflation**-0.5
        covariance *= np.outer(kept, kept)
        self.filter.correction.fill(0.0)

    def _vaguer_than(self, limits: float) -> bool:
        limit_m = self.filter.settings.health.max_position_error
        return not error_bound_m(self.filter.covariance) <= limits * limit_m

    def suspects(self) -> list[str]:
        """The beacons that have long disagreed, or need a large error of their own to agree."""
        if self.contradicted_s or len(self.witnesses) < 3:
            return []
        limit_m = 4.0 * math.sqrt(self._own_m2 + self.filter.settings.range.stddev**2 / 4)
        return [
            beacon
            for beacon, witness in self.witnesses.items()
            if witness.heard_s - witness.agreed_s > 2.0 or abs(self.wander_m(beacon)) > limit_m
        ]

    def wander_m(self, beacon: str) -> float:
        witness = self._seated.get(beacon)
        slow = self.filter.state.slow
        return 0.0 if witness is None else slow.item(FIRST_WANDER - RANGE_BIAS + 2 * witness.slot)

    def motion_covariance(self) -> Array:
        """The published part of the filter's covariance, with what that leaves out."""
        motion = published_covariance(self.filter.covariance, self.filter.heading_known)
        settings = self.filter.settings
        youth = 1.0 - self.age_s / settings.health.window / _MATURE_WINDOWS
        if youth > 0 and len(self.witnesses) <= 3 - settings.two_d_mode:
            # The position rests on biases that are still settling, and whose errors are too
            # large to act linearly.
            motion[:6, :6] *= 1.0 + _NEWBORN_INFLATION * youth
        if self.contradicted_s:
            motion[:3, :3] += self._disagreement_m**2 * np.eye(3)
        return motion

    def _seat(self, beacon: str) -> Witness:
        """A beacon takes a free slot, or that of the one longest unheard, which keeps its vote."""
        witness = self.witnesses.get(beacon)
        if witness is None:
            witness = Witness(0, Persistence(), Persistence(), self._clock_s, self._clock_s)
        witness.slot = len(self._seated)
        if witness.slot == len(self.filter.own_variances):
            oldest = min(self._seated, key=lambda name: self._seated[name].heard_s)
            witness.slot = self._seated.pop(oldest).slot
        self.witnesses[beacon] = self._seated[beacon] = witness
        self.filter.reset_slot(witness.slot, witness.variances_m2(self._own_m2))
        return witness

    def _use_range(self, sighting: Sighting) -> RangeRecord:
        witness = self._seated.get(sighting.beacon) or self._seat(sighting.beacon)
        witness.hear(self._clock_s)
        filter_ = self.filter
        expected_m, row, distance_m = filter_.predict_range(sighting, witness.slot)
        innovation = sighting.range_m - expected_m
        spread = filter_.covariance.dot(row)
        noise = sighting.variance_m2 + self._unmodelled_m2(row, distance_m, sighting.variance_m2)
        total = abs(float(row.dot(spread))) + noise
        ratio = innovation / math.sqrt(total)
        # A gate that widens while the track coasts must not let a lasting offset in.
        blocked = self.contradicted_s and witness.still_blocked(innovation, math.sqrt(noise))
        used = -_GATE_SHORT <= ratio <= _GATE_LONG and not blocked
        if used:
            excess = (ratio / _FULL_WEIGHT_LONG) ** 2 if ratio > 0 else -ratio / _FULL_WEIGHT_SHORT
            filter_.correct(spread, total * max(1.0, excess), innovation)
        if used and ratio >= -_GATE_LONG:
            witness.accept(ratio, sighting.variance_m2 / self._own_m2)
        else:
            witness.strike(innovation)
        if not witness.disagrees:
            witness.agreed_s = self._clock_s
        return RangeRecord(*sighting[:2], sighting.range_m, innovation, total, used)

    def _unmodelled_m2(self, row: Array, distance_m: float, range_m2: float) -> float:
        """An error e across the line of sight lengthens the range by e^2 / (2 r)."""
        (xx, xy, xz), (_, yy, yz), (_, _, zz) = self.filter.covariance[:3, :3].tolist()
        x, y, z = row[:3].tolist()
        along = x * x * xx + y * y * yy + z * z * zz + 2 * (x * y * xy + x * z * xz + y * z * yz)
        across = max(xx + yy + zz - along, 0.0)
        self._linear = curvature_is_mild(across, distance_m, math.sqrt(range_m2))
        curvature_m = across / (2.0 * distance_m + math.sqrt(across))
        variance = 2.0 * _CURVATURE_PERSISTENCE * curvature_m**2
        if not self.filter.heading_known:
            variance += math.hypot(*self.filter.settings.range.antenna_offset) ** 2
        return variance

    def _take_vote(self) -> None:
        agreeing, dissenters = 0, []
        for witness in self.witnesses.values():
            if self._clock_s - witness.heard_s <= 1.0 + 2.0 * min(witness.interval_s, 10.0):
                if witness.disagrees:
                    dissenters.append(witness)
                else:
                    agreeing += 1
        if not dissenters:
            self.contradicted_s = 0.0
            return
        self.unanimous_s = 0.0
        # A young track may owe its place to the very beacon that it believes.
        quorum = 3 - self.filter.settings.two_d_mode + (self._clock_s < _YOUNG_S)
        if agreeing < max(quorum, len(dissenters) + 1):
            self.supported = agreeing > 0
            self.contradicted_s = self.contradicted_s or 1e-9
            self._disagreement_m = max(abs(witness.offset_m) for witness in dissenters)
            self.refuted = self.refuted or any(witness.reads_short for witness in dissenters)
        else:
            self.contradicted_s = 0.0

    def _use_orientation(self, step: Step, orientation: Quaternion) -> None:
        filter_, attitude = self.filter, self.filter.state.attitude
        error = to_rotvec(
            multiply(orientation, inverse(attitude))
            if step.absolute
            else tilt_correction(attitude, orientation)
        )
        stddev = filter_.settings.imu.orientation_stddev
        # A quaternion lags a little, which shows most in a fast turn.
        share = 0.1**2 + (0.3 * math.hypot(*step.angular_rate_body)) ** 2
        own = float(filter_.covariance[6:9, 6:9].trace())
        if math.hypot(*error) ** 2 > 36.0 * (stddev**2 * (1.0 + share) + own) + 0.01**2:
            self.misaligned_s += _ORIENTATION_INTERVAL_S
        else:
            self.misaligned_s = 0.0
            filter_.correct_orientation(error, 3 if step.absolute else 2, share * stddev**2)

    def _review(self, step: Step) -> None:
        """Housekeeping that need not run at every step."""
        filter_, self._own_m2 = self.filter, step.wander_variance_m2
        filter_.covariance = 0.5 * (filter_.covariance + filter_.covariance.T)
        self.witnesses = {
            beacon: witness
            for beacon, witness in self.witnesses.items()
            if beacon in self._seated or self._clock_s - witness.heard_s < _FORGOTTEN_S
        }
        for witness in self._seated.values():
            filter_.rescale_slot(witness.slot, witness.variances_m2(self._own_m2))
        filter_.refresh_slow_noise(abs(step.increment.dt))
        # Ranges used while the track is vague are linearised badly, and undo its settling.
        aided = any(self._clock_s - each.heard_s < 0.5 for each in self._seated.values())
        if aided and self._vaguer_than(_LAPSE_BOUND):
            mature_s = _MATURE_WINDOWS * filter_.settings.health.window
            self.age_s = max(min(self.age_s, mature_s) - _VAGUE_SETBACK_S, 0.0)
        if filter_.covariance[HEADING, HEADING] > _HEADING_LOST_RAD2:
            filter_.heading_known = False
