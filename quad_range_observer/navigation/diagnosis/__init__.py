"""Which sensor is at fault, and how: hypotheses that are compared on one model of a window."""
