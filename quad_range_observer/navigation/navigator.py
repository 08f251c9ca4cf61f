"""The one object that the node, `replay` and a user's own program drive."""

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from types import MappingProxyType

import numpy as np

from ..errors import InputError
from ..geometry.vectors import Vector
from .advice import advise
from .diagnosis.hypothesis import Culprit
from .diagnosis.isolation import AIDS
from .estimator import Estimator
from .health.excitation import paper_level
from .health.tallies import AidTally, BeaconTally, TagTallies
from .health.trust import (
    HYSTERESIS,
    Inference,
    Reason,
    advice,
    beacon_warning,
)
from .measurements.altitude import ALTITUDE
from .measurements.velocity import VELOCITY
from .motion.free import FreeMotion
from .motion.inertial import InertialMotion
from .motion.model import MotionModel
from .motion.odometric import OdometricMotion
from .results import NO_BOUND_M, Estimate, Excitation, RangeRecord, SensorStatus, Status
from .samples import (
    AltitudeSample,
    BeaconSample,
    ImuSample,
    OdometrySample,
    PoseHint,
    RangeSample,
    Sample,
)
from .settings import Settings, check_tunable
from .settings.estimator import MAX_COORDINATE_M
from .timeline.aiding import MAX_DELAY_S
from .timeline.beacons import Beacons
from .timeline.clock import Clock
from .timeline.grid import Tick, steps_per_estimate
from .timeline.intake import (
    ClockIntake,
    RangeIntake,
    SampleQueue,
    altitude_fault,
    imu_fault,
    odometry_fault,
)
from .timeline.preintegration import Preintegrator
from .timeline.range_clock import RangeClock
from .timeline.stepper import Queues, Stepper, orientation_use
from .timeline.wheel_integration import WheelIntegrator, planar_fault
from .tracking.smoother import Entry, History

_AHEAD_AT_START_NS = 1_000_000_000  # A waiting range that is further ahead is on another clock.
_MOTIONS: dict[str, Callable[[Settings], MotionModel]] = {
    "imu": InertialMotion,
    "odometry": OdometricMotion,
    "ranges": FreeMotion,
}


