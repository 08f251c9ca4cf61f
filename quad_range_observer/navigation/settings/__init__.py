"""Each setting, declared once. Validation, ROS descriptors and the reference come from here."""

from quad_range_observer.navigation.settings.declaration import Declaration
from quad_range_observer.navigation.settings.tree import (
    BEACON_POSITION,
    MAX_BEACONS,
    Settings,
    declarations,
)

__all__ = ["BEACON_POSITION", "MAX_BEACONS", "Declaration", "Settings", "declarations"]
