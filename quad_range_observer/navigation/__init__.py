"""Samples in, estimates and health out. Nothing here reads a clock, a file or a log."""

from quad_range_observer.navigation.navigator import Navigator
from quad_range_observer.navigation.results import (
    BeaconStatus,
    Estimate,
    Excitation,
    RangeRecord,
    Status,
)
from quad_range_observer.navigation.samples import ImuSample, PoseHint, RangeSample
from quad_range_observer.navigation.settings import Settings

__all__ = [
    "BeaconStatus",
    "Estimate",
    "Excitation",
    "ImuSample",
    "Navigator",
    "PoseHint",
    "RangeRecord",
    "RangeSample",
    "Settings",
    "Status",
]
