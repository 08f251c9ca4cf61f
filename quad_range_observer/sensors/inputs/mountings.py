"""The sensors' places on the vehicle, from the static transforms and their messages' frames."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from quad_range_observer.errors import InputError
from quad_range_observer.geometry.vectors import ZERO, Vector, as_vector, subtract
from quad_range_observer.navigation import Settings
from quad_range_observer.sensors.drivers.aid_drivers import ALTITUDE, ODOMETRY
from quad_range_observer.sensors.drivers.range_adapter import header_frame
from quad_range_observer.sensors.inputs.frame_tree import FrameTree, Pose
from quad_range_observer.sensors.problems import IMU

_MOST_LINKS = 200  # A tag's messages may bear each beacon's id as their frame.


class Mountings:
    """Collects the frames that the messages name. A setting that is not at its default wins."""

    def __init__(self) -> None:
        self.tree = FrameTree()
        self._frames: dict[str, str] = {}
        self._tag_frames: dict[tuple[str, str], None] = {}

    def note(self, sensor: str, message: Any) -> None:
        """A pose's header names the frame that it moves in, and not the sensor's."""
        own = "" if hasattr(message, "pose") or hasattr(message, "point") else header_frame(message)
        self.note_frame(sensor, getattr(message, "child_frame_id", own))

    def note_frame(self, sensor: str, frame: str) -> None:
        self._frames[sensor] = frame.lstrip("/")

    def note_tag(self, tag: str, message: Any) -> None:
        if len(self._tag_frames) < _MOST_LINKS:
            self._tag_frames[tag, header_frame(message)] = None

    def values(self, given: Settings) -> dict[str, Vector]:
        """The parameters of the sensors heard so far. Raises InputError if one has no transform."""
        if not self._tag_frames or given.driver not in (*self._frames, "ranges"):
            raise InputError("the sensors' messages have not yet named their frames")
        values = dict(pair for sensor in self._frames for pair in self._of_sensor(sensor, given))
        imu_base = values.get("imu.mounting_position", given.imu.mounting_position)
        values |= {name: subtract(at, imu_base) for name, at in self._of_tags(given).items()}
        # A quaternion's rounding must not look like a change.
        return {name: as_vector(np.round(value, 6) + 0.0) for name, value in values.items()}

    def _of_sensor(self, sensor: str, given: Settings) -> Iterator[tuple[str, Vector]]:
        chosen, frame = getattr(given, sensor), self._frames[sensor]
        wanted = {"mounting_position": chosen.mounting_position == ZERO}
        if sensor != ALTITUDE:
            wanted["mounting_rpy"] = chosen.mounting_rpy == {IMU: ZERO, ODOMETRY: None}[sensor]
        if not (frame and any(wanted.values())):
            return
        if (pose := self.tree.fixed(given.base_link_frame, frame)) is None:
            if all(wanted.values()):
                raise _missing(given, [frame], f"{sensor}.mounting_position")
            return
        found = {"mounting_position": pose.translation, "mounting_rpy": _rpy(pose)}
        yield from ((f"{sensor}.{name}", found[name]) for name in wanted if wanted[name])

    def _of_tags(self, given: Settings) -> dict[str, Vector]:
        """Those that have a frame on this vehicle, by their id or by their messages' headers."""
        if given.tags or given.range.antenna_offset != ZERO:
            return {}
        places, tried = dict[str, Vector](), dict[str, None]()
        for tag, header in self._tag_frames:
            for frame in [given.range.frame] if given.range.frame else filter(None, (tag, header)):
                tried[frame] = None
                if pose := self.tree.fixed(given.base_link_frame, frame.lstrip("/")):
                    places.setdefault(tag, pose.translation)
        if not places:
            raise _missing(given, list(tried), "range.frame to the antenna's frame")
        if "" in places or len(set(places.values())) < len(places):  # No frame tells them apart.
            return {"range.antenna_offset": next(iter(places.values()))}
        return {f"tags.{tag}.position": at for tag, at in places.items()}


def _missing(settings: Settings, frames: list[str], setting: str) -> InputError:
    if not frames:
        return InputError(f"the ranges name no frame; set {setting}")
    return InputError(
        f"/tf_static has no transform from {settings.base_link_frame} to "
        f"{' or '.join(frames[:3])}; publish the robot's description, check base_link_frame, "
        f"or set {setting}"
    )


def _rpy(pose: Pose) -> Vector:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # At a pitch of 90 degrees, any of the equal sets will do.
        roll, pitch, yaw = Rotation.from_quat(pose.rotation_xyzw).as_euler("xyz").tolist()
    return (roll, pitch, yaw)


def described(values: dict[str, Vector]) -> str:
    listed = ", ".join(f"{name} {list(value)}" for name, value in values.items())
    return f"from /tf_static: {listed or 'nothing, since no sensor needs it'}"
