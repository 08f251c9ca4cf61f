"""Differences that bypass a link which is wrong or blocked."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

from ..measurements.model import Measurement

_LONGEST_S = 0.5  # Between two differences that are combined.


class Bridges:
    """Two differences over an unusable link x give one without it: (b - x) - (a - x) = b - a.

    Otherwise one bad reference that all differences share would take them all away. Each serves
    once, so that the results have independent noise.
    """

    def __init__(self) -> None:
        self._waiting: dict[str, Measurement] = {}

    def around(
        self, new: Measurement, unusable: Collection[str], speed_m_s: float
    ) -> Measurement | None:
        """`unusable` are links and beacons. None if it has none of them, or finds no partner."""
        bridged = None
        while ends := [
            number
            for number, ids in enumerate(zip(new.link_ids, new.sources, strict=True))
            if any(each in unusable for each in ids)
        ]:
            new = new if ends[-1] else _reversed(new)
            old = self._waiting.pop(link := new.link_ids[1], new)
            apart_s = abs(new.stamp_ns - old.stamp_ns) * 1e-9
            if old.source == new.source or apart_s > _LONGEST_S:
                self._waiting[link] = new
                return None
            new = bridged = replace(
                new,
                value=new.value - old.value,
                variance=new.variance + old.variance + (speed_m_s * apart_s) ** 2,
                reference=old.source,
                reference_link=old.link,
            )
        return bridged


def _reversed(difference: Measurement) -> Measurement:
    link, reference_link = difference.geometries
    return replace(
        difference,
        source=difference.reference,
        value=-difference.value,
        geometry=reference_link,
        reference=difference.source,
        reference_link=link,
    )
