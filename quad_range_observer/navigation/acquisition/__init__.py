"""Finding the position from a window of the past, with no guess, a little at each tick."""
