"""The one front end of the node and of `replay`: messages in, estimates out."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from quad_range_observer.navigation import Navigator
from quad_range_observer.navigation.health.trust import Inference
from quad_range_observer.navigation.results import (
    NO_BOUND_M,
    Estimate,
    RangeRecord,
    SensorStatus,
    Status,
)
from quad_range_observer.navigation.samples import BeaconSample, ImuSample, PoseHint, RangeSample
from quad_range_observer.navigation.settings import Settings
from quad_range_observer.sensors.drivers.aid_drivers import ALTITUDE, ODOMETRY, OdometryPose
from quad_range_observer.sensors.drivers.cdr import decode_frame, decode_range
from quad_range_observer.sensors.drivers.imu_drivers import ACCEL
from quad_range_observer.sensors.drivers.range_drivers import STANDARD_RANGE_TYPE
from quad_range_observer.sensors.inputs.aid_inputs import AltitudeInput, OdometryInput
from quad_range_observer.sensors.inputs.beacon_input import BeaconInput
from quad_range_observer.sensors.inputs.imu_input import ImuInput
from quad_range_observer.sensors.inputs.imu_topics import ImuTopics
from quad_range_observer.sensors.inputs.mountings import Mountings
from quad_range_observer.sensors.inputs.range_input import RangeInput
from quad_range_observer.sensors.problems import BEACONS, IMU, RANGES, Problem, likeliest_first

_UNCHECKED = "the IMU's units are still being checked"
_NO_PROMISES: dict[str, Any] = dict.fromkeys(
    ("trusted", "trusted_xy", "trusted_xyz", "trusted_heading"), False
)
_NO_RADII: dict[str, Any] = dict.fromkeys(
    ("protection_radius_m", "protection_radius_xy_m"), NO_BOUND_M
)


class Pipeline:
    """Converts and checks what drivers send, and feeds it to a Navigator.

    `arrival_ns` is when a message was received: by the node's clock, or the bag's recorder.
    No estimate is trusted while the input has a problem that could make it wrong.
    """

    def __init__(
        self,
        settings: Settings,
        *,
        on_notice: Callable[[str], None],
        on_range: Callable[[RangeRecord], None] | None = None,
        keep_history: bool = False,
        navigator: Navigator | None = None,
        mountings: Mountings | None = None,
    ) -> None:
        """`mountings` are told of the frames that the messages name."""
        self._on_notice, self._mountings = on_notice, mountings
        self.navigator = navigator or Navigator(
            settings, on_range=on_range, on_notice=self._pass_on, keep_history=keep_history
        )
        self._imu = ImuInput(self.navigator, on_notice)
        self._imu_topics = ImuTopics(settings, self._imu)
        imu_stamps = self._imu.stamps if settings.has_imu else None
        self._odometry = odometry = OdometryInput(self.navigator, imu_stamps, on_notice)
        driver = imu_stamps or odometry.stamps
        alone = settings.driver == RANGES
        self._ranges = RangeInput(self.navigator, None if alone else driver, on_notice, mountings)
        self._beacons, driver = (
            BeaconInput(self.navigator, on_notice),
            self._ranges.stamps if alone else driver,
        )
        self._aids = {
            ODOMETRY: odometry,
            ALTITUDE: AltitudeInput(self.navigator, driver, on_notice),
        }
        inputs = {IMU: self._imu.log, RANGES: self._ranges.log, BEACONS: self._beacons.log}
        self._logs = inputs | {aid: each.log for aid, each in self._aids.items()}
        self._first_withheld, self._checks_imu = "", settings.has_imu and settings.imu.checks

    def problems(self, sensor: str) -> list[str]:
        """What is wrong with a sensor's messages now. Each names the setting that fixes it."""
        return self._logs[sensor].texts

    def announced(self, sensor: str) -> Mapping[str, str]:
        """The first text of each kind of problem that a sensor has had."""
        return self._logs[sensor].announced

    def blocking_problems(self) -> list[Problem]:
        """For each sensor, what could now make an estimate wrong."""
        return likeliest_first(log.blocking for log in self._logs.values() if log.blocking)

    def add_imu_message(
        self, part: str, type_name: str, message: Any, arrival_ns: int
    ) -> list[Estimate]:
        """A message of any driver. `part` says which of the IMU's topics it is from."""
        if self._mountings and part == ACCEL:
            self._mountings.note(IMU, message)
        return self._add_imu(self._imu_topics.add_message(part, type_name, message, arrival_ns))

    def add_imu_cdr(self, payload: bytes, arrival_ns: int, part: str = ACCEL) -> list[Estimate]:
        """A serialised `sensor_msgs/Imu`, from a raw subscription or a bag."""
        if self._mountings and part == ACCEL:
            with suppress(ValueError):
                self._mountings.note_frame(IMU, decode_frame(payload))
        return self._add_imu(self._imu_topics.add_cdr(part, payload, arrival_ns))

    def add_imu(self, sample: ImuSample, arrival_ns: int) -> list[Estimate]:
        """A whole sample that is still in the driver's units and axes."""
        stamp_ns, force, rate, orientation = sample
        stamp_ns = self._imu.stamps.stamp(stamp_ns, arrival_ns)
        self._imu.expect_whole_samples()
        converted = self._imu.convert(stamp_ns, force, rate, orientation)
        return self._add_imu([converted] if converted else [])

    def written_imu_stamp_ns(self, part: str) -> int | None:
        """That of the last message on one of the IMU's topics, as its driver wrote it."""
        return self._imu_topics.stamps[part].written_ns

    def add_range_message(
        self, topic: str, type_name: str, message: Any, arrival_ns: int
    ) -> list[Estimate]:
        """A message of any driver. Ranges give estimates where they are alone."""
        return self._checked(self._ranges.add_message(topic, type_name, message, arrival_ns))

    def add_range_cdr(self, topic: str, payload: bytes, arrival_ns: int) -> list[Estimate]:
        """A serialised `sensor_msgs/Range`, with or without the variance."""
        try:
            message = decode_range(payload)
        except ValueError:
            self.drop(RANGES, "unreadable")
            return []
        return self.add_range_message(topic, STANDARD_RANGE_TYPE, message, arrival_ns)

    def add_range(self, sample: RangeSample, arrival_ns: int) -> list[Estimate]:
        """A sample that is still in the driver's unit."""
        return self._checked(self._ranges.add_sample(sample, arrival_ns))

    def coast(self, now_ns: int) -> list[Estimate]:
        """With ranges alone: the estimates that are due by this time on the clock of arrivals."""
        elapsed_ns = now_ns - self._ranges.arrival_ns
        silent = elapsed_ns > self.navigator.settings.restart_gap * 1e9
        return [] if silent else self._checked(self.navigator.coast(elapsed_ns))

    def add_beacon_message(
        self, beacon: str, type_name: str, message: Any, arrival_ns: int
    ) -> None:
        """A message with the position of a moving beacon."""
        self._beacons.add_message(beacon, type_name, message, arrival_ns)

    def add_beacon_position(self, sample: BeaconSample) -> None:
        self.navigator.add_beacon_position(sample)

    def add_aid_message(
        self, aid: str, type_name: str, message: Any, arrival_ns: int
    ) -> list[Estimate]:
        """A message of odometry or altitude. Odometry gives estimates where there is no IMU."""
        if self._mountings:
            self._mountings.note(aid, message)
        return self._checked(self._aids[aid].add_message(type_name, message, arrival_ns))

    def add_aid_row(
        self, aid: str, stamp_ns: int, values: Sequence[float | None], arrival_ns: int
    ) -> list[Estimate]:
        """vx, vy, vz and wz, or z, still in the driver's units."""
        return self._checked(self._aids[aid].add_row(stamp_ns, values, arrival_ns))

    def add_pose_row(self, stamp_ns: int, pose: OdometryPose, arrival_ns: int) -> list[Estimate]:
        """Odometry as a position and an orientation in a frame of its own."""
        return self._checked(self._odometry.add_pose_row(stamp_ns, pose, arrival_ns))

    def drop(self, sensor: str, reason: str) -> None:
        """Count a sample that its reader could not decode."""
        self._logs[sensor].drops[reason] += 1

    def status(self) -> Status:
        """The Navigator's, with what was dropped or found wrong before it."""
        status = self.navigator.status()
        imu, ranges = self._imu.log, self._ranges.log
        status = replace(
            status,
            imu_samples=status.imu_samples + imu.drops.total(),
            range_samples=status.range_samples + ranges.drops.total(),
            imu_drops=dict(imu.drops + Counter(status.imu_drops)),
            range_drops=dict(ranges.drops + Counter(status.range_drops)),
            odometry=_with_drops(status.odometry, self._logs[ODOMETRY].drops),
            altitude=_with_drops(status.altitude, self._logs[ALTITUDE].drops),
            beacon_positions=_with_drops(status.beacon_positions, self._beacons.log.drops),
        )
        if self._explains_disagreement():
            beacons = {name: replace(each, suspect=False) for name, each in status.beacons.items()}
            aids = {aid: replace(getattr(status, aid), fault="") for aid in self._aids}
            status = replace(status, beacons=beacons, range_faults=(), imu_fault="", **aids)
        if problem := self._blocking():
            return withheld_status(status, problem.kind, problem.text)
        if self._imu.is_checked:
            return status
        if status.trusted_xy:
            return _distrusted(status, _UNCHECKED, "wait a second")
        return _distrusted(status, status.reason, status.advice)

    def smoothed(self) -> Iterator[Estimate]:
        """The Navigator's. Each rests on all the input, so one bad stretch taints them all."""
        for estimate in self.navigator.smoothed():
            yield _withheld(estimate, self._first_withheld) if self._first_withheld else estimate

    def set_pose(self, hint: PoseHint) -> None:
        """A heading in it replaces an IMU's that may be relative to the start."""
        replaces = self._imu.doubts_heading and 0 < hint.heading_stddev_rad < math.pi
        self.navigator.set_pose(hint, replaces_imu_heading=replaces)
        if replaces:
            self._imu.take_heading()

    def reset(self) -> None:
        """Restart the estimate. What is known of the drivers still holds."""
        self._imu.yaw_resets.forget()
        self.navigator.reset()

    def retune(self, settings: Settings) -> None:
        self.navigator.retune(settings)

    def _pass_on(self, notice: str) -> None:
        """One that blames a sensor by the others is dropped if a check of the input explains it."""
        if isinstance(notice, Inference):
            self._imu.note_disagreement()
            if self._explains_disagreement():
                return
        self._on_notice(str(notice))

    def _add_imu(self, samples: list[ImuSample]) -> list[Estimate]:
        estimates = []
        for sample in samples:
            self._odometry.checks.add_imu(sample)
            estimates += self.navigator.add_imu(sample)
        if estimates and estimates[-1].trusted_xy:
            self._imu.yaw_resets.prove()
        if estimates and self._checks_imu:
            self._imu.follow(estimates[-1])
        return self._checked(estimates)

    def _blocking(self) -> Problem | None:
        if not any(log.blocking for log in self._logs.values()):
            return None  # Every tick asks.
        return self.blocking_problems()[0]

    def _explains_disagreement(self) -> bool:
        """Whether what the Navigator holds against a sensor has a known cause."""
        return bool(self._imu.log.blocking) or any(log.has_shown for log in self._logs.values())

    def _checked(self, estimates: list[Estimate]) -> list[Estimate]:
        if estimates and (problem := self._blocking()):
            self._first_withheld = self._first_withheld or problem.kind
            return [_withheld(one, problem.kind) for one in estimates]
        if not self._imu.is_checked:
            return [_unchecked(one) for one in estimates]
        return estimates


def _with_drops(status: SensorStatus, drops: Counter[str]) -> SensorStatus:
    return SensorStatus(
        status.samples + drops.total(), dict(drops + Counter(status.drops)), status.fault
    )


def _distrusted(status: Status, reason: str, advice: str) -> Status:
    return replace(status, **_NO_PROMISES, reason=reason, advice=advice, height_advice="")


def withheld_status(status: Status, reason: str, advice: str) -> Status:
    """With none of its promises, and no protection radius."""
    return replace(_distrusted(status, reason, advice), **_NO_RADII)


def _withheld(estimate: Estimate, reason: str) -> Estimate:
    return estimate._replace(**_NO_PROMISES, **_NO_RADII, reason=reason)


def _unchecked(estimate: Estimate) -> Estimate:
    # A reason that speaks of a known part would contradict the flags.
    reason = _UNCHECKED if estimate.trusted_xy else estimate.reason
    return estimate._replace(**_NO_PROMISES, reason=reason)
