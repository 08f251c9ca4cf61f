"""By how much the beacons' own errors, such as unequal antenna delays, can move the height."""

import numpy as np

from ...geometry.vectors import Array

_MEMORY_S = 10.0  # The errors change as the vehicle moves through the site.
# Over a range's information: a position is known to 30 times a range's error, and the bias to 2.
_PRIOR, _RELATIVE_PRIOR = np.diag([1e-3, 1e-3, 1e-3, 0.25]), 1e-3 * np.eye(4)


class HeightDilution:
    """Four ranges are all spent on the position and their common bias. An error that a beacon has
    for good then leaves no residual, and no filter can average it away.

    What does show is how much the links' errors change. Their lasting part is taken to be as
    large, with the variance v. Least squares turns the errors e into the shift G e, so that

        var(z) = v (G G')_zz,      G = (J'J + prior)^-1 J',      J_i = [u_i, 1],

    for the lines of sight u_i. The root of (G G')_zz is the vertical dilution of precision.
    """

    def __init__(self) -> None:
        self.variance_m2 = self._link_m2 = self._seen_s = 0.0

    def learn(self, link_m2: float, dt: float) -> None:
        """`link_m2` is the present mean square of the links' unexplained errors."""
        self._seen_s = min(self._seen_s + dt, _MEMORY_S)
        self._link_m2 += min(dt / self._seen_s, 1.0) * (link_m2 - self._link_m2)

    def look_from(self, position_map: Array, beacons_map: Array, relative: bool) -> None:
        """Differences leave the bias wholly free."""
        offsets = position_map - beacons_map
        J = np.ones((len(offsets), 4))
        J[:, :3] = offsets / np.sqrt((offsets * offsets).sum(axis=1, keepdims=True) + 1e-12)
        G = np.linalg.solve(J.T.dot(J) + (_RELATIVE_PRIOR if relative else _PRIOR), J.T)
        self.variance_m2 = self._link_m2 * float(G[2].dot(G[2]))
