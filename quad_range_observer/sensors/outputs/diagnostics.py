"""The diagnostic statuses (REP 107) as plain data, for the node and for bags alike."""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from dataclasses import astuple
from enum import IntEnum
from itertools import takewhile
from typing import NamedTuple

from quad_range_observer.navigation import BeaconStatus, SensorStatus, Settings, Status
from quad_range_observer.navigation.health.trust import basis
from quad_range_observer.navigation.results import NO_BOUND_M
from quad_range_observer.navigation.settings.estimator import HealthSettings
from quad_range_observer.sensors.drivers.aid_drivers import ALTITUDE, ODOMETRY
from quad_range_observer.sensors.inputs.pipeline import withheld_status
from quad_range_observer.sensors.problems import BEACONS, IMU, RANGES

_RECENT_REPORTS = 5
_PLOTTED_S = 30.0  # A beacon that is silent for longer is out of reach, and its curves end.
_DROPPED_SHARE_TO_WARN = 0.5


class Level(IntEnum):
    """The levels of `diagnostic_msgs/DiagnosticStatus`."""

    OK = 0
    WARN = 1
    ERROR = 2
    STALE = 3


class Diagnostic(NamedTuple):
    """One `diagnostic_msgs/DiagnosticStatus`."""

    name: str
    level: Level
    message: str
    values: dict[str, str]


class Feed(NamedTuple):
    """One sensor's topics, as whoever receives them sees them.

    `messages` counts from the start. `age_s` is infinite before the first message.
    `problems` are faults of the input that hold now, each with its remedy.
    """

    topics: str
    messages: int
    age_s: float
    problems: Sequence[str] = ()

    def silence(self, timeout_s: float) -> str:
        """What to say of a silent feed; empty while it is heard."""
        if math.isinf(self.age_s):
            return f"no message on {self.topics} yet"
        if self.age_s > timeout_s:
            return f"{self.topics} has been silent for {self.age_s:.1f} s"
        return ""


class _Counts(NamedTuple):
    time_s: float
    messages: int
    samples: int
    drops: Mapping[str, int]
    silent: bool


class Diagnostics:
    """Makes the statuses about once a second. Rates and drops are judged over the last few."""

    def __init__(self, node_name: str) -> None:
        self._prefix = f"{node_name}: "
        self._counts: dict[str, deque[_Counts]] = defaultdict(lambda: deque(maxlen=_RECENT_REPORTS))

    def report(
        self, now_s: float, status: Status, settings: Settings, feeds: Mapping[str, Feed]
    ) -> list[Diagnostic]:
        """`excitation`, `estimate`, `imu`, `ranges`, and those of the other sensors in `feeds`.

        Any steady clock will do.
        """
        driver = "odometry drives" if settings.driver == ODOMETRY else "the ranges alone drive"
        sensors = {IMU: Diagnostic(IMU, Level.OK, f"there is none; {driver} the filter", {})}
        for name, feed in feeds.items():
            samples, drops, fault = astuple(sensor_statuses(status)[name])
            silent = bool(feed.silence(settings.sensor_timeout))
            self._counts[name].append(_Counts(now_s, feed.messages, samples, drops, silent))
            feed = feed._replace(problems=[*feed.problems, *filter(None, [fault])])
            sensors[name] = _sensor(name, feed, self._counts[name], settings.sensor_timeout)
        sensors[RANGES] = _with_beacons(sensors[RANGES], status)
        if ODOMETRY in sensors:
            sensors[ODOMETRY].values["estimated scale"] = f"{status.odometry_scale:.3f}"
            sensors[RANGES].values["estimated scale"] = f"{status.range_scale:.3f}"
        # Without the sensor that drives it the estimator's time stands still, and its last
        # verdict says nothing.
        stalled = feeds[settings.driver].silence(settings.sensor_timeout)
        entries = (
            _excitation(status, stalled),
            _estimate(status, stalled, settings.health),
            *sensors.values(),
        )
        return [entry._replace(name=self._prefix + entry.name) for entry in entries]


def sensor_statuses(status: Status) -> dict[str, SensorStatus]:
    """The counts of every sensor, in one form."""
    return {
        IMU: SensorStatus(status.imu_samples, status.imu_drops, status.imu_fault),
        RANGES: SensorStatus(status.range_samples, status.range_drops),
        ODOMETRY: status.odometry,
        ALTITUDE: status.altitude,
        BEACONS: status.beacon_positions,
    }


def unknown_parts(status: Status) -> str:
    """What a trusted horizontal position still lacks; empty if nothing."""
    if status.trusted_xyz:
        return "" if status.trusted_heading else "the heading is not known"
    if status.trusted_heading:
        return "the height is not known"
    return "the height and the heading are not known"


def _excitation(status: Status, stalled: str) -> Diagnostic:
    excitation = status.excitation
    values = {
        "pe_level": f"{excitation.level:.3g}",
        "pe_ok": _flag(excitation.ok and not stalled),
        "weak direction (map)": " ".join(f"{x:.2f}" for x in excitation.weak_direction_map),
        "paper's integral": f"{excitation.paper_level:.3g}",
    }
    if stalled:
        return Diagnostic("excitation", Level.STALE, stalled, values)
    if excitation.ok:
        return Diagnostic("excitation", Level.OK, "position and velocity are observable", values)
    return Diagnostic(
        "excitation",
        Level.WARN,
        f"too little motion or too few beacons: {excitation.advice}",
        values,
    )


