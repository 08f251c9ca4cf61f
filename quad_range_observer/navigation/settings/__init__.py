"""Each setting, declared once. Validation, ROS descriptors and the reference come from here."""

from .declaration import Declaration
from .tree import BEACON_POSITION, MAX_BEACONS, UNUSED, Settings, declarations

__all__ = ["BEACON_POSITION", "MAX_BEACONS", "UNUSED", "Declaration", "Settings", "declarations"]
