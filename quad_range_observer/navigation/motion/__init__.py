"""How a step moves the vehicle: for the tracking filter, and over a whole window."""
