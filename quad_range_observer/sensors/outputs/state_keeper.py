"""When the pose is worth writing to `state_file`, and whether the one there may be used."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from quad_range_observer.errors import InputError
from quad_range_observer.geometry.rotation import heading
from quad_range_observer.navigation import Estimate, PoseHint, Settings
from quad_range_observer.sensors.files.state_file import SavedState, read_state, write_state

_INTERVAL_S = 30.0  # Between two poses, for the sake of flash storage.
_REFRESH_S = 3600.0  # So that the file of a parked robot does not age while the node runs.
_REST_M_S, _REST_RAD_S = 0.15, 0.05
# The share of each limit by which a pose must change. A parked robot may be nudged by as much.
_CHANGE = 0.25


class StateKeeper:
    """The file has a heading only while the vehicle rests in it.

    So a power cut leaves none that the vehicle has since turned from. Writes are done on a thread
    of their own, since flash storage may stall for longer than a tick.
    """

    def __init__(self, settings: Settings, on_notice: Callable[[str], None]) -> None:
        self._path, self._notify = Path(settings.state_file).expanduser().resolve(), on_notice
        self._writer = ThreadPoolExecutor(max_workers=1)
        self._saved: SavedState | None = None
        self._written_s, self._turned_rad, self._stamp_ns = -math.inf, 0.0, 0
        self._foreign = self._failed = False
        if self._path.exists():
            self._load(settings)

    @property
    def pose(self) -> PoseHint | None:
        """That of the file, if it applies."""
        return self._saved and self._saved.pose

    def follow(self, estimate: Estimate, settings: Settings, now_s: float) -> None:
        """Call it a few times a second. `now_s` is on a steady clock."""
        if self._saved is not None and not self._stamp_ns:
            self._written_s = now_s  # A young estimate knows less than the file.
        saved, waited_s = self._saved, now_s - self._written_s
        dt, self._stamp_ns = (estimate.stamp_ns - self._stamp_ns) * 1e-9, estimate.stamp_ns
        if saved is not None and estimate.trusted_heading:
            turned_rad = heading(estimate.orientation_xyzw) - saved.pose.heading_rad
            self._turned_rad = math.remainder(turned_rad, math.tau)
        elif 0 < dt < settings.restart_gap and abs(estimate.angular_rate_body[2]) > _REST_RAD_S:
            self._turned_rad += estimate.angular_rate_body[2] * dt
        turned = abs(self._turned_rad) > _CHANGE * settings.health.max_heading_error
        if saved is not None and saved.pose.heading_stddev_rad and turned:
            self._write(saved._replace(pose=saved.pose._replace(heading_stddev_rad=0.0)))
        elif estimate.trusted_xy and waited_s >= _INTERVAL_S:
            pose = _pose_of(estimate, settings)
            if saved is None or waited_s >= _REFRESH_S or _is_news(pose, saved.pose, settings):
                self._written_s, self._turned_rad = now_s, 0.0
                self._write(SavedState.of(pose, settings, time.time()))

    def close(self, estimate: Estimate | None, settings: Settings) -> None:
        """With the last estimate. Returns once all is written."""
        if estimate is not None and estimate.trusted_xy:
            self._write(SavedState.of(_pose_of(estimate, settings), settings, time.time()))
        self._writer.shutdown()

    def _load(self, settings: Settings) -> None:
        if not self._path.is_file():
            raise InputError(f"state_file {self._path} is not a plain file; name the file itself")
        try:
            saved = read_state(self._path)
        except InputError as error:
            self._foreign = True
            objection = f"{error}; it will be kept as {self._aside.name}"
        else:
            objection = saved.objection(settings, time.time())
            self._saved = None if objection else saved
        if objection:
            self._notify(f"state_file {self._path} is ignored: {objection}")

    @property
    def _aside(self) -> Path:
        return self._path.with_name(f"{self._path.name}.unreadable")

    def _write(self, state: SavedState) -> None:
        self._saved = state
        self._writer.submit(self._store, state)

    def _store(self, state: SavedState) -> None:
        try:
            if self._foreign and self._path.exists():  # It may be a file of the user's.
                self._path.replace(self._aside)
            self._foreign = False
            write_state(self._path, state)
        except OSError as error:
            if not self._failed:
                self._notify(
                    f"cannot write state_file {self._path}: {error.strerror}; choose a folder "
                    "that can be written"
                )
            self._failed = True
        else:
            self._failed = False


def _pose_of(estimate: Estimate, settings: Settings) -> PoseHint:
    x, y, z, *_, turn = (math.sqrt(each) for each in estimate.covariance.diagonal())
    rests = math.hypot(*estimate.velocity_map[:2]) < _REST_M_S
    rests &= abs(estimate.angular_rate_body[2]) < _REST_RAD_S
    turn = max(turn, _CHANGE * settings.health.max_heading_error)
    return PoseHint(
        estimate.position_map,
        (x, y, z * estimate.trusted_xyz),
        heading(estimate.orientation_xyzw),
        turn * (rests and estimate.trusted_heading),
    )


def _is_news(pose: PoseHint, saved: PoseHint, settings: Settings) -> bool:
    axes = 2 + bool(pose.position_stddev_m[2])
    moved_m = math.dist(pose.position_map[:axes], saved.position_map[:axes])
    has_more = (pose.heading_stddev_rad and not saved.heading_stddev_rad) or (
        pose.position_stddev_m[2] and not saved.position_stddev_m[2]
    )
    return bool(has_more) or moved_m > _CHANGE * settings.health.max_position_error
