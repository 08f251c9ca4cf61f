"""The path and the markers for RViz and Foxglove. Nothing is built unless someone subscribes."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from geometry_msgs.msg import Pose, PoseStamped, Vector3
from nav_msgs.msg import Path
from rclpy.node import Node
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from quad_range_observer.geometry.rotation import heading, rotate
from quad_range_observer.geometry.vectors import Vector, add
from quad_range_observer.navigation import BeaconStatus, Estimate, Settings, Status
from quad_range_observer.navigation.results import NO_BOUND_M
from quad_range_observer.ros import messages, qos
from quad_range_observer.sensors.outputs.diagnostics import unknown_parts

_PATH_POSES = 600
_WEAK_DIRECTION_M = 1.5
_HEADING_M = 0.8
_HEIGHT_SIGMAS = 3.0
_RANGE_SHOWN_S = 3.0
_GREEN = ColorRGBA(r=0.1, g=0.75, b=0.3, a=1.0)
_BLUE = ColorRGBA(r=0.2, g=0.7, b=1.0, a=1.0)
_AMBER = ColorRGBA(r=1.0, g=0.65, b=0.0, a=1.0)
_RED = ColorRGBA(r=0.9, g=0.15, b=0.15, a=1.0)
_HAZE = ColorRGBA(r=0.2, g=0.5, b=0.9, a=0.15)
_GREY = ColorRGBA(r=0.6, g=0.6, b=0.6, a=1.0)


class Visuals:
    """`~/path` holds the recent trusted poses; `~/markers` shows the beacons and the health."""

    def __init__(self, node: Node, map_frame: str) -> None:
        self._frame = map_frame
        self._path = qos.advertise(node, Path, "~/path", depth=1)
        self._markers = qos.advertise(node, MarkerArray, "~/markers", depth=1)
        self._poses: deque[PoseStamped] = deque(maxlen=_PATH_POSES)

    @property
    def markers_wanted(self) -> bool:
        return bool(self._markers.get_subscription_count())

    def restart(self) -> None:
        self._poses.clear()

    def publish_path(self, estimate: Estimate) -> None:
        if not self._path.get_subscription_count():
            self._poses.clear()
            return
        header = messages.header(estimate.stamp_ns, self._frame)
        if estimate.trusted and not (self._poses and self._poses[-1].header == header):
            position = messages.point(estimate.position_map)
            orientation = messages.quaternion(estimate.orientation_xyzw)
            pose = Pose(position=position, orientation=orientation)
            self._poses.append(PoseStamped(header=header, pose=pose))
        self._path.publish(Path(header=header, poses=list(self._poses)))

    def publish_markers(
        self,
        estimate: Estimate | None,
        status: Status,
        beacons: Mapping[str, Vector],
        settings: Settings,
    ) -> None:
        markers = [Marker(action=Marker.DELETEALL), *_beacon_markers(status, beacons)]
        if estimate is not None:
            markers += _vehicle_markers(estimate.position_map, status, beacons)
            markers += [
                *_trust_markers(estimate, status),
                *_tag_markers(estimate, status, settings),
            ]
        # A stamp of 0 asks for the newest transform, whatever clock the viewer is on.
        header = messages.header(0, self._frame)
        for index, marker in enumerate(markers):
            marker.header, marker.id = header, index
        self._markers.publish(MarkerArray(markers=markers))


def _beacon_markers(status: Status, beacons: Mapping[str, Vector]) -> Iterator[Marker]:
    for name, position in beacons.items():
        colour = _beacon_colour(status.beacons.get(name))
        yield _marker("beacons", Marker.SPHERE, 0.3, colour, position)
        yield _label("beacon names", name, colour, position)


def _vehicle_markers(at: Vector, status: Status, beacons: Mapping[str, Vector]) -> Iterator[Marker]:
    """Each range is drawn from its beacon towards the vehicle, so that its residual shows."""
    for name, position in beacons.items():
        state, distance_m = status.beacons.get(name), math.dist(at, position)
        if state is not None and state.age_s < _RANGE_SHOWN_S and distance_m > 0:
            share = state.range_m / distance_m
            end = (share * (a - b) for a, b in zip(at, position, strict=True))
            points = [messages.point((0, 0, 0)), messages.point(end)]
            colour = _beacon_colour(state)
            yield _marker("ranges", Marker.LINE_LIST, 0.015, colour, position, points=points)
    if not status.excitation.ok:
        weak = status.excitation.weak_direction_map
        for length_m in (_WEAK_DIRECTION_M, -_WEAK_DIRECTION_M):
            yield _arrow("weak direction", _AMBER, at, [length_m * x for x in weak])


def _trust_markers(estimate: Estimate, status: Status) -> Iterator[Marker]:
    """Green if everything is known, blue if a part is, and amber with no position."""
    at, unknown = estimate.position_map, unknown_parts(status)
    colour = _AMBER if not status.trusted_xy else _BLUE if unknown else _GREEN
    yield _marker("vehicle", Marker.SPHERE, 0.2, colour, at)
    if status.trusted:
        yield _label("trust", f"trusted; {unknown}" if unknown else "trusted", colour, at)
    else:
        yield _label("trust", f"not trusted: {status.reason}", colour, at)
    if status.trusted_heading:
        angle_rad = heading(estimate.orientation_xyzw)
        ahead = [_HEADING_M * math.cos(angle_rad), _HEADING_M * math.sin(angle_rad), 0.0]
        yield _arrow("heading", colour, at, ahead)
    if status.trusted_xy and not status.trusted_xyz:
        reach_m = _HEIGHT_SIGMAS * math.sqrt(estimate.covariance[2, 2])
        points = [messages.point((0, 0, z)) for z in (-reach_m, reach_m)]
        yield _marker("unknown height", Marker.LINE_LIST, 0.04, _BLUE, at, points=points)
    if status.protection_radius_m < NO_BOUND_M:
        yield _marker("protection radius", Marker.SPHERE, 2 * status.protection_radius_m, _HAZE, at)
    if (radius_m := status.protection_radius_xy_m) < NO_BOUND_M:
        disc = _marker("horizontal protection radius", Marker.CYLINDER, 2 * radius_m, _HAZE, at)
        disc.scale.z = 0.02
        yield disc


def _tag_markers(estimate: Estimate, status: Status, settings: Settings) -> Iterator[Marker]:
    """Several tags are drawn once the heading says where they are."""
    for name, tag in status.tags.items() if status.trusted_heading else ():
        on_base = add(settings.imu.mounting_position, settings.antennas_body[name])
        at = add(estimate.position_map, rotate(estimate.orientation_xyzw, on_base))
        yield _marker("tags", Marker.CUBE, 0.1, _RED if tag.fault else _GREEN, at)


def _beacon_colour(state: BeaconStatus | None) -> ColorRGBA:
    if state is None or not state.age_s < _RANGE_SHOWN_S:
        return _GREY
    return _RED if state.suspect else _GREEN


def _label(namespace: str, text: str, colour: ColorRGBA, at: Vector) -> Marker:
    above = (at[0], at[1], at[2] + 0.5)
    return _marker(namespace, Marker.TEXT_VIEW_FACING, 0.3, colour, above, text=text)


def _arrow(namespace: str, colour: ColorRGBA, at: Vector, to: Iterable[float]) -> Marker:
    points = [messages.point((0, 0, 0)), messages.point(to)]
    arrow = _marker(namespace, Marker.ARROW, 0.2, colour, at, points=points)
    arrow.scale.x = 0.06  # The shaft; y and z are the head.
    return arrow


def _marker(
    namespace: str, kind: int, size_m: float, colour: ColorRGBA, at: Vector, **fields: Any
) -> Marker:
    pose, scale = Pose(position=messages.point(at)), messages.point([size_m] * 3, Vector3)
    return Marker(ns=namespace, type=kind, pose=pose, scale=scale, color=colour, **fields)
