"""The one simulator: a vehicle's motion, and what an IMU and a range radio make of it."""
