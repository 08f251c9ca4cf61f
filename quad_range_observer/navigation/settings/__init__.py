"""Each setting, declared once. Validation, ROS descriptors and the reference come from here."""

from .declaration import Declaration
from .tree import (
    BEACON_PARAMETERS,
    BEACON_POSITION,
    MAX_BEACONS,
    UNUSED,
    Settings,
    declaration_of,
    declarations,
)

__all__ = [
    "BEACON_PARAMETERS",
    "BEACON_POSITION",
    "MAX_BEACONS",
    "UNUSED",
    "Declaration",
    "Settings",
    "declaration_of",
    "declarations",
]
