"""How a fitted constant becomes a setting."""

from __future__ import annotations

import math

from quad_range_observer.calibration.findings import Outcome, Site
from quad_range_observer.calibration.model import paths
from quad_range_observer.navigation import Settings

NAMES = {
    paths.SCALE: "range.scale",
    paths.LATENCY: "range.latency",
    paths.SPEED_SCALE: "odometry.scale",
    paths.TURN_SCALE: "odometry.turn_scale",
    paths.YAW_OFFSET: "imu.yaw_offset",
    paths.ANTENNA: "range.antenna_offset",
    paths.TAG_OFFSETS: "range_offset",
    paths.BEACONS: "position",
    paths.OFFSETS: "range_offset",
    paths.BIAS: "range_offset",
}
_LONGEST_DELAY_S = 5.0


def correct_common(
    kind: str, size: float, stddev: float, settings: Settings, range_scale: float, site: Site
) -> None:
    """Turns an error of a scale, of the latency or of the heading into its setting."""
    name, gain = NAMES[kind], 1.0 + size
    given = settings.to_flat()[name]
    if kind == paths.SCALE:
        site.change(name, range_scale, range_scale / gain, range_scale * stddev / gain**2)
    elif kind == paths.LATENCY:
        site.change(name, given, given + size, stddev, "s")
        if size > 0:
            delay_s = min(round(settings.range.max_delay + size, 2), _LONGEST_DELAY_S)
            site.parameters["range.max_delay"] = delay_s
            text = f"from {settings.range.max_delay:g} to {delay_s:g} s, to wait for the ranges"
            site.note("range.max_delay", Outcome.CHANGED, text, delay_s)
    elif kind == paths.YAW_OFFSET:
        site.change(name, given, math.remainder(given + size, math.tau), stddev, "rad")
    else:
        site.change(name, given, given * gain, abs(given) * stddev)
