"""Each setting, declared once. Validation, ROS descriptors and the reference come from here."""

from .declaration import Declaration
from .tree import (
    BEACON_POSITION,
    MAX_BEACONS,
    MAX_TAGS,
    PER_ID_PARAMETERS,
    TAG_POSITION,
    UNUSED,
    Settings,
    check_tunable,
    declaration_of,
    declarations,
    without,
)

__all__ = [
    "BEACON_POSITION",
    "MAX_BEACONS",
    "MAX_TAGS",
    "PER_ID_PARAMETERS",
    "TAG_POSITION",
    "UNUSED",
    "Declaration",
    "Settings",
    "check_tunable",
    "declaration_of",
    "declarations",
    "without",
]
