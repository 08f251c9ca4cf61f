"""The tally of one beacon's ranges, for the diagnostics."""

from dataclasses import dataclass

from ..results import BeaconStatus, RangeRecord


@dataclass(slots=True)
class BeaconTally:
    last: RangeRecord
    used: int = 0
    rejected: int = 0
    residual_m: float = 0.0

    def add(self, record: RangeRecord) -> None:
        # A lone outlier says nothing of the beacon; a run of them does.
        if record.used or not self.last.used:
            self.residual_m += 0.1 * (record.innovation_m + record.own_error_m - self.residual_m)
        self.last = record
        self.used += record.used
        self.rejected += not record.used

    def status(self, now_ns: int, suspect: bool) -> BeaconStatus:
        age_s, range_m = abs(now_ns - self.last.stamp_ns) * 1e-9, self.last.range_m
        return BeaconStatus(self.used, self.rejected, age_s, range_m, self.residual_m, suspect)
