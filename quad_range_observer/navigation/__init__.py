"""Samples in, estimates and health out. Nothing here reads a clock, a file or a log."""

from .navigator import Navigator
from .results import BeaconStatus, Estimate, Excitation, RangeRecord, Status
from .samples import ImuSample, PoseHint, RangeSample
from .settings import Settings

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
