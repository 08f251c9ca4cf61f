"""The fit of a path, the beacons and the settings to a whole recording."""
