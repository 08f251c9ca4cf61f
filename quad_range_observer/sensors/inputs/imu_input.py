"""An IMU's readings into the base's axes, SI units and an ENU world."""

from __future__ import annotations

import math
from collections.abc import Callable

from quad_range_observer.geometry.rotation import (
    IDENTITY,
    Quaternion,
    from_rpy,
    heading,
    inverse,
    multiply,
    normalised,
    rotate,
)
from quad_range_observer.geometry.vectors import Vector, scaled
from quad_range_observer.navigation import Estimate, Navigator
from quad_range_observer.navigation.health.trust import Reason
from quad_range_observer.navigation.samples import ImuSample
from quad_range_observer.navigation.timeline.stepper import orientation_use
from quad_range_observer.sensors.checks.imu_checks import CHECKS, diagnose
from quad_range_observer.sensors.checks.imu_window import ImuWindow
from quad_range_observer.sensors.checks.stuck_check import StuckCheck
from quad_range_observer.sensors.drivers.imu_drivers import ATTITUDE, imu_topics
from quad_range_observer.sensors.inputs.imu_merging import AttitudeCarrier
from quad_range_observer.sensors.inputs.stamps import StampSource
from quad_range_observer.sensors.inputs.yaw_resets import YawResets
from quad_range_observer.sensors.problems import Problem, ProblemLog

_NED_TO_ENU: Quaternion = (math.sqrt(0.5), math.sqrt(0.5), 0.0, 0.0)
_SENDS_NONE, _SILENT_TOPIC = "it sends none", "its topic is silent, or on another clock"
_STUCK_TURN_RAD = 0.2
_MOVING_M_S = 0.2
_DISAGREEMENTS = {
    reason.value
    for reason in (
        Reason.NO_FIT, Reason.CONTRADICTED, Reason.AMBIGUOUS, Reason.INCONSISTENT,
        Reason.MISALIGNED, Reason.LATE, Reason.SCALED, Reason.FAULTY,
    )
}  # fmt: skip
_DISAGREEMENT_LASTS_NS = 10_000_000_000  # A wrong track fits for some seconds after each new start.
# A heading that was zeroed at power-up drifts by less until the node starts.
_RELATIVE_HEADING_RAD = math.radians(5.0)
# A wrong unit of the gyro hides whenever the vehicle stops turning, but it has not gone.
_CHECKS_TO_CLEAR_THE_GYRO = 60
_RELATIVE_HEADING = Problem(
    "the heading may be relative",
    "the IMU's heading starts at about 0, so it may be relative to the start and not to the "
    "map's x axis; if so, set initial_heading or imu.yaw_offset, or publish set_pose; if it is "
    "in the map frame, set imu.orientation to absolute",
)


