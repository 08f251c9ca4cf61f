"""The message layouts of range drivers, as data."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

from quad_range_observer.errors import InputError
from quad_range_observer.navigation.settings import UNUSED, Settings

Preset = TypeVar("Preset")

STANDARD_RANGE_TYPE = "sensor_msgs/msg/Range"

INDEX_AS_LISTED = "index"  # From 0 if a beacon 0 is listed, and else from 1.


@dataclass(frozen=True)
class RangeLayout:
    """Where a message keeps what. The `range.*` setting of the same name overrides each part.

    A `px4` message has its stamp, its accuracies and its beacon's latitude in PX4's own fields.
    """

    value_field: str
    id_field: str = ""
    id_source: str = "field"
    scale: float = 1.0
    valid_if: str = ""
    tag_field: str = ""
    variance_field: str = ""
    position_field: str = ""
    px4: bool = False

    @property
    def has_positions(self) -> bool:
        return self.px4 or bool(self.position_field)


_NODE_FRAME = RangeLayout("nodes[].dis", "nodes[].id")
_BARE_NUMBER = RangeLayout("data", id_source="topic")
# By the type's last name, because ROS 2 ports rename the package.
PRESETS = {
    "Range": RangeLayout("range", "header.frame_id", variance_field="variance"),
    "LinktrackNodeframe2": _NODE_FRAME,
    "LinktrackNodeframe3": _NODE_FRAME,
    "LinktrackNodeframe5": _NODE_FRAME,
    "LinktrackTagframe0": RangeLayout("dis_arr[]", id_source=INDEX_AS_LISTED),
    "UWBMeas": RangeLayout(
        "measurements[].dist", "measurements[].id", position_field="measurements[].location"
    ),
    "Float64": _BARE_NUMBER,
    "Float32": _BARE_NUMBER,
    "DeviceRange": RangeLayout("distance", id_source="topic", scale=1e-3),
    "BeaconDistance": RangeLayout("distance_m", "address_beacon", tag_field="address_hedge"),
    "RangeArray": RangeLayout("ranges[]", id_source="index_from_0", valid_if="valid[]"),
    "RangeStamped": RangeLayout("range", "to_id|from_id"),
    "UwbRange": RangeLayout(
        "distance", "responder_id", tag_field="requester_id", position_field="responder_location"
    ),
    "TwoWayRangeStamped": RangeLayout("range_corr|range_raw", "UWB_ID2|UWB_ID1", valid_if="LOS"),
    "Ranging": RangeLayout("range", "anchorId", scale=1e-3, tag_field="tagId"),
    "RTLSStick": RangeLayout(
        "ranges[].range", "ranges[].id", valid_if="ranges[].ra != 0", position_field="ranges[].pos"
    ),
    "mUSBLFix": RangeLayout("range", "source_id", valid_if="type != 1"),
    "ModemRec": RangeLayout("range_dist", "src_id", scale=0.1, valid_if="includes_range"),
    "AcousticRange": RangeLayout("range_m", "src"),
    "RangingBeacon": RangeLayout("range", "beacon_id", px4=True),
}
_TEXT_PARTS = (
    "value_field",
    "id_field",
    "valid_if",
    "tag_field",
    "variance_field",
    "position_field",
)


def last_name(type_name: str) -> str:
    """Without case or underscores, which ports change too."""
    return type_name.rpartition("/")[2].replace("_", "").lower()


def by_last_name(presets: Mapping[str, Preset], type_name: str) -> Preset | None:
    wanted = last_name(type_name)
    return next((preset for name, preset in presets.items() if name.lower() == wanted), None)


def preset_for(type_name: str) -> RangeLayout | None:
    return by_last_name(PRESETS, type_name)


def is_bare_number(type_name: str) -> bool:
    """Such a type says nothing of what the number is."""
    return preset_for(type_name) is _BARE_NUMBER


def layout_for(type_name: str, settings: Settings) -> RangeLayout:
    """The type's preset with the user's overrides."""
    chosen = settings.range
    layout = preset_for(type_name) or RangeLayout("", id_source="topic")
    for part in _TEXT_PARTS:
        if text := getattr(chosen, part):
            layout = replace(layout, **{part: "" if text == UNUSED else text})  # type: ignore[arg-type]
    if chosen.scale is not None:
        layout = replace(layout, scale=chosen.scale)
    if chosen.id_source != "auto":
        layout = replace(layout, id_source=chosen.id_source)
    elif chosen.topic_ids or chosen.id_field:
        layout = replace(layout, id_source="topic" if chosen.topic_ids else "field")
    if not layout.value_field:
        raise InputError(
            f"the type {type_name} has no preset; set range.value_field to the path of its "
            "range, and range.id_field to that of its beacon id"
        )
    if layout.id_source == "field" and not layout.id_field:
        raise InputError("range.id_source is field; set range.id_field to the beacon id's path")
    if chosen.tag_id and not (
        layout.tag_field or "|" in layout.id_field or chosen.topic_tags or settings.tags
    ):
        raise InputError(f"range.tag_id is set; set range.tag_field to its path in {type_name}")
    for name, ids in (("topic_ids", chosen.topic_ids), ("topic_tags", chosen.topic_tags)):
        if ids and len(ids) != max(len(chosen.topics), 1):
            raise InputError(
                f"range.{name} has {len(ids)} ids and range.topics {len(chosen.topics)} topics; "
                "give one id for each topic"
            )
    return layout


def sends_beacon_positions(settings: Settings) -> bool:
    """Whether the driver of `range.type` can stand in for a list of beacons."""
    if preset_for(settings.range.type) is None:
        return settings.range.position_field not in ("", UNUSED)
    return layout_for(settings.range.type, settings).has_positions
