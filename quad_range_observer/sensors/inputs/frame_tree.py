"""The robot's own transforms: its sensors' mountings, and odom -> base_link at a recent stamp."""

from __future__ import annotations

import math
from bisect import bisect_left
from operator import itemgetter
from typing import Any, NamedTuple

from quad_range_observer.geometry import rotation, vectors
from quad_range_observer.geometry.rotation import Quaternion
from quad_range_observer.geometry.vectors import Vector
from quad_range_observer.sensors.drivers.range_adapter import header_frame, header_stamp_ns

_KEPT_NS = 10_000_000_000
_KEPT_POSES = 4000
_LONGEST_GAP_NS = 1_000_000_000
_DEEPEST_CHAIN = 100


class Pose(NamedTuple):
    """A child frame in its parent: p_parent = R p_child + t."""

    translation: Vector = vectors.ZERO
    rotation_xyzw: Quaternion = rotation.IDENTITY

    def then(self, child: Pose) -> Pose:
        """(a -> b).then(b -> c) is a -> c."""
        x, y, z = self.translation
        dx, dy, dz = rotation.rotate(self.rotation_xyzw, child.translation)
        turned = rotation.multiply(self.rotation_xyzw, child.rotation_xyzw)
        return Pose((x + dx, y + dy, z + dz), turned)

    def inverse(self) -> Pose:
        turned = rotation.inverse(self.rotation_xyzw)
        x, y, z = rotation.rotate(turned, self.translation)
        return Pose((-x, -y, -z), turned)

    def towards(self, other: Pose, share: float) -> Pose:
        """Linear in position, and at a steady rate about one axis in orientation."""
        step = self.inverse().then(other)
        x, y, z = (share * part for part in step.translation)
        turn = (share * part for part in rotation.to_rotvec(step.rotation_xyzw))
        return self.then(Pose((x, y, z), rotation.from_rotvec(*turn)))


class _Link(NamedTuple):
    parent: str
    static: bool
    history: list[tuple[int, Pose]]


class FrameTree:
    """Each frame's parent and recent poses in it, as `/tf` and `/tf_static` tell them."""

    def __init__(self) -> None:
        self._links: dict[str, _Link] = {}

    def add(self, parent: str, child: str, stamp_ns: int, pose: Pose, *, static: bool) -> None:
        """Note a transform, unless it is not a rigid motion."""
        is_unit = abs(math.hypot(*pose.rotation_xyzw) - 1.0) < 0.01
        if not (is_unit and math.hypot(*pose.translation) < 1e12):
            return
        link = self._links.get(child)
        if link is None or static or (link.parent, link.static) != (parent, static):
            link = self._links[child] = _Link(parent, static, [])
        history = link.history
        if history and stamp_ns <= history[-1][0]:
            if history[-1][0] - stamp_ns < _LONGEST_GAP_NS:
                return
            history.clear()  # The clock has gone back.
        history.append((stamp_ns, Pose(pose.translation, rotation.normalised(pose.rotation_xyzw))))
        while len(history) > _KEPT_POSES or stamp_ns - history[0][0] > _KEPT_NS:
            del history[0]

    def add_message(self, static: bool, message: Any) -> None:
        """A `tf2_msgs/TFMessage`."""
        for each in message.transforms:
            t, q = each.transform.translation, each.transform.rotation
            self.add(
                header_frame(each).lstrip("/"),
                each.child_frame_id.lstrip("/"),
                header_stamp_ns(each) or 0,
                Pose((t.x, t.y, t.z), (q.x, q.y, q.z, q.w)),
                static=static,
            )

    def fixed(self, parent: str, frame: str) -> Pose | None:
        """parent -> frame by static transforms, which may lead through an ancestor of both."""
        (root, to_parent), (other_root, to_frame) = map(self._from_static_root, (parent, frame))
        return to_parent.inverse().then(to_frame) if root == other_root else None

    def _from_static_root(self, frame: str) -> tuple[str, Pose]:
        chain = Pose()
        for _ in range(_DEEPEST_CHAIN):
            if (link := self._links.get(frame)) is None or not link.static:
                break
            frame, chain = link.parent, link.history[0][1].then(chain)
        return frame, chain

    def lookup(self, ancestor: str, frame: str, stamp_ns: int) -> Pose | None:
        """ancestor -> frame at the stamp, interpolated and never extrapolated."""
        chain = Pose()
        for _ in range(_DEEPEST_CHAIN):
            if frame == ancestor:
                return chain
            link = self._links.get(frame)
            if link is None or (pose := _pose_at(link, stamp_ns)) is None:
                break
            frame, chain = link.parent, pose.then(chain)
        return None


def _pose_at(link: _Link, stamp_ns: int) -> Pose | None:
    history = link.history
    if link.static:
        return history[0][1]
    index = bisect_left(history, stamp_ns, key=itemgetter(0))
    if index == len(history):
        return None
    after_ns, after = history[index]
    if after_ns == stamp_ns:
        return after
    before_ns, before = history[index - 1]
    if index == 0 or after_ns - before_ns > _LONGEST_GAP_NS:
        return None
    return before.towards(after, (stamp_ns - before_ns) / (after_ns - before_ns))
