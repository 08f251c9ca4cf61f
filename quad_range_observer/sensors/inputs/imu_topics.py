"""The messages of an IMU's one to three topics into samples."""

from __future__ import annotations

from typing import Any

from quad_range_observer.errors import InputError
from quad_range_observer.navigation import ImuSample, Settings
from quad_range_observer.sensors.drivers.cdr import decode_imu
from quad_range_observer.sensors.drivers.imu_drivers import (
    ACCEL,
    ATTITUDE,
    GYRO,
    NO_ORIENTATION,
    ImuAdapter,
    ImuReading,
    imu_topics,
)
from quad_range_observer.sensors.inputs.imu_input import ImuInput
from quad_range_observer.sensors.inputs.imu_merging import GyroMerger
from quad_range_observer.sensors.inputs.stamps import StampSource
from quad_range_observer.sensors.problems import Problem

_UNMATCHED = "no gyro at that time"
_UNMATCHED_TO_WARN = 50  # In a row. The two topics need not start together.


class ImuTopics:
    """Each `part` is one of those of `imu_drivers`. The samples that come out are converted."""

    def __init__(self, settings: Settings, imu: ImuInput) -> None:
        self._settings, self._imu, self._log = settings, imu, imu.log
        self._adapters: dict[tuple[str, str], ImuAdapter] = {}
        self._merger = GyroMerger(self._drop_unmatched) if GYRO in imu_topics(settings) else None
        self._unmatched = 0
        self.stamps = {ACCEL: imu.stamps} | {
            part: StampSource("imu", settings.imu, imu.log, check=part) for part in (GYRO, ATTITUDE)
        }
        if settings.has_imu and settings.imu.type:
            self._adapter(ACCEL, settings.imu.type)  # refuses a bad layout at start-up

    def add_cdr(self, part: str, payload: bytes, arrival_ns: int) -> list[ImuSample]:
        try:
            stamp_ns, (x, y, z, w, variance, gx, gy, gz, ax, ay, az) = decode_imu(payload)
        except ValueError:
            self._log.drops["unreadable"] += 1
            return []
        orientation = NO_ORIENTATION if variance == -1 else (x, y, z, w)
        return self.add(
            part, ImuReading(stamp_ns, (ax, ay, az), (gx, gy, gz), orientation), arrival_ns
        )

    def add_message(
        self, part: str, type_name: str, message: Any, arrival_ns: int
    ) -> list[ImuSample]:
        try:
            reading = self._adapter(part, type_name).read(message)
        except InputError as error:
            self._log.drops["unreadable"] += 1
            self._log.record(f"layout of {part}", Problem(part, str(error), blocking=False))
            return []
        self._log.record(f"layout of {part}", None)
        return self.add(part, reading, arrival_ns)

    def add(self, part: str, reading: ImuReading, arrival_ns: int) -> list[ImuSample]:
        written_ns, force, rate, orientation, aircraft, resets = reading
        stamp_ns = self.stamps[part].stamp(written_ns, arrival_ns)
        if resets and orientation is not None:
            orientation = self._imu.across_resets(stamp_ns, orientation, *resets)
        if aircraft and orientation is not None:
            self._imu.expect_ned()
        elif aircraft and not self._settings.imu.attitude_topic:
            self._imu.await_attitude()
        if part == ATTITUDE:
            self._imu.add_attitude(stamp_ns, orientation or NO_ORIENTATION)
            return []
        if self._merger is None:
            converted = self._imu.convert(stamp_ns, force, rate, orientation)
            return [converted] if converted else []
        if part == GYRO:
            samples = self._merger.add_gyro(stamp_ns, rate)
        else:
            samples = self._merger.add_accel(ImuSample(stamp_ns, force, rate, orientation))
        if samples:
            self._unmatched = 0
            self._log.record("gyro topic", None)
        return [converted for each in samples if (converted := self._imu.convert(*each))]

    def _adapter(self, part: str, type_name: str) -> ImuAdapter:
        if (part, type_name) not in self._adapters:
            self._adapters[part, type_name] = ImuAdapter(part, type_name, self._settings)
        return self._adapters[part, type_name]

    def _drop_unmatched(self) -> None:
        self._log.drops[_UNMATCHED] += 1
        self._unmatched += 1
        if self._unmatched == _UNMATCHED_TO_WARN:
            gyro, name = self.stamps[GYRO], self._settings.imu.gyro_topic
            lead_s = (gyro.stamp_ns - self.stamps[ACCEL].stamp_ns) * 1e-9
            text = (
                f"the last stamp on {name} is {abs(lead_s):.2f} s from the accelerometer's; if "
                "the gyro is not silent but on another clock, set imu.time_source to arrival"
                if gyro.messages
                else f"no angular rate has arrived on {name}; check imu.gyro_topic"
            )
            self._log.record("gyro topic", Problem(_UNMATCHED, text))
