"""How an augmented filter takes a range, and judges itself by those that it has taken."""

import numpy as np

from ...geometry.vectors import Array
from ..health.trust import Reason
from ..measurements.model import Measurement
from ..results import RangeRecord
from ..settings import Settings
from .lifted_filter import LiftedFilter

BEACON_RESPONSES = 8  # Further beacons share these, which only widens the covariance.
_GATE_SIGMAS = 4.5  # One sound range in 150000 is refused.
_LOCKED_OUT_SHARE = 0.6  # Outliers are a minority, so a filter that refuses more is wrong.
_SMOOTHING = 0.05  # The misfit and the refusals are averaged over about forty ranges.
_MOST_MISFIT, _SETTLES_S = 3.0, 2.0  # A sound misfit is 1, and so long gives those forty ranges.


class RangeGate:
    """`beacons` gives each one the column in which the filter keeps the response to its error."""

    def __init__(self, first: Measurement) -> None:
        self.beacons: dict[str, int] = {}
        self._misfit = self._refused_share = 0.0
        self._slow_m2, self._shift_m = first.slow_variance, first.link.beacon_stddev_m

    @property
    def locked_out(self) -> bool:
        """A gate must not keep a wrong filter from its ranges for good."""
        return self._refused_share > _LOCKED_OUT_SHARE

    def update(
        self, lifted: LiftedFilter, measurement: Measurement, row: Array, known: float, s2: float
    ) -> RangeRecord:
        """A range r of variance s^2 measures (r^2 - s^2) / 2 = `row` . z + `known`.

        That has the variance r^2 s^2 + s^4 / 2.
        """
        r, outputs = measurement.value, np.zeros(1 + BEACON_RESPONSES)
        s2 += max(measurement.link.beacon_stddev_m) ** 2
        slot = self.beacons.setdefault(measurement.source, len(self.beacons) % BEACON_RESPONSES)
        outputs[0], outputs[1 + slot] = (r * r - s2) / 2 - known, r
        y, S, used = lifted.update(row, outputs, s2 * (r * r + s2 / 2), _GATE_SIGMAS)
        self._refused_share += _SMOOTHING * ((not used) - self._refused_share)
        self._misfit += _SMOOTHING * (min(y * y / S, 9.0) - self._misfit)
        self._slow_m2, self._shift_m = measurement.slow_variance, measurement.link.beacon_stddev_m
        return measurement.record(y / max(r, 1e-3), S / max(r, 1e-3) ** 2, used)

    def unseen(self, responses: Array, settings: Settings) -> Array:
        """The covariance that the ranges' slow errors and common bias add, with no residual.

        The first three rows are the position's, which moves with a beacon that is off its place.
        """
        common = responses.sum(axis=1)
        own = (self._slow_m2 + max(self._shift_m) ** 2) * responses.dot(responses.T)
        own[:3, :3] += np.diag(np.square(self._shift_m) * [1.0, 1.0, settings.axes - 2.0])
        return np.asarray(own + settings.range.bias_stddev**2 * np.outer(common, common))

    def objection(self, age_s: float) -> Reason | None:
        if age_s < _SETTLES_S:
            return Reason.SEARCHING
        return Reason.NO_FIT if self._misfit > _MOST_MISFIT else None
