"""A ground robot with wheels and two beacons, which knows neither its position nor its heading.

In complex numbers the position is p = p0 + q d, where d is the odometry's path in its own frame,
and q turns and scales that frame into the map. The unknowns x = (p0, q) are constant. With the
beacon b,

    |p - b|^2 / 2 = |p0|^2 / 2 + d . (p0 conj(q)) + |d|^2 |q|^2 / 2 - b . p + |b|^2 / 2

is linear in x and four added states, so a linear filter finds them from any start.
"""

import numpy as np

from quad_range_observer import theory

BEACONS = np.array([0.0 + 0.0j, 12.0 + 2.0j])
START, HEADING_RAD, ODOMETRY_SCALE = 5.0 - 6.0j, 2.5, 1.04
RANGE_STDDEV_M = 0.1

one, zero, times_i = np.eye(2), np.zeros((2, 2)), np.array([[0.0, -1.0], [1.0, 0.0]])
forms = [
    np.block([[one, zero], [zero, zero]]),
    np.block([[zero, one], [one, zero]]),
    np.block([[zero, times_i], [times_i.T, zero]]),
    np.block([[zero, zero], [zero, one]]),
]
augmented = theory.augment(theory.QuadraticSystem(np.zeros((4, 4)), np.zeros((4, 1)), forms))

angles = np.arange(0.0, 12.0, 0.01)
way = 3.0 * (np.exp(1j * angles) - 1.0) / 1j + 0.5 * angles
positions = START + np.exp(1j * HEADING_RAD) * way
noise = np.random.default_rng(1)

z, P = augmented.lift_gaussian(np.zeros(4), np.diag([20.0, 20.0, 1.0, 1.0]) ** 2)
for count, (d, position) in enumerate(zip(ODOMETRY_SCALE * way, positions, strict=True)):
    b = BEACONS[count % len(BEACONS)]
    r = abs(position - b) + noise.normal(0.0, RANGE_STDDEV_M)
    by_q = b * d.conjugate()
    H = np.array([1.0, d.real, d.imag, abs(d) ** 2]) @ augmented.output_matrix
    H[augmented.order :] -= [b.real, b.imag, by_q.real, by_q.imag]
    K = P @ H / (H @ P @ H + (r * RANGE_STDDEV_M) ** 2)
    z, P = z + K * ((r**2 - abs(b) ** 2) / 2 - H @ z), P - np.outer(K, H @ P)

# Two beacons show p0 only along their line. The added state p0 conj(q) has the rest.
_, along, across, _ = augmented.output_matrix @ z
q = complex(*z[-2:])
start = complex(along, across) / q.conjugate()
position_error_m = abs(start + q * ODOMETRY_SCALE * way[-1] - positions[-1])
print(f"m = {augmented.order}, heading {np.angle(q):.3f} rad, odometry's scale {1 / abs(q):.3f}")
print(f"final position error {position_error_m:.3f} m")
