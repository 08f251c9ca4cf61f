"""The paper's augmented Kalman filter in exact discrete time."""

import math
from itertools import combinations_with_replacement, product

import numpy as np

from ...geometry.vectors import Array
from ...theory.lifting import lifted_moments


def navigation_forms(with_bias: bool) -> Array:
    """The C_i of the added states x'C_i x / 2, for x = (p, v) or (p, v, b).

    First the paper's p.p / 2, p.v and v.v. A body-frame bias b adds p b', v b' and b b'.
    """
    size = 9 if with_bias else 6
    groups = [[(k + a, k + b) for k in range(3)] for a, b in ((0, 0), (0, 3), (3, 3))]
    if with_bias:
        pairs = [*product(range(6), range(6, 9)), *combinations_with_replacement(range(6, 9), 2)]
        groups += [[pair] for pair in pairs]
    forms = np.zeros((len(groups), size, size))
    for form, group in zip(forms, groups, strict=True):
        for a, b in group:
            form[a, b] = form[b, a] = 1.0
    forms[2] *= 2.0
    return forms


class LiftedFilter:
    """A linear Kalman filter on z = (added states, x, 1). With y = (x, 1), z_i = y'C_i y / 2.

    Column 0 of `columns` is the estimate. Each further column is the estimate's response to a
    constant error in the outputs, which the filter does not estimate but must own up to.
    """

    def __init__(self, forms: Array, mean: Array, covariance: Array, responses: int = 0) -> None:
        n = len(mean)
        self.order, self.size = len(forms), len(forms) + n + 1
        self._C = np.pad(forms, ((0, n + 1), (0, 1), (0, 1)))
        self._C[self.order :, :, n] += np.eye(n + 1)
        self._C[self.order :, n, :] += np.eye(n + 1)
        # The forms share no entry, so one entry (a, b) of each tells its coefficient in a sum.
        self._flat = self._C.reshape(self.size, -1)
        self._a, self._b = divmod(self._flat.argmax(axis=1), n + 1)
        self._weights = self._flat.max(axis=1)
        self.columns = np.zeros((self.size, 1 + responses))
        self.covariance = np.zeros((self.size, self.size))
        self.columns[-1, 0] = 1.0
        self.columns[:-1, 0], self.covariance[:-1, :-1] = lifted_moments(forms, mean, covariance)

    def predict(self, F: Array, Q: Array) -> None:
        """For y' = F y + noise of covariance Q, z' = Phi z + noise of covariance Q_z:

        F'C_i F = sum_j Phi_ij C_j,      Q_z,ij = tr(C_i E[y y'] C_j Q).
        """
        C, size, order = self._C.reshape(-1, len(F)), self.size, self.order
        outer_products = F.take(self._a, axis=1)[:, None] * F.take(self._b, axis=1)
        Phi = self._flat.dot(outer_products.reshape(-1, size)) / self._weights
        self.columns, P = Phi.dot(self.columns), Phi.dot(self.covariance).dot(Phi.T)
        y = self.columns[order:, :1]
        CM = C.dot(y.dot(y.T) + P[order:, order:])
        QC = C.dot(Q).reshape(self._C.shape).swapaxes(1, 2)
        self.covariance = P + CM.reshape(size, -1).dot(QC.reshape(size, -1).T)

    def turn(self, G: Array, variance_rad2: float) -> None:
        """Some of z turns by a Gaussian angle a: z' = z + (1 - cos a) G G z + sin a G z.

        That is linear in z, so the mean and the covariance are exact for any variance.
        """
        z, turning, mean_cosine = self.columns[:, :1], -G.dot(G), math.exp(-variance_rad2 / 2)
        M, Phi = self.covariance + z.dot(z.T), np.eye(self.size) + (mean_cosine - 1.0) * turning
        Q = (1.0 - mean_cosine**2) ** 2 / 2 * turning.dot(M).dot(turning)
        Q += (1.0 - mean_cosine**4) / 2 * G.dot(M).dot(G.T)
        self.columns, self.covariance = Phi.dot(self.columns), Phi.dot(self.covariance).dot(Phi) + Q

    def update(
        self, row: Array, outputs: Array, variance: float, gate: float
    ) -> tuple[float, float, bool]:
        """Measure `row` . state = `outputs`, one for each column.

        Returns the innovation, its variance, and whether it was within `gate` sigmas and used.
        """
        spread = self.covariance.dot(row)
        # The floor keeps the update within what double precision can subtract.
        total = abs(float(row.dot(spread))) * (1.0 + 1e-11) + variance
        innovations = outputs - row.dot(self.columns)
        innovation = float(innovations[0])
        used = innovation * innovation <= gate * gate * total
        if used:
            gain = (spread / total)[:, None]
            self.columns += gain.dot(innovations[None])
            self.covariance -= gain.dot(spread[None])
        return innovation, total, used

    def symmetrise(self) -> None:
        self.covariance = (self.covariance + self.covariance.T) / 2