class Navigator:
    """Turns samples into estimates at a fixed rate, on the clock of the IMU, or else of the
    odometry, or else of the ranges.

    No sample makes it raise: a bad one is dropped and counted in `status()`. `on_range` is told
    of each range that reaches the filter, and `on_notice` of what a person should hear of.
    With `keep_history` memory grows with time, and `smoothed()` is available.
    """

    def __init__(
        self,
        settings: Settings,
        *,
        on_range: Callable[[RangeRecord], None] | None = None,
        on_notice: Callable[[str], None] | None = None,
        keep_history: bool = False,
    ) -> None:
        self._settings = settings
        self._beacons = Beacons(settings)
        self._on_range = on_range
        self._notify = on_notice or (lambda _: None)
        self._history = History() if keep_history else None
        self._driver = driver = {"imu": "IMU", "ranges": "range sensor"}.get(
            settings.driver, "odometry"
        )
        fault = imu_fault if settings.has_imu else lambda _: "imu.topic is none"
        self._imu = Clock(ClockIntake(fault), Preintegrator, self._start_at)
        wheels = ClockIntake(planar_fault, settings.sensor_timeout)
        self._wheels = Clock(wheels, WheelIntegrator, self._start_at)
        self._alone = RangeClock(self._start_at)
        self._clock = (
            self._imu
            if settings.has_imu
            else self._wheels
            if settings.driver == "odometry"
            else self._alone
        )
        self._ranges = RangeIntake(driver, self._beacons.ids, self._notify)
        self._queues = Queues(self._ranges, SampleQueue(driver), SampleQueue(driver))
        self._aids = {VELOCITY: AidTally(VELOCITY), ALTITUDE: AidTally(ALTITUDE)}
        self._tallies: dict[str, BeaconTally] = {}
        self._tags = TagTallies(settings.antennas_body)
        self._imu_samples = self._range_samples = self._restarts = 0
        self._last_restart = ""
        self._steps_per_estimate = steps_per_estimate(settings)
        self._announced: set[object] = set()
        self._relative_heading, self._at_start = False, True
        self._last: Estimate | None = None
        self._recalled: PoseHint | None = None
        self._begin(anew=True)

    @property
    def settings(self) -> Settings:
        return self._settings

    @property
    def beacons(self) -> Mapping[str, Vector]:
        """Those of the settings, and those added since. A moving one is where it last reported."""
        return MappingProxyType(self._beacons.positions)

    @property
    def beacon_ids(self) -> Collection[str]:
        """Those of `beacons`, and of the moving beacons that have not yet reported."""
        return self._beacons.ids.keys()

    def add_imu(self, sample: ImuSample) -> list[Estimate]:
        """The estimates of the ticks that this sample completes. They start with the ranges."""
        self._imu_samples += 1
        return self._run(self._imu.ticks(sample, self._settings))

    def add_odometry(self, sample: OdometrySample) -> list[Estimate]:
        """Beside an IMU it is queued, as a range is. With none, it completes ticks in its place."""
        self._aids[VELOCITY].count()
        if self._clock is self._wheels:
            return self._run(self._wheels.ticks(sample, self._settings))
        fault = odometry_fault(sample) if self._settings.has_imu else "odometry.topic is none"
        self._queues.odometry.put(sample, fault, self._usable_span_ns(MAX_DELAY_S))
        return []

    def add_altitude(self, sample: AltitudeSample) -> None:
        """Queue an altitude. In `two_d_mode` it is dropped."""
        self._aids[ALTITUDE].count()
        fault = "two_d_mode is on" if self._settings.two_d_mode else altitude_fault(sample)
        self._queues.altitude.put(sample, fault, self._usable_span_ns(MAX_DELAY_S))

    def add_range(self, sample: RangeSample) -> list[Estimate]:
        """Queue a range. The next tick at or after its stamp applies it, at that stamp.

        With ranges alone it completes the ticks before that stamp.
        """
        self._range_samples += 1
        alone = self._clock is self._alone
        estimates = self._run(self._alone.ticks(sample.stamp_ns, self._settings)) if alone else []
        span_ns = self._usable_span_ns(self._settings.range.max_delay)
        self._ranges.admit(sample, self._settings, span_ns)
        return estimates

    def coast(self, elapsed_ns: int) -> list[Estimate]:
        """With ranges alone: the estimates up to so long after the latest range's stamp.

        A program that calls this from a timer keeps the fixed rate between ranges.
        """
        return self._run(self._alone.ticks_after(elapsed_ns))

    def add_beacon_position(self, sample: BeaconSample) -> None:
        """From now on that beacon is a moving one, whether or not it was known."""
        before = orientation_use(self._settings, len(self.beacon_ids))
        self._beacons.add(sample, self._usable_span_ns(0.0)[1], self._driver)
        if orientation_use(self._settings, len(self.beacon_ids)) != before:
            self._begin(anew=False)

    def add_beacon(self, beacon: str, position_map: Vector) -> None:
        """Make a beacon known, or move a known one.

        The estimate goes on as it does when `retune` changes a beacon.
        """
        if not isinstance(beacon, str):
            raise InputError(f"beacon is {beacon!r}; give its id as text")
        before = orientation_use(self._settings, len(self.beacon_ids))
        values = {f"beacons.{name}.position": at for name, at in self.beacons.items()}
        values[f"beacons.{beacon}.position"] = position_map
        old = self.beacons.get(beacon, position_map)
        self._beacons.place(beacon, Settings.from_flat(values).beacons[beacon])
        self._follow_beacons({beacon: math.dist(old, self.beacons[beacon])}, before)

    def recall_pose(self, pose: PoseHint) -> None:
        """Before the first estimate: the pose in which the vehicle's last run ended.

        It gives the heading and decides a mirror image, if the ranges agree with its position.
        """
        _check(pose)
        if self._last is not None:
            raise InputError("the estimates have begun; recall a pose before, or use set_pose")
        self._recalled = pose
        self._estimator.recall(pose, self._settings)

    def set_pose(self, hint: PoseHint, *, replaces_imu_heading: bool = False) -> None:
        """Give the heading, and a position that decides between solutions that fit alike.

        An IMU's absolute heading comes first, unless this one replaces it from now on.
        """
        _check(hint)
        self._recalled = None
        if replaces_imu_heading:
            self._relative_heading = True
            self._stepper.distrust_heading()
        self._estimator.take_hint(hint, replaces_imu_heading)

    def reset(self) -> None:
        """Forget the estimate and start again with the next sample, in `initial_heading` if set."""
        self._restart("a reset was requested", anew=True)

    def retune(self, settings: Settings) -> None:
        """Change the settings that are declared tunable, among which are the fixed beacons.

        The estimate starts again if a beacon that it rests on moves by over three times
        `range.stddev`, and the others do not fix the position. It also does when the number of
        beacons changes what `imu.orientation: auto` means.
        """
        old, new = self._settings.to_flat(), settings.to_flat()
        check_tunable(k for k in sorted(old.keys() | new.keys()) if old.get(k) != new.get(k))
        before = orientation_use(self._settings, len(self.beacon_ids))
        changes_m = self._beacons.follow(self._settings, settings)
        self._settings = settings
        self._follow_beacons(changes_m, before)

    def smoothed(self) -> Iterator[Estimate]:
        """Each estimate so far again, now from all the samples, the later ones too."""
        if self._history is None:
            raise InputError("there is no history to smooth; pass keep_history=True")
        return self._history.smoothed()

    def status(self) -> Status:
        """The health of the last estimate, and the counts of samples."""
        estimator, last = self._estimator, self._last
        monitor, buffer, track = estimator.excitation, estimator.buffer, estimator.track
        words = advise(estimator, self._settings, last, self._aids[VELOCITY].samples > 0)
        axes, bounds = self._settings.axes, estimator.spread.bounds
        band_limited = paper_level(buffer.last(buffer.span_s), axes)
        outliers = sum(tally.rejected for tally in self._tallies.values())
        finding = estimator.diagnosis.told
        told = dict.fromkeys(finding.culprits, finding.text) if finding else {}
        of_ranges = (Culprit.RANGES, Culprit.TAG, Culprit.FLOOR)
        faults = tuple(told[each] for each in of_ranges if each in told)[:1]
        tags = self._tag_statuses()
        faults += tuple(tag.fault for tag in tags.values() if tag.fault)
        suspects = [
            name for name in estimator.isolation.suspects if not estimator.diagnosis.excuses(name)
        ]
        blocked = track.monitor.blocked_probabilities() if track else {}
        now_ns, queues = self._clock.now_ns or self._clock.last_ns or 0, self._queues
        odometry_drops = queues.odometry.drops + self._wheels.intake.drops
        return Status(
            stage="waiting" if last is None else "refined" if track else "augmented",
            trusted=last is not None and last.trusted,
            reason=Reason.WAITING.value if last is None else last.reason,
            advice=words.trust,
            error_bound_m=bounds.xyz_m / HYSTERESIS,
            heading_known=estimator.heading_offset_rad() is not None,
            excitation=Excitation(
                monitor.level,
                monitor.ok,
                monitor.weak_direction_map,
                band_limited,
                words.excitation,
            ),
            beacons={
                name: tally.status(now_ns, name in suspects, blocked.get(name, 0.0))
                for name, tally in self._tallies.items()
            },
            imu_samples=self._imu_samples,
            range_samples=self._range_samples,
            imu_drops=dict(self._imu.intake.drops),
            range_drops=dict(self._ranges.drops + Counter(outlier=outliers)),
            restarts=self._restarts,
            last_restart=self._last_restart,
            protection_radius_m=NO_BOUND_M if last is None else last.protection_radius_m,
            range_faults=faults,
            odometry=self._aids[VELOCITY].status(odometry_drops, told.get(Culprit.ODOMETRY)),
            altitude=self._aids[ALTITUDE].status(queues.altitude.drops, told.get(Culprit.ALTITUDE)),
            odometry_scale=estimator.calibration.odometry_scale,
            range_scale=estimator.calibration.range_scale,
            trusted_xy=last is not None and last.trusted_xy,
            trusted_heading=last is not None and last.trusted_heading,
            trusted_xyz=last is not None and last.trusted_xyz,
            protection_radius_xy_m=NO_BOUND_M if last is None else last.protection_radius_xy_m,
            error_bound_xy_m=bounds.xy_m / HYSTERESIS,
            height_advice=words.height,
            imu_fault=told.get(Culprit.IMU, ""),
            tags=tags,
            beacon_positions=self._beacons.status(self._settings.sensor_timeout),
        )

    def _tag_statuses(self) -> dict[str, SensorStatus]:
        """A fault that the diagnosis has found explains why a tag disagrees."""
        tags, explained = (
            self._tags.status(self._settings.sensor_timeout),
            self._estimator.diagnosis.finding,
        )
        return {k: replace(tag, fault="") if explained else tag for k, tag in tags.items()}

    def _follow_beacons(self, changes_m: Mapping[str, float], orientation_before: str) -> None:
        """`changes_m` is by how much each changed beacon's ranges may now differ.

        The filters follow a small change by themselves.
        """
        settings = self._settings
        moved = {name for name in changes_m if changes_m[name] > 3.0 * settings.range.stddev}
        changed = moved | {name for name in changes_m if name not in self.beacon_ids}
        for name in changed:
            self._tallies.pop(name, None)
            self._announced.discard(name)
        if changed and not self._estimator.outlasts(changed, moved, settings.axes):
            cause = f"beacon {min(moved or changed)!r} was {'moved' if moved else 'removed'}"
            self._restart(cause, anew=False)
        elif orientation_use(settings, len(self.beacon_ids)) != orientation_before:
            self._begin(anew=False)
        elif changed:
            self._estimator.forget_beacons(changed)

    def _begin(self, anew: bool) -> None:
        """Unless the run starts `anew`, a vehicle that has run has left its first heading."""
        settings = self._settings
        self._at_start = anew or (self._at_start and self._last is None)
        known = settings if self._at_start else replace(settings, initial_heading=None)
        self._estimator = Estimator(known, _MOTIONS[settings.driver](settings))
        self._stepper = Stepper(self._settings, self._beacons, self._queues)
        if self._relative_heading:
            self._stepper.distrust_heading()
        if self._recalled is not None and self._at_start and not self._restarts:
            self._estimator.recall(self._recalled, settings)
        self._clock.stop()
        self._last = None
        if self._history is not None:
            self._history.begin()

    def _restart(self, cause: str, anew: bool) -> None:
        self._restarts += 1
        self._last_restart = cause
        self._notify(f"the estimate restarts: {cause}")
        self._begin(anew)

    def _start_at(self, stamp_ns: int, leap_ns: int | None) -> None:
        if leap_ns is not None:
            way = "ahead" if leap_ns > 0 else "back"
            cause = f"the {self._driver}'s stamps jumped {abs(leap_ns) * 1e-9:.6g} s {way}"
            self._restart(cause, anew=leap_ns <= 0)  # A simulation or a bag has started again.
        for queue in self._queues:
            queue.restart((stamp_ns, stamp_ns + _AHEAD_AT_START_NS))

    def _usable_span_ns(self, max_delay_s: float) -> tuple[float, float]:
        if (now_ns := self._clock.now_ns) is None:
            return (-math.inf, math.inf)
        return (now_ns - round(max_delay_s * 1e9), now_ns + round(self._settings.restart_gap * 1e9))

    def _run(self, ticks: Iterable[Tick]) -> list[Estimate]:
        return [estimate for tick in ticks if (estimate := self._advance(tick)) is not None]

    def _advance(self, tick: Tick) -> Estimate | None:
        estimator, quaternion_faults = self._estimator, self._estimator.quaternion_faults
        step = self._stepper.step(tick, self._settings, estimator.feedback())
        for record in estimator.advance(step):
            self._tallies.setdefault(record.beacon, BeaconTally(record)).add(record)
            if record.tag:
                self._tags.add(record)
            if self._on_range is not None:
                self._on_range(record)
        for kind, tally in self._aids.items():
            if tally.samples and self._clock is not self._wheels:
                tally.follow(step, estimator.refuses(kind))
        if estimator.quaternion_faults > quaternion_faults:
            self._notify(
                "the IMU's quaternion disagrees with its gyro, and is relied on less until a "
                "reset; raise imu.orientation_stddev, or set imu.orientation to tilt or none"
            )
        if estimator.refused_recall and self._recalled is not None:
            self._recalled = None
            self._notify("the saved pose is ignored, since the ranges do not bear it out")
        integrity = estimator.integrity
        if integrity.just_tested or (self._last is None and self._beacons.paths):
            self._announce_faults()
        estimate = None
        if estimator.buffer.count % self._steps_per_estimate == 0:
            estimate = self._last = estimator.estimate(step, self._last)
        if self._history is not None:
            span_s, plane = estimator.buffer.span_s, estimator.excitation.mirror_plane
            confirmed = None if estimator.reason else estimator.track
            found = (integrity.objections, integrity.common.levels, estimator.faulty_s())
            entry = Entry(step, estimate, span_s, plane, integrity.dilution.variance_m2, *found)
            self._history.append(entry, confirmed, estimator.track_id)
        return estimate

    def _announce_faults(self) -> None:
        """Each of them once."""
        diagnosis, faults = self._estimator.diagnosis, dict[object, str]()
        if finding := diagnosis.told:
            faults[finding.causes if finding.named else Reason.FAULTY] = Inference(finding.text)
        aids = {tally.disagreement: tally for tally in self._aids.values()}
        # A finding says more of an aid than that it is refused.
        explained = [self._aids.get(AIDS.get(k, "")) for k in finding.culprits] if finding else []
        suspects = [
            *self._estimator.isolation.suspects,
            *(k for k, tally in aids.items() if tally.fault == k and tally not in explained),
        ]
        for name in diagnosis.blamed(suspects):
            faults[name] = Inference(name if name in aids else beacon_warning(name))
        faults |= {t.fault: t.fault for t in self._aids.values() if t.fault not in ("", *aids)}
        others = [tag.fault for tag in self._tag_statuses().values() if tag.fault]
        faults |= {
            text: text for text in (*others, *self._beacons.faults(self._settings.sensor_timeout))
        }
        track = self._estimator.track
        if track and track.monitor.beacon_count == 1 and self._estimator.turns_about_beacon():
            faults[Reason.TURNING] = advice(Reason.TURNING, "")
        for fault, text in faults.items():
            if fault not in self._announced:
                self._announced.add(fault)
                self._notify(text)


def _check(pose: PoseHint) -> None:
    if not (np.abs([*pose.position_map, pose.heading_rad]) <= MAX_COORDINATE_M).all():
        raise InputError(
            f"the pose {pose} is not finite or out of bounds; give a position and a heading"
        )


def deliver(navigator: Navigator, sample: Sample) -> list[Estimate]:
    """The estimates that a sample of any sensor completes."""
    if isinstance(sample, ImuSample):
        return navigator.add_imu(sample)
    if isinstance(sample, OdometrySample):
        return navigator.add_odometry(sample)
    if isinstance(sample, RangeSample):
        return navigator.add_range(sample)
    if isinstance(sample, BeaconSample):
        navigator.add_beacon_position(sample)
    else:
        navigator.add_altitude(sample)
    return []
