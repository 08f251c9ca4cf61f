"""The paper's augmented Kalman filter on a vehicle. It needs no guess."""
