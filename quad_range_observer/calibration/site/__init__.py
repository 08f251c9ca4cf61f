"""`calibrate`: which of the given positions and settings a recording proves wrong."""
