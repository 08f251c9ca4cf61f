"""The one object that the node, `replay` and a user's own program drive."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from types import MappingProxyType

from quad_range_observer.errors import InputError
from quad_range_observer.navigation.estimator import Supervisor
from quad_range_observer.navigation.geometry import Vector
from quad_range_observer.navigation.health.excitation import paper_level
from quad_range_observer.navigation.health.range_statistics import Ledger
from quad_range_observer.navigation.health.trust import (
    HYSTERESIS,
    Reason,
    advice,
    error_bound_m,
    motion_advice,
)
from quad_range_observer.navigation.publication import augmented_state, base_covariance, estimate_of
from quad_range_observer.navigation.results import Estimate, Excitation, RangeRecord, Status
from quad_range_observer.navigation.samples import ImuSample, PoseHint, RangeSample
from quad_range_observer.navigation.settings import Settings, declarations
from quad_range_observer.navigation.settings.estimator import MAX_COORDINATE_M
from quad_range_observer.navigation.timeline.intake import ImuIntake, RangeIntake
from quad_range_observer.navigation.timeline.preintegration import Preintegrator, Tick
from quad_range_observer.navigation.timeline.stepper import (
    Stepper,
    orientation_use,
    step_rate_hz,
    steps_per_estimate,
)
from quad_range_observer.navigation.tracking.smoother import History

_AHEAD_AT_START_NS = 1_000_000_000


class Navigator:
    """Turns IMU samples and ranges into estimates at a fixed rate, on the IMU's clock.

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
        self._beacons = dict(settings.beacons)
        self._on_range = on_range
        self._notify = on_notice or (lambda _: None)
        self._history = History() if keep_history else None
        self._imu = ImuIntake()
        self._ranges = RangeIntake(self._beacons, self._notify)
        self._ledger = Ledger()
        self._imu_samples = self._range_samples = self._restarts = self._integrated = 0
        self._last_restart = ""
        self._steps_per_estimate = steps_per_estimate(settings)
        self._named_suspects: set[str] = set()
        self._grid: Preintegrator | None = None
        self._previous: ImuSample | None = None
        self._last: Estimate | None = None
        self._begin()

    @property
    def settings(self) -> Settings:
        return self._settings

    @property
    def beacons(self) -> Mapping[str, Vector]:
        """Those of the settings, and those added since."""
        return MappingProxyType(self._beacons)

    def add_imu(self, sample: ImuSample) -> list[Estimate]:
        """The estimates of the ticks that this sample completes. They start with the ranges."""
        self._imu_samples += 1
        estimates = []
        for admitted in self._imu.admit(sample):
            previous, self._previous = self._previous, admitted
            leap_ns = admitted.stamp_ns - previous.stamp_ns if previous else 0
            if self._grid is None or not 0 < leap_ns <= self._settings.restart_gap * 1e9:
                self._start_at(admitted, leap_ns)
                continue
            # Three samples out of every eight are enough to measure the vibration.
            number, self._integrated = self._integrated % 8, self._integrated + 1
            if number < 3:
                force = admitted.specific_force_body
                self._stepper.vibration.add(force, number, self._imu.period_ns)
            for tick in self._grid.add(admitted):
                if (estimate := self._advance(tick)) is not None:
                    estimates.append(estimate)
        return estimates

    def add_range(self, sample: RangeSample) -> None:
        """Queue a range. The next tick at or after its stamp applies it, at that stamp."""
        self._range_samples += 1
        self._ranges.admit(sample, self._settings.range.max_range, self._usable_span_ns())

    def add_beacon(self, beacon: str, position_map: Vector) -> None:
        """Make a beacon known. Moving a known one restarts the estimate."""
        before = orientation_use(self._settings, len(self._beacons))
        values = {f"beacons.{name}.position": at for name, at in self._beacons.items()}
        values[f"beacons.{beacon}.position"] = position_map
        old = self._beacons.get(beacon, position_map)
        self._beacons.update(Settings.from_flat(values).beacons)
        numbers = self._supervisor.window.beacon_numbers
        numbers.setdefault(beacon, len(numbers))
        if math.dist(old, self._beacons[beacon]) > 3.0 * self._settings.range.stddev:
            self._restart(f"beacon {beacon!r} was moved")
        elif orientation_use(self._settings, len(self._beacons)) != before:
            self._begin()

    def set_pose(self, hint: PoseHint) -> None:
        """Give the heading, and a position that decides between solutions that fit alike."""
        if not all(
            abs(each) <= MAX_COORDINATE_M for each in (*hint.position_map, hint.heading_rad)
        ):
            raise InputError(
                f"the pose {hint} is not finite or out of bounds; give a position and a heading"
            )
        self._supervisor.take_hint(hint)

    def reset(self) -> None:
        """Forget the estimate and start again with the next sample."""
        self._restart("a reset was requested")

    def retune(self, settings: Settings) -> None:
        """Change the settings that are declared tunable."""
        old, new = self._settings.to_flat(), settings.to_flat()
        for name in sorted(old.keys() | new.keys()):
            tunable = name in declarations() and declarations()[name].tunable
            if old.get(name) != new.get(name) and not tunable:
                raise InputError(f"{name} cannot change while running; start anew to change it")
        self._settings = self._stepper.settings = settings
        self._supervisor.retune(settings)

    def smoothed(self) -> Iterator[Estimate]:
        """Each estimate so far again, now from all the samples, the later ones too."""
        if self._history is None:
            raise InputError("there is no history to smooth; pass keep_history=True")
        return self._history.smoothed(self._settings)

    def status(self) -> Status:
        """The health of the last estimate, and the counts of samples."""
        supervisor, last = self._supervisor, self._last
        monitor, window = supervisor.excitation, supervisor.window
        heading_known = supervisor.heading_offset_rad() is not None
        weak = monitor.weak_direction_map
        doubt = Reason.WAITING if last is None else Reason(last.reason) if last.reason else None
        axes = 3 - self._settings.two_d_mode
        lacking = motion = motion_advice(weak, axes - monitor.directions)
        if not monitor.beacons_heard or (monitor.beacons_heard == 1 and not heading_known):
            lacking = advice(
                Reason.NO_HEADING if monitor.beacons_heard else Reason.NO_RANGES, motion
            )
        band_limited = paper_level(window.last(window.span_s), axes)
        outliers = {"outlier": self._ledger.rejected} if self._ledger.rejected else {}
        return Status(
            stage="waiting" if last is None else "refined" if supervisor.track else "augmented",
            trusted=doubt is None,
            reason="" if doubt is None else doubt.value,
            advice="" if doubt is None else advice(doubt, motion),
            error_bound_m=math.inf if last is None else error_bound_m(last.covariance) / HYSTERESIS,
            heading_known=heading_known,
            excitation=Excitation(
                monitor.level, monitor.ok, weak, band_limited, "" if monitor.ok else lacking
            ),
            beacons=self._ledger.statuses(self._imu.last_ns or 0, supervisor.track),
            imu_samples=self._imu_samples,
            range_samples=self._range_samples,
            imu_drops=dict(self._imu.drops),
            range_drops={**self._ranges.drops, **outliers},
            restarts=self._restarts,
            last_restart=self._last_restart,
        )

    def _begin(self) -> None:
        self._supervisor = Supervisor(self._settings, self._beacons)
        self._stepper = Stepper(self._settings, self._beacons, self._ranges)
        self._grid = self._previous = self._last = None
        self._integrated = 0
        if self._history is not None:
            self._history.begin()

    def _restart(self, cause: str) -> None:
        self._restarts += 1
        self._last_restart = cause
        self._notify(f"the estimate restarts: {cause}")
        self._begin()

    def _start_at(self, sample: ImuSample, leap_ns: int) -> None:
        if self._grid is not None:
            way = "ahead" if leap_ns > 0 else "back"
            self._restart(f"the IMU's stamps leapt {abs(leap_ns) * 1e-9:.6g} s {way}")
        self._grid, self._previous = Preintegrator(step_rate_hz(self._settings), sample), sample
        self._ranges.restart((sample.stamp_ns, sample.stamp_ns + _AHEAD_AT_START_NS))

    def _usable_span_ns(self) -> tuple[float, float]:
        if self._previous is None:
            return (-math.inf, math.inf)
        now_ns, settings = self._previous.stamp_ns, self._settings
        late_ns, ahead_ns = round(settings.range.max_delay * 1e9), round(settings.restart_gap * 1e9)
        return (now_ns - late_ns, now_ns + ahead_ns)

    def _advance(self, tick: Tick) -> Estimate | None:
        supervisor, mounting = self._supervisor, self._settings.imu.mounting_position
        step = self._stepper.step(tick, self._imu.period_ns * 1e-9, supervisor)
        quaternion_faults = supervisor.quaternion_faults
        for record in supervisor.advance(step):
            self._ledger.add(record)
            if self._on_range is not None:
                self._on_range(record)
        if supervisor.quaternion_faults > quaternion_faults:
            self._notify(
                "the IMU's quaternion disagrees with its gyro, and is relied on less until a "
                "reset; raise imu.orientation_stddev, or set imu.orientation to tilt or none"
            )
        for beacon in supervisor.suspects:
            if beacon not in self._named_suspects:
                self._named_suspects.add(beacon)
                self._notify(
                    f"beacon {beacon!r} disagrees with the others; check its position and its "
                    "line of sight"
                )
        if supervisor.augmented is None:
            return None
        estimate, track = None, supervisor.track
        if supervisor.window.count % self._steps_per_estimate == 0:
            if track is None:
                state = augmented_state(supervisor.augmented)
                covariance = supervisor.augmented.covariance()
            else:
                state = track.filter.state
                covariance = track.motion_covariance()
            covariance = base_covariance(covariance, state, mounting)
            excitation = (supervisor.excitation.level, supervisor.excitation.ok)
            doubt = supervisor.doubt(covariance, self._last is not None and self._last.trusted)
            estimate = self._last = estimate_of(
                step, state, covariance, mounting, excitation, doubt
            )
        if self._history is not None:
            self._history.append(step, estimate, supervisor)
        return estimate
