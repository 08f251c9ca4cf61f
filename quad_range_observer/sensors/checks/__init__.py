"""Faults that show in one sensor's values, with no fit of a path."""