class ImuInput:
    """Applies the `imu.*` settings that describe the driver, and checks the result."""

    def __init__(self, navigator: Navigator, on_notice: Callable[[str], None]) -> None:
        self.log = ProblemLog(on_notice)
        self._navigator = navigator
        self._settings = settings = navigator.settings.imu
        self.stamps = StampSource("imu", settings, self.log)
        mounting = from_rpy(*settings.mounting_rpy)
        self._imu_to_base = None if mounting == IDENTITY else mounting
        self._accel_gains = scaled(settings.accel_signs, settings.accel_scale)
        self._gyro_gains = scaled(settings.gyro_signs, settings.gyro_scale)
        self._scaled = {*self._accel_gains, *self._gyro_gains} != {1.0}
        self._ned = settings.world_frame == "ned"
        self._has_attitude_topic = ATTITUDE in imu_topics(navigator.settings)
        self._attitude = AttitudeCarrier() if self._has_attitude_topic else None
        self._attitude_due_ns: int | None = None
        self._stuck = StuckCheck(navigator.settings)
        self._moves, self._disagreed_ns = False, -math.inf
        self.window = ImuWindow(least_turn_rate=max(0.03, 5.0 * settings.gyro_bias_stddev))
        self._stuck_at: Quaternion | None = None
        self._absence = ""
        self._is_first, self._starts_at_zero = True, False
        self._gyro_checks_left, self.yaw_resets = 0, YawResets()
        self.is_checked = not (settings.checks and navigator.settings.has_imu)

    def convert(
        self, stamp_ns: int, force: Vector, rate: Vector, orientation: Quaternion | None
    ) -> ImuSample | None:
        """None if the sample is dropped. A zero quaternion is one that the driver withholds."""
        settings = self._settings
        if self._scaled:
            force, rate = _times(self._accel_gains, force), _times(self._gyro_gains, rate)
        if settings.checks and self._stuck.add(stamp_ns, force, rate, moves=self._moves):
            self.log.record("stuck", self._stuck.problem(disagreement=self.disagrees(stamp_ns)))
        absence = ""
        if self._attitude is not None:
            orientation = self._attitude.at(stamp_ns, rate)
            if orientation is not None or self._attitude_due_ns is None:
                self._attitude_due_ns = stamp_ns + round(
                    self._navigator.settings.sensor_timeout * 1e9
                )
        if orientation is None:
            if self._attitude_due_ns is None or stamp_ns > self._attitude_due_ns:
                absence = _SILENT_TOPIC if self._has_attitude_topic else _SENDS_NONE
        elif 0.1 <= abs(math.hypot(*orientation) - 1.0) < math.inf:
            orientation, absence = (
                None,
                "its covariance is -1, or its quaternion is zero or not of unit length",
            )
        else:
            if self._is_first and math.isfinite(sum(orientation)):
                self._is_first = False
                self._starts_at_zero = abs(heading(orientation)) < _RELATIVE_HEADING_RAD
            if self._ned:
                orientation = multiply(_NED_TO_ENU, orientation)
        if self._imu_to_base is not None:
            force, rate = rotate(self._imu_to_base, force), rotate(self._imu_to_base, rate)
            orientation = orientation and multiply(orientation, inverse(self._imu_to_base))
        if orientation is not None and self._is_stuck(orientation):
            orientation, absence = None, "its quaternion does not change while the gyro turns"
        if absence != self._absence:
            self._report_absence(absence)
        if settings.gravity_removed:
            if orientation is None and not self._navigator.settings.two_d_mode:
                self.log.drops["no orientation to restore gravity"] += 1
                return None
            force = self._with_gravity(force, orientation or IDENTITY)
        sample = ImuSample(stamp_ns, force, rate, orientation)
        if self.window.add(sample):
            self.log.record("heading", _RELATIVE_HEADING if self.doubts_heading else None)
            if settings.checks:
                self._check()
        return sample

    def follow(self, estimate: Estimate) -> None:
        """The checks take note of whether the vehicle moves, and whether the ranges agree."""
        # An unknown height drifts, and that is no motion.
        velocity = estimate.velocity_map[: 3 if estimate.trusted_xyz else 2]
        self._moves = estimate.trusted_xy and math.hypot(*velocity) > _MOVING_M_S
        if estimate.reason in _DISAGREEMENTS:
            self._moves, self._disagreed_ns = True, estimate.stamp_ns

    def note_disagreement(self) -> None:
        """Something is at odds with the IMU now, so an axis that never lived is to blame."""
        self._disagreed_ns = self.stamps.stamp_ns
        self.log.record("stuck", self._stuck.problem(disagreement=True))

    def disagrees(self, stamp_ns: int) -> bool:
        """Whether the ranges and the IMU have lately been at odds."""
        return abs(stamp_ns - self._disagreed_ns) < _DISAGREEMENT_LASTS_NS

    def add_attitude(self, stamp_ns: int, orientation: Quaternion) -> None:
        """From a topic of its own, which then replaces any other orientation."""
        self._has_attitude_topic = True
        self.await_attitude().add(stamp_ns, orientation)

    def across_resets(
        self, stamp_ns: int, orientation: Quaternion, count: int, delta: Quaternion
    ) -> Quaternion:
        """PX4's orientation, with the heading that the trusted positions so far rest on."""
        turn_rad = self.yaw_resets.turn_rad(stamp_ns, orientation, count, delta)
        settings, beacons = self._navigator.settings, len(self._navigator.beacon_ids)
        matters = abs(turn_rad) > settings.imu.orientation_stddev
        if matters and orientation_use(settings, beacons) == "absolute":
            text = f"PX4 has reset its heading by {math.degrees(turn_rad):.0f} degrees, and "
            if self.yaw_resets.proven:
                text += "the earlier one is kept; if that was wrong, call ~/reset"
            else:
                text += "the new one is used"
                self._navigator.reset()
            self.log.announce(f"yaw reset {count}", text)
        return self.yaw_resets.undone(orientation)

    def await_attitude(self) -> AttitudeCarrier:
        """A topic of its own may yet turn up, so its absence is not reported at once."""
        self._attitude = self._attitude or AttitudeCarrier()
        return self._attitude

    def expect_whole_samples(self) -> None:
        """As in a CSV file: each has its own quaternion, whatever `imu.attitude_topic` says."""
        self._has_attitude_topic, self._attitude = False, None

    def expect_ned(self) -> None:
        """The message's type says that its quaternion refers to north-east-down."""
        self._ned = True

    @property
    def doubts_heading(self) -> bool:
        """With one beacon no residual shows a wrong heading, so its start is the only hint."""
        settings = self._navigator.settings
        stated = settings.imu.yaw_offset or settings.initial_heading is not None
        assumed = settings.imu.orientation == "auto" and not stated and not self._absence
        return self._starts_at_zero and assumed and self._uses_orientation()

    def take_heading(self) -> None:
        """The user has given one in place of the IMU's."""
        self._starts_at_zero = False
        self.log.record("heading", None)

    def _uses_orientation(self) -> bool:
        mode = self._settings.orientation
        return mode != "none" and (mode != "auto" or len(self._navigator.beacon_ids) == 1)

    def _is_stuck(self, orientation: Quaternion) -> bool:
        if self.window.turn_since_orientation_changed_rad > _STUCK_TURN_RAD:
            self._stuck_at = self.window.forget_orientation()
            if self._uses_orientation():
                self._navigator.reset()  # its heading came from a quaternion that meant nothing
        return orientation == self._stuck_at

    def _with_gravity(self, force: Vector, orientation: Quaternion) -> Vector:
        gravity = (0.0, 0.0, self._navigator.settings.gravity)
        x, y, z = rotate(inverse(normalised(orientation)), gravity)
        return (force[0] + x, force[1] + y, force[2] + z)

    def _report_absence(self, absence: str) -> None:
        self._absence = absence
        text = f"the IMU gives no orientation ({absence}), so "
        problem = None
        if absence and self._settings.gravity_removed and not self._navigator.settings.two_d_mode:
            text += "imu.gravity_removed cannot restore gravity; use the driver's raw topic"
            problem = Problem("gravity cannot be restored", text)
        elif absence and self._settings.orientation != "none":
            text += "it is treated as a 6-axis IMU; set imu.orientation to none if that is right"
            if self._uses_orientation():
                problem = Problem("no orientation", text, blocking=False)
            elif absence != _SENDS_NONE:
                self.log.announce("no orientation", text)
        self.log.record("absence", problem)

    def _check(self) -> None:
        settings, beacons_map = self._navigator.settings, self._navigator.beacons.values()
        found = diagnose(self.window.summary(), settings, self._uses_orientation(), beacons_map)
        self.is_checked = True
        if any(problem and problem.blocking for problem in found.values()):
            self.note_disagreement()
        if self.log.blocking and self.log.blocking.shown:
            found = {}  # It would explain whatever else they find.
        self._gyro_checks_left -= 1
        if found.get("gyro"):
            self._gyro_checks_left = _CHECKS_TO_CLEAR_THE_GYRO
        for check in CHECKS:
            if check != "gyro" or found.get(check) or self._gyro_checks_left <= 0:
                self.log.record(check, found.get(check))


def _times(gains: Vector, vector: Vector) -> Vector:
    return (gains[0] * vector[0], gains[1] * vector[1], gains[2] * vector[2])