def _estimate(status: Status, stalled: str, health: HealthSettings) -> Diagnostic:
    if stalled:
        status = withheld_status(status, stalled, "")
    values = {
        "trusted": _flag(status.trusted),
        "trusted_xy": _flag(status.trusted_xy),
        "trusted_xyz": _flag(status.trusted_xyz),
        "trusted_heading": _flag(status.trusted_heading),
        "stage": status.stage,
        "error bound (m)": _bound(status.error_bound_m),
        "horizontal error bound (m)": _bound(status.error_bound_xy_m),
        "protection radius (m)": _radius(status.protection_radius_m),
        "horizontal protection radius (m)": _radius(status.protection_radius_xy_m),
        "heading known": _flag(status.heading_known),
        "restarts": str(status.restarts),
    }
    if status.height_advice:
        values["height advice"] = status.height_advice
    if status.last_restart:
        values["last restart"] = status.last_restart
    if status.trusted:
        return Diagnostic("estimate", Level.OK, _promise(status, health), values)
    why = "; ".join(filter(None, (status.reason, status.advice)))
    level = Level.STALE if stalled else Level.WARN
    return Diagnostic("estimate", level, f"not trusted: {why}", values)


def _promise(status: Status, health: HealthSettings) -> str:
    """What a trusted estimate holds. A part that is not required is no cause for a warning."""
    if health.require_height:
        within, radius_m = f"{status.error_bound_m:.2f} m", status.protection_radius_m
    else:
        within = f"{status.error_bound_xy_m:.2f} m horizontally"
        radius_m = status.protection_radius_xy_m
    rests_on = basis(radius_m <= health.max_position_error)
    return "; ".join(filter(None, (f"trusted, within {within}", unknown_parts(status), rests_on)))


def _bound(bound_m: float) -> str:
    return f"{bound_m:.3g}" if math.isfinite(bound_m) else "unknown"


def _radius(radius_m: float) -> str:
    return f"{radius_m:.3g}" if radius_m < NO_BOUND_M else "none"


def _sensor(name: str, feed: Feed, counts: Sequence[_Counts], timeout_s: float) -> Diagnostic:
    first, last = counts[0], counts[-1]
    span_s = last.time_s - first.time_s
    rate_hz = _rate_hz(counts)
    values = {
        "topics": feed.topics,
        "messages": str(feed.messages),
        "rate (Hz)": f"{rate_hz or 0.0:.1f}",
        "age (s)": f"{feed.age_s:.2f}" if math.isfinite(feed.age_s) else "never heard",
    } | {f"dropped: {reason}": str(count) for reason, count in sorted(last.drops.items())}
    if silence := feed.silence(timeout_s):
        return Diagnostic(name, Level.ERROR, "; ".join((silence, *feed.problems)), values)
    if feed.problems:
        return Diagnostic(name, Level.WARN, "; ".join(feed.problems), values)
    recent = {reason: count - first.drops.get(reason, 0) for reason, count in last.drops.items()}
    dropped = sum(recent.values())
    if dropped > _DROPPED_SHARE_TO_WARN * max(last.samples - first.samples, 1):
        reason = max(recent, key=recent.__getitem__)
        message = f"{dropped} samples dropped in {span_s:.0f} s; most common reason: {reason}"
        return Diagnostic(name, Level.WARN, message, values)
    return Diagnostic(
        name, Level.OK, "receiving" if rate_hz is None else f"{rate_hz:.1f} Hz", values
    )


def _rate_hz(counts: Sequence[_Counts]) -> float | None:
    """Since the last silence, which would make a sensor that has just started look slow."""
    heard = list(takewhile(lambda each: not each.silent, reversed(counts)))
    if not heard or (span_s := heard[0].time_s - heard[-1].time_s) <= 0:
        return None
    return (heard[0].messages - heard[-1].messages) / span_s


def _with_beacons(ranges: Diagnostic, status: Status) -> Diagnostic:
    beacons, faults = status.beacons, list(status.range_faults)
    values = ranges.values | {f"beacon {name}": _beacon(state) for name, state in beacons.items()}
    for name, state in beacons.items():
        if state.age_s < _PLOTTED_S:
            values[f"beacon {name} range (m)"] = f"{state.range_m:.3f}"
            values[f"beacon {name} residual (m)"] = f"{state.residual_m:.3f}"
            values[f"beacon {name} blocked probability"] = f"{state.blocked_probability:.3f}"
    values |= {f"tag {name}": _tag(state) for name, state in status.tags.items()}
    if suspects := ", ".join(name for name, state in beacons.items() if state.suspect):
        faults.append(
            f"beacon {suspects} disagrees with the others and is not used: check its position"
        )
    if not faults:
        return ranges._replace(values=values)
    message = "; ".join(faults)
    if ranges.level != Level.OK:
        message = f"{ranges.message}; {message}"
    return Diagnostic(ranges.name, max(ranges.level, Level.WARN), message, values)


def _beacon(state: BeaconStatus) -> str:
    if not math.isfinite(state.age_s):
        return "never heard"
    return (
        f"range {state.range_m:.2f} m, residual {state.residual_m:+.2f} m, "
        f"age {state.age_s:.1f} s, used {state.used}, rejected {state.rejected}"
    )


def _tag(state: SensorStatus) -> str:
    rejected = sum(state.drops.values())
    return f"used {state.samples - rejected}, rejected {rejected}"


def _flag(value: bool) -> str:
    return "true" if value else "false"
