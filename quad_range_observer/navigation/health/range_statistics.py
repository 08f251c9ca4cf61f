"""The tally of each beacon's ranges, for the diagnostics."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from ..results import BeaconStatus, RangeRecord


@dataclass(slots=True)
class _Tally:
    last: RangeRecord
    used: int = 0
    rejected: int = 0
    residual_m: float = 0.0


class RangeStatistics:
    def __init__(self) -> None:
        self.rejected = 0
        self._tallies: dict[str, _Tally] = {}

    def add(self, record: RangeRecord) -> None:
        tally = self._tallies.get(record.beacon)
        if tally is None:
            tally = self._tallies[record.beacon] = _Tally(record)
        # A lone outlier says nothing of the beacon; a run of them does.
        if record.used or not tally.last.used:
            tally.residual_m += 0.1 * (record.innovation_m - tally.residual_m)
        tally.last = record
        tally.used += record.used
        tally.rejected += not record.used
        self.rejected += not record.used

    def statuses(
        self, now_ns: int, wander_m: Mapping[str, float], suspects: Collection[str]
    ) -> dict[str, BeaconStatus]:
        """The residual includes the error that the track has put down to the beacon itself."""
        return {
            beacon: BeaconStatus(
                used=tally.used,
                rejected=tally.rejected,
                age_s=abs(now_ns - tally.last.stamp_ns) * 1e-9,
                range_m=tally.last.range_m,
                residual_m=tally.residual_m + wander_m.get(beacon, 0.0),
                suspect=beacon in suspects,
            )
            for beacon, tally in self._tallies.items()
        }
