"""The one front end of the node and of `replay`: messages in, estimates out."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from quad_range_observer.geometry.rotation import Quaternion
from quad_range_observer.geometry.vectors import Vector
from quad_range_observer.navigation import Navigator
from quad_range_observer.navigation.results import (
    NO_BOUND_M,
    Estimate,
    RangeRecord,
    SensorStatus,
    Status,
)
from quad_range_observer.navigation.samples import ImuSample, PoseHint, RangeSample
from quad_range_observer.navigation.settings import Settings
from quad_range_observer.sensors.aid_drivers import ALTITUDE, ODOMETRY
from quad_range_observer.sensors.aid_inputs import AltitudeInput, OdometryInput
from quad_range_observer.sensors.cdr import decode_imu, decode_range
from quad_range_observer.sensors.drivers import STANDARD_RANGE_TYPE
from quad_range_observer.sensors.imu_input import NO_ORIENTATION, ImuInput
from quad_range_observer.sensors.problems import IMU, RANGES, Problem
from quad_range_observer.sensors.range_input import RangeInput

_UNCHECKED = "the IMU's units are still being checked"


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
    ) -> None:
        self.navigator = navigator or Navigator(
            settings, on_range=on_range, on_notice=on_notice, keep_history=keep_history
        )
        self._imu = ImuInput(self.navigator, on_notice)
        imu_stamps = self._imu.stamps if settings.has_imu else None
        self._odometry = odometry = OdometryInput(self.navigator, imu_stamps, on_notice)
        driver = imu_stamps or odometry.stamps
        self._ranges = RangeInput(self.navigator, driver, on_notice, odometry.checks.add_range)
        self._aids = {
            ODOMETRY: odometry,
            ALTITUDE: AltitudeInput(self.navigator, driver, on_notice),
        }
        inputs = {IMU: self._imu.log, RANGES: self._ranges.log}
        self._logs = inputs | {aid: each.log for aid, each in self._aids.items()}
        self._first_withheld = ""

    def problems(self, sensor: str) -> list[str]:
        """What is wrong with a sensor's messages now. Each names the setting that mends it."""
        return self._logs[sensor].texts

    def blocking_problems(self) -> list[Problem]:
        """For each sensor, what could now make an estimate wrong."""
        return [log.blocking for log in self._logs.values() if log.blocking]

    def add_imu_message(self, message: Any, arrival_ns: int) -> list[Estimate]:
        """A `sensor_msgs/Imu` of rclpy or of rosbags."""
        stamp, q = message.header.stamp, message.orientation
        force, rate = message.linear_acceleration, message.angular_velocity
        return self._add_imu(
            stamp.sec * 1_000_000_000 + stamp.nanosec,
            (force.x, force.y, force.z),
            (rate.x, rate.y, rate.z),
            NO_ORIENTATION if message.orientation_covariance[0] == -1 else (q.x, q.y, q.z, q.w),
            arrival_ns,
        )

    def add_imu_cdr(self, payload: bytes, arrival_ns: int) -> list[Estimate]:
        """A serialised `sensor_msgs/Imu`, from a raw subscription or a bag."""
        try:
            stamp_ns, (x, y, z, w, variance, gx, gy, gz, ax, ay, az) = decode_imu(payload)
        except ValueError:
            self.drop(IMU, "unreadable")
            return []
        orientation = NO_ORIENTATION if variance == -1 else (x, y, z, w)
        return self._add_imu(stamp_ns, (ax, ay, az), (gx, gy, gz), orientation, arrival_ns)

    def add_imu(self, sample: ImuSample, arrival_ns: int) -> list[Estimate]:
        """A sample that is still in the driver's units and axes."""
        return self._add_imu(*sample, arrival_ns)

    def add_range_message(self, topic: str, type_name: str, message: Any, arrival_ns: int) -> None:
        """A message of any driver."""
        self._ranges.add_message(topic, type_name, message, arrival_ns)

    def add_range_cdr(self, topic: str, payload: bytes, arrival_ns: int) -> None:
        """A serialised `sensor_msgs/Range`, with or without the variance."""
        try:
            message = decode_range(payload)
        except ValueError:
            self.drop(RANGES, "unreadable")
        else:
            self._ranges.add_message(topic, STANDARD_RANGE_TYPE, message, arrival_ns)

    def add_range(self, sample: RangeSample, arrival_ns: int) -> None:
        """A sample that is still in the driver's unit."""
        self._ranges.add_sample(sample, arrival_ns)

    def add_aid_message(
        self, aid: str, type_name: str, message: Any, arrival_ns: int
    ) -> list[Estimate]:
        """A message of odometry or altitude. Odometry gives estimates where there is no IMU."""
        return self._checked(self._aids[aid].add_message(type_name, message, arrival_ns))

    def add_aid_row(
        self, aid: str, stamp_ns: int, values: Sequence[float | None], arrival_ns: int
    ) -> list[Estimate]:
        """vx, vy, vz and wz, or z, still in the driver's units."""
        return self._checked(self._aids[aid].add_row(stamp_ns, values, arrival_ns))

    def drop(self, sensor: str, reason: str) -> None:
        """Count a sample that its reader could not hand over."""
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
        )
        if problem := self._blocking():
            status = replace(status, protection_radius_m=NO_BOUND_M)
            return replace(status, trusted=False, reason=problem.kind, advice=problem.text)
        if status.trusted and not self._imu.is_checked:
            return replace(status, trusted=False, reason=_UNCHECKED, advice="wait a second")
        return status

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
        self.navigator.reset()

    def retune(self, settings: Settings) -> None:
        self.navigator.retune(settings)

    def _add_imu(
        self,
        written_ns: int,
        force: Vector,
        rate: Vector,
        orientation: Quaternion | None,
        arrival_ns: int,
    ) -> list[Estimate]:
        imu = self._imu
        sample = imu.convert(imu.stamps.stamp(written_ns, arrival_ns), force, rate, orientation)
        if sample is None:
            return []
        self._odometry.checks.add_imu(sample)
        return self._checked(self.navigator.add_imu(sample))

    def _blocking(self) -> Problem | None:
        return next((log.blocking for log in self._logs.values() if log.blocking), None)

    def _checked(self, estimates: list[Estimate]) -> list[Estimate]:
        if estimates and (problem := self._blocking()):
            self._first_withheld = self._first_withheld or problem.kind
            return [_withheld(one, problem.kind) for one in estimates]
        if not self._imu.is_checked:
            return [
                one._replace(trusted=False, reason=one.reason or _UNCHECKED) for one in estimates
            ]
        return estimates


def _with_drops(status: SensorStatus, drops: Counter[str]) -> SensorStatus:
    return SensorStatus(
        status.samples + drops.total(), dict(drops + Counter(status.drops)), status.fault
    )


def _withheld(estimate: Estimate, reason: str) -> Estimate:
    return estimate._replace(trusted=False, reason=reason, protection_radius_m=NO_BOUND_M)
