"""Odometry and altitude, as messages or rows, into samples for the Navigator."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from quad_range_observer.errors import InputError
from quad_range_observer.navigation import AltitudeSample, Estimate, Navigator, OdometrySample
from quad_range_observer.navigation.samples import AltitudeSensor
from quad_range_observer.navigation.settings import UNUSED
from quad_range_observer.navigation.timeline.aiding import MAX_DELAY_S
from quad_range_observer.sensors.checks.frozen_value import FrozenValue
from quad_range_observer.sensors.checks.odometry_checks import OdometryChecks
from quad_range_observer.sensors.drivers.aid_drivers import (
    ALTITUDE,
    ODOMETRY,
    AidAdapter,
    AidLayout,
    OdometryPose,
)
from quad_range_observer.sensors.drivers.range_adapter import header_stamp_ns
from quad_range_observer.sensors.inputs.pose_odometry import PoseOdometry
from quad_range_observer.sensors.inputs.stamps import ClockComparison, StampSource
from quad_range_observer.sensors.problems import Problem, ProblemLog

_UNMEASURED_VARIANCE = 100.0  # Drivers mark an axis that they do not measure with 1e3 or more.
# The standard atmosphere: p = p0 (1 - h / H)^n.
_SEA_LEVEL_PA, _ATMOSPHERE_M, _ATMOSPHERE_EXPONENT = 101_325.0, 44_330.8, 5.25588
_AIR_PA = (20e3, 115e3)  # From 12 km up to the deepest mine.
_WATER_PA = (-50e3, 1.2e8)  # Over the surface's: from a mountain lake to the deepest sea.
_WRONG_UNIT_SAMPLES = 10
_ROW = AidLayout(())
_MOVED = 0.02  # In metres, or in a quaternion's components. A pose at rest jitters by less.
_ODOMETRY_READINGS = [
    f"odometry's {each}" for each in ("speed", "sideways speed", "climb rate", "yaw rate")
]


class AidInput:
    """`driver` gives the stamps of the IMU, unless this sensor drives the filter itself."""

    def __init__(
        self,
        aid: str,
        navigator: Navigator,
        driver: StampSource | None,
        on_notice: Callable[[str], None],
    ) -> None:
        self.log, self._aid, self._navigator = ProblemLog(on_notice), aid, navigator
        chosen = getattr(navigator.settings, aid)
        self.stamps = StampSource(aid, chosen, self.log, blocking=driver is None)
        self._clocks = ClockComparison(self.stamps, driver, self.log) if driver else None
        self._adapters: dict[str, AidAdapter] = {}
        self._frozen: dict[str, FrozenValue] = defaultdict(FrozenValue)
        if chosen.type:
            self._adapter(chosen.type)  # refuses a bad layout at start-up

    def add_message(self, type_name: str, message: Any, arrival_ns: int) -> list[Estimate]:
        try:
            adapter = self._adapter(type_name)
            reading, pose = adapter.read(message), adapter.read_pose(message)
        except InputError as error:
            self.log.drops["unreadable"] += 1
            self.log.record("layout", Problem("layout", str(error), blocking=False))
            return []
        self.log.record("layout", None)
        stamp_ns = self._stamp(header_stamp_ns(message), arrival_ns)
        if reading is None:
            self.log.drops["no bottom lock" if adapter.layout.is_dvl else "flagged invalid"] += 1
        elif adapter.layout.sensor == "rangefinder" and _at_limits(reading[0][0] or 0.0, message):
            self.log.drops["outside the sensor's limits"] += 1
        elif pose is not None and self._needs_pose(reading[0], pose):
            return self._deliver_pose(stamp_ns, pose)
        else:
            return self._deliver(stamp_ns, *reading, adapter.layout)
        return []

    def add_row(
        self, stamp_ns: int, values: Sequence[float | None], arrival_ns: int
    ) -> list[Estimate]:
        """vx, vy, vz and wz, or z, still in the driver's units."""
        return self._deliver(self._stamp(stamp_ns, arrival_ns), values, [0.0] * len(values), _ROW)

    def _deliver(
        self,
        stamp_ns: int,
        values: Sequence[float | None],
        variances: Sequence[float],
        layout: AidLayout,
    ) -> list[Estimate]:
        raise NotImplementedError

    def _needs_pose(self, values: Sequence[float | None], pose: OdometryPose) -> bool:
        return False

    def _deliver_pose(self, stamp_ns: int, pose: OdometryPose) -> list[Estimate]:
        raise NotImplementedError

    def _is_frozen(self, stamp_ns: int, values: Mapping[str, float | None]) -> bool:
        """With an IMU the estimate goes on without such samples. With none it rests on them."""
        for name, value in values.items():
            if value is not None and self._frozen[name].add(stamp_ns, value):
                text = (
                    f"the {name} seems stuck: it repeats {value:.4g} although its stamps advance; "
                    "check the sensor's cable and restart its driver"
                )
                drives = self._navigator.settings.driver == self._aid
                self.log.record("stuck", Problem(f"the {self._aid} is stuck", text, drives, drives))
                self.log.drops.update(["repeated value"] * (not drives))
                return not drives
        self.log.record("stuck", None)
        return False

    def _adapter(self, type_name: str) -> AidAdapter:
        if type_name not in self._adapters:
            self._adapters[type_name] = AidAdapter(self._aid, type_name, self._navigator.settings)
        return self._adapters[type_name]

    def _stamp(self, written_ns: int | None, arrival_ns: int) -> int:
        stamp_ns = self.stamps.stamp(written_ns, arrival_ns)
        if self._clocks is not None:
            self._clocks.add(arrival_ns, MAX_DELAY_S)
        return stamp_ns


