"""Settings of the node's outputs. `replay` accepts them, so that one file serves both."""

from __future__ import annotations

from dataclasses import dataclass

from .declaration import setting


@dataclass(frozen=True, kw_only=True)
class NodeSettings:
    """Frames and transforms."""

    map_frame: str = setting("map", "The frame of the beacons and of the estimate.")
    odom_frame: str = setting("odom", "The frame of the robot's own odometry.")
    base_link_frame: str = setting("base_link", "The frame of the vehicle.")
    publish_tf: bool = setting(True, "Broadcast the estimate on `/tf`.")
    tf_child: str = setting(
        "odom",
        "`odom`: broadcast map -> odom, composed with the robot's own odom -> base_link. "
        "`base_link`: broadcast map -> base_link, for a robot that has no odometry.",
        choices=("odom", "base_link"),
    )
    tf_needs_trust: bool = setting(
        True, "Only trusted estimates reach `/tf`, which has no covariance.", tunable=True
    )
    transform_tolerance: float = setting(
        0.1,
        "map -> odom is stamped this far ahead, so that lookups at the newest time succeed.",
        unit="s",
        bounds=(0.0, 10.0),
        tunable=True,
    )
