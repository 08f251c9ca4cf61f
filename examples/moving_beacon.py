"""A vehicle that drifts with no acceleration at all, under one beacon that flies.

With the beacon at b(t), the output |p - b|^2 / 2 is still linear in the paper's augmented state.
Only the output matrix varies, and the beacon's motion excites the system in the vehicle's place.
"""

import numpy as np

from quad_range_observer import theory

START, RANGE_STDDEV_M, STEP_S = np.array([4.0, -3.0, 0.0, 0.1, 0.05, 0.0]), 0.1, 0.1

one, zero = np.eye(3), np.zeros((3, 3))
A, B = np.block([[zero, one], [zero, zero]]), np.vstack([zero, one])
augmented = theory.augment(theory.QuadraticSystem(A, B, np.block([[one, zero], [zero, zero]])))
times, no_input = np.arange(0.0, 60.0, STEP_S), np.zeros(3)


def vehicle(t):
    return START[:3] + t * START[3:]


def flying(t):
    return [6.0 * np.sin(0.5 * t), 5.0 * np.cos(0.8 * t), 6.0 + 2.0 * np.sin(1.3 * t), 0, 0, 0]


def keeping_station(t):
    return [*vehicle(t)[:2], 6.0, 0, 0, 0]


for beacon in (flying, keeping_station):
    gramian = theory.observability_gramian(augmented, lambda _: no_input, times, about=beacon)
    print(f"{beacon.__name__}: the Gramian has rank {np.linalg.matrix_rank(gramian)} of 9")

z0, M0 = augmented.lift_gaussian(np.zeros(6), np.diag([20.0] * 3 + [2.0] * 3) ** 2)
observer, noise = theory.DiscreteObserver(augmented, z0=z0, M0=M0), np.random.default_rng(1)
for t in times[1:]:
    r = np.linalg.norm(vehicle(t) - flying(t)[:3]) + noise.normal(0.0, RANGE_STDDEV_M)
    observer.predict(STEP_S, no_input)
    observer.update(r**2 / 2, R=(r * RANGE_STDDEV_M) ** 2, about=flying(t))
print(f"final position error {np.linalg.norm(observer.x[:3] - vehicle(times[-1])):.3f} m")