class OdometryInput(AidInput):
    def __init__(
        self, navigator: Navigator, driver: StampSource | None, on_notice: Callable[[str], None]
    ) -> None:
        super().__init__(ODOMETRY, navigator, driver, on_notice)
        self.checks, settings = OdometryChecks(navigator, self.log), navigator.settings
        self._poses = PoseOdometry(self.log.drops, settings.sensor_timeout, settings.odometry.scale)
        self._first_pose: OdometryPose | None = None
        self._has_twist = self._has_moved = False

    def add_pose_row(self, stamp_ns: int, pose: OdometryPose, arrival_ns: int) -> list[Estimate]:
        return self._deliver_pose(self._stamp(stamp_ns, arrival_ns), pose)

    def _needs_pose(self, values: Sequence[float | None], pose: OdometryPose) -> bool:
        """A twist that has only ever been 0 is that of a vehicle at rest, until the pose moves."""
        self._has_twist = self._has_twist or any(abs(each or 0.0) > 0 for each in values)
        if self._has_twist or all(each is None for each in values):
            return not self._has_twist
        if self._first_pose is None:
            self._first_pose = pose
            return True  # It gives no step yet, and nothing shows that the vehicle rests.
        if not self._has_moved and max(map(math.dist, self._first_pose, pose)) > _MOVED:
            self._has_moved = True
            text = "the odometry's twist is empty while its pose moves, so the pose is used"
            self.log.announce("empty twist", text)
        return self._has_moved

    def _deliver_pose(self, stamp_ns: int, pose: OdometryPose) -> list[Estimate]:
        if (twist := self._poses.add(stamp_ns, *pose)) is None:
            return []
        odometry, values = self._navigator.settings.odometry, (*twist[0], twist[1][2])
        fields = (odometry.vx_field, odometry.vy_field, odometry.vz_field, odometry.wz_field)
        used = [None if k == UNUSED else value for value, k in zip(values, fields, strict=True)]
        return self._deliver(stamp_ns, used, [0.0] * len(used), _ROW)

    def _deliver(
        self,
        stamp_ns: int,
        values: Sequence[float | None],
        variances: Sequence[float],
        layout: AidLayout,
    ) -> list[Estimate]:
        settings = self._navigator.settings
        scale, turn_scale = settings.odometry.scale, settings.odometry.turn_scale
        # A DVL's z points down and its y to the right.
        flip = -1.0 if layout.is_dvl and settings.odometry.mounting_rpy is None else 1.0
        scales = (scale, flip * scale, flip * scale, turn_scale)
        stated = [one * k * k for one, k in zip(variances, scales, strict=True)]
        # With no IMU there is nothing else, whatever the driver thinks of its own readings.
        vx, vy, vz, wz = (
            None
            if value is None or (settings.has_imu and variance >= _UNMEASURED_VARIANCE)
            else value * k
            for value, variance, k in zip(values, stated, scales, strict=True)
        )
        if (vx, vy, vz) == (None, None, None):
            self.log.drops["flagged invalid"] += 1
            return []
        readings = dict(
            zip(_ODOMETRY_READINGS, (vx, vy, vz, None if settings.has_imu else wz), strict=True)
        )
        if settings.odometry.checks and self._is_frozen(stamp_ns, readings):
            return []
        a, b, c, d = (one * (one < _UNMEASURED_VARIANCE) for one in stated)
        sample = OdometrySample(stamp_ns, (vx, vy, vz), wz, (a, b, c, d), layout.is_dvl)
        self.checks.add_odometry(sample)
        return self._navigator.add_odometry(sample)


