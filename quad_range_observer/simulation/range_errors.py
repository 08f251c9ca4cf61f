"""What a radio or an acoustic modem does to a true distance, one range at a time."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields

import numpy as np

from quad_range_observer.errors import InputError


@dataclass(frozen=True, kw_only=True)
class RangeErrors:
    """The errors of a range sensor.

    `stddev_m` is white. `bias_stddev_m` is drawn once and shared by all beacons. Each beacon's
    own error wanders by `wander_stddev_m` over `wander_time_s`. An outlier reads 1 m to
    `outlier_max_m` long. For `blocked_share` of the time a beacon is out of sight, in bursts
    that last `blocked_time_s` and read `blocked_excess_m` long on average. A range is lost with
    the chance `dropout_share`, in each (start, end) of `outages_s`, and beyond `reach_m`.
    """

    stddev_m: float = 0.1
    bias_stddev_m: float = 0.0
    wander_stddev_m: float = 0.0
    wander_time_s: float = 30.0
    outlier_share: float = 0.0
    outlier_max_m: float = 20.0
    blocked_share: float = 0.0
    blocked_time_s: float = 2.0
    blocked_excess_m: float = 1.5
    dropout_share: float = 0.0
    outages_s: tuple[tuple[float, float], ...] = ()
    reach_m: float = math.inf

    def __post_init__(self) -> None:
        for name in (entry.name for entry in fields(self) if entry.name != "outages_s"):
            value = getattr(self, name)
            if name.endswith("_share") and not 0 <= value <= 1:
                raise InputError(f"{name} is {value:g}; give a share from 0 to 1")
            if name.endswith("_time_s") and not value > 0:
                raise InputError(f"{name} is {value:g}; give a time above 0")
            if not value >= 0 or (math.isinf(value) and name != "reach_m"):
                raise InputError(f"{name} is {value:g}; give a finite value of 0 or more")

    def parameters(self) -> dict[str, object]:
        """What its data sheet would tell the estimator. No filter can take a noise of zero."""
        return {
            "range.stddev": max(math.hypot(self.stddev_m, self.wander_stddev_m), 1e-3),
            "range.bias_stddev": self.bias_stddev_m,
            "range.wander_time": self.wander_time_s,
        }


@dataclass
class _Link:
    """The slow errors of one beacon."""

    time_s: float = -math.inf
    wander: float = 0.0
    excess_m: float = 0.0


class RangeSensor:
    """Applies RangeErrors. Ranges may come at any times; time may jump back."""

    def __init__(self, errors: RangeErrors, seed: int | np.random.Generator = 0) -> None:
        self._errors = errors
        self._rng = np.random.default_rng(seed)
        self._links: dict[str, _Link] = {}
        self.bias_m = errors.bias_stddev_m * self._rng.standard_normal()

    def measure(
        self, time_s: float, beacon: str, distance_m: float, blockable: bool = True
    ) -> float | None:
        """The reading for a true distance, or None if it is lost."""
        errors = self._errors
        # Always the same draws, so that one kind of error can change while the others stay.
        white, shock = self._rng.standard_normal(2).tolist()
        switch, depth, outlier, size, dropout = self._rng.random(5).tolist()
        link = self._links.setdefault(beacon, _Link())
        elapsed_s, link.time_s = abs(time_s - link.time_s), time_s
        kept = math.exp(-elapsed_s / errors.wander_time_s)
        link.wander = kept * link.wander + math.sqrt(1.0 - kept * kept) * shock
        if switch >= self._chance_blocked(link.excess_m > 0, elapsed_s):
            link.excess_m = 0.0
        elif link.excess_m == 0:
            link.excess_m = errors.blocked_excess_m * (0.5 + depth)

        in_outage = any(start <= time_s < end for start, end in errors.outages_s)
        if in_outage or distance_m > errors.reach_m or dropout < errors.dropout_share:
            return None
        error_m = errors.stddev_m * white + errors.wander_stddev_m * link.wander
        if outlier < errors.outlier_share:
            error_m += 1.0 + size * (errors.outlier_max_m - 1.0)
        return max(distance_m + self.bias_m + blockable * link.excess_m + error_m, 0.0)

    def _chance_blocked(self, was_blocked: bool, elapsed_s: float) -> float:
        """A two-state Markov chain: s + (was - s) exp(-dt / (T (1 - s)))."""
        share = self._errors.blocked_share
        if share == 1:
            return 1.0
        memory = math.exp(-elapsed_s / (self._errors.blocked_time_s * (1.0 - share)))
        return share + (was_blocked - share) * memory
