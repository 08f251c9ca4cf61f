"""Turns the samples of a run into a Recording, through the estimator's own timeline."""

from __future__ import annotations

import math
from array import array
from collections.abc import Callable, Iterator
from dataclasses import replace
from operator import attrgetter
from typing import Any

import numpy as np

from quad_range_observer.calibration.model.recording import (
    KNOT_S,
    LEAST_DURATION_S,
    RANGE_ROW,
    ROUNDS,
    STEP,
    STEP_S,
    STEPS_PER_KNOT,
    Recording,
    links,
)
from quad_range_observer.errors import InputError
from quad_range_observer.geometry.vectors import ZERO, Vector
from quad_range_observer.navigation import (
    AltitudeSample,
    BeaconSample,
    Estimate,
    ImuSample,
    Navigator,
    OdometrySample,
    RangeSample,
    Settings,
)
from quad_range_observer.navigation.measurements.altitude import AltitudeModel
from quad_range_observer.navigation.measurements.blockage import BLOCKED_S
from quad_range_observer.navigation.measurements.range_noise import JitterMeter
from quad_range_observer.navigation.motion.attitude_reference import AttitudeReference
from quad_range_observer.navigation.samples import Sample
from quad_range_observer.navigation.timeline.beacons import Beacons
from quad_range_observer.navigation.timeline.clock import Clock
from quad_range_observer.navigation.timeline.intake import (
    ClockIntake,
    RangeIntake,
    SampleQueue,
    altitude_fault,
    imu_fault,
    less_offset,
    odometry_fault,
    tag_in_use,
)
from quad_range_observer.navigation.timeline.preintegration import Preintegrator
from quad_range_observer.navigation.timeline.step import Step
from quad_range_observer.navigation.timeline.stepper import Feedback, Queues, Stepper
from quad_range_observer.navigation.timeline.wheel_integration import WheelIntegrator, planar_fault
from quad_range_observer.navigation.tracking.odometer import Odometer

_RANGE_SPACING_S = 0.19  # More of a beacon's ranges would only repeat their slow error.
_ANY_TIME = (-math.inf, math.inf)
_STANDING_M_S = 0.15
_ODOMETRIC_SHARE, _COASTING_M2_S = 0.9, 1.0


class Recorder(Navigator):
    """Stands in for the Navigator behind the front end, and keeps its samples."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        if settings.driver == "ranges":
            raise InputError("the fit needs the vehicle's motion; record an IMU or odometry too")
        self.samples: list[Sample] = []

    def add_imu(self, sample: ImuSample) -> list[Estimate]:
        self.samples.append(sample)
        return []

    def add_odometry(self, sample: OdometrySample) -> list[Estimate]:
        self.samples.append(sample)
        return []

    def add_beacon_position(self, sample: BeaconSample) -> None:
        raise InputError(
            f"beacon {sample.beacon!r} moves, and only fixed ones can be fitted; leave its topic "
            "or beacon_positions.csv out"
        )

    def add_altitude(self, sample: AltitudeSample) -> None:
        self.samples.append(sample)

    def add_range(self, sample: RangeSample) -> list[Estimate]:
        only = next(iter(self.beacons)) if len(self.beacons) == 1 else ""
        own_reference = sample.reference and sample.reference == sample.beacon
        if (tag := tag_in_use(sample, self.settings)) is not None and not own_reference:
            self.samples.append(sample._replace(beacon=sample.beacon or only, tag=tag))
        return []


def _number_passes(ranges: Any) -> None:
    count = 0
    for own in links(ranges):
        gaps_s = np.diff(ranges["t"][own])
        longest_s = max(BLOCKED_S, ROUNDS * np.median(gaps_s)) if len(gaps_s) else 0.0
        ranges["pass"][own] = count + np.append(0, np.cumsum(gaps_s > longest_s))
        count = ranges["pass"][own[-1]] + 1


def tabulate(recorder: Recorder, notify: Callable[[str], None]) -> Recording:
    """Of a recording whose clock leaps, the longest part."""
    settings = replace(recorder.settings, beacons=dict(recorder.beacons))
    driver = ImuSample if settings.has_imu else OdometrySample
    parts = _split(recorder.samples, driver, settings)
    samples = max(parts, key=len)
    samples.sort(key=attrgetter("stamp_ns"))
    if len(parts) > 1:
        notify(
            f"the recording's clock jumps, so only the longest of its {len(parts)} parts is used"
        )
    rows, altitudes, stamps_ns = array("d"), [], []
    model, absolute = None, 0
    for step, row in _steps(samples, replace(settings, frequency=1.0 / STEP_S)):
        rows.extend(row)
        stamps_ns.append(step.stamp_ns)
        absolute += step.absolute
        for each in step.measurements:
            if isinstance(each.model, AltitudeModel):
                model, time_s = each.model, (each.stamp_ns - stamps_ns[0]) * 1e-9 + STEP_S
                altitudes.append((time_s, each.value, each.variance))
    steps = np.frombuffer(rows, STEP)[: len(stamps_ns) // STEPS_PER_KNOT * STEPS_PER_KNOT].copy()
    if (duration_s := len(steps) * STEP_S) < LEAST_DURATION_S:
        raise InputError(
            f"the recording is too short: it has {duration_s:g} s of usable samples; record a "
            "minute or more"
        )
    start_ns = stamps_ns[0] - round(STEP_S * 1e9)
    ids, ranges, variances_m2 = _ranges(samples, settings, start_ns, duration_s)
    unaided = np.isnan(steps["travel"][:, 0])
    steps["travel_noise"][unaided], aided = _COASTING_M2_S, np.flatnonzero(~unaided)
    for axis in steps["travel"].T:
        axis[unaided] = np.interp(np.flatnonzero(unaided), aided, axis[aided]) if len(aided) else 0
    heights = np.array(altitudes).reshape(-1, 3)
    heights = heights[np.unique(heights[:, 0] // KNOT_S, return_index=True)[1]]
    odometric = not settings.has_imu or bool(unaided.mean() < 1.0 - _ODOMETRIC_SHARE)
    return Recording(
        settings, samples, start_ns, steps, ids, ranges, variances_m2, heights, model,
        absolute > len(stamps_ns) / 2, odometric, np.zeros(ranges["pass"].max() + 1),
    )  # fmt: skip


def _split(samples: list[Sample], driver: type[Sample], settings: Settings) -> list[list[Sample]]:
    """Where the driving sensor's stamps leap, as the estimator would restart."""
    intake: ClockIntake[Any] = ClockIntake(imu_fault if settings.has_imu else planar_fault)
    parts: list[list[Sample]] = [[]]
    last_ns = None
    for sample in samples:
        if not isinstance(sample, driver):
            parts[-1].append(sample)
            continue
        for each in intake.admit(sample):
            if (
                last_ns is not None
                and not 0 < each.stamp_ns - last_ns <= settings.restart_gap * 1e9
            ):
                parts.append([])
            parts[-1].append(each)
            last_ns = each.stamp_ns
    return parts


