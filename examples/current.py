"""An underwater vehicle in an unknown constant current, with ranges to two transponders.

A Doppler log measures the velocity u through the water: dp/dt = u + c, dc/dt = 0. Each output
|p - b|^2 / 2 = p'p / 2 - b'p + b'b / 2 has a linear and a constant term, and both share their
quadratic part, so the second transponder adds no state.
"""

import numpy as np

from quad_range_observer import theory

TRANSPONDERS = np.array([[0.0, 0.0, 0.0], [60.0, 10.0, 0.0]])
START = np.array([40.0, -25.0, -15.0])
CURRENT = np.array([0.3, -0.2, 0.02])
SWING_M = np.array([8.0, 6.0, 3.0])
RATES_RAD_S = np.array([0.10, 0.17, 0.23])

system = theory.QuadraticSystem(
    A=np.kron([[0, 1], [0, 0]], np.eye(3)),
    B=np.kron([[1], [0]], np.eye(3)),
    C=[np.kron([[1, 0], [0, 0]], np.eye(3))] * 2,
    linear=np.hstack([-TRANSPONDERS, np.zeros((2, 3))]),
    constant=(TRANSPONDERS**2).sum(axis=1) / 2,
)
augmented = theory.augment(system)

times = np.arange(0, 200, 0.25)
phases = np.outer(times, RATES_RAD_S)
water_velocity = SWING_M * RATES_RAD_S * np.cos(phases)
positions = START + np.outer(times, CURRENT) + SWING_M * np.sin(phases)
ranges = np.linalg.norm(positions[:, None] - TRANSPONDERS, axis=2)
ranges += np.random.default_rng(1).normal(0, 0.1, ranges.shape)

verdict = theory.gramian_condition(augmented, water_velocity, times, window=100)
print(f"m = {augmented.order}, observable: {verdict.holds}")

run = theory.observe_discrete(augmented, water_velocity, ranges**2 / 2, times, M0=1e6, V=0, W=10)
position_error_m = np.linalg.norm(run.x[-1, :3] - positions[-1])
current_error_m_s = np.linalg.norm(run.x[-1, 3:] - CURRENT)
print(f"final position error {position_error_m:.3f} m, current error {current_error_m_s:.4f} m/s")