class AltitudeInput(AidInput):
    def __init__(
        self, navigator: Navigator, driver: StampSource, on_notice: Callable[[str], None]
    ) -> None:
        super().__init__(ALTITUDE, navigator, driver, on_notice)
        self._implausible = 0

    def _deliver(
        self,
        stamp_ns: int,
        values: Sequence[float | None],
        variances: Sequence[float],
        layout: AidLayout,
    ) -> list[Estimate]:
        chosen: Any = self._navigator.settings.altitude
        sensor: AltitudeSensor = chosen.sensor.replace("auto", layout.sensor or "position")
        value, slope = (values[0] or 0.0) * chosen.scale, 1.0
        if sensor.endswith("pressure"):
            if not self._is_pressure(value, sensor):
                self.log.drops["out of bounds"] += 1
                return []
            value, slope = self._height_m(value, sensor)
        variance_m2 = variances[0] * (chosen.scale * slope) ** 2
        if variance_m2 >= _UNMEASURED_VARIANCE:
            self.log.drops["flagged invalid"] += 1
        elif not self._is_frozen(stamp_ns, {"altitude": value}):
            sample = AltitudeSample(stamp_ns, value, variance_m2 or None, sensor)
            self._navigator.add_altitude(sample)
        return []

    def _is_pressure(self, pressure_pa: float, sensor: AltitudeSensor) -> bool:
        """A wrong unit stays wrong, though a dive may bring its values within bounds."""
        surface_pa = self._navigator.settings.altitude.surface_pressure
        least, most = _AIR_PA if sensor == "air_pressure" else (surface_pa + pa for pa in _WATER_PA)
        plausible = least <= pressure_pa <= most
        if self._implausible < _WRONG_UNIT_SAMPLES and 0 < abs(pressure_pa) < math.inf:
            self._implausible = 0 if plausible else self._implausible + 1
            if self._implausible == _WRONG_UNIT_SAMPLES:
                self.log.record("units", _not_pascals(pressure_pa))
        return plausible and self._implausible < _WRONG_UNIT_SAMPLES

    def _height_m(self, pressure_pa: float, sensor: AltitudeSensor) -> tuple[float, float]:
        """Over the water's surface or the sea, and its derivative by the pressure."""
        if sensor == "water_pressure":
            settings = self._navigator.settings
            slope = -1.0 / (settings.altitude.water_density * settings.gravity)
            return (pressure_pa - settings.altitude.surface_pressure) * slope, slope
        left_m = _ATMOSPHERE_M * (pressure_pa / _SEA_LEVEL_PA) ** (1.0 / _ATMOSPHERE_EXPONENT)
        return _ATMOSPHERE_M - left_m, -left_m / (_ATMOSPHERE_EXPONENT * pressure_pa)


def _at_limits(distance: float, message: Any) -> bool:
    """Rangefinders that see no floor often report a limit itself. A limit of 0 means none."""
    least, greatest = getattr(message, "min_range", 0.0), getattr(message, "max_range", 0.0)
    return bool(distance <= least or 0.0 < greatest <= distance)


def _not_pascals(pressure: float) -> Problem:
    text = (
        f"{pressure:.6g} is not a plausible absolute pressure in pascals, and is not used; set "
        "altitude.scale (100 for mbar, 1000 for kPa), or for a gauge pressure "
        "altitude.surface_pressure to 0"
    )
    return Problem("pressure not in pascals", text, blocking=False)
