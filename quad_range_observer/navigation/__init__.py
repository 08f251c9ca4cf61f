"""Samples in, estimates and health out. Nothing here reads a clock, a file or a log."""

from .navigator import Navigator
from .results import BeaconStatus, Estimate, Excitation, RangeRecord, SensorStatus, Status
from .samples import AltitudeSample, BeaconSample, ImuSample, OdometrySample, PoseHint, RangeSample
from .settings import Settings

__all__ = [
    "AltitudeSample",
    "BeaconSample",
    "BeaconStatus",
    "Estimate",
    "Excitation",
    "ImuSample",
    "Navigator",
    "OdometrySample",
    "PoseHint",
    "RangeRecord",
    "RangeSample",
    "SensorStatus",
    "Settings",
    "Status",
]
