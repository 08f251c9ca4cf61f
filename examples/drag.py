"""A vehicle with linear drag, dv/dt = u - k v, and one range.

No C_m vanishes, so the paper's Assumption 1 fails. But C_3 = -2 k^2 C_1 - 3 k C_2, and the same
three added states close the system, with a companion matrix in place of the shift matrix.
"""

import numpy as np

from quad_range_observer import theory

DRAG_PER_S = 0.4
STEP_S = 0.05
RANGE_STDDEV_M = 0.05

system = theory.QuadraticSystem(
    A=np.kron([[0, 1], [0, -DRAG_PER_S]], np.eye(3)),
    B=np.kron([[0], [1]], np.eye(3)),
    C=np.kron([[1, 0], [0, 0]], np.eye(3)),
)
augmented = theory.augment(system)
print(f"m = {augmented.order}, closure:\n{augmented.closure.round(6) + 0}")

times = np.arange(0, 40, STEP_S)
thrust = 3 * np.cos(np.outer(times, [0.6, 1.1, 1.7]))
print(f"observable: {theory.gramian_condition(augmented, thrust, times, window=15).holds}")

noise = np.random.default_rng(1)
x = np.array([12.0, -7.0, 4.0, 1.0, 0.0, 0.0])
z0, M0 = augmented.lift_gaussian(np.zeros(6), np.diag([50.0] * 3 + [5.0] * 3) ** 2)
observer = theory.DiscreteObserver(augmented, z0=z0, M0=M0)
for u in thrust:
    F, g = system.step(STEP_S, u)
    x = F @ x + g
    measured = np.linalg.norm(x[:3]) + noise.normal(0, RANGE_STDDEV_M)
    observer.predict(STEP_S, u)
    observer.update((measured**2 - RANGE_STDDEV_M**2) / 2, R=(measured * RANGE_STDDEV_M) ** 2)

position_error_m = np.linalg.norm(observer.x[:3] - x[:3])
print(f"final position error {position_error_m:.3f} m")
