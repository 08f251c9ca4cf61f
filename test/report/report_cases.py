"""Runs made by hand, whose figures are known."""

from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from quad_range_observer.geometry.rotation import IDENTITY, from_rpy
from quad_range_observer.geometry.vectors import ZERO
from quad_range_observer.navigation.health.trust import Reason
from quad_range_observer.navigation.results import Estimate, Excitation, RangeRecord, Status
from quad_range_observer.navigation.settings import Settings
from quad_range_observer.report.collector import Collector
from quad_range_observer.report.page import render_report
from quad_range_observer.report.scoring import summarise
from quad_range_observer.report.truth import Truth

HEALTH = Settings().health
COVARIANCE = 0.01 * np.eye(9)
STATUS = Status("refined", True, "", "", 0.4, True, Excitation(), {}, 1000, 100, {}, {}, 0, "")


def status(**changes):
    return replace(STATUS, **changes)


def line(time_s):
    """The true path: 1 m/s along x."""
    return np.outer(time_s, (1.0, 0.0, 0.0))


def truth(time_s, positions=None):
    return Truth(np.asarray(time_s) * 1e9, line(time_s) if positions is None else positions)


def estimate(time_s, position, trusted=True, radius_m=1e6, reason="too little motion"):
    return Estimate(
        stamp_ns=round(time_s * 1e9),
        position_map=tuple(position),
        velocity_map=ZERO,
        orientation_xyzw=IDENTITY,
        angular_rate_body=ZERO,
        covariance=COVARIANCE,
        pe_level=2.0 if trusted else 0.0,
        pe_ok=trusted,
        trusted=trusted,
        reason="" if trusted else reason,
        accel_bias_body=ZERO,
        gyro_bias_body=ZERO,
        range_bias_m=0.0,
        protection_radius_m=radius_m,
        trusted_xy=trusted,
        trusted_xyz=trusted,
        protection_radius_xy_m=radius_m,
    )


@contextmanager
def run(time_s, error_m=0.0, trusted=True, radius_m=1e6):
    """Estimates that are `error_m` off the line, along y."""
    time_s, error_m, trusted, radius_m = np.broadcast_arrays(time_s, error_m, trusted, radius_m)
    positions = line(time_s) + np.outer(error_m, (0.0, 1.0, 0.0))
    with Collector() as collected:
        for row in zip(
            time_s.tolist(), positions.tolist(), trusted.tolist(), radius_m, strict=True
        ):
            collected.add_estimate(estimate(*row))
        yield collected


@contextmanager
def run_of_parts(time_s, xyz, heading=True, error_m=ZERO, yaw_rad=0.0, health=HEALTH):
    """The horizontal position is always trusted, and the rest where `xyz` and `heading` say."""
    positions = (line(time_s) + error_m).tolist()
    parts = (each.tolist() for each in np.broadcast_arrays(time_s, xyz, heading, yaw_rad))
    with Collector() as collected:
        for position, at_s, whole, aligned, yaw in zip(positions, *parts, strict=True):
            reason = Reason.UNALIGNED.value if health.require_heading and not aligned else ""
            reason = Reason.NO_HEIGHT.value if health.require_height and not whole else reason
            collected.add_estimate(
                estimate(at_s, position, not reason, reason=reason)._replace(
                    orientation_xyzw=from_rpy(0.0, 0.0, yaw),
                    trusted_xy=True,
                    trusted_xyz=whole,
                    trusted_heading=aligned,
                )
            )
        yield collected


@contextmanager
def advised_run(*parts, refused=None, notices=None):
    """40 s, trusted except in `parts` of start, end, reason and advice. No advice is no status.

    `refused` has the periods in which each of the beacons a to f is, and `notices` is by time.
    """
    with Collector() as collected:
        for time_s in (np.arange(400) / 10).tolist():
            own = (part[2:] for part in parts if part[0] <= time_s < part[1])
            reason, advice = next(own, ("", ""))
            collected.add_estimate(estimate(time_s, (time_s, 0.0, 0.0), not reason, reason=reason))
            for name in "abcdef" if refused else "":
                used = not any(start <= time_s <= end for start, end in refused.get(name, ()))
                collected.add_range(RangeRecord(round(time_s * 1e9), name, 5.0, 0.0, 0.01, used))
            if notices and time_s in notices:
                collected.add_notice(notices[time_s])
            if collected.wants_status and (advice or not reason):
                collected.add_status(status(reason=reason, advice=advice))
        yield collected


def truth_facing_x(time_s):
    true = truth(time_s)
    true.set_headings(time_s * 1e9, line(np.ones_like(time_s)))
    return true


def page_of(collected, true=None, health=HEALTH, **changes):
    arguments = {
        "title": "flight",
        "truth": true,
        "status": status(),
        "settings": Settings.from_flat({"range.stddev": 0.37}),
        "beacons": {"a": (0.0, 5.0, 1.0)},
        "sources": {"imu": "/imu"},
    }
    return render_report(collected, summarise(collected, true, health), **arguments | changes)
