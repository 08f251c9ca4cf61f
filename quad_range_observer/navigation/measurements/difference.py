"""A range difference: the length of one link less that of its reference."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from ...geometry.vectors import Array
from ..results import RangeRecord
from .model import Innovation, Measurement, Prediction
from .range import ECHO, FULL_WEIGHT_LONG, RangeModel


class DifferenceModel(RangeModel):
    """m = r(link) - r(reference), for the ranges r that a RangeModel predicts, errors and all.

    So what the two links share cancels, and each one's own errors enter with its sign.
    """

    has_offsets, multipath = True, ECHO

    def noise(self, measurement: Measurement, h: Prediction, P: Array) -> float:
        """Both links are lengthened by their curvature, so only the excess of one is left."""
        own_m, reference_m = (self.curvature_m(measurement, each, P) for each in h.links)
        return self.with_curvature(measurement, own_m - reference_m)

    def gate(self, innovation: Innovation) -> float:
        """With either sign, one of the links may read long."""
        return max(innovation.variance, (innovation.value / FULL_WEIGHT_LONG) ** 2)


def link_records(
    measurement: Measurement,
    h: Prediction,
    residuals_m: Sequence[float],
    variance_m2: float,
    used: Sequence[bool],
    own_errors_m: Sequence[float] = (0.0, 0.0),
) -> Iterator[RangeRecord]:
    """A difference as the ranges that it implies: each link's length, plus what it reads long."""
    stamp_ns, beacons = measurement.stamp_ns, measurement.sources
    links = zip(beacons, beacons[::-1], h.links, residuals_m, used, own_errors_m, strict=True)
    for beacon, other, link, y, sound, own_m in links:
        range_m = float(link.value) + own_m + y
        yield RangeRecord(
            stamp_ns, beacon, range_m, y, variance_m2, sound, own_m, measurement.tag, other
        )
