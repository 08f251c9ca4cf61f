"""Simulated runs with one fault each, and what the warnings of a run blame."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from quad_range_observer.geometry.rotation import from_rpy, rotate
from quad_range_observer.geometry.vectors import Array, Vector, as_vector
from quad_range_observer.navigation import AltitudeSample, ImuSample, OdometrySample, RangeSample
from quad_range_observer.sensors.inputs.pipeline import Pipeline
from quad_range_observer.simulation import paths
from quad_range_observer.simulation.aiding import ODOMETERS
from quad_range_observer.simulation.flight import Flight
from quad_range_observer.simulation.imu import GRADES
from quad_range_observer.simulation.scenario import SCENARIOS, Scenario, beacons_around

UNDECIDED = "sensors disagree"
# What a warning blames, by its words. The first that matches counts.
BLAMES = {
    UNDECIDED: "the data do not show why",
    "latency": r"to range\.latency",
    "range scale": r"multiply range\.scale",
    "ids": "swapped; exchange|shifted by one",
    "map": "multiply beacons_scale",
    "IMU axis": "the IMU seems to be reversed",
    "speed scale": r"set odometry\.scale \(about",
    "speed reversed": r"set odometry\.scale to -1",
    "speed unsigned": "never negative",
    "turn scale": r"set odometry\.turn_scale",
    "odometry axes": r"set odometry\.mounting_rpy",
    "odometry kind": "fixed frame|like a position",
    "odometry stuck": "odometry's .* seems stuck",
    "odometry": "the odometry disagrees",
    "altitude reversed": r"set altitude\.scale",
    "altitude": "the altitude disagrees|altitude seems stuck",
    "floor": "off the floor",
    "beacon b1": "beacon 'b1' (disagrees|repeats)",
    "another beacon": "beacon '.*' (disagrees|repeats)",
}
_ONSET_S = 25.0
_SIX_AXIS = replace(GRADES["mems"], has_orientation=False)


class Fault(NamedTuple):
    """`change` is given the samples of one `kind`, each with its time. `blames` are right for it.

    `shift` is where the vehicle is taken from `_ONSET_S` on, too gently for its own sensors.
    It is brought back from `back_s` on.
    """

    scenario: Scenario
    blames: tuple[str, ...]
    kind: type = type(None)
    change: Callable[[Any, float], Any] = lambda sample, _: sample
    shift: Vector = (0.0, 0.0, 0.0)
    back_s: float = math.inf


class Run(NamedTuple):
    notices: list[str]
    time_s: Array
    trusted: Array
    errors_m: Array
    limit_m: float

    @property
    def blames(self) -> set[str]:
        found = (
            next((k for k in BLAMES if re.search(BLAMES[k], text)), "") for text in self.notices
        )
        return set(found) - {""}

    @property
    def misleading(self) -> float:
        return float(np.mean(self.trusted * (self.errors_m > self.limit_m)))


def run(
    fault: Fault, seed: int, parameters: Mapping[str, object] | None = None, smooth: bool = False
) -> Run:
    """Through the front end that the node has. Each seed also moves the beacons by a few metres."""
    jitter = np.random.default_rng(seed).uniform(-1.0, 1.0, (len(fault.scenario.beacons), 3))
    places = np.array(list(fault.scenario.beacons.values())) + jitter * (1.5, 1.5, 0.3)
    beacons = dict(zip(fault.scenario.beacons, map(as_vector, places), strict=True))
    flight, notices, estimates = (
        Flight(replace(fault.scenario, beacons=beacons), seed),
        list[str](),
        [],
    )
    settings = flight.settings().updated(parameters or {})
    pipeline = Pipeline(settings, on_notice=notices.append, keep_history=smooth)
    for sample in flight.samples():
        arrival_ns, time_s = sample.stamp_ns, float(flight.time_s(sample.stamp_ns))
        if isinstance(sample, RangeSample) and any(fault.shift):
            line = flight.position_at([arrival_ns])[0] - beacons[sample.beacon]
            longer_m = math.hypot(*line + _shifts(fault, time_s)[0]) - math.hypot(*line)
            sample = sample._replace(range_m=sample.range_m + longer_m)
        if isinstance(sample, fault.kind):
            sample = fault.change(sample, time_s)
        estimates += _deliver(pipeline, sample, max(arrival_ns, sample.stamp_ns))
    estimates = list(pipeline.smoothed()) if smooth else estimates
    stamps_ns = [each.stamp_ns for each in estimates]
    truth = flight.position_at(stamps_ns) + _shifts(fault, flight.time_s(stamps_ns))
    errors_m = np.linalg.norm(truth - [each.position_map for each in estimates], axis=1)
    trusted, limit_m = np.array([e.trusted for e in estimates]), settings.health.max_position_error
    return Run(notices, flight.time_s(stamps_ns), trusted, errors_m, limit_m)


def _deliver(pipeline: Pipeline, sample: Any, arrival_ns: int) -> list[Any]:
    if isinstance(sample, ImuSample):
        return pipeline.add_imu(sample, arrival_ns)
    if isinstance(sample, OdometrySample):
        values = [*sample.velocity_m_s, sample.yaw_rate_rad_s]
        return pipeline.add_aid_row("odometry", sample.stamp_ns, values, arrival_ns)
    if isinstance(sample, AltitudeSample):
        return pipeline.add_aid_row("altitude", sample.stamp_ns, [sample.altitude_m], arrival_ns)
    pipeline.add_range(sample, arrival_ns)
    return []


def _shifts(fault: Fault, time_s: Any) -> Array:
    """It takes 15 s."""
    share = np.clip(np.subtract.outer(np.atleast_1d(time_s), [_ONSET_S, fault.back_s]) / 15.0, 0, 1)
    return np.outer(share * share * (3.0 - 2.0 * share) @ [1.0, -1.0], fault.shift)


def _among(count: int, name: str, **changes: Any) -> Scenario:
    usual = replace(SCENARIOS[name], duration_s=50.0, imu_rate_hz=50.0)
    scenario = replace(usual, **{"range_rate_hz": 5.0 * max(count, 2), **changes})
    return replace(scenario, beacons=beacons_around(scenario.motion, count))


def _velocity(change: Callable[[Any, float], Any]) -> Callable[[OdometrySample, float], Any]:
    """`change` is given vx, vy and vz, with 0 for one that is not measured."""

    def changed(sample: OdometrySample, time_s: float) -> OdometrySample:
        values = change(tuple(each or 0.0 for each in sample.velocity_m_s), time_s)
        pairs = zip(sample.velocity_m_s, values, strict=True)
        velocity: Any = tuple(None if old is None else float(new) for old, new in pairs)
        return sample._replace(velocity_m_s=velocity)

    return changed


def _turned(*rpy: float) -> Callable[[OdometrySample, float], Any]:
    return _velocity(lambda v, _: rotate(from_rpy(*rpy), v))


def _ranges(change: Callable[[RangeSample, float], float]) -> Callable[[RangeSample, float], Any]:
    return lambda sample, time_s: sample._replace(range_m=change(sample, time_s))


def _altitudes(change: Callable[[float, float], float]) -> Callable[[AltitudeSample, float], Any]:
    return lambda sample, time_s: sample._replace(altitude_m=change(sample.altitude_m, time_s))


def _imu_times(accel: Vector, gyro: Vector) -> Callable[[ImuSample, float], Any]:
    def changed(sample: ImuSample, _: float) -> ImuSample:
        force, rate = np.multiply(sample[1:3], (accel, gyro))
        return sample._replace(
            specific_force_body=as_vector(force), angular_rate_body=as_vector(rate)
        )

    return changed


_SHUTTLE = replace(
    loop := paths.wheeled(),
    displacement=lambda t: loop.displacement(6.0 * np.sin(0.25 * t)),
    heading=lambda t: loop.heading(6.0 * np.sin(0.25 * t)),
)
_PARKS = paths.wheeled().pausing(_ONSET_S - 3.0, 1e3)
_DIVES = {
    "motion": paths.drone((4.0, 3.0, 1.2), (0.2, 0.3, 0.17)),
    "odometry": ODOMETERS["dvl"],
    "altitude_stddev_m": 0.05,
}
DRONE, DIVER = _among(6, "drone", imu=_SIX_AXIS), _among(4, "drone", **_DIVES)
WHEELS, ROBOT = _among(4, "wheeled", has_imu=False), _among(4, "wheeled", imu=_SIX_AXIS)
_SWAP = {"b1": "b4", "b4": "b1"}
_SPEED = ("speed scale",)

FAULTS = {
    "ranges 0.4 s late": Fault(
        DRONE, ("latency",), RangeSample, lambda s, _: s._replace(stamp_ns=s.stamp_ns + 400_000_000)
    ),
    "ranges 8% long": Fault(
        DRONE, ("range scale",), RangeSample, _ranges(lambda s, _: 1.08 * s.range_m)
    ),
    "two ids swapped": Fault(
        DRONE, ("ids",), RangeSample, lambda s, _: s._replace(beacon=_SWAP.get(s.beacon, s.beacon))
    ),
    "a beacon 1.5 m short": Fault(
        _among(6, "wheeled", has_imu=False),
        ("beacon b1",),
        RangeSample,
        _ranges(lambda s, _: s.range_m - 1.5 * (s.beacon == "b1")),
    ),
    "gyro's z reversed": Fault(DRONE, ("IMU axis",), ImuSample, _imu_times((1, 1, 1), (1, 1, -1))),
    "accelerometer's y reversed": Fault(
        ROBOT, ("IMU axis",), ImuSample, _imu_times((1, -1, 1), (1, 1, 1))
    ),
    "speed in km/h, no IMU": Fault(
        WHEELS, _SPEED, OdometrySample, _velocity(lambda v, _: np.multiply(v, 3.6))
    ),
    "speed halved": Fault(
        ROBOT, _SPEED, OdometrySample, _velocity(lambda v, _: np.multiply(v, 0.5))
    ),
    "speed reversed": Fault(ROBOT, ("speed reversed",), OdometrySample, _turned(0.0, 0.0, math.pi)),
    "speed unsigned, no IMU": Fault(
        replace(WHEELS, motion=_SHUTTLE),
        ("speed unsigned",),
        OdometrySample,
        _velocity(lambda v, _: np.abs(v)),
    ),
    "speed frozen, no IMU": Fault(
        WHEELS,
        ("odometry stuck", "odometry"),
        OdometrySample,
        _velocity(lambda v, t: (0.7, 0, 0) if t > _ONSET_S else v),
    ),
    "yaw rate 1.5 times, no IMU": Fault(
        WHEELS,
        ("turn scale",),
        OdometrySample,
        lambda s, _: s._replace(yaw_rate_rad_s=1.5 * s.yaw_rate_rad_s),
    ),
    "wheels spin": Fault(
        replace(ROBOT, motion=_PARKS),
        ("odometry",),
        OdometrySample,
        _velocity(lambda v, t: (0.6 + 0.01 * math.sin(1e3 * t), 0, 0) if t > _ONSET_S else v),
    ),
    "pushed 3 m, no IMU": Fault(
        replace(WHEELS, motion=_PARKS), ("odometry",), shift=(-2.0, 2.2, 0.0)
    ),
    "pushed 3 m": Fault(replace(ROBOT, motion=_PARKS), ("odometry",), shift=(2.2, 2.0, 0.0)),
    "4 m down a ramp, no IMU": Fault(
        _among(6, "wheeled", has_imu=False), ("floor",), shift=(0.0, 0.0, -4.0)
    ),
    "DVL turned 45 degrees": Fault(
        DIVER, ("odometry axes",), OdometrySample, _turned(0.0, 0.0, math.pi / 4)
    ),
    "DVL's z down": Fault(DIVER, ("odometry axes",), OdometrySample, _turned(math.pi, 0.0, 0.0)),
    "altitude reversed": Fault(
        DIVER, ("altitude reversed",), AltitudeSample, _altitudes(lambda z, _: -z)
    ),
    "altitude stuck": Fault(
        DIVER, ("altitude",), AltitudeSample, _altitudes(lambda _, t: 1e-3 * math.sin(1e3 * t))
    ),
}

# Every kind of vehicle, with few beacons and with many.
SOUND = {
    "drone, 1 beacon": _among(1, "drone", range_rate_hz=20.0),
    "drone, 6 beacons": DRONE,
    "drone with flow, 2 beacons": _among(2, "drone", **_DIVES | {"odometry": ODOMETERS["flow"]}),
    "DVL and depth, 4 beacons": DIVER,
    "AUV, 1 beacon": SCENARIOS["auv"],
    "rover with an IMU alone, 3 beacons": _among(3, "rover"),
    "wheels and a compass, 1 beacon": _among(1, "wheeled"),
    "wheels and a gyro, 4 beacons": ROBOT,
    "wheels alone, 2 beacons": _among(2, "wheeled", has_imu=False),
    "warehouse with shelves": SCENARIOS["warehouse"],
}
