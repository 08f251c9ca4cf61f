"""Settings of the node's outputs. `replay` accepts them, so that one file serves both."""

from __future__ import annotations

from dataclasses import dataclass

from quad_range_observer.navigation.settings.declaration import setting


@dataclass(frozen=True, kw_only=True)
class NodeSettings:
    """Frames and transforms."""

    map_frame: str = setting("map", "The frame of the beacons and of the estimate.")
    base_link_frame: str = setting("base_link", "The frame of the vehicle.")
