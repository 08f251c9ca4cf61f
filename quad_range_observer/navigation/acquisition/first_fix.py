"""With differences: the position that the latest ones give by themselves, until there is a track.

It stands in for the augmented filter, since no square of a difference is quadratic in the state.
"""

from __future__ import annotations

import math

import numpy as np

from ...geometry.rotation import from_rotvec, matrix_rows, multiply
from ...geometry.vectors import ZERO, Array, Vector, as_vector
from ..health.recent_ranges import RecentRanges
from ..health.trust import Reason
from ..layout import POSITION
from ..measurements.difference import link_records
from ..measurements.model import GATE_SIGMAS, Measurement
from ..motion.attitude_reference import AttitudeReference
from ..motion.model import Rewound
from ..results import RangeRecord
from ..settings import Settings
from ..state import FLAT_VARIANCE, ROUGH_TILT_RAD2, Calibration, State
from ..timeline.step import Step, Travel

_HOLD_S = 0.25  # A vehicle moves by a few ranges' errors in this time.
_SPEED_M_S = 3.0  # The stddev of a velocity that is not known.
_REACH = 10.0  # In spans of the beacons. From further off, differences give only a bearing.


class FirstFix:
    """Of several positions that fit it gives the best, with a covariance that covers them all.

    With too few beacons it gives their middle. It knows no velocity.
    """

    def __init__(
        self,
        settings: Settings,
        reference: AttitudeReference,
        first: Measurement,
        recent: RecentRanges,
    ) -> None:
        self._settings, self._reference, self._recent = settings, reference, recent
        self._due_s = 0.0
        self._place_amid(np.array([link.beacon_map for link in first.geometries]))

    def predict(self, step: Step, travel: Travel | None) -> None:
        self._settings = step.settings

    def update(self, measurement: Measurement) -> list[RangeRecord]:
        """It only reports, since the recent ranges are kept for it."""
        state = self._state_at(self._positions[0])
        h = measurement.predict(Rewound(state.position, ZERO, matrix_rows(state.attitude)))
        y, by = measurement.value - h.value, np.array(h.by_position)
        S = measurement.total_variance() + float(by @ self._covariance[POSITION, POSITION] @ by)
        used = bool(y * y < GATE_SIGMAS**2 * S)
        if not measurement.reference:
            return [measurement.record(y, S, used)]
        return list(link_records(measurement, h, (y / 2, -y / 2), S, (used, used)))

    def maintain(self) -> None:
        """Nothing accumulates."""

    def needs_restart(self) -> bool:
        return False

    def objection(self) -> Reason | None:
        return Reason.SEARCHING

    def calibration(self) -> Calibration:
        return Calibration()

    def state(self) -> State:
        self._refresh()
        return self._state_at(self._positions[0])

    def guesses(self) -> list[State]:
        self._refresh()
        places, apart_m = self._positions, self._settings.range.stddev
        return [
            self._state_at(each)
            for number, each in enumerate(places)
            if all(math.dist(each, other) > apart_m for other in places[:number])
        ]

    def covariance(self) -> Array:
        self._refresh()
        return self._covariance

    def _refresh(self) -> None:
        settings, recent = self._settings, self._recent
        if recent.clock_s < self._due_s or not recent.forget_silent():
            return
        self._due_s = recent.clock_s + _HOLD_S
        snapshot = recent.interpolated(self._positions[0], settings)
        if not snapshot.beacons:
            return
        span_m = self._place_amid(snapshot.beacons_map)
        if snapshot.distances < settings.axes:
            return
        fixes = snapshot.solutions(settings)
        offsets = fixes.positions - fixes.positions[0]
        if math.dist(fixes.positions[0], self._positions[0]) < _REACH * span_m:
            # What the best one leaves unexplained is noise that was not allowed for.
            noise = max(fixes.costs[0] / (snapshot.distances - settings.axes + 1), 1.0)
            odds = np.exp((fixes.costs[0] - fixes.costs) / (2.0 * noise))
            P = noise * fixes.covariances[0] + (offsets.T * odds) @ offsets / odds.sum()
            moved_m = snapshot.slack_m + _SPEED_M_S * _HOLD_S / 3
            self._set(fixes.positions, (P + P.T) / 2 + moved_m**2 * np.eye(3))

    def _place_amid(self, beacons_map: Array) -> float:
        """Returns their span."""
        span_m = math.hypot(*np.ptp(beacons_map, axis=0)) + 1.0
        self._set(beacons_map.mean(axis=0)[None], (_REACH * span_m / 3) ** 2 * np.eye(3))
        return span_m

    def _set(self, positions: Array, P: Array) -> None:
        settings, positions = self._settings, positions.copy()
        heading_rad2 = self._reference.heading_variance_rad2()
        self._covariance = np.diag(
            [0.0] * 3 + [_SPEED_M_S**2] * 3 + [ROUGH_TILT_RAD2] * 2 + [heading_rad2]
        )
        self._covariance[POSITION, POSITION] = P
        if settings.two_d_mode:
            positions[:, 2], self._covariance[2], self._covariance[:, 2] = settings.height, 0.0, 0.0
            self._covariance[[2, 5], [2, 5]] = FLAT_VARIANCE
        self._positions = [as_vector(each) for each in positions]

    def _state_at(self, position_map: Vector) -> State:
        to_map = from_rotvec(0.0, 0.0, self._reference.heading_offset_rad() or 0.0)
        attitude = multiply(to_map, self._reference.attitude)
        return State(position_map, ZERO, attitude, {}, np.zeros(0))