def _steps(samples: list[Sample], settings: Settings) -> Iterator[tuple[Step, tuple[float, ...]]]:
    """The estimator's own timeline, attitude reference and odometer, which need no range."""
    # The fit tries other noise densities in place of the settings', so none may be measured.
    settings = replace(settings, stated=frozenset(settings.to_flat()))
    queues = Queues(RangeIntake("", {}, lambda _: None), SampleQueue(""), SampleQueue(""))
    stepper, reference = Stepper(settings, Beacons(settings), queues), AttitudeReference(settings)
    odometer = Odometer(reference)
    clock: Clock[Any] = (
        Clock(ClockIntake(imu_fault), Preintegrator, lambda *_: None)
        if settings.has_imu
        else Clock(ClockIntake(planar_fault), WheelIntegrator, lambda *_: None)
    )
    for sample in samples:
        if isinstance(sample, AltitudeSample) and not settings.two_d_mode:
            queues.altitude.put(sample, altitude_fault(sample), _ANY_TIME)
        elif isinstance(sample, OdometrySample) and settings.has_imu:
            queues.odometry.put(sample, odometry_fault(sample), _ANY_TIME)
        elif isinstance(sample, ImuSample if settings.has_imu else OdometrySample):
            for tick in clock.ticks(sample, settings):
                slow = odometer.speed_m_s < _STANDING_M_S
                known = Feedback(
                    0, 0, False, reference.calm and slow, reference.attitude, ZERO, (), True, ()
                )
                step = stepper.step(tick, settings, known)
                reference.advance(step)
                yield step, _row(step, reference, odometer, slow)


def _row(
    step: Step, reference: AttitudeReference, odometer: Odometer, slow: bool
) -> tuple[float, ...]:
    velocity: Vector = (math.nan,) * 3
    velocity, *noises = odometer.advance(step) or (velocity, 0.0, 0.0)
    felt, orientation = step.increment, step.orientation or (math.nan,) * 4
    return (
        *felt.rotation, *felt.velocity, *felt.position, *reference.attitude, *orientation,
        *step.angular_rate_body, *velocity, *noises, step.accel_noise, step.gyro_noise,
        not step.standing, reference.still and slow,
    )  # fmt: skip


def _ranges(
    samples: list[Sample], settings: Settings, start_ns: int, duration_s: float
) -> tuple[list[str], Any, tuple[float, float]]:
    """Less those that repeat the last value, which a driver does when a beacon does not answer."""
    jitter, most_m, kept = JitterMeter(), settings.range.max_range, list[RangeSample]()
    last_m, kept_ns = dict[tuple[str, ...], float](), dict[tuple[str, ...], int]()
    for sample in (each for each in samples if isinstance(each, RangeSample)):
        stamp_ns, beacon, range_m, _, tag, reference = sample
        if range_m != last_m.get((beacon, tag, reference)):
            last_m[beacon, tag, reference], less = range_m, less_offset(sample, settings)
            sound = (-most_m if reference else 0.0) < less.range_m <= most_m
            if sound and 0 <= stamp_ns - start_ns <= duration_s * 1e9:
                jitter.add(sample, settings.range.stddev, ZERO)
                link = (beacon, tag, "paired" * bool(reference))
                if stamp_ns - kept_ns.get(link, -math.inf) >= _RANGE_SPACING_S * 1e9:
                    kept_ns[link] = stamp_ns
                    kept.append(less)
    heard = {name for each in kept for name in (each.beacon, each.reference or each.beacon)}
    ids = [name for name in dict.fromkeys([*settings.beacons, *sorted(heard)]) if name in heard]
    numbers, tags = {name: k for k, name in enumerate(ids)}, list(settings.antennas_body)
    rows = (
        ((t - start_ns) * 1e-9, numbers[b], r, tags.index(tag), numbers[reference or b], 0)
        for t, b, r, _, tag, reference in kept
    )
    ranges = np.array(sorted(rows), RANGE_ROW)
    if not len(ranges):
        raise InputError(
            "the recording has no usable range within the time of its other samples; check the "
            "ranges' topic and stamps with `inspect` or `replay`"
        )
    _number_passes(ranges)
    white_m2, slow_m2 = jitter.variances_m2(settings.range.stddev, 1.0)
    return ids, ranges, (white_m2, white_m2 if any(each.reference for each in kept) else slow_m2)
